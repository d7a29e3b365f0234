"""Exact chances for a count of events that is looked at several times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from engine.common.arrays import Floats, Ints

ROUNDING = 1e-12
"""Chances this close are equal."""


def chances(patients: int, rate: float) -> Floats:
    """The binomial chance of each number of events, from 0."""
    events = np.arange(patients + 1)
    ways = gammaln(patients + 1) - gammaln(events + 1) - gammaln(patients - events + 1)
    return np.exp(ways + xlogy(events, rate) + xlog1py(patients - events, -rate))


def at_least(patients: int, rate: float) -> Floats:
    """The chance of each number of events or more, from 0 to one more than can be."""
    return np.append(chances(patients, rate)[::-1].cumsum()[::-1], 0)


def passing(looks: Sequence[int], floors: Ints, rate: float) -> Floats:
    """The chance of passing each look and all before it, as [boundary, look].

    A look is passed with more events than its entry in `floors`.
    """
    alive: Any = np.ones((len(floors), 1))
    passed = []
    for added, floor in zip(np.diff(looks, prepend=0).tolist(), floors.T, strict=True):
        before, alive = alive, np.zeros((len(floors), alive.shape[1] + added))
        for events, chance in enumerate(chances(added, rate)):
            alive[:, events : events + before.shape[1]] += chance * before
        alive *= np.arange(alive.shape[1]) > floor[:, None]
        passed.append(alive.sum(axis=1))
    return np.transpose(passed)


def mean_size(looks: Sequence[int], passed: Floats) -> Floats:
    return looks[0] + passed[:, :-1] @ np.diff(looks)
