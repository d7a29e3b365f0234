"""How far a two-drug design may move from one cohort to the next."""

from typing import Annotated, Literal

import numpy as np

from engine.common.arrays import Flags, Ints
from engine.common.problems import Fix, Problem
from engine.designs.core.draws import any_of, best
from engine.study.declared import Kind, Setting
from engine.study.lattice import Lattice
from engine.study.values import Flag

_IN_WORDS = {
    "neighbours": "From one cohort to the next, each drug moves by at most one level, up or down.",
    "one_above_current": "From one cohort to the next, each drug rises by at most one level.",
    "one_above_tried": "Neither drug is given more than one level above its highest so far.",
    "any": "The next cohort may get any combination.",
}
_OF_ONE_DRUG = {
    "neighbours": "From one cohort to the next, the dose moves by at most one step, up or down.",
    "one_above_current": "From one cohort to the next, the dose rises by at most one step.",
    "one_above_tried": "No dose is more than one step above the highest so far.",
    "any": "The next cohort may get any dose.",
}
_SAME_STEP = (
    " A level's step is the length of the longest chain of levels that lie below it in every "
    "ordering."
)

Moves = Annotated[
    Literal["neighbours", "one_above_current", "one_above_tried", "any"],
    Setting(
        Kind.CHOICE,
        "How far each drug may move",
        "From one cohort to the next.",
        choices={
            "neighbours": "One level up or down",
            "one_above_current": "One level up, any down",
            "one_above_tried": "One above its highest yet",
            "any": "No limit",
        },
    ),
]
Diagonal = Annotated[
    Flag,
    Setting(
        Kind.FLAG,
        "Both drugs may rise at once",
        "Without this, a cohort never gets more of both drugs than the one before.",
        needs_two_drugs=True,
    ),
]


class MoveLimits:
    def __init__(self, lattice: Lattice, moves: str, diagonal: bool) -> None:
        self._lattice, self._moves, self._diagonal = lattice, moves, diagonal
        rises = np.array([lattice.row_rise, lattice.column_rise])
        self.reach = np.ones(lattice.distance.shape, bool)
        """The moves that are allowed, as [from dose, to dose]. A design may narrow it further."""
        if moves in ("neighbours", "one_above_current"):
            self.reach &= ((abs(rises) if moves == "neighbours" else rises) <= 1).all(axis=0)
        if not diagonal:
            self.reach &= ~(rises > 0).all(axis=0)
        self.reach = self.reach & lattice.available | lattice.neighbours

    def allowed(self, current: Ints, tried: Flags, closed: Flags) -> Flags:
        """If no open dose is within reach, the nearest open ones at or below the current dose."""
        lattice, allowed = self._lattice, self.reach.take(current, axis=0) & ~closed
        if self._moves == "one_above_tried":
            for level in (lattice.row, lattice.column):
                top = np.maximum((tried * level).max(axis=1), level[current])
                allowed &= (level <= top[:, None] + 1) | lattice.upper_neighbours[current]
        if len(stuck := np.flatnonzero(~any_of(allowed))):
            below = lattice.at_or_below[current[stuck]] & ~closed[stuck]
            allowed[stuck] = best(-lattice.distance[current[stuck]], below)
        return allowed

    def in_words(self, drugs: int = 2) -> str:
        if drugs == 1:
            return f"{_OF_ONE_DRUG[self._moves]}{_SAME_STEP if self._moves != 'any' else ''}"
        both = "Both drugs may rise at once." if self._diagonal else "They never both rise at once."
        return f"{_IN_WORDS[self._moves]} {both}"

    def cautions(self) -> list[Problem]:
        if self._moves != "any":
            return []
        fix = Fix(
            "Raise one drug by one level at most", {"moves": "one_above_current", "diagonal": False}
        )
        message = "This design may jump to any dose, past ones that nobody has had."
        return [Problem(("moves",), message, fix=fix, is_met_by_net=True)]


BEYOND_REACH = (
    "If the limits on moves leave no open combination, the choice is among the open ones that have "
    "no more of either drug than the current one, and are the fewest steps from it."
)
