"""The posterior of EffTox's six parameters, by importance sampling fitted to each trial's data.

Parameters are standard normal scores, so the prior is N(0, I). Fisher scoring finds the peak, a
small sample corrects its centre and spread, and a large one gives the answer. The same Sobol
points serve every time, so the same counts always give the same numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit, ndtr, ndtri

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import logit
from engine.posterior.sobol import sobol

PARAMETERS = 6
_PILOT, _MOST_PILOTS = 512, 6
_LEAST_EFFECTIVE_SHARE = 0.25
_WIDTH = 0.62
"""The width of the logistic points, whose heavy tails bound the weights. Their SD is 1.12."""
_BLOCK_CELLS = 40_000
_SINGLE = np.float32
_HALVES = np.full((1, PARAMETERS), 0.5, _SINGLE)
_REACH, _STEPS = 12, 256
"""The table of slopes covers scores this far from 0, with so many entries to a unit."""


@dataclass(frozen=True)
class JointModel:
    """logit p = μT + βT z and logit e = μE + β1 z + β2 z², with the association ψ last."""

    z: Floats
    means: Floats
    sds: Floats
    has_rising_toxicity: bool

    def _slope(self, scores: Floats) -> Floats:
        """The score of βT under its whole normal prior, from that under the part above 0."""
        tail = ndtr(self.means[1] / self.sds[1]) * ndtr(-scores)
        return -ndtri(np.clip(tail, 1e-300, 1 - 1e-16))

    @cached_property
    def _slope_table(self) -> tuple[Floats, Floats]:
        table = self._slope(np.arange(-_REACH * _STEPS, _REACH * _STEPS + 2) / _STEPS)
        return table[:-1].astype(_SINGLE), np.diff(table).astype(_SINGLE)

    def _rough_slope(self, scores: Floats) -> Floats:
        """Read off a table, which is far faster, and right to single precision."""
        (table, rises), place = self._slope_table, np.clip(scores, -_REACH, _REACH)
        place += _REACH
        place *= _STEPS
        whole = np.floor(place)
        place -= whole
        index = whole.astype(np.intp)
        place *= rises.take(index)
        return np.add(place, table.take(index), out=place)

    @cached_property
    def _lines(self) -> tuple[Floats, Floats]:
        """The map from scores to log odds: a matrix, and then a constant."""
        powers = self.z[:, None] ** np.arange(3)
        doses, matrix = len(self.z), np.zeros((2 * len(self.z), PARAMETERS - 1))
        matrix[:doses, :2], matrix[doses:, 2:] = powers[:, :2], powers
        return matrix * self.sds[:-1], matrix @ self.means[:-1, None]

    def both_log_odds(self, scores: Floats) -> Floats:
        """Log odds as [..., row, point]: a DLT at each dose, and then response."""
        matrix, constant = (each.astype(scores.dtype) for each in self._lines)
        scores = scores[..., :-1, :]
        if self.has_rising_toxicity:
            scores, slope = (
                scores.copy(),
                self._rough_slope if scores.dtype == _SINGLE else self._slope,
            )
            scores[..., 1, :] = slope(scores[..., 1, :])
        log_odds = matrix @ scores
        return np.add(log_odds, constant, out=log_odds)

    def tangent(self, scores: Floats) -> tuple[Floats, Floats]:
        """The log odds at [trial, parameter], and their slopes as [trial, row, parameter]."""
        slopes = np.zeros((len(scores), 2 * len(self.z), PARAMETERS))
        slopes[..., :-1] = self._lines[0]
        if self.has_rising_toxicity:
            rise = self._slope(scores[:, 1:2] + 1e-4) - self._slope(scores[:, 1:2])
            slopes[..., 1] *= rise / 1e-4
        return self.both_log_odds(scores[..., None])[..., 0], slopes

    def log_odds(self, scores: Floats) -> list[Floats]:
        """The log odds of a DLT and of response, each as [..., dose, point]."""
        return np.split(self.both_log_odds(scores), 2, axis=-2)


@lru_cache(maxsize=4)
def _points(count: int) -> tuple[Floats, Floats]:
    """Standard points with a last row of ones, and their log densities, up to a constant."""
    uniforms = sobol(PARAMETERS, 0, count)
    points = np.vstack([_WIDTH * logit(uniforms), np.ones(count)], dtype=_SINGLE)
    return points, np.log(uniforms * (1 - uniforms)).sum(axis=0).astype(_SINGLE)


@dataclass(frozen=True)
class Sample:
    """Tables are [trial, row, point]."""

    scores: Floats
    rates: Floats
    """The rate of a DLT at each dose, and then of response."""
    weights: Floats

    @property
    def effective(self) -> Floats:
        return 1 / np.vecdot(self.weights, self.weights)

    def mean(self, values: Floats) -> Floats:
        return (values @ self.weights[..., None])[..., 0]

    def summary(self, limits: tuple[float, float]) -> Floats:
        """Both mean rates at each dose, then Pr(p < one limit), then Pr(e > the other)."""
        doses = self.rates.shape[1] // 2
        passes = np.empty_like(self.rates)
        passes[:, :doses] = (self.rates[:, :doses] < limits[0]).view(np.int8)
        passes[:, doses:] = (self.rates[:, doses:] > limits[1]).view(np.int8)
        return np.minimum(np.hstack([self.mean(self.rates), self.mean(passes)]), 1)


def _margins(counts: Ints) -> tuple[Ints, Ints]:
    """Patients and events, as [trial, row]."""
    joint = counts[:, 2:]
    return (
        np.hstack([counts[:, 0], joint.sum(axis=1)]),
        np.hstack([counts[:, 1], joint[:, 1] + joint[:, 3]]),
    )


def _peak(model: JointModel, trials: Ints, events: Ints) -> tuple[Floats, Floats]:
    """Centres and covariances without the association. Counts are [trial, outcome × dose]."""
    centre, going = np.zeros((len(trials), PARAMETERS)), np.arange(len(trials))
    information, last = np.empty((*centre.shape, PARAMETERS)), np.zeros_like(centre)
    for _ in range(80):
        log_odds, slopes = model.tangent(centre[going])
        rates, these = expit(log_odds), trials[going]
        weighted = slopes * (these * rates * (1 - rates))[..., None]
        information[going] = own = slopes.swapaxes(1, 2) @ weighted + np.eye(PARAMETERS)
        pull = ((events[going] - these * rates)[:, None] @ slopes)[:, 0] - centre[going]
        step = np.linalg.solve(own, pull[..., None])
        # Where the slope is cut off at 0, whole steps can swing to and fro about the peak.
        step[np.vecdot(step[..., 0], last[going]) < 0] /= 2
        last[going] = step[..., 0]
        # No step moves the log odds of a tried dose by more than 1.5, so that it cannot overshoot.
        change = np.maximum(
            abs((slopes @ step)[..., 0] * (these > 0)).max(axis=1),
            abs(step).max(axis=(1, 2)),
        )
        centre[going] += step[..., 0] / np.maximum(change / 1.5, 1)[:, None]
        if not len(going := going[change > 0.05]):
            break
    return centre, np.linalg.inv(information)


def _association(rates: Floats, lean: Floats, out: Floats) -> None:
    """Each joint outcome's chance over that under independence: 1 + lean (a − e)(b − p)."""
    doses = rates.shape[1] // 2
    leaning, (neither, response, dlt, both) = rates * lean, np.split(out, 4, axis=1)
    np.multiply(leaning[:, :doses], rates[:, doses:], out=neither)
    neither += 1
    np.subtract(neither, leaning[:, :doses], out=response)
    np.subtract(neither, leaning[:, doses:], out=dlt)
    np.subtract(dlt, leaning[:, :doses], out=both)
    both += lean


