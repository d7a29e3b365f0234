"""A trial's cohorts so far, each judged by the protocol of its day."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.conduct.cohort import Cohort, cohort_at_amendment, offers, size_begun_at, walk_cohorts
from engine.conduct.team import Team, action_of, decided_since_amendment
from engine.conduct.trial_data import TrialData
from engine.designs.catalogue.building import design_named
from engine.designs.core.decisions import Decisions
from engine.designs.core.trials import Trials
from engine.patients.real import Patient, place_of
from engine.study.record import LogEntry
from engine.study.versions import version_name


@dataclass(frozen=True)
class Departure:
    row: int
    place: str
    given: str
    called_for: str

    def in_words(self) -> str:
        return (
            f"The trial departed from the design at {self.place}, who was given {self.given} "
            f"where the design called for {self.called_for}."
        )


@dataclass(frozen=True)
class PastCohort:
    dose: int
    rows: tuple[int, ...]
    """The places of its patients among those whom the design counts."""
    version: str
    is_judged: bool
    """Whether the record allows the design's advice for it to be worked out again."""
    opening: LogEntry | None = None
    """The team's decision to treat it."""
    departures: tuple[Departure, ...] = ()


def _rows_before_a_change(data: TrialData) -> int:
    """The rows that may have been enrolled before the log's last change of design.

    An earlier release logged such changes without keeping what they replaced.
    """
    log = data.study.trial.log
    at = max((at for at, each in enumerate(log) if each.kind == "design"), default=None)
    if at is None:
        return 0
    earlier, later = ({each.patient for each in part} for part in (log[:at], log[at:]))

    def is_later(patient: Patient) -> bool:
        if patient.first_dose and str(patient.first_dose) != log[at].dated:
            return str(patient.first_dose) > log[at].dated
        return bool(patient.name) and patient.name in later - earlier

    known = [row for row, each in enumerate(data.rows) if is_later(each)]
    for each in (each for each in log[at:] if each.kind == "decision" and each.action == "treat"):
        begun = (each.until or 0) - (each.size or 0)
        known += data.cohort_rows[max(begun, 0) :][:1].tolist()
    return min(known, default=len(data.rows))


