"""Estimates under a partial order. Hwang and Peddada, Ann Stat 1994;22:67."""

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.posterior.isotonic import isotonic_rows

_BLOCK_CELLS = 400_000


def hwang_peddada(values: Floats, weights: Floats, orderings: Ints, comparable: Flags) -> Floats:
    """The mean estimate over the orderings, as [trial, dose]. NaN where the weight is 0."""
    total = np.zeros(values.shape)
    most_tried = max(1, int((weights > 0).sum(axis=1).max(initial=0)))
    size = max(1, _BLOCK_CELLS // most_tried**2)
    for first in range(0, len(values), size):
        trial = np.arange(first, min(first + size, len(values)))[:, None]
        for ordering in orderings:
            # Only tried doses take part, so they are packed to the front in this ordering.
            packed = np.argsort(weights[trial, ordering] == 0, axis=1, kind="stable")
            dose = ordering[packed[:, :most_tried]]
            related = comparable[dose[:, :, None], dose[:, None, :]]
            total[trial, dose] += _along(values[trial, dose], weights[trial, dose], related)
    return np.where(weights > 0, total / len(orderings), np.nan)


def _along(values: Floats, weights: Floats, comparable: Flags) -> Floats:
    tried, fit = weights > 0, isotonic_rows(values, weights)
    nodal = tried & (comparable | ~tried[:, None, :]).all(axis=2)
    # A nodal dose is below every dose that follows it in an ordering, and above all before.
    segment = nodal.cumsum(axis=1)
    floor = np.maximum.accumulate(np.where(nodal, fit, -np.inf), axis=1)
    ceiling = np.minimum.accumulate(np.where(nodal, fit, np.inf)[:, ::-1], axis=1)[:, ::-1]
    trial, place = np.nonzero(tried & ~nodal)
    peers = (
        comparable[trial, place] & ~nodal[trial] & (segment[trial] == segment[trial, place, None])
    )
    pooled = isotonic_rows(values[trial], weights[trial] * peers)[np.arange(len(trial)), place]
    fit[trial, place] = np.clip(pooled, floor[trial, place], ceiling[trial, place])
    return fit
