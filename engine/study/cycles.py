"""Toxicity after the first cycle, as a factor on the first cycle's hazard."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.common.arrays import SLACK, Floats

SHAPES = ("steady", "mounting", "fading")
_FADE, _LAST_MOUNTING = 0.5, 2.0


def factors_of(shape: str, cycles: int) -> list[float]:
    """The factors of cycles 2, 3 and so on. Fading halves each time, and mounting ends doubled.

    >>> [factors_of(each, 3) for each in SHAPES]
    [[1.0, 1.0], [1.5, 2.0], [0.5, 0.25]]
    """
    later = np.arange(1, cycles)
    found = {
        "steady": np.ones(len(later)),
        "mounting": 1 + (_LAST_MOUNTING - 1) * later / max(cycles - 1, 1),
        "fading": _FADE**later,
    }
    return found[shape].round(3).tolist()


def shape_of(factors: Sequence[float]) -> str | None:
    return next((each for each in SHAPES if factors_of(each, len(factors) + 1) == [*factors]), None)


def with_hazard_times(rates: Any, factor: Any) -> Floats:
    """
    >>> with_hazard_times(0.5, 2)
    np.float64(0.75)
    """
    return 1 - np.power(1 - np.asarray(rates, float), factor)


def cycle_of(day: float, length: float) -> int:
    """The cycle in which a DLT falls. One on a cycle's last day is in it.

    >>> [cycle_of(each, 28) for each in (0, 28, 29)]
    [1, 1, 2]
    """
    return max(math.ceil(day / length - SLACK), 1)
