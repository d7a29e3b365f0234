"""Closing a dose on its own patients' record, by a beta-binomial model with a flat prior."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betaincc

from engine.common.arrays import Flags, Floats, Ints

FEWEST_TO_CLOSE = 3
_NEVER = np.iinfo(np.int16).max


def chance_above(target: float, patients: Any, dlts: Any) -> Any:
    """Pr(DLT rate > target) under Beta(1 + DLTs, 1 + patients - DLTs)."""
    return betaincc(1.0 + dlts, 1.0 + patients - dlts, target)


class Elimination:
    """Closes a dose with 3 or more patients whose chance of being above target passes `cutoff`."""

    def __init__(self, target: float, cutoff: float | None) -> None:
        self._target, self._cutoff = target, cutoff
        self._fewest_dlts: Ints = np.zeros(0, np.int16)

    def closes(self, patients: Ints, dlts: Ints) -> Flags:
        most = int(patients.max(initial=0))
        if dlts.dtype.kind == "f":
            length = 64 << (most // 64).bit_length()
            return dlts > _most_score(self._target, self._cutoff, length).take(patients)
        if most >= len(self._fewest_dlts):
            self._fewest_dlts = _fewest_dlts(
                self._target, self._cutoff, 64 << (most // 64).bit_length()
            )
        return dlts >= self._fewest_dlts.take(patients)


@lru_cache(maxsize=256)
def _fewest_dlts(target: float, cutoff: float | None, length: int) -> Ints:
    """The fewest DLTs that close a dose, for each number of patients, found by bisection."""
    if cutoff is None:
        return np.full(length, _NEVER, np.int16)
    patients = np.arange(length)
    low, high = np.zeros(length, np.intp), patients + 1
    while (searching := low < high).any():
        middle = np.minimum((low + high) // 2, patients)
        toxic = chance_above(target, patients, middle) > cutoff + 1e-12
        high = np.where(searching & toxic, middle, high)
        low = np.where(searching & ~toxic, middle + 1, low)
    return np.where(patients < FEWEST_TO_CLOSE, _NEVER, low).astype(np.int16)


@lru_cache(maxsize=256)
def _most_score(target: float, cutoff: float | None, length: int) -> Floats:
    """The same for fractions of a DLT: the largest sum that leaves the dose open."""
    patients = np.arange(length)
    low, high = np.full(length, -1e-9), patients + 0.5
    for _ in range(45):
        middle = (low + high) / 2
        toxic = chance_above(target, patients, middle) > (cutoff or 1) + 1e-12
        low, high = np.where(toxic, low, middle), np.where(toxic, middle, high)
    return np.where(patients < FEWEST_TO_CLOSE, np.inf, low)
