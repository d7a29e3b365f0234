"""The rest of a running trial, simulated from the data so far."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import Floats
from engine.common.cancelling import Cancelled, never
from engine.common.problems import refusal
from engine.common.wording import counted
from engine.conduct.advice import Consultation, consult
from engine.conduct.posterior import posterior_of
from engine.conduct.step import giving
from engine.conduct.treated import in_force
from engine.designs.catalogue.building import with_design_alone
from engine.designs.catalogue.parsing import with_simulation
from engine.designs.catalogue.scenarios import scenarios_of
from engine.designs.core.decisions import Stop
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.patients.real import Patient, PatientList
from engine.patients.traits import RESPONSE
from engine.posterior.weighted_curves import Curves
from engine.simulation.ahead import ScenarioAhead
from engine.simulation.measures import BY_DOSE_OF_SOME, Result
from engine.simulation.runner import Run, timed_run
from engine.simulation.snapshot import Snapshot
from engine.simulation.so_far import RealPatients, SecondStageSoFar, SoFar
from engine.study.model import Study
from engine.study.versions import protocol_in_force

AS_THE_DATA_SUGGEST = "As the data suggest"
_CURVES = 1_000
_BY_DOSE = ("selection", "patients", "dlts", "estimated_toxicity", *BY_DOSE_OF_SOME)


@dataclass(frozen=True)
class Forecast:
    """`results` has one for each scenario. Their patients and DLTs include those already in."""

    seconds: float
    results: tuple[Result, ...]
    truth_from: str
    """Where "As the data suggest" takes its true curves from: "design" or "blrm"."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _study: Study

    def to_json(self) -> dict[str, Any]:
        results = [each.to_json() for each in self.results]
        return {
            "seconds": self.seconds,
            "seed": self._study.simulation.seed,
            "results": in_force(self._study, results, _BY_DOSE),
            "benchmark": [],
            "truth_from": self.truth_from,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def _real(consulted: Consultation, rows: Sequence[Patient], trial: Trials) -> RealPatients:
    design = consulted.data.design
    timing = design.plan.timing
    long_ago = max(timing.dlt_window, timing.response_window) + 1
    watched = [each.watched if each.had_any_dlt else each.followup for each in rows]
    days = np.array([long_ago if each is None else each for each in watched], float)
    dlt_days = np.array([(each.followup or 0) * each.dlt for each in rows], float)
    may_respond = [
        each.response is None
        or (design.needs.pending and not each.response and since < timing.response_window)
        for each, since in zip(rows, days, strict=True)
    ]
    trial = replace(trial, memory=None)
    return RealPatients(trial, np.maximum(days, dlt_days), dlt_days, np.array(may_respond, bool))


def _so_far(consulted: Consultation) -> SoFar:
    status, data = consulted.status, consulted.data
    step, looks, stage = status.step, status.looks, None
    if step.is_paused or (step.decided and step.decision.wait[0]):
        step = status.own
    decision, cohort = step.decision, step.cohort
    if step.is_after_escalation:
        last = status.escalation.decision
        decision = giving(last, -1, 0, Stop(last.stop[0] or Stop.RULE_COMPLETE))
    elif step.held_days and cohort.seats:
        # The simulation keeps the gaps between patients itself.
        decision, step = giving(decision, cohort.dose, cohort.seats), replace(step, fills=True)
    if looks and data.design.second_stage:
        rows = looks.rows[: data.design.second_stage.most_patients]
        later = _real(consulted, rows, looks.trial.first(len(rows)))
        stage = SecondStageSoFar(later, looks.arms, looks.stop, looks.final_dose)
    return SoFar(
        _real(consulted, data.rows, data.trial),
        replace(decision, grounds=None, acted={}, fills=np.array([step.fills])),
        cohort.rows_in(data),
        cohort.seats,
        stage,
        has_ended=bool(status.step.decision.stop[0]),
    )


def _evenly(curves: Curves) -> Floats:
    """Equally likely curves, as [curve, dose], of which any run of trials takes a fair spread."""
    order = np.nanmean(curves.rates, axis=0).argsort()
    drawn = Curves(curves.rates[:, order], curves.weights[order]).resampled(_CURVES).rates.T
    return drawn[np.argsort(np.arange(_CURVES) * (5**0.5 - 1) / 2 % 1).argsort()]


def _response_curves(consulted: Consultation) -> Floats:
    doses = consulted.data.design.doses
    known = [each for each in consulted.roster.rows if each.response is not None]
    assessed, responses = np.zeros((2, doses))
    for each in known:
        dose = consulted.roster.group_of(each)
        assessed[dose] += 1
        responses[dose] += bool(each.response)
    return Curves.of_betas(1 + responses, 1 + assessed - responses, _CURVES).rates.T


def _notes(consulted: Consultation, is_own: bool) -> list[str]:
    design, step = consulted.data.design, consulted.step
    source = (
        f"the posterior of {design.name}"
        if is_own
        else f"the posterior of a BLRM whose prior follows the doses, since {design.name} has no "
        "single posterior of the DLT rates"
    )
    notes = [f"In “{AS_THE_DATA_SUGGEST}”, each trial draws its true DLT rates from {source}."]
    if RESPONSE in design.reads:
        notes.append("Its response rates are drawn dose by dose, from those seen and a flat prior.")
    if design.plan.timing.cycles > 1:
        notes.append("It covers first cycles alone, and so has no late DLTs.")
    if design.step_up_apart:
        notes.append(f"“{AS_THE_DATA_SUGGEST}” supposes that there are no more step-up DLTs.")
    if step.decision.stop[0]:
        notes.append("The trial has ended, so it enrols nobody more.")
    elif step.is_paused or (step.decided and step.decision.wait[0]):
        notes.append("Enrolment is paused. The forecast supposes that it goes on today.")
    if left := sum(each.left for each in consulted.data.rows):
        notes.append(f"It takes the {counted(left, 'patient')} who left early as still watched.")
    return notes


def obstacle_to_forecast(design: Design) -> str:
    if not design.reads_later_cycles:
        return ""
    return (
        f"A forecast covers first cycles alone, so there is none for {design.name}. Look ahead "
        "with its pathways instead."
    )


@dataclass(frozen=True)
class Forecasting:
    """A forecast that is ready to run. `study` has one design, and scenarios that know today."""

    study: Study
    truth_from: str
    notes: list[str]
    warnings: list[str]

    @classmethod
    def of(
        cls,
        consulted: Consultation,
        trials: int | None = None,
        seed: int | None = None,
        *,
        only_from_data: bool = False,
    ) -> "Forecasting":
        study, design, so_far = consulted.data.study, consulted.data.design, _so_far(consulted)
        if obstacle := obstacle_to_forecast(design):
            raise refusal(obstacle)
        posterior, grid = posterior_of(consulted), design.plan.grid
        curves = _evenly(posterior.curves)
        responses = _response_curves(consulted) if RESPONSE in design.reads else None
        suggested = ScenarioAhead.model_construct(
            name=AS_THE_DATA_SUGGEST,
            toxicity=tuple(grid.shaped(curves.mean(axis=0))),
            efficacy=None if responses is None else tuple(grid.shaped(responses.mean(axis=0))),
            so_far=so_far,
            curves=curves,
            response_curves=responses,
        )
        stated = () if only_from_data else scenarios_of(study)
        scenarios = [ScenarioAhead.model_construct(**vars(e), so_far=so_far) for e in stated]
        settings = with_simulation(protocol_in_force(study), trials=trials, seed=seed).simulation
        changes = {
            "scenarios": (*scenarios, suggested),
            "simulation": settings.model_copy(update={"exact": False}),
        }
        alone = with_design_alone(study, consulted.design).model_copy(update=changes)
        is_own = posterior.is_the_designs
        warnings = consulted.roster.warnings()
        return cls(alone, "design" if is_own else "blrm", _notes(consulted, is_own), warnings)

    def finished(self, snapshot: Snapshot, seconds: float) -> Forecast:
        results = (snapshot.result(0, at) for at in range(len(snapshot.scenarios)))
        words = tuple(self.notes), tuple(self.warnings)
        return Forecast(seconds, tuple(filter(None, results)), self.truth_from, *words, self.study)

    def run(self, cancelled: Cancelled = never) -> Forecast:
        """On the calling thread alone."""
        started = time.perf_counter()
        snapshot = Run(self.study, None, cancelled).finish()
        return self.finished(snapshot, time.perf_counter() - started)


def affordable_trials(consulted: Consultation, scenarios: int, patients: float) -> int:
    """The study's trials, or as many as cost about so many patients of a design with a table."""
    design = consulted.data.design
    cost = scenarios * design.most_patients * design.method.effort
    most = max(int(float(f"{patients / cost:.1g}")), 100)
    return min(consulted.data.study.simulation.trials, most)


def timed_forecast(
    consulted: Consultation, jobs: int, trials: int | None = None, seed: int | None = None
) -> Forecast:
    started = time.perf_counter()
    ready = Forecasting.of(consulted, trials, seed)
    return ready.finished(timed_run(ready.study, jobs)[0], time.perf_counter() - started)


def forecast(
    study: Study,
    patients: PatientList | Sequence[Patient],
    *,
    design: str | None = None,
    trials: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
) -> Forecast:
    """Simulate the rest of a trial from its patients so far, beginning with today's advice.

    After the study's scenarios comes "As the data suggest", in which each trial draws its true
    curve from a posterior. Durations count from today. The other arguments are `simulate`'s.
    """
    return timed_forecast(consult(study, patients, design, {}), jobs, trials, seed)
