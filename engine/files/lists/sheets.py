"""A spreadsheet or a delimited text, as rows of text cells."""

import codecs
import datetime
import locale
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from engine.common.problems import InputError, refusal
from engine.files.disk import decode
from engine.files.lists.dates import EXCEL_DAY_0
from engine.files.lists.quoting import first_widths, rows_of

MOST_ROWS, MOST_COLUMNS, MOST_CELLS, MOST_SHEETS = 20_000, 2_000, 2_000_000, 50
_PLAIN = str.maketrans("\xa0０１２３４５６７８９．－", " 0123456789.-")
_DELIMITERS = ",;\t|"
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp1255",
    "cp1256",
    "cp932",
    "cp936",
    "cp949",
    "mac_roman",
)
Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""


Place = tuple[int, int]
"""A row's number, and a column's position from 0."""


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]
    """The rows that are not empty."""
    is_cut: bool = False
    """Whether it goes on past the limits."""
    size: int = 0
    """How many cells were looked at, filled or not."""
    delimiter: str = ""
    is_hidden: bool = False
    notes: tuple[str, ...] = ()
    hidden_rows: Collection[int] = ()
    struck: Collection[Place] = ()
    merged: Mapping[Place, Place] = field(default_factory=dict)
    """Each cell that is merged into another, with that other."""
    descriptions: Sequence[str] = ()
    """What a statistics package says of each column, beside its name."""
    codings: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    day_0: datetime.date = EXCEL_DAY_0


def sheet_of(name: str, rows: Iterable[tuple[int, Iterable[Any]]], **more: Any) -> Sheet:
    filled, cells, is_cut = list[Row](), 0, False
    for number, values in rows:
        line = [_cleaned(text_of(each)) for each in islice(values, 8 * MOST_COLUMNS)]
        cells += len(line)
        is_cut = any(line[MOST_COLUMNS:]) or cells > MOST_CELLS or len(filled) >= MOST_ROWS
        if is_cut:
            break
        if any(line):
            filled.append((number, line[:MOST_COLUMNS]))
    return Sheet(name, filled, is_cut, cells, **more)


def text_of(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float):
        # With an exponent, no reader could take its point for a thousands separator.
        return f"{value:.15g}" + (
            "e0" if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", f"{value:.15g}") else ""
        )
    return "" if value is None else str(value)


def sheet_of_bytes(content: bytes, words: Sequence[str] = ()) -> Sheet:
    """`words` are expected in the text. They tell one Windows code page from another."""
    text, notes = _decoded(content, words)
    if re.match(r"\s*(<\?xml|<!doctype|<html|<table|MIME-Version)", text, re.I):
        raise refusal("It is a web page or an XML file. Open it in Excel and save it as .xlsx.")
    return sheet_of_text(text, notes)


def _decoded(content: bytes, words: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    try:
        return decode(content), ()
    except InputError:
        if b"\0" in content or content.isascii() or content.startswith(codecs.BOM_UTF8):
            raise
    own = locale.getencoding().lower()
    readings = {
        page: content.decode(page, "replace")
        for page in [own] * (own in _CODE_PAGES) + list(_CODE_PAGES)
    }
    telling = [each.casefold() for each in words if not each.isascii()]
    page = max(
        readings,
        key=lambda each: (
            sum(word in readings[each][:100_000].casefold() for word in telling),
            "\ufffd" not in readings[each],
        ),
    )
    return readings[page], (f"The file is not Unicode, and was read in the code page {page}.",)


def _cleaned(cell: str) -> str:
    """Excel writes ="007" to keep a number as text."""
    if not cell:
        return cell
    text = re.sub("[\u200b\u200e\u200f\ufeff\x1a]", "", cell).translate(_PLAIN).strip()
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def _evenness(text: str, delimiter: str) -> int:
    """How many of the first rows have the commonest number of cells above one."""
    widths = first_widths(text, delimiter)
    return max((widths.count(each) for each in set(widths) if each > 1), default=0)


def sheet_of_text(text: str, notes: tuple[str, ...] = ()) -> Sheet:
    if declared := re.match(r'"?sep=([,;\t|])"?[\r\n]', text, re.I):
        delimiter = declared[1]
    else:
        # A decimal comma can stand in every row, so any other delimiter that does too is likelier.
        delimiter = max(
            _DELIMITERS, key=lambda each: (_evenness(text[:200_000], each), each != ",")
        )
    skipped = 1 if declared else 0
    rows = enumerate(rows_of(text, delimiter, skipped), 1 + skipped)
    return sheet_of("", rows, delimiter=delimiter, notes=notes)
