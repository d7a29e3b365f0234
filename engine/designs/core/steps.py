"""What counts as one step along a ladder of doses, and from where a rise is counted."""

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.designs.core.draws import any_of, only
from engine.designs.core.trials import Trials


class Steps:
    """A trial steps over the `removed` doses and, until its first DLT, over the `optional` ones."""

    def __init__(
        self,
        doses: int,
        optional: tuple[int, ...],
        is_from_highest: bool,
        removed: tuple[int, ...] = (),
    ) -> None:
        self.optional: Flags = np.isin(np.arange(doses), optional)
        self.removed: Flags = np.isin(np.arange(doses), removed)
        self.has_optional, self.is_from_highest = bool(optional), is_from_highest
        self.has_skipped = bool(optional or removed)
        # Each table is [whether it passes over the optional doses, dose], from NO_DOSE on.
        every = np.arange(NO_DOSE, doses)
        given = [
            np.r_[NO_DOSE, np.flatnonzero(~skipped), doses]
            for skipped in (self.removed, self.removed | self.optional)
        ]
        above = np.array([each[each.searchsorted(every, side="right")] for each in given])
        # Where only removed doses are left above, a step lands on one, and its rule holds it back.
        self._above = np.where(above == doses, every + 1, above)
        self._below = np.array(
            [each[np.maximum(each.searchsorted(every) - 1, 0)] for each in given]
        )

    def passes_over(self, trials: Trials) -> Flags:
        """The trials that still step over the optional doses."""
        history = trials.history
        if not self.has_optional:
            return np.zeros(len(trials), bool)
        return ~any_of(history.dlt & (history.dose != NO_DOSE))

    def withheld(self, trials: Trials) -> Flags:
        """The doses that are not offered. An optional one that the team has moved to is."""
        here = only(trials.current, len(self.optional))
        return self.passes_over(trials)[:, None] & self.optional & ~here | self.removed

    def above(self, trials: Trials, dose: Ints) -> Ints:
        """One step up, which from the highest dose is past the end."""
        if not self.has_skipped:
            return dose + 1
        return self._above[self.passes_over(trials).astype(np.intp), dose + 1]

    def below(self, trials: Trials, dose: Ints) -> Ints:
        if not self.has_skipped:
            return dose - 1
        return self._below[self.passes_over(trials).astype(np.intp), dose + 1]

    def rises_from(self, trials: Trials) -> Ints:
        """The dose from which skips and increases are counted, or `NO_DOSE` at the start."""
        if not self.is_from_highest:
            return trials.current
        return np.where(trials.current == NO_DOSE, NO_DOSE, trials.highest_tried())

    def without_skipping(self, trials: Trials) -> Ints:
        """The highest dose that skips none."""
        return self.above(trials, self.rises_from(trials))
