"""The one trial loop. Python steps through cohorts, and numpy runs across the trials."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.designs.contract.design import Design
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.regimen import Regimen, dose_by_lot
from engine.designs.core.trials import Batch, Trials
from engine.simulation.calendar import Calendar
from engine.simulation.virtual import Stream, VirtualPatients, picked

Witness = Callable[[Trials, Decisions, Calendar], None]
"""Is shown every decision, with what was known when it was taken."""


@dataclass
class Running(Batch):
    """Trials with every outcome filled in, and what no design may see of them."""

    trials: Trials
    calendar: Calendar
    number: Ints
    """Each trial's place among the virtual patients' trials."""
    curve: Ints | None
    """Each patient's true subgroup, as [trial, patient], if the scenario has any."""
    stop: Ints


def places_for(design: Design[Any]) -> int:
    """Patients to make ready. A cohort that is cut short leaves its last seats empty."""
    return design.most_patients + design.largest_cohort


def run_trials(
    design: Design[Any],
    patients: VirtualPatients,
    cancelled: Cancelled = never,
    witness: Witness | None = None,
) -> Running:
    """The trials as they ended, in the order in which they did."""
    running, ended = _opening(design, patients, witness is not None), []
    while not cancelled():
        trials = running.trials
        if design.draws:
            trials.lots = patients.lots(patients.index(trials.enrolled, running.number))
        if design.uses_pending:
            trials = running.calendar.known(trials, design.plan.timing, not design.uses_response)
        decisions = design.decide(trials)
        if witness is not None:
            witness(trials, decisions, running.calendar)
        running.stop = decisions.stop
        if (stops := decisions.stop != Stop.NOT_YET).any():
            ended.append(running.take(np.flatnonzero(stops)))
            if stops.all():
                return Running.joined(ended)
            going = np.flatnonzero(~stops)
            running, decisions = running.take(going), decisions.take(going)
        _enrol(design, patients, running, decisions)
    raise CancelledError


def _opening(design: Design[Any], patients: VirtualPatients, keeps_diary: bool) -> Running:
    shape = count, places = len(patients.trials), places_for(design)
    trials = Trials.empty(count, design.doses, places)
    if design.remembers:
        trials.memories()
        trials.history.levels = np.zeros((*shape, len(design.plan.covariates)), np.int8)
    if design.uses_response:
        trials.history.response = np.zeros(shape, bool)
    if design.exposure_rows:
        trials.history.log_auc = np.zeros(shape)
    calendar = Calendar.opening(count, places, keeps_diary or design.uses_pending)
    curve = np.zeros(shape, np.int8) if patients.truth.scenario.subgroups else None
    return Running(trials, calendar, np.arange(count), curve, np.zeros(count, np.int8))


def _enrol(
    design: Design[Any], patients: VirtualPatients, running: Running, decisions: Decisions
) -> None:
    trials, calendar, timing = running.trials, running.calendar, design.plan.timing
    seat = np.arange(max(decisions.cohort_size.max(), 1))[:, None]
    seated, dose = seat < decisions.cohort_size, decisions.next_dose
    patient = patients.index(trials.enrolled + seat, running.number)
    where = np.arange(len(trials)), trials.enrolled + seat
    curve, pace = patients.curve(patient), np.ones(len(trials))
    if trials.history.levels is not None:
        levels, dose = patients.levels(patient), np.tile(dose, (len(seat), 1))
        curve = np.broadcast_to(curve, dose.shape).copy()
        for row, regimen in enumerate(() if decisions.regimens is None else decisions.regimens):
            if regimen is not None:
                pace[row] = _screen(
                    design, patients, regimen, patient[:, row], levels[:, row], curve[:, row]
                )
                chances = regimen.chances_for(levels[:, row])
                dose[:, row] = [dose_by_lot(each, trials.lot()[row]) for each in chances]
        trials.history.levels[where] = levels
    if running.curve is not None:
        running.curve[where] = curve
    dlt = seated & patients.has_dlt(patient, curve, dose, trials.patients)
    dlt_day = patients.event_day(Stream.DLT_DAY, patient, timing.dlt_window)
    days_to_outcome, response_day = np.where(dlt, dlt_day, timing.dlt_window), None
    if trials.history.response is not None:
        responds = trials.history.response[where] = seated & patients.responds(
            patient, curve, dose, trials.patients
        )
        response_day = patients.event_day(Stream.RESPONSE_DAY, patient, timing.response_window)
        days_to_outcome = np.maximum(
            days_to_outcome, np.where(responds, response_day, timing.response_window)
        )
    if trials.history.log_auc is not None:
        trials.history.log_auc[where] = design.log_exposure(
            patients.excess_exposure(patient, curve, dose)
        )
    gaps = patients.gaps(patient, timing) if len(seat) > 1 else days_to_outcome
    enrolled_on = calendar.admit(seated, gaps, days_to_outcome)
    if (diary := calendar.diary) is not None:
        diary.enrolled_on[where], diary.dlt_day[where] = enrolled_on, dlt_day
        diary.response_day[where] = 0 if response_day is None else response_day
    trials.enrol(dose, seated, dlt)
    _advance(design, patients, running, decisions.next_dose == NO_DOSE, pace)


def _advance(
    design: Design[Any], patients: VirtualPatients, running: Running, waiting: Flags, pace: Floats
) -> None:
    """Go on to the next decision. One that cannot use pending patients is not asked before."""
    calendar, timing, enrolled = running.calendar, design.plan.timing, running.trials.enrolled
    gap: Floats = patients.gaps(patients.index(enrolled, running.number), timing) / pace
    if waiting.any():
        gap = calendar.gap_after_wait(timing, waiting, gap)
    calendar.await_arrival(timing, gap, after_outcomes=not design.uses_pending)
    if design.uses_pending and "max_patients" not in design.about.ignores:
        # A full trial takes no more decisions until its last outcome is in.
        is_full = enrolled >= design.plan.max_patients
        calendar.now = np.where(is_full, calendar.resolved + 1e-6, calendar.now)


def _screen(
    design: Design[Any],
    patients: VirtualPatients,
    regimen: Regimen,
    patient: Ints,
    levels: Ints,
    curve: Ints,
) -> float:
    """Make the patients ones who may enrol, in place. Gives the share of arrivals who may."""
    truth, pace = patients.truth, 1.0
    for at, is_open in enumerate(regimen.open_levels):
        if not all(is_open):
            shares = np.array(truth.covariates[at].shares)
            levels[:, at] = picked(
                shares * is_open, patients.uniforms(Stream.COVARIATE, at).take(patient)
            )
            pace *= shares @ is_open / shares.sum()
    if pace < 1:
        curve[:] = truth.curve_of(list(levels.T))
    if regimen.only_responders:
        shares = truth.shares * [
            not each.none_is_correct
            for each in design.verdicts_by_curve(truth.curves, truth.response_curves, None)
        ]
        if shares.any():
            curve[:] = picked(shares, patients.uniforms(Stream.BENEFIT).take(patient))
            pace *= shares.sum()
    return pace
