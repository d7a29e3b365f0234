"""Which doses lie above which. One drug is a lattice with a single column."""

import copy
from functools import cache
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Ints


class Lattice:
    """Each relation is a table [from dose, to dose]."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.rows, self.columns = (*shape, 1)[:2]
        self.row, self.column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        self.row_rise = self.row - self.row[:, None]
        self.column_rise = self.column - self.column[:, None]
        self.distance = abs(self.row_rise) + abs(self.column_rise)
        self._relate((self.row_rise >= 0) & (self.column_rise >= 0), self.distance == 1)

    def _relate(self, at_or_above: Flags, adjacent: Flags) -> None:
        self.at_or_above, self.at_or_below = at_or_above, np.ascontiguousarray(at_or_above.T)
        self.above = self.at_or_above & (self.distance > 0)
        self.below = self.at_or_below & (self.distance > 0)
        self.upper_neighbours, self.lower_neighbours = self.above & adjacent, self.below & adjacent

    def along(self, path: Ints) -> "Lattice":
        """The order that a path gives its doses. Those off it are above and below no other."""
        step = np.full(len(self.row), np.nan)
        step[path] = np.arange(len(path))
        rise, ordered = step - step[:, None], copy.copy(self)
        ordered._relate((rise > 0) | (self.distance == 0), abs(rise) == 1)
        return ordered

    def highest(self, chosen: Flags) -> Flags:
        """The chosen doses that no other chosen dose is above."""
        return chosen & ~reached(chosen, self.below)

    def lowest(self, chosen: Flags) -> Flags:
        return chosen & ~reached(chosen, self.above)

    def on_grid(self, values: Any) -> Any:
        """From [trial, dose] to [trial, row, column]."""
        return values.reshape(len(values), self.rows, self.columns)


@cache
def lattice_of(shape: tuple[int, ...]) -> Lattice:
    return Lattice(shape)


def reached(chosen: Flags, relation: Flags) -> Flags:
    """The doses to which a relation leads from any chosen dose, as [trial, dose]."""
    return chosen.astype(np.float32) @ relation.astype(np.float32) > 0
