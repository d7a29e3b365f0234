"""Clocks that take a cohort whole. A design pays only for the looks that it needs."""

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats
from engine.designs.core.decisions import Decisions
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.patients.virtual import Intake, Stream, VirtualPatients
from engine.simulation.running import Running
from engine.simulation.screening import dose_by_regimen


class AfterOutcomes:
    """Skips from a cohort to the first arrival after its last outcome, so nothing is hidden."""

    def __init__(self, design: Design, patients: VirtualPatients) -> None:
        self._design, self._patients, self._timing = design, patients, design.plan.timing

    def known(self, running: Running) -> Trials:
        if self._design.needs.uniforms:
            running.draw_uniforms(self._patients)
        return running.trials

    def decide(self, running: Running, known: Trials) -> Decisions:
        return self._design.decide(known)

    def treat(self, running: Running, decisions: Decisions) -> None:
        patients = self._patients
        pace = _enrol(self._design, patients, running, decisions)
        gap = patients.gaps(patients.index(running.trials.enrolled, running.number), self._timing)
        self._advance(running, gap / pace, decisions.next_dose == NO_DOSE)

    def _advance(self, running: Running, gap: Floats, waiting: Flags) -> None:
        running.calendar.await_outcomes(self._timing, gap)

    def finish(self, ended: Running) -> None:
        """Each outcome was filled in at enrolment."""


class AtEachCohort(AfterOutcomes):
    """Looks when a cohort's first patient arrives, and at each arrival while the design waits."""

    def known(self, running: Running) -> Trials:
        dates_dlts = not self._design.needs.response
        return running.calendar.known(super().known(running), self._timing, dates_dlts)

    def _advance(self, running: Running, gap: Floats, waiting: Flags) -> None:
        calendar = running.calendar
        if waiting.any():
            gap = calendar.gap_after_wait(self._timing, waiting, gap)
        # A full trial takes no more decisions until its last outcome is in.
        is_full = self._design.room_in(running.trials) <= 0
        calendar.now = np.where(is_full, calendar.resolved + 1e-6, calendar.now + gap)


def _enrol(
    design: Design, patients: VirtualPatients, running: Running, decisions: Decisions
) -> Floats | float:
    """Treat each trial's next patients. Gives the share of arrivals whom that trial can take."""
    trials, timing = running.trials, design.plan.timing
    seat = np.arange(max(decisions.cohort_size.max(), 1))[:, None]
    where = np.arange(len(trials)), trials.enrolled + seat
    patient, seated = patients.index(where[1], running.number), seat < decisions.cohort_size
    intake = Intake(
        patients, patient, seated, decisions.next_dose, patients.curve(patient), trials.patients
    )
    pace = 1.0 if decisions.regimens is None else dose_by_regimen(design, intake, decisions, trials)
    if running.curve is not None:
        running.curve[where] = intake.curve
    dlt = seated & patients.has_dlt(patient, intake.curve, intake.dose, intake.treated)
    days = {"dlt": patients.event_day(Stream.DLT_DAY, patient, timing.dlt_window)}
    days_to_outcome = np.where(dlt, days["dlt"], timing.dlt_window)
    for trait in design.needs.traits:
        values = getattr(trials.history, trait.in_history)[where] = trait.drawn(intake)
        if timed := trait.timed(intake, timing):
            days[trait.in_history] = timed[0]
            days_to_outcome = np.maximum(days_to_outcome, np.where(values, *timed))
    gaps = patients.gaps(patient[1:], timing) if len(seat) > 1 else days_to_outcome[1:]
    running.calendar.admit(where, seated, gaps, days_to_outcome, days)
    trials.enrol(intake.dose, seated, dlt)
    return pace
