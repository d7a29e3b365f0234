"""What the team has decided, as the trial's log records it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from engine.common.problems import InputError
from engine.conduct.trial_data import TrialData
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.record import Action, LogEntry


def action_of(entry: LogEntry) -> Action:
    """An entry of format 1 has no `action`, and says it only by its dose and its first word."""
    if entry.action or entry.dose:
        return entry.action or "treat"
    return "stop" if entry.text.lstrip().casefold().startswith("stop") else "wait"


def decisions_in(study: Study) -> list[LogEntry]:
    return [each for each in study.trial.log if each.kind == "decision"]


@dataclass(frozen=True)
class RecordedCohort:
    entry: LogEntry
    dose: int
    until: int
    """The patients, other than backfill, that the trial has once this cohort is full."""

    def seats_in(self, data: TrialData, next_patient: Mapping[str, str]) -> int:
        """None are left once a later patient has had a lower dose."""
        doses, design, size = data.cohort_doses, data.design, self.entry.size
        seats = min(self.until - len(doses), size or self.until, design.room_in(data.trial)[0])
        is_for_another = any(
            next_patient.get(name, level) != level for name, level in self.entry.traits.items()
        )
        if seats <= 0 or is_for_another:
            return 0
        since = doses[max(self.until - (size or design.plan.cohort_size), 0) :]
        has_gone_down = (
            since and design.order.below[self.dose, since[-1]] and (size or self.dose in since)
        )
        return 0 if has_gone_down else int(seats)


@dataclass(frozen=True)
class Team:
    """The decisions that still bear on the advice."""

    stop: LogEntry | None = None
    pause: LogEntry | None = None
    """A wait that the design did not call for. It lasts until the next decision or patient."""
    cohort: RecordedCohort | None = None
    has_advanced: bool = False
    """Whether it has ended escalation, for the second stage."""
    second_stage: LogEntry | None = None
    """The last decision that named that stage's dose."""

    @classmethod
    def of(cls, data: TrialData) -> Self:
        decisions = decisions_in(data.study)
        stop = pause = cohort = chosen = None
        has_advanced = False
        for entry in decisions:
            action = action_of(entry)
            has_advanced = action in ("advance", "allocate") or (has_advanced and action != "treat")
            chosen = (
                entry if action == "advance" and entry.dose else chosen if has_advanced else None
            )
            stop = entry if action in ("stop", "finish") else stop if action == "close" else None
            pause = entry if action == "wait" and entry.overrules else None
            if action in ("treat", "close"):
                cohort = entry
            elif stop or pause:
                cohort = cohort if cohort and (cohort.until or 0) <= (entry.until or 0) else None
        if pause and len(data.cohort_doses) > (pause.until or 0):
            pause = None
        return cls(stop, pause, _cohort_of(cohort, data), has_advanced, chosen)


def size_after_amendment(data: TrialData, dose: int, size: int) -> int:
    """The size of a cohort that the last amendment found open. A usual one takes the new size."""
    amended = data.last_amendment
    assert amended is not None
    assert amended.before is not None
    old = next(at for at, each in amended.doses.items() if each == dose)
    was, now = (
        each.largest_cohort if each.fills_own_cohorts else int(each.plan.sizes[at])
        for each, at in ((amended.before.design, old), (data.design, dose))
    )
    return now if size == was else size


def decided_since_amendment(study: Study) -> list[LogEntry]:
    """The decisions that were taken under the protocol in force."""
    last = study.trial.amendments[-1:]
    return [
        each
        for at, each in enumerate(study.trial.log)
        if each.kind == "decision" and not any(amendment.follows(at, each) for amendment in last)
    ]


def _cohort_from_before(data: TrialData) -> RecordedCohort | None:
    """What the last amendment leaves of the cohort that the team had agreed.

    One that nobody is in yet is decided afresh, unless the team had overruled the design for it.
    """
    amended, design = data.last_amendment, data.design
    if amended is None or amended.before is None:
        return None
    old = Team.of(amended.before).cohort
    if old is None or (dose := amended.doses.get(old.dose)) is None or not design.usable[dose]:
        return None
    size = old.entry.size or amended.before.design.plan.cohort_size
    members = amended.count - (old.until - size)
    if members <= 0:
        passed = design.order.below[dose] & design.usable
        if amended.count:
            passed &= design.order.above[data.cohort_doses[amended.count - 1]]
        passed[list(amended.doses.values())] = False
        if not old.entry.overrules or passed.any():
            return None
    until = old.until
    if members < size:
        until += max(size_after_amendment(data, dose, size), members) - size
    entry = old.entry.model_copy(update={"until": until, "size": size + until - old.until})
    return RecordedCohort(entry, dose, until)


def _cohort_of(entry: LogEntry | None, data: TrialData) -> RecordedCohort | None:
    if entry is None or entry.dose is None or entry.until is None:
        return None
    if not any(each is entry for each in decided_since_amendment(data.study)):
        return _cohort_from_before(data)
    try:
        dose = DoseGrid.of(data.study).index_of(entry)
    except InputError:
        return None
    return RecordedCohort(entry, dose, entry.until) if data.design.usable[dose] else None
