"""A range of cohort sizes, such as 3 to 6. The design asks for the fewest."""

from typing import Any

from engine.common.problems import refusal
from engine.common.wording import counted
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, RuleText
from engine.designs.core.text import MethodText
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.settings import DesignSettings


class CohortRange(CohortRule[DesignSettings]):
    keys = ("cohort_up_to",)
    phase = Phase.SIZE

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        if settings.cohort_sizes:
            message = "A range of sizes and a size for each dose cannot be combined. Remove one."
            raise refusal(message, "cohort_up_to")
        if (settings.cohort_up_to or 0) < (fewest := self.plan.cohort_size):
            message = f"A cohort has at least {counted(fewest, 'patient')}. Enter that or more."
            raise refusal(message, "cohort_up_to")

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        """A cohort grows while its outcomes are awaited, so the method must wait for them."""
        return () if method.needs.pending else super().supported_keys(method, order)

    def describe(self, text: MethodText[Any]) -> RuleText:
        if (fewest := self.plan.cohort_size) == self.settings.cohort_up_to:
            return RuleText()
        rule = (
            f"A cohort is complete once it has {counted(fewest, 'known outcome')} and nobody in "
            "it is still being watched. Until then further patients may join it, up to "
            f"{self.settings.cohort_up_to} in all."
        )
        return RuleText([rule])


RULE = CohortRange
