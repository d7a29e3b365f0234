"""A table of results, with its caption and the means to copy and save it."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QEvent, QRect, QSize, Qt
from PySide6.QtGui import QColor, QGuiApplication, QKeyEvent, QKeySequence, QPainter, QResizeEvent
from PySide6.QtWidgets import (
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
    QWidget,
)

from engine.common.tables import Cell, Table, inert
from engine.files.disk import write_atomically
from ui.plots.marks import design_icon
from ui.state.overrides import may_fail
from ui.widgets import dialogs, theme
from ui.widgets.basic import a_drug_a_line, button, column, label, row, tooltip
from ui.widgets.entry_table import ROW_HEIGHT, Index, Role
from ui.widgets.theme import GAP, SMALL

_WIDEST_FIRST_COLUMN, _SECOND_LINE = 320, 14
_NARROWEST_FIGURE = 92


class _Cells(QAbstractTableModel):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.table = Table([], [])
        self.wraps_headings = False

    def rowCount(self, parent: Index | None = None) -> int:
        return len(self.table.rows)

    def columnCount(self, parent: Index | None = None) -> int:
        return len(self.table.headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.table.headings):
            return None
        if role == Role.TextAlignmentRole:
            side = Qt.AlignmentFlag.AlignHCenter if section else Qt.AlignmentFlag.AlignLeft
            return side | Qt.AlignmentFlag.AlignVCenter
        heading = self.table.headings[section]
        if role == Role.DisplayRole and self.wraps_headings:
            return _on_two_lines(_data_of(heading, role))
        return None if role == Role.DecorationRole else _data_of(heading, role)

    def data(self, index: Index, role: int = 0) -> Any:
        return _data_of(self.table.rows[index.row()][index.column()], role)


def _on_two_lines(text: str) -> str:
    spaces = [at for at, letter in enumerate(text) if letter == " "]
    if "\n" in text or not spaces or len(text) < 12:
        return text
    middle = min(spaces, key=lambda at: abs(2 * at - len(text)))
    return f"{text[:middle]}\n{text[middle + 1 :]}"


def _data_of(cell: Cell, role: int) -> Any:
    if role in (Role.DisplayRole, Role.AccessibleTextRole):
        return a_drug_a_line(cell.text) + (f" {cell.note}" if cell.note else "")
    if role == Role.ToolTipRole:
        return tooltip(cell.help or str(cell))
    if role == Role.DecorationRole and cell.design is not None:
        return design_icon(cell.design, theme.current())
    return None


class _CellPainter(QStyledItemDelegate):
    """Sets figures flush right on a common edge, with their errors after them in small type."""

    def __init__(self, cells: _Cells, zoom: float) -> None:
        super().__init__(cells)
        self._cells, self._zoom = cells, zoom
        self.is_stale = False

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        cell, colours = self._cells.table.rows[index.row()][index.column()], theme.current()
        box, middle = option.rect.adjusted(GAP, 0, -SMALL, 0), Qt.AlignmentFlag.AlignVCenter
        painter.save()
        painter.setPen(QColor(colours.grid))
        painter.drawLine(option.rect.bottomLeft(), option.rect.bottomRight())
        painter.setOpacity(0.4 if self.is_stale else 1)
        painter.setFont(theme.font(theme.scaled(13 * self._zoom)))
        if cell.design is not None:
            icon = QRect(box.left(), box.center().y() - 7, 16, 16)
            design_icon(cell.design, colours).paint(painter, icon)
            box.setLeft(icon.right() + GAP)
        metrics = painter.fontMetrics()
        lines = [
            metrics.elidedText(each, Qt.TextElideMode.ElideRight, box.width())
            for each in a_drug_a_line(cell.text).split("\n")
        ]
        text, width = "\n".join(lines), max(map(metrics.horizontalAdvance, lines))
        if index.column():
            edge = box.center().x() + (
                max(SMALL, (width - 6 * len(cell.note)) // 2 - GAP) if cell.note else width // 2
            )
            box.setLeft(max(edge - width, box.left()))
        painter.setPen(QColor(colours.text))
        painter.drawText(box, middle, text)
        painter.setFont(theme.font(theme.scaled(11 * self._zoom)))
        painter.setPen(QColor(colours.muted))
        painter.drawText(box.adjusted(width + SMALL + 1, 2, 0, 0), middle, cell.note)
        painter.restore()

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        return super().sizeHint(option, index) + QSize(2 * GAP, 0)


class _View(QTableView):
    def __init__(self, owner: "ResultTable", most_rows: int | None, zoom: float) -> None:
        super().__init__()
        self._owner, self._most_rows, self._zoom = owner, most_rows, zoom
        self.cells = _Cells(self)
        self.painter = _CellPainter(self.cells, zoom)
        self.setModel(self.cells)
        self.setItemDelegate(self.painter)
        self.setShowGrid(False)
        self.setTabKeyNavigation(False)
        self.setSelectionMode(QTableView.SelectionMode.NoSelection)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.horizontalHeader().setSectionsClickable(False)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.horizontalHeader().setTextElideMode(Qt.TextElideMode.ElideRight)

    def fit(self) -> None:
        """Each column gets what its heading needs, and an equal part of what is left."""
        header, count = self.horizontalHeader(), self.cells.columnCount()
        if not count:
            return
        is_tall = any("\n" in a_drug_a_line(each) for each in _words_in(self.cells.table))
        self.verticalHeader().setDefaultSectionSize(
            theme.scaled((ROW_HEIGHT - 2 + _SECOND_LINE * is_tall) * self._zoom)
        )
        widths = self._widths(wraps_headings=False)
        if sum(widths) > self.viewport().width():
            widths = self._widths(wraps_headings=True)
        spare = self.viewport().width() - sum(widths)
        # The columns give up a little of their margins to save a scroll bar.
        fits = spare >= -SMALL * count
        for each, width in enumerate(widths):
            header.resizeSection(each, width + (spare * fits + each) // count)
        shown = min(self.cells.rowCount(), self._most_rows or self.cells.rowCount())
        rows = shown * self.verticalHeader().defaultSectionSize()
        scroller = 0 if fits else self.horizontalScrollBar().sizeHint().height()
        self.updateGeometries()
        height = header.sizeHint().height() + rows + scroller + 2 * self.frameWidth()
        self.setMaximumHeight(height)
        self.setMinimumHeight(height if self._most_rows else 0)

    def _widths(self, *, wraps_headings: bool) -> list[int]:
        header, count = self.horizontalHeader(), self.cells.columnCount()
        if self.cells.wraps_headings != wraps_headings:
            self.cells.wraps_headings = wraps_headings
            # Qt would measure both lines as one, and cut the second short.
            modes = Qt.TextElideMode
            header.setTextElideMode(modes.ElideNone if wraps_headings else modes.ElideRight)
            self.cells.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, count - 1)
        widest, narrowest = (
            theme.scaled(_WIDEST_FIRST_COLUMN * self._zoom),
            theme.scaled(self._owner.narrowest),
        )
        narrowest = (
            min(narrowest, theme.scaled(_NARROWEST_FIGURE * self._zoom))
            if wraps_headings
            else narrowest
        )
        widths = [min(max(header.sectionSizeHint(at), narrowest), widest) for at in range(count)]
        for at in range(count):
            # Figures fit any column, and measuring them at every redraw would be slow.
            if not at or any(
                line[at].value is None and len(line[at].text) > 7 for line in self.cells.table.rows
            ):
                widths[at] = min(max(widths[at], self.sizeHintForColumn(at)), widest)
        return widths

    @may_fail
    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.fit()

    @may_fail
    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.FontChange and hasattr(self, "painter"):
            self.fit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self._owner.copy()
        else:
            super().keyPressEvent(event)


class ResultTable(QWidget):
    def __init__(
        self, name: str, most_rows: int | None = 52, zoom: float = 1, narrowest: int = 112
    ) -> None:
        """A table with no `most_rows` takes the room that it is given, and scrolls within that."""
        super().__init__()
        self._name, self._caveat, self.narrowest = name, "", narrowest
        self.caption = label(name, "muted")
        self._view = _View(self, most_rows, zoom)
        self._view.setAccessibleName(name)
        self.copy_button = button("Copy", self.copy, "link")
        self.save_button = button("Save…", self.save, "link")
        self.copy_button.setAccessibleName(f"Copy the table: {name}")
        self.save_button.setAccessibleName(f"Save the table: {name}")
        top = row(self.caption, self.copy_button, self.save_button, spacing=SMALL)
        top.setStretch(0, 1)
        whole = column(top, self._view, spacing=2)
        if most_rows is None:
            whole.setStretch(1, 1)
            whole.addStretch()
        self.setLayout(whole)

    @property
    def table(self) -> Table:
        return self._view.cells.table

    def show_table(self, table: Table, caption: str) -> None:
        cells, old = self._view.cells, self.table
        self.caption.setText(caption)
        if old.headings == table.headings and len(old.rows) == len(table.rows):
            cells.table = table
            self._view.viewport().update()
            if _words_in(old) == _words_in(table):
                return
        else:
            cells.beginResetModel()
            cells.table = table
            cells.endResetModel()
        self._view.fit()

    def clear(self) -> None:
        self.show_table(Table([], []), self._name)

    def mark(self, caveat: str, is_dimmed: bool) -> None:
        self._caveat, self._view.painter.is_stale = caveat, is_dimmed
        self._view.viewport().update()

    def _text(self, delimiter: str) -> str:
        return self.table.as_csv(delimiter) + (f"{inert(self._caveat)}\n" if self._caveat else "")

    def copy(self) -> None:
        QGuiApplication.clipboard().setText(self._text("\t"))

    def save(self) -> None:
        save_csv(self, self._name, self._text(","))


def _words_in(table: Table) -> list[str]:
    return [cell.text for line in table.rows for cell in line if cell.value is None]


def save_csv(parent: QWidget, name: str, text: str, mode: int = 0o666) -> None:
    def choose() -> Path | None:
        return dialogs.file_to_write(parent, "Save the table", name, {".csv": "CSV"})

    # Excel reads a CSV file as UTF-8 only if it begins with the mark.
    dialogs.write_somewhere(
        parent, lambda path: write_atomically(path, text.encode("utf-8-sig"), mode=mode), choose
    )