def samples(
    model: JointModel, counts: Ints, centre: Floats, covariance: Floats, size: int
) -> Iterator[Sample]:
    """Posterior samples of a few trials at a time. `counts` is [trial, kind, dose].

    The kinds are patients, DLTs, and then the four joint outcomes.
    """
    (points, log_density), (patients, events) = _points(size), _margins(counts)
    proposals = np.dstack([np.linalg.cholesky(covariance), centre]).astype(_SINGLE)
    powers = np.hstack([-patients, counts[:, 2:].reshape(len(counts), -1)], dtype=_SINGLE)[:, None]
    seen = events[:, None].astype(_SINGLE)
    rows, at_once = events.shape[1], max(1, _BLOCK_CELLS // (size * len(model.z)))
    for block in (slice(first, first + at_once) for first in range(0, len(counts), at_once)):
        scores = proposals[block] @ points
        log_odds = model.both_log_odds(scores)
        # Past this a rate is 0 or 1 to single precision, and the odds would overflow.
        fit = seen[block] @ np.clip(log_odds, -60, 60, out=log_odds)
        rates, factors = (
            np.exp(log_odds, out=log_odds),
            np.empty((len(fit), 3 * rows, size), _SINGLE),
        )
        rates /= np.add(rates, 1, out=factors[:, :rows])
        lean = np.tanh(scores[:, 5:] * _SINGLE(model.sds[5] / 2) + _SINGLE(model.means[5] / 2))
        _association(rates, lean * _SINGLE(0.999998), factors[:, rows:])
        fit += powers[block] @ np.log(factors, out=factors)
        fit -= _HALVES @ np.square(scores)
        fit = fit[:, 0] - log_density
        fit -= fit.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(fit, -40, out=fit), out=fit)
        yield Sample(scores, rates, weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Pilot:
    """What a small sample finds: where a large one should be drawn, and a rough summary."""

    centre: Floats
    covariance: Floats
    summary: Floats
    effective: Floats

    def packed(self) -> Floats:
        return np.hstack([each.reshape(len(self.centre), -1) for each in vars(self).values()])

    @classmethod
    def unpacked(cls, rows: Floats) -> "Pilot":
        centre, covariance, summary = np.split(
            rows[:, :-1], [PARAMETERS, PARAMETERS * (PARAMETERS + 1)], axis=1
        )
        return cls(centre, covariance.reshape(-1, PARAMETERS, PARAMETERS), summary, rows[:, -1])


def pilot(model: JointModel, counts: Ints, limits: tuple[float, float]) -> Pilot:
    (centre, covariance), poor = _peak(model, *_margins(counts)), np.arange(len(counts))
    summary, effective = np.empty((len(counts), 4 * len(model.z))), np.empty(len(counts))
    for attempt in range(_MOST_PILOTS):
        size, parts = _PILOT << attempt, []
        for sample in samples(model, counts[poor], centre[poor], covariance[poor], size):
            mean = sample.mean(sample.scores)
            offsets = sample.scores - mean[..., None]
            seen = (offsets * sample.weights[:, None]) @ offsets.swapaxes(1, 2)
            parts.append((mean, seen, sample.effective, sample.summary(limits)))
        centre[poor], seen, effective[poor], summary[poor] = map(
            np.concatenate, zip(*parts, strict=True)
        )
        # A few heavy points must not collapse the spread.
        trust = (effective[poor] / (effective[poor] + 2 * PARAMETERS))[:, None, None]
        covariance[poor] = trust * seen + (1 - trust) * covariance[poor]
        if not len(poor := poor[effective[poor] < _LEAST_EFFECTIVE_SHARE * size]):
            break
    return Pilot(centre, covariance, summary, effective)
