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

    def first(self, seats: int, rows: Ints) -> "_Cohort":
        """The first seats of some trials, as a cohort of their own."""

        def cut(table: Any) -> Any:
            return table[:seats].take(rows, axis=1)

        dose = self.intake.dose
        intake = replace(
            self.intake,
            seated=cut(self.intake.seated),
            dose=dose[rows] if dose.ndim == 1 else cut(dose),
        )
        where = np.arange(len(rows)), cut(self.where[1])
        days = {key: cut(each) for key, each in self.event_days.items()}
        return _Cohort(
            intake, where, cut(self.dlt), cut(self.arrives), days, cut(self.days_to_outcome), 1
        )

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
        seated, empty = cohort.intake.seated, np.zeros(len(size), np.intp)
        for seat in range(1, len(seated)):
            if len(rows := np.flatnonzero(seated[seat] & self._has_news(cohort, seat))):
                known = self._before(running, cohort, seat, rows)
                rows = rows[self._cohorts.halts(known, running.number[rows], size[rows] - seat)]
                seated[seat:, rows], empty[rows] = False, size[rows] - seat
        return empty

    def _has_news(self, cohort: _Cohort, seat: int) -> Flags | bool:
        """The trials whose best case can differ from what it was at the seat before."""
        if seat == 1 or self._design.reads or self._design.settings.own_rules:
            return True
        days = cohort.arrives[:seat] + cohort.event_days["dlt"][:seat]
        return (cohort.dlt[:seat] & (days <= cohort.arrives[seat])).any(axis=0)

    def _before(self, running: Running, cohort: _Cohort, seat: int, rows: Ints) -> Trials:
        """Some trials as they are known when a seat's patient arrives."""
        known, part, timing = running.trials.take(rows), cohort.first(seat, rows), self._timing
        history, where, watched = (
            known.history,
            part.where,
            cohort.arrives[seat, rows] - part.arrives,
        )
        dlt = part.dlt & (part.event_days["dlt"] <= watched)
        unsettled = pending = ~dlt & (watched < timing.dlt_window - SLACK)
        known.enrol(part.intake.dose, part.intake.seated, dlt)
        known.patients[where[0], known.current] -= pending.sum(axis=0, dtype=np.int16)
        history.pending = np.zeros(history.dose.shape, bool)
        history.pending[where] = pending
        if history.grade is not None:
            history.grade[where] *= ~pending
        if history.response is not None:
            responds = history.response[where] & (part.event_days["response"] <= watched)
            history.response[where], history.awaited = responds, np.zeros_like(history.pending)
            history.awaited[where] = ~responds & (watched < timing.response_window - SLACK)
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

    def _has_news(self, cohort: _Cohort, seat: int) -> bool:
        return True

    def _before(self, running: Running, cohort: _Cohort, seat: int, rows: Ints) -> Trials:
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
