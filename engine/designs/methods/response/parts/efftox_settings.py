"""The settings of EffTox."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from engine.designs.methods.overdose.parts.control import LogisticSd
from engine.designs.priors.guesses import Guesses, guesses_setting
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Flag, Number, Rate, Share, Skeleton

Point = tuple[Share, Share]


def _is_by_hand(values: Mapping[str, Any]) -> bool:
    return not any(
        values[key] for key in ("toxicity_guesses", "efficacy_guesses", "prior_patients")
    )


class EffToxSettings(DesignSettings):
    later_switches = ("safety_net", "no_skip")

    min_efficacy: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Lowest response rate that is worth having",
            "A dose that plainly does worse is closed. The target is the limit on DLTs.",
        ),
    ] = 0.5
    contour: Annotated[
        tuple[Point, Point, Point],
        Setting(
            Kind.TRADE_OFF,
            "Three outcomes that would be equally good",
            "They set how much toxicity a gain in response is worth. Doses to the lower right of "
            "the curve through them are better.",
            shown_with="prior_trade_off",
        ),
    ] = ((0.5, 0), (1, 0.65), (0.7, 0.25))
    toxicity_guesses: Annotated[Guesses | None, guesses_setting("DLT", "toxicity_prior")] = None
    efficacy_guesses: Annotated[Guesses | None, guesses_setting("response", "efficacy_prior")] = (
        None
    )
    prior_patients: Annotated[
        Annotated[Number, Field(ge=0.2, le=50)] | None,
        Setting(
            Kind.NUMBER,
            "Make the prior worth this many patients",
            "Your best guesses are then its means, and this sets its spread in place of your "
            "ranges. From 0.5 to 1.5 is usual.",
            when_on=0.9,
        ),
    ] = None
    eliminate_above: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Close a dose when this sure it is too toxic",
            "The chance that its DLT rate is at or above the target.",
            advanced=True,
        ),
    ] = 0.9
    futility_above: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Close a dose when this sure that it responds too seldom",
            "The next untried dose is spared, so that the trial can climb.",
            advanced=True,
        ),
    ] = 0.9
    increasing_toxicity: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Toxicity must rise with dose",
            "Without this, DLTs at a low dose can send the trial upward.",
            advanced=True,
        ),
    ] = True
    no_skip: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Never pass over an untried or an unsafe dose",
            "On the way down, the next untried dose comes first. A dose that is too toxic closes "
            "all above it.",
        ),
    ] = False
    tried_only: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Select only a dose that has been given",
            "Without this, it may recommend a dose that no patient has had.",
            advanced=True,
        ),
    ] = True
    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "DLT rates that centre the prior",
            "Used when you have given no guesses.",
            advanced=True,
            applies=lambda values: not (values["toxicity_guesses"] or values["prior_mean"]),
        ),
    ] = None
    efficacy_skeleton: Annotated[
        tuple[Rate, ...] | None,
        Setting(
            Kind.CURVE,
            "Response rates that centre the prior",
            "Used when you have given no guesses.",
            advanced=True,
            applies=lambda values: not (values["efficacy_guesses"] or values["prior_mean"]),
        ),
    ] = None
    prior_mean: Annotated[
        Annotated[
            tuple[Annotated[Number, Field(ge=-100, le=100)], ...], Field(min_length=6, max_length=6)
        ]
        | None,
        Setting(
            Kind.NUMBERS,
            "Prior means",
            "Six numbers: the intercept and slope for DLTs; the intercept, slope and curvature "
            "for response; and the association.",
            advanced=True,
            applies=_is_by_hand,
        ),
    ] = None
    prior_sd: Annotated[
        Annotated[tuple[LogisticSd, ...], Field(min_length=6, max_length=6)] | None,
        Setting(
            Kind.NUMBERS,
            "Prior standard deviations",
            "Of the same six.",
            advanced=True,
            applies=_is_by_hand,
        ),
    ] = None
