"""Weighted isotonic regression for many rows at once, which scipy's cannot do."""

import numpy as np

from engine.common.arrays import Floats


def isotonic_rows(values: Floats, weights: Floats) -> Floats:
    """The non-decreasing least-squares fit of each row. An entry of weight 0 comes back NaN.

    The fit at i is the largest over s <= i of the smallest over t >= i of the mean of s..t.

    >>> isotonic_rows(np.array([[0.4, 0.9, 0.2, 0.5]]), np.array([[1.0, 0.0, 1.0, 1.0]]))
    array([[0.3, nan, 0.3, 0.5]])
    """
    weight, weighted = weights.T.copy(), (values * weights).T.copy()
    fit = np.full(weight.shape, -np.inf)
    for first in range(len(weight)):
        totals = weight[first:].cumsum(axis=0)
        means = weighted[first:].cumsum(axis=0) / np.where(totals > 0, totals, 1)
        lowest_ahead = np.minimum.accumulate(means[::-1], axis=0)[::-1]
        np.maximum(fit[first:], lowest_ahead, out=fit[first:])
    return np.where(weight > 0, fit, np.nan).T
