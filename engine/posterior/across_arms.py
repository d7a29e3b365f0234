"""The posterior of related curves at every dose of every arm.

Advice draws from today's posterior itself. A simulation cannot afford that, so it weights a large
pool of draws that are fitted to the earlier trials alone. Each state of a trial takes its own part
of the pool. The errors of different states then cancel, where one fixed set of points would push
every trial the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import logit
from engine.posterior.distinct import CountsMemo, distinct_rows
from engine.posterior.hamiltonian import posterior_draws
from engine.posterior.related_curves import Cell, Hierarchy, RelatedCurves
from engine.posterior.sobol import sobol

_LIVE_DRAWS, _ROUGH_DRAWS, _POOL, _PART = 2**17, 2**14, 2**18, 2**12
_MOST_BYTES = 300_000_000
"""For a pool at the usual fineness. A finer one may have twice this."""
_BLOCK, _EVEN = 2**13, 6
_FEWEST_IN_EFFECT, _IN_EFFECT_AT_FIRST, _FALL_A_PATIENT = 600, 150_000, 0.8
"""The draws that a simulated state must have in effect. The first states are few, and many trials
pass through each, so they get more."""
_LEAST_SHARE_LEFT = 0.15
"""Today's draws serve for a later state while this share of them is still in effect."""
Counts = tuple[int, ...]


@dataclass(frozen=True)
class JointModel:
    prior: Hierarchy
    cells: tuple[Cell, ...]
    """The doses of all arms."""
    earlier: tuple[tuple[Cell, int, int], ...]
    """Each dose of each earlier trial, with its patients and DLTs."""
    cuts: tuple[float, ...]

    def log_odds(self, patients: Sequence[int], dlts: Sequence[int], count: int) -> Floats:
        """Posterior draws, as [dose, draw]. The same counts always give the same draws."""
        seen = [
            each
            for each in (*zip(self.cells, patients, dlts, strict=True), *self.earlier)
            if each[1]
        ]
        rng, whole = np.random.default_rng(1), RelatedCurves(self.prior, self.cells)
        fitted: dict[object, Floats] = {}
        if seen:
            cells, *counts = zip(*seen, strict=True)
            part = RelatedCurves(self.prior, cells)
            likelihood = partial(part.log_likelihood, *np.array(counts, np.float32))
            draws = posterior_draws(likelihood, len(part.names), count, rng)
            fitted = dict(zip(part.names, draws, strict=True))
        free = [at for at, name in enumerate(whole.names) if name not in fitted]
        # The means matter most, so they get the points that are evenly spread.
        free.sort(key=lambda at: not whole.names[at][0].startswith("mean"))
        found = np.empty((len(self.cells), count), np.float32)
        for first in range(0, count, _BLOCK):
            block, scores = np.s_[first : first + _BLOCK], np.empty((len(whole.names), _BLOCK), "f")
            for at, name in enumerate(whole.names):
                scores[at] = fitted[name][block] if name in fitted else 0
            scores[free[_EVEN:]] = rng.standard_normal((len(free[_EVEN:]), _BLOCK), np.float32)
            scores[free[:_EVEN]] = ndtri(sobol(_EVEN, first, _BLOCK))[: len(free)]
            found[:, block] = whole.log_odds(scores)
        return found


