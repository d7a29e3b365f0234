"""What every trait must say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

from engine.common.arrays import Floats
from engine.patients.real import Patient
from engine.patients.virtual import Intake
from engine.study.model import Covariate, Study, Timing


class Form(Enum):
    OUTCOME = auto()
    """Yes, no or pending."""
    AMOUNT = auto()
    """A number above 0."""
    CHOICE = auto()
    GRADE = auto()
    """A whole number from 0 to 5."""
    TEXT = auto()


@dataclass(frozen=True)
class Column:
    """A trait's column of a patient list, and of the window's table."""

    key: str
    heading: str
    path: tuple[str, ...]
    """The keys that lead to its value in a patient's record."""
    form: Form
    prompt: str
    """A hint for whoever fills it in."""
    noun: str = ""
    """The trait's name with its article, for a sentence."""
    synonyms: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    words_for_yes: str = ""
    """A regular expression."""


class Trait(ABC):
    field: ClassVar[str]
    """The trait's name in `Patient` and in `PatientRecord`."""
    in_history: ClassVar[str]
    """The trait's name in a design's `History`."""
    is_always_read: ClassVar[bool] = False
    """Whether a list has its columns even if no design uses it."""

    is_needed: bool = True
    """Whether a real patient's value bears on the advice."""

    @abstractmethod
    def columns(self, covariates: Sequence[Covariate]) -> list[Column]: ...

    @abstractmethod
    def blank(self, shape: tuple[int, int], covariates: Sequence[Covariate]) -> Any:
        """The trait's history before anyone is enrolled, as [trial, patient, ...]."""

    @abstractmethod
    def recorded(self, patient: Patient, study: Study) -> Any:
        """A real patient's entry in that history. Refuses a value that cannot be."""

    @abstractmethod
    def require(self, patients: Sequence[Patient], position: int, study: Study, user: str) -> None:
        """Refuses a real patient who lacks it when the design named `user` needs it."""

    @abstractmethod
    def drawn(self, intake: Intake) -> Any:
        """The entries of some virtual patients, as [seat, trial, ...]."""

    @property
    def at_best(self) -> Any:
        """The entry for a patient who is yet to come, or `None` to repeat the last patient's."""
        return None

    def timed(self, intake: Intake, timing: Timing) -> tuple[Floats, float] | None:
        """The day of an event that takes time, if it happens, and the days it is waited for."""
        return None
