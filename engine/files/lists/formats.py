"""Opens a patient list of any format. Its first bytes tell which, since names often mislead."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from engine.common.problems import InputError, refusal
from engine.files.disk import read_bytes
from engine.files.lists.datasets import dataset_reader
from engine.files.lists.sheets import MOST_CELLS, MOST_SHEETS, Sheet, sheet_of_bytes
from engine.files.lists.workbooks import xls_sheets, zipped_sheets
from engine.study.model import Study

SUFFIXES = "csv tsv txt xlsx xlsm xls ods xpt sas7bdat dta sav zsav".split()  # noqa: SIM905
_WORKBOOKS = {
    b"PK\x03\x04": ("an Excel workbook", zipped_sheets),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook, and may have a password", xls_sheets),
}


def open_sheets(path: Path, study: Study | None = None) -> list[Sheet]:
    """A file's sheets that hold anything. A study's own words help to tell a text's encoding."""
    sheets = [each for each in _sheets(read_bytes(path), path, study) if each.rows or each.is_cut]
    if not sheets:
        raise refusal("It is empty. Choose another file.")
    return sheets


def _sheets(content: bytes, path: Path, study: Study | None) -> list[Sheet]:
    reader: tuple[str, Callable[[], Iterable[Sheet]]] | None = dataset_reader(content, path)
    if workbook := _WORKBOOKS.get(content[:4]):
        reader = workbook[0], partial(workbook[1], content)
    if reader is None:
        if study is None:
            return [sheet_of_bytes(content)]
        words = [word for each in study.covariates for word in (each.name, *each.levels)]
        words += [each.name for each in study.arms or (study.within.arms if study.within else ())]
        words += [word for each in study.agents for word in (each.name, each.unit)]
        return [sheet_of_bytes(content, words)]
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(_within_limits(reader[1]()))
    except (InputError, ImportError):
        raise
    # A damaged file can fail anywhere in another package's reader.
    except Exception:
        raise refusal(
            f"It cannot be read as {reader[0]}. Save it again as .xlsx or CSV, with no password."
        ) from None


def _within_limits(sheets: Iterable[Sheet]) -> Iterator[Sheet]:
    cells = 0
    for count, sheet in enumerate(sheets, start=1):
        if (cells := cells + sheet.size) > 2 * MOST_CELLS or count > MOST_SHEETS:
            raise refusal(
                f"The limit is {MOST_SHEETS} sheets and {2 * MOST_CELLS:,} cells. Copy the "
                "patients to a workbook of their own."
            )
        yield sheet
