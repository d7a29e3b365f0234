"""Running sums over trials. They are integers, so they merge exactly in any order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.simulation.trial_sample import TrialSample

_FRACTION_STEPS = 1_000_000
"""A fraction is tallied in millionths. A million of their squares still fit in 63 bits."""


@dataclass(frozen=True)
class Sums:
    count: Ints
    total: Ints
    squares: Ints
    unit: float = 1

    @classmethod
    def of(cls, values: Any) -> "Sums":
        """Sum flags or whole numbers over trials, which are the first axis."""
        whole = np.ascontiguousarray(np.moveaxis(values, 0, -1), np.int64)
        total = whole.sum(axis=-1)
        squares = total if values.dtype == bool else (whole * whole).sum(axis=-1)
        return cls(np.array(len(values)), total, squares)

    @classmethod
    def of_fractions(cls, values: Floats) -> "Sums":
        """Sum values from 0 to 1 over the trials in which they are not NaN."""
        known = ~np.isnan(values)
        sums = cls.of(np.rint(np.where(known, values, 0) * _FRACTION_STEPS))
        return cls(cls.of(known).total, sums.total, sums.squares, 1 / _FRACTION_STEPS)

    @classmethod
    def of_days(cls, values: Floats) -> "Sums":
        """To the nearest tenth. Past 800 years the squares would overflow, so that is the most."""
        return replace(cls.of(np.rint(10 * np.minimum(values, 300_000))), unit=0.1)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.count + other.count,
            self.total + other.total,
            self.squares + other.squares,
            self.unit,
        )

    @property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.total / self.count * self.unit

    @property
    def mean_square(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.squares / self.count * self.unit**2

    @property
    def error(self) -> Floats:
        """The Monte Carlo standard error of the mean."""
        return np.sqrt(
            np.maximum(self.mean_square - self.mean**2, 0) / np.maximum(self.count - 1, 1)
        )


@dataclass(frozen=True)
class Tally:
    trials: int
    sums: dict[str, Sums]
    sample: TrialSample | None = None

    def __add__(self, other: "Tally") -> "Tally":
        merged = {name: sums + other.sums[name] for name, sums in self.sums.items()}
        sample = (
            self.sample + other.sample
            if self.sample and other.sample
            else self.sample or other.sample
        )
        return Tally(self.trials + other.trials, merged, sample)
