"""What a method says of itself: how it is offered, its reasons, its figures and its rules."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Floats, Ints
from engine.common.cancelling import Cancelled
from engine.common.problems import NEVER_STOPS, Problem
from engine.common.wording import counted, listed, percent, precisely, short_of_certain
from engine.designs.contract.decider import Decider, SettingsT
from engine.designs.core import stand_ins
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.details import UNIFORM_POSTERIOR, Detail
from engine.designs.core.elimination import FEWEST_TO_CLOSE
from engine.designs.core.outcomes import DLT_OR_NOT, Outcome
from engine.designs.core.trials import Trials
from engine.designs.rules import cohort_words, net_words
from engine.posterior.weighted_curves import Curves
from engine.study.gaps import gap_cautions, gaps_in_words
from engine.study.settings import DesignSettings

_BLIND_TO_SCHEDULES = (
    "This design models the amounts, and takes no account of their different schedules. Give "
    "amounts that can be compared, such as the total in a cycle."
)


class Purpose(Enum):
    """The groups in which methods are listed."""

    TABLE = "Run from a table"
    MODEL = "Run from a model"
    LATE = "Late toxicity"
    EARLIER = "Earlier trials"
    GRADES = "Toxicity grades"
    EXPOSURE = "Drug exposure"
    RESPONSE = "Response as well as toxicity"
    SUBGROUPS = "Groups of patients"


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
    allows_gaps: bool = True
    suggested_for: tuple[str, ...] = ()
    """The kinds of trial that call for it: an answer to `questions.dose_decisions`, or "late",
    "response", "subgroups", "subgroups and response", "earlier", "grades" or "exposure"."""
    suggested_settings: Mapping[str, Any] = field(default_factory=dict)
    """Settings that the window starts it with, where the published default is less safe."""
    weaknesses: tuple[Problem, ...] = ()
    """Cautions that hold whatever its settings. One is dropped once the keys of its fix are set."""
    purpose: Purpose = Purpose.MODEL
    is_historical: bool = False
    """Whether it is of interest mainly as a forerunner, or as a comparison."""
    unconfirmed: tuple[str, ...] = ()
    """A sentence on each detail that could not be checked against its primary source."""
    is_doubtful: bool = False
    """Whether its very model or rule is among those."""

    @property
    def in_full(self) -> str:
        is_spelt_out = self.title.casefold() in self.full_name.casefold()
        return f"“{self.full_name}”" + f" ({self.title})" * (not is_spelt_out)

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

    @classmethod
    def suggested_settings(cls, doses: int) -> dict[str, Any]:
        """The settings that the window starts it with, on so many doses."""
        return dict(cls.about.suggested_settings)

    @classmethod
    def has_orderings(cls) -> bool:
        """If so, it also suits one drug whose levels are not fully ordered."""
        return "orderings" in cls.Settings.model_fields

    @classmethod
    def runs_along_a_path(cls) -> bool:
        """Whether it can treat a path through two drugs' combinations as its doses."""
        return not cls.doses_by_subgroup and "pk" not in cls.Settings.model_fields

    @property
    def name(self) -> str:
        return self.plan.name

    @property
    def references(self) -> tuple[str, ...]:
        return self.about.references

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        """Those details that its settings make use of."""
        return self.about.unconfirmed

    def first_look(self, cancelled: Cancelled) -> Curves:
        """For a design that borrows: its prior, at once. It may be rough before `prepare`."""
        raise NotImplementedError

    def worth_in(self, prior: Curves) -> Floats:
        """Of that prior, in patients at each dose."""
        return prior.worth

    @property
    def sought_score(self) -> str:
        """For a design that aims at a mean toxicity score, and not at a DLT rate."""
        return ""

    @property
    def sought_interval(self) -> tuple[float, float] | None:
        """For a design that takes any dose in a range of DLT rates to be on target."""
        return None

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        """For pathways: the kinds of toxic outcome that it tells apart in its next patients."""
        return DLT_OR_NOT

    def objection_to(self, trial: Trials, dose: int) -> str:
        """For an alert: why exposure speaks against a dose that is to be given, if it does."""
        return ""

    def explain(self, trial: Trials, decision: Decisions) -> str:
        """The reason for a decision, for a batch of one."""
        stop, dose = decision.stop[0], decision.next_dose[0]
        if decision.wait[0]:
            if self.net and self.uses_pending and self.without_net(trial).next_dose[0] != NO_DOSE:
                return f"{self.grounds(trial, decision)} Enrol nobody until more outcomes are in."
            if self.cohorts and self.cohorts.has_no_full_dose(trial, self.uses_pending)[0]:
                return f"Enrol nobody yet: {Design.wait_in_words(self, trial)}"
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
            reason = f"{self.what_fills} has its {counted(self.plan.max_patients, 'patient')}."
        else:
            reason = self.grounds(trial, decision)
        return f"{reason} {self.stop_in_words(stop)}, and select {self.selected_in_words(trial)}."

    @property
    def what_fills(self) -> str:
        """What `max_patients` is the size of. It begins a sentence."""
        return "Escalation" if self.settings.has_parts else "The trial"

    def stop_in_words(self, stop: int) -> str:
        return "End escalation" if self.second_stage and stop != Stop.TOO_TOXIC else "Stop"

    def grounds(self, trial: Trials, decision: Decisions) -> str:
        """The method's reason, and then the safety net's if it stepped in."""
        if self.net is None:
            return self.reason_without_net(trial, decision)
        own = self.without_net(trial)
        wanted, closed = own.next_dose[0], self.checks.closed(trial)[0]
        if closed[self.usable].all():
            return self.net_reason(trial, NO_DOSE)
        if own.stop[0] == Stop.TOO_TOXIC:
            return self.reason_without_net(trial, own)
        if wanted >= 0 and self.net.barred(trial)[0, wanted]:
            has_words = own.stop[0] == Stop.NOT_YET and trial.current[0] != NO_DOSE
            reason = self.reason_without_net(trial, own) if has_words else ""
            return f"{reason} {self.net_reason(trial, wanted)}".strip()
        # The method is asked about its own decision, so that it claims none of the net's closures.
        sentences = [self.reason_without_net(trial, own)]
        if (endings := self.net.toxic_endings(trial, own)[0]).any():
            sentences.append(net_words.no_early_end(self.plan.grid, trial, int(endings.argmax())))
        if (further := closed & ~own.closed[0] & self.usable).any():
            sentences.append(self.net_reason(trial, int(further.argmax())))
        return " ".join(sentences)

    def reason_without_net(self, trial: Trials, decision: Decisions) -> str:
        """The method's reason, and then that of each cohort rule that stepped in."""
        if (cohorts := self.cohorts) is None:
            return self.give_reason(trial, decision)
        wanted = self._by_method(trial)
        given = wanted.take(np.zeros(1, np.intp))
        made = cohorts.hold(self, trial, given)
        if made.is_unsafe[0] and (stop := self.settings.safety_stop):
            chance = self.lowest_above(trial, stop.rate)[0]
            return (
                f"The chance that the DLT rate of {self.label(0)} is above {percent(stop.rate)} is "
                f"{short_of_certain(chance)}, so every dose is closed."
            )
        if made.titrates[0] and trial.current[0] != NO_DOSE:
            return cohort_words.titration_reason(cohorts, trial, given)
        changes = cohort_words.changes(cohorts, trial, made)
        return " ".join([self.give_reason(trial, wanted if changes else decision), *changes])

    def wait_in_words(self, trial: Trials) -> str:
        awaited = (
            "the DLT outcome is still awaited"
            if trial.history.awaited is None
            else "an outcome is still awaited"
        )
        return f"{awaited} for {counted(self.awaited(trial)[0] or trial.pending[0], 'patient')}."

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
        return self.plan.grid.in_a_sentence(dose)

    def outcomes_at(self, trial: Trials, dose: Any) -> str:
        return net_words.outcomes_at(self.plan.grid, trial, dose)

    def net_reason(self, trial: Trials, wanted: int) -> str:
        return net_words.reason(self.checks, self.plan.grid, trial, wanted)

    def opening_in_words(self) -> str:
        plan = self.plan
        pace = "one at a time" if plan.cohort_size == 1 else f"in cohorts of {plan.cohort_size}"
        if self.cohorts and self.settings.cohort_sizes:
            pace = f"in cohorts of {cohort_words.sizes(self.cohorts)}"
        return (
            f"Up to {counted(plan.max_patients, 'patient')} are treated {pace}, starting at "
            f"{self.label(self.start)}.{' Backfill patients are extra.' * bool(self.backfill)} The "
            f"target DLT rate is {percent(plan.target)}."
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

    def details(self) -> list[Detail]:
        """The formulas, priors and ties that its rules in words leave out."""
        return []

    def specification(self) -> list[Detail]:
        """With the rules in words, enough to build the design again."""
        own, said = self.details(), " ".join(self.all_rules_in_words())
        shared = UNIFORM_POSTERIOR * ("a uniform prior" in said)
        notation = (
            "At each dose, p is the true DLT rate, n is the number of evaluable patients with a "
            "known outcome, and y is the number of them with a DLT. The target is φ = "
            f"{precisely(self.plan.target)}."
        )
        return [notation, *shared, *own] if own or shared else []

    def opening_step(self) -> str:
        """For the flow diagram: what is done before the rule takes over, if anything."""
        return cohort_words.opening_step(self.cohorts) if self.cohorts else ""

    def endings(self) -> dict[Stop, str]:
        """For the flow diagram: the question behind each way to end, other than for toxicity."""
        settings, found = self.settings, {}
        settled = [
            "would the next cohort stay at a dose with "
            f"{counted(settings.stop_at_patients or 0, 'patient')}"
        ] * bool(settings.stop_at_patients) + [
            f"has any dose {counted(settings.stop_at_any_dose or 0, 'patient')}"
        ] * bool(settings.stop_at_any_dose)
        if settled:
            found[Stop.SETTLED] = f"{', or '.join(settled).capitalize()}?"
        if "max_patients" not in self.ignores:
            size = counted(self.plan.max_patients, "patient")
            found[Stop.MAX_PATIENTS] = f"Are there {size}{' in cohorts' * bool(self.backfill)}?"
        return found

    def limits_on_rises(self) -> list[str]:
        """For the flow diagram: the cohort rules that can hold a rise back."""
        return cohort_words.limits_on_rises(self.cohorts) if self.cohorts else []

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

    def advantage(self) -> str:
        """What it is told in a simulation that no real trial knows. It ends a sentence."""
        return ""

    def cautions(self) -> list[Problem]:
        return []

    def lowest_above_in_words(self) -> str:
        """How `lowest_above` is worked out. It ends a sentence."""
        return f"with {FEWEST_TO_CLOSE} or more patients there and under a uniform prior"

    def backfill_test_in_words(self) -> str:
        """What `clears_for_backfill` asks, beyond that the dose is not closed."""
        return ""

    def conflict_rule_in_words(self) -> list[str]:
        return []

    def rules_with_cohorts(self) -> list[str]:
        """The cohort rules go after the method's opening, and before its last rule."""
        first, *rest = self.rules_in_words()
        opening = cohort_words.opening(self.cohorts) if self.cohorts else []
        opening[:0] = gaps_in_words(self.plan.grid) if self.about.drugs == 2 else []
        limits = cohort_words.limits(self.cohorts) if self.cohorts else []
        if days := self.settings.sentinel_days:
            opening.append(cohort_words.sentinel(days))
        if stop := self.settings.safety_stop:
            limits.append(
                "After any DLT, the trial stops and selects no dose if the chance that the DLT "
                f"rate of the lowest dose exceeds {percent(stop.rate)} is over "
                f"{percent(stop.above)}, {self.lowest_above_in_words()}."
            )
        return [first, *opening, *rest[:-1], *limits, *rest[-1:]]

    def escalation_in_words(self) -> list[str]:
        if self.net is None:
            return self.rules_with_cohorts()
        chooses, may_settle = self.about.drugs == 2, Stop.SETTLED in self.endings()
        net = net_words.rules(self.checks, self.plan.grid, chooses, may_settle)
        return [*self.rules_with_cohorts(), *net]

    def backfill_in_words(self) -> list[str]:
        if self.backfill is None:
            return []
        titrates = bool(self.cohorts and self.cohorts.titrates)
        opening = self.backfill.in_words(self.backfill_test_in_words(), titrates)
        return [*opening, *self.conflict_rule_in_words()]

    def second_stage_in_words(self) -> list[str]:
        if self.second_stage is None:
            return []
        return [*self.second_stage.in_words(), *[net_words.IN_SECOND_STAGE] * bool(self.net)]

    def all_rules_in_words(self) -> list[str]:
        return [
            *self.escalation_in_words(),
            *self.backfill_in_words(),
            *self.second_stage_in_words(),
        ]

    def warnings(self) -> list[Problem]:
        """With those about the study's gaps, for a reader who sees this design alone."""
        gaps = gap_cautions(self.plan.grid, self.start) if self.about.drugs == 2 else []
        return [*self.standing_cautions(), *gaps]

    def standing_cautions(self) -> list[Problem]:
        cautions = [each for each in self.cautions() if not (self.net and each.is_met_by_net)]
        if self.settings.safety_stop:
            cautions = [each for each in cautions if each.message != NEVER_STOPS]
        cautions += stand_ins.cautions(self.plan, self.uses_grades, self.exposure is not None)
        cautions += [
            each
            for each in self.about.weaknesses
            if not (each.fix and all(getattr(self.settings, key) for key in each.fix.changes))
        ]
        if self.cohorts:
            cautions += cohort_words.cautions(self.cohorts, self.start)
        if self.backfill:
            cautions += self.backfill.cautions()
        if self.second_stage:
            cautions += [each.under("second_stage") for each in self.second_stage.cautions()]
        if self.models_amounts(self.settings) and any(
            len(set(map(each.schedule, each.steps))) > 1 for each in self.plan.grid.ladders
        ):
            cautions.append(Problem(("method",), _BLIND_TO_SCHEDULES))
        return cautions
