"""A belief about the DLT rates, as many curves with a weight each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from engine.common.arrays import Floats, Ints


def weighted_quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Quantiles as [level, dose]. Equal values count as one, spread to its neighbours."""
    found = []
    for row in values:
        distinct, place = np.unique(row, return_inverse=True)
        masses = np.bincount(place, weights)
        found.append(np.interp(levels, masses.cumsum() - masses / 2, distinct))
    return np.array(found).T


@dataclass(frozen=True)
class Curves:
    rates: Floats
    """The DLT rates, as [dose, point]."""
    weights: Floats
    """The points' weights, which add up to 1."""

    @classmethod
    def of_betas(cls, a: Floats, b: Floats, count: int = 4_096) -> "Curves":
        """Independent beta distributions, one for each dose, at even quantiles in a fixed order."""
        levels = np.tile((np.arange(count) + 0.5) / count, (len(a), 1))
        levels = np.random.default_rng(1).permuted(levels, axis=1)
        return cls(betaincinv(a[:, None], b[:, None], levels), np.full(count, 1 / count))

    @property
    def mean(self) -> Floats:
        return self.rates @ self.weights

    @property
    def worth(self) -> Floats:
        """The worth in patients at each dose: the size of a beta with the same moments."""
        mean = self.mean
        variance = (self.rates - mean[:, None]) ** 2 @ self.weights
        return mean * (1 - mean) / np.maximum(variance, 1e-300) - 1

    def quantiles(self, levels: Sequence[float]) -> Floats:
        return weighted_quantiles(self.rates, self.weights, levels)

    def resampled(self, count: int) -> "Curves":
        """Evenly through the weights, so that it is the same every time."""
        picks = self.weights.cumsum()[:-1].searchsorted((np.arange(count) + 0.5) / count)
        return Curves(self.rates[:, picks], np.full(count, 1 / count))

    def chances_of_dlts(self, patients: Ints) -> Floats:
        """The chances that so many patients at each dose have 0, 1, 2 and so on DLTs in all."""
        size = int(patients.sum()) + 1
        roots = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)[:, None]
        transform = np.ones((len(roots), len(self.weights)), complex)
        for dose in np.flatnonzero(patients):
            transform *= (1 + (roots - 1) * self.rates[dose]) ** int(patients[dose])
        return np.maximum(np.fft.irfft(transform @ self.weights, size), 0)
