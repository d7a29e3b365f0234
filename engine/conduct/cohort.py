"""The trial's last cohort: its dose, who is in it, and how many seats are empty."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from engine.common.arrays import NO_DOSE, Ints
from engine.conduct.team import RecordedCohort, Team, size_after_amendment
from engine.conduct.trial_data import TrialData
from engine.designs.core.abilities import DosesBySubgroup, FillsOwnCohorts, ModelsAllArms
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.open_cohort import own_seats, supposing
from engine.designs.rules.own_rules.steps import OwnSizes


@dataclass(frozen=True)
class Cohort:
    dose: int = NO_DOSE
    members: int = 0
    """The last so many of the patients who are not backfill."""
    seats: int = 0
    is_closed: bool = False
    """Whether the team has ended it, so that nobody more can join."""

    def rows_in(self, data: TrialData) -> Ints:
        return data.cohort_rows[len(data.cohort_rows) - self.members :]


@dataclass(frozen=True)
class Place:
    """Where one patient stands among a trial's cohorts."""

    row: int
    count: int
    """The patients before this one who are not backfill."""
    before: Cohort
    after: Cohort
    is_extra: bool
    """Whether the patient had no seat, and the design began no cohort at their dose."""


def offers(decisions: Decisions, row: int, dose: int) -> bool:
    """Another draw is no departure, even where this one would have ended the trial."""
    drawn_from = () if decisions.candidates is None else np.flatnonzero(decisions.candidates[row])
    if decisions.stop[row] == Stop.SETTLED and len(drawn_from) > 1:
        return dose in drawn_from
    is_given = dose == decisions.next_dose[row] or dose in drawn_from
    return bool(decisions.stop[row] == Stop.NOT_YET and is_given)


def last_cohort(data: TrialData, recorded: RecordedCohort | None = None) -> Cohort:
    """Nobody may join a cohort at a dose that has been removed."""
    return _if_still_given(data, _last_cohort(data, recorded))


def _if_still_given(data: TrialData, cohort: Cohort) -> Cohort:
    if cohort.dose == NO_DOSE or data.design.usable[cohort.dose]:
        return cohort
    return replace(cohort, seats=0, is_closed=True)


def cohort_at_amendment(data: TrialData) -> tuple[int, Cohort]:
    """The patients before the protocol in force, other than backfill, and their last cohort.

    One that was full stays full, and one that was open takes the new size.
    """
    amended = data.last_amendment
    if amended is None or not amended.count:
        return 0, Cohort()
    dose, before = data.cohort_doses[amended.count - 1], amended.before
    if before is None:
        so_far = data.rows[: data.cohort_rows[amended.count - 1] + 1]
        return amended.count, last_cohort(replace(data, rows=so_far, last_amendment=None))
    old = replace(last_cohort(before, Team.of(before).cohort), dose=dose)
    if old.seats:
        size = size_after_amendment(data, dose, old.members + old.seats)
        old = replace(old, seats=max(size - old.members, 0))
    return amended.count, _if_still_given(data, old)


def _last_cohort(data: TrialData, recorded: RecordedCohort | None) -> Cohort:
    """Walks the last run of patients at one dose, since a change of dose begins a cohort."""
    design, doses = data.design, data.cohort_doses
    if not doses:
        return Cohort()
    dose, total = doses[-1], len(doses)
    first = next((at + 1 for at in reversed(range(total)) if doses[at] != dose), 0)
    ended = recorded.until if recorded and recorded.dose == dose else 0
    if design.largest_cohort == 1:
        return Cohort(dose, 1)
    if isinstance(method := design.method, FillsOwnCohorts):
        if total - first == 1 and data.must_wait and method.is_alone(design.as_seen(data.trial))[0]:
            return Cohort(dose, 1)
        seats = int(own_seats(design, data.at_best())[0])
        return Cohort(dose, min(design.largest_cohort - seats, total - first), seats)
    mixed = None
    if isinstance(method, DosesBySubgroup) and ended != total:
        mixed = method.mixed_cohort(data.at_best(), partial(supposing, design))
    if mixed:
        members, seats = mixed[0], mixed[1] - mixed[0]
    else:
        known, sizes_vary = Cohort(), design.settings.sizes_vary
        amended_at = data.last_amendment.count if data.last_amendment else 0
        if recorded and max(first + 1, amended_at) <= ended <= total:
            members = min(recorded.entry.size or design.plan.cohort_size, ended - first)
            # More may join an agreed cohort, within a range of sizes, but not one that was closed.
            known, first = Cohort(dose, members, is_closed=recorded.entry.action == "close"), ended
        elif first < amended_at or design.rule(OwnSizes):
            # A rule may size a cohort by the one before it.
            first, known = cohort_at_amendment(data)
        usual = int(design.size_at(data.trial, np.array([dose]))[0])
        is_whole = recorded is None and not sizes_vary and (total - first) % usual == 0
        if design.needs.pending and is_whole and not known.seats and total > first:
            # What was pending at each enrolment is too uncertain to put a cohort's end elsewhere.
            return Cohort(dose, usual)
        members, seats = _walked(data, first, known)
    return Cohort(dose, members, max(min(seats, int(design.room_in(data.trial)[0])), 0))


