"""What counts as one step along a ladder of doses, and from where a rise is counted."""

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.designs.core.draws import any_of, only
from engine.designs.core.trials import Trials


class Steps:
    """Until its first DLT, a trial steps over the `optional` doses."""

    def __init__(self, doses: int, optional: tuple[int, ...], is_from_highest: bool) -> None:
        self.optional: Flags = np.isin(np.arange(doses), optional)
        self.has_optional, self.is_from_highest = bool(optional), is_from_highest
        required = np.r_[NO_DOSE, np.flatnonzero(~self.optional), doses]
        # Each table begins with the entry for NO_DOSE.
        every = np.arange(NO_DOSE, doses)
        self._above = required[required.searchsorted(every, side="right")]
        self._below = required[np.maximum(required.searchsorted(every) - 1, 0)]

    def passes_over(self, trials: Trials) -> Flags:
        """The trials that still step over the optional doses."""
        history = trials.history
        if not self.has_optional:
            return np.zeros(len(trials), bool)
        return ~any_of(history.dlt & (history.dose != NO_DOSE))

    def withheld(self, trials: Trials) -> Flags:
        """The doses that are not offered yet. One that the team has moved to is not among them."""
        here = only(trials.current, len(self.optional))
        return self.passes_over(trials)[:, None] & self.optional & ~here

    def above(self, trials: Trials, dose: Ints) -> Ints:
        """One step up, which from the highest dose is past the end."""
        if not self.has_optional:
            return dose + 1
        return np.where(self.passes_over(trials), self._above[dose + 1], dose + 1)

    def below(self, trials: Trials, dose: Ints) -> Ints:
        if not self.has_optional:
            return dose - 1
        return np.where(self.passes_over(trials), self._below[dose + 1], dose - 1)

    def rises_from(self, trials: Trials) -> Ints:
        """The dose from which skips and increases are counted, or `NO_DOSE` at the start."""
        if not self.is_from_highest:
            return trials.current
        return np.where(trials.current == NO_DOSE, NO_DOSE, trials.highest_tried())

    def without_skipping(self, trials: Trials) -> Ints:
        """The highest dose that skips none."""
        return self.above(trials, self.rises_from(trials))
