"""Which doses lie above which. One drug is a lattice with a single column."""

import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Ints


class Lattice:
    """Each relation is a table [from dose, to dose]. A gap is related to no dose.

    A dose that an amendment has removed keeps its order, but is nobody's neighbour.
    """

    def __init__(
        self, shape: tuple[int, ...], gaps: tuple[int, ...] = (), removed: tuple[int, ...] = ()
    ) -> None:
        self.rows, self.columns = (*shape, 1)[:2]
        self.available: Flags = ~np.isin(np.arange(self.rows * self.columns), gaps)
        self.removed: Flags = np.isin(np.arange(len(self.available)), removed)
        self._place(*np.divmod(np.arange(len(self.available)), self.columns))
        both = self.available & self.available[:, None]
        self.sideways: Flags = both & (self.row_rise * self.column_rise == -1) & ~self.removed
        self._relate(both & (self.row_rise >= 0) & (self.column_rise >= 0))
        # Beside a gap, a dose need not be its neighbour's neighbour.
        self.upper_neighbours, self.lower_neighbours = map(self._nearest, (self.above, self.below))

    def _place(self, row: Ints, column: Ints) -> None:
        self.row, self.column = row, column
        self.row_rise, self.column_rise = row - row[:, None], column - column[:, None]
        self.distance = abs(self.row_rise) + abs(self.column_rise)

    def _relate(self, at_or_above: Flags) -> None:
        self.at_or_above, self.at_or_below = at_or_above, np.ascontiguousarray(at_or_above.T)
        is_other = ~np.eye(len(at_or_above), dtype=bool)
        self.above, self.below = self.at_or_above & is_other, self.at_or_below & is_other

    def _nearest(self, related: Flags) -> Flags:
        related = related & ~self.removed
        distance = np.where(related, self.distance, np.inf)
        return related & (distance == distance.min(axis=1, keepdims=True))

    @property
    def neighbours(self) -> Flags:
        return self.upper_neighbours | self.lower_neighbours

    @cached_property
    def above_single_agents(self) -> Flags:
        """The doses with at least as much of a drug as each of its levels, as [level, dose]."""
        sides = (self.row, self.rows), (self.column, self.columns)
        return (
            np.vstack([own >= np.arange(count)[:, None] for own, count in sides]) & self.available
        )

    @property
    def steps(self) -> Ints:
        """Each dose's steps from the lowest. No gap counts as further than the furthest dose."""
        steps = self.row + self.column
        return np.minimum(steps, steps[self.available].max())

    def along(self, *routes: Ints) -> "Lattice":
        """The order on which some routes agree. Doses off them are above and below no other."""
        step = np.full((len(routes), len(self.row)), np.nan)
        for own, route in zip(step, routes, strict=True):
            own[route] = np.arange(len(route))
        return self.ordered_by(np.asarray((step[:, None] > step[..., None]).all(axis=0)))

    def ordered_by(self, above: Flags) -> "Lattice":
        """The same doses in another order, given as [from dose, to dose]."""
        ordered = copy.copy(self)
        ordered._relate(above | np.eye(len(self.row), dtype=bool))
        ordered.upper_neighbours, ordered.lower_neighbours = (
            each & ~self.removed & ~reached(each & ~self.removed, each)
            for each in (ordered.above, ordered.below)
        )
        return ordered

    def in_tiers(self, orderings: Ints) -> "Lattice":
        """One drug's levels in a partial order. Those that may swap places can share a row."""
        ordered, tier = self.along(*orderings), np.zeros(len(self.row), np.intp)
        for dose in orderings[0]:
            tier[dose] = tier[ordered.below[dose]].max(initial=-1) + 1
        ordered._place(tier, self.column)
        return ordered

    def highest(self, chosen: Flags) -> Flags:
        """The chosen doses that no other chosen dose is above."""
        return chosen & ~reached(chosen, self.below)

    def lowest(self, chosen: Flags) -> Flags:
        return chosen & ~reached(chosen, self.above)

    def just_above(self, chosen: Flags) -> Flags:
        """The doses that have a chosen one among their lower neighbours."""
        return reached(chosen, self.lower_neighbours.T)

    def just_below(self, chosen: Flags) -> Flags:
        return reached(chosen, self.upper_neighbours.T)

    def on_grid(self, values: Any) -> Any:
        """Values as [trial, row, column], from [trial, dose]."""
        return values.reshape(len(values), self.rows, self.columns)


@lru_cache(maxsize=64)
def lattice_of(
    shape: tuple[int, ...], gaps: tuple[int, ...] = (), removed: tuple[int, ...] = ()
) -> Lattice:
    return Lattice(shape, gaps, removed)


def reached(chosen: Flags, relation: Flags) -> Flags:
    """The doses to which a relation leads from any chosen dose, as [trial, dose]."""
    return chosen.astype(np.float32) @ relation.astype(np.float32) > 0


def within_reach(chosen: Flags, relation: Flags) -> Flags:
    """The same by any number of steps, or none."""
    while ((further := chosen | reached(chosen, relation)) != chosen).any():
        chosen = further
    return chosen
