"""Which selections are right, given the true rates."""

from dataclasses import dataclass

import numpy as np

from engine.common.arrays import SLACK, Flags, Floats

TOO_TOXIC_MARGIN = 0.10
"""Selecting nothing is right when even the lowest dose is more than this above the target."""
EXCESS_MARGIN = 0.10
"""A dose is excessive when it is more than this above the study's target, even if it is right."""


@dataclass(frozen=True)
class CorrectDoses:
    """How each possible selection is judged."""

    correct: Flags
    too_high: Flags
    none_is_correct: bool

    @property
    def too_low(self) -> Flags:
        """The other wrong doses. Where response counts, they are safe but not the best."""
        return ~self.correct & ~self.too_high

    @classmethod
    def of(cls, toxicity: Floats, target: float, correct_within: float | None) -> "CorrectDoses":
        """The right selections for a design that looks for the MTD."""
        gap = abs(toxicity - target)
        none_is_correct = bool(np.nanmin(toxicity) > target + TOO_TOXIC_MARGIN + SLACK)
        correct = (gap <= np.nanmin(gap) + SLACK) & (not none_is_correct)
        if correct_within is not None:
            correct |= gap <= correct_within + SLACK
        return cls(correct, toxicity > toxicity[correct].max(initial=-1) + SLACK, none_is_correct)

    @classmethod
    def of_utility(
        cls, utility: Floats, toxicity: Floats, limit: float, efficacy: Floats, least: float
    ) -> "CorrectDoses":
        """The right selections when the aim is the best trade-off among safe doses that work."""
        too_high = toxicity > limit + SLACK
        acceptable = ~too_high & (efficacy >= least - SLACK)
        correct = acceptable & (utility >= utility[acceptable].max(initial=-np.inf) - SLACK)
        return cls(correct, too_high, not correct.any())


@dataclass(frozen=True)
class Judgement(CorrectDoses):
    """A design's verdicts, beside the one standard that holds for every design of a study."""

    excessive: Flags

    @classmethod
    def beside(
        cls, correct_doses: CorrectDoses, toxicity: Floats, study_target: float
    ) -> "Judgement":
        return cls(**vars(correct_doses), excessive=toxicity > study_target + EXCESS_MARGIN + SLACK)
