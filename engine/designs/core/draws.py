"""Choosing among doses by score, and by lot where they tie. Tables are [trial, dose]."""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints

UNIFORMS = 2
"""Uniforms that each decision may use."""


def any_of(chosen: Flags) -> Flags:
    # numpy reduces short rows slowly, so these functions go down the columns.
    return np.logical_or.reduce(np.ascontiguousarray(chosen.T))


def best(scores: Any, among: Flags, tolerance: Any = SLACK) -> Flags:
    """The doses of `among` whose score is within `tolerance` of their largest."""
    scores = np.where(among, scores, -np.inf)
    return among & (scores >= np.ascontiguousarray(scores.T).max(axis=0)[:, None] - tolerance)


def is_near_thing(
    scores: Any, among: Flags, tolerance: float, doubt: Floats, rounding: float
) -> Flags:
    """Whether an error of `doubt` could change `best`. Ties within `rounding` are exact."""
    generous, strict = tolerance + doubt, np.maximum(tolerance - doubt, rounding)
    return any_of(best(scores, among, generous) != best(scores, among, strict))


def first_of(chosen: Flags) -> Ints:
    return np.where(any_of(chosen), chosen.argmax(axis=1), NO_DOSE)


def drawn(weights: Flags | Floats, uniforms: Floats) -> Ints:
    """One dose for each trial, with chances in proportion to `weights`. `NO_DOSE` if all are 0."""
    running = np.array(weights.T, np.int8 if weights.dtype == bool else float, order="C")
    for dose in range(1, len(running)):
        running[dose] += running[dose - 1]
    passed = (running <= uniforms.astype(float) * running[-1]).sum(axis=0, dtype=np.intp)
    return np.where(running[-1] > 0, passed, NO_DOSE)


def shares(weights: Floats) -> Floats:
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


@cache
def _each_alone(doses: int) -> Flags:
    return np.eye(doses + 1, doses, dtype=bool)


def only(dose: Ints, doses: int) -> Flags:
    """`NO_DOSE` gives a row with none."""
    return _each_alone(doses).take(dose, axis=0)


def up_to(dose: Ints, doses: int) -> Flags:
    return (np.arange(doses)[:, None] <= dose).T


def with_all_above(closed: Flags) -> Flags:
    """Close every dose above a closed one too."""
    closed = np.array(closed, order="F")
    for dose in range(1, closed.shape[1]):
        closed[:, dose] |= closed[:, dose - 1]
    return closed


@lru_cache(maxsize=1024)
def _uniforms_for(seed: int, count: int) -> Floats:
    return np.random.default_rng([seed, count]).random(UNIFORMS)


def uniforms_for_rows(seed: int, rows: Ints) -> Floats:
    """The lots of a real trial with that many rows, so that asking twice gives one answer."""
    return np.array([_uniforms_for(seed, count) for count in rows.tolist()])
