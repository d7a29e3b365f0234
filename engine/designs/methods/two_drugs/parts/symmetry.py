"""Exact ties between two drugs that are alike, which integration error must not decide."""

from typing import Any

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.study.lattice import Lattice


def evened(values: Floats, lattice: Lattice, drugs: Any, *counts: Ints) -> Floats:
    """Averages `values` [..., trial, dose] with their mirror image, where the data are their own.

    `drugs` holds all that the model knows of each drug.
    """
    if not np.array_equal(*drugs):
        return values
    mirror = lattice.column * lattice.columns + lattice.row
    is_even = np.all([(each == each[:, mirror]).all(axis=1) for each in counts], axis=0)
    return np.where(is_even[:, None], (values + values[..., mirror]) / 2, values)
