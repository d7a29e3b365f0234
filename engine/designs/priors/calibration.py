"""The CRM's skeleton and sample size, from what a clinician can state."""

import math
from statistics import NormalDist

import numpy as np

from engine.common.arrays import SLACK, Floats
from engine.common.problems import refusal
from engine.common.wording import percent
from engine.posterior.curves import expit, logit


def usual_halfwidth(target: float) -> float:
    """A quarter of the target or, where that would reach 100%, of what lies above it."""
    return target / 4 if 1.25 * target < 1 - SLACK else (1 - target) / 4


def calibrated_labels(
    target: float, halfwidth: float, prior_mtd: int, doses: int, intercept: float | None = None
) -> Floats:
    """The skeleton on the model's own scale, where no rate is too small for a float."""
    widest = min(target, 1 - target)
    if halfwidth >= widest - SLACK:
        raise refusal(f"For this target, enter less than {percent(widest)}.", "halfwidth")
    if prior_mtd > doses:
        raise refusal(f"There is no level {prior_mtd}. Choose from 1 to {doses}.", "prior_mtd")
    rates = np.array([target - halfwidth, target, target + halfwidth])
    low, middle, high = np.log(rates) if intercept is None else logit(rates) - intercept
    if high >= 0:
        raise refusal(f"Raise the intercept above {logit(rates[2]):.2f}.", "intercept")
    return middle * (high / low) ** (np.arange(1, doses + 1) - prior_mtd)


def calibrated_skeleton(
    target: float, halfwidth: float, prior_mtd: int, doses: int, intercept: float | None = None
) -> Floats:
    """The skeleton of Lee and Cheung, Clin Trials 2009;6:227.

    `prior_mtd` is a level, from 1. Give `intercept` for the one-parameter logistic model.

    >>> calibrated_skeleton(0.25, 0.05, 3, 4).round(3)
    array([0.084, 0.157, 0.25 , 0.355])
    """
    labels = calibrated_labels(target, halfwidth, prior_mtd, doses, intercept)
    skeleton = np.exp(labels) if intercept is None else expit(labels + intercept)
    if not (np.diff(skeleton, prepend=0, append=1) > 0).all():
        raise refusal(
            "Over this many doses the skeleton would reach 0% or 100%. Make the spacing smaller.",
            "halfwidth",
        )
    return skeleton


def sample_size(target: float, doses: int, accuracy: float, odds_ratio: float) -> int | None:
    """Patients for a mean chance `accuracy` of the right dose. Cheung, Clin Trials 2013;10:852.

    `None` where the formula has no answer.

    >>> sample_size(0.25, 6, 0.6, 2)
    26
    """
    shift = -2.26 + 0.00235 * doses**2 + 0.7 * odds_ratio + 1.903 / odds_ratio
    benchmark = float(expit((logit(accuracy) + shift) / 0.854))
    below = target / (target + odds_ratio * (1 - target))
    above = odds_ratio * target / (1 - target + odds_ratio * target)
    spread_below = math.sqrt(target * (1 - target) + below * (1 - below) + 2 * below * (1 - target))
    spread_above = math.sqrt(target * (1 - target) + above * (1 - above) + 2 * target * (1 - above))
    needed = 1 - doses * (1 - benchmark) / (2 * (doses - 1))
    if not 0.5 < needed < 1:
        return None
    quantile = NormalDist().inv_cdf(needed)
    for longest in (1_000, 1_000_000):
        sizes = np.arange(1, longest + 1)
        correction = 1 / (2 * sizes)
        effect = (
            (target - below + correction) / spread_below
            + (above - target - correction) / spread_above
        ) / 2
        if (enough := np.sqrt(sizes) * effect >= quantile).any():
            return math.ceil((quantile / effect[enough.argmax()]) ** 2)
    return None


def outside_fitted_range(target: float, doses: int, odds_ratio: float, size: int) -> list[str]:
    """The conditions under which `sample_size` was fitted that this study does not meet."""
    fitted = {
        "targets of 10% to 30%": 0.1 <= target <= 0.3,
        "4 to 8 doses": 4 <= doses <= 8,
        "odds ratios of 1.25 to 2.5": 1.25 <= odds_ratio <= 2.5,
        "up to 40 patients": size <= 40,
    }
    return [condition for condition, met in fitted.items() if not met]
