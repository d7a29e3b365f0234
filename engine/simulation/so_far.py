"""Puts a real trial's patients into a batch of simulated trials, which then go on from today.

Today is day 0. An outcome that is still to come is drawn given that it has not come yet.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.rules.second_stage.stage import Arms
from engine.patients.traits import COVARIATES, GRADE, RESPONSE
from engine.patients.virtual import Intake, Stream, VirtualPatients
from engine.simulation.running import Notes, Running


@dataclass(frozen=True)
class RealPatients:
    """The patients of one stage. Each array has an entry for each of them."""

    trial: Trials
    """The same as a batch of one."""
    days: Floats
    """The days since the first dose, which is past every window if it is not known."""
    dlt_days: Floats
    may_respond: Flags

    @property
    def count(self) -> int:
        return len(self.days)

    def column(self, key: str) -> Any:
        """One part of their history, as [patient, 1, ...]."""
        return getattr(self.trial.history, key)[0, : self.count, None]


@dataclass(frozen=True)
class SecondStageSoFar:
    patients: RealPatients
    arms: Arms
    """The arms as the looks so far have left them."""
    stop: Stop
    final_dose: int


@dataclass(frozen=True)
class SoFar:
    patients: RealPatients
    step: Decisions
    """Today's step of escalation, as a batch of one."""
    cohort_rows: Ints
    seats: int
    """The places of the last cohort's patients, and its empty seats."""
    second_stage: SecondStageSoFar | None = None
    has_ended: bool = False


@dataclass(frozen=True)
class _Outcomes:
    """What is or will be true of the real patients in each trial, as [patient, trial]."""

    dlt: Flags
    dlt_day: Floats
    due: Floats
    """When the DLT outcome is known, counted from today."""
    traits: dict[str, Any]
    response_day: Floats
    assessed: Floats
    """When the response is known, likewise."""
    curve: Any


def _given_none_yet(
    patients: VirtualPatients, stream: Stream, rates: Floats, chance: Floats
) -> Flags:
    """Draws events with some chances, and leaves uniforms that are below `rates` just for those."""
    own = patients.uniforms(stream)[: len(rates)]
    happens = own < chance
    with np.errstate(invalid="ignore", divide="ignore"):
        own[:] = np.where(happens, own / chance, (own - chance) / (1 - chance))
    patients.given(stream, rates * ~happens, np.where(happens, rates, 1))
    return happens


def _after(rates: Floats, passed: Floats) -> Floats:
    """The chance of an event, once a share of such events would have come and none has."""
    return rates * (1 - passed) / np.maximum(1 - rates * passed, 1e-300)


def _outcomes(
    design: Design, running: Running, patients: VirtualPatients, real: RealPatients
) -> _Outcomes:
    timing, days = design.plan.timing, real.days[:, None]
    if not (real.column("pending").any() or design.reads) and running.curve is None:
        # Nothing is left to chance, so one row serves every trial.
        due = np.minimum(real.dlt_days - real.days, 0)[None]
        return _Outcomes(real.column("dlt").T, real.dlt_days[None], due, {}, 0 * due, -days.T, 0)
    # Every trial's uniforms are confined, since the trials may be in any order, or only some.
    patient = patients.index(np.arange(real.count)[:, None], np.arange(len(patients.trials)))
    dose, pending = (
        np.broadcast_to(real.column("dose"), patient.shape).astype(np.intp),
        real.column("pending"),
    )
    curve = patients.curve(patient)
    if patients.truth.scenario.subgroups:
        levels = np.moveaxis(real.column("levels"), 2, 0)
        curve = np.broadcast_to(patients.truth.curve_of(list(levels)), patient.shape)
    rates = patients.dlt_rates(curve, dose)
    passed = np.minimum(days / timing.dlt_window, 1) ** (1 / patients.onset_power) * pending
    chance = np.where(pending, _after(rates, passed), real.column("dlt"))
    dlt = _given_none_yet(patients, Stream.TOXICITY, rates, chance)
    patients.given(Stream.DLT_DAY, 0 * passed, 1 - passed)
    dlt_day = patients.event_day(Stream.DLT_DAY, patient, timing.dlt_window)
    dlt_day = np.where(pending, dlt_day, real.dlt_days[:, None])
    due = np.where(
        pending, np.where(dlt, dlt_day, timing.dlt_window) - days, np.minimum(dlt_day - days, 0)
    )
    intake = Intake(patients, patient, np.ones(patient.shape, bool), dose, curve, dose)
    traits: dict[str, Any] = {}
    response_day: Floats = np.zeros(patient.shape)
    assessed = response_day - days
    for trait in design.reads:
        if getattr(running.trials.history, trait.in_history) is None:
            continue
        recorded = values = real.column(trait.in_history)
        if trait == RESPONSE:
            is_open, window = real.may_respond[:, None], timing.response_window
            rates, passed = patients.response_rates(curve, dose), days / window * (days < window)
            _given_none_yet(patients, Stream.RESPONSE, rates, _after(rates, passed))
            patients.given(Stream.RESPONSE_DAY, 0 * passed, 1 - passed)
            values = np.where(is_open, trait.drawn(intake), recorded)
            response_day = RESPONSE.timed(intake, timing)[0] * is_open
            assessed = np.where(values, response_day, window * is_open) - days
        elif trait == GRADE:
            values = np.maximum(recorded, trait.drawn(intake) * pending)
        elif trait.in_history != COVARIATES.in_history:
            values = np.where(np.isnan(recorded), trait.drawn(intake), recorded)
        traits[trait.in_history] = np.broadcast_to(values, (*patient.shape, *values.shape[2:]))

    def own(table: Any) -> Any:
        return table[:, running.number].swapaxes(0, 1) if np.ndim(table) else table

    traits = {key: own(each) for key, each in traits.items()}
    days_of_response = own(response_day), own(assessed)
    return _Outcomes(own(dlt), own(dlt_day), own(due), traits, *days_of_response, own(curve))


