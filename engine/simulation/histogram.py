"""How a trial's size or length varies from one trial to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import SLACK, Floats, Ints

_ENDS = 0.1, 0.9
_BINS_A_LOG_UNIT = 100
"""A bin of days is 1% wide, which keeps a tally small whatever the trial's length."""


@dataclass(frozen=True)
class Histogram:
    """Simulated counts and totals are whole numbers, so they merge exactly in any order."""

    bins: Ints
    """Only those that hold a trial, in rising order."""
    counts: Floats
    tenths: Floats
    """The sum of each bin's values, in tenths. A bin stands for their mean."""

    @classmethod
    def _binned(cls, bins: Ints, counts: Floats, tenths: Floats) -> "Histogram":
        trials = np.bincount(bins, counts).astype(float)
        held = np.flatnonzero(trials)
        return cls(held.astype(np.int16), trials[held], np.bincount(bins, tenths)[held] * 1.0)

    @classmethod
    def of_patients(cls, patients: Ints, chances: Floats | None = None) -> "Histogram":
        """`chances` weighs the ends of an enumerated trial."""
        counts = np.ones(len(patients)) if chances is None else chances
        return cls._binned(patients, counts, 10 * counts * patients)

    @classmethod
    def of_days(cls, days: Floats) -> "Histogram":
        days = np.clip(days, 0, 300_000)
        bins = (_BINS_A_LOG_UNIT * np.log1p(days)).astype(np.intp)
        return cls._binned(bins, np.ones(len(days)), np.rint(10 * days))

    @classmethod
    def pooled(cls, histograms: Sequence["Histogram"]) -> "Histogram":
        """Several scenarios' trials together, with equal weight on each scenario."""
        sizes = [each.counts.sum() for each in histograms]
        return cls._binned(
            np.concatenate([each.bins for each in histograms]),
            np.concatenate([each.counts / n for each, n in zip(histograms, sizes, strict=True)]),
            np.concatenate([each.tenths / n for each, n in zip(histograms, sizes, strict=True)]),
        )

    def __add__(self, other: "Histogram") -> "Histogram":
        return self._binned(
            np.append(self.bins, other.bins),
            np.append(self.counts, other.counts),
            np.append(self.tenths, other.tenths),
        )

    @property
    def range(self) -> tuple[float, float]:
        """The 10th and 90th percentiles. At least 8 trials in 10 lie from one to the other.

        >>> Histogram.of_patients(np.arange(1, 21)).range
        (2.0, 18.0)
        """
        shares = self.counts.cumsum() / self.counts.sum()
        places = shares.searchsorted(np.array(_ENDS) - SLACK)
        low, high = (np.rint(self.tenths[places] / self.counts[places]) / 10).tolist()
        return low, high
