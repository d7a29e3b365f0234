"""When a second stage at one dose stops for toxicity.

Pocock's boundary is that of Ivanova, Qaqish and Schell, Biometrics 2005;61:540.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betaincc

from engine.common.arrays import Floats, Ints
from engine.designs.core.elimination import FEWEST_TO_CLOSE
from engine.designs.rules.second_stage.binomial import ROUNDING, at_least, passing

NEVER = np.iinfo(np.int16).max


def chance_too_toxic(prior: tuple[float, float], limit: float, patients: Any, dlts: Any) -> Floats:
    return betaincc(prior[0] + dlts, prior[1] + patients - dlts, limit)


@lru_cache(maxsize=64)
def by_posterior(prior: tuple[float, float], limit: float, cutoff: float | None, most: int) -> Ints:
    """The fewest DLTs that stop the stage, for each number of patients from 0, or `NEVER`."""
    patients = np.arange(most + 1)
    low, high = patients * 0, patients + 1
    while (searching := low < high).any():
        middle = np.minimum((low + high) // 2, patients)
        is_toxic = chance_too_toxic(prior, limit, patients, middle) > (cutoff or np.inf) + ROUNDING
        low = np.where(searching & ~is_toxic, middle + 1, low)
        high = np.where(searching & is_toxic, middle, high)
    return np.where((patients < FEWEST_TO_CLOSE) | (low > patients), NEVER, low)


def stop_chance(fewest: Ints, looks: Sequence[int], rate: float) -> float:
    """The chance of meeting a boundary at some look."""
    # To have so many DLTs or more is to have so many patients without one, or fewer.
    floors = np.maximum(looks - fewest[list(looks)], -1)
    return max(float(1 - passing(looks, floors[None], 1 - rate)[0, -1]), 0.0)


@lru_cache(maxsize=64)
def by_pocock(limit: float, alpha: float, most: int) -> Ints:
    """The same, with one tail chance at every look: the largest that keeps all within `alpha`.

    >>> by_pocock(0.2, 0.05, 20)[3:].tolist()
    [3, 4, 4, 4, 5, 5, 5, 6, 6, 6, 7, 7, 7, 8, 8, 8, 9, 9]
    """
    tails = [at_least(patients, limit)[:-1] for patients in range(most + 1)]

    def boundary(level: float) -> Ints:
        fewest = np.array([(each > level * (1 + ROUNDING)).sum() for each in tails])
        return np.where(fewest > np.arange(most + 1), NEVER, fewest)

    def is_too_loose(level: float) -> bool:
        return stop_chance(boundary(level), range(1, most + 1), limit) > alpha + ROUNDING

    levels = np.unique(np.concatenate([[0], *tails]))
    levels = levels[(levels <= alpha) & ((levels >= alpha / most / 1e3) | (levels == 0))]
    return boundary(levels[bisect_left(levels.tolist(), True, key=is_too_loose) - 1])
