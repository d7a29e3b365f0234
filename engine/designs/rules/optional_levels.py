"""Intermediate doses, which a trial passes over until its first DLT."""

from collections.abc import Sequence
from typing import Any

from engine.common.arrays import Flags
from engine.common.problems import refusal
from engine.common.wording import capitalised, listed
from engine.designs.core.abilities import DosesBySubgroup
from engine.designs.core.decisions import Decisions
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Reason, Rule, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.study.doses import DoseGrid
from engine.study.settings import DesignSettings

_KEY = "optional_levels"


def optional_doses(levels: Sequence[int], grid: DoseGrid) -> tuple[int, ...]:
    doses = [grid.index(level, _KEY, at) for at, level in enumerate(levels)]
    for at, dose in enumerate(doses):
        if dose in (0, grid.size - 1):
            message = "Only a dose between two others can be optional. Take this one off."
            raise refusal(message, _KEY, at)
    return tuple(sorted(set(doses)))


class OptionalLevels(Rule[DesignSettings]):
    """The methods step over these by `Plan.steps`. This catches a choice that lands on one."""

    keys = (_KEY,)
    phase = Phase.LIMIT
    rank = 2

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        if method.start in self.plan.optional:
            raise refusal("The starting dose cannot be optional. Take it off.", _KEY)
        if {*(getattr(settings, "initial_sequence", None) or ())} & {*settings.optional_levels}:
            message = "The opening sequence has an optional dose. Take it out of one or the other."
            raise refusal(message, _KEY)

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        is_able = order is DoseOrder.LADDER and not issubclass(method, DosesBySubgroup)
        return cls.keys if is_able else ()

    def barred(self, trials: Trials) -> Flags:
        return self.plan.steps.withheld(trials)

    def describe(self, text: MethodText[Any]) -> RuleText:
        doses = listed(map(text.label, self.plan.optional))
        rule = (
            f"{capitalised(doses)} is an optional dose. Until the first DLT it is passed over, and "
            "that counts as one step. After a DLT it is an ordinary dose."
        )
        if len(self.plan.optional) > 1:
            rule = (
                f"{capitalised(doses)} are optional doses. Until the first DLT they are passed "
                "over, and that counts as one step. After a DLT they are ordinary doses."
            )
        return RuleText([rule], f"Pass over {doses} until the first DLT.")

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        dose = self.plan.grid.in_a_sentence(before.next_dose[0])
        return Reason(f"{dose} is optional, and is not given before a DLT.")


RULE = OptionalLevels
