"""A model's chance that the lowest dose is above some DLT rate other than the target."""

from typing import Any

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import CurveModel
from engine.posterior.distinct import distinct_rows
from engine.posterior.quadrature import GridPosterior
from engine.posterior.watching import Watching


class Exceedance:
    def __init__(self, model: CurveModel, skeleton_weights: Any = (1,)) -> None:
        self._model, self._weights = model, skeleton_weights
        self._cut_at: dict[float, GridPosterior] = {}

    def at_lowest(
        self, rate: float, patients: Ints, dlts: Ints, watching: Watching | None = None
    ) -> Floats:
        if rate not in self._cut_at:
            self._cut_at[rate] = GridPosterior(self._model, [rate], self._weights)
        if watching is not None:
            return self._cut_at[rate].summarise(patients, dlts, watching).overdose[:, 0]
        example, place = distinct_rows(patients, dlts)
        return self._cut_at[rate].summarise(patients[example], dlts[example]).overdose[place, 0]
