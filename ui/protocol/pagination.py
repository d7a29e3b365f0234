"""Shares a report's pieces out among pages.

Qt's own paging overprints and loses text after a table that ends at the foot of a page. So each
piece is set by itself, with no pages, and is cut here.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from PySide6.QtCore import QPointF
from PySide6.QtGui import (
    QTextCursor,
    QTextDocument,
    QTextLength,
    QTextOption,
    QTextTable,
    QTextTableCell,
)

Halves = tuple[QTextDocument, QTextDocument]

_KEPT_WHOLE = 1 / 3
"""A piece that takes up to this share of a page is never cut."""
_LEAST_GAP = 2
_LEAST_SCALE = 0.5
_LEAST_ROWS_LEFT = 3


class Placed(NamedTuple):
    document: QTextDocument
    top: float
    scale: float


def paginate(
    pieces: Sequence[tuple[QTextDocument, bool]], width: float, height: float
) -> list[list[Placed]]:
    """Each piece comes with whether it must stay with the next."""
    pages, together = _Pages(width, height), []
    for at, (document, leads_on) in enumerate(pieces, start=1):
        _fit(document, width)
        together.append(document)
        if not leads_on or at == len(pieces):
            pages.add(together)
            together = []
    return pages.pages


def _fit(document: QTextDocument, width: float) -> None:
    """A wide table is set wider, to be shrunk. Words, and so numbers, are broken only past that."""
    document.setDocumentMargin(1)
    option = document.defaultTextOption()
    for mode in (QTextOption.WrapMode.WordWrap, QTextOption.WrapMode.WrapAnywhere):
        option.setWrapMode(mode)
        document.setDefaultTextOption(option)
        document.setTextWidth(width)
        needed = document.size().width()
        if needed <= width / (_LEAST_SCALE if _table_in(document) else 1):
            document.setTextWidth(needed)
            return


class _Pages:
    def __init__(self, width: float, height: float) -> None:
        self.pages: list[list[Placed]] = [[]]
        self._width, self._height, self._filled = width, height, 0.0

    def add(self, together: list[QTextDocument]) -> None:
        *leading, last = (_gap_above(each) + _height_of(each) for each in together)
        if self._filled + sum(leading) + min(last, _KEPT_WHOLE * self._height) > self._height:
            self._turn()
        for document in together:
            self._place(document)

    def _turn(self) -> None:
        if self.pages[-1]:
            self.pages.append([])
            self._filled = 0

    def _place(self, whole: QTextDocument) -> None:
        scale = min(1, self._width / whole.size().width())
        rest: QTextDocument | None = whole
        while rest is not None:
            top = self._filled + _gap_above(rest) if self.pages[-1] else 0
            room = (self._height - top) / scale
            if _height_of(rest) <= room:
                self._put(rest, top, scale)
                return
            if halves := _cut(rest, room):
                part, rest = halves
                self._put(part, top, scale)
            elif not self.pages[-1]:
                # One row is taller than a page, so it is shrunk to fit.
                part, rest = _cut_after_one_row(rest)
                self._put(part, 0, min(scale, self._height / _height_of(part)))
            if rest is not None:
                self._turn()

    def _put(self, document: QTextDocument, top: float, scale: float) -> None:
        self.pages[-1].append(Placed(document, top, scale))
        self._filled = top + scale * _height_of(document)


def _height_of(document: QTextDocument) -> float:
    return document.size().height()


def _gap_above(document: QTextDocument) -> float:
    """Qt leaves out the margin above a document's first block."""
    return _LEAST_GAP if _table_in(document) else document.begin().blockFormat().topMargin()


def _table_in(document: QTextDocument) -> QTextTable | None:
    frames = document.rootFrame().childFrames()
    return next((each for each in frames if isinstance(each, QTextTable)), None)


def _corner_of(document: QTextDocument, cell: QTextTableCell) -> QPointF:
    block = document.findBlock(cell.firstPosition())
    return document.documentLayout().blockBoundingRect(block).topLeft()


def _cut(document: QTextDocument, room: float) -> Halves | None:
    """A document in two: as much as fits in `room`, and the rest."""
    table = _table_in(document)
    if table is None:
        return _cut_text(document, room)
    tops = [_corner_of(document, table.cellAt(row, 0)).y() for row in range(table.rows())]
    cuts = [row for row in range(2, table.rows()) if tops[row] <= room]
    for rows in sorted(cuts, key=lambda row: (row + _LEAST_ROWS_LEFT > table.rows(), -row)):
        if _height_of((halves := _cut_table(document, table, rows))[0]) <= room:
            return halves
    return None


def _cut_after_one_row(document: QTextDocument) -> tuple[QTextDocument, QTextDocument | None]:
    table = _table_in(document)
    return _cut_table(document, table, 2) if table and table.rows() > 2 else (document, None)


def _cut_table(document: QTextDocument, table: QTextTable, rows: int) -> Halves:
    """Both halves keep the headings, and the widths of the columns."""
    style = table.format()
    if not any(each.rawValue() for each in style.columnWidthConstraints()):
        lefts = [_corner_of(document, table.cellAt(0, at)).x() for at in range(table.columns())]
        width = document.textWidth() - 2 * document.documentMargin()
        style.setColumnWidthConstraints(
            [
                QTextLength(QTextLength.Type.PercentageLength, 100 * (right - left) / width)
                for left, right in pairwise([*lefts, lefts[0] + width])
            ]
        )

    def without(first: int, count: int) -> QTextDocument:
        copy = document.clone()
        if part := _table_in(copy):
            part.setFormat(style)
            part.removeRows(first, count)
        return copy

    return without(rows, table.rows() - rows), without(1, rows - 1)


def _cut_text(document: QTextDocument, room: float) -> Halves | None:
    position = _first_line_below(document, room)
    if not position:
        return None
    head, tail = document.clone(), document.clone()
    # A cut between two blocks drops the break that joined them.
    is_between = document.findBlock(position).position() == position
    for half, start, end in (
        (head, position - is_between, QTextCursor.MoveOperation.End),
        (tail, position, QTextCursor.MoveOperation.Start),
    ):
        cursor = QTextCursor(half)
        cursor.setPosition(start)
        cursor.movePosition(end, QTextCursor.MoveMode.KeepAnchor)
        cursor.removeSelectedText()
    return head, tail


def _first_line_below(document: QTextDocument, room: float) -> int:
    block, position = document.begin(), 0
    while block.isValid():
        top = document.documentLayout().blockBoundingRect(block).top()
        for line in map(block.layout().lineAt, range(block.layout().lineCount())):
            position = block.position() + line.textStart()
            if top + line.y() + line.height() > room:
                return position
        block = block.next()
    return position
