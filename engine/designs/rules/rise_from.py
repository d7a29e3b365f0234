"""Skips and increases counted from the highest dose given. `Plan.steps` carries it out."""

from typing import Any

from engine.designs.core.rule import Phase, RuleText
from engine.designs.core.text import MethodText
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.settings import DesignSettings


class RiseFromHighest(CohortRule[DesignSettings]):
    keys = ladder_keys = ("rise_from",)
    phase = Phase.LIMIT
    rank = 3

    def describe(self, text: MethodText[Any]) -> RuleText:
        rule = (
            "Any ban on skipping, and any limit on increases, counts from the highest dose given "
            "so far, and not from the current dose."
        )
        return RuleText([rule])


RULE = RiseFromHighest
