"""The one trial loop. Python steps through cohorts, and numpy runs across the trials."""

from collections.abc import Callable
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Floats
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.designs.contract.decider import Decider
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import LOTS
from engine.designs.core.trials import Trials
from engine.patients.virtual import Intake, Stream, VirtualPatients
from engine.simulation.calendar import Calendar
from engine.simulation.clocks import Running, clock_for
from engine.simulation.screening import dose_by_regimen

Witness = Callable[[Trials, Decisions, Calendar], None]
"""Is shown every decision, with what was known when it was taken."""


def places_for(design: Decider[Any]) -> int:
    """Patients to make ready. A cohort that is cut short leaves its last seats empty."""
    return design.most_patients + design.largest_cohort


def run_trials(
    design: Decider[Any],
    patients: VirtualPatients,
    cancelled: Cancelled = never,
    witness: Witness | None = None,
) -> Running:
    """The trials as they ended, in the order in which they did."""
    clock, timing = clock_for(design), design.plan.timing
    running, ended = _opening(design, patients, clock.keeps_diary or witness is not None), []
    while not cancelled():
        if design.draws:
            arriving = patients.index(running.trials.enrolled, running.number)
            running.trials.lots = patients.lots(arriving, LOTS)
        known = clock.known(running)
        decisions = clock.decide(running, known)
        if witness is not None:
            witness(known, decisions, running.calendar)
        running.stop = decisions.stop
        if (stops := decisions.stop != Stop.NOT_YET).any():
            ended.append(running.take(np.flatnonzero(stops)))
            if stops.all():
                return Running.joined(ended)
            going = np.flatnonzero(~stops)
            running, decisions = running.take(going), decisions.take(going)
        pace = _enrol(design, patients, running, decisions)
        gap = patients.gaps(patients.index(running.trials.enrolled, running.number), timing)
        clock.advance(running, gap / pace, decisions.next_dose == NO_DOSE)
    raise CancelledError


def _opening(design: Decider[Any], patients: VirtualPatients, keeps_diary: bool) -> Running:
    shape = count, places = len(patients.trials), places_for(design)
    trials = Trials.empty(count, design.doses, places)
    for trait in design.traits:
        setattr(trials.history, trait.in_history, trait.blank(shape, design.plan.covariates))
    if design.remembers:
        trials.memories()
    calendar = Calendar.opening(count, places, keeps_diary)
    curve = np.zeros(shape, np.int8) if patients.truth.scenario.subgroups else None
    return Running(trials, calendar, np.arange(count), curve, np.zeros(count, np.int8))


def _enrol(
    design: Decider[Any], patients: VirtualPatients, running: Running, decisions: Decisions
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
    for trait in design.traits:
        values = getattr(trials.history, trait.in_history)[where] = trait.drawn(intake)
        if timed := trait.timed(intake, timing):
            days[trait.in_history] = timed[0]
            days_to_outcome = np.maximum(days_to_outcome, np.where(values, *timed))
    gaps = patients.gaps(patient[1:], timing) if len(seat) > 1 else days_to_outcome[1:]
    running.calendar.admit(where, seated, gaps, days_to_outcome, days)
    trials.enrol(intake.dose, seated, dlt)
    return pace
