"""Clocks that draw a cohort whole. A design pays only for the looks that it needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.designs.core.decisions import Decisions
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.rules.own_rules.steps import OwnStops
from engine.patients.virtual import Intake, Stream, VirtualPatients
from engine.posterior.distinct import distinct_rows
from engine.simulation.as_run import Cohorts
from engine.simulation.running import Running
from engine.simulation.screening import dose_by_regimen


@dataclass
class _Cohort:
    """The patients who would fill each trial's next cohort. Tables are [seat, trial]."""

    intake: Intake
    where: tuple[Ints, Ints]
    """Their places in the trials' histories, which already have their traits."""
    dlt: Flags
    arrives: Floats
    event_days: dict[str, Floats]
    days_to_outcome: Floats
    pace: Floats | float
    """The share of arrivals whom each trial can take."""

    def first(self, seats: Ints, rows: Ints) -> "_Cohort":
        """The first so many seats of some trials, as a cohort of their own."""
        most = seats.max()

        def cut(table: Any) -> Any:
            return table[:most].take(rows, axis=1)

        dose, seated = self.intake.dose, np.arange(most)[:, None] < seats
        intake = replace(
            self.intake, seated=seated, dose=dose[rows] if dose.ndim == 1 else cut(dose)
        )
        where = np.arange(len(rows)), cut(self.where[1])
        days = {key: cut(each) for key, each in self.event_days.items()}
        dlt = cut(self.dlt) & seated
        return _Cohort(intake, where, dlt, cut(self.arrives), days, cut(self.days_to_outcome), 1)

    def seen_at_each_seat(self, window: float) -> tuple[Ints, Ints]:
        """The DLTs and the pending patients in the cohort, when each seat's patient arrives."""
        dlts, pending = np.zeros((2, *self.dlt.shape), np.int16)
        for seat in range(len(self.dlt) - 1):
            watched = self.arrives[seat + 1 :] - self.arrives[seat]
            has_dlt = self.dlt[seat] & (self.event_days["dlt"][seat] <= watched)
            dlts[seat + 1 :] += has_dlt
            pending[seat + 1 :] += ~has_dlt & (watched < window - SLACK)
        return dlts, pending

    def enrol_in(self, running: Running) -> None:
        seated = self.intake.seated
        running.calendar.admit(
            self.where, seated, self.arrives, self.days_to_outcome, self.event_days
        )
        running.trials.enrol(self.intake.dose, seated, self.dlt & seated)
        if running.trials.cohort is not None:
            running.trials.cohort += seated.sum(axis=0)


