"""Guesses at the order of a grid's doses, from least to most toxic."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import Ints
from engine.common.problems import refusal
from engine.common.tables import Cell, Table
from engine.designs.core.details import Values
from engine.study.declared import Kind, Setting
from engine.study.doses import DoseGrid
from engine.study.values import Route

Orderings = Annotated[
    Annotated[tuple[Route, ...], Field(min_length=1, max_length=50)] | None,
    Setting(
        Kind.ORDERINGS,
        "Possible orders of toxicity",
        "Raising one drug while lowering the other may be safer or not. Each ordering is one "
        "guess, from least to most toxic. The usual ones run along rows, columns and diagonals.",
    ),
]


def up_diagonals(grid: DoseGrid) -> Ints:
    lattice = grid.lattice
    return np.lexsort((lattice.row, lattice.row + lattice.column))


def standard_orderings(grid: DoseGrid) -> Ints:
    """Those of Wages and Conaway (Pharm Stat 2013;12:217), without repeats, as [ordering, rank]."""
    row, column = grid.lattice.row, grid.lattice.column
    diagonal = row + column
    zigzag = np.where(diagonal % 2, row, -row)
    keys = [
        (column, row),
        (row, column),
        *((then, diagonal) for then in (row, -row, zigzag, -zigzag)),
    ]
    return np.array(list(dict.fromkeys(tuple(np.lexsort(each)) for each in keys)))


def orderings_of(given: tuple[Any, ...] | None, grid: DoseGrid) -> Ints:
    if given is None:
        return standard_orderings(grid)
    orderings = []
    for position, levels in enumerate(given):
        orderings.append(rising_route(levels, grid, "orderings", position))
        if missing := sorted(set(range(grid.size)) - set(orderings[-1].tolist())):
            message = f"An ordering holds every combination once. Add {grid.named(missing[0])}."
            raise refusal(message, "orderings", position)
    return np.array(orderings)


def rising_route(levels: tuple[Any, ...], grid: DoseGrid, *path: str | int) -> Ints:
    """The doses of a list in which none may be at or below an earlier one."""
    doses: list[int] = []
    for step, level in enumerate(levels):
        dose = grid.index(level, *path, step)
        if dose in doses:
            raise refusal(f"{grid.named(dose)} is listed twice. Remove one.", *path, step)
        for earlier in doses:
            if grid.lattice.at_or_below[earlier, dose]:
                raise refusal(
                    f"{grid.named(dose)} cannot be more toxic than {grid.named(earlier)}, which "
                    "comes before it. Put it earlier.",
                    *path,
                    step,
                )
        doses.append(dose)
    return np.array(doses, np.intp)


def as_levels(routes: Ints, grid: DoseGrid) -> list[list[Any]]:
    return [[grid.level(dose) for dose in route] for route in routes.tolist()]


def orderings_table(orderings: Ints, grid: DoseGrid) -> Values:
    def named(dose: int) -> Cell:
        return Cell(", ".join(grid.level_labels(dose)))

    headings = [Cell("Rank"), *(Cell(f"Ordering {at}") for at in range(1, len(orderings) + 1))]
    rows = [
        [Cell(str(rank)), *map(named, doses)] for rank, doses in enumerate(orderings.T.tolist(), 1)
    ]
    caption = (
        "The orderings, from least to most toxic. Each cell gives the level of the first drug, and "
        "then that of the second."
    )
    return Values(caption, Table(headings, rows))