class _Walk:
    """The patients who were enrolled under one version of the protocol."""

    def __init__(self, data: TrialData) -> None:
        self._data, self._design = data, data.design
        self._first, self._carried = cohort_at_amendment(data)
        self._decisions = decided_since_amendment(data.study)
        if (recorded := Team.of(data).cohort) and recorded.entry not in self._decisions:
            self._decisions.insert(0, recorded.entry)
        self._found: dict[int, Departure] = {}

    @cached_property
    def judged_rows(self) -> range:
        """What each decision knew is on record only for these."""
        data, design, doses = self._data, self._design, self._data.cohort_doses
        has_single_agents = data.single_agent and design.net
        knew_more = has_single_agents or design.heeds_other_arms or design.reads_later_cycles
        if knew_more or design.needs.pending or design.doses_by_subgroup:
            return range(0)
        first, last = _rows_before_a_change(data), len(data.rows)
        if first:
            # The cohort that was open at the change may have had any size.
            changes = (at for at in range(1, len(doses)) if doses[at] != doses[at - 1])
            first = next((row for at in changes if (row := data.cohort_rows[at]) >= first), last)
        if design.backfill:
            last = next((at for at, each in enumerate(data.rows) if each.backfill), last)
        return range(first, last)

    @cached_property
    def _rough(self) -> TrialData:
        """The finest integration is slow, so it is kept for rows that a rough one would query."""
        study = self._data.study
        simulation = study.simulation.model_copy(update={"fineness": 0})
        rough = design_named(study.model_copy(update={"simulation": simulation}), self._design.name)
        return replace(self._data, design=rough)

    @cached_property
    def _moments(self) -> Trials:
        return replace(self._data.ready(self._data.at_best().each_moment()), others=None)

    @cached_property
    def _quick(self) -> Decisions:
        return self._rough.design.decide(self._moments)

    def _moment(self, row: int, before: Cohort) -> Trials:
        then = self._moments.take(np.array([row]))
        return then if then.cohort is None else replace(then, cohort=np.array([before.members]))

    def _closes_at(self, decision: LogEntry) -> int | None:
        """With a range of sizes, an agreed cohort may grow, so only the next decision ends it."""
        if self._design.settings.cohort_up_to and decision.action == "treat" and decision.until:
            return decision.until - (decision.size or 0)
        return decision.until

    def _agreed(self, row: int, dose: int) -> list[LogEntry]:
        """The decisions for a cohort at a dose that would begin with this patient, oldest first."""
        count, plan = int(self._data.cohort_rows.searchsorted(row)), self._design.plan
        return [
            each
            for each in self._decisions
            if action_of(each) == "treat"
            and list(each.dose or ()) == plan.grid.as_recorded(dose)["dose"]
            if (each.until or 0) - (each.size or plan.cohort_size) == count
        ]

    def _agreed_size(self, row: int, dose: int) -> int:
        return next((each.size or 0 for each in reversed(self._agreed(row, dose))), 0)

    def _usual_size(self, row: int, dose: int, before: Cohort) -> int:
        usual = self._design.size_at(self._moment(row, before), np.array([dose]))
        return int(usual[0]) or self._design.largest_cohort

    def _size_begun(self, row: int, dose: int, before: Cohort) -> int:
        design = self._design
        if row in self.judged_rows:
            before = replace(before, seats=0) if row == self.judged_rows.start > 0 else before
            if size := self._size_by_design(row, dose, before):
                return size
            self._found[row] = self._departure(row, dose, before)
        elif not (design.doses_by_subgroup or self._agreed_size(row, dose)):
            return size_begun_at(self._rough, row, dose, before)
        is_extra = dose == before.dose and row in self._found
        return self._agreed_size(row, dose) or (
            0 if is_extra else self._usual_size(row, dose, before)
        )

    def _is_left_unfilled(self, dose: int, before: Cohort) -> bool:
        is_lower = self._design.order.below[before.dose, dose]
        return bool(before.seats and not self._design.fills_own_cohorts and not is_lower)

    def _size_by_design(self, row: int, dose: int, before: Cohort) -> int:
        design = self._design
        if self._is_left_unfilled(dose, before):
            return 0
        decision = self._quick.take(np.array([row]))
        if design.settings.sizes_vary:
            decision = self._rough.design.decide(self._moment(row, before))
        if not offers(decision, 0, dose):
            decision = design.decide(self._moment(row, before))
        wanted = decision.next_dose[0]
        # A cohort that is cut short goes down by its best case, so perhaps less far.
        is_cut_short = before.seats and (wanted == NO_DOSE or design.order.below[dose, wanted])
        if offers(decision, 0, dose) or (is_cut_short and not design.fills_own_cohorts):
            if design.settings.sizes_vary and not offers(decision, 0, dose):
                return self._usual_size(row, dose, before)
            return int(decision.cohort_size[0] or design.plan.cohort_size)
        return self._size_after_leaving(row, dose, before) if before.seats else 0

    def _size_after_leaving(self, row: int, dose: int, before: Cohort) -> int:
        """The known outcomes may call for filling a cohort that even its best case would leave."""
        then = replace(self._data, rows=self._data.rows[:row]).after_cohort_of(before.members)
        cohort = then.open_cohort(before.dose, before.seats)
        decision = cohort.verdict(self._design.decide(then.trial)).decisions
        return int(decision.cohort_size[0]) if offers(decision, 0, dose) else 0

    def _departure(self, row: int, dose: int, before: Cohort) -> Departure:
        design = self._design
        if self._is_left_unfilled(dose, before):
            step = f"filling the cohort at {design.label(before.dose)}"
        else:
            decision = design.decide(self._moment(row, before))
            wanted, idle = decision.next_dose[0], "waiting" if decision.wait[0] else "stopping"
            step = idle if wanted == NO_DOSE else design.label(wanted)
        return Departure(row, place_of(self._data.rows, row), design.label(dose), step)

    def places(self) -> Iterator[tuple[int, bool, Departure | None]]:
        """Each patient's row, whether they began a cohort, and any departure at them."""
        closed_at = {self._closes_at(each) for each in self._decisions if each.action != "advance"}
        walk = walk_cohorts(self._data, self._size_begun, self._first, self._carried, closed_at)
        for place in walk:
            begins = place.after.members == 1
            if self._design.fills_own_cohorts and self._design.largest_cohort == 1:
                # Rolling six enrols one at a time, into a cohort that lasts as long as its dose.
                begins = place.after.dose != place.before.dose
            yield place.row, begins, self._found.get(place.row)

    def added_to(self, cohorts: list[PastCohort]) -> list[PastCohort]:
        data, version = self._data, version_name(self._data.study)
        for count, (row, begins, departure) in enumerate(self.places(), self._first):
            dose = data.cohort_doses[count]
            if begins or not cohorts:
                # A decision that only fills the cohort's empty seats did not begin it.
                agreed = [
                    each for each in self._agreed(row, dose) if each.enrolled in (None, count)
                ]
                is_judged, opening = row in self.judged_rows, agreed[-1] if agreed else None
                cohorts.append(PastCohort(dose, (), version, is_judged, opening))
            last = cohorts[-1]
            # Several patients in a row beyond a cohort's end are one departure.
            found = (departure,) if departure and (begins or row - 1 not in self._found) else ()
            cohorts[-1] = replace(last, rows=(*last.rows, row), departures=last.departures + found)
        return cohorts


def past_cohorts(data: TrialData) -> list[PastCohort]:
    """Escalation's cohorts, from the first. Backfill patients are in none."""
    amended, earlier = data.last_amendment, []
    if amended and amended.before:
        earlier = [replace(e, dose=amended.doses[e.dose]) for e in past_cohorts(amended.before)]
    elif amended and amended.count:
        so_far = data.rows[: data.cohort_rows[amended.count - 1] + 1]
        unjudged = past_cohorts(replace(data, rows=so_far, last_amendment=None))
        earlier = [replace(each, is_judged=False, departures=()) for each in unjudged]
    return _Walk(data).added_to(earlier)


def first_departure(data: TrialData) -> Departure | None:
    """The first patient whose dose was neither the open cohort's nor the design's."""
    amended = data.last_amendment
    if amended and amended.before and (found := first_departure(amended.before)):
        return found
    walk = _Walk(data)
    for row, _, departure in walk.places() if walk.judged_rows else ():
        if departure or row >= walk.judged_rows.stop:
            return departure
    return None
