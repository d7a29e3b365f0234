"""EffTox's prior: from skeletons, from guesses with ranges, or from a worth in patients."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import expit

from engine.common.arrays import Floats
from engine.designs.priors import guesses
from engine.designs.priors.guesses import Guesses
from engine.posterior.curves import logit
from engine.posterior.dose_curves import normal_points
from engine.posterior.joint_model import PARAMETERS, JointModel

USUAL_SDS = (2.5, 2.5, 2.5, 2.5, 0.2, 1.0)
_BOUNDS = [-20, -10, -3, -3], [20, 20, 2.3, 2.3]
"""The bounds of an outcome's intercept and slope, and the logs of their standard deviations."""


def usual_means(z: Floats, toxicity: Floats, efficacy: Floats) -> Floats:
    """Least-squares lines through the log odds of the two skeletons."""
    lines = (np.polyfit(z, logit(rates), 1)[::-1] for rates in (toxicity, efficacy))
    return np.concatenate([*lines, [0, 0]])


def _family(z: tuple[float, ...], outcome: int, rises: bool) -> guesses.Family:
    def family(values: Floats) -> Floats:
        means, sds, own = (
            np.zeros(PARAMETERS),
            np.array(USUAL_SDS),
            slice(2 * outcome, 2 * outcome + 2),
        )
        means[own], sds[own] = values[:2], np.exp(values[2:])
        model = JointModel(np.array(z), means, sds, rises and not outcome)
        return model.log_odds(normal_points(PARAMETERS, 2**12))[outcome]

    return family


def _worth_misses(
    family: guesses.Family, expected: tuple[float | None, ...], patients: float
) -> Callable[[Floats], Floats]:
    """The objective of Thall et al., Clin Trials 2014;11:657, as residuals."""
    doses = [dose for dose, rate in enumerate(expected) if rate]

    def misses(values: Floats) -> Floats:
        rates, (intercept_sd, slope_sd) = expit(family(values)), np.exp(values[2:])
        return np.append(
            rates[doses].mean(axis=1) - np.array(expected)[doses].astype(float),
            [0.1**0.5 * (guesses.worth(rates) - patients), 0.02**0.5 * (intercept_sd - slope_sd)],
        )

    return misses


@lru_cache(maxsize=64)
def outcome_prior(
    z: tuple[float, ...],
    outcome: int,
    rises: bool,
    skeleton: tuple[float, ...],
    stated: Guesses | None,
    patients: float | None,
) -> Floats:
    """The means and then the standard deviations of one outcome's intercept and slope."""
    family = _family(z, outcome, rises)
    usual = np.append(np.polyfit(z, logit(np.array(skeleton)), 1)[::-1], np.log(USUAL_SDS[:2]))
    if patients is not None:
        expected = tuple(guess and guess[1] for guess in stated) if stated else skeleton
        pull = 1e-3 if sum(map(bool, expected)) < 2 else 1e-5
        found = guesses.least_squares(
            _worth_misses(family, expected, patients), usual, _BOUNDS, pull
        )
    else:
        found = guesses.fitted(family, stated, usual, _BOUNDS) if stated else usual
    return np.append(found[:2], np.exp(found[2:])).round(3)
