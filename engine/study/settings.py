"""The settings that every design has. Each method adds its own."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

from pydantic import WrapValidator

from engine.study.declared import Kind, Setting, declared_in
from engine.study.values import Flag, Level, Name, PatientCount, Rate, Route
from engine.study.whole_trial import WholeTrialSettings


def _by_arm(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        message = 'Give settings by the name of each arm, as in {"With B": {"method": "crm"}}.'
        raise ValueError(message) from None


class DesignSettings(WholeTrialSettings):
    """What every entry of a study's `designs` may hold. Each method adds its own fields."""

    later_switches: ClassVar[tuple[str, ...]] = ("safety_net",)
    """Safer settings that format 1 lacked. They are off unless stated, and the window sets them."""

    later_keys: ClassVar[tuple[str, ...]] = ()
    """The other settings that format 1 lacked, which are also off unless stated."""
    rule_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of the rules that are off unless stated. The registry fills them in."""
    format_1_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of rules that this method already had in format 1."""
    leading_keys: ClassVar[tuple[str, ...]] = ("borrow", "pk", "scores", "target_score")
    """Where a method has these, they matter most, although it may have added them last."""

    name: Name | None = None
    method: str
    by_arm: Annotated[
        dict[str, dict[str, Any]] | tuple[dict[str, Any] | None, ...] | None,
        WrapValidator(_by_arm),
    ] = None
    """Another method or other settings for some arms: by their names, or else in their order."""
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
            "Maximum patients for this design",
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
        """Each setting by its key: the path, net and own rules, the method's, then the shared."""

        def rank(key: str) -> int:
            if key in ("path", "safety_net", "own_rules"):
                return 0
            if key in cls.leading_keys:
                return 1
            if key in cls.rule_keys:
                return 2 if key in cls.format_1_keys else 4
            return 5 if key in DesignSettings.model_fields else 3

        declared = declared_in(cls)
        return {key: declared[key] for key in sorted([*cls.rule_keys, *declared], key=rank)}

    def turns_on(self, key: str) -> bool:
        """Whether a rule's key has a value that makes any difference."""
        value = getattr(self, key)
        return (
            value != type(self).model_fields[key].default if isinstance(value, str) else bool(value)
        )

    def unused_later_keys(self) -> list[str]:
        """The keys that format 1 lacked, and that are left as they were then."""
        later = {*self.later_switches, *self.later_keys, *self.rule_keys} - {*self.format_1_keys}
        return [key for key in (*later, "by_arm") if not self.turns_on(key)]

    def filled_in(self, **values: Any) -> Self:
        """The settings with these values for the keys that the study leaves out."""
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
"""Each method's settings by its key. The registry fills it in, as a study knows no method."""