def walk_cohorts(
    data: TrialData,
    size_begun: Callable[[int, int, Cohort], int],
    first: int = 0,
    cohort: Cohort = Cohort(),
    closed_at: Collection[int | None] = (),
) -> Iterator[Place]:
    """Seats the patients who are not backfill, in order, from the one numbered `first`.

    A patient who finds no empty seat at their dose begins a cohort. `size_begun` gives its size
    from their row, their dose and the cohort before, or 0 if the design began none there.
    `closed_at` has the numbers of patients at which the team ended a cohort.
    """
    design = data.design
    rows = enumerate(zip(data.cohort_rows.tolist(), data.cohort_doses, strict=True))
    for count, (row, dose) in islice(rows, first, None):
        before = cohort = replace(cohort, seats=0, is_closed=True) if count in closed_at else cohort
        is_extra = False
        may_grow = not cohort.is_closed and cohort.members < design.largest_size(cohort.members)
        if not (cohort.seats or may_grow) or dose != cohort.dose:
            size = size_begun(row, dose, before)
            cohort, is_extra = Cohort(dose, 0 if size else cohort.members, size), not size
        cohort = Cohort(dose, cohort.members + 1, max(cohort.seats - 1, 0))
        yield Place(row, count, before, cohort, is_extra)


def _walked(data: TrialData, first: int, known: Cohort) -> tuple[int, int]:
    """The members and empty seats of the last cohort, from a run of patients at one dose."""
    design, dose, seats, since_extra = data.design, data.cohort_doses[-1], known.seats, 0
    members = known.members
    for place in walk_cohorts(data, partial(size_begun_at, data), first, known):
        since_extra *= place.before.dose == place.after.dose
        since_extra += bool(since_extra or place.is_extra)
        members, seats = place.after.members, place.after.seats
    # A team that overrules often gives a whole cohort. If the design would leave after that, as a
    # simulated trial would, nobody is added just to fill seats. It never goes higher for this.
    is_whole = since_extra == design.size_at(data.trial, np.array([dose]))[0]
    if seats and is_whole:
        wanted = supposing(design, data.at_best()).next_dose[0]
        if wanted >= 0 and not design.order.at_or_above[dose, wanted]:
            return since_extra, 0
    return members, seats


def size_begun_at(data: TrialData, row: int, dose: int, before: Cohort) -> int:
    """The size of the cohort that a patient began, or 0 at a dose that was to be left."""
    design, then = data.design, data.before(row, before.members)
    decisions = design.propose(then)
    for version in range(len(then)):
        if offers(decisions, version, dose):
            return int(decisions.cohort_size[version])
    wanted = decisions.next_dose
    # Where the dates leave it in doubt, a new cohort is the reading that raises no dose.
    is_in_doubt = len(then) > 1 and (decisions.wait.any() or wanted.min() < dose < wanted.max())
    # Another arm may have held this one at its dose.
    is_in_doubt |= design.heeds_other_arms and (
        isinstance(design.method, ModelsAllArms)
        or bool((design.order.above[dose, wanted] & (wanted >= 0)).any())
    )
    # The record does not show which later cycles had ended by then.
    is_in_doubt |= design.reads_later_cycles
    if dose != before.dose or is_in_doubt:
        return int(design.size_at(then, np.full(len(then), dose))[0])
    return 0
