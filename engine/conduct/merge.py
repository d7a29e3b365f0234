"""Merges a hospital's list into the trial's table, patient by patient."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]
_FLAGS = {
    "backfill": "backfill",
    "second_stage": "second_stage",
    "left": "left",
    "evaluable": "evaluable",
    "not_evaluable": "evaluable",
}
"""The field that each such column sets. A blank in one means the usual value."""


@dataclass(frozen=True)
class Merge:
    records: list[Record]
    pairs: list[tuple[Record, Record]]
    """Each patient who stays, before and after."""
    added: list[Record]
    missing: list[Record]
    """The patients in the table who are not in the list, whether they stay or not."""
    behind: list[Record]
    """The patients whom the list has as pending, although the table has their outcome."""
    lost_dlts: list[Record]
    """The patients whose DLT would no longer count."""


def _name(record: Record) -> str:
    """A spreadsheet turns 007 into 7."""
    return re.sub(r"^0+(?=\d+$)", "", record.get("id", "").strip().casefold())


def has_names(records: Sequence[Record]) -> bool:
    return any(map(_name, records))


def _places(table: Sequence[Record], listed: Sequence[Record]) -> list[int | None]:
    """Each listed patient's row in the table: by name, or by position where either has none."""
    exact = {each.get("id"): row for row, each in enumerate(table) if _name(each)}
    places = [exact.get(each.get("id")) for each in listed]
    alike = {_name(each): row for row, each in enumerate(table) if _name(each)}
    for at, each in enumerate(listed):
        if places[at] is None and alike.get(_name(each)) not in places:
            places[at] = alike.get(_name(each))
    for at, each in enumerate(listed[: len(table)]):
        if places[at] is None and at not in places and not (_name(each) and _name(table[at])):
            places[at] = at
    return places


def _counts_a_dlt(record: Record) -> bool:
    return bool(record.get("dlt") and record.get("evaluable", True))


def _is_behind(old: Record, new: Record) -> bool:
    is_pending = new.get("dlt") is None and new.get("evaluable", True) and not new.get("left")
    return is_pending and old.get("dlt") is not None


def _updated(old: Record, new: Record, columns: Collection[str]) -> Record:
    """What the list leaves blank, or has no column for, stays as it is in the table."""
    dropped = {field for column, field in _FLAGS.items() if column in columns}
    given = {key: value for key, value in new.items() if value is not None}
    dropped |= set(_FLAGS.values()) - {"left"} if "standing" in columns else set()
    # A list that said "NE" in place of an outcome may since have the DLT that makes it count.
    dropped |= {"evaluable"} if new.get("dlt") and not old.get("dlt") else set()
    # One word cannot say both, and a replaced patient has still used their allocation.
    dropped -= set() if new.get("evaluable", True) else {"second_stage"}
    if old.get("left") and "left" not in columns and not new.get("dlt"):
        # A list that cannot say who has left would go on counting their days.
        given = {key: value for key, value in given.items() if key not in ("followup", "dlt")}
    elif _is_behind(old, new):
        given.pop("followup", None)
    elif new.get("dlt") != old.get("dlt") or ("start_date" in new and not old.get("dlt")):
        # Typed days belong to the old outcome, and would hide the list's own dates.
        dropped.add("followup")
    if {"later_levels", "later_doses", "cycle"} & {*columns}:
        dropped.add("later_doses")
    if "dose" in given:
        dropped.add("regimen")
    if given.get("dlt") is False:
        dropped.add("dlt_date")
    if "covariates" in given:
        given["covariates"] = old.get("covariates", {}) | given["covariates"]
    if _name(old):
        given.pop("id", None)
    return {key: value for key, value in old.items() if key not in dropped} | given


def merged(
    table: Sequence[Record],
    listed: Sequence[Record],
    columns: Collection[str],
    *,
    all_are_new: bool = False,
    drops_missing: bool = False,
    keeps_dlts: bool = False,
) -> Merge:
    """The table keeps its order. A new patient goes before the next listed one whom it has."""
    places = [None] * len(listed) if all_are_new else _places(table, listed)
    updates: dict[int, Record] = {}
    before: dict[int, list[Record]] = {}
    waiting: list[Record] = []
    for row, each in zip(places, listed, strict=True):
        if row is None:
            waiting.append(each)
        else:
            updates[row], before[row], waiting = each, waiting, []
    records, pairs, lost = list[Record](), [], []
    for row, old in enumerate(table):
        records += before.get(row, ())
        new = (
            _updated(old, updates[row], columns)
            if row in updates
            else None
            if drops_missing
            else old
        )
        if _counts_a_dlt(old) and not (new and _counts_a_dlt(new)):
            if keeps_dlts:
                new = old
            else:
                lost.append(old)
        if new is not None:
            records.append(new)
            pairs.append((old, new))
    return Merge(
        [*records, *waiting],
        pairs,
        [each for row, each in zip(places, listed, strict=True) if row is None],
        [each for row, each in enumerate(table) if row not in updates and not all_are_new],
        [table[row] for row, each in updates.items() if _is_behind(table[row], each)],
        lost,
    )
