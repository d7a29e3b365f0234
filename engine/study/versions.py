"""The versions of an amended protocol, each as a study of its own."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from engine.common.problems import InputError, KeyPath, refusal
from engine.common.wording import listed, quoted
from engine.study.doses import DoseGrid
from engine.study.model import RECORDS, Agent, Study
from engine.study.record import Amendment
from engine.study.validation import problems_in, well_formed

FIRST_VERSION = "1"
FIXED_KEYS = {*RECORDS, "format", "version"}
"""The keys of a study that no amendment changes."""


class TreatedStudy(Study):
    """A protocol with the doses put back that were removed after patients had had them."""

    in_force: Study
    removed: tuple[int, ...]

    @property
    def removed_doses(self) -> tuple[int, ...]:
        return self.removed


def protocol_in_force(study: Study) -> Study:
    """The study as its file states it."""
    if isinstance(study, TreatedStudy):
        return study.in_force.model_copy(update={"trial": study.trial})
    return study


@dataclass(frozen=True)
class Version:
    name: str
    study: Study
    """With the amendments, and the entries of the log, that there were while it was in force."""
    amendment: Amendment | None
    """The one that began it."""


def version_name(study: Study) -> str:
    return study.trial.amendments[-1].version if study.trial.amendments else FIRST_VERSION


def place_of_version(position: int) -> KeyPath:
    """Where a file states a version that is no longer in force."""
    return "trial", "amendments", position, "before"


def versions_of(study: Study) -> list[Version]:
    """Oldest first. Raises `InputError` if the amendments do not lead back to a study."""
    study = protocol_in_force(study)
    trial, amendments = study.trial, study.trial.amendments
    if not amendments:
        return [Version(FIRST_VERSION, study, None)]
    _check_order(amendments)
    stated = study.model_dump(
        mode="json", exclude_unset=True, exclude={*RECORDS, "simulation", "scenarios"}
    )
    earlier = _earlier_studies(json.dumps([stated, [each.before for each in amendments]]))
    found, design = [Version(version_name(study), study, amendments[-1])], trial.design
    for at in reversed(range(len(amendments))):
        ending, began = amendments[at], amendments[at - 1] if at else None
        design = ending.before.get("protocol_design") or design
        log = tuple(each for place, each in enumerate(trial.log) if ending.follows(place, each))
        then = {"design": design, "amendments": amendments[:at], "log": log, "seal": None}
        own = earlier[at].model_copy(
            update={"trial": trial.model_copy(update=then), **_inherited(found[0].study, ending)}
        )
        found.insert(0, Version(began.version if began else FIRST_VERSION, own, began))
    return found


def _inherited(later: Study, ending: Amendment) -> dict[str, Any]:
    """The settings for simulating a version, where its amendment does not state them."""
    keys = {"simulation"} | (
        {"scenarios"} if not {"agents", "unavailable", "arms"} & {*ending.before} else set()
    )
    return {key: getattr(later, key) for key in (keys - {*ending.before}) & later.model_fields_set}


def version_named(study: Study, name: str) -> Version:
    versions = versions_of(study)
    for each in versions:
        if each.name == name:
            return each
    choices = listed((quoted(each.name) for each in versions), "or")
    raise refusal(f"The protocol has no version {quoted(name)}. Choose {choices}.")


def _check_order(amendments: Sequence[Amendment]) -> None:
    names = [FIRST_VERSION]
    for at, each in enumerate(amendments):
        path, last = ("trial", "amendments", at), amendments[max(at - 1, 0)]
        if each.version in names:
            message = f"There is a version {quoted(each.version)} already. Give this another name."
            raise refusal(message, *path, "version")
        if each.date < last.date:
            message = f"Version {last.version} is dated {last.date}. Enter that day or a later one."
            raise refusal(message, *path, "date")
        if each.after_patients < last.after_patients:
            message = f"Version {last.version} came after more patients. List the oldest first."
            raise refusal(message, *path, "after_patients")
        for key in each.before.keys() & FIXED_KEYS:
            raise refusal("No amendment changes this. Remove it.", *path, "before", key)
        names.append(each.version)


@lru_cache(maxsize=16)
def _earlier_studies(text: str) -> list[Study]:
    data, befores = json.loads(text)
    studies: list[Study] = []
    drugs, arms = len(data["agents"]), [each["name"] for each in data.get("arms", ())]
    for at, before in reversed(list(enumerate(befores))):
        data = {key: each for key, each in (data | before).items() if each is not None}
        try:
            study = well_formed(data)
            _check_amendable(study, drugs, arms)
        except InputError as error:
            raise InputError(each.under(*place_of_version(at)) for each in error.problems) from None
        # Scenarios are no part of the protocol, so they may have been made for a later ladder.
        problems = [] if study.arms else problems_in(study, needs_response=False)
        if any(each.path[0] == "scenarios" for each in problems):
            study = study.model_copy(update={"scenarios": ()})
        studies.insert(0, study)
    return studies


def _check_amendable(old: Study, drugs: int, arms: Sequence[str]) -> None:
    """Refuse an earlier version that cannot have led to so many drugs, and to these arms."""
    if len(old.agents) > drugs or (len(old.agents) < drugs and not arms):
        raise refusal("An amendment cannot remove a drug, or add one without an arm.", "agents")
    if arms and not old.arms and len(old.agents) > 1:
        raise refusal("A trial of two drugs' combinations cannot be given arms.", "agents")
    for name in (each.name for each in old.arms if each.name not in arms):
        raise refusal(
            f"An amendment cannot remove or rename the arm {quoted(name)}. To end it, record a "
            "stop.",
            "arms",
        )


def sources_between(old: Study, new: Study) -> list[list[int | None]]:
    """For each drug, each new dose's position among the old, or `None` if it was added."""
    pairs = zip(old.agents, new.agents, strict=True)
    return [after.ladder.sources_in(before.ladder) for before, after in pairs]


