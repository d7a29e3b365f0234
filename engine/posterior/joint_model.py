"""The posterior of EffTox's six parameters, by importance sampling fitted to each trial's data.

Parameters are standard normal scores, so the prior is N(0, I). Fisher scoring finds the peak, a
small sample corrects its centre and spread, and a large one gives the answer. The same Sobol
points serve every time, so the same counts always give the same numbers.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, ndtr, ndtri

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import logit
from engine.posterior.sobol import sobol

PARAMETERS = 6
_PILOT, _MOST_PILOTS = 512, 6
_LEAST_EFFECTIVE_SHARE = 0.25
_WIDTH = 0.62
"""Of the logistic points, whose heavy tails bound the weights. Their spread is then 1.12."""
_BLOCK_CELLS = 100_000
_SINGLE = np.float32


@dataclass(frozen=True)
class JointModel:
    """logit p = μT + βT z and logit e = μE + β1 z + β2 z², with the association ψ last."""

    z: Floats
    means: Floats
    sds: Floats
    has_rising_toxicity: bool

    def log_odds(self, scores: Floats) -> tuple[Floats, Floats]:
        """From [..., parameter, point] to those of a DLT and of response, [..., dose, point]."""
        means, sds = (each[:5, None].astype(scores.dtype) for each in (self.means, self.sds))
        values = means + sds * scores[..., :5, :]
        if self.has_rising_toxicity:
            kept = ndtr(self.means[1] / self.sds[1])
            tail = np.clip(kept * ndtr(-scores[..., 1, :].astype(float)), 1e-300, 1 - 1e-16)
            values[..., 1, :] = self.means[1] - self.sds[1] * ndtri(tail)
        powers = (self.z[:, None] ** np.arange(3)).astype(scores.dtype)
        return powers[:, :2] @ values[..., :2, :], powers @ values[..., 2:, :]


@lru_cache(maxsize=4)
def _points(count: int) -> tuple[Floats, Floats]:
    """With their log densities, up to a constant."""
    uniforms = sobol(PARAMETERS, 0, count)
    return (_WIDTH * logit(uniforms)).astype(_SINGLE), np.log(uniforms * (1 - uniforms)).sum(
        axis=0
    ).astype(_SINGLE)


@dataclass(frozen=True)
class Sample:
    """Tables are [trial, dose or parameter, point]."""

    scores: Floats
    toxicity: Floats
    efficacy: Floats
    weights: Floats

    @property
    def effective(self) -> Floats:
        return 1 / (self.weights**2).sum(axis=1)

    def mean(self, values: Floats) -> Floats:
        return (values @ self.weights[..., None])[..., 0]


def _peak(model: JointModel, trials: Ints, events: Ints) -> tuple[Floats, Floats]:
    """Centres and covariances without the association. Counts are [trial, outcome × dose]."""
    centre = np.zeros((len(trials), PARAMETERS))
    covariance, probes = (
        np.zeros((*centre.shape, PARAMETERS)),
        1e-4 * np.eye(PARAMETERS, PARAMETERS + 1, 1),
    )
    going = np.arange(len(trials))
    for _ in range(80):
        log_odds = np.concatenate(model.log_odds(centre[going, :, None] + probes), axis=1)
        rates, slopes = expit(log_odds[..., 0]), (log_odds[..., 1:] - log_odds[..., :1]) / 1e-4
        information = slopes.swapaxes(1, 2) @ (
            slopes * (trials[going] * rates * (1 - rates))[..., None]
        )
        covariance[going] = np.linalg.inv(information + np.eye(PARAMETERS))
        pull = (slopes * (events[going] - trials[going] * rates)[..., None]).sum(axis=1) - centre[
            going
        ]
        step = covariance[going] @ pull[..., None]
        # No step moves the log odds of a tried dose by more than 1.5, so that it cannot overshoot.
        change = np.maximum(
            abs((slopes @ step)[..., 0] * (trials[going] > 0)).max(axis=1),
            abs(step).max(axis=(1, 2)),
        )
        centre[going] += step[..., 0] / np.maximum(change / 1.5, 1)[:, None]
        if not len(going := going[change > 0.05]):
            break
    return centre, covariance


def _rates_and_fit(log_odds: Floats, trials: Ints, events: Ints) -> tuple[Floats, Floats]:
    # Past this a rate is 0 or 1 to single precision, and the odds would overflow.
    log_odds = np.clip(log_odds, -60, 60, out=log_odds)
    odds = np.exp(log_odds)
    total = odds + 1
    odds /= total
    fit = events[:, None].astype(_SINGLE) @ log_odds - trials[:, None].astype(_SINGLE) @ np.log(
        total, out=total
    )
    return odds, fit[:, 0]


def _sample(
    model: JointModel, counts: Ints, centre: Floats, covariance: Floats, size: int
) -> Sample:
    """`counts` is [trial, kind, dose]: patients, DLTs, and then the four joint outcomes."""
    points, log_density = _points(size)
    scores = (
        centre[..., None].astype(_SINGLE) + np.linalg.cholesky(covariance).astype(_SINGLE) @ points
    )
    toxic, responsive = model.log_odds(scores)
    joint = counts[:, 2:]
    toxicity, fit = _rates_and_fit(toxic, counts[:, 0], counts[:, 1])
    efficacy, more = _rates_and_fit(responsive, joint.sum(axis=1), joint[:, 1] + joint[:, 3])
    fit += more - (scores * scores).sum(axis=1) / 2 - log_density
    lean = np.tanh((_SINGLE(model.means[5]) + _SINGLE(model.sds[5]) * scores[:, 5:]) / 2) * _SINGLE(
        0.999999
    )
    for outcome, kind in enumerate(joint.swapaxes(0, 1)):
        # The joint chance is that under independence, times 1 + tanh(ψ/2) (a − e)(b − p).
        trial, dose = np.nonzero(kind)
        terms = (
            (outcome % 2 - efficacy[trial, dose])
            * (outcome // 2 - toxicity[trial, dose])
            * lean[trial, 0]
        )
        terms = np.log(terms + 1) * kind[trial, dose, None]
        for each in np.unique(dose):
            fit[trial[dose == each]] += terms[dose == each]
    weights = np.exp(np.maximum(fit - fit.max(axis=1, keepdims=True), -40))
    return Sample(scores, toxicity, efficacy, weights / weights.sum(axis=1, keepdims=True))


def _blocks(count: int, cells: int) -> list[slice]:
    size = max(1, _BLOCK_CELLS // cells)
    return [slice(first, first + size) for first in range(0, count, size)]


def _fitted_proposal(model: JointModel, counts: Ints) -> tuple[Floats, Floats]:
    joint = counts[:, 2:]
    trials, events = (
        np.hstack([counts[:, 0], joint.sum(axis=1)]),
        np.hstack([counts[:, 1], joint[:, 1] + joint[:, 3]]),
    )
    (centre, covariance), poor = _peak(model, trials, events), np.arange(len(counts))
    for attempt in range(_MOST_PILOTS):
        size, effective = _PILOT << attempt, np.empty(len(poor))
        for block in _blocks(len(poor), size * len(model.z)):
            rows = poor[block]
            sample = _sample(model, counts[rows], centre[rows], covariance[rows], size)
            centre[rows], effective[block] = sample.mean(sample.scores), sample.effective
            offsets = sample.scores - centre[rows, :, None]
            seen = (offsets * sample.weights[:, None]) @ offsets.swapaxes(1, 2)
            # A few heavy points must not collapse the spread.
            trust = (effective[block] / (effective[block] + 2 * PARAMETERS))[:, None, None]
            covariance[rows] = trust * seen + (1 - trust) * covariance[rows]
        if not len(poor := poor[effective < _LEAST_EFFECTIVE_SHARE * size]):
            break
    return centre, covariance


def summarise(model: JointModel, counts: Ints, limits: tuple[float, float], size: int) -> Floats:
    """As [trial, kind, dose]: both mean rates, Pr(p < the first limit) and Pr(e > the second)."""
    centre, covariance = _fitted_proposal(model, counts)
    summaries = np.empty((len(counts), 4, len(model.z)))
    for block in _blocks(len(counts), size * len(model.z)):
        sample = _sample(model, counts[block], centre[block], covariance[block], size)
        parts = (
            sample.toxicity,
            sample.efficacy,
            sample.toxicity < limits[0],
            sample.efficacy > limits[1],
        )
        summaries[block] = np.stack(
            [sample.mean(each.astype(_SINGLE, copy=False)) for each in parts], axis=1
        )
    return np.clip(summaries, 0, 1)


def sample_of(model: JointModel, counts: Ints, size: int) -> Sample:
    return _sample(model, counts, *_fitted_proposal(model, counts), size)
