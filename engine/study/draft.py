"""A draft is a study's JSON data as the user has left it, valid or not. It is never mutated."""

import math
from typing import Any

from engine.common.problems import KeyPath

Draft = dict[str, Any]

ABSENT: Any = object()
"""Stands for a key that is left out, so that its default goes on following the study."""


def value_at(data: Any, path: KeyPath, default: Any = None) -> Any:
    for step in path:
        try:
            data = data[step]
        except (KeyError, IndexError, TypeError):
            return default
    return data


def with_value(data: Any, path: KeyPath, value: Any) -> Any:
    """A copy with one value set, or removed if it is `ABSENT`.

    >>> with_value({"timing": {"dlt_window": 21}}, ("timing", "dlt_window"), ABSENT)
    {}
    """
    if not path:
        return value
    step, copy = path[0], data.copy()
    child = with_value(value_at(data, (step,)) or {}, path[1:], value)
    if child is not ABSENT and child != {}:
        copy[step] = child
    elif isinstance(copy, list) or step in copy:
        copy.pop(step)  # type: ignore[arg-type]
    return copy


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def unused_name(wanted: str, taken: list[Any]) -> str:
    """
    >>> unused_name("Steep", ["Steep", "Steep (2)"])
    'Steep (3)'
    """
    name, copy = wanted, 1
    while name in taken:
        copy += 1
        name = f"{wanted} ({copy})"
    return name


def with_fewer_trials(draft: Draft, trials: int = 1000) -> Draft:
    """The draft with fewer trials, for slow designs, unless the user has chosen a number."""
    return draft | {"simulation": {"trials": trials} | draft.get("simulation", {})}


def tidy_rate(rate: float) -> float:
    """A computed rate cut to what fits a cell, without reaching 0 or 1.

    >>> tidy_rate(0.156741), tidy_rate(0.00012345)
    (0.157, 0.00012)
    """
    margin = min(rate, 1 - rate)
    return round(rate, max(3, 1 - math.floor(math.log10(margin)))) if margin > 0 else rate
