"""Where an arm stands among the others: whose DLTs warn it, and whom it waits for."""

from functools import cached_property

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.study.arms import Within, have_one_schedule, varying
from engine.study.ladder import Ladder


class ArmPlace:
    """A column is one dose of one arm. The arms' doses come in turn, as in `OtherArms`."""

    def __init__(self, within: Within, ladder: Ladder, target: float | None) -> None:
        """`target` is a design's own, which then holds in every arm."""
        self.within, self.position, self.arm = within, within.position, within.arm
        listed = [within.doses_of(at) for at in range(len(within.arms))]
        self._doses = [dose for each in listed for dose in each]
        self.all_amounts: Floats = np.array(self._doses, float)
        """As [column, drug]."""
        self.arm_of: Ints = np.repeat(np.arange(len(listed)), list(map(len, listed)))
        own = within.amounts_on(ladder)
        self.columns: Ints = self.columns_of(self.position)[
            [listed[self.position].index(each) for each in own]
        ]
        """The column of each of this arm's doses."""
        self.amounts = self.all_amounts[self.columns]
        self.varying = varying(own)
        self.targets = [target or each.target or within.target for each in within.arms]

    def columns_of(self, position: int) -> Ints:
        return np.flatnonzero(self.arm_of == position)

    @cached_property
    def at_or_above(self) -> Flags:
        """The order of this arm's doses by their amounts alone, as [from dose, to dose]."""
        return np.asarray((self.amounts >= self.amounts[:, None]).all(axis=2))

    @property
    def is_a_ladder(self) -> bool:
        """Whether each dose has at least as much of every drug as the one before."""
        return bool(self.at_or_above.diagonal(1).all())

    @cached_property
    def warned(self) -> Flags:
        """The doses that another arm's DLTs speak against, as [column, dose]."""
        arms = self.within.arms
        is_alike = np.array([have_one_schedule(each, self.arm) for each in arms])
        is_alike[self.position] = False
        has_as_much = (self.amounts >= self.all_amounts[:, None]).all(axis=2)
        return has_as_much & is_alike[self.arm_of, None]

    def name_of(self, column: int) -> str:
        return self.within.names[self.arm_of[column]]

    def label(self, column: int) -> str:
        return self.within.in_words(int(self.arm_of[column]), self._doses[column])