class AfterOutcomes:
    """Skips from a cohort to the first arrival after its last outcome, so nothing is hidden."""

    def __init__(self, design: Design, patients: VirtualPatients) -> None:
        self._design, self._patients, self._timing = design, patients, design.plan.timing
        self._cohorts = Cohorts(design, patients)

    def known(self, running: Running) -> Trials:
        if self._design.needs.uniforms:
            running.draw_uniforms(self._patients)
        return running.trials

    def decide(self, running: Running, known: Trials) -> Decisions:
        if running.seats.any():
            return self._cohorts.decide(known, running.number, running.seats)
        return self._design.decide(known)

    def treat(self, running: Running, decisions: Decisions) -> None:
        patients, trials, waiting = self._patients, running.trials, decisions.next_dose == NO_DOSE
        size = self._cohorts.sizes(trials, running.number, decisions)
        if trials.cohort is not None:
            trials.cohort *= waiting if decisions.fills is None else waiting | decisions.fills
        cohort = _drawn(self._design, patients, running, decisions, size)
        if self._design.plan.as_run:
            running.seats = np.where(waiting, running.seats, self._cut_short(running, cohort, size))
        cohort.enrol_in(running)
        gap = patients.gaps(patients.index(trials.enrolled, running.number), self._timing)
        self._advance(running, gap / cohort.pace, waiting)

    def _cut_short(self, running: Running, cohort: _Cohort, size: Ints) -> Ints:
        """Unseat the patients whom the advice would not take. Gives the seats that stay empty."""
        seated = cohort.intake.seated
        seat, rows, place = self._looks(running, cohort, size)
        if not len(rows):
            return np.zeros(len(size), np.intp)
        known = self._before(running, cohort, seat, rows)
        halts = self._cohorts.halts(known, running.number[rows], size[rows] - seat)
        is_empty = np.logical_or.accumulate(np.append(halts, False)[place]) & seated
        seated &= ~is_empty
        return is_empty.sum(axis=0)

    def _looks(self, running: Running, cohort: _Cohort, size: Ints) -> tuple[Ints, Ints, Ints]:
        """The seats and trials to ask about, and which answer is for each [seat, trial], or -1."""
        design, trials, is_asked = self._design, running.trials, cohort.intake.seated.copy()
        is_asked[0], place = False, np.full(is_asked.shape, -1)
        dlts, pending = cohort.seen_at_each_seat(self._timing.dlt_window)
        is_by_dlts = not (design.reads or design.needs.pending or design.settings.own_rules)
        if is_by_dlts:
            # Until a DLT comes, the best case is what it was at the second seat.
            is_asked[2:] &= dlts[2:] > 0
        seat, rows = asked = np.nonzero(is_asked)
        if not (is_by_dlts and design.needs.only_counts):
            place[asked] = np.arange(len(rows))
            return seat, rows, place
        # The rest of a cohort is judged with its first patients, whom the counts do not show.
        apart = np.where(size < design.largest_cohort, np.arange(len(size)) + 1, 0)
        state = np.column_stack([cohort.intake.dose + 1, apart])
        alike = distinct_rows(trials.patients, trials.dlts, state)[1]
        looks = np.column_stack([alike[rows], seat, dlts[asked], pending[asked]])
        example, place[asked] = distinct_rows(looks)
        return seat[example], rows[example], place

    def _before(self, running: Running, cohort: _Cohort, seat: Ints, rows: Ints) -> Trials:
        """Some trials, each as it is known when a seat's patient arrives."""
        known, part, timing = running.trials.take(rows), cohort.first(seat, rows), self._timing
        history, where, watched = (
            known.history,
            part.where,
            cohort.arrives[seat, rows] - part.arrives,
        )
        dlt = part.dlt & (part.event_days["dlt"] <= watched)
        unsettled = pending = part.intake.seated & ~dlt & (watched < timing.dlt_window - SLACK)
        known.enrol(part.intake.dose, part.intake.seated, dlt)
        known.patients[where[0], known.current] -= pending.sum(axis=0, dtype=np.int16)
        history.pending = np.zeros(history.dose.shape, bool)
        history.pending[where] = pending
        if history.grade is not None:
            history.grade[where] *= ~pending
        if history.response is not None:
            responds = history.response[where] & (part.event_days["response"] <= watched)
            is_early = part.intake.seated & (watched < timing.response_window - SLACK)
            history.response[where], history.awaited = responds, np.zeros_like(history.pending)
            history.awaited[where] = ~responds & is_early
            unsettled = pending | history.awaited[where]
        known.pending = unsettled.sum(axis=0)
        if known.cohort is not None:
            known.cohort += seat
        return known

    def _advance(self, running: Running, gap: Floats, waiting: Flags) -> None:
        calendar, rows = running.calendar, np.flatnonzero(running.seats)
        # Where a cohort was cut short, its next patient has come already.
        came = calendar.now[rows] + gap[rows]
        gap[rows] = calendar.fresh_gaps(self._timing, rows, gap)
        calendar.await_outcomes(self._timing, gap)
        calendar.now[rows] = np.where(calendar.resolved[rows] <= came, came, calendar.now[rows])

    def finish(self, ended: Running) -> None:
        """Each outcome was filled in at enrolment."""


