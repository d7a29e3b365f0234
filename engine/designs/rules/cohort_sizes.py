"""A cohort size for each dose."""

from typing import Any

import numpy as np

from engine.common.arrays import Flags
from engine.designs.core.abilities import FollowsSequence
from engine.designs.core.decisions import Decisions
from engine.designs.core.rule import Phase, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.settings import DesignSettings


class CohortSizes(CohortRule[DesignSettings]):
    keys = ladder_keys = ("cohort_sizes",)
    phase = Phase.SIZE

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        sizes = self.plan.sizes[decisions.next_dose]
        if isinstance(self.method, FollowsSequence):
            sizes = np.minimum(sizes, self.method.most_at_once(trials))
        has_changed, decisions.cohort_size = sizes != decisions.cohort_size, sizes
        return has_changed

    def describe(self, text: MethodText[Any]) -> RuleText:
        """The method's opening paragraph gives the sizes."""
        return RuleText()


RULE = CohortSizes
