"""The settings of the one-drug BLRM, which its ordinal form shares."""

from typing import Annotated, ClassVar, Literal

from engine.designs.methods.overdose.parts.control import (
    LogisticMean,
    LogisticSd,
    MaxIncrease,
    OverdoseLimit,
    TargetInterval,
)
from engine.designs.methods.parts.limits import NoSkip
from engine.designs.priors import guesses, ladder_priors, robust_map
from engine.designs.priors.guesses import Guesses
from engine.designs.priors.ladder_priors import FollowsDoses
from engine.designs.rules.max_increase import IncreaseSettings
from engine.designs.rules.stop_at_patients import settling_setting
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Correlation, Flag, PatientCount, Positive, Rate


def _by_hand(kind: Kind, label: str, help_text: str) -> Setting:
    return Setting(
        kind, label, help_text, advanced=True, applies=lambda values: not values["toxicity_guesses"]
    )


class BlrmSettings(DesignSettings, IncreaseSettings):
    format_1_keys = ("max_increase", "stop_at_patients")
    later_switches = ladder_priors.SWITCHES
    later_keys: ClassVar[tuple[str, ...]] = ("borrow", "unacceptable")

    borrow: Annotated[robust_map.Borrow | None, robust_map.SETTING] = None
    prior_follows_doses: FollowsDoses = False
    toxicity_guesses: Annotated[
        Guesses | None, guesses.guesses_setting("DLT", "toxicity_prior")
    ] = None
    interval: TargetInterval = (0.16, 0.33)
    overdose_limit: OverdoseLimit = 0.25
    no_skip: NoSkip = True
    max_increase: MaxIncrease = None
    stop_at_patients: Annotated[PatientCount | None, settling_setting(9, advanced=False)] = None
    unacceptable: Annotated[
        tuple[Rate, Rate] | None,
        Setting(
            Kind.RATE_PAIR,
            "Also guard against an unacceptable DLT rate",
            "A rate, and the chance of passing it at which a dose is closed. 60% and 5% are "
            "suggested. This makes four bands: too low, on target, excessive and unacceptable.",
            advanced=True,
        ),
    ] = None
    choose: Annotated[
        Literal["on_target", "highest"],
        Setting(
            Kind.CHOICE,
            "Among the open doses, give",
            "The highest is bolder, and leans on overdose control alone.",
            advanced=True,
            choices={"on_target": "The likeliest on target", "highest": "The highest"},
        ),
    ] = "on_target"
    tried_only: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Select only a dose that has been given",
            "Without this, the model may recommend a dose that no patient has had.",
            advanced=True,
        ),
    ] = True
    reference_dose: Annotated[
        Positive | None,
        Setting(
            Kind.NUMBER,
            "Reference dose",
            "The amount at which the prior is stated. Leave empty for the one shown.",
            advanced=True,
        ),
    ] = None
    prior_mean: Annotated[
        tuple[LogisticMean, LogisticMean] | None,
        _by_hand(
            Kind.NUMBER_PAIR,
            "Prior means",
            "Of the log odds at the reference dose, and of the log slope. In a model of every "
            "cycle, the first is of one cycle's log hazard.",
        ),
    ] = None
    prior_sd: Annotated[
        tuple[LogisticSd, LogisticSd] | None,
        _by_hand(Kind.NUMBER_PAIR, "Prior standard deviations", "Of the same two."),
    ] = None
    prior_correlation: Annotated[
        Correlation | None, _by_hand(Kind.NUMBER, "Prior correlation", "Between the same two.")
    ] = None
