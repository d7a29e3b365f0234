"""The time-to-event CRM. Cheung and Chappell, Biometrics 2000;56:1177."""

from typing import ClassVar

from engine.common.problems import Problem
from engine.designs.contract.design import About, Purpose
from engine.designs.core import literature
from engine.designs.core.decisions import Decisions
from engine.designs.core.details import Detail
from engine.designs.core.trials import Trials
from engine.designs.methods.crm.crm import Crm
from engine.designs.methods.crm.parts.pending import (
    PendingWeights,
    Weight,
    fast_accrual,
    partly_counted,
)
from engine.designs.methods.crm.parts.settings import Coherent, CrmSettings
from engine.posterior.watching import Watching
from engine.study.whole_trial import WITHOUT_BACKFILL


class TiteCrmSettings(CrmSettings):
    coherent: Coherent = False
    weight: Weight = "linear"


class TiteCrm(Crm):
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
    Settings: ClassVar[type[TiteCrmSettings]] = TiteCrmSettings
    settings: TiteCrmSettings
    uses_pending = True
    takes = WITHOUT_BACKFILL
    is_enumerable = False

    @property
    def needs_dlt_days(self) -> bool:
        return self.settings.weight == "adaptive"

    @property
    def effort(self) -> float:
        return 1 + 2 * (super().effort - 1)

    @property
    def weights(self) -> PendingWeights:
        return PendingWeights(self.plan.timing.dlt_window, self.needs_dlt_days)

    def watching(self, trials: Trials) -> Watching | None:
        return self.weights.watching(trials)

    def give_reason(self, trial: Trials, decision: Decisions) -> str:
        return super().give_reason(trial, decision) + partly_counted(trial)

    def cautions(self) -> list[Problem]:
        return super().cautions() + fast_accrual(self.plan, "method", "Larger cohorts slow it.")

    def rules_in_words(self) -> list[str]:
        rules = super().rules_in_words()
        pending = f"Enrolment does not pause for outcomes. {self.weights.in_words()}"
        return [*rules[:2], pending, *rules[2:]]

    def details(self) -> list[Detail]:
        return [*super().details(), *self.pending_details()]

    def pending_details(self) -> list[Detail]:
        return self.weights.details()


METHOD = TiteCrm
