"""A design's prior as it was first stated, and how it is carried to doses that came later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import expit, logit
from engine.study.doses import DoseGrid
from engine.study.lattice import lattice_of

_LONE_RISE = np.log(1.5)
"""The rise in log odds for each level, where a drug had only one dose to draw a line through."""


def places_on(first: Sequence[float], amounts: Sequence[float], sources: Sequence[Any]) -> Floats:
    """Where some doses lie on the first ladder, in its steps from 0. A new one goes by log dose.

    `sources` has each one's position there, or `None`. Amounts that do not rise from above 0
    have no use for logarithms, and are spaced evenly.

    >>> places_on([10, 40], [5, 10, 20, 40], [None, 0, None, 1]).round(9).tolist()
    [-0.5, 0.0, 0.5, 1.0]
    """
    kept = [(at, each) for at, each in enumerate(sources) if each is not None] or [(0, 0)]
    is_rising = all((np.diff(each, prepend=0) > 0).all() for each in (first, amounts))
    if is_rising and len(first) > 1:
        found = _on_the_line(np.log(amounts), np.log(first), np.arange(len(first), dtype=float))
    else:
        (positions, places), steps = np.array(kept).T, np.arange(len(sources))
        found = np.interp(steps, positions, places) + steps - steps.clip(*positions[[0, -1]])
    return np.array([found[at] if each is None else each for at, each in enumerate(sources)], float)


def _on_the_line(wanted: Floats, known: Floats, values: Floats) -> Floats:
    """Straight lines between neighbours along the last axis, with the end ones carried on."""
    if len(known) == 1:
        return values + _LONE_RISE * (wanted - known)
    below = np.clip(known.searchsorted(wanted) - 1, 0, len(known) - 2)
    share = (wanted - known[below]) / np.diff(known)[below]
    return values[..., below] * (1 - share) + values[..., below + 1] * share


def rates_at(amounts: Floats, doses: Sequence[float], rates: Floats) -> Floats:
    """Rates at other amounts, on straight lines of log odds against log dose."""
    return expit(np.clip(_on_the_line(np.log(amounts), np.log(doses), logit(rates)), -300, 30))


@dataclass(frozen=True, eq=False)
class FirstPrior:
    """The prior at the first patient, or at the last amendment that stated a new one."""

    grid: DoseGrid
    """The method's doses then."""
    settings: Mapping[str, Any]
    """What followed from them, as `Method.prior_settings` gave it."""
    places: tuple[Floats, ...]
    """For each drug, where today's doses lie on its first ladder."""

    def along(self, drug: int, rates: Any) -> Floats:
        """One drug's rates at today's doses. The last axis is the dose's."""
        log_odds = logit(np.array(rates, float))
        found = _on_the_line(self.places[drug], np.arange(log_odds.shape[-1]), log_odds)
        return expit(np.clip(found, -300, 30))

    def rates(self, rates: Any) -> Floats:
        """Rates in the first grid's shape, on today's."""
        found = self._without_gaps(np.array(rates, float))
        for drug in reversed(range(len(self.places))):
            found = self.along(drug, found).T
        return found

    def nearest(self, values: Any) -> Floats:
        """The same for values that are not rates. A new dose takes its lower neighbour's."""
        pairs = zip(self.places, self.grid.shape, strict=True)
        steps = (np.floor(each).clip(0, count - 1).astype(int) for each, count in pairs)
        return np.array(values, float).reshape(self.grid.shape)[np.ix_(*steps)]

    def both_grids(self) -> tuple[tuple[int, ...], Ints, Ints]:
        """The shape of a grid with the first doses and today's, and the cells of each."""
        first = [np.arange(count, dtype=float) for count in self.grid.shape]
        axes = [np.union1d(*each) for each in zip(first, self.places, strict=True)]
        shape = tuple(map(len, axes))

        def cells(places: Sequence[Floats]) -> Ints:
            steps = (axis.searchsorted(each) for axis, each in zip(axes, places, strict=True))
            return np.ravel_multi_index(np.ix_(*steps), shape).ravel()

        return shape, cells(first), cells(self.places)

    def _without_gaps(self, rates: Floats) -> Floats:
        """A combination that was left out lies midway between those below and above it."""
        log_odds, order = logit(rates.ravel()), lattice_of(self.grid.shape)
        known = self.grid.available.copy()
        for gap in self.grid.gaps:
            lower = log_odds[order.below[gap] & known].max()
            upper = log_odds[order.above[gap] & known].min(initial=lower + 2 * _LONE_RISE)
            log_odds[gap], known[gap] = (lower + upper) / 2, True
        return expit(log_odds).reshape(self.grid.shape)

    def by_ordering(self, rates: Any) -> Floats:
        """Rates that went by rank in each first ordering, as [ordering, today's dose]."""
        orderings = np.array(self.settings["orderings"])
        by_dose = np.full((len(orderings), self.grid.size), 0.5)
        np.put_along_axis(by_dose, orderings, np.array(rates), axis=1)
        return np.array([self.rates(each).ravel() for each in by_dose])

    def orderings(self, grid: DoseGrid) -> Any:
        """The first orderings, with each new dose where its prior DLT rate puts it."""
        in_use = np.array(grid.in_use)
        ranks = len(self.settings["orderings"][0])
        rates = self.by_ordering(self.settings.get("ranked", np.arange(1, ranks + 1) / (ranks + 1)))
        # A line that is carried on past an end can cross another, but the drugs' own order holds.
        for dose in in_use if len(grid.shape) == 2 else ():
            lower = rates[:, grid.lattice.below[dose]].max(axis=1, initial=0)
            rates[:, dose] = np.maximum(rates[:, dose], lower)
        return in_use[rates[:, in_use].argsort(axis=1, kind="stable")]

    @classmethod
    def between(cls, first: DoseGrid, settings: Mapping[str, Any], today: DoseGrid) -> Self:
        pairs = zip(first.ladders, today.ladders, strict=True)
        places = (places_on(old.doses, new.doses, new.sources_in(old)) for old, new in pairs)
        return cls(first, settings, tuple(places))
