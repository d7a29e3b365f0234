"""What an interval design does when backfill at a lower dose disagrees with the current dose.

Zhao, Yuan, Korn and Freidlin, Clin Cancer Res 2024;30:673.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.designs.core.trials import Trials, at, highest

UP, STAY, DOWN = 1, 0, -1


@dataclass(frozen=True)
class Conflict:
    level: Ints
    """The highest dose in conflict, or `NO_DOSE`."""
    next_dose: Ints
    pooled_dose: Ints
    """What the doses from `level` to the current one call for, taken together."""

    @property
    def exists(self) -> Flags:
        return self.level != NO_DOSE


def conflict_in(
    trials: Trials,
    own_moves: Callable[[Trials], Ints],
    pooled_move: Callable[[Trials, Flags], Ints],
    has_net: bool,
) -> Conflict | None:
    """The functions give the design's move on each dose alone, and on several doses pooled.

    With the safety net, pooling never gives a higher dose than the current one alone calls for.
    """
    history, current, doses = trials.history, trials.current, np.arange(trials.patients.shape[1])
    if history.backfill is None or not history.backfill.any():
        return None
    own = own_moves(trials)
    disagrees = (own == DOWN) | ((own == STAY) & (at(own, current) == UP)[:, None])
    backfilled = history.by_dose(history.backfill & (history.dose != NO_DOSE), len(doses)) > 0
    level = highest(backfilled & disagrees & (doses < current[:, None]))
    pooled = current.copy()
    if len(rows := np.flatnonzero(level != NO_DOSE)):
        pooled[rows] = _judged_together(trials.take(rows), level[rows], pooled_move)
    next_dose = np.minimum(pooled, current + at(own, current)) if has_net else pooled
    return Conflict(level, next_dose, pooled)


def _judged_together(
    trials: Trials, level: Ints, pooled_move: Callable[[Trials, Flags], Ints]
) -> Ints:
    current, doses = trials.current, np.arange(trials.patients.shape[1])

    def move_up_to(last: Any) -> Ints:
        return pooled_move(trials, (doses >= level[:, None]) & (doses <= last))

    lower = np.maximum(level - 1, 0)
    for dose in range(level.min(), current.max()):
        is_clear = (dose >= level) & (dose < current) & (move_up_to(dose) != DOWN)
        lower = np.where(is_clear, dose, lower)
    together = move_up_to(current[:, None])
    return np.where(together == DOWN, lower, current + together)
