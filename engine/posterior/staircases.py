"""Sums and optima over the lower sets of a grid, for many trials at once.

A lower set holds everything at or below any of its cells, so each row has no more cells than the
row before. An 8 by 8 grid has 12,870, but going row by row needs only a few steps for each cell.
Grids are [row, column, trial].
"""

from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats

_LEAST_GAIN = 1e-12


def _running(operation: np.ufunc, values: Floats, is_reversed: bool = False) -> Floats:
    # `accumulate` is slow along a short axis.
    running = np.array(values[::-1] if is_reversed else values)
    for at in range(1, len(running)):
        operation(running[at - 1], running[at], out=running[at])
    return running[::-1] if is_reversed else running


def _row_totals(cells: Floats) -> list[Floats]:
    """The sums of the first 0, 1, 2... cells of each row."""
    return [_running(np.add, np.concatenate([np.zeros_like(row[:1]), row])) for row in cells]


def lightest(costs: Floats) -> Flags:
    """The lower set whose cells cost least in all."""
    totals = _row_totals(costs)
    for row in range(1, len(totals)):
        totals[row] += _running(np.minimum, totals[row - 1], is_reversed=True)
    lengths, inside = np.arange(costs.shape[1] + 1)[:, None], np.empty(costs.shape, bool)
    length: Any = 0
    for row in reversed(range(len(totals))):
        length = np.where(lengths >= length, totals[row], np.inf).argmin(axis=0)
        inside[row] = lengths[:-1] < length
    return inside


def share_outside(costs: Floats, available: Flags | None = None) -> Floats:
    """The weight of the lower sets without each cell, where a set weighs exp(-cost).

    Sets that differ only in cells that are not `available` count once: as the one with no such
    cell at a corner. So a row that ends in one must be as long as the next.
    """
    logs = _row_totals(-costs)
    may_end = np.ones((len(logs), len(logs[0]), 1), bool)
    if available is not None:
        may_end[:, 1:, 0] = available
    before, after = [np.zeros_like(logs[0])], [np.where(may_end[-1], 0 * logs[0], -np.inf)]
    for earlier, ends in zip(logs[:-1], may_end, strict=False):
        own: Floats = before[-1] + earlier
        longer = _running(np.logaddexp, np.where(ends, own, -np.inf), is_reversed=True)
        before.append(np.logaddexp(longer, own, out=longer, where=~ends))
    for later, ends in zip(logs[:0:-1], may_end[-2::-1], strict=True):
        own = after[-1] + later
        after.append(np.where(ends, _running(np.logaddexp, own), own))
    shares = []
    for own, earlier, later in zip(logs, before, after[::-1], strict=True):
        log_weights = own + earlier + later
        running = _running(np.add, np.exp(log_weights - log_weights.max(axis=0)))
        shares.append(running[:-1] / running[-1])
    return np.array(shares)


def isotonic_grids(values: Floats, weights: Floats) -> Floats:
    """The least-squares fit that never falls along a row or column. A cell of weight 0 gets 0.

    The unfitted cells of the lower set with the least mean take that mean, again and again. That
    set is found by Dinkelbach's method: any set that costs less than nothing has a lower mean.

    >>> isotonic_grids(np.array([[[0.3], [0.1]], [[0.2], [0.6]]]), np.ones((2, 2, 1)))[..., 0]
    array([[0.2, 0.2],
           [0.2, 0.6]])
    """
    fit, trials = np.zeros(values.shape), np.arange(values.shape[2])
    partial, weights, block = fit.copy(), weights.copy(), np.ones(values.shape, bool)
    while len(trials):
        mean = (values * weights * block).sum(axis=(0, 1)) / (weights * block).sum(axis=(0, 1))
        costs = weights * (values - mean)
        lower = lightest(costs)
        improves = (costs * lower).sum(axis=(0, 1)) < -_LEAST_GAIN * weights.sum(axis=(0, 1))
        fitted = block & ~improves & (weights > 0)
        partial += fitted * mean
        weights *= ~fitted
        block = lower | ~improves
        if not (going := weights.any(axis=(0, 1))).all():
            fit[..., trials[~going]] = partial[..., ~going]
            trials = trials[going]
            values, weights, block, partial = (
                each.compress(going, axis=2) for each in (values, weights, block, partial)
            )
    return fit
