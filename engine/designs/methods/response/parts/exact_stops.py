"""Stops by one end of a dose's exact (Clopper-Pearson) interval, and doses drawn by lot."""

import numpy as np
from scipy.special import betainc

from engine.common.arrays import Flags, Floats, Ints
from engine.designs.core.trials import Trials
from engine.posterior.distinct import at_each_dose


def is_plainly_above(rate: float, patients: Ints, events: Ints, tail: float) -> Flags:
    """Whether so many events or more have a chance below `tail` at that rate."""

    def chance(_: Ints, seen: Ints, some: Ints) -> Floats:
        return np.where(some > 0, betainc(np.maximum(some, 1.0), seen - some + 1.0, rate), 1)

    return at_each_dose(chance, patients[:, None], events[:, None], are_alike=True)[:, 0] < tail


def is_plainly_below(rate: float, patients: Ints, events: Ints, tail: float) -> Flags:
    return is_plainly_above(1 - rate, patients, patients - events, tail)


def responses_in(trials: Trials) -> tuple[Ints, Ints]:
    """The patients who have been assessed, and those who responded."""
    outcomes = trials.outcomes()
    return outcomes.sum(axis=0, dtype=np.int16), outcomes[1] + outcomes[3]