class AtEachCohort(AfterOutcomes):
    """Looks when a cohort's first patient arrives, and at each arrival while the design waits."""

    def known(self, running: Running) -> Trials:
        dates_dlts = not self._design.needs.response
        return running.calendar.known(super().known(running), self._timing, dates_dlts)

    def _before(self, running: Running, cohort: _Cohort, seat: Ints, rows: Ints) -> Trials:
        some = running.take(rows)
        cohort.first(seat, rows).enrol_in(some)
        some.calendar.now = cohort.arrives[seat, rows]
        return self.known(some)

    def _advance(self, running: Running, gap: Floats, waiting: Flags) -> None:
        calendar = running.calendar
        if waiting.any():
            gap = calendar.gap_after_wait(self._timing, waiting, gap)
        # A full trial takes no more decisions until its last outcome is in.
        is_full = self._design.room_in(running.trials) <= 0
        calendar.now = np.where(is_full, calendar.resolved + 1e-6, calendar.now + gap)


class BetweenOutcomes(AtEachCohort):
    """For a design that waits for its cohorts, but acts on what it sees while it does."""

    def known(self, running: Running) -> Trials:
        known, event_days = super().known(running), running.calendar.event_days
        history = known.history
        if self._design.needs.response and event_days and history.response is not None:
            watched = running.calendar.now[:, None] - event_days.enrolled_on
            is_early = (history.dose != NO_DOSE) & (watched < self._timing.response_window - SLACK)
            history.awaited = is_early & ~history.response
            known.pending = (history.watched() | history.awaited).sum(axis=1)
        return known

    def decide(self, running: Running, known: Trials) -> Decisions:
        return self._cohorts.decide(known, running.number, running.seats)

    def _advance(self, running: Running, gap: Floats, waiting: Flags) -> None:
        """On to a cut cohort's next arrival, to a stop, or else to the last outcome."""
        design, calendar = self._design, running.calendar
        super()._advance(running, gap, waiting)
        stops = design.rule(OwnStops) if design.plan.as_run else None
        goes_on = waiting | (running.seats == 0)
        while len(rows := np.flatnonzero(goes_on := goes_on & (calendar.now < calendar.resolved))):
            if stops is not None:
                goes_on[rows] = ~stops.holds_today(design.as_seen(self.known(running.take(rows))))
            calendar.now = (
                calendar.now + calendar.gap_after_wait(self._timing, goes_on, gap) * goes_on
            )


def cohort_clock(design: Design) -> type[AfterOutcomes]:
    if design.needs.pending:
        return AtEachCohort
    looks_between = design.plan.as_run and (design.rule(OwnStops) or design.doses_by_subgroup)
    sees_responses = design.settings.counts_responses and not design.needs.response
    return BetweenOutcomes if looks_between or sees_responses else AfterOutcomes


def _drawn(
    design: Design, patients: VirtualPatients, running: Running, decisions: Decisions, size: Ints
) -> _Cohort:
    trials, timing = running.trials, design.plan.timing
    seat = np.arange(max(size.max(), 1))[:, None]
    where = np.arange(len(trials)), trials.enrolled + seat
    patient, seated = patients.index(where[1], running.number), seat < size
    intake = Intake(
        patients, patient, seated, decisions.next_dose, patients.curve(patient), trials.patients
    )
    pace = 1.0 if decisions.regimens is None else dose_by_regimen(design, intake, decisions, trials)
    if running.curve is not None:
        running.curve[where] = intake.curve
    dlt = seated & patients.has_dlt(patient, intake.curve, intake.dose, intake.treated)
    days = {"dlt": patients.event_day(Stream.DLT_DAY, patient, timing.dlt_window)}
    days_to_outcome = np.where(dlt, days["dlt"], timing.dlt_window)
    for trait in design.reads:
        values = getattr(trials.history, trait.in_history)[where] = trait.drawn(intake)
        if timed := trait.timed(intake, timing):
            days[trait.in_history] = timed[0]
            if trait in design.needs.traits:
                days_to_outcome = np.maximum(days_to_outcome, np.where(values, *timed))
    gaps = patients.gaps(patient[1:], timing) if len(seat) > 1 else days_to_outcome[1:]
    arrives = running.calendar.arrivals(gaps)
    return _Cohort(intake, where, dlt, arrives, days, days_to_outcome, pace)
