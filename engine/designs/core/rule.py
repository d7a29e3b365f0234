"""A rule: what any design could want, written once, and applied after the method has proposed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from engine.common.arrays import Flags
from engine.common.problems import Problem
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.lowering import lower
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.patients.traits import Trait
from engine.study.model import Timing
from engine.study.settings import DesignSettings
from engine.study.values import Frozen

RuleSettingsT = TypeVar("RuleSettingsT", bound=Frozen)


class Phase(IntEnum):
    """The order in which rules act."""

    STOP = auto()
    """Stops the trial for toxicity."""
    OPENING = auto()
    """Sets the dose in the method's place, at the start of a trial."""
    LIMIT = auto()
    """Holds back a rise."""
    SETTLE = auto()
    """Ends escalation early."""
    SIZE = auto()
    OWN_LIMIT = auto()
    """The protocol's own rules that stop the trial or hold back a rise."""
    NET = auto()
    OWN_END = auto()
    """The protocol's own rules that end the trial, or size its next cohort."""
    PAUSE = auto()
    """The protocol's own rules that hold enrolment for a review."""
    ARRIVAL = auto()
    """Holds back a patient who comes for a seat in a cohort."""
    BACKFILL = auto()
    """Gives a dose to a patient who finds no seat."""
    AFTERWARDS = auto()
    """Begins when escalation has ended."""
    LATER_CYCLES = auto()
    """Changes a patient's dose after their first cycle."""


@dataclass(frozen=True)
class RuleText:
    """All that a protocol, its flow diagram and `describe` say of a rule."""

    paragraphs: Sequence[str] = ()
    step: str = ""
    """The rule in a few words, for the flow diagram."""
    endings: Mapping[Stop, str] = field(default_factory=dict)
    """The flow diagram's question, as a clause, for each way in which the rule ends a trial."""
    cautions: Sequence[Problem] = ()
    derived: Mapping[str, Any] = field(default_factory=dict)
    names_uniform_prior: bool = False


@dataclass(frozen=True)
class Reason:
    text: str
    stands_alone: bool = False
    """Whether it takes the place of what the method and the earlier rules would say."""


class Rule(ABC, Generic[RuleSettingsT]):
    """A design has a rule if its settings state any of the rule's keys.

    A rule that only forbids doses needs `barred` and its words. It sees the method's own doses,
    and exact results assume that it reads only the counts at each.
    """

    Settings: ClassVar[type[Frozen]] = Frozen
    """The settings that the rule adds to every design. Each is off unless it is stated."""
    keys: ClassVar[tuple[str, ...]]
    """The keys that turn the rule on."""
    phase: ClassVar[Phase]
    rank: ClassVar[int] = 0
    """The rule's place within its phase. Rules of one rank go by their keys."""

    def __init__(self, settings: RuleSettingsT, method: Method[Any]) -> None:
        """Raises `InputError` if the settings do not fit the method's plan."""
        self.settings, self.method, self.plan = settings, method, method.plan

    @classmethod
    def made_from(cls, settings: RuleSettingsT, method: Method[Any]) -> Sequence["Rule[Any]"]:
        """The rules that the settings state. There are several if they act in several phases."""
        return [cls(settings, method)]

    @property
    def name(self) -> str:
        """The rule's key in `Decisions.acted`."""
        return self.keys[0]

    @property
    def traits(self) -> tuple[Trait, ...]:
        """What the rule needs of a patient, besides the dose and the DLT."""
        return ()

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        return cls.keys

    @classmethod
    def obstacle_in(cls, timing: Timing, has_step_up: bool) -> str:
        """Why a study has no use for the rule, with the remedy. The window then hides it."""
        return ""

    def barred(self, trials: Trials) -> Flags | None:
        """The doses that the next cohort may not have, as [trial, dose], if the rule bars any."""
        return None

    def closed_to_backfill(self, trials: Trials) -> Flags | None:
        return self.barred(trials)

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        """Change the decisions in place. Gives the trials in which the rule stepped in."""
        if (barred := self.barred(trials)) is None:
            return np.zeros(len(trials), bool)
        return lower(self.method, trials, decisions, barred)

    def restrict(self, trials: Trials, conclusions: Conclusions) -> None:
        """Change the selections in place, if the rule bears on them."""

    def meets(self, caution: Problem) -> bool:
        """Whether a caution about the method no longer holds once the design has this rule."""
        return False

    @abstractmethod
    def describe(self, text: MethodText[Any]) -> RuleText: ...

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        """Why the rule stepped in, for a batch of one."""
        return Reason("")


class Guard(Rule[DesignSettings]):
    """A rule with the last word. It goes by the known outcomes, even in the middle of a cohort."""

    phase = Phase.NET

    @abstractmethod
    def forbidden(self, trials: Trials) -> Flags:
        """The doses that it would not let the next patient have."""

    @abstractmethod
    def closed(self, trials: Trials) -> Flags:
        """Those of them that stay forbidden even if the team has agreed on one."""

    @abstractmethod
    def why_not(self, trial: Trials, dose: int) -> str: ...


@dataclass(frozen=True)
class Change:
    rule: Rule[Any]
    before: Decisions
    after: Decisions


@dataclass(frozen=True)
class Grounds:
    """How one trial's decision came about, on the method's own doses."""

    trial: Trials
    proposal: Decisions
    changes: list[Change]
