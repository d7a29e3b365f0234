"""Rules that act when a patient arrives, between one decision and the next."""

from typing import Protocol

from engine.common.arrays import Flags, Ints
from engine.designs.core.trials import Trials


class ArrivalRule(Protocol):
    def admits(self, known: Trials, dose: Ints) -> Flags:
        """Whether each trial's new arrival may take an empty seat at that dose."""
