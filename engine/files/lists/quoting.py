"""Splitting delimited text into rows, so that a stray quotation mark swallows none."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from engine.common.problems import refusal

_DITTO = '"'


def _records(lines: Iterator[str], delimiter: str, *, is_strict: bool) -> Any:
    return csv.reader(
        lines, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=is_strict
    )


def first_widths(text: str, delimiter: str) -> list[int]:
    """The number of cells in each of the first rows."""
    records = _records(io.StringIO(text, newline=""), delimiter, is_strict=False)
    try:
        return [len(cells) for cells in islice(records, 200)]
    except csv.Error:
        return []


def _shape(cells: Sequence[str]) -> list[bool]:
    return [bool(re.search(r"\d", each)) for each in cells]


def _swallowed(lines: Sequence[str], delimiter: str, width: int) -> int | None:
    """The first later line that looks like a row, of those that quotes join into one."""
    first = lines[0].split(delimiter)
    opened = max((at for at, each in enumerate(first) if each.strip()[:1] == '"'), default=0)
    for at, line in enumerate(lines[1:], start=1):
        inside = line.partition('"')[0].split(delimiter)
        is_alike = opened > 1 and _shape(inside[:opened]) == _shape(first[:opened])
        are_whole = len(first) >= width == len(line.split(delimiter)) > 1
        if (is_alike and len(inside) >= opened) or are_whole:
            return at
    return None


def _record_at(lines: Sequence[str], first: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row that begins on a line, and how many lines it takes."""
    for is_strict in (True, False):
        rest = (lines[at] for at in range(first, len(lines)))
        reader = _records(rest, delimiter, is_strict=is_strict)
        try:
            return next(reader), reader.line_num
        except csv.Error as error:
            fault = error
            if "expected after" not in str(error):
                break
    raise refusal(f"Line {first + 1} is not valid CSV ({fault}). Check its quotes.")


def rows_of(text: str, delimiter: str, first_line: int = 0) -> Iterator[list[str]]:
    """A quotation mark that stands alone in its cell is a ditto mark, and quotes nothing.

    >>> list(rows_of('1,no,well\\n2,no,"\\n3,yes,"\\n4,no,"a,\\nb"', ","))[1:]
    [['2', 'no', '"'], ['3', 'yes', '"'], ['4', 'no', 'a,\\nb']]
    """
    lines, at = io.StringIO(text, newline="").readlines(), first_line
    widths = Counter(each for each in first_widths(text[:200_000], delimiter) if each > 1)
    plain = Counter(each.count(delimiter) + 1 for each in lines[at:200] if '"' not in each)
    del plain[1]
    width = next((each for each, _ in (plain or widths).most_common(1)), 0)
    while at < len(lines):
        cells, count = lines[at].rstrip("\r\n").split(delimiter), 1
        dittos = sum(each.strip() == _DITTO for each in cells)
        if not (dittos and dittos == lines[at].count('"') and len(cells) == (width or len(cells))):
            cells, count = _record_at(lines, at, delimiter)
        if count > 1 and (later := _swallowed(lines[at : at + count], delimiter, width)):
            raise refusal(
                f"A quotation mark in line {at + 1} joins it to line {at + later + 1}, which looks "
                "like a row of its own. Remove the quotation mark, or close it on its own line."
            )
        yield cells
        at += count
