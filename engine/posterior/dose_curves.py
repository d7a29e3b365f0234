"""The two-parameter models that use the amounts of the doses, in the form of `curves`."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import CurveModel, Nodes, expit, log_rates_of, logit
from engine.posterior.sobol import sobol

_STRETCH = 5
"""Log odds are spaced evenly up to about this size, and ever more widely beyond."""


@cache
def normal_points(dimensions: int, count: int) -> Floats:
    return ndtri(sobol(dimensions, 0, count))


class LogDoseModel(CurveModel):
    """logit p = α + exp(β) ln(dose / reference). x is what β leaves unexplained of -α."""

    def __init__(self, log_ratios: Floats, means: Any, sds: Any, correlation: float) -> None:
        self.labels, self._means, self._slope_sd = log_ratios[None], means, sds[1]
        self._lean, self._free_sd = (
            correlation * sds[0] / sds[1],
            sds[0] * math.sqrt(1 - correlation**2),
        )

    def axis(self, patients: float, reach: float) -> Nodes:
        return Nodes.normal(
            0, self._free_sd, 0.8 / math.sqrt(patients / 4 + 1.3 / self._free_sd**2), reach
        )

    def scales(self, patients: float, reach: float) -> Nodes:
        step = 0.7 / math.sqrt(patients + self._slope_sd**-2 + (self._lean / self._free_sd) ** 2)
        return Nodes.normal(self._means[1], self._slope_sd, step, reach)

    def row_labels(self, skeleton: Ints, scale: Floats) -> Floats:
        # Past this every rate is 0 or 1, and larger terms would swamp the others' digits.
        rise = np.clip(super().row_labels(skeleton, scale), -1e4, 1e4)
        return self._means[0] + self._lean * (scale - self._means[1]) + rise

    def log_rates(self, labels: Floats, x: Any) -> tuple[Floats, Floats]:
        return log_rates_of(labels - x)

    def cut(self, labels: Floats, rate: Any) -> Floats:
        return labels - logit(rate)

    def prior_log_odds(self, count: int) -> Floats:
        """Equally likely log odds from the prior, as [dose, point]."""
        free, slope = normal_points(2, count)
        scale = self._means[1] + self._slope_sd * slope[:, None]
        return self.row_labels(np.zeros(count, np.intp), scale).T + self._free_sd * free


def _log_odds_of(x: Any) -> Any:
    return _STRETCH * np.sinh(x / _STRETCH)


def _beta_nodes(shapes: Any, step: float, reach: float) -> Nodes:
    """Nodes of integration for the stretched log odds of a beta variable."""
    a, b = shapes
    spread, depth = math.sqrt(1 / a + 1 / b), 2.6 * reach
    ends = math.log(a / b) + np.array([-1, 1]) * (depth / np.array([a, b]) + 0.35 * reach * spread)
    first, last = _STRETCH * np.arcsinh(np.clip(ends, -600, 600) / _STRETCH)
    x = np.arange(first, last + step, step)
    log_share, log_rest = log_rates_of(_log_odds_of(x))
    return Nodes(x, a * log_share + b * log_rest + np.log(np.cosh(x / _STRETCH)))


@lru_cache(maxsize=8)
def _beta_points(a: float, b: float, count: int) -> Floats:
    return np.clip(betaincinv(a, b, (np.arange(count) + 0.5) / count), 1e-12, 1 - 1e-12)


@dataclass
class MtdModel(CurveModel):
    """EWOC's curve, through the target at the MTD γ and through ρ at the lowest amount.

    `places` are the doses and x is γ, both as shares of the range. A row's label is how far ρ
    is below the target, in log odds.
    """

    places: Floats
    target: float
    mtd_shapes: Any
    lowest_shapes: Any

    def __post_init__(self) -> None:
        self.labels = np.ones((1, len(self.places)))

    def axis(self, patients: float, reach: float) -> Nodes:
        return _beta_nodes(
            self.mtd_shapes, 0.8 / math.sqrt(patients + sum(self.mtd_shapes) / 2), reach
        )

    def scales(self, patients: float, reach: float) -> Nodes:
        return _beta_nodes(
            self.lowest_shapes, 0.7 / math.sqrt(patients / 16 + sum(self.lowest_shapes) / 4), reach
        )

    def _gap(self, lowest_share: Floats) -> Floats:
        return logit(self.target) - logit(self.target * lowest_share)

    def row_labels(self, skeleton: Ints, scale: Floats) -> Floats:
        return self.labels[skeleton] * self._gap(expit(_log_odds_of(scale)))

    def parameter(self, x: Floats) -> Floats:
        return expit(_log_odds_of(x))

    def _log_odds(self, gaps: Floats, mtd: Floats) -> Floats:
        places = self.places.reshape(-1, *[1] * (np.ndim(gaps) - 1))
        return logit(self.target) + np.minimum(gaps * (places / mtd - 1), 1e4)

    def log_rates(self, labels: Floats, x: Any) -> tuple[Floats, Floats]:
        return log_rates_of(self._log_odds(labels, self.parameter(x)))

    def cut(self, labels: Floats, rate: Any) -> Floats:
        """Only for the target, which a dose is above just when it is above the MTD."""
        assert rate == self.target
        with np.errstate(divide="ignore"):
            return np.broadcast_to(
                _STRETCH * np.arcsinh(logit(self.places.clip(0, 1)) / _STRETCH)[:, None],
                labels.shape,
            )

    def prior_log_odds(self, side: int) -> Floats:
        """Equally likely log odds from the prior, as [dose, point], on a square of quantiles."""
        mtd, lowest = (
            _beta_points(*map(float, each), side) for each in (self.mtd_shapes, self.lowest_shapes)
        )
        return self._log_odds(self._gap(lowest)[None, :, None], mtd).reshape(len(self.places), -1)
