"""What a method says of itself: how it is offered, its reasons, its figures and its rules."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Floats, Ints
from engine.common.problems import Problem
from engine.common.wording import counted, listed, percent
from engine.designs.contract.decider import Decider, SettingsT
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.trials import Trials
from engine.designs.rules import net_words
from engine.study.settings import DesignSettings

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


class Design(Decider[SettingsT]):
    """A decider with its words. Nothing here may change a decision."""

    about: ClassVar[About]
    Settings: ClassVar[type[DesignSettings]]

    @classmethod
    def models_amounts(cls, settings: SettingsT) -> bool:
        """Whether the amounts enter its model, and not only the order of the doses."""
        return False

    @property
    def name(self) -> str:
        return self.plan.name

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
            return self.net_reason(trial, NO_DOSE)
        if own.stop[0] == Stop.TOO_TOXIC:
            return self.give_reason(trial, decision)
        if wanted >= 0 and self.barred(trial)[0, wanted]:
            has_words = own.stop[0] == Stop.NOT_YET and trial.current[0] != NO_DOSE
            reason = self.give_reason(trial, own) if has_words else ""
            return f"{reason} {self.net_reason(trial, wanted)}".strip()
        closure = f" {self.net_reason(trial, NO_DOSE)}" if (closed & ~own.closed[0]).any() else ""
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
        return net_words.outcomes_at(self.plan.grid, trial, dose)

    def net_reason(self, trial: Trials, wanted: int) -> str:
        return net_words.reason(self.hazards, self.plan.grid, trial, wanted)

    def opening_in_words(self) -> str:
        plan = self.plan
        pace = "one at a time" if plan.cohort_size == 1 else f"in cohorts of {plan.cohort_size}"
        return (
            f"Up to {counted(plan.max_patients, 'patient')} are treated {pace}, starting at "
            f"{self.label(self.start)}. The target DLT rate is {percent(plan.target)}."
        )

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
        net = [net_words.rules(self.hazards, self.about.drugs)] if self.net else []
        return [*self.rules_in_words(), *net]

    def standing_cautions(self) -> list[Problem]:
        cautions = [each for each in self.cautions() if not (self.net and each.is_met_by_net)]
        if self.models_amounts(self.settings) and any(
            len(set(map(each.schedule, each.steps))) > 1 for each in self.plan.grid.ladders
        ):
            cautions.append(Problem(("method",), _BLIND_TO_SCHEDULES))
        return cautions
