"""How a method is offered to the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from engine.common.problems import Problem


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
    """The method's place in a list of methods."""
    rationale: str
    """Why one would choose it, as a protocol would put it."""
    references: tuple[str, ...]
    next_dose: str = ""
    """How the next dose is chosen, in a few words for the flow diagram."""
    best_dose: str = ""
    """A sentence on which dose is right, for a design that uses response."""
    drugs: int = 1
    """A method for one drug runs along a path when the study has two."""
    allows_gaps: bool = True
    suggested_for: tuple[str, ...] = ()
    """The kinds of trial that call for it: an answer to `questions.dose_decisions`, or "late",
    "response", "subgroups", "subgroups and response", "earlier", "grades", "exposure",
    "cycles" or "rises"."""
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
        return f"“{self.full_name}”" + ("" if is_spelt_out else f" ({self.title})")

    @property
    def pitch(self) -> str:
        return f"{self.summary} It assumes {self.assumes}"
