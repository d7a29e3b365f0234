"""The settings of the CRMs that weigh several orderings of the doses."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from engine.designs.core.orderings import Orderings
from engine.designs.methods.crm.parts.settings import USUAL_PRIOR_SD, PriorSd, prior_sd_setting
from engine.designs.methods.parts.lowest_dose import LowestCutoff
from engine.designs.methods.parts.moves import Diagonal, Moves
from engine.designs.priors import ladder_priors
from engine.designs.priors.ladder_priors import FollowsDoses
from engine.designs.rules.stop_at_patients import SettleAt
from engine.designs.rules.titration import TitrationSettings
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Count, Levels, Rate, Skeleton, Weights

CAUTIOUS_MOVES = {"moves": "one_above_current", "diagonal": False}
Estimation = Annotated[
    Literal["mle", "bayes"],
    Setting(
        Kind.CHOICE,
        "Fitting",
        "The two-stage design climbs until the first DLT, and then fits the model by "
        "maximum likelihood, with no prior.",
        advanced=True,
        choices={"mle": "Two-stage likelihood", "bayes": "Bayesian"},
    ),
]


def _has_prior(values: Mapping[str, Any]) -> bool:
    return values.get("estimation") != "mle"


class OrderedSettings(DesignSettings):
    format_1_keys = ("stop_at_patients",)
    later_switches = ladder_priors.SWITCHES

    prior_follows_doses: FollowsDoses = False
    moves: Moves = "any"
    diagonal: Diagonal = True
    orderings: Orderings = None
    stop_at_patients: SettleAt = None
    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.RATES,
            "Expected DLT rates by rank (skeleton)",
            "In per cent, one for each dose or combination, from least to most toxic.",
            advanced=True,
        ),
    ] = None
    halfwidth: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Skeleton spacing (half-width)",
            "A larger value gives a steeper skeleton.",
            advanced=True,
            applies=lambda values: values["skeleton"] is None,
        ),
    ] = 0.05
    prior_mtd: Annotated[
        Count | None,
        Setting(
            Kind.NUMBER,
            "Rank you expect the MTD to have",
            "The skeleton passes through the target at this rank. The least toxic has rank 1.",
            advanced=True,
            applies=lambda values: values["skeleton"] is None and _has_prior(values),
        ),
    ] = None
    prior_sd: Annotated[PriorSd, prior_sd_setting(_has_prior)] = USUAL_PRIOR_SD
    ordering_weights: Annotated[
        Weights | None,
        Setting(
            Kind.NUMBERS,
            "Prior weight of each ordering",
            "One number for each, such as 2 1 1. Leave empty for equal weights.",
            advanced=True,
        ),
    ] = None


class PocrmSettings(OrderedSettings, TitrationSettings):
    leading_keys: ClassVar[tuple[str, ...]] = ("prior_follows_doses", "eliminate_above")

    eliminate_above: LowestCutoff = None
    estimation: Estimation = "mle"
    initial_sequence: Annotated[
        Levels | None,
        Setting(
            Kind.PAIRS,
            "Doses until the first DLT",
            "One for each patient, such as 1,1 1,1 1,2 2,1 with two drugs. Later patients get "
            "the last.",
            advanced=True,
        ),
    ] = None
