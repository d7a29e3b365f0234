"""Two-drug dose-toxicity models, in the form that `weighted_points` integrates."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import erfcx, gammainccinv, gammaincinv, log_ndtr, ndtr, ndtri_exp

from engine.common.arrays import Floats
from engine.posterior.curves import logit
from engine.posterior.meta_analysis import Sampler
from engine.posterior.weighted_points import SurfaceModel

_SCORES = np.linspace(-8, 8, 8001)
_SMALLEST = 1e-12
_MIDDLE_SCALE = 1.2


@cache
def _log_gamma_quantiles(shape: float) -> Floats:
    lower, upper = gammaincinv(shape, ndtr(_SCORES)), gammainccinv(shape, ndtr(-_SCORES))
    return np.log(np.maximum(np.where(_SCORES < 0, lower, upper), 1e-300))


def _gamma(scores: Floats, shape: float, rate: float) -> Floats:
    """Gamma variates from normal scores. The exact quantile function is far slower."""
    # The table is evenly spaced, so a score's place needs no search.
    table, last = _log_gamma_quantiles(shape), len(_SCORES) - 1
    place = np.clip((scores - _SCORES[0]) * (last / np.ptp(_SCORES)), 0, last)
    below = np.minimum(place.astype(np.intp), last - 1)
    logs = table[below] + (place - below) * np.diff(table)[below]
    return np.maximum(np.exp(logs) / rate, _SMALLEST)


def copula(
    family: str,
    skeletons: tuple[Floats, Floats],
    power_prior: tuple[float, float],
    interaction_prior: tuple[float, float],
) -> SurfaceModel:
    """Yin and Yuan, JRSS C 2009;58:211. It is worked in hazards, -ln(1 - p), which stay finite."""

    def hazard(skeleton: Floats, scores: Floats) -> Floats:
        log_rate = np.log(skeleton)[:, None] * _gamma(scores, *power_prior)
        return -np.log1p(-np.exp(np.clip(log_rate, -200, -_SMALLEST)))

    def log_rates(scores: Floats) -> tuple[Floats, Floats]:
        first, second = hazard(skeletons[0], scores[0])[:, None], hazard(skeletons[1], scores[1])
        high, low = np.maximum(first, second), np.minimum(first, second)
        gamma = _gamma(scores[2], *interaction_prior)
        if family == "clayton":
            joint = high + np.log1p(-np.exp(gamma * (low - high)) * np.expm1(-gamma * low)) / gamma
        else:
            joint = high * np.exp(
                np.minimum(gamma * np.log1p(np.exp(np.log(low / high) / gamma)), 300)
            )
        joint = joint.reshape(-1, scores.shape[1])
        return np.log(-np.expm1(-joint)), -joint

    return SurfaceModel(log_rates, mirror=(1, 0, 2))


def latent_table(
    skeletons: tuple[Floats, Floats],
    power_range: tuple[float, float],
    interaction_prior: tuple[float, float],
) -> SurfaceModel:
    """Yin and Yuan, Biometrics 2009;65:866."""
    low, high = power_range

    def log_rates(scores: Floats) -> tuple[Floats, Floats]:
        first, second = (
            each[:, None] ** (low + (high - low) * ndtr(own))
            for each, own in zip(skeletons, scores, strict=False)
        )
        both = first[:, None] * second * np.tanh(_gamma(scores[2], *interaction_prior) / 2)
        with np.errstate(divide="ignore"):
            log_none = np.log1p(-first)[:, None] + np.log1p(-second) + np.log1p(both)
        return _with_log_dlt(log_none.reshape(-1, scores.shape[1]))

    return SurfaceModel(log_rates, mirror=(1, 0, 2))


def _with_log_dlt(log_none: Floats) -> tuple[Floats, Floats]:
    return np.log(np.maximum(-np.expm1(log_none), 1e-300)), log_none


def _exponential(scores: Floats) -> Floats:
    return -log_ndtr(-scores)


def added_hazards(skeletons: tuple[Floats, Floats], interacts: bool) -> SurfaceModel:
    """Wang and Ivanova, Biometrics 2005;61:217."""
    first, second = (
        each.reshape(-1, 1)
        for each in np.broadcast_arrays(-np.log1p(-skeletons[0])[:, None], -np.log1p(-skeletons[1]))
    )

    def log_rates(scores: Floats) -> tuple[Floats, Floats]:
        terms = np.hstack([first, second, first * second][: len(scores)])
        return _with_log_dlt(-terms @ _exponential(scores))

    return SurfaceModel(log_rates, mirror=(1, 0, 2)[: 2 + interacts])


def rising_logistic(
    skeletons: tuple[Floats, Floats], variance: float, target: float, cut_to: Any = None
) -> SurfaceModel:
    """Riviere et al., Pharm Stat 2014;13:247, with its prior cut to where both drugs add risk.

    No point is wasted. Given the interaction, the cut only shifts each exponential slope, and the
    share that it keeps tilts each half of the interaction's normal prior. The data pin
    down the middle of the grid, so that is drawn near the target, and a weight restores its prior.
    `cut_to` has other skeletons, if the cut is to be made over those.
    """
    first, second = (logit(each) for each in skeletons)
    logits = [logit(np.array(each)) for each in cut_to or skeletons]
    sd = np.sqrt(variance)
    # For a negative and a positive interaction: the least slope that each drug needs, per unit.
    needs = np.maximum(
        [[each.max() for each in logits[::-1]], [-each.min() for each in logits[::-1]]], 0
    )
    tilts = needs.sum(axis=1) * sd
    masses = erfcx(tilts / np.sqrt(2))
    log_shares, log_tails = np.log(masses / masses.sum()), log_ndtr(-tilts)
    terms = np.stack(
        np.broadcast_arrays(first[:, None], second, np.outer(first, second)), 2
    ).reshape(-1, 3)
    middle = np.array([*(means := [each.mean() for each in logits]), means[0] * means[1]])

    def log_rates(scores: Floats) -> tuple[Floats, ...]:
        side = (log_ndtr(scores[1]) > log_shares[0]).astype(np.intp)
        sign = 2 * side - 1
        log_beyond = np.minimum(log_ndtr(-sign * scores[1]) - log_shares[side], 0)
        size = -sd * (ndtri_exp(log_beyond + log_tails[side]) + tilts[side])
        slopes = _exponential(scores[2:]) + needs[side].T * size
        others = np.vstack([slopes, sign * size])
        cauchy = np.tan(np.pi * (ndtr(scores[0]) - 0.5))
        intercept = logit(target) + _MIDDLE_SCALE * cauchy - middle @ others
        log_weight = np.log1p(cauchy**2) - (intercept / sd) ** 2 / 2
        return *_from_log_odds((intercept + terms @ others).astype(np.float32)), log_weight

    # Mirrored pairs would share the two parameters that matter most, and so waste half the points.
    return SurfaceModel(log_rates, mirror=(0, 1, 2, 3), is_weighted=True)


def _from_log_odds(log_odds: Floats) -> tuple[Floats, Floats]:
    log_odds = np.clip(log_odds, -200, 200)
    log_none = -np.maximum(log_odds, 0) - np.log(1 + np.exp(-np.minimum(abs(log_odds), 80)))
    return log_odds + log_none, log_none


def logistic(
    ratios: tuple[Floats, Floats],
    means: Floats,
    sds: Floats,
    correlations: Floats,
    interaction: tuple[float, float],
    saturates: bool,
    samplers: Sequence[Sampler | None] = (None, None),
) -> SurfaceModel:
    """`ratios` are amounts over the reference. `means` and `sds` are [drug, parameter].

    A drug that has a sampler takes its prior from that.
    """
    # Single precision is ample for a weight, and more than twice as fast.
    log_ratios = [np.log(each).astype(np.float32)[:, None] for each in ratios]
    means, sds, correlations = (each.astype(np.float32) for each in (means, sds, correlations))
    product = np.minimum(np.outer(*ratios), 1e20, dtype=float)[..., None].astype(np.float32)
    synergy = 2 * product / (1 + product) if saturates else product

    def alone(drug: int, level: Floats, slope: Floats) -> Floats:
        if sampler := samplers[drug]:
            alpha, beta = sampler.drawn(ndtr(level.astype(float)), ndtr(slope.astype(float)))
            return (alpha + np.exp(np.minimum(beta, 60)) * log_ratios[drug]).astype(np.float32)
        slope = correlations[drug] * level + np.sqrt(1 - correlations[drug] ** 2) * slope
        steepness = np.exp(np.minimum(means[drug, 1] + sds[drug, 1] * slope, 60))
        return means[drug, 0] + sds[drug, 0] * level + steepness * log_ratios[drug]

    def log_rates(scores: Floats) -> tuple[Floats, Floats]:
        scores = scores.astype(np.float32)
        first, second = (
            np.exp(np.clip(alone(at, scores[at], scores[at + 2]), -42, 42)) for at in (0, 1)
        )
        log_odds = np.log(first[:, None] + second + first[:, None] * second)
        log_odds += synergy * (interaction[0] + interaction[1] * scores[4])
        return _from_log_odds(log_odds.reshape(-1, scores.shape[1]))

    return SurfaceModel(log_rates, mirror=(1, 0, 3, 2, 4))
