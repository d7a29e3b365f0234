"""No rise until the current dose has enough known outcomes."""

from typing import Annotated, Any

from engine.common.arrays import NO_DOSE, Flags
from engine.common.wording import counted
from engine.designs.core.decisions import Decisions
from engine.designs.core.rule import Phase, Reason, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.declared import Kind, Setting
from engine.study.values import Frozen, PatientCount


class MinToEscalateSettings(Frozen):
    min_to_escalate: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Outcomes needed at a dose before going higher",
            "With fewer, the next cohort stays at that dose.",
            advanced=True,
            when_on=3,
        ),
    ] = None


class MinToEscalate(CohortRule[MinToEscalateSettings]):
    Settings = MinToEscalateSettings
    keys = ("min_to_escalate",)
    phase = Phase.LIMIT
    rank = 1

    @property
    def fewest(self) -> int:
        return self.settings.min_to_escalate or 0

    def _has_too_few(self, trials: Trials) -> Flags:
        return (at(trials.patients, trials.current) < self.fewest) & (trials.current != NO_DOSE)

    def barred(self, trials: Trials) -> Flags:
        return self._has_too_few(trials)[:, None] & ~self.method.order.at_or_below[trials.current]

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        current, has_too_few = trials.current, self._has_too_few(trials)
        if self.is_partly_ordered:
            return self.hold_on_grid(trials, decisions, self.barred(trials)) & has_too_few
        rises = self.moves(trials, decisions) & (decisions.next_dose > current)
        is_held = rises & has_too_few & ~at(decisions.closed, current)
        decisions.give(is_held, current)
        return is_held

    def describe(self, text: MethodText[Any]) -> RuleText:
        rule = (
            f"The dose rises only once the outcome is known for {counted(self.fewest, 'patient')} "
            "at the current dose. Until then it stays."
        )
        return RuleText([rule], f"Rise only once this dose has {counted(self.fewest, 'outcome')}.")

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        dose = self.plan.grid.in_a_sentence(trial.current[0])
        return Reason(f"The dose may not rise until {dose} has {counted(self.fewest, 'outcome')}.")


RULE = MinToEscalate
