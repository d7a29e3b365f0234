"""Each kind of second stage, by its key."""

from functools import partial
from typing import Any

from engine.common.problems import InputError, refusal
from engine.designs.core.abilities import DosesBySubgroup
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Rule, RuleText
from engine.designs.core.text import MethodText
from engine.designs.rules.parts.net_words import IN_SECOND_STAGE
from engine.designs.rules.second_stage.cohorts import SeveralCohorts
from engine.designs.rules.second_stage.comparison import MeritComparison, Randomised
from engine.designs.rules.second_stage.one_dose import Bop2, Expansion, Simon
from engine.designs.rules.second_stage.stage import StageRule
from engine.study.second_stage import COMPARISONS, SecondStage
from engine.study.settings import DesignSettings

_KINDS: dict[str, type[StageRule]] = {
    "expansion": Expansion,
    "simon": Simon,
    "bop2": Bop2,
    "randomised": Randomised,
    "merit": MeritComparison,
}


_TEAMS_CHOICE = (
    "The team may choose another open dose for this stage, among those that have been given. Every "
    "patient of the stage counts at its looks."
)


def _check_needs_no_order(settings: SecondStage) -> None:
    if settings.kind in COMPARISONS:
        raise refusal(
            "A comparison of doses needs them in a single order, which these are not. Choose an "
            "expansion cohort or a test of response.",
            "kind",
        )
    if settings.highest_level:
        raise refusal("This needs the doses in a single order. Remove it.", "highest_level")


class SecondStageRule(Rule[DesignSettings]):
    """Holds the stage, which works on the study's own doses even if escalation took a path."""

    keys = ("second_stage",)
    phase = Phase.AFTERWARDS

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        stated, is_on_ladder = settings.second_stage, self.plan.dose_order is DoseOrder.LADDER
        assert stated is not None
        try:
            if not is_on_ladder:
                _check_needs_no_order(stated)
            kind = partial(SeveralCohorts, kinds=_KINDS) if stated.cohorts else _KINDS[stated.kind]
            self.stage: StageRule = kind(stated, self.plan.whole or self.plan)
        except InputError as error:
            raise InputError(each.under("second_stage") for each in error.problems) from None
        self.stage.is_partly_ordered = not is_on_ladder

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        return () if issubclass(method, DosesBySubgroup) else cls.keys

    def describe(self, text: MethodText[Any]) -> RuleText:
        stage = self.stage
        return RuleText(
            [
                *stage.in_words(),
                *[_TEAMS_CHOICE] * (not stage.is_randomised),
                *([IN_SECOND_STAGE] if self.settings.safety_net else []),
            ],
            cautions=[each.under("second_stage") for each in stage.cautions()],
            derived={"second_stage": stage.filled_in(), "second_stage_plan": stage.derived()},
        )
