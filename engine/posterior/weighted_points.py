"""Posteriors of models with several parameters, by weighting fixed quasi-random prior points.

A model maps standard normal scores to DLT rates, so its prior is always N(0, I). A posterior is
done again on more points if its effective sample size is low, or if the decision that rests on it
is too close to call. If the most points are not enough, they are moved to where it lies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtri, xlogy

from engine.common.arrays import Flags, Floats, Ints
from engine.posterior.distinct import CountsMemo, distinct_rows
from engine.posterior.sobol import sobol
from engine.posterior.weighted_curves import Curves

ROUNDING = 2e-6
"""Results this close are tied: they are summed in single precision."""

SLAB = 2_048
AT_ONCE = 32
"""Posteriors in one call. Each has products of its own, so it rounds alike in any company."""
_KEPT_BYTES = 110_000_000
LOG_FLOOR = -43.0
"""Squares of smaller weights would be subnormal, which is slow."""
_LEAST_MEAN_WEIGHT = np.exp(-30)
_MOST_MOVED_POINTS = 2**21
_PRIOR_SHARE = 8
"""One moved point in this many stays with the prior, which bounds every weight."""


@dataclass(frozen=True)
class SurfaceModel:
    log_rates: Callable[[Floats], tuple[Floats, ...]]
    """Maps scores [parameter, point] to the log chance of each outcome, as [dose, point].
    The first is a DLT and the second none, unless `watched` is given."""
    mirror: tuple[int, ...]
    """The parameters with the drugs exchanged. Mirrored points keep symmetric ties exact."""
    watched: Callable[[Floats], Sequence[Floats]] | None = None
    """Maps those logs, as [outcome, dose, point], to the logs of the rates to summarise."""
    is_weighted: bool = False
    """Whether the points are not the prior's. `log_rates` then ends with each one's log weight."""


@dataclass(frozen=True)
class Weighted:
    """Fixed prior points, with their weights in one posterior."""

    scores: Floats
    weights: Floats
    curves: list[Curves]
    """The curves for each watched rate."""


IsClose = Callable[[Ints, Floats, Floats], Flags]
"""Given some trials, their summaries and each one's margin of doubt: might the decision change?"""


def _never(trials: Ints, summaries: Floats, doubt: Floats) -> Flags:
    return np.zeros(len(trials), bool)


