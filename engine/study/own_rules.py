"""A protocol's own rules as a study states them: each is a condition, and what is then done."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    WrapValidator,
    model_serializer,
    model_validator,
)

from engine.common.wording import listed, quoted
from engine.study.limits import MAX_CONDITION_DEPTH, MAX_CONDITION_PARTS, MAX_PATIENTS
from engine.study.values import (
    Frozen,
    Increase,
    Level,
    Number,
    PatientCount,
    Share,
    ShortText,
    Whole,
    fault_at,
)

Counted = Literal["patients", "dlts", "responses", "events"]
Move = Literal["same", "higher", "lower", "highest", "lowest"]
Effect = Literal["stop", "stay", "limit", "end", "pause", "cohort"]

_KEYS_OF_FORM = {
    "all": (),
    "any": (),
    "not": (),
    "count": ("at", "at_least", "grade"),
    "chance": ("at", "at_least"),
    "next": (),
}
_KEY_OF_EFFECT = {"limit": "max_increase", "cohort": "size"}
_MISSING = {
    "max_increase": "Enter the largest increase that the rule allows.",
    "size": "Enter the number of patients in the cohort.",
}


def _place(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError('Use "trial", "next", "current", "last_cohort" or a dose level.') from None


def _number(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError("Enter a number.") from None


Place = Annotated[Literal["trial", "next", "current", "last_cohort"] | Level, WrapValidator(_place)]


class _Stated(Frozen):
    """Is written out with only the keys that it states."""

    @model_serializer(mode="wrap")
    def _without_blanks(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}


class Condition(_Stated):
    """One of the six forms. The keys of the others are `None`."""

    model_config = ConfigDict(serialize_by_alias=True)

    all_of: tuple["Condition", ...] | None = Field(default=None, alias="all")
    any_of: tuple["Condition", ...] | None = Field(default=None, alias="any")
    negated: "Condition | None" = Field(default=None, alias="not")
    count: Counted | None = None
    chance: tuple[Share, Share] | None = None
    next: Move | None = None
    at: Place | None = None
    grade: Annotated[Whole, Field(ge=1, le=5)] | None = None
    at_least: Annotated[Whole | Number, WrapValidator(_number)] | None = None

    @model_validator(mode="after")
    def _is_of_one_form(self) -> Self:
        stated = self.model_dump()
        forms = [each for each in _KEYS_OF_FORM if each in stated]
        if not forms:
            choices = listed(map(quoted, _KEYS_OF_FORM), "or")
            raise fault_at(f"This condition is empty. Give it one of {choices}.")
        if len(forms) > 1:
            both = listed(map(quoted, forms))
            raise fault_at(f'This states {both}. Make each a condition, inside "all" or "any".')
        for key in sorted(stated.keys() - {*forms, *_KEYS_OF_FORM[forms[0]]}):
            raise fault_at(f"This has no meaning beside {quoted(forms[0])}. Remove it.", key)
        if forms[0] in ("all", "any") and not self.parts:
            raise fault_at("This group has no condition. Add one, or remove the group.", forms[0])
        if self.count:
            self._check_count()
        if self.chance:
            self._check_chance(*self.chance)
        return self

    def _check_count(self) -> None:
        least = self.at_least
        if least is None or least != int(least) or not 0 <= least <= MAX_PATIENTS:
            raise fault_at(f"Enter a whole number from 0 to {MAX_PATIENTS:,}.", "at_least")
        if self.count == "events" and self.grade is None:
            raise fault_at("Say from which grade an event counts, from 1 to 5.", "grade")
        if self.count != "events" and self.grade is not None:
            raise fault_at('Only a count of "events" has a grade. Remove it.', "grade")

    def _check_chance(self, low: float, high: float) -> None:
        if low >= high:
            raise fault_at("Enter the lower DLT rate first, and then a higher one.", "chance")
        if self.at_least is None or not 0 < self.at_least <= 1:
            raise fault_at("Enter a chance above 0% and up to 100%.", "at_least")
        if self.at in ("trial", "last_cohort"):
            message = "A chance is that of one dose. Use the next, the current or a named one."
            raise fault_at(message, "at")

    @property
    def parts(self) -> tuple["Condition", ...]:
        return self.all_of or self.any_of or ((self.negated,) if self.negated else ())

    @property
    def place(self) -> Place:
        return self.at or ("next" if self.chance else "trial")

    @property
    def least(self) -> float:
        return self.at_least or 0

    @property
    def key(self) -> str:
        """Text that is the same for equal conditions, wherever they stand."""
        return json.dumps(self.model_dump(mode="json"), sort_keys=True, separators=(",", ":"))

    def tests(self, *path: str | int) -> Iterator[tuple[tuple[str | int, ...], "Condition"]]:
        """Each count, chance and test of the next dose in it, with the keys that lead there."""
        if self.negated:
            yield from self.negated.tests(*path, "not")
        elif not self.parts:
            yield path, self
        else:
            for at, part in enumerate(self.parts):
                yield from part.tests(*path, "all" if self.all_of else "any", at)


class OwnRule(_Stated):
    name: ShortText | None = None
    when: Condition
    do: Effect
    max_increase: Increase | None = None
    size: PatientCount | None = None

    @model_validator(mode="after")
    def _has_what_it_needs(self) -> Self:
        for effect, key in _KEY_OF_EFFECT.items():
            if self.do == effect and getattr(self, key) is None:
                raise fault_at(_MISSING[key], key)
            if self.do != effect and getattr(self, key) is not None:
                raise fault_at(
                    f"This is only for a rule that does {quoted(effect)}. Remove it.", key
                )
        return self

    def counts(self, what: Counted) -> list[Condition]:
        return [each for _, each in self.when.tests() if each.count == what]


def _within_limits(rules: Any) -> Any:
    """Comes before the parts are read, so that no depth of nesting can exhaust the stack."""
    if not isinstance(rules, list | tuple):
        return rules
    unread: list[tuple[Any, tuple[str | int, ...], int]] = [
        (rule.get("when"), (at, "when"), 1)
        for at, rule in enumerate(rules)
        if isinstance(rule, dict)
    ]
    for parts, (condition, path, depth) in enumerate(unread, start=1):
        if depth > MAX_CONDITION_DEPTH:
            raise fault_at(
                f"Conditions can be at most {MAX_CONDITION_DEPTH} deep. Split this rule in two.",
                *path,
            )
        if parts > MAX_CONDITION_PARTS:
            raise fault_at(
                f"A design's rules can have {MAX_CONDITION_PARTS} conditions and groups in all. "
                "Remove some."
            )
        for key, inner in condition.items() if isinstance(condition, dict) else ():
            if key == "not":
                unread.append((inner, (*path, key), depth + 1))
            elif key in ("all", "any") and isinstance(inner, list | tuple):
                unread += [(each, (*path, key, at), depth + 1) for at, each in enumerate(inner)]
    return rules


OwnRules = Annotated[tuple[OwnRule, ...], BeforeValidator(_within_limits)]