class _Draws:
    """Draws in equal parts, ready to be weighted by further patients."""

    def __init__(self, log_odds: Floats, cuts: Sequence[float], part: int) -> None:
        self._doses, self._cuts = len(log_odds), cuts
        self.parts = [
            np.vstack([each, -np.log1p(np.exp(each))])
            for each in np.split(log_odds, log_odds.shape[1] // part, axis=1)
        ]

    def _with_ones(self, rows: Sequence[Floats]) -> Floats:
        return np.vstack([*rows, np.ones((1, rows[0].shape[1]), "f")], dtype=np.float32)

    @cached_property
    def chances(self) -> list[Floats]:
        cuts = list(map(logit, self._cuts))
        return [self._with_ones([e[: self._doses] > cut for cut in cuts]) for e in self.parts]

    @cached_property
    def rates(self) -> list[Floats]:
        return [self._with_ones([-np.expm1(each[self._doses :])]) for each in self.parts]


def _weights(counts: Any, part: Floats, top: Floats | None) -> tuple[Floats, Floats]:
    """Weights as [state, draw], and the log weight that each state's are measured from."""
    weights = counts @ part
    top = weights.max(axis=1, keepdims=True) if top is None else top
    weights -= top
    # Smaller weights would be subnormal numbers, which are very slow.
    return np.exp(weights.clip(-40, 40, out=weights), out=weights), top


@lru_cache(maxsize=2)
def _draws_given(model: JointModel, count: int, counts: Counts) -> _Draws:
    patients, dlts = np.reshape(counts, (2, -1)).tolist()
    return _Draws(model.log_odds(patients, dlts, count), model.cuts, count)


@lru_cache(maxsize=1024)
def live_summary(model: JointModel, fineness: int, state: Counts, today: Counts) -> Floats:
    """For a real trial: the chance above each cut and then the mean rate, as [figure, dose].

    Each of the counts is the patients at every dose, and then their DLTs. A state that only adds to
    today's patients reuses today's draws.
    """
    count = _LIVE_DRAWS << min(fineness.bit_length() - 1, 2)
    patients, dlts = np.subtract(state, today).reshape(2, -1)
    if min(dlts.min(), (patients - dlts).min()) < 0:
        return live_summary(model, fineness, state, state)
    draws = _draws_given(model, count, today)
    weights = _weights(np.hstack([dlts, patients])[None].astype("f"), draws.parts[0], None)[0][0]
    if weights.sum() ** 2 < _LEAST_SHARE_LEFT * count * (weights @ weights):
        count = 2 * _ROUGH_DRAWS
        draws, weights = _draws_given.__wrapped__(model, count, state), np.ones(count, "f")
    sums = np.append(draws.chances[0][:-1] @ weights, draws.rates[0][:-1] @ weights)
    return np.clip(sums.astype(float).reshape(-1, len(dlts)) / weights.sum(dtype=float), 0, 1)


class Pooled:
    """For simulated trials. Results are [trial, figure, dose]."""

    def __init__(self, model: JointModel, fineness: int) -> None:
        doses, factor = len(model.cells), 1 << max(fineness.bit_length() - 1, 0)
        count = _POOL * factor if fineness else _ROUGH_DRAWS
        while count > 2 * _ROUGH_DRAWS and count * 20 * doses > _MOST_BYTES * min(factor, 2):
            count //= 2
        draws = model.log_odds([0] * doses, [0] * doses, count)
        self._draws, self._factor = _Draws(draws, model.cuts, min(_PART * factor, count)), fineness
        self._keys = np.random.default_rng(1).integers(2**40, size=2 * doses)
        self._remembered = CountsMemo(partial(self._means, self._draws.chances))

    def _means(self, tables: list[Floats], patients: Ints, dlts: Ints) -> Floats:
        parts, counts = self._draws.parts, np.hstack([dlts, patients])
        first = (counts @ self._keys >> 20) % len(parts)
        counts, size = counts.astype(np.float32), max(2**18 // parts[0].shape[1], 16)
        tops, squares = np.zeros((len(counts), 1), "f"), np.zeros(len(counts))
        sums = np.zeros((len(counts), len(tables[0])))

        def add(part: int, chosen: Ints, *, is_first: bool) -> None:
            for rows in (chosen[at : at + size] for at in range(0, len(chosen), size)):
                weights, tops[rows] = _weights(
                    counts[rows], parts[part], None if is_first else tops[rows]
                )
                sums[rows] += weights @ tables[part].T
                if is_first:
                    squares[rows] = np.einsum("ij,ij->i", weights, weights)

        for part in np.unique(first).tolist():
            add(part, np.flatnonzero(first == part), is_first=True)
        wanted = _IN_EFFECT_AT_FIRST * _FALL_A_PATIENT ** patients.sum(axis=1, dtype=float)
        needed = (
            np.maximum(wanted, _FEWEST_IN_EFFECT)
            * max(self._factor, 1)
            * squares
            / sums[:, -1] ** 2
        )
        later = (np.arange(len(parts))[:, None] - first) % len(parts)
        is_needed = (later > 0) & (later < needed)
        for part in np.flatnonzero(is_needed.any(axis=1)).tolist():
            add(part, np.flatnonzero(is_needed[part]), is_first=False)
        return (sums[:, :-1] / sums[:, -1:]).astype(np.float32)

    def chances(self, patients: Ints, dlts: Ints) -> Floats:
        """The chance that each DLT rate is above each cut."""
        example, place = distinct_rows(patients, dlts)
        found = self._remembered(patients[example], dlts[example])
        return found.reshape(len(example), -1, patients.shape[1])[place]

    def rates(self, patients: Ints, dlts: Ints) -> Floats:
        example, place = distinct_rows(patients, dlts)
        return self._means(self._draws.rates, patients[example], dlts[example])[place]


@lru_cache(maxsize=2)
def pooled(model: JointModel, fineness: int) -> Pooled:
    """The arms of a study share one."""
    return Pooled(model, fineness)
