"""Patients who come one by one. The trials hold only what is known, and the ward holds the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.patients.traits import RESPONSE, Trait
from engine.patients.virtual import Intake, Stream, VirtualPatients, hashed
from engine.simulation.calendar import days_skipped
from engine.simulation.running import Notes, Running


class TrueOutcome(IntEnum):
    CLEAR = 0
    DLT = 1
    REPLACED = 2
    STEP_UP_DLT = 3
    """The patient is replaced for this too."""


class _Draw(IntEnum):
    """The uniforms that each arrival brings."""

    GAP = 0
    EVALUABLE = 1
    LOT = 2


@dataclass(frozen=True)
class Admission:
    """One patient of a batch of one trial. Days count from the trial's first enrolment."""

    dose: int
    day: float
    outcome: TrueOutcome
    due: float
    response_on: float | None
    is_backfill: bool
    levels: Ints
    traits: dict[str, Any]
    """Any grade and exposure, by their names in `History`."""


OnEnrolment = Callable[[Running, Admission], None]
"""Is shown each patient, with the trial as it stood when they came."""


def open_notes(
    running: Running,
    patients: VirtualPatients,
    *,
    dates_patients: bool,
    dates_responses: bool = False,
) -> Notes:
    trials, history = running.trials, running.trials.history
    history.pending, history.backfill = np.zeros((2, *history.dose.shape), bool)
    by_dose, has_response = trials.patients.shape, history.response is not None

    def counter() -> Ints:
        return np.zeros(len(trials), np.intp)

    running.notes = Notes(
        key=patients.keys(Stream.ARRIVAL_KEY)[running.number],
        arrivals=counter(),
        outcome=np.zeros(history.dose.shape, np.int8),
        due=np.zeros(history.dose.shape),
        enrolled_on=np.zeros(history.dose.shape) if dates_patients else None,
        given=np.zeros(by_dose, np.int16),
        first_response=np.full(by_dose, np.inf) if has_response else None,
        assessed=np.zeros(by_dose) if has_response else None,
        evaluable=counter(),
        replaced=counter(),
        backfilled=counter(),
        awaited_until=np.zeros(len(trials)),
        cohort_dose=counter(),
        cohort_from=counter(),
        members=counter(),
        earlier_cohort=np.zeros((len(trials), 2), np.intp),
        grade=None if history.grade is None else history.grade.copy(),
        assessed_on=np.zeros(history.dose.shape) if dates_responses else None,
    )
    return running.notes


def with_responses_seen(running: Running, trials: Trials, rows: Any, *, awaits: bool) -> Trials:
    """Some of the trials, with no response that is still to come."""
    history, notes = trials.history, running.notes
    if notes is None or notes.assessed_on is None or history.response is None:
        return trials
    is_unknown = notes.assessed_on[rows] > running.calendar.now[rows, None] + SLACK
    history = replace(history, response=history.response & ~is_unknown)
    if not awaits:
        return replace(trials, history=history)
    history.awaited = is_unknown & (history.dose != NO_DOSE)
    return replace(
        trials, history=history, pending=(history.watched() | history.awaited).sum(axis=1)
    )


def dated(running: Running, rows: Ints | None = None) -> Trials:
    """Some trials, or all, with each patient's follow-up if the notes have the days."""
    notes, pick = running.notes, slice(None) if rows is None else rows
    trials = running.trials if rows is None else running.trials.take(rows)
    if notes is None or notes.enrolled_on is None:
        return trials
    until = np.where(trials.history.dlt, notes.due[pick], running.calendar.now[pick, None])
    return replace(
        trials, history=replace(trials.history, followup=until - notes.enrolled_on[pick])
    )


