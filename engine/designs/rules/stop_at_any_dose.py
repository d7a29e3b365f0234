"""An early end once any dose has enough patients, wherever the method would go next."""

from typing import Annotated, Any

import numpy as np

from engine.common.arrays import Flags
from engine.common.wording import counted
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of
from engine.designs.core.rule import Phase, Reason, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.declared import Kind, Setting
from engine.study.values import Frozen, PatientCount


class StopAtAnyDoseSettings(Frozen):
    stop_at_any_dose: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Stop once any dose has this many patients",
            "Escalation ends then, wherever the design would go next. Backfill does not count.",
            advanced=True,
            when_on=12,
        ),
    ] = None


class StopAtAnyDose(CohortRule[StopAtAnyDoseSettings]):
    Settings = StopAtAnyDoseSettings
    keys = ("stop_at_any_dose",)
    phase = Phase.SETTLE
    rank = 1

    @property
    def patients(self) -> int:
        return self.settings.stop_at_any_dose or 0

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        ends = self.moves(trials, decisions) & any_of(trials.in_cohorts_by_dose() >= self.patients)
        decisions.stop[ends] = Stop.SETTLED
        return ends

    def describe(self, text: MethodText[Any]) -> RuleText:
        patients = counted(self.patients, "patient")
        apart = ", not counting backfill" if text.settings.backfill else ""
        return RuleText(
            [f"Escalation ends once any dose has the outcomes of {patients}{apart}."],
            endings={Stop.SETTLED: f"has any dose {patients}"},
        )

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        dose = self.plan.grid.in_a_sentence(np.argmax(trial.in_cohorts_by_dose()[0]))
        return Reason(f"{dose} has {self.patients} or more patients.")


RULE = StopAtAnyDose
