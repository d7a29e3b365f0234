"""Shares a page's width among a table's columns, for a format that cannot do so itself."""

import math
from collections.abc import Iterator

from engine.common.tables import Cell, Table

_PADDING, _LONGEST_WORD, _FIRST_COLUMN = 3, 24, 18
"""Widths in letters."""
_BOLD = 1.15


def strips_of(table: Table, letters: float) -> Iterator[Table]:
    """A table too wide for so many letters goes on below itself, with its first column repeated."""
    first, *rest = zip(table.headings, *table.rows, strict=True)
    room = letters - min(max(len(str(each)) for each in first), _FIRST_COLUMN) - _PADDING
    count = max(len(rest), 1)
    width = math.ceil(count / max(math.ceil(sum(map(_least, rest)) / room), 1))
    for start in range(1, count + 1, width):
        headings, *rows = (
            [*line[:1], *line[start : start + width]] for line in (table.headings, *table.rows)
        )
        yield Table(headings, [each for each in rows if start == 1 or any(map(str, each[1:]))])


def is_prose(table: Table, column: int) -> bool:
    """Whether a column holds words, and so reads best flush left."""
    return not column or any(
        row[column].value is None and len(row[column].text) > 22 for row in table.rows
    )


def _unbroken(cell: Cell) -> int:
    words = [str(cell)] if cell.value is not None and "±" in cell.note else str(cell).split()
    return min(max(map(len, words), default=0), _LONGEST_WORD)


def _least(column: tuple[Cell, ...]) -> float:
    heading, *cells = column
    return max([_BOLD * _unbroken(heading), *map(_unbroken, cells)]) + _PADDING


def fits(table: Table, letters: float) -> bool:
    """Whether a table fits in so many letters with no word broken."""
    return sum(map(_least, zip(table.headings, *table.rows, strict=True))) <= letters


def shares_of(table: Table, letters: float) -> list[float]:
    """Each column's share of a line with room for so many letters.

    No word is broken. Short cells then get a line to themselves, before long ones get more room.
    """
    columns = list(zip(table.headings, *table.rows, strict=True))
    least = list(map(_least, columns))
    wanted = [
        max(len(str(heading)) / 2 + 1, *(len(str(cell)) for cell in cells), 0) + _PADDING
        for heading, *cells in columns
    ]
    widths = least
    for cap in range(1, math.ceil(max(wanted)) + 1):
        wider = [max(low, min(high, cap)) for low, high in zip(least, wanted, strict=True)]
        if sum(wider) > letters:
            break
        widths = wider
    spare = max(letters - sum(widths), 0) / len(widths)
    return [(each + spare) / (sum(widths) + spare * len(widths)) for each in widths]
