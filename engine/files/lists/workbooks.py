"""Excel and OpenDocument workbooks, with what a person would see beside the values.

pandas gives the values alone: it shows no hidden, struck-through or merged cell, and it reads an
error or an unsaved formula as a blank. So these go to the readers that lie beneath it.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain, islice, pairwise, repeat
from typing import Any

from engine.common.problems import refusal
from engine.files.lists.cells import UNSAVED
from engine.files.lists.dates import EXCEL_DAY_0
from engine.files.lists.questions import rows_in_words
from engine.files.lists.sheets import (
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_ROWS,
    Place,
    Sheet,
    sheet_of,
)
from engine.files.lists.xlsx_parts import (
    elements,
    in_the_usual_form,
    unstruck_shared_strings,
    unstruck_text,
)
from engine.study.limits import MAX_UNPACKED_BYTES

_DAY_0_ON_OLD_MACS = date(1904, 1, 1)
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_TABLE, _OFFICE, _STYLE, _TEXT = (_ODF % each for each in ("table", "office", "style", "text"))


@dataclass
class _Looks:
    hidden_rows: set[int] = field(default_factory=set)
    struck: set[Place] = field(default_factory=set)
    merges: list[tuple[Place, Place]] = field(default_factory=list)
    """The first and the last cell of each."""
    amended: set[int] = field(default_factory=set)
    """The rows in which a part of some cell is struck through."""

    def value(self, place: Place, whole: Any, unstruck: str | None) -> Any:
        """Struck words beside others are a correction. A cell with no others is a struck cell."""
        if unstruck is None:
            return whole
        if unstruck.strip():
            self.amended.add(place[0])
            return unstruck
        self.struck.add(place)
        return whole

    def put_on(self, sheet: Sheet) -> Sheet:
        """A value that is merged downwards stands in each of its rows that holds anything."""
        rows, merged, room = dict(sheet.rows), dict[Place, Place](), MOST_CELLS
        for (top, left), (bottom, right) in self.merges:
            if top not in rows or left >= len(rows[top]):
                continue
            across = range(left + 1, min(right + 1, MOST_COLUMNS))
            down = range(top + 1, min(bottom, sheet.rows[-1][0]) + 1)
            if (room := room - len(across) - len(down)) < 0:
                break
            merged.update({(top, at): (top, left) for at in across})
            for row in filter(rows.__contains__, down):
                rows[row] += [""] * (left + 1 - len(rows[row]))
                rows[row][left], merged[row, left] = rows[top][left], (top, left)
        amended = rows_in_words(sorted(self.amended)) if self.amended else ""
        note = f"Words that are struck through within a cell were not read: {amended}."
        return replace(
            sheet,
            notes=(note,) if amended else (),
            hidden_rows=self.hidden_rows,
            struck=self.struck,
            merged=merged,
            is_cut=sheet.is_cut or room < 0,
        )


def zipped_sheets(content: bytes) -> Iterator[Sheet]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise refusal(
                f"It unpacks to more than the limit of {MAX_UNPACKED_BYTES // 1_000_000} MB. "
                "Copy the patients to a workbook of their own."
            )
        names = archive.namelist()
        if "xl/workbook.bin" in names:
            raise refusal("It is a binary Excel workbook (.xlsb). Save it as .xlsx or CSV.")
        yield from (
            _ods_sheets(archive) if "content.xml" in names else _xlsx_sheets(content, archive)
        )


def _xlsx_sheets(content: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(in_the_usual_form(content, archive)), read_only=True, data_only=True
    )
    # Programs that cannot calculate save a 0 for each formula, and ask Excel to work it out.
    is_stale = "xl/workbook.xml" in archive.namelist() and bool(
        re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    )
    day_0 = _DAY_0_ON_OLD_MACS if book.epoch.year == 1904 else EXCEL_DAY_0
    shared = unstruck_shared_strings(archive)
    return (replace(_xlsx_sheet(each, is_stale, shared), day_0=day_0) for each in book.worksheets)


def _xlsx_sheet(worksheet: Any, is_stale: bool, shared: Mapping[str, str]) -> Sheet:
    looks, unsaved, unstruck, last = _xlsx_looks(worksheet, is_stale, shared)

    def value(cell: Any, place: Place) -> Any:
        if cell.value is not None and cell.font.strike:
            looks.struck.add(place)
        return UNSAVED if place in unsaved else looks.value(place, cell.value, unstruck.get(place))

    # Some programs state a sheet's size wrongly, which would hide its last rows.
    worksheet.reset_dimensions()
    rows = (
        (row, [value(cell, (row, at)) for at, cell in enumerate(cells)])
        for row, cells in enumerate(islice(worksheet.iter_rows(), last), start=1)
    )
    return looks.put_on(
        sheet_of(worksheet.title, rows, is_hidden=worksheet.sheet_state != "visible")
    )


def _xlsx_looks(
    worksheet: Any, is_stale: bool, shared: Mapping[str, str]
) -> tuple[_Looks, set[Place], dict[Place, str], int]:
    """A sheet's looks, unsaved formulas, cells less their struck words, and its last row used.

    openpyxl shows these only if it loads a whole workbook, at many times its size.
    """
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    looks, unsaved, unstruck, row, last = _Looks(), set[Place](), dict[Place, str](), 0, 0

    def place_of(cell: Any, at: int) -> Place:
        return row, coordinate_to_tuple(named)[1] - 1 if (named := cell.get("r")) else at

    with worksheet._get_source() as source:
        for _, element in elements(source, "{*}row", "{*}mergeCell"):
            if element.tag.endswith("mergeCell"):
                left, top, right, bottom = range_boundaries(element.get("ref"))
                looks.merges.append(((top, left - 1), (bottom, right - 1)))
                continue
            row = int(element.get("r", row + 1))
            if element.get("hidden") in ("1", "true") or element.get("ht") == "0":
                looks.hidden_rows.add(row)
            for at, cell in enumerate(element):
                last = row if len(cell) else last
                if len(cell) and cell.find("{*}f") is not None:
                    saved = cell.findtext("{*}v")
                    is_empty_text = saved == "" and cell.get("t") == "str"
                    if not (saved or is_empty_text) or (is_stale and saved == "0"):
                        unsaved.add(place_of(cell, at))
                left = (
                    shared.get(cell.findtext("{*}v")) if shared and cell.get("t") == "s" else None
                )
                if cell.get("t") == "inlineStr" and len(cell):
                    left = unstruck_text(cell[-1])
                if left is not None:
                    unstruck[place_of(cell, at)] = left
            element.clear()
    return looks, unsaved, unstruck, min(last, 2**20)


def xls_sheets(content: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,
        logfile=io.StringIO(),
    )

    def value(cell: Any, place: Place, looks: _Looks, runs: Any) -> Any:
        font = book.xf_list[cell.xf_index].font_index
        if starts := runs.get((place[0] - 1, place[1])):
            spans = pairwise([(0, font), *starts, (len(cell.value), font)])
            kept = "".join(
                cell.value[first:last]
                for (first, own), (last, _) in spans
                if not book.font_list[own].struck_out
            )
            return looks.value(place, cell.value, None if kept == cell.value else kept)
        if cell.value != "" and book.font_list[font].struck_out:
            looks.struck.add(place)
        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 1e6:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def read(sheet: Any) -> Sheet:
        looks = _Looks(
            {row + 1 for row, each in sheet.rowinfo_map.items() if each.hidden},
            merges=[((a + 1, c), (b, d - 1)) for a, b, c, d in sheet.merged_cells],
        )
        runs = sheet.rich_text_runlist_map
        rows = (
            (row, [value(cell, (row, at), looks, runs) for at, cell in enumerate(cells)])
            for row, cells in enumerate(sheet.get_rows(), start=1)
        )
        day_0 = _DAY_0_ON_OLD_MACS if book.datemode else EXCEL_DAY_0
        found = sheet_of(sheet.name, rows, is_hidden=bool(sheet.visibility), day_0=day_0)
        book.unload_sheet(sheet.name)
        return looks.put_on(found)

    return (read(book.sheet_by_index(at)) for at in range(book.nsheets))


def _ods_sheets(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    struck, hidden = set[str](), set[str]()
    for name in {"styles.xml"} & set(archive.namelist()):
        for _, style in elements(archive.open(name), f"{_STYLE}style"):
            _note_style(style, struck, hidden)
    day_0, tags = EXCEL_DAY_0, (f"{_STYLE}style", f"{_TABLE}null-date", f"{_TABLE}table")
    for _, element in elements(archive.open("content.xml"), *tags):
        if element.tag == f"{_STYLE}style":
            _note_style(element, struck, hidden)
            continue
        if element.tag == f"{_TABLE}null-date":
            day_0 = date.fromisoformat(element.get(f"{_TABLE}date-value", str(day_0))[:10])
            if day_0 > date.today():
                raise ValueError("Its days are counted from one that is yet to come.")
            continue
        looks, is_hidden = _Looks(), element.get(f"{_TABLE}style-name") in hidden
        name, rows = element.get(f"{_TABLE}name", ""), _ods_rows(element, struck, looks)
        yield looks.put_on(sheet_of(name, rows, is_hidden=is_hidden, day_0=day_0))
        element.clear()


def _note_style(style: Any, struck: set[str], hidden: set[str]) -> None:
    name, lines = style.get(f"{_STYLE}name"), f"{_STYLE}text-line-through-style"
    own = [each.get(lines) for each in style if each.get(lines)]
    if own[0] != "none" if own else style.get(f"{_STYLE}parent-style-name") in struck:
        struck.add(name)
    if any(each.get(f"{_TABLE}display") == "false" for each in style):
        hidden.add(name)


def _count(element: Any, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _spread(columns: Iterable[Any]) -> Iterator[Any]:
    """One for each column. A file states a run of like columns once."""
    runs = (repeat(each, _count(each, "columns-repeated")) for each in columns)
    return islice(chain.from_iterable(runs), MOST_COLUMNS + 1)


def _ods_rows(table: Any, struck: set[str], looks: _Looks) -> Iterator[tuple[int, list[Any]]]:
    usual = f"{_TABLE}default-cell-style-name"
    styles = dict(
        enumerate(each.get(usual) for each in _spread(table.iter(f"{_TABLE}table-column")))
    )
    number = 1
    for row in table.iter(f"{_TABLE}table-row"):
        cells, count = list(row), _count(row, "rows-repeated")
        while cells and not (len(cells[-1]) or _ods_value(cells[-1]) != ""):
            cells.pop()
        spread = list(_spread(cells))
        values, crossed, spans = list(map(_ods_value, spread)), [], []
        for at, cell in enumerate(spread):
            values[at] = looks.value((number, at), values[at], _ods_unstruck(cell, struck))
            style = cell.get(f"{_TABLE}style-name") or row.get(usual) or styles.get(at)
            crossed += [at] * (style in struck and len(cell) > 0)
            down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
            spans += [(at, down, across)] * (down * across > 1)
        for each in range(number, number + min(count, MOST_ROWS + 1)) if cells else ():
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                looks.hidden_rows.add(each)
            looks.struck.update((each, at) for at in crossed)
            looks.merges += [
                ((each, at), (each + down - 1, at + across - 1)) for at, down, across in spans
            ]
            yield each, values
        number += count


def _ods_unstruck(cell: Any, struck: set[str]) -> str | None:
    """What is left of a cell's text without its struck spans, or `None` if it has none."""

    def is_struck(part: Any) -> bool:
        return part.get(f"{_TEXT}style-name") in struck

    def kept(part: Any) -> str:
        inner = "".join(kept(each) + (each.tail or "") for each in part)
        return "" if is_struck(part) else (part.text or "") + inner

    if not (struck and any(map(is_struck, cell.iterfind(f"{_TEXT}p//{_TEXT}span")))):
        return None
    return " ".join(map(kept, cell.iterfind(f"{_TEXT}p")))


def _ods_value(cell: Any) -> Any:
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    text = " ".join("".join(each.itertext()) for each in cell.iterfind(f"{_TEXT}p"))
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "percentage", "currency") and not text.startswith(("#", "Err:")):
        return float(cell.get(f"{_OFFICE}value"))
    if kind in ("date", "boolean"):
        return cell.get(f"{_OFFICE}{kind}-value")[:10]
    is_unsaved = kind is None and not len(cell) and cell.get(f"{_TABLE}formula")
    return UNSAVED if is_unsaved else text