def doses_followed(old: DoseGrid, new: DoseGrid) -> dict[int, int]:
    """The new index of each of the old doses that both have."""
    pairs = zip(old.ladders, new.ladders, strict=True)
    first, *second = (after.sources_in(before) for before, after in pairs)
    columns, width = second[0] if second else [0], (*old.shape, 1)[1]
    return {
        row * width + column: at * len(columns) + place
        for at, row in enumerate(first)
        for place, column in enumerate(columns)
        if row is not None and column is not None
    }


class _ListedAgent(Agent):
    removed: int = 0


def _removed_from(agent: Agent, earlier: Sequence[Agent]) -> Iterator[tuple[float, str, str]]:
    for each in reversed(earlier):
        ladder, kept = each.ladder, agent.ladder.sources_in(each.ladder)
        for dose in (at for at in ladder.steps if at not in kept):
            yield ladder.doses[dose], ladder.schedule(dose), ladder.label(dose)


def listed_grid(study: Study) -> DoseGrid:
    """The doses that a patient list may hold: today's, and after them any that were removed."""
    if not study.trial.amendments:
        return DoseGrid.of(study)
    *earlier, _ = versions_of(study)
    agents: list[Agent] = []
    for drug, agent in enumerate(study.agents):
        ladder, gone = agent.ladder, dict[tuple[float, str], str]()
        for amount, schedule, label in _removed_from(
            agent, [v.study.agents[drug] for v in earlier]
        ):
            is_taken = label in (*(agent.labels or ()), *gone.values())
            gone.setdefault((amount, schedule), f"former {label}" if is_taken else label)
        schedules = (*map(ladder.schedule, ladder.steps), *(each for _, each in gone))
        parts: dict[str, Any] = vars(agent) | {
            "doses": (*agent.doses, *(each for each, _ in gone)),
            "labels": agent.labels and (*agent.labels, *gone.values()),
            "schedules": schedules if any(schedules) else None,
            "recorded_as": agent.recorded_as and (*agent.recorded_as, *[()] * len(gone)),
        }
        agents.append(_ListedAgent.model_construct(**parts, removed=len(gone)))
    return DoseGrid(tuple(agents))
