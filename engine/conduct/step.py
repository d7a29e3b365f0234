"""A step of a real trial: a decision, its reason, and the cohort that it bears on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE
from engine.common.wording import counted, listed
from engine.conduct.cohort import Cohort
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.regimen import dose_by_lot
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.patients.real import levels_of
from engine.study.model import Study
from engine.study.record import LogEntry


@dataclass(frozen=True)
class Step:
    decision: Decisions
    reason: str
    cohort: Cohort
    fills: bool = False
    """Whether the next patients take empty seats of that cohort."""
    decided: LogEntry | None = None
    """The team's decision, if this step is the one that it chose."""
    set_aside: LogEntry | None = None
    """The team's decision, if its cohort has empty seats that should not be filled."""
    waits_for: str = ""
    """Why the next cohort must wait, as a clause, if that is the reason."""
    held_days: float = 0
    """The days until staggered dosing lets the next patient be treated."""
    may_join: int = 0
    """How many more the cohort may have than it must, where cohorts have a range of sizes."""
    is_staggered: bool = False
    """Whether only the first of the patients whom it calls for may be treated today."""
    is_paused: bool = False
    """Whether a rule of the protocol has paused enrolment."""
    is_team_stop: bool = False
    is_after_escalation: bool = False
    is_drawn: bool = False
    """Whether the dose only stands in for an allocation that is still to be drawn."""

    @property
    def dose(self) -> int:
        return int(self.decision.next_dose[0])

    @property
    def is_gated(self) -> bool:
        """Whether an arm waits at its gate."""
        decision = self.decision
        return bool(decision.wait[0] and decision.acted_by("gate")[0] and not self.decided)

    @property
    def is_idle(self) -> bool:
        return self.dose == NO_DOSE


def giving(plain: Decisions, dose: int, size: int, stop: Stop = Stop.NOT_YET) -> Decisions:
    """Another decision on the same data, whose dose is open whatever those data alone say."""
    made = replace(plain.take(np.zeros(1, np.intp)), candidates=plain.closed & False, grounds=None)
    made.replace_with(np.ones(1, bool), dose, size, stop)
    return made


def in_words(design: Design, step: Step) -> str:
    """Ends the sentence "The design would ..."."""
    if step.is_idle:
        return (
            f"stop the {'arm' if design.plan.arm else 'trial'}" if step.decision.stop[0] else "wait"
        )
    if step.is_drawn:
        return "randomise the next patient"
    if step.dose == BY_PATIENT:
        return "dose the next patient by their characteristics"
    return f"treat {counted(step.decision.cohort_size[0], 'patient')} at {design.label(step.dose)}"


def dose_patient(
    study: Study, trial: Trials, decision: Decisions, patient: Mapping[str, str]
) -> str:
    """Settle, in place, a dose that depends on the patient. Says what stands in the way, if any."""
    levels = levels_of(study, patient)
    regimen = None if decision.regimens is None else decision.regimens[0]
    if regimen is None or decision.next_dose[0] == NO_DOSE:
        return ""
    for covariate, level, is_open in zip(
        study.covariates, levels, regimen.open_levels, strict=True
    ):
        if level is not None and not is_open[level]:
            decision.next_dose[0], decision.cohort_size[0] = BY_PATIENT, 0
            return (
                f"Do not enrol this patient: {covariate.name}: {covariate.levels[level]} is closed."
            )
    if decision.next_dose[0] == BY_PATIENT:
        if unknown := [
            study.covariates[at].name for at in regimen.strata.covariates if levels[at] is None
        ]:
            return f"Give their {listed(unknown)}."
        chances = regimen.chances[
            regimen.strata.pattern_of(np.array([each or 0 for each in levels]))
        ]
        decision.next_dose[0], decision.candidates = (
            dose_by_lot(chances, trial.uniform()[0]),
            chances[None] > 0,
        )
        decision.cohort_size[0] = 1
    return ""
