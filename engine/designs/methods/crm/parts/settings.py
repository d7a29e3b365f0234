"""The settings of the continual reassessment method, which its variants share."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from engine.designs.methods.parts.limits import NoSkip, TriedOnly
from engine.designs.priors.earlier import borrow_setting
from engine.designs.rules.min_to_escalate import MinToEscalateSettings
from engine.designs.rules.titration import TitrationSettings
from engine.study.declared import Kind, Setting
from engine.study.limits import MAX_PATIENTS
from engine.study.settings import DesignSettings
from engine.study.values import Count, Flag, Frozen, Level, Number, Rate, Skeleton, Weights


def _is_calibrated(values: Mapping[str, Any]) -> bool:
    return values["skeleton"] is None and values["skeletons"] is None


def _is_bayesian(values: Mapping[str, Any]) -> bool:
    return values.get("estimation", "bayes") == "bayes"


PriorSd = Annotated[Number, Field(ge=0.01, le=30)]
USUAL_PRIOR_SD = 1.34**0.5


def prior_sd_setting(applies: Callable[[Mapping[str, Any]], bool]) -> Setting:
    return Setting(
        Kind.NUMBER,
        "Prior standard deviation",
        "How unsure you are of the skeleton. A larger value lets the data take over sooner.",
        advanced=True,
        applies=applies,
    )


Coherent = Annotated[
    Flag,
    Setting(
        Kind.FLAG,
        "Never escalate straight after a toxic cohort",
        "The dose does not rise if the last cohort's DLT rate was at or above the target.",
    ),
]


class PowerPrior(Frozen):
    discount: Annotated[Number, Field(gt=0, le=1)] | None = None


class CrmSettings(DesignSettings, TitrationSettings, MinToEscalateSettings):
    later_keys: ClassVar[tuple[str, ...]] = ("borrow",)

    borrow: Annotated[
        PowerPrior | None,
        borrow_setting(
            "Each earlier patient then counts as a fraction of a new one, whatever the new data "
            "show. The Earlier trials page sets how alike they are.",
            discount="What one earlier patient counts for, from 0 to 1",
        ),
    ] = None
    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "Expected DLT rate at each dose (skeleton)",
            "Your best guess before the trial. The data move the whole curve up or down. Unless "
            "you change it, it is worked out from the expected MTD and follows the doses.",
            applies=lambda values: values["skeletons"] is None,
        ),
    ] = None
    prior_mtd: Annotated[
        Count | None,
        Setting(
            Kind.LEVEL,
            "Dose you expect to be the MTD",
            "The skeleton passes through the target at this dose.",
            applies=_is_calibrated,
        ),
    ] = None
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Close a dose when this sure it is too toxic",
            "A dose is closed while the chance that its DLT rate exceeds the target is above this "
            "value. If the lowest dose is closed, the trial stops. 90% is usual.",
            when_on=0.9,
            applies=_is_bayesian,
        ),
    ] = None
    no_skip: NoSkip = True
    coherent: Coherent = True
    tried_only: TriedOnly = False
    model: Annotated[
        Literal["power", "logistic", "logistic2", "tanh"],
        Setting(
            Kind.CHOICE,
            "Dose-toxicity model",
            "The shape of the curve that is fitted. The power model is the usual choice.",
            advanced=True,
            choices={
                "power": "Power",
                "logistic": "One-parameter logistic",
                "logistic2": "Two-parameter logistic",
                "tanh": "Hyperbolic tangent",
            },
        ),
    ] = "power"
    estimation: Annotated[
        Literal["bayes", "mle"],
        Setting(
            Kind.CHOICE,
            "Fitting",
            "The two-stage design follows a fixed sequence until the first DLT, and then fits the "
            "model by maximum likelihood, with no prior.",
            advanced=True,
            choices={"bayes": "Bayesian", "mle": "Two-stage likelihood"},
        ),
    ] = "bayes"
    estimate: Annotated[
        Literal["plug_in", "posterior_mean"],
        Setting(
            Kind.CHOICE,
            "Estimate of each DLT rate",
            "Plug-in puts the parameter's posterior mean into the curve. The other choice "
            "averages the curve itself over the posterior.",
            advanced=True,
            choices={"plug_in": "Plug-in", "posterior_mean": "Posterior mean"},
            applies=lambda values: (
                _is_bayesian(values) and values["model"] != "logistic2" and not values["skeletons"]
            ),
        ),
    ] = "plug_in"
    halfwidth: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Skeleton spacing (half-width)",
            "The model treats DLT rates within this distance of the target as equally good. A "
            "larger value gives a steeper skeleton.",
            advanced=True,
            applies=_is_calibrated,
        ),
    ] = None
    prior_sd: Annotated[
        PriorSd, prior_sd_setting(lambda values: _is_bayesian(values) and values["model"] != "tanh")
    ] = USUAL_PRIOR_SD
    intercept: Annotated[
        Annotated[Number, Field(ge=-10, le=10)] | None,
        Setting(
            Kind.NUMBER,
            "Intercept",
            "Fixed in the one-parameter logistic model, and the prior mean with two parameters.",
            advanced=True,
            applies=lambda values: values["model"] in ("logistic", "logistic2"),
        ),
    ] = None
    intercept_sd: Annotated[
        Number,
        Field(ge=0.01, le=10),
        Setting(
            Kind.NUMBER,
            "Prior standard deviation of the intercept",
            "How far the whole curve may shift, in log odds.",
            advanced=True,
            applies=lambda values: values["model"] == "logistic2",
        ),
    ] = 2.0
    initial_sequence: Annotated[
        Annotated[tuple[Level, ...], Field(min_length=1, max_length=MAX_PATIENTS)] | None,
        Setting(
            Kind.LEVELS,
            "Levels until the first DLT",
            "One level for each patient, such as 1 1 2 2 3 3. Later patients get the last one.",
            advanced=True,
        ),
    ] = None
    skeletons: Annotated[
        Annotated[tuple[Skeleton, ...], Field(min_length=1, max_length=20)] | None,
        Setting(
            Kind.CURVES,
            "Average over several skeletons",
            "Each skeleton is fitted, and counts by how well it explains the data.",
            advanced=True,
            applies=lambda values: _is_bayesian(values) and values["skeleton"] is None,
        ),
    ] = None
    skeleton_weights: Annotated[
        Weights | None,
        Setting(
            Kind.NUMBERS,
            "Prior weight of each skeleton",
            "One number for each skeleton, such as 2 1 1. Leave empty for equal weights.",
            advanced=True,
            applies=lambda values: values["skeletons"] is not None,
        ),
    ] = None
    accuracy: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Accuracy for the suggested trial size",
            "The average chance of selecting the right dose that the suggested size aims at. It "
            "does not change the trial.",
            advanced=True,
        ),
    ] = 0.6
    odds_ratio: Annotated[
        Number,
        Field(gt=1, le=100),
        Setting(
            Kind.NUMBER,
            "Odds ratio for the suggested trial size",
            "How much the odds of a DLT are assumed to rise from one dose to the next.",
            advanced=True,
        ),
    ] = 2.0
