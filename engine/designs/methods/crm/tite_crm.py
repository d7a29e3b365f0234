"""The time-to-event CRM.

A pending patient multiplies the CRM's likelihood by 1 − w p, where p is the DLT rate of their dose.
The linear weight w is the share of the window that has passed.

Cheung and Chappell, Biometrics 2000;56:1177.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, Floats
from engine.common.problems import Problem
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Decisions
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.crm.crm import Crm, CrmText
from engine.designs.methods.crm.parts.pending import (
    MinFollowup,
    PendingWeights,
    Weight,
    WeightPoints,
    fast_accrual,
    partly_counted,
)
from engine.designs.methods.crm.parts.settings import Coherent, CrmSettings
from engine.posterior.watching import Watching


class TiteCrmSettings(CrmSettings):
    later_keys = (*CrmSettings.later_keys, "min_followup", "weight_points")

    coherent: Coherent = False
    weight: Weight = "linear"
    min_followup: MinFollowup = 0
    weight_points: WeightPoints = None


class TiteCrm(Crm):
    Settings: ClassVar[type[TiteCrmSettings]] = TiteCrmSettings
    settings: TiteCrmSettings
    needs = Needs(pending=True)

    def __init__(self, settings: TiteCrmSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.needs = replace(self.needs, dlt_days=settings.weight == "adaptive")
        self.weights = PendingWeights.of(settings, plan.timing.dlt_window)

    @property
    def effort(self) -> float:
        return 1 + 2 * (super().effort - 1)

    def pending_weights(self, trial: Trials) -> Floats:
        watching = self.watching(trial)
        return watching.weight[:, 0] if watching else np.zeros(0)

    def watching(self, trials: Trials) -> Watching | None:
        return self.weights.watching(trials)

    def propose(self, trials: Trials) -> Decisions:
        decisions = super().propose(trials)
        if self.weights.min_followup:
            decisions.next_dose[any_of(self.weights.too_recent(trials))] = NO_DOSE
        return decisions


class TiteCrmText(CrmText):
    method: TiteCrm
    about = About(
        title="TITE-CRM",
        full_name="Time-to-event continual reassessment method",
        summary=(
            "A CRM that counts patients who are still being watched, so enrolment never pauses. "
            "It can escalate fast."
        ),
        assumes="what the CRM does, and that DLTs are spread over the whole window.",
        rank=45,
        rationale=(
            "It fits a dose-toxicity curve to all patients, including those still being watched, "
            "so that late toxicity need not halt enrolment."
        ),
        references=(literature.TITE_CRM, literature.CRM, literature.CRM_CALIBRATION),
        next_dose=(
            "Fit the model to all patients, counting those still watched in part. Give the open "
            "dose estimated nearest the target, within the limits on escalation."
        ),
        suggested_for=("late",),
        purpose=Purpose.LATE,
        suggested_settings={"eliminate_above": 0.9},
    )
    settings: TiteCrmSettings

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.wait[0]:
            return f"The design waits: {self.wait_in_words(trial)}"
        return super().reason(trial, decision) + partly_counted(trial)

    def wait_in_words(self, trial: Trials) -> str:
        return self.method.weights.wait_in_words(trial) or super().wait_in_words(trial)

    def cautions(self) -> list[Problem]:
        fast = fast_accrual(self.plan, "method", "Larger cohorts slow it.")
        return super().cautions() + fast * (not self.settings.min_followup)

    def rules_in_words(self) -> list[str]:
        rules = super().rules_in_words()
        pending = f"{self.method.weights.pause_in_words()} {self.method.weights.in_words()}"
        return [*rules[:2], pending, *rules[2:]]

    def details(self) -> list[Detail]:
        return [*super().details(), *self.method.weights.details()]


METHOD, TEXT = TiteCrm, TiteCrmText
