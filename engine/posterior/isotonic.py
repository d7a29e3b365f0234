"""Weighted isotonic regression for many rows at once, which scipy's cannot do."""

import numpy as np

from engine.common.arrays import Floats

_NEXT_TO_NOTHING = 1e-300


def isotonic_rows(values: Floats, weights: Floats) -> Floats:
    """The non-decreasing least-squares fit of each row. An entry of weight 0 comes back NaN.

    The fit at i is the largest over s <= i of the smallest over t >= i of the mean of s..t.

    >>> isotonic_rows(np.array([[0.4, 0.9, 0.2, 0.5]]), np.array([[1.0, 0.0, 1.0, 1.0]]))
    array([[0.3, nan, 0.3, 0.5]])
    """
    return isotonic_columns(np.ascontiguousarray(values.T), np.ascontiguousarray(weights.T)).T


def isotonic_columns(values: Floats, weights: Floats) -> Floats:
    # numpy accumulates down short columns slowly, so these loops go row by row.
    weighted, means, fit = values * weights, np.empty(values.shape), np.full(values.shape, -np.inf)
    for first in range(len(values)):
        total, weight = weighted[first].copy(), np.maximum(weights[first], _NEXT_TO_NOTHING)
        np.divide(total, weight, out=means[first])
        for last in range(first + 1, len(values)):
            total += weighted[last]
            weight += weights[last]
            np.divide(total, weight, out=means[last])
        for last in reversed(range(first, len(values) - 1)):
            np.minimum(means[last], means[last + 1], out=means[last])
        np.maximum(fit[first:], means[first:], out=fit[first:])
    return np.where(weights > 0, fit, np.nan)
