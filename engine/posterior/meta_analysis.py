"""The meta-analytic-predictive (MAP) prior of a logistic curve, on a grid.

Each trial has its own (α, β), normal about a shared mean. For each value of their covariance,
the prior of a new trial's pair is two convolutions, which are done by FFT.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from engine.common.arrays import Floats, Ints
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.common.cores import available_cores
from engine.posterior.curves import Nodes, log_rates_of
from engine.posterior.dose_curves import LogDoseModel
from engine.study.earlier import Totals

MAIN, CHECK, SKETCH = (512, 5), (256, 7), (128, 3)
"""The cells along α, and the nodes for each of the covariance's three parameters."""
_SLOPE_CELLS, _REACH = 256, 6
_LEAST_MASS = 1e-13
"""The least mass for each trial. A smaller overlap is nothing but the FFT's rounding."""
_LEAST_ROBUST = 1e-9
"""A prior that is exactly 0 somewhere could not follow data that lie there."""
_KEPT, _MOST_THREADS = 48, 4


@dataclass(frozen=True)
class Analysis:
    """All that a MAP prior depends on. Amounts are ratios to the reference dose."""

    trials: tuple[Totals, ...]
    means: tuple[float, float]
    sds: tuple[float, float]
    correlation: float
    heterogeneity: tuple[float, float]
    heterogeneity_sd: float

    @property
    def spreads(self) -> Floats:
        """The standard deviations of α and β in a new trial, before any data."""
        between = 2 * np.square(self.heterogeneity) * math.exp(2 * self.heterogeneity_sd**2)
        return np.sqrt(np.square(self.sds) + between)

    def log_own_prior(self, level: Any, slope: Any) -> Floats:
        """The log density of the design's own prior, at departures from its means."""
        area = 2 * math.pi * math.prod(self.sds) * math.sqrt(1 - self.correlation**2)
        return _log_normal(level, slope, self.sds, self.correlation) - math.log(area)


def _between_trials(analysis: Analysis, nodes: int) -> list[tuple[float, Floats]]:
    """Pairs of standard deviations between trials, each with its chance."""
    scores, chances = hermegauss(nodes if analysis.heterogeneity_sd else 1)
    factors = zip(np.exp(analysis.heterogeneity_sd * scores), chances / chances.sum(), strict=True)
    return [
        (chance * other, np.multiply(analysis.heterogeneity, (first, second)))
        for (first, chance), (second, other) in product(factors, repeat=2)
    ]


def _log_normal(level: Any, slope: Any, sds: Any, correlation: float) -> Floats:
    first, second = level / sds[0], slope / sds[1]
    return -0.5 * (second**2 + (first - correlation * second) ** 2 / (1 - correlation**2))


def _exp(logs: Floats) -> Floats:
    # Subnormal numbers are slow.
    return np.exp(np.maximum(logs, -300))


