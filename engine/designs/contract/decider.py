"""What a method decides, apart from how that is worded."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen
from engine.designs.core.trials import Trials
from engine.designs.core.verdicts import Verdicts
from engine.designs.rules.arrivals import ArrivalRule
from engine.designs.rules.hazards import Hazards
from engine.designs.rules.safety_net import SafetyNet
from engine.patients.traits import COVARIATES, RESPONSE, Trait
from engine.study.lattice import Lattice
from engine.study.limits import MAX_PATIENTS
from engine.study.settings import DesignSettings

SettingsT = TypeVar("SettingsT", bound=DesignSettings)


class Decider(ABC, Generic[SettingsT]):
    """A method with its settings. The constructor raises `InputError` if they do not fit."""

    traits: tuple[Trait, ...] = ()
    """What it uses of a patient, besides the dose and the DLT."""
    ignores: tuple[str, ...] = ()
    """Shared settings that have no effect on its decisions."""
    uses_pending = False
    """Whether it decides while patients are still being watched. If not, it waits for them."""
    at_arrival: ArrivalRule | None = None
    """A rule that acts between decisions. With one, the clock stops at every arrival."""
    draws = False
    """Whether it needs `Trials.lots`."""
    remembers = False
    """Whether it keeps work in `Trials.memory`, and gives each patient their own dose."""

    def __init__(self, settings: SettingsT, plan: Plan) -> None:
        self.settings = settings
        self.plan = plan
        self.doses = plan.grid.size
        self.start = plan.start

    @property
    def uses_response(self) -> bool:
        """If so, it is judged by the best dose and not by the MTD."""
        return RESPONSE in self.traits

    @property
    def uses_covariates(self) -> bool:
        return COVARIATES in self.traits

    @property
    def most_patients(self) -> int:
        """The most that a simulated trial can enrol."""
        return self.plan.max_patients

    @property
    def largest_cohort(self) -> int:
        return min(self.plan.cohort_size, self.most_patients)

    @property
    def effort(self) -> float:
        """Roughly the work for one simulated patient, against a table look-up. It sizes tasks."""
        return 3 if self.uses_pending else 1

    @property
    def usable(self) -> Flags:
        """The doses that it can ever give."""
        return np.ones(self.doses, bool)

    @property
    def needs_dlt_days(self) -> bool:
        return False

    @property
    def order(self) -> Lattice:
        """Which of its doses lie above which."""
        return self.plan.grid.lattice

    @property
    def fills_own_cohorts(self) -> bool:
        """Whether its own rule says what to do with a cohort that is only part filled."""
        return "max_patients" in self.ignores

    @cached_property
    def hazards(self) -> Hazards:
        return Hazards(self.order, self.plan.target, self.plan.timing.dlt_window, self.uses_pending)

    @cached_property
    def net(self) -> SafetyNet | None:
        if not self.settings.safety_net:
            return None
        return SafetyNet(self.hazards, self.usable, self.size_at, self.propose)

    def barred(self, trials: Trials) -> Flags:
        """What the safety net rules out, for a two-drug design to choose around."""
        return self.net.barred(trials) if self.net else np.zeros(trials.patients.shape, bool)

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        """The usual size of a cohort at a dose that the rule did not choose."""
        return np.full(len(trials), self.plan.cohort_size)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """Whether toxicity is the cause, if the rule goes down from an open dose."""
        return np.ones(len(trials), bool)

    def mixed_cohort(self, trial: Trials) -> tuple[int, int] | None:
        """Where a cohort's patients may get different doses: the last one's patients and size."""
        return None

    def rest_of_mixed_cohort(self, trial: Trials, at_best: Decisions) -> Regimen | None:
        """The doses for its empty seats, unless they are the same for everyone."""
        return None

    def verdicts(self, toxicity: Floats, efficacy: Floats | None, within: float | None) -> Verdicts:
        """Which selections are right, if these are the true rates."""
        return Verdicts.of(toxicity, self.plan.target, within)

    def verdicts_by_curve(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> list[Verdicts]:
        responses = [None] * len(toxicity) if efficacy is None else efficacy
        return [self.verdicts(*pair, within) for pair in zip(toxicity, responses, strict=True)]

    def current_or_start(self, trials: Trials) -> Ints:
        return np.where(trials.current == NO_DOSE, self.start, trials.current)

    def decide(self, trials: Trials) -> Decisions:
        """The one decision function: the method's rule, inside the rules that all share."""
        return self._within_the_trial(trials, self.propose(trials))

    def propose(self, trials: Trials) -> Decisions:
        """The decision, if the trial had room for more patients and nobody to wait for."""
        decisions = self._without_net(trials)
        if self.net:
            self.net.hold(trials, decisions)
        return decisions

    def _without_net(self, trials: Trials) -> Decisions:
        decisions = self.apply_rule(trials)
        opening = trials.current == NO_DOSE
        if opening.any():
            # A prior alone cannot end a trial, nor move its starting dose.
            decisions.closed[trials.enrolled == 0] &= ~self.order.at_or_below[self.start]
            opening &= ~decisions.closed[:, self.start]
            decisions.next_dose[opening] = self.start
            decisions.stop[opening] = Stop.NOT_YET
            if decisions.candidates is not None:
                decisions.candidates[opening] = np.arange(self.doses) == self.start
        return decisions

    def room_in(self, trials: Trials) -> Ints:
        if self.fills_own_cohorts:
            return np.full(len(trials), MAX_PATIENTS)
        return self.plan.max_patients - trials.enrolled

    def _within_the_trial(self, trials: Trials, decisions: Decisions) -> Decisions:
        room = self.room_in(trials)
        decisions.cohort_size = np.minimum(decisions.cohort_size, room)
        decisions.stop[(room <= 0) & (decisions.stop != Stop.TOO_TOXIC)] = Stop.MAX_PATIENTS
        idle = (decisions.stop != Stop.NOT_YET) | (decisions.next_dose == NO_DOSE)
        if not self.uses_pending:
            idle |= trials.pending > 0
        decisions.next_dose[idle] = NO_DOSE
        decisions.cohort_size[idle] = 0
        return decisions

    def recommend(self, trials: Trials) -> Conclusions:
        """What the method concludes, within the safety net."""
        conclusions = self.conclude(trials)
        if self.net:
            self.net.withhold(trials, conclusions)
        return conclusions

    @abstractmethod
    def apply_rule(self, trials: Trials) -> Decisions:
        """The method's own rule. It must cope with trials that have no patients yet."""

    @abstractmethod
    def conclude(self, trials: Trials) -> Conclusions: ...
