"""Beta distributions: priors and ranges. Each function takes a value for each dose."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv

from engine.common.arrays import Flags, Floats, Ints


def _bisected(is_short: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
    for _ in range(56):
        middle = (low + high) / 2
        short = is_short(middle)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2


def with_median(median: Floats, size: Floats) -> tuple[Floats, Floats]:
    """The shapes that add up to `size` and have that median.

    >>> np.round(with_median(np.array([0.5]), np.array([3.0])), 6).ravel()
    array([1.5, 1.5])
    """
    a = _bisected(lambda a: betainc(a, size - a, median) > 0.5, 0 * size, size)
    return a, size - a


def with_upper_limit(mean: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The largest shapes with that mean and that 95% point. NaN where there are none."""

    def is_short(size: Floats) -> Flags:
        return betainc(mean * size, (1 - mean) * size, upper) < 0.95

    sizes = np.geomspace(1e-6, 1e9, 300)
    short = is_short(sizes[:, None])
    crosses = short[1:] != short[:-1]
    last = len(crosses) - 1 - crosses[::-1].argmax(axis=0)
    below = short[last, np.arange(len(mean))]
    size = _bisected(lambda size: is_short(size) == below, sizes[last], sizes[last + 1])
    size[~crosses.any(axis=0)] = np.nan
    return mean * size, (1 - mean) * size


def own_ranges(patients: Ints, dlts: Ints) -> Floats:
    """90% credible limits from each dose's own patients, under Jeffreys' prior. NaN if untried.

    >>> own_ranges(np.array([3, 6]), np.array([0, 3])).round(2)
    array([[0.  , 0.21],
           [0.44, 0.79]])
    """
    lower, upper = betaincinv(dlts + 0.5, patients - dlts + 0.5, [[0.05], [0.95]])
    return np.where(patients > 0, [lower * (dlts > 0), np.where(dlts < patients, upper, 1)], np.nan)


def exact_interval(patients: Any, events: Any) -> tuple[Floats, Floats]:
    """The 95% interval of Clopper and Pearson, Biometrika 1934;26:404. NaN with no patients.

    >>> [round(float(each), 4) for each in exact_interval(9, 2)]
    [0.0281, 0.6001]
    """
    events, spared = np.array(events, float), np.array(patients, float) - events
    lower = np.where(events > 0, betaincinv(np.maximum(events, 1), spared + 1, 0.025), 0)
    upper = np.where(spared > 0, betaincinv(events + 1, np.maximum(spared, 1), 0.975), 1)
    return np.where(patients, lower, np.nan), np.where(patients, upper, np.nan)
