"""An early end once a dose has enough patients.

The shared rule ends escalation when the next cohort would stay at such a dose. Most two-drug
methods were published with another test, which is that the next dose has enough, whether or not
it is the current one. They keep that meaning, and apply it through `EnoughPatients`.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from engine.common.arrays import Flags, Ints
from engine.common.wording import counted
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.rule import Phase, Reason, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.declared import Kind, Setting
from engine.study.values import Frozen, PatientCount


def settling_setting(when_on: int, *, advanced: bool) -> Setting:
    return Setting(
        Kind.NUMBER,
        "Stop early with this many patients at one dose",
        "Escalation ends when the design would stay at a dose that already has this many.",
        advanced=advanced,
        when_on=when_on,
    )


SettleAt = Annotated[
    PatientCount | None,
    Setting(
        Kind.NUMBER,
        "Stop early with this many patients at one dose",
        "The trial ends when the dose that would come next already has this many.",
        when_on=9,
    ),
]


class StopAtPatientsSettings(Frozen):
    stop_at_patients: Annotated[PatientCount | None, settling_setting(9, advanced=True)] = None


@dataclass(frozen=True)
class EnoughPatients:
    """The one test of `stop_at_patients`, with its words for each meaning."""

    patients: int | None

    def __bool__(self) -> bool:
        return self.patients is not None

    def among(self, patients: Ints) -> Flags:
        return patients >= (self.patients or np.inf)

    def at(self, trials: Trials, dose: Ints) -> Flags:
        return self.among(at(trials.patients, dose))

    @property
    def in_words(self) -> str:
        return f"{self.patients} or more patients"

    @property
    def staying_reason(self) -> str:
        return f"The design would stay at this dose, which has {self.in_words}."

    def when_staying(self) -> RuleText:
        patients = counted(self.patients or 0, "patient")
        rule = (
            "Escalation ends early if the next cohort would stay at a dose that already has "
            f"{patients}."
        )
        question = f"would the next cohort stay at a dose with {patients}"
        return RuleText([rule], endings={Stop.SETTLED: question}) if self else RuleText()

    def at_next_dose(self) -> RuleText:
        rule = f"The trial ends early if the dose that would come next already has {self.in_words}."
        question = f"has the next dose {counted(self.patients or 0, 'patient')} already"
        return RuleText([rule], endings={Stop.SETTLED: question}) if self else RuleText()


class StopAtPatients(CohortRule[StopAtPatientsSettings]):
    Settings = StopAtPatientsSettings
    keys = ("stop_at_patients",)
    phase = Phase.SETTLE

    @property
    def enough(self) -> EnoughPatients:
        return EnoughPatients(self.settings.stop_at_patients)

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        counts = trials.with_pending_as_clear() if self.method.needs.pending_as_clear else trials
        stays = (decisions.next_dose == trials.current) & ~decisions.acted_by("min_to_escalate")
        settles = self.moves(trials, decisions) & stays & self.enough.at(counts, trials.current)
        decisions.stop[settles] = Stop.SETTLED
        return settles

    def describe(self, text: MethodText[Any]) -> RuleText:
        return self.enough.when_staying()

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        return Reason(self.enough.staying_reason)


RULE = StopAtPatients
