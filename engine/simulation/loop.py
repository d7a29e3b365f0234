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
from engine.simulation.arrivals import AtEachArrival
from engine.simulation.calendar import Calendar
from engine.simulation.clocks import AfterOutcomes, AtEachCohort, BetweenOutcomes, cohort_clock
from engine.simulation.later_cycles import CycleClock
from engine.simulation.pending_patients import OnEnrolment
from engine.simulation.running import Clock, Running, SimulatedCycles
from engine.simulation.second_stage import second_stage_clock
from engine.simulation.so_far import SecondStageSoFar, SoFar, resume

OnDecision = Callable[[Trials, Decisions, Calendar], None]
"""Is shown every decision, with what was known when it was taken."""


def places_for(design: Design, so_far: SoFar | None = None) -> int:
    """Patients to make ready. A cohort that is cut short leaves its last seats empty."""
    most = design.most_patients
    if so_far is not None:
        # A real trial may have more patients than its design would ever have given it.
        real = so_far.patients.count + int(so_far.step.cohort_size[0])
        most = most + real if design.fills_own_cohorts or design.backfill else max(most, real)
    return most + design.largest_cohort


def run_trials(
    design: Design,
    patients: VirtualPatients,
    cancelled: Cancelled = never,
    on_decision: OnDecision | None = None,
    on_enrolment: OnEnrolment | None = None,
    count: int | None = None,
    so_far: SoFar | None = None,
) -> Running:
    """Escalation, in all the trials or the first `count`. They come in the order of their ends.

    With `so_far`, each goes on from a real trial's today.
    """
    number, places = np.arange(count or len(patients.trials)), places_for(design, so_far)
    clock: Clock
    if design.acts_on_arrivals:
        clock = AtEachArrival(design, patients, on_enrolment)
        running = clock.opening(number, places)
    else:
        kind = cohort_clock(design)
        if kind is AfterOutcomes and design.plan.as_run and so_far and so_far.seats > 1:
            # The open cohort's later seats must not see what is still to come of its first.
            kind = BetweenOutcomes if so_far.patients.trial.pending[0] else kind
        clock = kind(design, patients)
        keeps_event_days = isinstance(clock, AtEachCohort) or on_decision is not None
        keeps_event_days |= design.dates_cycles
        running = Running.opening(design, patients, number, places, keeps_event_days)
    today = resume(design, running, patients, so_far) if so_far else None
    cycles = CycleClock(design, patients) if design.reads_later_cycles else None
    if cycles:
        running.courses = SimulatedCycles.opening(
            running.trials.history.dose.shape, design.plan.timing.cycles
        )
    return _run(design, running, clock, cancelled, on_decision, today, cycles)


def conclusions_of(design: Design, ended: Running) -> Conclusions:
    conclusions = design.recommend(ended.trials)
    stops_early = design.plan.as_run or design.settings.own_rules or design.step_up_apart
    if design.needs.pending or design.backfill or stops_early:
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
    so_far: SecondStageSoFar | None = None,
) -> Running | None:
    """Run the second stage in the trials whose escalation has selected a dose, if any has."""
    if not len(rows := np.flatnonzero(selected != NO_DOSE)):
        return None
    clock = second_stage_clock(design, patients, on_enrolment)
    running = clock.opening(first.take(rows), selected[rows], so_far)
    return _run(design, running, clock, cancelled, None)


def _run(
    design: Design,
    running: Running,
    clock: Clock,
    cancelled: Cancelled,
    on_decision: OnDecision | None,
    first: Decisions | None = None,
    cycles: CycleClock | None = None,
) -> Running:
    ended = []
    while not cancelled():
        if cycles:
            cycles.catch_up(running)
        known = clock.known(running)
        decisions, first = first or clock.decide(running, known), None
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
