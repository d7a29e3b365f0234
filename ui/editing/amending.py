"""Amending a running trial's protocol. The change is tried on a copy, and then recorded whole."""

from datetime import date
from typing import Any

from engine.common.problems import refusal
from engine.common.wording import sentences
from engine.conduct.arms import check_against_patients
from engine.conduct.changes import changes_between
from engine.conduct.seal import seal_of
from engine.designs.catalogue.building import build_designs, position_before
from engine.designs.catalogue.kept_prior import on_the_first_line
from engine.designs.catalogue.parsing import parse_study
from engine.study.draft import Draft, value_at, with_value
from engine.study.model import Study
from engine.study.versions import FIRST_VERSION, FIXED_KEYS, versions_of
from ui.editing.chosen_design import followed_name
from ui.editing.log import log_of, logged
from ui.editing.patient_sheet import records_of

_AMENDMENTS = "trial", "amendments"
_VERSIONED = [
    key for key in Study.model_fields if key not in {*FIXED_KEYS, "title", "notes", "within"}
]
_WITH_THE_DOSES = ("designs", "start", "unavailable")
"""These name levels, so each version keeps its own even where the numbers stay the same."""


def amendments_in(draft: Draft) -> list[dict[str, Any]]:
    return value_at(draft, _AMENDMENTS, [])


def version_in(draft: Draft) -> str:
    return value_at(amendments_in(draft), (-1, "version"), FIRST_VERSION)


def needs_amendment(before: Draft, after: Draft) -> bool:
    """Whether an edit would change what a trial with patients goes by."""
    if not records_of(before):
        return False
    was, now = seal_of(before), seal_of(after)
    return any(was[key] != now[key] for key in ("design", "study"))


def next_version(draft: Draft) -> str:
    """
    >>> next_version({}), next_version({"trial": {"amendments": [{"version": "v2.09"}]}})
    ('2', 'v2.10')
    """
    last, taken = version_in(draft), [each["version"] for each in amendments_in(draft)]
    stem = last.rstrip("0123456789")
    digits = last[len(stem) :][-9:]
    stem = last[: len(last) - len(digits)] if digits else f"{last}."
    names = (f"{stem}{int(digits or 0) + step:0{len(digits)}}" for step in range(1, len(taken) + 2))
    return next(each for each in names if each not in taken)


def _former_values(draft: Draft, keys: list[str]) -> dict[str, Any]:
    before = {key: draft.get(key) for key in keys}
    return before | {"protocol_design": followed_name(draft)} if "designs" in keys else before


def opened_for_amendment(draft: Draft, proposal: Draft) -> Draft:
    """A copy to edit. It counts as a new version already, so that its prior is the trial's own."""
    last = value_at(amendments_in(draft), (-1,), {})
    amendment = {
        "version": next_version(draft),
        "date": max(last.get("date", ""), date.today().isoformat()),
        "reason": "",
        "after_patients": max(last.get("after_patients", 0), len(records_of(draft))),
        "after_entries": len(log_of(draft)),
        "before": _former_values(draft, _VERSIONED),
    }
    trial = proposal["trial"] | {"amendments": [*amendments_in(draft), amendment]}
    return proposal | {"trial": {"design": followed_name(proposal)} | trial}


def with_prior_carried(copy: Draft, study: Study) -> Draft:
    """A skeleton that was typed takes its value at each new dose from the first prior."""
    old = versions_of(study)[-2].study
    for position, design in enumerate(build_designs(study)):
        if (at := position_before(old, study, position)) is not None:
            stated = (old, old.designs[at]), (study, study.designs[position])
            entry = copy["designs"][position] | on_the_first_line(design, *stated)
            copy = with_value(copy, ("designs", position), entry)
    return copy


def without_amendment(draft: Draft, copy: Draft) -> Draft:
    """The copy as an ordinary edit, where nothing that the trial goes by has changed."""
    return copy | {"trial": draft["trial"] | {"design": followed_name(copy)}}


def with_amendment(draft: Draft, copy: Draft, version: str, day: date, reason: str) -> Draft:
    """The copy's protocol in force, with what it replaced and an entry in the log.

    Patients whose first dose came after `day` were treated under it. Raises `InputError`.
    """
    if day > date.today():
        raise refusal("An amendment takes effect when it is applied, so its date cannot be later.")
    keys = [key for key in _VERSIONED if draft.get(key) != copy.get(key)]
    keys += _WITH_THE_DOSES * ("agents" in keys)
    keys += ["designs"] * (followed_name(draft) != followed_name(copy))
    records, later = records_of(draft), 0
    while later < len(records) and (records[-1 - later].get("start_date") or "") > day.isoformat():
        later += 1
    amendment = {
        "version": version.strip(),
        "date": day.isoformat(),
        "reason": reason.strip(),
        "after_patients": len(records) - later,
        **({} if later else {"after_entries": len(log_of(draft))}),
        "before": _former_values(draft, keys),
    }
    trial = draft["trial"] | {key: copy["trial"][key] for key in ("design", "patients")}
    amended = copy | {"trial": trial | {"amendments": [*amendments_in(draft), amendment]}}
    check_against_patients(study := parse_study(amended))
    *_, old, new = versions_of(study)
    changes = changes_between(old.study, new.study)
    text = sentences(f"Version {version.strip()}, from {day}.", *(e.in_words() for e in changes))
    return logged(amended, "amendment", text, reason=reason.strip())
