"""Leaving a combination out, and putting it back. What was typed for it is kept meanwhile."""

from collections.abc import Callable
from typing import Any

from engine.common.problems import refusal
from engine.designs.catalogue.following import (
    Fill,
    Relevelling,
    by_kind,
    changed,
    nearest,
    rate_between,
    with_combinations,
    with_followers,
)
from engine.study.declared import Kind
from engine.study.draft import ABSENT, Draft, with_value
from ui.editing.designs import following, usual_path_for
from ui.editing.doses import with_path
from ui.editing.outline import Outline


def with_gap_toggled(draft: Draft, dose: int) -> Draft:
    outline, gaps = Outline(draft), draft.get("unavailable", [])
    level = list(outline.levels[dose])
    returns = level in gaps
    if not returns:
        _check_may_go(draft, outline, dose)
    gaps = [each for each in gaps if each != level] if returns else sorted([*gaps, level])
    toggled = with_value(draft, ("unavailable",), gaps or ABSENT)
    by_rank = Relevelling(range(len(outline.levels) - len(gaps))).curve

    def surface(rows: Any, fill: Fill = rate_between) -> Any:
        return _filled_in(rows, level, fill) if returns else rows

    def route(old: list[Any]) -> list[Any] | None:
        return [each for each in old if each != level] or None

    follow: dict[Kind, Callable[[Any], Any]] = {
        Kind.ORDERINGS: lambda orderings: [
            with_combinations(route(each) or [], [level] * returns) for each in orderings
        ],
        Kind.PAIRS: route,
        Kind.RATES: by_rank,
        Kind.RATE_GRID: surface,
        Kind.NUMBER_GRID: lambda rows: surface(rows, nearest),
    }
    edited = with_followers(
        toggled, lambda start: start, surface, lambda entry: changed(entry, by_kind(entry, follow))
    )
    for at, entry in enumerate(draft["designs"]):
        if (path := entry.get("path")) and path == usual_path_for(draft, entry.get("start")):
            edited = with_path(edited, at, usual_path_for(toggled, entry.get("start")))
        elif path and level in path:
            edited = with_path(edited, at, route(path) or [])
    return following(draft, edited)


def _check_may_go(draft: Draft, outline: Outline, dose: int) -> None:
    name = outline.labels[dose]
    if dose == 0:
        raise refusal(
            f"{name} cannot be left out: it is the lowest, which every safety stop watches."
        )
    if any(outline.dose_at(each.get("start")) == dose for each in (draft, *draft["designs"])):
        raise refusal(f"The trial starts at {name}. Choose another starting dose first.")
    if len(outline.levels) - len(outline.gaps) <= 2:
        raise refusal("Keep at least 2 combinations to choose between.")


def _filled_in(rows: Any, level: list[int], fill: Fill) -> Any:
    """A file may have no value at a gap. It takes one from the nearest below and above."""
    row, column = level[0] - 1, level[1] - 1
    if not isinstance(rows, list) or rows[row][column] is not None:
        return rows
    held = sorted(
        (abs(down - row) + abs(across - column), down - row, across - column, value)
        for down, values in enumerate(rows)
        for across, value in enumerate(values)
        if value is not None
    )
    below = next((value for _, *rise, value in held if max(rise) <= 0), None)
    above = next((value for _, *rise, value in held if min(rise) >= 0), None)
    return with_value(rows, (row, column), fill(below, above))
