"""How a setting is declared, once, for forms, validation and `describe`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from engine.study.values import Frozen


class Kind(Enum):
    """What a setting holds. The window has one editor for each kind."""

    FLAG = auto()
    CHOICE = auto()
    NUMBER = auto()
    NUMBERS = auto()
    COUNTS_OR_EACH = auto()
    BOUNDARIES = auto()
    ONE_OR_EACH = auto()
    RATE = auto()
    RATE_RANGE = auto()
    LEVEL = auto()
    LEVELS = auto()
    CURVE = auto()
    CURVES = auto()
    RATES = auto()
    GROUP = auto()
    CLOSED_LEVELS = auto()
    NUMBER_PAIR = auto()
    RATE_PAIR = auto()
    PAIRS = auto()
    PATH = auto()
    ORDERINGS = auto()
    RATE_GRID = auto()
    NUMBER_GRID = auto()
    CURVE_OF_EACH_DRUG = auto()
    NUMBERS_OF_EACH_DRUG = auto()
    GUESSES = auto()
    TRADE_OFF = auto()
    OUTCOME_TABLE = auto()
    RATE_GROUP = auto()
    NUMBER_BY_DOSE = auto()
    RATE_BY_DOSE = auto()
    BORROWING = auto()
    DAY_WEIGHTS = auto()
    SOME_LEVELS = auto()
    DECISION_TABLE = auto()
    RULES = auto()
    SETTINGS = auto()
    """Settings of its own, or `None` while it is switched off."""
    PART = auto()
    """A part of the trial, with settings of its own. The Whole trial page edits it."""


@dataclass(frozen=True, eq=False)
class Setting:
    """The words for a setting. Its default and bounds are those of the field that it annotates."""

    kind: Kind
    label: str
    help: str
    advanced: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    shown_with: str = ""
    """The key of the description that its editor draws on, if not its own."""
    needs_two_drugs: bool = False
    when_on: Any = None
    """The value to offer when a rule that `null` switches off is switched on."""
    applies: Callable[[Mapping[str, Any]], bool] = lambda values: True
    """Whether the setting has any effect, given the values of the others."""


def declared_in(model: type[Frozen]) -> dict[str, Setting]:
    return {
        key: note
        for key, each in model.model_fields.items()
        for note in each.metadata
        if isinstance(note, Setting)
    }
