"""What is wrong with an input, where it is, and how to mend it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

KeyPath = tuple[str | int, ...]
"""Keys and list indices that lead to a value in a study file."""

NEVER_STOPS = "This design never stops for toxicity, even if every dose is too toxic."

_MOST_LISTED = 12


@dataclass(frozen=True)
class Fix:
    """A remedy that the window offers as one click, with any changes to a design's settings."""

    label: str
    changes: Mapping[str, Any]


ADD_SAFETY_NET = Fix("Turn on the safety net", {"safety_net": True})


@dataclass(frozen=True)
class Problem:
    """A fault in an input, or a caution about it. `message` gives the remedy."""

    path: KeyPath
    message: str
    file_hint: str = ""
    """Advice that applies in a file and not on screen."""
    fix: Fix | None = None
    concerns_the_trial: bool = True
    """False for a caution about a planning aid, which a protocol need not repeat."""
    is_met_by_net: bool = False
    """True for a caution that no longer holds once the design has the safety net."""
    names_its_place: bool = False
    """True if the message itself says which row or level it is about."""
    is_never_stopping: bool = False
    """True for the caution that a design has no stop for toxicity."""

    def under(self, *parents: str | int) -> "Problem":
        return replace(self, path=(*parents, *self.path))

    def __str__(self) -> str:
        steps = (f" #{step + 1}" if isinstance(step, int) else f" > {step}" for step in self.path)
        place = "".join(steps).removeprefix(" > ")
        text = f"{self.message} {self.file_hint}".strip()
        return f"{place}: {text}" if place else text


class InputError(ValueError):
    """A study or patient list that cannot be used. Its text is fit to show to the user."""

    def __init__(self, problems: Iterable[Problem], source: str = "") -> None:
        self.problems = tuple(problems)
        self.source = source
        super().__init__(self.problems, source)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:_MOST_LISTED]]
        if len(self.problems) > _MOST_LISTED:
            lines.append(f"... and {len(self.problems) - _MOST_LISTED} more.")
        if self.source:
            lines = [f"{self.source} cannot be used.", *(f"  {line}" for line in lines)]
        return "\n".join(lines)


def refusal(message: str, *path: str | int) -> InputError:
    return InputError([Problem(path, message)])


def never_stops(key: str, cutoff: float) -> Problem:
    fix = Fix("Add a safety stop", {key: cutoff})
    return Problem((key,), NEVER_STOPS, fix=fix, is_met_by_net=True, is_never_stopping=True)
