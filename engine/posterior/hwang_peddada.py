"""Estimates under a partial order. Hwang and Peddada, Ann Stat 1994;22:67."""

from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.posterior.distinct import distinct_rows
from engine.posterior.isotonic import isotonic_columns

_BLOCK_CELLS = 1_000_000


def hwang_peddada(values: Floats, weights: Floats, orderings: Ints, comparable: Flags) -> Floats:
    """The mean estimate over the orderings, as [trial, dose]. NaN where the weight is 0."""
    total, most_tried = (
        np.zeros(values.shape),
        max(1, int((weights > 0).sum(axis=1).max(initial=0))),
    )
    size = max(1, _BLOCK_CELLS // (most_tried**2 * len(orderings)))
    for first in range(0, len(values), size):
        block = slice(first, first + size)
        total[block] = _summed(values[block], weights[block], orderings, comparable, most_tried)
    return np.where(weights > 0, total / len(orderings), np.nan)


def _summed(
    values: Floats, weights: Floats, orderings: Ints, comparable: Flags, most_tried: int
) -> Floats:
    """Only tried doses take part, so orderings that put those alike are worked out once."""
    example, kind = distinct_rows((weights > 0).astype(np.int8))
    untried = (weights[example] == 0)[:, orderings]
    places = np.argsort(untried, axis=2, kind="stable")[..., :most_tried]
    packed = np.take_along_axis(orderings[None], places, axis=2)
    is_tried = ~np.take_along_axis(untried, places, axis=2)
    routes = np.where(is_tried, packed + 1, 0).reshape(-1, most_tried)
    chosen, route_of = distinct_rows(routes)
    doses, is_tried = packed.reshape(-1, most_tried)[chosen], routes[chosen] > 0
    route_of = route_of.reshape(len(example), -1)
    same = route_of[:, :, None] == route_of[:, None]
    copies, is_first = same.sum(axis=2), same.argmax(axis=2) == np.arange(len(orderings))
    trial, ordering = np.nonzero(is_first[kind])
    route = route_of[kind[trial], ordering]
    cells = doses.T.take(route, axis=1) + trial * values.shape[1]
    related = comparable[doses[:, :, None], doses[:, None, :]]
    fit = _along(values.take(cells), weights.take(cells), route, is_tried, related)
    fit = np.nan_to_num(fit, copy=False) * copies[kind[trial], ordering]
    total: Any = np.bincount(cells.T.ravel(), fit.T.ravel(), values.size)
    return total.reshape(values.shape)


def _along(values: Floats, weights: Floats, route: Ints, tried: Flags, related: Flags) -> Floats:
    """Values are [place, fit]. Each fit follows a route, whose tables are [route, place, ...]."""
    nodal = tried & (related | ~tried[:, None, :]).all(axis=2)
    # A nodal dose is below every dose that follows it in an ordering, and above all before.
    segment = nodal.cumsum(axis=1)
    peers = related & ~nodal[:, None] & (segment[:, None] == segment[:, :, None])
    fit, is_nodal = isotonic_columns(values, weights), nodal.T.take(route, axis=1)
    floor, ceiling = np.where(is_nodal, fit, -np.inf), np.where(is_nodal, fit, np.inf)
    for place in range(1, len(fit)):
        np.maximum(floor[place - 1], floor[place], out=floor[place])
        np.minimum(ceiling[-place], ceiling[-place - 1], out=ceiling[-place - 1])
    for place, is_free in enumerate((tried & ~nodal).T):
        if len(fits := np.flatnonzero(is_free[route])):
            (among,) = np.nonzero(peers[is_free, place].any(axis=0))
            theirs = weights[among].take(fits, axis=1) * peers[:, place, among].T.take(
                route[fits], axis=1
            )
            pooled = isotonic_columns(values[among].take(fits, axis=1), theirs)[
                among.searchsorted(place)
            ]
            fit[place, fits] = np.clip(pooled, floor[place, fits], ceiling[place, fits])
    return fit
