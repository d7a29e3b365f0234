"""What only some methods can do. A method inherits those that it has, and support follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.common.cancelling import Cancelled, never
from engine.designs.core.decisions import Conclusions, Decisions, Estimates
from engine.designs.core.regimen import Regimen
from engine.designs.core.trials import Trials
from engine.posterior.weighted_curves import Curves

Propose = Callable[[Trials], Decisions]
Recommend = Callable[[Trials], Conclusions]


class AllowsBackfill(ABC):
    @abstractmethod
    def clears_for_backfill(self, trials: Trials) -> Flags:
        """The doses that the method finds safe enough for backfill, on the known outcomes."""


class EndsSinglePatients(ABC):
    @abstractmethod
    def retreats(self, trials: Trials, wanted: Ints) -> Flags:
        """Whether the method's own dose must stand, even while single patients would climb."""


class FollowsSequence(ABC):
    @abstractmethod
    def most_at_once(self, trials: Trials) -> Ints:
        """The largest next cohort that its opening sequence has room for."""


class HasPosterior(ABC):
    """A model that can give each dose's DLT rate a posterior."""

    @property
    def has_posterior(self) -> bool:
        """False where the settings fit it by likelihood alone."""
        return True

    @abstractmethod
    def chances_above(self, trials: Trials, rate: float) -> Floats:
        """The chance that each DLT rate is above a rate, as [trial, dose]."""

    @abstractmethod
    def posterior_curves(self, trial: Trials) -> Curves:
        """One trial's posterior of the DLT rates at all doses together."""


class ModelsAllArms(ABC):
    """A method that is fitted to `Trials.others` too, and orders its doses by their amounts."""

    @abstractmethod
    def overdoses(self, trials: Trials) -> Flags:
        """The doses that it closes, even where the arm has no patients yet."""

    @property
    @abstractmethod
    def with_separate_arms(self) -> dict[str, Any]:
        """The changes to the settings that would leave the other arms out, if it uses them."""


class FillsOwnCohorts(ABC):
    """A method such as 3+3, which sizes its own cohorts and ends by its own rule."""

    largest_cohort: int
    most_at_a_dose = 6

    @property
    def cohort_at_a_dose(self) -> int:
        """Rolling six enrols one patient at a time, into a cohort of up to six."""
        return self.most_at_a_dose if self.largest_cohort == 1 else self.largest_cohort

    def is_alone(self, trials: Trials) -> Flags:
        """Whether the first patient at the current dose came singly."""
        return np.zeros(len(trials), bool)


class Borrows(ABC):
    """A method that can build its prior on earlier trials."""

    settings: Any

    @property
    def without_borrowing(self) -> dict[str, Any]:
        """The changes to the settings that would leave the earlier trials out, if it uses them."""
        return {"borrow": None} if self.settings.borrow else {}

    @property
    def borrows(self) -> bool:
        return bool(self.without_borrowing)

    @property
    def is_ready(self) -> bool:
        """Whether `prepare` would return at once."""
        return True

    def prepare(self, cancelled: Cancelled = never) -> None:  # noqa: B027
        """Any set-up that is too slow for the window's thread. It may raise `InputError`."""

    @abstractmethod
    def first_look(self, cancelled: Cancelled) -> Curves:
        """The prior, at once. It may be rough before `prepare`."""

    def worth_in(self, prior: Curves) -> Floats:
        """The prior's effective sample size at each dose."""
        return prior.worth


class DosesBySubgroup(ABC):
    """A method that gives each patient their own dose, and keeps work in `Trials.memory`.

    `propose` and `recommend` are the whole design's, so they take in the safety net.
    """

    @property
    @abstractmethod
    def largest_cohort(self) -> int: ...

    @abstractmethod
    def closed_for_all(self, trials: Trials) -> Flags:
        """The doses that `propose` closes, which take no model to find."""

    @abstractmethod
    def mixed_cohort(self, trial: Trials, propose: Propose) -> tuple[int, int] | None:
        """The patients and the size of the last cohort, if its doses may differ."""

    @abstractmethod
    def rest_of_mixed_cohort(
        self, trial: Trials, at_best: Decisions, propose: Propose
    ) -> Regimen | None:
        """The doses for the last cohort's empty seats, unless they are the same for everyone."""

    @abstractmethod
    def estimate_beside(
        self, trial: Trials, decision: Decisions, recommend: Recommend
    ) -> Estimates:
        """One trial's figures, which repeat each subgroup's next dose and selected dose."""
