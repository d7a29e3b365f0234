"""The boundaries of a test of response at one dose.

Simon, Control Clin Trials 1989;10:1. Zhou, Lee and Yuan, Stat Med 2017;36:3302.
"""

from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import product

import numpy as np
from scipy.special import betaincc

from engine.common.arrays import Floats
from engine.designs.rules.second_stage.binomial import (
    ROUNDING,
    at_least,
    chances,
    mean_size,
    passing,
)

_GRID = np.arange(1, 101) / 100


@dataclass(frozen=True)
class Futility:
    looks: tuple[int, ...]
    floors: tuple[int, ...]
    """The most responses that stop the trial at each look, or -1."""
    rates: tuple[float, float]
    """The response rate that is not worth having, and the one that is hoped for."""
    tuning: dict[str, float] = field(default_factory=dict)

    def figures(self) -> dict[str, float]:
        null, good = (passing(self.looks, np.array([self.floors]), rate) for rate in self.rates)
        return {
            "type_one_error": float(null[0, -1]),
            "power": float(good[0, -1]),
            "expected_patients": float(mean_size(self.looks, null)[0]),
            "early_stop": float(1 - null[0, -2]) if len(self.looks) > 1 else 0.0,
            **self.tuning,
        }


def _best_power(patients: int, null: float, good: float, alpha: float) -> float:
    """The power of the Neyman-Pearson test, which no design of this size can beat."""
    return float(np.interp(alpha, at_least(patients, null)[::-1], at_least(patients, good)[::-1]))


@lru_cache(maxsize=64)
def simon(
    null: float, good: float, alpha: float, power: float, most: int, *, is_minimax: bool
) -> Futility | None:
    mass, tail = cache(chances), cache(at_least)

    def highest_floor(patients: int) -> int:
        return int((tail(patients, good) >= power - ROUNDING).sum()) - 2

    def go(first: int, total: int, rate: float) -> Floats:
        """The chance of a go as [first floor, last floor], up to the floors with enough power."""
        needed = np.arange(1, highest_floor(total) + 2) - np.arange(first + 1)[:, None]
        terms = mass(first, rate)[:, None] * tail(total - first, rate).take(needed, mode="clip")
        return terms[::-1].cumsum(axis=0)[::-1][1 : highest_floor(first) + 2]

    best, least = None, np.inf
    for total in range(2, most + 1):
        if best and is_minimax:
            break
        if _best_power(total, null, good, alpha) < power - 1e-9:
            continue
        for first in range(1, int(min(total, least + 1))):
            floors = np.arange(highest_floor(first) + 1)
            sizes = first + (total - first) * tail(first, null)[floors + 1]
            if not len(floors) or sizes[-1] >= least - ROUNDING:
                continue
            fits = go(first, total, null) <= alpha + ROUNDING
            fits &= go(first, total, good) >= power - ROUNDING
            fits &= floors[:, None] <= np.arange(fits.shape[1])
            if fits.any():
                early, last = np.argwhere(fits)[-1].tolist()
                if sizes[early] < least - ROUNDING:
                    best, least = (
                        Futility((first, total), (early, last), (null, good)),
                        sizes[early],
                    )
    return best


@lru_cache(maxsize=64)
def bop2(null: float, good: float, alpha: float, looks: tuple[int, ...]) -> Futility | None:
    scale, exponent = np.array(list(product(_GRID, _GRID))).T
    columns = []
    for patients in looks:
        responses = np.arange(patients + 1)
        promise = betaincc(null + responses, 1 - null + patients - responses, null)
        columns.append(np.searchsorted(promise, scale * (patients / looks[-1]) ** exponent) - 1)
    floors, firsts = np.unique(np.transpose(columns), axis=0, return_index=True)
    passed, power = passing(looks, floors, null), passing(looks, floors, good)[:, -1]
    fits = (passed[:, -1] <= alpha + ROUNDING) & (power > 0)
    if not fits.any():
        return None
    fits &= power >= power[fits].max() - ROUNDING
    sizes = mean_size(looks, passed)
    fits &= sizes <= sizes[fits].min() + ROUNDING
    chosen = np.flatnonzero(fits)[firsts[fits].argmin()]
    tuning = {"lambda": float(scale[firsts[chosen]]), "gamma": float(exponent[firsts[chosen]])}
    return Futility(looks, tuple(floors[chosen].tolist()), (null, good), tuning)
