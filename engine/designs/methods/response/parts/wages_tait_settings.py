"""The settings of the Wages-Tait design."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import Floats
from engine.designs.methods.crm.parts.settings import USUAL_PRIOR_SD, PriorSd, prior_sd_setting
from engine.study.declared import Kind, Setting
from engine.study.limits import MAX_DOSES, MAX_PATIENTS
from engine.study.settings import DesignSettings
from engine.study.values import Count, Flag, Rate, Skeleton, Weights, Whole

MinEfficacy = Annotated[
    Rate,
    Setting(
        Kind.RATE,
        "Lowest response rate that is worth having",
        "The trial stops if the best safe dose plainly does worse.",
    ),
]
RateEstimate = Annotated[
    Literal["posterior_mean", "plug_in"],
    Setting(
        Kind.CHOICE,
        "Estimate of each rate",
        "Plug-in puts the parameter's posterior mean into the curve. The other choice "
        "averages the curve itself over the posterior.",
        advanced=True,
        choices={"posterior_mean": "Posterior mean", "plug_in": "Plug-in"},
    ),
]


def usual_skeletons(doses: int) -> Floats:
    """A peak at each dose in turn, and then a plateau from each dose but the highest.

    >>> usual_skeletons(2).tolist()
    [[0.6, 0.5], [0.5, 0.6], [0.6, 0.6]]
    """
    level = np.arange(doses)
    steps = np.vstack([abs(level - level[:, None]), np.maximum(level[-2::-1, None] - level, 0)])
    return (0.6 - min(0.1, 0.5 / (doses - 1)) * steps).round(12)


class WagesTaitSettings(DesignSettings):
    min_efficacy: MinEfficacy = 0.2
    randomised_patients: Annotated[
        Annotated[Whole, Field(ge=0, le=MAX_PATIENTS)] | None,
        Setting(
            Kind.NUMBER,
            "Patients whose dose is drawn by lot",
            "The first cohorts are spread over the safe doses, to learn the shape of response. "
            "Leave empty for a quarter of the trial.",
        ),
    ] = None
    no_skip: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Never skip an untried dose",
            "The next dose is at most one level above the highest given so far.",
        ),
    ] = True
    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "Expected DLT rate at each dose (skeleton)",
            "Your best guess before the trial. Unless you change it, it follows the doses.",
            advanced=True,
        ),
    ] = None
    prior_mtd: Annotated[
        Count | None,
        Setting(
            Kind.LEVEL,
            "Dose you expect to be the MTD",
            "The skeleton passes through the target at this dose.",
            advanced=True,
            applies=lambda values: values["skeleton"] is None,
        ),
    ] = None
    halfwidth: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Skeleton spacing (half-width)",
            "A larger value gives a steeper skeleton.",
            advanced=True,
            applies=lambda values: values["skeleton"] is None,
        ),
    ] = None
    prior_sd: Annotated[PriorSd, prior_sd_setting(lambda values: True)] = USUAL_PRIOR_SD
    estimate: RateEstimate = "posterior_mean"
    efficacy_skeletons: Annotated[
        Annotated[tuple[tuple[Rate, ...], ...], Field(min_length=1, max_length=2 * MAX_DOSES)]
        | None,
        Setting(
            Kind.CURVES,
            "Shapes that response might have",
            "Each is a response rate at every dose. They need not rise. The usual ones have a peak "
            "or a plateau at each dose.",
            advanced=True,
        ),
    ] = None
    skeleton_weights: Annotated[
        Weights | None,
        Setting(
            Kind.NUMBERS,
            "Prior weight of each shape",
            "One number for each, such as 2 1 1. Leave empty for equal weights.",
            advanced=True,
        ),
    ] = None
