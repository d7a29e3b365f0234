"""Edits to a draft's pinned results."""

from engine.common.problems import InputError, refusal
from engine.common.wording import counted, percent
from engine.designs.catalogue.parsing import parse_study
from engine.results.pins import pin_of
from engine.simulation.snapshot import Snapshot
from engine.study import limits
from engine.study.draft import ABSENT, Draft, unused_name, with_value
from ui.editing.whole_trial import stage_size

_NO_ROOM = "The study has no room for this pin. Remove another, or compare fewer designs."
_KEPT = "pins", "title", "notes", "protocol_text", "trial", "finished_trial"
"""What stays as it is now, on going back to a pin."""


def with_pin(draft: Draft, snapshot: Snapshot) -> Draft:
    if snapshot.is_large:
        raise refusal(_NO_ROOM)
    study, pins = snapshot.study, draft.get("pins", [])
    name = (
        f"{counted(study.max_patients, 'patient')}, {percent(study.target)}, cohorts of "
        f"{study.cohort_size}"
    )
    if (size := stage_size(draft)) is not None:
        name += f", then {size} a dose"
    name = unused_name(name, [each["name"] for each in pins])
    pins = [*pins, pin_of(snapshot, name).model_dump(mode="json")]
    results = sum(len(each["results"]) for each in pins)
    if len(pins) > limits.MAX_PINS or results > limits.MAX_PINNED_RESULTS:
        raise refusal(_NO_ROOM)
    return draft | {"pins": pins}


def without_pin(draft: Draft, place: int) -> Draft:
    return with_value(draft, ("pins",), with_value(draft["pins"], (place,), ABSENT) or ABSENT)


def as_pinned(draft: Draft, place: int) -> Draft:
    pinned = draft["pins"][place]["study"]
    try:
        parse_study(pinned)
    except InputError as error:
        raise refusal(f"The pinned study is damaged. {error}") from None
    return pinned | {key: draft[key] for key in _KEPT if key in draft}
