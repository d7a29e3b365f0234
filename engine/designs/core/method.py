"""A dose-finding method: its statistics, and nothing else."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.designs.core.abilities import FillsOwnCohorts
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates
from engine.designs.core.elimination import FEWEST_TO_CLOSE, chance_above
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.study.limits import MAX_PATIENTS
from engine.study.settings import DesignSettings
from engine.study.truth import Truth

SettingsT = TypeVar("SettingsT", bound=DesignSettings)


class Method(ABC, Generic[SettingsT]):
    """Maps a batch of trials to answers. `abilities.py` has what only some methods can do."""

    Settings: ClassVar[type[DesignSettings]]
    needs = Needs()

    def __init__(self, settings: SettingsT, plan: Plan) -> None:
        """Raises `InputError` if the settings do not fit the plan."""
        self.settings, self.plan = settings, plan
        self.doses, self.start, self.order = plan.grid.size, plan.start, plan.grid.lattice

    @abstractmethod
    def propose(self, trials: Trials) -> Decisions:
        """The next cohort's dose and size, or a stop. Some trials may have no patients yet."""

    @abstractmethod
    def select(self, trials: Trials) -> Conclusions:
        """The dose that each trial would select if it ended now, with the estimated DLT rates."""

    def estimate(self, trials: Trials) -> Estimates:
        return Estimates({}, {}, {})

    def prior_settings(self) -> dict[str, Any]:
        """Settings that state in full whatever of its prior follows from the doses or the size.

        An amended trial is given these, so that its prior stays as it was.
        """
        return {}

    def lowest_above(self, trials: Trials, rate: float) -> Floats:
        """The chance that the lowest dose's DLT rate is above a rate. A model gives its own."""
        patients, dlts = trials.patients[:, 0], trials.dlts[:, 0]
        return chance_above(rate, patients, dlts) * (patients >= FEWEST_TO_CLOSE)

    def pending_weights(self, trial: Trials) -> Floats:
        """How much each of one trial's pending patients counts, if the method weighs them."""
        history = trial.history
        assert history.followup is not None
        return history.followup[history.pending] / self.plan.timing.dlt_window

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        """The size of a cohort at a dose that the method did not choose."""
        return self.plan.sizes[dose]

    def room_in(self, trials: Trials) -> Ints:
        """How many more patients each trial's cohorts may have."""
        if isinstance(self, FillsOwnCohorts):
            return np.full(len(trials), MAX_PATIENTS)
        so_far = trials.in_cohorts() if self.settings.backfill else trials.enrolled
        return self.plan.max_patients - so_far

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """Whether toxicity is the cause, if the method goes down from an open dose."""
        return np.ones(len(trials), bool)

    def judged_curves(self, truth: Truth) -> Floats:
        """The true toxicity by which the method is judged, as [curve, dose]."""
        return truth.curves

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        return CorrectDoses.of(toxicity, self.plan.target, within)

    @property
    def effort(self) -> float:
        """Roughly the work for one simulated patient, against a table look-up. It sizes tasks."""
        return 3 if self.needs.pending else 1
