"""A stop for toxicity at the lowest dose, at a DLT rate other than the target."""

from typing import Annotated, Any

from engine.common.arrays import Flags
from engine.common.problems import Problem
from engine.common.wording import percent, short_of_certain
from engine.designs.core.decisions import Conclusions, Decisions
from engine.designs.core.draws import any_of
from engine.designs.core.elimination import FEWEST_TO_CLOSE
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Reason, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.declared import Kind, Setting
from engine.study.values import Frozen, Rate


class StopLimit(Frozen):
    rate: Rate
    above: Rate


class SafetyStopSettings(Frozen):
    safety_stop: Annotated[
        StopLimit | None,
        Setting(
            Kind.RATE_GROUP,
            "Stop if the lowest dose is above another DLT rate",
            "For a protocol whose safety stop uses a rate other than the target. Fill in both.",
            advanced=True,
            choices={"rate": "The rate (%)", "above": "When this sure (%)"},
        ),
    ] = None


class SafetyStop(CohortRule[SafetyStopSettings]):
    Settings = SafetyStopSettings
    keys = ("safety_stop",)
    phase = Phase.STOP

    def __init__(self, settings: SafetyStopSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        assert settings.safety_stop is not None
        self.rate, self.above = settings.safety_stop.rate, settings.safety_stop.above

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        """A path need not begin at the lowest combination."""
        return () if order is DoseOrder.PATH else super().supported_keys(method, order)

    def holds(self, trials: Trials) -> Flags:
        # A prior alone cannot end a trial.
        chance = self.method.lowest_above(trials, self.rate)
        return any_of(trials.dlts > 0) & (chance > self.above + 1e-12)

    def closed_to_backfill(self, trials: Trials) -> Flags:
        return self.holds(trials)[:, None]

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        if (is_unsafe := self.holds(trials)).any():
            decisions.stop_for_toxicity(is_unsafe)
        return is_unsafe

    def restrict(self, trials: Trials, conclusions: Conclusions) -> None:
        conclusions.withdraw(self.holds(trials))

    def meets(self, caution: Problem) -> bool:
        return caution.is_never_stopping

    def describe(self, text: MethodText[Any]) -> RuleText:
        own = text.lowest_above_in_words()
        usual = f"with {FEWEST_TO_CLOSE} or more patients there and under a uniform prior"
        rule = (
            "After any DLT, the trial stops and selects no dose if the chance that the DLT rate of "
            f"the lowest dose exceeds {percent(self.rate)} is over {percent(self.above)}, "
            f"{own or usual}."
        )
        return RuleText([rule], names_uniform_prior=not own)

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        chance = short_of_certain(self.method.lowest_above(trial, self.rate)[0])
        return Reason(
            f"The chance that the DLT rate of {self.plan.grid.in_a_sentence(0)} is above "
            f"{percent(self.rate)} is {chance}, so every dose is closed.",
            stands_alone=True,
        )


RULE = SafetyStop
