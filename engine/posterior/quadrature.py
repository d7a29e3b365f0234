"""Posteriors of a `CurveModel` on an even grid, as two matrix products.

The trapezoid rule converges exponentially for a smooth density. A tail probability keeps that
accuracy when the step at its cut is replaced by the integral of the sinc interpolant. Each
posterior is checked for mass at the edge and for detail finer than the grid, and is done again
on a wider or finer grid if it fails. So a result depends on the counts alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import sici

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import CurveModel, expit
from engine.posterior.distinct import CountsMemo
from engine.posterior.watching import Watching
from engine.posterior.weighted_curves import Curves

_COARSEST_PATIENTS = 16
_NARROWEST_REACH = 6.5
_EDGE_MASS = 1e-7
_RIPPLE = 1e-3
_RIPPLE_FOR_MEAN, _COARSER_FOR_MEAN = 0.03, 2
"""The evidence and the parameter's mean err by about the ripple's sixth power, so need less."""
_NARROWER_FOR_MEAN = 2
"""Fits for a mean come by the million, and few have mass far out. Those are done again."""
_RIPPLE_FREQUENCY = 0.8 * np.pi
_MOST_ATTEMPTS = 12

_SLAB_POINTS = 8_192
_BLOCK_CELLS = 32_000
_CACHED_TABLE_CELLS = 6_000_000
_MEMO_FROM_POINTS = 2_000

# The columns of a grid's sums. Per-dose and per-skeleton columns follow.
_TOTAL, _EDGE, _RIPPLES, _MEAN, _SQUARE, _FIXED = 0, 1, slice(2, 6), 6, 7, 8


@dataclass(frozen=True)
class Summary:
    """Posterior summaries, a row for each trial."""

    log_evidence: Floats
    """The marginal likelihood, up to a factor that depends on the model alone."""
    parameter: Floats
    parameter_sd: Floats
    toxicity: Floats
    above: Floats
    """The chance that each DLT rate is above each cut, as [cut, trial, dose]."""
    skeleton_probabilities: Floats

    @property
    def overdose(self) -> Floats:
        return self.above[-1]


def _share_below(cut: Any, x: Any, step: float) -> Floats:
    return 0.5 + sici(np.pi * (cut - x) / step)[0] / np.pi


@dataclass(frozen=True)
class Points:
    """The points of a grid that carry one posterior."""

    labels: Floats
    """The labels, as [dose, point]."""
    x: Floats
    weights: Floats
    step: float
    scales: Floats
    """The second parameter."""

    def rates(self, model: CurveModel) -> Curves:
        return Curves(np.exp(model.log_rates(self.labels, self.x)[0]), self.weights)

    def rate_quantiles(self, model: CurveModel, levels: Floats) -> Floats:
        """Quantiles of each dose's DLT rate, as [level, dose]."""
        log_odds, half_width = np.zeros((len(levels), len(self.labels))), 8.0
        while half_width > 2e-5:
            cuts = model.cut(self.labels, expit(log_odds)[..., None])
            too_low = 1 - _share_below(cuts, self.x, self.step) @ self.weights < levels[:, None]
            log_odds += np.where(too_low, half_width, -half_width)
            half_width /= 2
        return expit(log_odds)

    def x_quantiles(self, levels: Floats) -> Floats:
        nodes, place = np.unique(self.x, return_inverse=True)
        marginal = np.bincount(place, self.weights)
        x, half_width = np.full(len(levels), (nodes[0] + nodes[-1]) / 2), np.ptp(nodes) / 4
        while half_width > 1e-7:
            x += np.where(
                _share_below(x[:, None], nodes, self.step) @ marginal < levels,
                half_width,
                -half_width,
            )
            half_width /= 2
        return x


