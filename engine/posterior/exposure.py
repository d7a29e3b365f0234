"""The regression of exposure on dose that caps a CRM, for many trials at once."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, ndtr

from engine.common.arrays import Floats

FEWEST_TO_FIT = 3
PRIOR_SCALE = 1000
"""The prior variance of each coefficient, in units of the residual variance."""
_LEAST_SD = np.exp(-8)


@dataclass(frozen=True)
class ExposureFit:
    """NaN in a trial with too few exposures."""

    log_medians: Floats
    """The log of the median AUC, as [trial, dose]."""
    sd: Floats

    def chances_above(self, limit: float) -> Floats:
        return ndtr((self.log_medians - np.log(limit)) / self.sd[:, None])


def fit_exposure(
    log_doses: Floats, given: Floats, log_aucs: Floats, clearance: float
) -> ExposureFit:
    """`given` and `log_aucs` are [trial, patient], and the second is NaN where there is none."""
    has_one = ~np.isnan(log_aucs)
    x, excess = given * has_one, np.where(has_one, log_aucs - given + np.log(clearance), 0)
    count, across, along, pull = (each.sum(axis=1) for each in (has_one, x, x * x, x * excess))
    first, last, total = count + 1 / PRIOR_SCALE, along + 1 / PRIOR_SCALE, excess.sum(axis=1)
    determinant = first * last - across**2
    level = (last * total - across * pull) / determinant
    slope = (first * pull - across * total) / determinant
    residuals = (excess - level[:, None] - slope[:, None] * x) * has_one
    misfit = (residuals**2).sum(axis=1) + (level**2 + slope**2) / PRIOR_SCALE
    level = np.where(count >= FEWEST_TO_FIT, level - np.log(clearance), np.nan)
    return ExposureFit(
        level[:, None] + (1 + slope[:, None]) * log_doses,
        _mean_sd(np.maximum(count, FEWEST_TO_FIT), misfit),
    )


def _mean_sd(count: Floats, misfit: Floats) -> Floats:
    """Under a density in proportion to σ^-count exp(-misfit / 2σ²), from `_LEAST_SD` to 1."""
    low = np.maximum(misfit, 1e-12) / 2
    high = low / _LEAST_SD**2

    def mass(shape: Floats) -> Floats:
        # Whichever tail is the smaller keeps its digits.
        upper = gammaincc(shape, low) - gammaincc(shape, high)
        return np.where(low > shape, upper, gammainc(shape, high) - gammainc(shape, low))

    whole, moment = (count - 1) / 2, (count - 2) / 2
    with np.errstate(all="ignore"):
        mean = np.sqrt(low) * np.exp(gammaln(moment) - gammaln(whole)) * mass(moment) / mass(whole)
    at_an_end = np.where(low > whole, 1, _LEAST_SD)
    return np.where((mean >= _LEAST_SD) & (mean <= 1), mean, at_an_end)