def enrol_real(
    design: Design,
    running: Running,
    patients: VirtualPatients,
    real: RealPatients,
    *,
    awaits_response: bool,
) -> None:
    """Fill trials that have nobody yet. It changes the first of the virtual patients."""
    if not real.count:
        return
    history, rows = running.trials.history, np.s_[:, : real.count]
    found, first = (
        _outcomes(design, running, patients, real),
        np.zeros(len(running.number), np.intp),
    )
    history.dose[rows], history.dlt[rows] = real.column("dose").T, found.dlt
    for key, values in found.traits.items():
        getattr(history, key)[rows] = values
    if running.curve is not None:
        running.curve[rows] = found.curve
    if real.column("backfill").any():
        history.backfill = np.zeros(history.dose.shape, bool)
        history.backfill[rows] = real.column("backfill").T
    last = np.maximum(found.due, found.assessed) if awaits_response else found.due
    np.maximum(running.calendar.resolved, last.max(axis=1), out=running.calendar.resolved)
    known, pending = real.trial.take(first), real.column("pending").T
    if running.notes is not None:
        _note(running, running.notes, real, found, last)
        known.pending = first + pending.sum()
    else:
        known.patients = known.patients + real.trial.pending_by_dose()
        known.dlts, known.pending = history.by_dose(history.dlt, design.doses), first.copy()
    if (event_days := running.calendar.event_days) is not None:
        event_days.enrolled_on[rows] = -real.days
        timed = {"dlt": found.dlt_day} | {"response": found.response_day}
        for key in timed.keys() & {"dlt", *found.traits}:
            event_days.days[key] = np.zeros_like(event_days.enrolled_on)
            event_days.days[key][rows] = timed[key]
    kept = {key: getattr(running.trials, key) for key in ("history", "memory", "cohort")}
    running.trials = replace(known, uniforms=None, **kept)


def _note(
    running: Running, notes: Notes, real: RealPatients, found: _Outcomes, last: Floats
) -> None:
    """Hide what is still to come, as the clock that stops at every arrival does."""
    history, rows = running.trials.history, np.s_[:, : real.count]
    pending, is_backfill, doses = (
        real.column(key)[:, 0] for key in ("pending", "backfill", "dose")
    )
    assert history.pending is not None
    history.pending[rows], history.dlt[rows] = pending, found.dlt & ~pending
    notes.outcome[rows], notes.due[rows] = found.dlt, found.due
    if history.grade is not None and notes.grade is not None:
        notes.grade[rows] = history.grade[rows]
        history.grade[rows] = real.column("grade").T
    for table, values in ((notes.enrolled_on, -real.days), (notes.assessed_on, found.assessed)):
        if table is not None:
            table[rows] = values
    notes.given += real.trial.patients + real.trial.pending_by_dose()
    notes.evaluable += real.count
    notes.backfilled += is_backfill.sum()
    notes.awaited_until = np.maximum(
        notes.awaited_until, last[:, ~is_backfill].max(axis=1, initial=0)
    )
    if notes.first_response is None or notes.assessed is None:
        return
    responded_on = np.where(found.traits["response"], found.assessed, np.inf)
    for dose in np.unique(doses):
        notes.first_response[:, dose] = responded_on[:, doses == dose].min(axis=1)
        notes.assessed[:, dose] = found.assessed[:, doses == dose].max(axis=1, initial=0)


def resume(design: Design, running: Running, patients: VirtualPatients, so_far: SoFar) -> Decisions:
    """Bring trials that have nobody yet up to today. Gives today's step for each of them."""
    enrol_real(design, running, patients, so_far.patients, awaits_response=design.needs.response)
    members, trials = len(so_far.cohort_rows), running.trials
    running.seats += so_far.seats * design.plan.as_run
    if trials.cohort is not None:
        trials.cohort += members
    if (notes := running.notes) is not None and members:
        notes.members += members
        notes.cohort_from += so_far.cohort_rows[0]
        notes.cohort_dose += trials.current
    return so_far.step.take(np.zeros(len(trials), np.intp))
