"""What an interval design does when backfill at a lower dose disagrees with the current dose.

Zhao, Yuan, Korn and Freidlin, Clin Cancer Res 2024;30:673.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.designs.core.trials import Trials, highest

UP, STAY, DOWN = 1, 0, -1


@dataclass(frozen=True)
class Conflict:
    level: Ints
    """The highest dose in conflict, or `NO_DOSE`."""
    next_dose: Ints
    """What the doses from there to the current one call for, taken together."""

    @property
    def exists(self) -> Flags:
        return self.level != NO_DOSE


def conflict_in(trials: Trials, pooled_move: Callable[[Trials, Flags], Ints]) -> Conflict | None:
    """`pooled_move` gives the design's move on the patients of some doses together."""
    history, current, doses = trials.history, trials.current, np.arange(trials.patients.shape[1])
    if history.backfill is None or not history.backfill.any():
        return None

    def move(first: Ints, last: Ints) -> Ints:
        return pooled_move(trials, (doses >= first[:, None]) & (doses <= last[:, None]))

    each_dose = np.repeat(doses[:, None], len(trials), axis=1)
    own = np.transpose([move(dose, dose) for dose in each_dose])
    disagrees = (own == DOWN) | ((own == STAY) & (move(current, current) == UP)[:, None])
    backfilled = history.by_dose(history.backfill & (history.dose != NO_DOSE), len(doses)) > 0
    level = highest(backfilled & disagrees & (doses < current[:, None]))
    lower = np.maximum(level - 1, 0)
    for dose in each_dose:
        is_clear = (dose >= level) & (dose < current) & (move(level, dose) != DOWN)
        lower = np.where(is_clear, dose, lower)
    together = move(level, current)
    return Conflict(level, np.where(together == DOWN, lower, current + together))
