"""What every method is: settings, one decision function, and its own words."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags, Floats, Ints
from engine.common.problems import Problem
from engine.common.wording import counted, listed, percent
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen
from engine.designs.core.trials import Trials
from engine.designs.core.verdicts import Verdicts
from engine.designs.rules.hazards import Hazards
from engine.designs.rules.safety_net import SafetyNet
from engine.study.lattice import Lattice
from engine.study.limits import MAX_PATIENTS
from engine.study.settings import DesignSettings

SettingsT = TypeVar("SettingsT", bound=DesignSettings)
_BLIND_TO_SCHEDULES = (
    "This design models the amounts, and takes no account of their different schedules. Give "
    "amounts that can be compared, such as the total in a cycle."
)


@dataclass(frozen=True)
class About:
    """How a method is offered to the user."""

    title: str
    full_name: str
    summary: str
    """What it is good at, in a sentence."""
    assumes: str
    """Ends the sentence "It assumes ..."."""
    rank: int
    """Its place in a list of methods."""
    rationale: str
    """Why one would choose it, as a protocol would put it."""
    references: tuple[str, ...]
    next_dose: str = ""
    """How the next dose is chosen, in a few words for the flow diagram."""
    best_dose: str = ""
    """For a design that uses response: which dose is right, as a sentence."""
    drugs: int = 1
    """A method for one drug runs along a path when the study has two."""
    suggested_for: tuple[str, ...] = ()
    """The kinds of trial that call for it: an answer to `questions.dose_decisions`, or "late",
    "response", "subgroups" or "subgroups and response"."""
    suggested_settings: Mapping[str, Any] = field(default_factory=dict)
    """Settings that the window starts it with, where the published default is less safe."""
    ignores: tuple[str, ...] = ()
    """Shared settings that have no effect on its decisions."""

    @property
    def pitch(self) -> str:
        return f"{self.summary} It assumes {self.assumes}"


@dataclass(frozen=True)
class Stage:
    name: str
    patients: int
    ends_with: str = ""


@dataclass(frozen=True)
class Estimates:
    """A method's own figures for a batch of trials, under the keys that `advise` prints."""

    per_dose: dict[str, Floats]
    doses: dict[str, Ints]
    """One dose for each trial, or a row of them padded with `NO_DOSE`."""
    others: dict[str, Any]


