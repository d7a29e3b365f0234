"""Patients who are still being watched. Each adds the factor 1 - w p to a likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.common.arrays import Floats, Ints

_FACTORS_A_PRODUCT = 8
"""The factors in a product. So few cannot outweigh a likelihood, so it needs no logarithm."""


@dataclass(frozen=True)
class Watching:
    """Each is [slot, trial]. An empty slot has weight 0."""

    dose: Ints
    weight: Floats

    @classmethod
    def of(cls, trials: int, trial: Ints, dose: Ints, weight: Floats) -> Self:
        """The pending patients, from a list of patients in order of trial."""
        counts = np.bincount(trial, minlength=trials)
        slot = np.arange(len(trial)) - (counts.cumsum() - counts)[trial]
        doses, weights = np.zeros((counts.max(), trials), np.intp), np.zeros((counts.max(), trials))
        doses[slot, trial], weights[slot, trial] = dose, weight
        return cls(doses, weights)

    def __getitem__(self, trials: Any) -> "Watching":
        weight = self.weight[:, trials]
        used = weight.any(axis=1)
        return Watching(self.dose[:, trials][used], weight[used])

    def factors(self, rates: Floats) -> Iterator[Floats]:
        """Products of a few factors each as [point, trial], from rates as [dose, point]."""
        table, trial = np.vstack([rates, np.ones(rates.shape[1])]).T, np.arange(self.dose.shape[1])
        terms = np.zeros((len(self.dose), len(rates) + 1, len(trial)))
        terms[np.arange(len(terms))[:, None], self.dose, trial], terms[:, -1] = -self.weight, 1
        for first in range(0, len(terms), _FACTORS_A_PRODUCT):
            product = table @ terms[first]
            for slot in terms[first + 1 : first + _FACTORS_A_PRODUCT]:
                product *= table @ slot
            yield product
