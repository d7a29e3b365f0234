"""Each kind of second stage, by its key."""

from engine.common.problems import InputError
from engine.designs.core.plan import Plan
from engine.designs.rules.second_stage.comparison import MeritComparison, Randomised
from engine.designs.rules.second_stage.one_dose import Bop2, Expansion, Simon
from engine.designs.rules.second_stage.stage import StageRule
from engine.study.second_stage import SecondStage

_KINDS: dict[str, type[StageRule]] = {
    "expansion": Expansion,
    "simon": Simon,
    "bop2": Bop2,
    "randomised": Randomised,
    "merit": MeritComparison,
}


def stage_of(settings: SecondStage, plan: Plan) -> StageRule:
    try:
        return _KINDS[settings.kind](settings, plan)
    except InputError as error:
        raise InputError(each.under("second_stage") for each in error.problems) from None