def _weighted_sums(
    terms: Floats, log_table: Floats, summed: Floats, watching: Watching | None
) -> tuple[Floats, Floats]:
    """Each posterior's largest log weight, and its sums with the weights scaled by that."""
    count, size = terms.shape[1], max(8, _BLOCK_CELLS // log_table.shape[1])
    peaks, sums = np.empty(count), np.empty((len(summed), count))
    for block in (slice(first, first + size) for first in range(0, count, size)):
        # numpy is fast only along an array's rows, so the longer side is laid out that way.
        is_tall = log_table.shape[1] > size
        weights = (terms[:, block].T @ log_table).T if is_tall else log_table.T @ terms[:, block]
        pending = (
            [*watching[block].factors(summed[_FIXED : _FIXED + len(terms) // 2])]
            if watching
            else []
        )
        for product in pending[1:]:
            weights += np.log(product)
        weights -= weights.max(axis=0, out=peaks[block])
        # Single precision gives each weight to 1e-6, and subnormal weights would be slow.
        single = np.maximum(weights, -80, out=weights).astype(np.float32)
        np.copyto(weights, np.exp(single, out=single))
        for product in pending[:1]:
            weights *= product
        sums[:, block] = summed @ weights
    return peaks, sums


def _pooled(*slabs: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    highest = np.maximum(*(peaks for peaks, _ in slabs))
    return highest, np.add(*(sums * np.exp(peaks - highest) for peaks, sums in slabs))


class _Grid:
    def __init__(self, posterior: "GridPosterior", fineness: int, width: int) -> None:
        self.model, self.cuts, self.with_rates = (
            posterior.model,
            posterior.cuts,
            posterior.with_rates,
        )
        if posterior.needs_only_mean:
            fineness, width = fineness - _COARSER_FOR_MEAN, width - _NARROWER_FOR_MEAN
        patients, reach = _COARSEST_PATIENTS * 2.0**fineness, _NARROWEST_REACH * 1.5**width
        self.axis, scales = self.model.axis(patients, reach), self.model.scales(patients, reach)
        self.step = float(self.axis.values[1] - self.axis.values[0])
        self.skeletons, self.scales = len(self.model.labels), len(scales.values)
        self.cell = self.step * (scales.values[1] - scales.values[0] if self.scales > 1 else 1)
        self.skeleton, self.scale = np.divmod(np.arange(self.skeletons * self.scales), self.scales)
        self.row_scales = scales.values[self.scale, None]
        self.labels = self.model.row_labels(self.skeleton, self.row_scales)
        self.row_log_prior = posterior.log_weights[self.skeleton] + scales.log_prior[self.scale]
        self.points = len(self.labels) * len(self.axis.values)
        self.cells = self.points * (
            (3 + len(self.cuts)) * self.labels.shape[1] + _FIXED + self.skeletons
        )

    def _row_slabs(self) -> Iterator[slice]:
        rows = max(1, _SLAB_POINTS // len(self.axis.values))
        return (slice(first, first + rows) for first in range(0, len(self.labels), rows))

    def _log_table(self, rows: slice) -> Floats:
        """Log probabilities as [term, point], for the terms of `_terms`."""
        log_dlt, log_none = self.model.log_terms(
            self.skeleton[rows], self.labels[rows], self.axis.values
        )
        log_prior = self.row_log_prior[rows, None] + self.axis.log_prior
        log_prior += self.model.log_tilt(
            self.skeleton[rows], self.row_scales[rows], self.axis.values
        )
        return np.vstack([log_dlt, log_none, log_prior[None]]).reshape(-1, log_prior.size)

    def _tables(self, rows: slice) -> tuple[Floats, Floats]:
        """The log table, and what is summed over the posterior as [column, point]."""
        x, labels, scale = self.axis.values, self.labels[rows].T, self.scale[rows, None]
        node, shape = np.arange(len(x)), (labels.shape[1], len(x))
        edge = np.broadcast_to((node == 0) | (node == len(x) - 1), shape)
        waves = [wave(_RIPPLE_FREQUENCY * node) for wave in (np.cos, np.sin)]
        if self.scales > 1:
            edge = edge | (scale == 0) | (scale == self.scales - 1)
        waves += [wave(_RIPPLE_FREQUENCY * scale) * (self.scales > 1) for wave in (np.cos, np.sin)]
        parameter, log_table = self.model.parameter(x), self._log_table(rows)
        log_rates = log_table[: len(labels)]
        if self.model.has_own_terms:
            log_rates = self.model.log_rates(labels[..., None], x)[0]
        columns = [
            *(1.0, edge, *waves, parameter, parameter**2),
            *np.exp(log_rates[: len(labels) * self.with_rates]).reshape(-1, *shape),
            *(
                share
                for cut in self.cuts
                for share in _share_below(self.model.cut(labels, cut)[..., None], x, self.step)
            ),
            *(self.skeleton[rows, None] == skeleton for skeleton in range(self.skeletons)),
        ]
        summed = np.stack([np.broadcast_to(column, shape) for column in columns])
        return log_table, summed.reshape(len(columns), -1)

    @cached_property
    def _kept_tables(self) -> list[tuple[Floats, Floats]]:
        return [self._tables(rows) for rows in self._row_slabs()]

    def means(self, terms: Floats, watching: Watching | None) -> Floats:
        """The posterior means as [column, posterior], from `terms` as [term, posterior].

        The log evidence stands in the column of the total.
        """
        keeps = self.cells <= _CACHED_TABLE_CELLS
        slabs = self._kept_tables if keeps else map(self._tables, self._row_slabs())
        peaks, sums = reduce(
            _pooled, (_weighted_sums(terms, *tables, watching) for tables in slabs)
        )
        means = sums / sums[_TOTAL]
        means[_TOTAL] = peaks + np.log(sums[_TOTAL] * self.cell)
        return means

    def points_of(self, terms: Floats, watching: Watching | None) -> Points:
        slabs = []
        for table in map(self._log_table, self._row_slabs()):
            pending = watching.factors(np.exp(table[: len(terms) // 2])) if watching else ()
            slabs.append(terms @ table + sum(np.log(product[:, 0]) for product in pending))
        log_weights = np.concatenate(slabs)
        (points,) = np.nonzero(log_weights > log_weights.max() - 16)
        weights = np.exp(log_weights[points] - log_weights.max())
        row, node = np.divmod(points, len(self.axis.values))
        weights /= weights.sum()
        return Points(
            self.labels[row].T, self.axis.values[node], weights, self.step, self.row_scales[row, 0]
        )


class GridPosterior:
    def __init__(
        self,
        model: CurveModel,
        cuts: Sequence[float],
        skeleton_weights: Any = (1,),
        *,
        with_rates: bool = True,
    ) -> None:
        """Leaving out the mean rates is quicker, but pending patients cannot then be counted."""
        self.model, self.cuts, self.with_rates = model, cuts, with_rates
        self.needs_only_mean = not (with_rates or len(cuts))
        self.log_weights = np.log(np.maximum(skeleton_weights, 1e-300))
        self._grids: dict[tuple[int, int], _Grid] = {}
        self.points = self._grid(0, 0).points
        is_costly = self.points >= _MEMO_FROM_POINTS
        self._of_counts = CountsMemo(self._checked_means) if is_costly else self._checked_means

    def _means(self, patients: Ints, dlts: Ints, watching: Watching | None) -> Floats:
        if watching is None:
            return self._of_counts(patients, dlts)
        # Side by side, trials with as many pending patients share the same work.
        order = np.argsort((watching.weight > 0).sum(axis=0, dtype=np.int16), kind="stable")
        means = self._checked_means(patients[order], dlts[order], watching[order])
        return means.take(np.argsort(order), axis=0)

    def summarise(self, patients: Ints, dlts: Ints, watching: Watching | None = None) -> Summary:
        means, doses = self._means(patients, dlts, watching), self.model.labels.shape[1]
        shares, last = (
            np.clip(means[:, _FIXED:-2], 0, 1),
            (self.with_rates + len(self.cuts)) * doses,
        )
        first = self.with_rates * doses
        return Summary(
            log_evidence=means[:, _TOTAL],
            parameter=means[:, _MEAN],
            parameter_sd=np.sqrt(np.maximum(means[:, _SQUARE] - means[:, _MEAN] ** 2, 0)),
            toxicity=shares[:, :first],
            above=shares[:, first:last].reshape(len(means), len(self.cuts), doses).swapaxes(0, 1),
            skeleton_probabilities=shares[:, last:],
        )

    def quantiles(
        self, patients: Ints, dlts: Ints, levels: list[float], watching: Watching | None = None
    ) -> Floats:
        """Posterior quantiles of the DLT rates, as [trial, level, dose]."""
        each = self.points_of(patients, dlts, watching)
        return np.array([points.rate_quantiles(self.model, np.array(levels)) for points in each])

    def points_of(
        self, patients: Ints, dlts: Ints, watching: Watching | None = None, finer: int = 0
    ) -> Iterator[Points]:
        """Each trial's points, on the grid that passed its checks. Two `finer` halve its step."""
        grids, terms = (
            self._means(patients, dlts, watching)[:, -2:].astype(int),
            _terms(patients, dlts),
        )
        for trial, (fineness, width) in enumerate(grids.tolist()):
            yield self._grid(fineness + finer, width).points_of(
                terms[:, trial], watching and watching[[trial]]
            )

    def curves(self, patients: Ints, dlts: Ints, watching: Watching | None = None) -> Curves:
        """One trial's posterior, on a grid that is fine enough to draw from."""
        finer = 6 if self.points < 1_000 else 2
        return next(self.points_of(patients, dlts, watching, finer)).rates(self.model)

    def prior_curves(self, doses: int) -> Curves:
        nobody = np.zeros((1, doses), np.int16)
        return next(self.points_of(nobody, nobody)).rates(self.model)

    def _grid(self, fineness: int, width: int) -> _Grid:
        if (fineness, width) not in self._grids:
            if sum(grid.cells for grid in self._grids.values()) > 2 * _CACHED_TABLE_CELLS:
                self._grids.clear()
            self._grids[fineness, width] = _Grid(self, fineness, width)
        return self._grids[fineness, width]

    def _checked_means(
        self, patients: Ints, dlts: Ints, watching: Watching | None = None
    ) -> Floats:
        """Each posterior's means, then the fineness and width of the grid that gave them."""
        terms = _terms(patients, dlts)
        seen = terms[:-1].sum(axis=0) + self.model.earlier_patients
        size = np.maximum(seen, _COARSEST_PATIENTS) / _COARSEST_PATIENTS
        fineness, width = np.ceil(np.log2(size)).astype(int), np.zeros(len(size), int)
        per_dose = (self.with_rates + len(self.cuts)) * self.model.labels.shape[1]
        means = np.empty((_FIXED + per_dose + len(self.log_weights) + 2, len(size)))
        unsettled = np.ones(len(size), bool)
        ripple = _RIPPLE_FOR_MEAN if self.needs_only_mean else _RIPPLE
        attempts = _MOST_ATTEMPTS + (_COARSER_FOR_MEAN + _NARROWER_FOR_MEAN) * self.needs_only_mean
        for _ in range(attempts):
            grids = fineness * attempts + width
            for grid in np.flatnonzero(np.bincount(grids[unsettled])).tolist():
                chosen = unsettled & (grids == grid)
                part = slice(None) if chosen.all() else chosen
                means[:-2, part] = self._grid(*divmod(grid, attempts)).means(
                    terms[:, part], watching and watching[part]
                )
            too_narrow = means[_EDGE] > _EDGE_MASS
            too_coarse = np.sqrt((means[_RIPPLES] ** 2).sum(axis=0)) > ripple
            width += too_narrow
            fineness += too_coarse & ~too_narrow
            unsettled = too_narrow | too_coarse
            if not unsettled.any():
                means[-2:] = fineness, width
                return means.T
        raise ArithmeticError("The posterior could not be integrated to the required accuracy.")


def _terms(patients: Ints, dlts: Ints) -> Floats:
    """The factors on a log table's rows: DLTs, patients spared, and 1 for the prior."""
    return np.vstack([dlts.T, (patients - dlts).T, np.ones(len(dlts))])
