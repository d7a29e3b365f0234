"""One simulated trial, told patient by patient."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.designs.core.belief import Belief
from engine.designs.core.decisions import STOP_LABELS, Decisions, Stop
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.reasons import explain, stop_in_words, why_stopping
from engine.designs.rules.second_stage.stage import Counts
from engine.patients.traits import RESPONSE
from engine.patients.virtual import VirtualPatients
from engine.simulation.calendar import Calendar
from engine.simulation.loop import conclusions_of, places_for, run_second_stage, run_trials
from engine.simulation.pending_patients import Admission, TrueOutcome, dated
from engine.simulation.running import Running
from engine.simulation.tasks import Simulator
from engine.study.doses import DoseGrid
from engine.study.model import Study, Timing
from engine.study.truth import Truth

MID_COHORT = "The next decision waits for the rest of this cohort."
_DLTS = TrueOutcome.DLT, TrueOutcome.STEP_UP_DLT


class Part(Enum):
    """The part of the trial in which a patient is treated."""

    COHORT = "Cohort"
    SINGLE = "Single patient"
    SENTINEL = "Sentinel"
    BACKFILL = "Backfill"
    SECOND_STAGE = "Second stage"


@dataclass(frozen=True)
class ExamplePatient:
    dose: int
    enrolled_on: float
    dlt_on: float | None
    response_on: float | None
    characteristics: dict[str, str]
    part: Part = Part.COHORT
    replaced_on: float | None = None
    grade: int | None = None
    """The worst grade, where 0, 2, 3 and 4 stand for the four categories."""
    auc: float | None = None


def _grade_and_auc(traits: Mapping[str, Any]) -> dict[str, Any]:
    """A patient's grade and AUC, from their entries in a `History`."""
    grade, log_auc = traits.get("grade"), traits.get("log_auc")
    return {
        "grade": None if grade is None else int(grade),
        "auc": None if log_auc is None else float(np.exp(log_auc)),
    }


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
    reads_later_cycles: bool
    uses_response: bool
    awaits_response: bool
    """Whether escalation does."""
    patients: list[ExamplePatient]
    beliefs: list[Belief]
    """One more than there are patients: the first is before anyone is treated."""

    @property
    def doses(self) -> list[int]:
        return [each.dose for each in self.patients]

    @property
    def dlts(self) -> list[bool]:
        return [each.dlt_on is not None for each in self.patients]


def _fills(decision: Decisions) -> bool:
    return decision.fills is not None and bool(decision.fills[0])


def _belief(design: Design, trial: Trials, day: float, closed: Flags, account: str) -> Belief:
    return Belief.of(
        design.recommend(trial).toxicity[0], design.estimate(trial), closed, account, day
    )


def example_trial(
    study: Study, position: int, scenario: int, number: int, cancelled: Cancelled = never
) -> ExampleTrial:
    """Trial `number`, from 0, of those that the simulation counts."""
    simulator = Simulator(study)
    design = simulator.designs[position]
    virtual = simulator.patients(scenario, range(number, number + 1), places_for(design))
    if design.acts_on_arrivals:
        patients, beliefs = _OneByOne(design, cancelled).told(virtual)
    else:
        patients, beliefs = _by_cohorts(study, design, virtual, cancelled)
    return ExampleTrial(
        grid=simulator.grid,
        design=position,
        name=design.name,
        target=design.plan.target,
        timing=study.timing,
        truth=simulator.truths[scenario],
        too_high=simulator.correct_doses(position, scenario).too_high,
        overlaps=design.needs.pending or design.acts_on_arrivals,
        reads_later_cycles=design.reads_later_cycles,
        uses_response=RESPONSE in design.reads,
        awaits_response=design.needs.response,
        patients=patients,
        beliefs=beliefs,
    )


def _by_cohorts(
    study: Study, design: Design, virtual: VirtualPatients, cancelled: Cancelled
) -> tuple[list[ExamplePatient], list[Belief]]:
    decided = dict[int, Belief]()

    def on_decision(trial: Trials, decision: Decisions, calendar: Calendar) -> None:
        if not decision.wait[0] and not _fills(decision):
            day = calendar.now[0] if decision.stop[0] == Stop.NOT_YET else calendar.resolved[0]
            belief = _belief(
                design, trial, float(day), decision.closed[0], explain(design, trial, decision)
            )
            decided[int(trial.enrolled[0])] = belief

    ended = run_trials(design, virtual, cancelled, on_decision)
    patients, beliefs = _patients(study, ended.trials, ended.calendar), []
    for size in range(len(patients) + 1):
        if cancelled():
            raise CancelledError
        if size in decided:
            beliefs.append(decided[size])
        elif design.needs.pending or design.doses_by_subgroup or design.reads_later_cycles:
            beliefs.append(replace(beliefs[-1], day=patients[size].enrolled_on, account=MID_COHORT))
        else:
            so_far = replace(ended.trials.first(size), uniforms=ended.trials.uniforms)
            beliefs.append(
                _belief(design, so_far, patients[size].enrolled_on, beliefs[-1].closed, MID_COHORT)
            )
    return patients, beliefs


