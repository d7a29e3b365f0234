"""Names for the arrays that the engine passes around, and how it compares rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

NO_DOSE = -1
"""Inside the engine a dose is an index from 0. This value stands for none."""

SLACK = 1e-9
"""Rates this close are equal, so that rounding never decides a dose."""

BY_PATIENT = -2
"""Stands in place of a dose that depends on who the next patient is."""

Objects = NDArray[np.object_]
