"""Posteriors where the parameters give each dose's DLT rate a beta distribution of its own.

The rates are integrated out, so the likelihood is beta-binomial. It depends on a dose's record of
DLTs and patients spared, and is worked out once for each record.
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.special import betaincc, ndtri, xlogy

from engine.common.arrays import Floats, Ints
from engine.posterior.sobol import sobol
from engine.posterior.weighted_curves import Curves
from engine.posterior.weighted_points import AT_ONCE, LOG_FLOOR, SLAB, Weighted, WeightedPoints


def _log_rising(start: Floats, most: int) -> Floats:
    """The logs of start (start + 1) ... with 0, 1 and so on up to `most` factors."""
    table = np.zeros((most + 1, len(start)))
    # Three times as quick as `cumsum`, which is slow down the columns.
    for at, logs in enumerate(np.log(start + np.arange(most, dtype=np.float32)[:, None])):
        np.add(table[at], logs, out=table[at + 1])
    return table


def _log_likelihood(a: Floats, b: Floats, dlts: Ints, spared: Ints) -> Floats:
    """Of some records at one dose, as [record, point], less that of the observed rate."""
    patients = dlts + spared
    found = _log_rising(a, dlts.max())[dlts] + _log_rising(b, spared.max())[spared]
    best_fit = xlogy(dlts, dlts) + xlogy(spared, spared) - xlogy(patients, patients)
    return found - _log_rising(a + b, patients.max())[patients] - best_fit[:, None]


class BetaBinomialPoints(WeightedPoints):
    """The model's `log_rates` gives the logs of the beta's two shapes, in place of chances."""

    def _shapes(self, log_table: Floats) -> Floats:
        """As [dose, shape, point]."""
        return np.exp(log_table[:-1]).reshape(2, -1, log_table.shape[1]).swapaxes(0, 1)

    def _sums(self, first: int, last: int, with_rates: bool, counts: Ints) -> Floats:
        by_dose = counts.reshape(len(counts), 2, -1).T.astype(np.intp)
        found = [np.unique(each, axis=1, return_inverse=True) for each in by_dose]
        records, places = zip(*found, strict=True)
        kinds = with_rates + len(self._log_cuts)
        sums = np.zeros((len(counts), 2 + kinds * len(records)))
        for log_table in map(self._slab, range(first // SLAB, last // SLAB)):
            tables = [
                self._tables(*shapes, *own, with_rates=with_rates)
                for shapes, own in zip(self._shapes(log_table), records, strict=True)
            ]
            for these in (slice(at, at + AT_ONCE) for at in range(0, len(counts), AT_ONCE)):
                rows = [each[place[these]] for each, place in zip(tables, places, strict=True)]
                weights = np.exp(np.maximum(reduce(add, (each[:, :1] for each in rows)), LOG_FLOOR))
                sums[these, :1] += weights.sum(axis=2)
                sums[these, -1:] += np.vecdot(weights, weights)
                for dose, each in enumerate(rows):
                    sums[these, 1 + dose : -1 : len(rows)] += np.vecdot(weights, each[:, 1:])
        return sums

    def _tables(self, a: Floats, b: Floats, dlts: Ints, spared: Ints, *, with_rates: bool) -> Any:
        """The log likelihood and then each summary, as [record, kind, point]."""
        tables = [_log_likelihood(a, b, dlts, spared)]
        a, b = (
            np.add(own, seen[:, None], dtype=np.float32) for own, seen in ((a, dlts), (b, spared))
        )
        tables += [a / (a + b)] * with_rates
        tables += [betaincc(a, b, np.exp(cut), dtype=float) for cut in self._log_cuts]
        return np.stack(tables, axis=1, dtype=np.float32)

    def _moved_means_of(self, counts: Ints) -> Floats:
        """A beta-binomial likelihood is broad, so the prior's own points always serve."""
        sums = self._sums(0, self._grade.points[-1], True, counts)
        return sums[:, 1:-1] / sums[:, :1]

    def weighted(self, outcomes: Any, count: int = 2**13) -> Weighted:
        dimensions, logs, rates = len(self._model.mirror), np.zeros(count), []
        scores, lots = ndtri(sobol(dimensions, 0, count)), np.random.default_rng(1)
        for (a, b), *record in zip(self._shapes(self._log_table(scores)), *outcomes, strict=True):
            logs += _log_likelihood(a, b, *np.reshape(record, (2, 1)))[0]
            rates.append(lots.beta(a + record[0], b + record[1]))
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        return Weighted(scores, weights, [Curves(np.array(rates), weights)])