class PendingPatients:
    """Works on a batch in place. Each method acts on some `rows`, none of them twice."""

    def __init__(
        self,
        running: Running,
        patients: VirtualPatients,
        plan: Plan,
        awaits_response: bool,
        on_enrolment: OnEnrolment | None = None,
        traits: Sequence[Trait] = (),
    ) -> None:
        assert running.notes is not None
        timing, steps = plan.timing, plan.grid.agents[0].step_up
        self._running, self._patients, self._timing = running, patients, timing
        self._full_day = steps.full_day if steps and running.trials.step_up else 0
        """Given if step-up DLTs are kept apart."""
        self._notes, self._history = running.notes, running.trials.history
        self._awaits_response, self._on_enrolment = awaits_response, on_enrolment
        self._untimed = [each for each in traits if each != RESPONSE]
        self._places, self._doses = self._history.dose.shape[1], running.trials.patients.shape[1]
        window = max(timing.dlt_window, timing.response_window * awaits_response)
        self._skipped = days_skipped(timing, window)
        assert self._history.pending is not None
        self._pending: Ints = np.flatnonzero(self._history.pending)
        """Few of a trial's patients are pending at once, so only those are looked at."""

    def _uniforms(self, rows: Ints, draw: _Draw) -> Floats:
        return hashed(self._notes.key[rows], self._notes.arrivals[rows] * len(_Draw) + draw)

    def dose_uniforms(self, rows: Ints) -> Floats:
        return self._uniforms(rows, _Draw.LOT)

    def sorting_uniforms(self, rows: Ints, draw: int) -> Floats:
        """Further lots for each arrival, which send them to an arm or an expansion cohort."""
        return hashed(~self._notes.key[rows], self._notes.arrivals[rows] * 2 + draw)

    def is_settled(self, rows: Ints) -> Flags:
        """Whether every outcome that is waited for is in."""
        return self._notes.awaited_until[rows] <= self._running.calendar.now[rows] + SLACK

    def enrol(self, rows: Ints, dose: Ints, *, is_backfill: bool = False) -> None:
        if not len(rows):
            return
        running, notes, history = self._running, self._notes, self._history
        trials, now = running.trials, running.calendar.now[rows]
        patient = self._patients.index(notes.evaluable[rows], running.number[rows])[None]
        curve, treated = self._patients.curve(patient), notes.given.take(rows, axis=0)
        intake = Intake(self._patients, patient, np.ones(patient.shape, bool), dose, curve, treated)
        outcome, days = self._true_outcomes(rows, intake)
        stays, due = outcome < TrueOutcome.REPLACED, now + days
        responds, assessed = self._responses(intake, stays, now)
        cells = rows * self._places + trials.enrolled[rows]
        traits = {each.in_history: each.drawn(intake)[0] for each in self._untimed}
        if self._on_enrolment is not None:
            response_on = float(assessed[0]) if responds[0] else None
            known = int(dose[0]), float(now[0]), TrueOutcome(outcome[0]), float(due[0]), response_on
            self._on_enrolment(
                running,
                Admission(
                    *known,
                    is_backfill,
                    intake.levels[0, 0],
                    {key: each[0] for key, each in traits.items()},
                ),
            )
        entries: list[tuple[Any, Any]] = [
            (history.dose, dose),
            (history.pending, True),
            (history.backfill if is_backfill else None, True),
            (history.response, responds),
            (notes.outcome, outcome),
            (notes.due, due),
            (notes.enrolled_on, now),
            (running.curve, np.ravel(curve)),
            (notes.assessed_on, np.where(stays, assessed, np.inf)),
            *(
                (getattr(notes if key == "grade" else history, key), each)
                for key, each in traits.items()
            ),
        ]
        for table, values in entries:
            if table is not None:
                table.reshape(-1)[cells] = values
        self._pending = np.concatenate([self._pending, cells])
        notes.given.reshape(-1)[rows * self._doses + dose] += 1
        notes.evaluable[rows] += stays
        trials.enrolled[rows] += 1
        trials.pending[rows] += 1
        self._note_responses(rows, dose, responds, assessed)
        last = np.maximum(due, assessed) if self._awaits_response else due
        resolved = running.calendar.resolved
        resolved[rows] = np.maximum(resolved[rows], last * stays)
        if is_backfill:
            notes.backfilled[rows] += 1
        else:
            trials.current[rows] = dose
            notes.members[rows] += 1
            notes.awaited_until[rows] = np.maximum(notes.awaited_until[rows], last)

    def _true_outcomes(self, rows: Ints, intake: Intake) -> tuple[Ints, Floats]:
        """Each outcome, and the days until it is known. A replaced one uses no virtual patient."""
        patients, timing = self._patients, self._timing
        dlt = patients.has_dlt(intake.patient, intake.curve, intake.dose, intake.treated)[0]
        dlt_day = patients.event_day(Stream.DLT_DAY, intake.patient[0], timing.dlt_window)
        if self._full_day:
            dlt_day = self._full_day + dlt_day * (1 - self._full_day / timing.dlt_window)
        outcome, days = dlt.astype(np.int8), np.where(dlt, dlt_day, timing.dlt_window)
        if timing.non_evaluable:
            share = self._uniforms(rows, _Draw.EVALUABLE) / timing.non_evaluable
            outcome[share < 1] = TrueOutcome.REPLACED
            days = np.where(share < 1, share * timing.dlt_window, days)
        if self._full_day and (rates := patients.truth.step_up_toxicity) is not None:
            lots = hashed(self._notes.key[rows] << np.uint64(1), self._notes.arrivals[rows])
            share = lots / np.maximum(rates[intake.dose], 1e-300)
            day = np.minimum(share, 1) * self._full_day
            # Someone who has left by then has no such DLT.
            is_first = (share < 1) & (day < days)
            outcome[is_first], days = TrueOutcome.STEP_UP_DLT, np.where(is_first, day, days)
        return outcome, days

    def _responses(self, intake: Intake, stays: Flags, now: Floats) -> tuple[Flags, Floats]:
        """Whether each responds, and when that is known. For a replaced patient it is day 0."""
        if self._history.response is None:
            return np.zeros_like(stays), np.zeros_like(now)
        responds, (day, window) = RESPONSE.drawn(intake)[0], RESPONSE.timed(intake, self._timing)
        return responds & stays, (now + np.where(responds, day[0], window)) * stays

    def _note_responses(self, rows: Ints, dose: Ints, responds: Flags, day: Floats) -> None:
        first, assessed = self._notes.first_response, self._notes.assessed
        if first is None or assessed is None:
            return
        cells, last = rows * self._doses + dose, assessed.reshape(-1)
        last[cells] = np.maximum(last[cells], day)
        cells, first = cells[responds], first.reshape(-1)
        first[cells] = np.minimum(first[cells], day[responds])

    def await_arrival(self, rows: Ints, was_turned_away: Flags | bool) -> None:
        """Go on to the next arrival, and take in whatever has become known by then."""
        timing, now = self._timing, self._running.calendar.now
        self._notes.arrivals[rows] += 1
        gaps: Any = 1.0
        if timing.accrual != "fixed":
            uniforms = self._uniforms(rows, _Draw.GAP)
            gaps = 2 * uniforms if timing.accrual == "uniform" else -np.log(uniforms)
        now[rows] += gaps / timing.accrual_per_day + self._skipped * was_turned_away
        self.take_in_outcomes()

    def take_in_outcomes(self) -> None:
        """Make known whatever is due by now."""
        now = self._running.calendar.now
        is_due = self._notes.due.take(self._pending) <= now[self._pending // self._places] + SLACK
        cells, self._pending = self._pending[is_due], self._pending[~is_due]
        if len(cells):
            self._take_in(cells)

    def await_outcomes(self) -> None:
        """Go on to the first arrival at which nobody is pending."""
        while len(rows := np.flatnonzero(self._running.trials.pending)):
            self.await_arrival(rows, was_turned_away=True)

    def _take_in(self, cells: Ints) -> None:
        trials, history = self._running.trials, self._history
        assert history.pending is not None
        trial, outcome = cells // self._places, self._notes.outcome.take(cells)
        at_dose, is_replaced = (
            trial * self._doses + history.dose.take(cells),
            outcome >= TrueOutcome.REPLACED,
        )
        history.pending.reshape(-1)[cells] = False
        history.dlt.reshape(-1)[cells] = outcome == TrueOutcome.DLT
        if history.grade is not None and self._notes.grade is not None:
            history.grade.reshape(-1)[cells] = self._notes.grade.take(cells)
        np.subtract.at(trials.pending, trial, 1)
        np.add.at(trials.patients.reshape(-1), at_dose, (~is_replaced).astype(np.int16))
        np.add.at(trials.dlts.reshape(-1), at_dose, (outcome == TrueOutcome.DLT).astype(np.int16))
        if (apart := trials.step_up) is not None and (began := self._notes.enrolled_on) is not None:
            is_dlt = outcome == TrueOutcome.STEP_UP_DLT
            had_full_dose = self._notes.due.take(cells) - began.take(cells) >= self._full_day
            np.add.at(apart.dlts.reshape(-1), at_dose[is_dlt], 1)
            np.add.at(apart.patients.reshape(-1), at_dose[is_dlt | is_replaced & had_full_dose], 1)
        if is_replaced.any():
            np.subtract.at(self._notes.given.reshape(-1), at_dose[is_replaced], 1)
            struck = np.sort(cells[is_replaced])
            while len(struck):
                is_last = np.diff(struck // self._places, append=-1) != 0
                self._strike(struck[is_last])
                struck = struck[~is_last]

    def _strike(self, cells: Ints) -> None:
        """Take at most one patient out of each trial, and close up the rows after them."""
        running, notes, history = self._running, self._notes, self._history
        assert history.backfill is not None
        (rows, place), is_backfill = np.divmod(cells, self._places), history.backfill.take(cells)
        is_earlier = place < notes.cohort_from[rows]
        running.seats[rows] += ~is_earlier & ~is_backfill
        notes.members[rows] -= ~is_earlier & ~is_backfill
        notes.cohort_from[rows] -= is_earlier
        notes.backfilled[rows] -= is_backfill
        notes.replaced[rows] += 1
        # The first empty place moves up too, which clears the last row.
        counts = running.trials.enrolled[rows] - place
        moved = np.repeat(cells - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        own = (
            notes.outcome,
            notes.due,
            notes.enrolled_on,
            notes.grade,
            notes.assessed_on,
            running.curve,
        )
        for table in (*vars(history).values(), *own):
            if table is not None:
                table.reshape(-1)[moved] = table.take(moved + 1)
        running.trials.enrolled[rows] -= 1
        gap = np.full(len(running.trials), history.dose.size)
        gap[rows] = cells
        self._pending -= self._pending > gap[self._pending // self._places]
