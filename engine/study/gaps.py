"""The combinations that a study leaves out: what it may not, and what follows for the moves."""

from typing import Any, TypeVar

import numpy as np

from engine.common.problems import Problem, refusal
from engine.common.wording import some_of
from engine.study.doses import DoseGrid
from engine.study.lattice import within_reach
from engine.study.model import CURVES, Scenario, Study, Subgroup

_KEY = "unavailable"
_Owner = TypeVar("_Owner", Scenario, Subgroup)


def check_gaps(study: Study) -> None:
    whole, gaps = DoseGrid(study.agents), list[int]()
    if study.unavailable and len(study.agents) == 1:
        raise refusal("This is for two drugs. With one, remove the dose from its list.", _KEY)
    for at, level in enumerate(study.unavailable):
        gaps.append(gap := whole.index(level, _KEY, at))
        if gap == 0:
            message = (
                "The lowest combination cannot be left out, since every safety stop watches it. "
                "Put it back, or remove the lowest dose of one drug."
            )
            raise refusal(message, _KEY, at)
        if gap in gaps[:-1]:
            raise refusal(f"{whole.named(gap)} is listed twice. Remove one.", _KEY, at)
    if whole.size - len(gaps) < 2:
        raise refusal("Keep at least 2 combinations to choose between. Put one back.", _KEY)


def gap_cautions(grid: DoseGrid, start: int) -> list[Problem]:
    return [Problem((_KEY,), each) for each in (*_cut_off(grid, start), *_long_steps(grid))]


def _cut_off(grid: DoseGrid, start: int) -> list[str]:
    lattice, origin = grid.lattice, np.arange(grid.size) == start
    rising = within_reach(within_reach(origin, lattice.lower_neighbours), lattice.upper_neighbours)
    at_all = within_reach(origin, lattice.neighbours)
    faults = {
        "no steps lead from the start to {}": grid.available & ~at_all,
        "the only way from the start to {} comes down from a higher combination": at_all & ~rising,
    }
    return [
        f"With the combinations that are left out, {words.format(named)}. Put back a combination "
        "just below, or leave out what cannot be reached."
        for words, doses in faults.items()
        if doses.any() and (named := some_of(map(grid.in_a_sentence, np.flatnonzero(doses)), 2))
    ]


def _long_steps(grid: DoseGrid) -> list[str]:
    lattice = grid.lattice
    skips = np.maximum(lattice.row_rise, lattice.column_rise) > 1
    faults = {"skips a level": skips, "raises both drugs at once": ~skips & (lattice.distance > 1)}
    return [
        f"To pass what is left out, a step {words}: "
        + some_of(
            (
                f"from {grid.in_a_sentence(low)} to {grid.in_a_sentence(high)}"
                for low, high in steps
            ),
            1,
        )
        + ". Check that you accept this, or put a combination between them back."
        for words, is_such in faults.items()
        if len(steps := np.argwhere(lattice.upper_neighbours & is_such))
    ]


def gaps_in_words(grid: DoseGrid) -> list[str]:
    """The protocol's rule on the combinations that are left out, if there are any."""
    if not grid.gaps:
        return []
    return [
        "These combinations are never given or selected: "
        f"{'; '.join(map(grid.in_a_sentence, grid.gaps))}. Where neither drug can move by one "
        "level, a step up or down goes to a combination that is the fewest levels away in that "
        "direction. Such a step is within any limit on the levels moved."
    ]


def blank_at_gaps(owner: _Owner, grid: DoseGrid) -> _Owner:
    """Whatever a scenario states there, a gap has no true rate."""
    if not grid.gaps:
        return owner
    changes: dict[str, Any] = {
        key: tuple(map(tuple, grid.estimated(np.array(stated, float))))
        for key in CURVES
        if (stated := getattr(owner, key, None)) is not None
    }
    if isinstance(owner, Scenario):
        changes["subgroups"] = tuple(blank_at_gaps(each, grid) for each in owner.subgroups)
    return owner.model_copy(update=changes)
