"""Reads a patient list, for the window, the commands and scripts alike.

Where two plausible readings would give different advice, it asks. Where they would give the same,
it goes on, with a note. Either way it gives an account of what it read.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from engine.common.problems import InputError, refusal
from engine.common.wording import listed, quoted, some_of
from engine.designs.catalogue.arm_studies import arm_studies
from engine.files.lists.arms import of_all_arms
from engine.files.lists.attempt import Attempt
from engine.files.lists.datasets import sheet_of_frame
from engine.files.lists.formats import open_sheets
from engine.files.lists.questions import (
    EVERY_OTHER,
    Doubt,
    check_row_answers,
    joined,
    reading_only,
)
from engine.files.lists.roles import IGNORE, ListNeeds, column_key, short_name
from engine.files.lists.sheets import Sheet
from engine.files.lists.table import Table
from engine.patients.real import PatientList
from engine.study.model import Study
from engine.study.record import ListAnswers

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Review:
    attempt: Attempt
    questions: list[Doubt]
    notes: list[str]

    def patients(self, *, is_for_frame: bool = False) -> PatientList:
        """Raises `InputError` with the questions, or else with whatever is wrong."""
        asked = [each.as_problem(is_for_frame=is_for_frame) for each in self.questions]
        if problems := asked or self.attempt.problems:
            raise InputError(problems)
        return replace(self.attempt.patients, warnings=(*self.attempt.column_notes, *self.notes))


def review(tables: Sequence[Table], needs: ListNeeds, answers: ListAnswers) -> Review:
    attempt = Attempt(tables, needs, answers)
    questions = [each for each in attempt.doubts if _matters(each, attempt)]
    quiet = [each.note for each in attempt.doubts if each.note and each not in questions]
    return Review(attempt, questions, [*attempt.notes, *quiet])


def _matters(doubt: Doubt, attempt: Attempt) -> bool:
    if doubt.rivals is None:
        return True
    for rival in doubt.rivals:
        other = Attempt(
            attempt.tables, attempt.needs, joined(attempt.answers, rival.answers), is_rival=True
        )
        if attempt.problems:
            if len(other.problems) < len(attempt.problems):
                return True
            continue
        if other.problems or other.essence != attempt.essence:
            return True
        # That reading may be in doubt itself, as when its dates could be either way round.
        if any(_matters(each, other) for each in other.doubts if _is_new(each, attempt)):
            return True
    return False


def _is_new(doubt: Doubt, attempt: Attempt) -> bool:
    answers = doubt.options[-1].answers
    return not answers.sheets and all(each.text != doubt.text for each in attempt.doubts)


def tables_on(sheets: Sequence[Sheet], needs: ListNeeds, answers: ListAnswers) -> list[Table]:
    return [Table.on(each, needs, list(answers.columns)) for each in sheets]


def read_sheets(
    sheets: Sequence[Sheet], needs: ListNeeds, given: ListAnswers | None = None
) -> Review:
    """The answers that are given come before those that the study holds."""
    answers = joined(needs.study.trial.list_answers, given or ListAnswers())
    return review(tables_on(sheets, needs, answers), needs, answers)


def _sheet_answers(sheets: Sequence[Sheet], named: Sequence[str]) -> dict[str, Any]:
    names = [each.name for each in sheets]
    for wanted in named:
        if wanted.casefold() not in map(str.casefold, names):
            known = list(map(quoted, filter(None, names)))
            raise refusal(
                f"It has no sheet {quoted(wanted)}. "
                + (f"Choose {listed(known, 'or')}." if known else "Only a workbook has sheets.")
            )
    chosen = [each for each in names if each.casefold() in map(str.casefold, named)]
    return reading_only(chosen, names).sheets if named else {}


def _column_answers(
    sheets: Sequence[Sheet], needs: ListNeeds, columns: Mapping[str, str]
) -> dict[str, str]:
    tables = [Table.on(each, needs, list(columns)) for each in sheets if columns]
    names = {column_key(each.name): each.name for table in tables for each in table.columns}
    roles = {}
    for heading, role in columns.items():
        if column_key(heading) not in names and (heading, role) != (EVERY_OTHER, IGNORE):
            choices = some_of(map(quoted, names.values()), 20, "or")
            raise refusal(f"It has no column {quoted(heading)}. Choose {choices}.")
        if not (key := needs.role_called(role)):
            keys = (short_name(each) for each in (*needs.roles, IGNORE))
            raise refusal(
                f"A column cannot be {quoted(role)} in this study. Use {listed(keys, 'or')}."
            )
        roles[names.get(column_key(heading), heading)] = key
    return roles


def load_with_answers(
    source: "str | os.PathLike[str] | DataFrame",
    study: Study,
    as_of: date | None,
    sheet: str | Sequence[str] | None,
    day_first: bool | None,
    columns: Mapping[str, str],
    rows: Mapping[str, str],
    confirm_columns: bool,
) -> tuple[PatientList, Attempt]:
    """A list's patients, with the reading that gave them."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    try:
        sheets = open_sheets(path, study) if path else [sheet_of_frame(source)]
        # An answer that is not about this list is refused, since a slip would leave it unheeded.
        check_row_answers(rows)

        def given(needs: ListNeeds) -> ListAnswers:
            return ListAnswers(
                sheets=_sheet_answers(sheets, [sheet] if isinstance(sheet, str) else sheet or ()),
                columns=_column_answers(sheets, needs, columns),
                dates=None if day_first is None else "day-first" if day_first else "month-first",
                rows=dict(rows),
            )

        patients, attempt = read_whole(sheets, study, as_of or date.today(), given, not path)
        if confirm_columns and patients.reading:
            patients = replace(patients, reading=patients.reading.as_confirmed())
        return patients, attempt
    except InputError as error:
        raise InputError(error.problems, source=path.name if path else "The DataFrame") from None


def read_whole(
    sheets: Sequence[Sheet],
    study: Study,
    as_of: date,
    answers: Callable[[ListNeeds], ListAnswers | None] = lambda _: None,
    is_for_frame: bool = False,
) -> tuple[PatientList, Attempt]:
    """The patients of all of a study's arms, if it has any, with the first arm's reading."""
    needs = [ListNeeds(each, as_of) for each in (arm_studies(study) if study.arms else [study])]
    found = [read_sheets(sheets, each, answers(each)) for each in needs]
    lists = [each.patients(is_for_frame=is_for_frame) for each in found]
    whole = of_all_arms([each.name for each in study.arms], lists) if study.arms else lists[0]
    return whole, found[0].attempt