def _patients(study: Study, trial: Trials, calendar: Calendar) -> list[ExamplePatient]:
    history, event_days, patients = trial.history, calendar.event_days, []
    assert event_days is not None
    responded = np.zeros_like(history.dlt) if history.response is None else history.response
    for at in ((0, place) for place in range(trial.enrolled[0])):
        day = float(event_days.enrolled_on[at])
        levels = () if history.levels is None else history.levels[at]
        patients.append(
            ExamplePatient(
                dose=int(history.dose[at]),
                enrolled_on=day,
                dlt_on=day + event_days.days["dlt"][at] if history.dlt[at] else None,
                response_on=day + event_days.days["response"][at] if responded[at] else None,
                characteristics={
                    each.name: each.levels[level]
                    for each, level in zip(study.covariates, levels, strict=False)
                },
                **_grade_and_auc(
                    {key: each[at] for key, each in vars(history).items() if each is not None}
                ),
            )
        )
    return patients


class _OneByOne:
    """Tells of a trial whose patients come one by one, in both of its stages."""

    def __init__(self, design: Design, cancelled: Cancelled) -> None:
        self._design, self._cancelled = design, cancelled
        self._patients: list[ExamplePatient] = []
        self._beliefs: list[Belief] = []
        self._closed = np.zeros(design.doses, bool)
        self._untold, self._why_stopping, self._is_single = "", "", False

    def told(self, virtual: VirtualPatients) -> tuple[list[ExamplePatient], list[Belief]]:
        design, cancelled = self._design, self._cancelled
        first = run_trials(design, virtual, cancelled, self._decided, self._escalated)
        selected, day = conclusions_of(design, first).selected, float(first.calendar.resolved[0])
        last = _belief(design, dated(first), day, self._closed, self._ending(first, selected[0]))

        def admitted(running: Running, patient: Admission) -> None:
            assert design.second_stage is not None
            verb = "is randomised to" if design.second_stage.is_randomised else "gets"
            opening = f"{last.account} " if self._patients[-1].part is not Part.SECOND_STAGE else ""
            account = (
                f"{opening}In the second stage, the next patient {verb} "
                f"{design.label(patient.dose)}."
            )
            self._add(patient, Part.SECOND_STAGE, replace(last, day=patient.day, account=account))

        if design.second_stage:
            second = run_second_stage(design, virtual, first, selected, cancelled, admitted)
            if second is not None:
                day = float(second.calendar.resolved[0])
                last = replace(last, day=day, account=self._verdict(second))
        return self._patients, [*self._beliefs, last]

    def _ending(self, first: Running, selected: int) -> str:
        """The selection waits for every outcome, so it can differ from that at the stop."""
        stop, choice = (
            Stop(first.stop[0]),
            "no dose" if selected == NO_DOSE else self._design.label(selected),
        )
        return f"{self._why_stopping} {stop_in_words(self._design, stop)}, and select {choice}."

    def _verdict(self, second: Running) -> str:
        stage = self._design.second_stage
        assert stage is not None
        assert second.arms is not None
        final = stage.final_dose(second.arms, Counts.of(second.trials))[0]
        if final == NO_DOSE:
            return f"{STOP_LABELS[Stop(second.stop[0])]} in the second stage: no go."
        return (
            f"The second stage ends in a go, with {self._design.label(final)} as the phase II dose."
        )

    def _decided(self, trial: Trials, decision: Decisions, _: Calendar) -> None:
        design = self._design
        if not decision.wait[0] and not _fills(decision):
            self._untold, self._closed = explain(design, trial, decision), decision.closed[0]
            if decision.stop[0]:
                self._why_stopping = why_stopping(design, decision)
            self._is_single = (
                decision.cohort_size[0] == 1 < design.largest_cohort
                and not trial.dlts.any()
                and design.room_in(trial)[0] > 1
            )

    def _escalated(self, running: Running, patient: Admission) -> None:
        design, trial = self._design, dated(running)
        is_first = not (trial.history.dose == patient.dose).any()
        part = Part.SENTINEL if design.sentinel and is_first else Part.COHORT
        if patient.is_backfill:
            part = Part.BACKFILL
            dose = design.label(patient.dose)
            account = f"No cohort has a place, so the next patient is backfilled at {dose}."
        else:
            part = Part.SINGLE if self._is_single else part
            account, self._untold = self._untold or MID_COHORT, ""
        self._add(patient, part, _belief(design, trial, patient.day, self._closed, account))

    def _add(self, patient: Admission, part: Part, belief: Belief) -> None:
        if self._cancelled():
            raise CancelledError
        covariates = zip(self._design.plan.covariates, patient.levels, strict=True)
        self._beliefs.append(belief)
        self._patients.append(
            ExamplePatient(
                dose=patient.dose,
                enrolled_on=patient.day,
                dlt_on=patient.due if patient.outcome in _DLTS else None,
                response_on=patient.response_on,
                characteristics={each.name: each.levels[level] for each, level in covariates},
                part=part,
                replaced_on=patient.due if patient.outcome >= TrueOutcome.REPLACED else None,
                **_grade_and_auc(patient.traits),
            )
        )
