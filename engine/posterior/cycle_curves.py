"""The hazard of a first DLT in each cycle, in the form of `curves`."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import Nodes
from engine.posterior.dose_curves import LogDoseModel, normal_points
from engine.posterior.quadrature import Points

_LARGEST_LOG_HAZARD = 30


def trend_nodes(sd: float, dlts: float, fineness: float) -> Nodes:
    """Nodes for the trend over the cycles, fine enough for about that many DLTs."""
    if not sd:
        return Nodes(np.zeros(1), np.zeros(1))
    step = 1.3 / math.sqrt((sd**-2 + dlts / 6) * fineness)
    return Nodes.normal(0, sd, step, 3 * fineness**0.7)


class CycleModel(LogDoseModel):
    """ln H = α + exp(β) ln(dose / reference) + γ t, where t runs from 0 to 1 over the cycles.

    Each value of γ is a skeleton. Labels and rates are those of all cycles at one dose. Counts are
    of cycles, by cycle and then by dose, or by dose alone if γ is fixed at 0.
    """

    has_own_terms = True

    def __init__(
        self,
        log_ratios: Floats,
        means: Any,
        sds: Any,
        correlation: float,
        cycles: int,
        trend: Nodes,
    ) -> None:
        super().__init__(log_ratios, means, sds, correlation)
        self.labels = np.tile(log_ratios, (len(trend.values), 1))
        self.weights = np.exp(trend.log_prior) / np.exp(trend.log_prior).sum()
        self._trends = np.outer(trend.values, np.linspace(0, 1, cycles))
        self._log_total = np.log(np.exp(self._trends).sum(axis=1, keepdims=True))
        self.has_trend = len(trend.values) > 1

    def axis(self, patients: float, reach: float) -> Nodes:
        """Only a DLT tells much of a hazard, and few cycles have one."""
        return super().axis(patients / 2, reach)

    def scales(self, patients: float, reach: float) -> Nodes:
        return super().scales(patients / 4, reach)

    def row_labels(self, skeleton: Ints, scale: Floats) -> Floats:
        return super().row_labels(skeleton, scale) + self._log_total[skeleton]

    def log_terms(self, skeleton: Ints, labels: Floats, x: Floats) -> tuple[Floats, Floats]:
        trends = self._trends[:, : None if self.has_trend else 1] - self._log_total
        by_count = (trends[skeleton].T[:, None] + labels.T).reshape(-1, len(labels), 1)
        log_hazard = np.minimum(by_count - x, _LARGEST_LOG_HAZARD)
        return log_hazard - np.exp(log_hazard), -np.exp(log_hazard)

    def log_rates(self, labels: Floats, x: Any) -> tuple[Floats, Floats]:
        hazard = np.exp(np.clip(labels - x, -600, _LARGEST_LOG_HAZARD))
        return np.log(-np.expm1(-hazard)), -hazard

    def cut(self, labels: Floats, rate: Any) -> Floats:
        return labels - np.log(-np.log1p(-rate))

    def parameters(self, points: Points) -> Floats:
        """α and β at each point."""
        lean = self._lean * (points.scales - self._means[1])
        return np.array([self._means[0] + lean - points.x, points.scales])

    def first_cycle_rates(self, points: Points) -> Floats:
        first = super().row_labels(np.zeros(len(points.x), np.intp), points.scales[:, None])
        return np.exp(self.log_rates(first.T, points.x)[0])

    def prior_log_odds(self, count: int) -> Floats:
        free, slope, trend = normal_points(3, count)
        skeleton = self.weights.cumsum()[:-1].searchsorted(ndtr(trend))
        labels = self.row_labels(skeleton, self._means[1] + self._slope_sd * slope[:, None]).T
        return np.subtract(*self.log_rates(labels, -self._free_sd * free)).clip(-600, 600)
