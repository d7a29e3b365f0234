"""Patient lists as a script gives them: a file or a DataFrame."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar

from engine.patients.real import PatientList
from engine.study.model import Study

if TYPE_CHECKING:
    from pandas import DataFrame

Command = TypeVar("Command", bound=Callable[..., Any])


def is_frame(value: object) -> "TypeGuard[DataFrame]":
    """Whoever holds one has imported pandas, so nobody else need wait for it."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def load_patients(
    path: "str | os.PathLike[str] | DataFrame",
    study: Study,
    *,
    as_of: date | None = None,
    sheet: str | Sequence[str] | None = None,
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
    rows: Mapping[str, str] | None = None,
    confirm_columns: bool = False,
) -> PatientList:
    """Read a study's patients from a text file, a workbook, SAS, Stata, SPSS or a DataFrame.

    Dates give follow-up up to `as_of`, which is today unless stated. The other keywords answer the
    reader's questions, as the commands' flags do: `day_first` settles dates such as 03/04/2026,
    and `columns={"Include": "evaluable"}` says what a column holds. `confirm_columns` says that
    you have checked the list's `reading`. Raises `InputError`, which names the row, the column and
    the cause, or asks the question.
    """
    # Late, so that a program which reads no list starts sooner.
    from engine.files.lists.reader import load_with_answers

    return load_with_answers(
        path, study, as_of, sheet, day_first, columns or {}, rows or {}, confirm_columns
    )[0]


def taking_frames(command: Command) -> Command:
    """Let a function of a study and its patients take a DataFrame for the patients."""

    @wraps(command)
    def call(study: Study, *patients: Any, **options: Any) -> Any:
        def read(given: Any) -> Any:
            return load_patients(given, study) if is_frame(given) else given

        options = {key: read(each) if key == "patients" else each for key, each in options.items()}
        return command(study, *map(read, patients), **options)

    return call  # type: ignore[return-value]
