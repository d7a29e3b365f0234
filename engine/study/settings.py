"""How a method declares its settings, once, for forms, validation and `describe`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Annotated, Any, ClassVar, Self

from engine.study.values import Flag, Frozen, Level, Name, PatientCount, Rate, Route


class Kind(Enum):
    """What a setting holds. The window has one editor for each kind."""

    FLAG = auto()
    CHOICE = auto()
    NUMBER = auto()
    NUMBERS = auto()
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
    when_on: Any = None
    """For a rule that `null` switches off: the value to offer when it is switched on."""
    applies: Callable[[Mapping[str, Any]], bool] = lambda values: True
    """Whether the setting has any effect, given the values of the others."""


class DesignSettings(Frozen):
    """What every entry of a study's `designs` may hold. Each method adds its own fields."""

    later_switches: ClassVar[tuple[str, ...]] = ("safety_net",)
    """Safer settings that format 1 lacked. They are off unless stated, and the window sets them."""

    name: Name | None = None
    method: str
    path: Annotated[
        Route | None,
        Setting(
            Kind.PATH,
            "Path through the combinations",
            "This design is for one drug, so it treats the steps of a fixed path as its dose "
            "levels.",
        ),
    ] = None
    safety_net: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Safety net",
            "Whatever the design says: closes a dose that its own patients show to be too toxic, "
            "and never rises past a high DLT rate, past an untried dose, or before anyone has "
            "been watched for half of the window. It is simulated, and the protocol states it.",
        ),
    ] = False
    start: Annotated[
        Level | None,
        Setting(
            Kind.LEVEL,
            "Starting dose for this design",
            "Set this only if the design should start at another dose than the study does.",
            advanced=True,
        ),
    ] = None
    target: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Target DLT rate for this design",
            "Leave empty to use the study's target. A design is judged against its own target.",
            advanced=True,
        ),
    ] = None
    max_patients: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Most patients for this design",
            "Leave empty to use the study's number. Set it to compare two trial sizes.",
            advanced=True,
        ),
    ] = None
    cohort_size: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Cohort size for this design",
            "Leave empty to use the study's cohort size.",
            advanced=True,
        ),
    ] = None

    @classmethod
    def declared(cls) -> dict[str, Setting]:
        """Each setting by its key: the path and the net, the method's own, then the shared."""
        keys = sorted(
            cls.model_fields,
            key=lambda key: (key not in ("path", "safety_net"), key in DesignSettings.model_fields),
        )
        return {
            key: note
            for key in keys
            for note in cls.model_fields[key].metadata
            if isinstance(note, Setting)
        }

    def filled_in(self, **values: Any) -> Self:
        """With these values for the keys that the study leaves out."""
        left_out = {
            key: value
            for key, value in values.items()
            if key not in self.model_fields_set or getattr(self, key) is None
        }
        return self.model_copy(update=left_out)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {key: cls.model_fields[key].default for key in cls.declared()}


SETTINGS_OF: dict[str, Callable[[], type[DesignSettings]]] = {}
"""By each method's key. The registry fills it in, since a study knows no method."""