class Table:
    """Masses as [β, α]. `levels` and `slopes` are the cells' departures from the prior means."""

    def __init__(self, analysis: Analysis, size: tuple[int, int], cancelled: Cancelled) -> None:
        self.analysis, (cells, nodes) = analysis, size
        self.steps = 2 * _REACH * analysis.spreads / (cells, _SLOPE_CELLS)
        self.levels = (np.arange(cells) - (cells - 1) / 2) * self.steps[0]
        self.slopes = (np.arange(_SLOPE_CELLS) - (_SLOPE_CELLS - 1) / 2) * self.steps[1]
        own = _exp(analysis.log_own_prior(self.levels, self.slopes[:, None]))
        self.own = own / own.sum()
        likelihoods = [np.fft.rfft2(self._likelihood(each)) for each in analysis.trials]

        def terms_at(spreads: tuple[float, Floats]) -> Any:
            terms = np.zeros_like(likelihoods[0])
            for weight, kernel in self._kernels(*spreads, nodes):
                if cancelled():
                    raise CancelledError
                # A node's term keeps its mass, which is the evidence for that covariance.
                mean = weight * self.own
                for each in likelihoods:
                    smoothed = np.fft.irfft2(each * kernel)
                    mean *= np.maximum(smoothed, 0, out=smoothed)
                terms += np.fft.rfft2(mean) * kernel
            return terms

        # The terms are added in order, so the number of threads changes no digit.
        with ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as threads:
            total = sum(threads.map(terms_at, _between_trials(analysis, nodes)), np.zeros(()))
        masses = np.maximum(np.fft.irfft2(total), 0)
        self.is_sound = bool(masses.sum() > _LEAST_MASS ** len(analysis.trials))
        self.borrowed: Floats = masses / masses.sum() if self.is_sound else self.own

    def _rise(self, ratio: Any) -> Floats:
        """The log odds at an amount, less α's departure, for each β."""
        level, slope = self.analysis.means
        return level + np.clip(
            np.exp(np.minimum(slope + self.slopes, 60)) * np.log(ratio), -1e4, 1e4
        )

    def _likelihood(self, trial: Totals) -> Floats:
        logs = np.zeros(self.own.shape)
        for ratio, patients, dlts in trial:
            log_dlt, log_none = log_rates_of(self._rise(ratio)[:, None] + self.levels)
            logs += dlts * log_dlt + (patients - dlts) * log_none
        return _exp(logs - logs.max())

    def _kernels(self, chance: float, sds: Floats, nodes: int) -> Iterator[tuple[float, Floats]]:
        """Each correlation's weight, and the transform of its density as sampled on the grid.

        The closed form of that transform would ring where a spread is below one cell.
        """
        level, slope = (
            np.fft.fftfreq(len(each)) * len(each) * step
            for each, step in zip((self.levels, self.slopes), self.steps, strict=True)
        )
        correlations, weights = (each[nodes // 2 :] for each in leggauss(nodes))
        mirrored = -np.arange(_SLOPE_CELLS)
        for correlation, weight in zip(correlations, chance * weights / 2, strict=True):
            density = _exp(_log_normal(level, slope[:, None], sds, correlation))
            kernel = np.fft.rfft2(density).real / density.sum()
            yield weight, kernel
            if correlation > 1e-9:
                yield weight, kernel[mirrored]

    def mixed(self, robust_weight: float) -> Floats:
        return (1 - robust_weight) * self.borrowed + robust_weight * self.own

    def chances_above(self, ratios: Floats, log_odds: float, robust_weight: float) -> Floats:
        """The prior chance that the log odds at each amount are above a cut."""
        masses = self.mixed(robust_weight)
        cuts = (log_odds - self._rise(each)[:, None] for each in ratios)
        shares = (np.clip((self.levels - cut) / self.steps[0] + 0.5, 0, 1) for cut in cuts)
        return np.array([(masses * each).sum() for each in shares])

    def density(self, levels: Floats, slopes: Floats) -> Floats:
        """The density of the MAP part, between the cells, as [slope, level]."""
        across, down = _cubic(self.levels, levels), _cubic(self.slopes, slopes)
        return np.maximum(down @ self.borrowed @ across.T, 0) / self.steps.prod()


def _cubic(cells: Floats, wanted: Floats) -> Floats:
    """The weights of cubic interpolation, as [wanted, cell]."""
    gap = abs(wanted[:, None] - cells) / (cells[1] - cells[0])
    near, far = (gap + 1) * (gap - 1) * (gap - 2) / 2, (1 - gap) * (gap - 2) * (gap - 3) / 6
    return np.where(gap < 1, near, far * (gap < 2))


_tables: OrderedDict[tuple[Analysis, tuple[int, int]], Table] = OrderedDict()
_working = {size: threading.Lock() for size in (MAIN, CHECK, SKETCH)}


def has_table(analysis: Analysis, size: tuple[int, int]) -> bool:
    return (analysis, size) in _tables


def table_of(analysis: Analysis, size: tuple[int, int], cancelled: Cancelled = never) -> Table:
    """The prior's table. It takes up to a second, so it is kept and worked out only once."""
    if (table := _tables.get((analysis, size))) is None:
        with _working[size]:
            table = _tables.get((analysis, size)) or Table(analysis, size, cancelled)
            _tables[analysis, size] = table
            if len(_tables) > _KEPT:
                _tables.popitem(last=False)
    return table


class BorrowingModel(LogDoseModel):
    """The logistic curve under the mixture of a MAP prior and the design's own."""

    def __init__(self, log_ratios: Floats, table: Table, robust_weight: float) -> None:
        super().__init__(log_ratios, table.analysis.means, table.analysis.spreads, 0)
        self._table, self._weight = table, max(robust_weight, _LEAST_ROBUST)

    def axis(self, patients: float, reach: float) -> Nodes:
        return _flat(super().axis(patients, reach))

    def scales(self, patients: float, reach: float) -> Nodes:
        return _flat(super().scales(patients, reach))

    def log_tilt(self, skeleton: Ints, scale: Floats, x: Floats) -> Floats:
        analysis = self._table.analysis
        slopes = scale - analysis.means[1]
        with np.errstate(divide="ignore"):
            borrowed = np.log((1 - self._weight) * self._table.density(-x, slopes[:, 0]))
        return np.logaddexp(borrowed, math.log(self._weight) + analysis.log_own_prior(-x, slopes))


def _flat(nodes: Nodes) -> Nodes:
    return Nodes(nodes.values, np.zeros(len(nodes.values)))


@dataclass(frozen=True)
class Sampler:
    """Turns two uniforms into a draw from the mixture, by inverting its cumulative sums."""

    table: Table
    robust_weight: float

    @cached_property
    def _masses(self) -> Floats:
        return np.maximum(self.table.mixed(self.robust_weight), 1e-300)

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        """The edges of β's cells, and of α's in each row, with the row's number added."""
        rows = self._masses.sum(axis=1)
        within = self._masses.cumsum(axis=1) / rows[:, None] + np.arange(len(rows))[:, None]
        return np.append(0, rows.cumsum()), np.append(0, np.maximum.accumulate(within.ravel()))

    def _places(self, level: Floats, slope: Floats) -> tuple[Ints, Floats, Floats]:
        """Each draw's row, and how many cells along it lies in α and in β."""
        down = _inverted(self._edges[0], slope)
        row, cells = np.minimum(down.astype(np.intp), _SLOPE_CELLS - 1), len(self.table.levels)
        across = _inverted(self._edges[1], row + np.clip(level, 1e-12, 1 - 1e-12)) - row * cells
        return row, across, down

    def drawn(self, level: Floats, slope: Floats) -> tuple[Floats, Floats]:
        table, (_, *places) = self.table, self._places(level, slope)
        alpha, beta = (
            mean + cells[0] + (place - 0.5) * step
            for mean, cells, place, step in zip(
                table.analysis.means, (table.levels, table.slopes), places, table.steps, strict=True
            )
        )
        return alpha, beta

    def share_borrowed(self, level: Floats, slope: Floats) -> Floats:
        """How much of the mixture's density at each draw is the MAP part's."""
        row, across, _ = self._places(level, slope)
        cell = row, np.clip(across.astype(np.intp), 0, len(self.table.levels) - 1)
        return (1 - self.robust_weight) * self.table.borrowed[cell] / self._masses[cell]


def _inverted(edges: Floats, values: Floats) -> Floats:
    cell = np.clip(edges.searchsorted(values), 1, len(edges) - 1) - 1
    width = np.maximum(edges[cell + 1] - edges[cell], 1e-300)
    return cell.astype(float) + np.clip((values - edges[cell]) / width, 0, 1)