@dataclass(frozen=True)
class Grade:
    points: tuple[int, ...]
    """The numbers that are tried in turn."""
    least_effective: float

    @classmethod
    def of(
        cls, most: int, doses: int, is_live: bool, fineness: int, fewest: int = 2**13
    ) -> "Grade":
        """A simulation goes up to `most` points, or to as many as memory keeps."""
        if is_live:
            return cls(tuple(sorted({2**18, max(most, 2**18)})), 30_000)
        if not fineness:
            return cls((2**14,), 100)
        kept = 1 << (_KEPT_BYTES // (8 * doses + 4)).bit_length() - 1
        points = sorted(
            {
                min(each, most, kept)
                for each in (fewest, 2**13, *(2**power for power in range(15, 21)))
            }
        )
        factor = 1 << (fineness - 1).bit_length()
        return cls(tuple(factor * each for each in points), 300 * factor)


class WeightedPoints:
    """Gives the mean of each watched rate, and its chance of passing each cut, at every dose."""

    def __init__(
        self,
        model: SurfaceModel,
        cuts: Sequence[float],
        grade: Grade,
        cut_rates: Sequence[int] = (),
    ) -> None:
        """`cut_rates` says which watched rate each cut is of, unless all are of the first."""
        self._model, self._grade = model, grade
        self._log_cuts = np.log(cuts).astype(np.float32)
        self._cut_rates = cut_rates or [0] * len(cuts)
        self._kept: list[Floats] = []
        spans = list(pairwise((0, *grade.points)))
        self._levels = {
            with_rates: [CountsMemo(partial(self._sums, *each, with_rates)) for each in spans]
            for with_rates in (False, True)
        }
        self._cut_at: dict[float, WeightedPoints] = {}
        self._moved = CountsMemo(self._moved_means_of)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        """The outcomes and the watched rates."""
        found = self._model.log_rates(np.zeros((len(self._model.mirror), 1)))
        logs = np.array(found[: len(found) - self._model.is_weighted])
        return len(logs), len(self._model.watched(logs)) if self._model.watched else 1

    def _watched(self, log_table: Floats) -> Sequence[Floats]:
        logs = log_table[: -1 - self._model.is_weighted].reshape(
            self._shape[0], -1, log_table.shape[1]
        )
        return self._model.watched(logs) if self._model.watched else [logs[0]]

    def summarise(
        self, patients: Ints, dlts: Ints, is_close: IsClose = _never, *, with_rates: bool = True
    ) -> Floats:
        return self.summarise_outcomes((dlts, patients - dlts), is_close, with_rates=with_rates)

    def summarise_outcomes(
        self, outcomes: Any, is_close: IsClose = _never, *, with_rates: bool = True
    ) -> Floats:
        """Any mean rates and then each cut, by [trial, dose], from counts [outcome, trial, dose].

        Each level adds points to the last.
        """
        kinds = with_rates * self._shape[1] + len(self._log_cuts)
        summaries = np.empty((kinds, *outcomes[0].shape))
        levels = self._levels[with_rates]
        trials, (example, place) = np.arange(len(outcomes[0])), distinct_rows(*outcomes)
        counts, least = np.hstack(outcomes)[example], self._grade.least_effective
        sums: Any = 0
        for level, count in zip(levels, self._grade.points, strict=True):
            sums = sums + level(counts)
            total, means = sums[:, 0], sums[:, 1:-1] / sums[:, :1]
            effective = total**2 / sums[:, -1] * (total > _LEAST_MEAN_WEIGHT * count)
            if level is levels[-1] and (is_poor := effective < least).any():
                means[is_poor] = self._moved(counts[is_poor])[:, -means.shape[1] :]
            means = np.clip(means, 0, 1).reshape(len(means), len(summaries), -1)
            summaries[:, trials] = these = means.swapaxes(0, 1).take(place, axis=1)
            if level is levels[-1]:
                break
            doubt = _doubt(effective)[place, None]
            goes_on = (effective < least)[place] | is_close(trials, these, doubt)
            if not len(trials := trials[goes_on]):
                break
            kept, place = np.unique(place[goes_on], return_inverse=True)
            counts, sums = counts[kept], sums[kept]
        return summaries

    def chances_above(self, rate: float, outcomes: Any) -> Floats:
        """The chance that the first watched rate is above any rate, as [trial, dose]."""
        if rate not in self._cut_at:
            self._cut_at[rate] = type(self)(self._model, [rate], self._grade)
        return self._cut_at[rate].summarise_outcomes(outcomes, with_rates=False)[0]

    def prior_chances(self, dose: int) -> Floats:
        """Roughly, and at once, the prior's chance that one dose is above each cut."""
        scores = np.random.default_rng(1).standard_normal((len(self._model.mirror), 2 * SLAB))
        watched = self._watched(self._log_table(np.hstack([scores, -scores])))
        cuts = zip(self._cut_rates, self._log_cuts, strict=True)
        return np.array([(watched[rate][dose] > cut).mean() for rate, cut in cuts])

    def weighted(self, outcomes: Any, count: int = 2**16) -> Weighted:
        """One posterior, from counts as [outcome, dose]. It is for figures, not decisions."""
        scores = ndtri(sobol(len(self._model.mirror), 0, count))
        log_table = self._log_table(scores)
        logs = self._terms(np.reshape(outcomes, (1, -1)))[0] @ log_table
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        rates = (np.exp(each, dtype=float) for each in self._watched(log_table))
        return Weighted(scores, weights, [Curves(each, weights) for each in rates])

    def _terms(self, counts: Ints) -> Floats:
        """The factors on a log table's rows."""
        by_outcome = counts.reshape(len(counts), self._shape[0], -1).astype(float)
        rates = by_outcome / np.maximum(by_outcome.sum(axis=1, keepdims=True), 1)
        # No point fits better than the observed rates, so with these no weight exceeds 1.
        best_fit = xlogy(by_outcome, rates).reshape(counts.shape).sum(axis=1)
        return np.column_stack(
            [counts, *[np.ones(len(counts))] * self._model.is_weighted, -best_fit]
        )

    def _log_table(self, scores: Floats) -> Floats:
        """Logs as [term, point]: each outcome at each dose, any weight, and a constant."""
        logs = (np.maximum(each, -200) for each in self._model.log_rates(scores))
        return np.vstack([*logs, np.ones(scores.shape[1])], dtype=np.float32)

    def _summed(self, log_table: Floats, with_rates: bool = True) -> Floats:
        """Terms as [column, point]: 1, any rates of each dose, and whether each tops each cut."""
        watched = self._watched(log_table)
        kinds = with_rates * len(watched) + len(self._log_cuts)
        summed = np.empty((1 + kinds * len(watched[0]), log_table.shape[1]), np.float32)
        summed[0], aboves = 1, list(summed[1:].reshape(-1, *watched[0].shape))
        for logs in watched if with_rates else ():
            rates = aboves.pop(0)
            np.exp(np.clip(logs, LOG_FLOOR, 0, out=rates), out=rates)
        for above, rate, cut in zip(aboves, self._cut_rates, self._log_cuts, strict=True):
            above[:] = (watched[rate] > cut).view(np.int8)
        return summed

    def _slab(self, position: int) -> Floats:
        if position < len(self._kept):
            return self._kept[position]
        mirror = list(self._model.mirror)
        size = SLAB if mirror == sorted(mirror) else SLAB // 2
        scores = ndtri(sobol(len(mirror), position * size, size))
        log_table = self._log_table(scores if size == SLAB else np.hstack([scores, scores[mirror]]))
        if position == len(self._kept) and (position + 1) * log_table.nbytes <= _KEPT_BYTES:
            self._kept.append(log_table)
        return log_table

    def _sums(self, first: int, last: int, with_rates: bool, counts: Ints) -> Floats:
        """Over a span of the prior's points: the columns of `_summed`, and the squared weights."""
        terms = self._terms(counts).astype(np.float32)[:, None]
        outcomes, rates = self._shape
        columns = 1 + (with_rates * rates + len(self._log_cuts)) * counts.shape[1] // outcomes
        sums = np.zeros((len(terms), columns + 1))
        weights, floor = np.empty((2, AT_ONCE, 1, SLAB), np.float32)
        floor[:] = LOG_FLOOR
        for log_table in map(self._slab, range(first // SLAB, last // SLAB)):
            summed = self._summed(log_table, with_rates)
            for at in range(0, len(terms), AT_ONCE):
                these, count = slice(at, at + AT_ONCE), min(len(terms) - at, AT_ONCE)
                own = np.matmul(terms[these], log_table, out=weights[:count])
                np.exp(np.maximum(own, floor[:count], out=own), out=own)
                sums[these, :-1] += np.vecdot(own, summed)
                sums[these, -1:] += np.vecdot(own, own)
        return sums

    def _moved_means_of(self, counts: Ints) -> Floats:
        return np.array([self._moved_means(each) for each in self._terms(counts)])

    def _moved_means(self, terms: Floats) -> Floats:
        """Adaptive importance sampling for one posterior, from a normal mixed with the prior."""
        dimensions = len(self._model.mirror)
        centre, spread = np.zeros(dimensions), np.eye(dimensions)
        count, tries = 4 * SLAB, 0
        while True:
            scores, log_weights, means = self._sample(terms, centre, spread, count)
            effective = _effective(log_weights)
            if effective >= self._grade.least_effective or count >= _MOST_MOVED_POINTS:
                return means
            # Flattened until enough points count, so that the next guess cannot collapse.
            while _effective(log_weights) < 20 * dimensions:
                log_weights = log_weights / 2
            weights = np.exp(log_weights - log_weights.max())
            centre = np.average(scores, axis=1, weights=weights)
            spread = np.linalg.cholesky(1.6 * np.cov(scores, aweights=weights))
            tries += 1
            count *= 4 if tries >= 4 else 1

    def _sample(
        self, terms: Floats, centre: Floats, spread: Floats, count: int
    ) -> tuple[Floats, Floats, Floats]:
        """Moved points, their log weights, and the means that they give."""
        scores, stay = ndtri(sobol(len(centre), 0, count)), count // _PRIOR_SHARE
        scores[:, stay:] = centre[:, None] + spread @ scores[:, stay:]
        standard = np.linalg.inv(spread) @ (scores - centre[:, None])
        log_ratio = ((scores**2).sum(0) - (standard**2).sum(0)) / 2 - np.log(
            spread.diagonal()
        ).sum()
        log_weights = -np.logaddexp(0, np.log(_PRIOR_SHARE - 1) + log_ratio)
        peaks, sums = [], []
        for part in (slice(first, first + SLAB) for first in range(0, count, SLAB)):
            log_table = self._log_table(scores[:, part])
            log_weights[part] += terms @ log_table
            peaks.append(log_weights[part].max())
            sums.append(self._summed(log_table) @ np.exp(log_weights[part] - peaks[-1]))
        total = np.exp(np.array(peaks) - max(peaks)) @ np.array(sums)
        return scores, log_weights, total[1:] / total[0]


def _doubt(effective: Floats) -> Floats:
    """A generous bound on a probability's error, which Sobol points cut faster than random ones."""
    return 1.6 * np.maximum(effective, 1) ** -0.7


def _effective(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())
