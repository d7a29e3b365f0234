"""The sentinel: a rule that acts when a patient arrives, between one decision and the next."""

import numpy as np

from engine.common.arrays import SLACK, Floats, Ints
from engine.designs.core.trials import Trials


def days_held(known: Trials, dose: Ints, sentinel_days: float) -> Floats:
    """How much longer each trial's dose is kept for its first patient alone. 0 if it is not."""
    history = known.history
    if history.pending is None or history.followup is None:
        return np.zeros(len(known))
    here = (history.dose == dose[:, None]) & (dose >= 0)[:, None]
    left = np.where(here & history.pending, sentinel_days - history.followup, 0).sum(axis=1)
    return np.where((here.sum(axis=1) == 1) & (left > SLACK), left, 0)
