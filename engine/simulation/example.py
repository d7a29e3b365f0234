"""One simulated trial, told patient by patient."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import Flags
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.designs.contract.belief import Belief
from engine.designs.contract.design import Design
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.trials import Trials
from engine.simulation.calendar import Calendar
from engine.simulation.loop import places_for, run_trials
from engine.simulation.tasks import Workbench
from engine.study.doses import DoseGrid
from engine.study.model import Study, Timing
from engine.study.truth import Truth

_MID_COHORT = "The next decision waits for the rest of this cohort."


@dataclass(frozen=True)
class ExamplePatient:
    dose: int
    enrolled_on: float
    dlt_on: float | None
    response_on: float | None
    characteristics: dict[str, str]


@dataclass(frozen=True)
class ExampleTrial:
    grid: DoseGrid
    design: int
    name: str
    target: float
    timing: Timing
    truth: Truth
    too_high: Flags
    overlaps: bool
    """Whether decisions are taken while patients are still being watched."""
    uses_response: bool
    patients: list[ExamplePatient]
    beliefs: list[Belief]
    """One more than there are patients: the first is before anyone is treated."""

    @property
    def doses(self) -> list[int]:
        return [each.dose for each in self.patients]

    @property
    def dlts(self) -> list[bool]:
        return [each.dlt_on is not None for each in self.patients]


def _belief(rule: Design[Any], trial: Trials, day: float, closed: Flags, account: str) -> Belief:
    return Belief.of(rule.conclude(trial).toxicity[0], rule.estimate(trial), closed, account, day)


def example_trial(
    study: Study, design: int, scenario: int, number: int, cancelled: Cancelled = never
) -> ExampleTrial:
    """Trial `number`, from 0, of those that the simulation counts."""
    workbench = Workbench(study)
    rule, decided = workbench.designs[design], dict[int, Belief]()

    def witness(trial: Trials, decision: Decisions, calendar: Calendar) -> None:
        if not decision.wait[0]:
            day = calendar.now[0] if decision.stop[0] == Stop.NOT_YET else calendar.resolved[0]
            belief = _belief(
                rule, trial, float(day), decision.closed[0], rule.explain(trial, decision)
            )
            decided[int(trial.enrolled[0])] = belief

    virtual = workbench.patients(scenario, range(number, number + 1), places_for(rule))
    ended = run_trials(rule, virtual, cancelled, witness)
    patients, beliefs = _patients(study, ended.trials, ended.calendar), []
    for size in range(len(patients) + 1):
        if cancelled():
            raise CancelledError
        if size in decided:
            beliefs.append(decided[size])
        elif rule.uses_pending or rule.remembers:
            beliefs.append(
                replace(beliefs[-1], day=patients[size].enrolled_on, account=_MID_COHORT)
            )
        else:
            so_far = replace(ended.trials.first(size), lots=ended.trials.lots)
            beliefs.append(
                _belief(rule, so_far, patients[size].enrolled_on, beliefs[-1].closed, _MID_COHORT)
            )
    return ExampleTrial(
        grid=workbench.grid,
        design=design,
        name=rule.name,
        target=rule.plan.target,
        timing=study.timing,
        truth=workbench.truths[scenario],
        too_high=workbench.verdicts(design, scenario).too_high,
        overlaps=rule.uses_pending,
        uses_response=rule.uses_response,
        patients=patients,
        beliefs=beliefs,
    )


def _patients(study: Study, trial: Trials, calendar: Calendar) -> list[ExamplePatient]:
    history, diary, patients = trial.history, calendar.diary, []
    assert diary is not None
    responded = np.zeros_like(history.dlt) if history.response is None else history.response
    for at in ((0, place) for place in range(trial.enrolled[0])):
        day = float(diary.enrolled_on[at])
        levels = () if history.levels is None else history.levels[at]
        patients.append(
            ExamplePatient(
                dose=int(history.dose[at]),
                enrolled_on=day,
                dlt_on=day + diary.days["dlt"][at] if history.dlt[at] else None,
                response_on=day + diary.days["response"][at] if responded[at] else None,
                characteristics={
                    each.name: each.levels[level]
                    for each, level in zip(study.covariates, levels, strict=False)
                },
            )
        )
    return patients
