"""The one trial loop. Python steps through decisions, and numpy runs across the trials."""

from collections.abc import Callable

import numpy as np

from engine.common.arrays import NO_DOSE, Ints
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.rules.own_rules.steps import acted_in
from engine.patients.virtual import VirtualPatients
from engine.simulation.arrivals import AtEachArrival, reads_responses_early
from engine.simulation.calendar import Calendar
from engine.simulation.clocks import AtEachCohort, cohort_clock
from engine.simulation.pending_patients import OnEnrolment, open_notes
from engine.simulation.running import Clock, Running
from engine.simulation.second_stage import AtEachLook

OnDecision = Callable[[Trials, Decisions, Calendar], None]
"""Is shown every decision, with what was known when it was taken."""


def places_for(design: Design) -> int:
    """Patients to make ready. A cohort that is cut short leaves its last seats empty."""
    return design.most_patients + design.largest_cohort


def run_trials(
    design: Design,
    patients: VirtualPatients,
    cancelled: Cancelled = never,
    on_decision: OnDecision | None = None,
    on_enrolment: OnEnrolment | None = None,
    count: int | None = None,
) -> Running:
    """Escalation, in all the trials or the first `count`. They come in the order of their ends."""
    number, places = np.arange(count or len(patients.trials)), places_for(design)
    clock: Clock
    if design.acts_on_arrivals:
        running = Running.opening(design, patients, number, places)
        needs_days = design.needs.pending or bool(design.stagger) or on_enrolment is not None
        open_notes(
            running,
            patients,
            dates_patients=needs_days,
            dates_responses=reads_responses_early(design),
        )
        clock = AtEachArrival(design, patients, on_enrolment)
    else:
        clock = cohort_clock(design)(design, patients)
        keeps_event_days = isinstance(clock, AtEachCohort) or on_decision is not None
        running = Running.opening(design, patients, number, places, keeps_event_days)
    return _run(design, running, clock, cancelled, on_decision)


def conclusions_of(design: Design, ended: Running) -> Conclusions:
    conclusions = design.recommend(ended.trials)
    if design.needs.pending or design.backfill or design.plan.as_run or design.settings.own_rules:
        # Outcomes that come in after a stop for toxicity do not undo it.
        conclusions.withdraw(ended.stop == Stop.TOO_TOXIC)
    return conclusions


def run_second_stage(
    design: Design,
    patients: VirtualPatients,
    first: Running,
    selected: Ints,
    cancelled: Cancelled = never,
    on_enrolment: OnEnrolment | None = None,
) -> Running | None:
    """Run the second stage in the trials whose escalation has selected a dose, if any has."""
    if not len(rows := np.flatnonzero(selected != NO_DOSE)):
        return None
    clock = AtEachLook(design, patients, on_enrolment)
    return _run(design, clock.opening(first.take(rows), selected[rows]), clock, cancelled, None)


def _run(
    design: Design,
    running: Running,
    clock: Clock,
    cancelled: Cancelled,
    on_decision: OnDecision | None,
) -> Running:
    ended = []
    while not cancelled():
        known = clock.known(running)
        decisions = clock.decide(running, known)
        if on_decision is not None:
            on_decision(known, decisions, running.calendar)
        running.stop = decisions.stop
        if running.acted is not None:
            running.acted |= acted_in(decisions, design.settings.own_rules)
        if (stops := decisions.stop != Stop.NOT_YET).any():
            ended.append(running.take(np.flatnonzero(stops)))
            if stops.all():
                clock.finish(everyone := Running.joined(ended))
                return everyone
            going = np.flatnonzero(~stops)
            running, decisions = running.take(going), decisions.take(going)
        clock.treat(running, decisions)
    raise CancelledError
