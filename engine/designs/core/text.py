"""What a method says of itself: its reasons, its rules in words, and its cautions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

from engine.common.problems import Problem
from engine.common.wording import counted, percent, precisely
from engine.designs.core.about import About
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.details import Detail
from engine.designs.core.method import Method, SettingsT
from engine.designs.core.outcomes import DLT_OR_NOT, Outcome
from engine.designs.core.phrases import by_run, outcomes_at, outcomes_awaited
from engine.designs.core.trials import Trials


@dataclass(frozen=True)
class Stage:
    name: str
    patients: int
    ends_with: str = ""


class MethodText(ABC, Generic[SettingsT]):
    """The words for a method. Nothing here can change a decision."""

    about: ClassVar[About]
    judged_by: ClassVar[tuple[str, ...]] = ()
    """The settings, besides the target, that decide which dose is right for the method."""
    backfill_test = ""
    """A sentence on what `clears_for_backfill` asks, beyond that the dose is not closed."""

    def __init__(self, method: Method[SettingsT]) -> None:
        self.method, self.settings, self.plan = method, method.settings, method.plan

    @abstractmethod
    def reason(self, trial: Trials, decision: Decisions) -> str:
        """Why the method proposed a decision, in whole sentences, for a batch of one."""

    @abstractmethod
    def rules_in_words(self) -> list[str]:
        """The method as a protocol would state it, from its opening to its selection."""

    @classmethod
    def models_amounts(cls, settings: SettingsT) -> bool:
        """Whether the amounts enter the model, and not only the order of the doses."""
        return False

    @classmethod
    def suggested_settings(cls, doses: int) -> dict[str, Any]:
        """The settings that the window starts the method with, on so many doses."""
        return dict(cls.about.suggested_settings)

    def label(self, dose: Any) -> str:
        return self.plan.grid.in_a_sentence(dose)

    def outcomes_at(self, trial: Trials, dose: Any) -> str:
        return outcomes_at(self.plan.grid, trial, dose)

    def opening_in_words(self) -> str:
        plan = self.plan
        pace = "one at a time" if plan.cohort_size == 1 else f"in cohorts of {plan.cohort_size}"
        if (self.settings.cohort_up_to or 0) > plan.cohort_size:
            pace = f"in cohorts of {plan.cohort_size} to {self.settings.cohort_up_to}"
        if plan.cohort_sizes:
            pace = f"in cohorts of {by_run(plan.grid, list(map(str, plan.sizes)), 'at')}"
        extra = " Backfill patients are extra." if self.settings.backfill else ""
        return (
            f"Up to {counted(plan.max_patients, 'patient')} are treated {pace}, starting at "
            f"{self.label(self.method.start)}.{extra} {self.target_in_words()}"
        )

    @property
    def over_cycles(self) -> str:
        """Words to follow "DLT rate", if the method's rates are those of several cycles."""
        cycles = self.plan.timing.cycles
        return f" over {cycles} cycles" if self.method.needs.later_cycles and cycles > 1 else ""

    def target_in_words(self) -> str:
        return f"The target DLT rate is {percent(self.plan.target)}{self.over_cycles}."

    def wait_in_words(self, trial: Trials) -> str:
        """A clause on what the method is waiting for."""
        return outcomes_awaited(trial, self.settings.backfill is not None)

    def objection_to(self, trial: Trials, dose: int) -> str:
        """An alert's text on why exposure speaks against a dose, if it does."""
        return ""

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        """The kinds of toxic outcome that pathways must tell apart in the next patients."""
        return DLT_OR_NOT

    def lowest_above_in_words(self) -> str:
        """The end of a sentence on how `lowest_above` is worked out, or none for the usual way."""
        return ""

    def conflict_rule_in_words(self) -> list[str]:
        return []

    def opening_step(self) -> str:
        """The flow diagram's step before the method's usual rule takes over, if it has one."""
        return ""

    def choices(self) -> list[tuple[str, str]]:
        """The flow diagram's conditions, each with the move that it calls for."""
        return [("", self.about.next_dose)]

    def endings(self) -> dict[Stop, str]:
        """The flow diagram's question, as a clause, for each of the method's own ways to end."""
        return {}

    def notation(self) -> str:
        return (
            "At each dose, p is the true DLT rate, n is the number of evaluable patients with a "
            "known outcome, and y is the number of them with a DLT. The target is φ = "
            f"{precisely(self.plan.target)}."
        )

    def details(self) -> list[Detail]:
        """The formulas, priors and ties that the rules in words leave out."""
        return []

    def derived(self) -> dict[str, Any]:
        """Defaults that depend on the study, and what follows from the settings, as JSON data."""
        return {}

    def tuning(self) -> dict[str, list[Any]]:
        """Values worth trying for the main settings. Safety rules are never among them."""
        return {}

    def stages(self) -> list[Stage]:
        return []

    def remarks(self) -> list[str]:
        """Facts that help to plan the trial, but are not among its rules."""
        return []

    def advantage(self) -> str:
        """The end of a sentence on what a simulation tells the method that no real trial knows."""
        return ""

    def cautions(self) -> list[Problem]:
        return []

    @property
    def names_uniform_prior(self) -> bool:
        """Whether the rules in words speak of a uniform prior, which the details then define."""
        return False

    @property
    def references(self) -> tuple[str, ...]:
        return self.about.references

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        """The unconfirmed details that these settings make use of."""
        return self.about.unconfirmed

    @property
    def sought_score(self) -> str:
        """The mean toxicity score that the method aims at, if it does not aim at a DLT rate."""
        return ""

    @property
    def sought_interval(self) -> tuple[float, float] | None:
        """The range of DLT rates that the method takes to be on target, if it has one."""
        return None
