"""Random numbers for moving particles. Drawing them afresh would cost as much as the moves."""

import math
import random
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from engine.common.arrays import Floats

_LEAST_LENGTH = 2**18


@lru_cache(maxsize=2)
def _tables(length: int) -> tuple[Floats, Floats, Floats]:
    """Evenly spaced quantiles, so that each table has just its distribution, and then shuffled."""
    shuffled, even = np.random.default_rng(1).permutation, (np.arange(length) + 0.5) / length
    uniform, normal, exponential = (
        shuffled(each.astype(np.float32)) for each in (even, ndtri(even), -np.log(even))
    )
    return uniform, normal, exponential


class Noise:
    """Each draw is a stretch of a fixed table, from a random place. It must not be written to."""

    def __init__(self, seed: int, largest_draw: int) -> None:
        self.fraction = random.Random(seed).random
        length = max(_LEAST_LENGTH, 2 << largest_draw.bit_length())
        self._uniform, self._normal, self._exponential = _tables(length)

    def _stretch(self, table: Floats, shape: tuple[int, ...]) -> Floats:
        size = math.prod(shape)
        first = int(self.fraction() * (len(table) - size))
        return table[first : first + size].reshape(shape)

    def uniform(self, *shape: int) -> Floats:
        return self._stretch(self._uniform, shape)

    def normal(self, *shape: int) -> Floats:
        return self._stretch(self._normal, shape)

    def exponential(self, *shape: int) -> Floats:
        return self._stretch(self._exponential, shape)
