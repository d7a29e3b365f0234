"""Guesses at the order of a grid's doses, from least to most toxic."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import Ints
from engine.common.problems import Problem, refusal
from engine.common.tables import Cell, Table
from engine.designs.core.details import Values
from engine.study.declared import Kind, Setting
from engine.study.doses import DoseGrid
from engine.study.lattice import Lattice
from engine.study.limits import MAX_ORDERINGS
from engine.study.values import Levels

Orderings = Annotated[
    Annotated[tuple[Levels, ...], Field(min_length=1, max_length=MAX_ORDERINGS)] | None,
    Setting(
        Kind.ORDERINGS,
        "Possible orders of toxicity",
        "Each ordering is one guess, from least to most toxic. With two drugs, the usual ones run "
        "along rows, columns and diagonals. With one, levels such as 2a and 2b swap places.",
    ),
]


def up_diagonals(grid: DoseGrid) -> Ints:
    lattice = grid.lattice
    return _in_use(np.lexsort((lattice.row, lattice.row + lattice.column)), grid)


def _in_use(ordering: Ints, grid: DoseGrid) -> Ints:
    return ordering[grid.available[ordering]]


def standard_orderings(grid: DoseGrid) -> Ints:
    """The orderings of Wages and Conaway (Pharm Stat 2013;12:217), as [ordering, rank]."""
    if len(grid.shape) == 1:
        return np.array(grid.ladders[0].orderings)
    row, column = grid.lattice.row, grid.lattice.column
    diagonal = row + column
    zigzag = np.where(diagonal % 2, row, -row)
    keys = [
        (column, row),
        (row, column),
        *((then, diagonal) for then in (row, -row, zigzag, -zigzag)),
    ]
    return np.array(list(dict.fromkeys(tuple(_in_use(np.lexsort(each), grid)) for each in keys)))


def orderings_of(given: tuple[Any, ...] | None, grid: DoseGrid) -> Ints:
    if given is None:
        usual = standard_orderings(grid)
        if len(grid.shape) == len(usual) == 1:
            raise refusal(
                "This design is for two drugs, or for one whose levels are not fully ordered. Give "
                "their possible orders, name such levels like 2a and 2b, or choose another design.",
                "orderings",
            )
        return usual
    orderings = []
    for position, levels in enumerate(given):
        orderings.append(rising_route(levels, grid, "orderings", position))
        if missing := sorted(set(grid.in_use) - set(orderings[-1].tolist())):
            message = f"An ordering holds every {grid.noun} once. Add {grid.named(missing[0])}."
            raise refusal(message, "orderings", position)
    return np.array(orderings)


def order_of(orderings: Ints, grid: DoseGrid) -> Lattice:
    """The order of the doses. One drug's level is above another only if all orderings agree."""
    return grid.lattice if len(grid.shape) == 2 else grid.lattice.in_tiers(orderings)


def ordering_cautions(orderings: Ints, grid: DoseGrid) -> list[Problem]:
    """Where one drug's orderings doubt what its amounts make plain."""
    if len(grid.shape) == 2:
        return []
    if len(np.unique(orderings, axis=0)) == 1:
        message = (
            "With one ordering, no level's place is in doubt. Add another, or use a plain design."
        )
        return [Problem(("orderings",), message, concerns_the_trial=False)]
    ladder, order = grid.ladders[0], order_of(orderings, grid)
    by_label = grid.lattice.along(*np.array(ladder.orderings))
    return [
        Problem(
            ("orderings",),
            f"An ordering takes {grid.in_a_sentence(high)} to be less toxic than "
            f"{grid.in_a_sentence(low)}, which is less of the drug on the same schedule. The "
            "safety rules then cannot tell which is higher. Check the orderings.",
        )
        for low, high in np.argwhere(by_label.above & ~order.above).tolist()
        if ladder.schedule(low) == ladder.schedule(high) and ladder.doses[low] < ladder.doses[high]
    ][:1]


def rising_route(levels: tuple[Any, ...], grid: DoseGrid, *path: str | int) -> Ints:
    """The doses of a list in which none may be at or below an earlier one.

    Of one drug's levels, only the lowest is known to be below the others.
    """
    doses: list[int] = []
    for step, level in enumerate(levels):
        dose = grid.index(level, *path, step)
        if dose in doses:
            raise refusal(f"{grid.named(dose)} is listed twice. Remove one.", *path, step)
        for earlier in doses:
            if grid.lattice.at_or_below[earlier, dose] and (len(grid.shape) == 2 or not dose):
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
    cells = " Each cell gives the level of the first drug, and then that of the second."
    caption = "The orderings, from least to most toxic." + (cells if len(grid.shape) == 2 else "")
    return Values(caption, Table(headings, rows))
