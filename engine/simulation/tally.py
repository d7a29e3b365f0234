"""Running sums over trials. They are integers, so they merge exactly in any order."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.simulation.histogram import Histogram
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
        """Sums of days to the nearest tenth, up to 800 years. Past that the squares overflow."""
        return replace(cls.of(np.rint(10 * np.clip(values, -300_000, 300_000))), unit=0.1)

    @classmethod
    def weighted(cls, values: Any, chances: Floats) -> "Sums":
        """Over all the ends of a trial in which they are not NaN. No squares means no error."""
        known: Any = ~np.isnan(values) if values.dtype.kind == "f" else True
        total: Any = chances @ (values if known is True else np.where(known, values, 0))
        return cls(chances.sum() if known is True else chances @ known, total, total * 0)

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
    end_states: int | None = None
    """Given if the trials were enumerated. It then stands for as many trials as were asked for."""
    histograms: dict[str, Histogram] = field(default_factory=dict)
    """The histograms, by the printed key of the range that each gives."""
    arms: tuple["Tally", ...] = ()
    """Each arm's own, in a study that has arms."""

    def __add__(self, other: "Tally") -> "Tally":
        # Some measures are taken only in a run's first trials.
        both = self.sums.keys() & other.sums.keys()
        merged = self.sums | other.sums | {key: self.sums[key] + other.sums[key] for key in both}
        sample = (
            self.sample + other.sample
            if self.sample and other.sample
            else self.sample or other.sample
        )
        histograms = {key: each + other.histograms[key] for key, each in self.histograms.items()}
        arms = tuple(map(Tally.__add__, self.arms, other.arms))
        return Tally(self.trials + other.trials, merged, sample, histograms=histograms, arms=arms)