class Design(ABC, Generic[SettingsT]):
    """A method with its settings. The constructor raises `InputError` if they do not fit."""

    about: ClassVar[About]
    Settings: ClassVar[type[DesignSettings]]
    draws = False
    """Whether it needs `Trials.lots`."""
    uses_pending = False
    """Whether it decides while patients are still being watched. If not, it waits for them."""
    uses_response = False
    """If so, it is judged by the best dose and not by the MTD."""
    uses_covariates = False
    remembers = False
    """Whether it keeps work in `Trials.memory`, and gives each patient their own dose."""
    exposure_rows = 0
    """How many of the first patients need an AUC."""

    def __init__(self, settings: SettingsT, plan: Plan) -> None:
        self.settings = settings
        self.plan = plan
        self.doses = plan.grid.size
        self.start = plan.start

    @classmethod
    def models_amounts(cls, settings: SettingsT) -> bool:
        """Whether the amounts enter its model, and not only the order of the doses."""
        return False

    @property
    def name(self) -> str:
        return self.plan.name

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
        return 1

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
        return "max_patients" in self.about.ignores

    @cached_property
    def hazards(self) -> Hazards:
        return Hazards(self.order, self.plan.target, self.plan.timing.dlt_window, self.uses_pending)

    @cached_property
    def net(self) -> SafetyNet | None:
        return SafetyNet(self) if self.settings.safety_net else None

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

    def log_exposure(self, excess: Floats) -> Floats:
        """A virtual patient's ln AUC, from its standard deviations above the limit."""
        raise NotImplementedError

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
        if "max_patients" in self.about.ignores:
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

    def explain(self, trial: Trials, decision: Decisions) -> str:
        """The reason for a decision, for a batch of one."""
        stop, dose = decision.stop[0], decision.next_dose[0]
        if decision.wait[0]:
            if self.net and self.uses_pending and self._without_net(trial).next_dose[0] != NO_DOSE:
                return f"{self.grounds(trial, decision)} Enrol nobody until more outcomes are in."
            return f"Enrol nobody yet: {self.wait_in_words(trial)}"
        if dose == BY_PATIENT:
            return f"{self.grounds(trial, decision)} The dose depends on who the next patient is."
        if stop == Stop.NOT_YET:
            action = f"Treat {counted(decision.cohort_size[0], 'patient')} at {self.label(dose)}"
            if trial.current[0] == NO_DOSE and dose == self.start:
                return f"{action}, the starting dose."
            options = 1 if decision.candidates is None else decision.candidates[0].sum()
            lot = f", drawn by lot from {options} doses" if options > 1 else ""
            return f"{self.grounds(trial, decision)} {action}{lot}."
        if stop == Stop.MAX_PATIENTS:
            reason = f"The trial has its {counted(self.plan.max_patients, 'patient')}."
        else:
            reason = self.grounds(trial, decision)
        return f"{reason} Stop, and select {self.selected_in_words(trial)}."

    def grounds(self, trial: Trials, decision: Decisions) -> str:
        """The method's reason, and then the safety net's if it stepped in."""
        if self.net is None:
            return self.give_reason(trial, decision)
        own = self._without_net(trial)
        wanted, closed = own.next_dose[0], self.hazards.closed(trial)[0]
        if closed[self.usable].all():
            return self.net.reason(trial, NO_DOSE)
        if own.stop[0] == Stop.TOO_TOXIC:
            return self.give_reason(trial, decision)
        if wanted >= 0 and self.barred(trial)[0, wanted]:
            has_words = own.stop[0] == Stop.NOT_YET and trial.current[0] != NO_DOSE
            reason = self.give_reason(trial, own) if has_words else ""
            return f"{reason} {self.net.reason(trial, wanted)}".strip()
        closure = f" {self.net.reason(trial, NO_DOSE)}" if (closed & ~own.closed[0]).any() else ""
        return self.give_reason(trial, decision) + closure

    def wait_in_words(self, trial: Trials) -> str:
        awaited = (
            "the DLT window is still open"
            if trial.history.awaited is None
            else "an outcome is still awaited"
        )
        return f"{awaited} for {counted(trial.pending[0], 'patient')}."

    def selected_in_words(self, trial: Trials) -> str:
        concluded = self.recommend(trial)
        if concluded.regimens is not None and concluded.regimens[0].common is None:
            return "a dose for each subgroup"
        if concluded.selected[0] == NO_DOSE:
            return "no dose"
        if concluded.recommended is None:
            return self.label(concluded.selected[0])
        return listed(
            self.label(dose) + " (which nobody has had)" * bool(trial.patients[0, dose] == 0)
            for dose in np.flatnonzero(concluded.recommended[0])
        )

    def label(self, dose: Any) -> str:
        return self.plan.grid.label(dose)

    def outcomes_at(self, trial: Trials, dose: Any) -> str:
        dlts, patients = trial.dlts[0, dose], counted(trial.patients[0, dose], "patient")
        return f"{dlts} of {patients} at {self.label(dose)} had a DLT"

    def opening_in_words(self) -> str:
        plan = self.plan
        pace = "one at a time" if plan.cohort_size == 1 else f"in cohorts of {plan.cohort_size}"
        return (
            f"Up to {counted(plan.max_patients, 'patient')} are treated {pace}, starting at "
            f"{self.label(self.start)}. The target DLT rate is {percent(plan.target)}."
        )

    @abstractmethod
    def apply_rule(self, trials: Trials) -> Decisions:
        """The method's own rule. It must cope with trials that have no patients yet."""

    @abstractmethod
    def conclude(self, trials: Trials) -> Conclusions: ...

    @abstractmethod
    def give_reason(self, trial: Trials, decision: Decisions) -> str:
        """Why the rule decided as it did, in whole sentences, for a batch of one."""

    @abstractmethod
    def rules_in_words(self) -> list[str]:
        """The design as a protocol would state it, a paragraph for each rule."""

    def estimate(self, trials: Trials) -> Estimates:
        return Estimates({}, {}, {})

    def estimate_beside(self, trial: Trials, decision: Decisions) -> Estimates:
        """For a batch of one, where a figure repeats part of the decision and must agree."""
        return self.estimate(trial)

    def derived(self) -> dict[str, Any]:
        """Defaults that depend on the study, and what follows from the settings, as JSON data."""
        return {}

    def choices(self) -> list[tuple[str, str]]:
        """For the flow diagram: each condition, and the move that it calls for."""
        return [("", self.about.next_dose)]

    def tuning(self) -> dict[str, list[Any]]:
        """Values worth trying for its main settings. Safety rules are never among them."""
        return {}

    def stages(self) -> list[Stage]:
        """The stages of the trial, if it has more than one."""
        return []

    def remarks(self) -> list[str]:
        """Facts that help to plan the trial, but are not among its rules."""
        return []

    def cautions(self) -> list[Problem]:
        return []

    def all_rules_in_words(self) -> list[str]:
        return [*self.rules_in_words(), *([self.net.in_words()] if self.net else ())]

    def standing_cautions(self) -> list[Problem]:
        cautions = [each for each in self.cautions() if not (self.net and each.is_met_by_net)]
        if self.models_amounts(self.settings) and any(
            len(set(map(each.schedule, each.steps))) > 1 for each in self.plan.grid.ladders
        ):
            cautions.append(Problem(("method",), _BLIND_TO_SCHEDULES))
        return cautions
