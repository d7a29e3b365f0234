"""A model's chance that each dose is above some DLT rate other than the target."""

from functools import partial
from typing import Any

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import CurveModel, log_rates_of, logit
from engine.posterior.distinct import CountsMemo, distinct_rows
from engine.posterior.quadrature import GridPosterior
from engine.posterior.watching import Watching

_STATES_AT_ONCE = 16


class Exceedance:
    def __init__(self, model: CurveModel, skeleton_weights: Any = (1,)) -> None:
        self._model, self._weights = model, skeleton_weights
        self._cut_at: dict[float, GridPosterior] = {}

    def at_each_dose(
        self, rate: float, patients: Ints, dlts: Ints, watching: Watching | None = None
    ) -> Floats:
        if rate not in self._cut_at:
            self._cut_at[rate] = GridPosterior(self._model, [rate], self._weights)
        if watching is not None:
            return self._cut_at[rate].summarise(patients, dlts, watching).overdose
        example, place = distinct_rows(patients, dlts)
        return self._cut_at[rate].summarise(patients[example], dlts[example]).overdose[place]


class PointExceedance:
    """The same from equally likely points of a prior, for a model that a grid cannot cut."""

    def __init__(self, log_odds: Floats) -> None:
        """`log_odds` is [dose, point]."""
        self._log_odds, self._log_rates = log_odds, np.vstack(log_rates_of(log_odds))
        self._cut_at: dict[float, CountsMemo] = {}

    def _above(self, is_above: Floats, patients: Ints, dlts: Ints) -> Floats:
        counts, found = np.hstack([dlts, patients - dlts]), []
        for first in range(0, len(counts), _STATES_AT_ONCE):
            logs = counts[first : first + _STATES_AT_ONCE] @ self._log_rates
            logs -= logs.max(axis=1, keepdims=True)
            weights = np.exp(np.maximum(logs, -80), dtype=np.float32)
            found.append(weights @ is_above / weights.sum(axis=1, keepdims=True))
        return np.concatenate(found).astype(float)

    def at_each_dose(self, rate: float, patients: Ints, dlts: Ints) -> Floats:
        if rate not in self._cut_at:
            is_above = (self._log_odds > logit(rate)).T.astype(np.float32)
            self._cut_at[rate] = CountsMemo(partial(self._above, is_above))
        example, place = distinct_rows(patients, dlts)
        return self._cut_at[rate](patients[example], dlts[example])[place]
