"""A patient's later cycles: from one cell that lists their doses, or from a row for each cycle."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

from engine.common.problems import InputError, refusal
from engine.common.wording import folded
from engine.files.lists import cells
from engine.files.lists.contents import is_outcome
from engine.files.lists.doses import is_dose, one_dose, read_dose
from engine.files.lists.guesses import Guess
from engine.files.lists.roles import OUTCOME_ROLES
from engine.files.lists.row_doses import DoseReader
from engine.files.lists.table import Column, Line
from engine.study.ladder import LEVEL_WORD, Ladder

_BETWEEN = r"\s*(?:;|→|->|>|\||,\s)\s*"
_OF_THE_LAST_ROW = ("left", "followup", "last_seen", "window_share", "window_end")
_OF_THE_DLTS_ROW = (*OUTCOME_ROLES, "dlt_date", "followup")


def read_later(text: str, ladder: Ladder, *, are_levels: bool, unit: str = "") -> list[int]:
    """The places on the ladder of the doses that a cell lists.

    >>> ladder = Ladder((10, 20, 40), unit="mg")
    >>> read_later("2 3", ladder, are_levels=True)
    [1, 2]
    >>> read_later("20 mg; 40", ladder, are_levels=False)
    [1, 2]
    """
    if are_levels:
        text = re.sub(rf"(?<!\w){LEVEL_WORD}(?=[-−\d])", "", text, flags=re.I)
        whole = [text] * is_dose(text, ladder, is_level=True) * (len(text.split()) == 1)
        parts = whole or re.split(rf"{_BETWEEN}|[\s,]+", text.strip())
    else:
        is_bare = re.fullmatch(r"[\d.,\s]+", text)
        between = (
            r",?\s+" if is_bare else r"\s*;\s*" if ladder.step_ups or ladder.schedules else _BETWEEN
        )
        parts = re.split(between, text.strip())
    found = []
    for part in filter(None, parts):
        meant = read_dose(part, ladder, is_level=are_levels, unit=unit)
        if not meant.doses:
            raise refusal(_NO_DRUG)
        found.append(one_dose(meant, ladder))
    return found


_NO_DRUG = "A cycle with no drug cannot be counted. Mark the patient as having left before it."


def _cycle_in(row: Line, column: Column) -> int:
    text = column.decoded(row.own(column))
    digits = r"0*([1-9]\d{0,2})(?:[.,]0+)?(?:e\+?0+)?"
    if not (found := re.fullmatch(rf"(?:c(?:ycle)?)?[ _.]*{digits}", folded(text).strip())):
        raise refusal(
            f"{cells.fault_in(text)}{_on(row)}. Enter the cycle, as a whole number from 1.",
            column.name,
        )
    return int(found[1])


def _on(row: Line) -> str:
    return f" in row {row.number}"


@dataclass(frozen=True)
class CycleRows:
    """A patient's rows, in a list that has one for each cycle."""

    guess: Guess
    line: Line

    @cached_property
    def by_cycle(self) -> list[Line]:
        """The row of each cycle, up to that of a DLT or the last that is watched."""
        (column,), cycles = self.guess.holder("cycle"), self.guess.needs.study.timing.cycles
        found: dict[int, Line] = {}
        for row in (replace(each, repeats=[]) for each in self.line.rows):
            if (cycle := _cycle_in(row, column)) in found:
                raise refusal(
                    f"Cycle {cycle} is in rows {found[cycle].number} and {row.number}. Keep one "
                    "row for each patient and cycle.",
                    column.name,
                )
            found[cycle] = row
        last = min((at for at, row in found.items() if self.guess.shows_dlt(row)), default=None)
        if last and last > cycles:
            raise refusal(
                f"The DLT{_on(found[last])} is in cycle {last}, and the study has {cycles} cycles. "
                "Correct it, or enter no DLT, or add cycles.",
                column.name,
            )
        wanted = range(1, (last or min(max(found), cycles)) + 1)
        for cycle in (each for each in wanted if each not in found):
            raise refusal(
                f"This patient has no row for cycle {cycle}. Add it or, if the list has one row "
                "for each patient, have this column ignored.",
                column.name,
            )
        return [found[each] for each in wanted]

    @property
    def has_dlt(self) -> bool:
        return self.guess.shows_dlt(self.by_cycle[-1])

    def as_one_row(self, worst: Mapping[int, str]) -> Line:
        """The first cycle's row, with how the last ended. `worst` has the grade and its event."""
        first, last = self.by_cycle[0], self.by_cycle[-1]
        from_last = _OF_THE_DLTS_ROW if self.has_dlt else ("left",)
        texts = []
        for column in self.guess.table.columns:
            role = self.guess.roles.get(column.at, "")
            if column.at in worst:
                texts.append(worst[column.at])
            elif role in from_last:
                texts.append(last.own(column))
            elif role in _OF_THE_LAST_ROW and first is not last:
                texts.append("")
            else:
                is_own = role in OUTCOME_ROLES or role in _OF_THE_LAST_ROW
                texts.append(first.own(column) or ("" if is_own else self.line[column]))
        return Line(first.number, texts)

    def later_doses(self, drug: DoseReader) -> list[int]:
        """A row with no dose has that of the cycle before."""
        found = []
        for row in self.by_cycle[1:]:
            try:
                dose = drug.read({each.at: row.own(each) for each in self.guess.table.columns})
                if dose is None:
                    raise refusal(_NO_DRUG)
            except InputError as error:
                faults = (
                    replace(e, message=f"In row {row.number}: {e.message}") for e in error.problems
                )
                raise InputError(faults) from None
            found.append(dose)
        return found

    def _outcome(self, row: Line) -> bool | None:
        """False for a cycle with no DLT, and `None` for one that is under way."""
        for column in self.guess.outcome_columns:
            text = column.decoded(row.own(column))
            if not (cells.is_blank(text) or is_outcome(text)):
                raise refusal(f"{cells.fault_in(text)}{_on(row)}. Enter yes or no.", column.name)
        said = [cells.flag_in(e.decoded(row.own(e)), "dlt") for e in self.guess.outcome_columns]
        return None if None in said else False

    def settle_days(self, fields: dict[str, Any], began: date | None, days: float | None) -> None:
        """Make the days agree with the cycles, which can be delayed and so need not fit dates.

        `began` and `days` are what the last row gives as its first dose and its days watched.
        """
        needs, cycle = self.guess.needs, len(self.by_cycle)
        length = needs.study.timing.dlt_window
        before = (cycle - 1) * length
        for row in (each for each in self.by_cycle[:-1] if self._outcome(each) is None):
            message = (
                f"The outcome{_on(row)} is missing, although a later cycle has begun. Enter it."
            )
            raise refusal(message, self.guess.outcome_columns[0].name)
        first = date.fromisoformat(fields["start_date"]) if "start_date" in fields else None
        end = date.fromisoformat(fields["dlt_date"]) if "dlt_date" in fields else None
        since = began if began != first else None
        if (end := end if self.has_dlt else needs.as_of if days is None else None) and first:
            days = (end - since).days if since else (end - first).days - before
        elif days is not None and cycle > 1 and days > length:
            days -= before
        if self.has_dlt:
            day = before + min(max(length if days is None else days, cycle > 1), length)
            if cycle > 1 or (days or 0) > length:
                fields["followup"] = day
                if not (end and first and (end - first).days == day):
                    fields.pop("dlt_date", None)
        elif cycle > 1 or (fields["dlt"] is False and (days or 0) > length):
            is_open = self._outcome(self.by_cycle[-1]) is None or "left" in fields
            days = (0 if is_open else length) if days is None else max(days, 0)
            has_outcome = self._outcome(self.by_cycle[-1]) is False
            # A cycle with no outcome has not ended, however long ago it began.
            fields["followup"] = before + min(days, length if has_outcome else max(length - 1, 0))
