"""Sobol points in a few dimensions. scipy has them, but its module takes 0.7 s to import."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

_BITS = 30
_POLYNOMIALS = (
    (0b11, (1,)),
    (0b111, (1, 3)),
    (0b1011, (1, 3, 1)),
    (0b1101, (1, 1, 1)),
    (0b10011, (1, 1, 3, 3)),
    (0b11001, (1, 3, 5, 13)),
    (0b100101, (1, 1, 5, 5, 17)),
    (0b101001, (1, 1, 5, 5, 5)),
)
"""The polynomial and initial numbers of each later dimension, from Joe and Kuo (2008)."""


@cache
def _directions(dimensions: int) -> NDArray[np.uint32]:
    table = [[1] * _BITS]
    for polynomial, initial in _POLYNOMIALS[: dimensions - 1]:
        numbers, degree = list(initial), len(initial)
        while len(numbers) < _BITS:
            following = numbers[-degree]
            for back in range(1, degree + 1):
                following ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
            numbers.append(following)
        table.append(numbers)
    return (np.array(table) << np.arange(_BITS)[::-1]).astype(np.uint32)


@lru_cache(maxsize=2)
def _first_points(dimensions: int, count: int) -> NDArray[np.uint32]:
    points = np.zeros((dimensions, 1), np.uint32)
    for bit in range(count.bit_length() - 1):
        points = np.hstack([points, points ^ _directions(dimensions)[:, [bit]]])
    return points


@cache
def _shift(dimensions: int, seed: int | None) -> NDArray[np.uint32]:
    bound = 1 if seed is None else 2**_BITS
    return np.random.default_rng(seed).integers(bound, size=(dimensions, 1), dtype=np.uint32)


def sobol(dimensions: int, first: int, count: int, seed: int | None = 1) -> NDArray[np.float64]:
    """Points as [dimension, point]. `count` is a power of two, and `first` a multiple of it.

    The seed gives a digital shift, which keeps the points even and off the cube's faces.

    >>> sobol(2, 0, 4, seed=None).round(2)
    array([[0.  , 0.5 , 0.25, 0.75],
           [0.  , 0.5 , 0.75, 0.25]])
    """
    offset = _shift(dimensions, seed).copy()
    for bit in range(first.bit_length()):
        if first >> bit & 1:
            offset ^= _directions(dimensions)[:, [bit]]
    return ((_first_points(dimensions, count) ^ offset) + 0.5) / 2**_BITS
