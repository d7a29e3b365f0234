"""A quadratic logistic surface with Cauchy priors, for many trials at once.

The prior is far too wide to sample from. So each trial's points come from a t distribution at its
posterior mode, which is refitted once to their weighted mean and covariance.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtri

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import expit
from engine.posterior.sobol import sobol

PRIOR_SCALE = 2.5
_FREEDOM, _TERMS = 4, 5
_STEPS_TO_MODE = 10
_BLOCK_CELLS = 16_384
_WIDEST_LOG_ODDS = 40


@lru_cache(maxsize=8)
def _standard_points(count: int) -> tuple[Floats, Floats, Floats]:
    """Points as [term, point] with a row of ones, their products in pairs, and log density."""
    uniforms = sobol(_TERMS + 1, 0, count)
    scale = np.sqrt(gammaincinv(_FREEDOM / 2, uniforms[0]) * 2 / _FREEDOM)
    points = ndtri(uniforms[1:]) / scale
    log_density = -(_FREEDOM + _TERMS) / 2 * np.log1p((points**2).sum(axis=0) / _FREEDOM)
    points = np.vstack([points, np.ones(count)], dtype=np.float32)
    pairs = (points[:, None] * points).reshape(-1, count).T if count <= 2**13 else points[:0]
    return points, np.ascontiguousarray(pairs), log_density.astype(np.float32)


def standardised(amounts: Floats, first: Floats | None = None) -> Floats:
    """Centred, and over twice the standard deviation, of `first` or else of themselves.

    A single amount gives 0, and any other is then measured in units of it.
    """
    first = amounts if first is None else first
    return (amounts - first.mean()) / (2 * first.std(ddof=1) if len(first) > 1 else first[0] or 1)


class ResponseSurface:
    def __init__(self, first: Floats, second: Floats) -> None:
        """Each has one drug's standardised amount at every dose."""
        self._terms = np.column_stack([np.ones(len(first)), first, second, first**2, second**2])
        self._pairs = (self._terms[:, :, None] * self._terms[:, None]).reshape(len(first), -1)

    def proposal(self, patients: Ints, responses: Ints, count: int) -> Floats:
        """The map from standard points to each trial's own, as [trial, term, 6]."""
        mode, spread = self._mode(patients, responses)
        points, pairs, _ = _standard_points(count)
        moments = np.empty((len(mode), _TERMS + 1, _TERMS + 1))
        first = np.concatenate([spread, mode[..., None]], axis=2)
        for block in _blocks(len(mode), count):
            weights, _ = self._weighted(first[block], patients[block], responses[block], count)
            moments[block] = (weights[:, None] @ pairs).reshape(-1, len(points), len(points))
        centre = moments[:, :-1, -1]
        # A little of the first guess is kept, so that a few heavy points cannot flatten the next.
        scatter = 0.8 * (moments[:, :-1, :-1] - centre[..., None] * centre[:, None])
        inner = np.linalg.cholesky(scatter + 0.1 * np.eye(_TERMS))
        return np.concatenate(
            [spread @ inner, mode[..., None] + spread @ centre[..., None]], axis=2
        )

    def means(self, proposal: Floats, patients: Ints, responses: Ints, count: int) -> Floats:
        """The posterior mean response rates, as [trial, dose]."""
        means = np.empty(patients.shape)
        for block in _blocks(len(means), count):
            weights, spared = self._weighted(
                proposal[block], patients[block], responses[block], count
            )
            means[block] = 1 - np.vecdot(spared, weights[:, None])
        return means

    def _mode(self, patients: Ints, responses: Ints) -> tuple[Floats, Floats]:
        """Near the mode, with a root of its covariance. The prior is a normal of fitted width."""
        mode = np.zeros((len(patients), _TERMS))
        for _ in range(_STEPS_TO_MODE):
            rates = expit(mode @ self._terms.T)
            precision = 2 / (PRIOR_SCALE**2 + mode**2)
            curvature = ((patients * rates * (1 - rates)) @ self._pairs).reshape(-1, _TERMS, _TERMS)
            curvature += precision[:, None] * np.eye(_TERMS)
            slope = (responses - patients * rates) @ self._terms - precision * mode
            step = np.linalg.solve(curvature, slope[..., None])[..., 0]
            mode += step / np.maximum(abs(step).max(axis=1, keepdims=True) / 2, 1)
        return mode, np.linalg.cholesky(np.linalg.inv(curvature))

    def _weighted(
        self, proposal: Floats, patients: Ints, responses: Ints, count: int
    ) -> tuple[Floats, Floats]:
        """Weights that add up to 1, and the chance of no response as [trial, dose, point]."""
        points, _, log_density = _standard_points(count)
        widths = (proposal / PRIOR_SCALE).astype(np.float32) @ points
        np.multiply(widths, widths, out=widths)
        widths += 1
        log_odds = (self._terms @ proposal).astype(np.float32) @ points
        np.clip(log_odds, -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS, out=log_odds)
        logs = (responses.astype(np.float32)[:, None] @ log_odds)[:, 0]
        odds = np.exp(log_odds, out=log_odds)
        odds += 1
        logs -= (patients.astype(np.float32)[:, None] @ np.log(odds))[:, 0]
        # Two products need fewer logarithms, and one could overflow.
        logs -= np.log(widths[:, 0] * widths[:, 1] * widths[:, 2]) + log_density
        logs -= np.log(widths[:, 3] * widths[:, 4])
        logs -= logs.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(logs, -40, out=logs), out=logs)
        return weights / weights.sum(axis=1, keepdims=True), np.reciprocal(odds, out=odds)


def _blocks(trials: int, count: int) -> list[slice]:
    size = max(_BLOCK_CELLS // count, 1)
    return [slice(first, first + size) for first in range(0, trials, size)]
