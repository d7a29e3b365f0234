"""A table to type and paste in. Its owner makes the edits, and sends back what to show."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QAction, QBrush, QColor, QGuiApplication, QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QAbstractItemDelegate,
    QHeaderView,
    QLineEdit,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
    QWidget,
)

from engine.common.problems import KeyPath
from engine.common.tables import inert
from ui.editing.outline import DoseAxis
from ui.state.document import Document
from ui.widgets import theme
from ui.widgets.basic import Picker, label, tooltip

Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole
ROW_HEIGHT = 28
_NARROWEST_COLUMN = 58


@dataclass(frozen=True)
class Entry:
    text: str
    is_editable: bool = True
    is_name: bool = False
    is_bold: bool = False
    is_marked: bool = False
    is_usual: bool = False
    """Shown quietly, since the user did not give it."""
    problem: str = ""
    caution: str = ""
    fill: str = ""
    choices: tuple[str, ...] = ()
    """Offered in a list, although any text may be typed."""
    placeholder: str = ""
    is_hatched: bool = False


LEFT_OUT = Entry("", is_editable=False, is_hatched=True)


def faults_at(document: Document, path: KeyPath) -> dict[str, Any]:
    """The arguments of `Entry` that mark what is wrong at a path."""
    return {
        "problem": " ".join(each.message for each in document.problems_under(path)),
        "caution": " ".join(each.message for each in document.cautions_under(path)),
    }


class _Entries(QAbstractTableModel):
    def __init__(self, table: "EntryTable") -> None:
        super().__init__(table)
        self.columns: Sequence[str] = ()
        self.rows: Sequence[str] = ()
        self.entries: Sequence[Sequence[Entry]] = ()

    def rowCount(self, parent: Index | None = None) -> int:
        return len(self.entries)

    def columnCount(self, parent: Index | None = None) -> int:
        return len(self.columns)

    def flags(self, index: Index) -> Qt.ItemFlag:
        flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        is_editable = index.isValid() and self.entries[index.row()][index.column()].is_editable
        return flags | Qt.ItemFlag.ItemIsEditable if is_editable else flags

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        headings = self.columns if orientation == Qt.Orientation.Horizontal else self.rows
        text = headings[section] if section < len(headings) else ""
        return (
            text
            if role == Role.DisplayRole
            else tooltip(text)
            if role == Role.ToolTipRole and "\n" in text
            else None
        )

    def data(self, index: Index, role: int = 0) -> Any:
        entry = self.entries[index.row()][index.column()]
        if role == Role.EditRole:
            return entry.text
        if role == Role.DisplayRole:
            return (
                f"⚠ {entry.text}"
                if entry.problem or entry.caution
                else ("✓ " if entry.is_marked else "") + (entry.text or entry.placeholder)
            )
        if role == Role.ToolTipRole:
            return tooltip(entry.problem or entry.caution or (entry.text if entry.is_name else ""))
        if role == Role.TextAlignmentRole:
            side = Qt.AlignmentFlag.AlignLeft if entry.is_name else Qt.AlignmentFlag.AlignHCenter
            return side | Qt.AlignmentFlag.AlignVCenter
        if role == Role.FontRole and entry.is_bold:
            return theme.font(theme.scaled(13), is_bold=True)
        if role == Role.BackgroundRole and entry.is_hatched:
            return QBrush(QColor(theme.current().outline), Qt.BrushStyle.BDiagPattern)
        if role == Role.AccessibleTextRole and entry.is_hatched:
            return "Left out"
        if role in (Role.ForegroundRole, Role.BackgroundRole):
            colour = _colours(entry)[role == Role.BackgroundRole]
            return QColor(colour) if colour else None
        return None


def _colours(entry: Entry) -> tuple[str, str]:
    colours = theme.current()
    if entry.problem:
        return colours.error, colours.error_tint
    if entry.caution:
        return colours.caution, colours.caution_tint
    if entry.fill:
        return theme.ink_on(entry.fill), entry.fill
    return colours.muted if entry.is_usual or entry.placeholder or not entry.is_editable else "", ""


class _Typing(QStyledItemDelegate):
    """Passes on each key press, so that mistakes show at once and nothing waits for Enter."""

    typed = Signal(int, int, str)

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: Index) -> QWidget:
        editor, row, column = QLineEdit(parent), index.row(), index.column()
        editor.setText(index.data(Role.EditRole))
        editor.setAlignment(index.data(Role.TextAlignmentRole))
        editor.textEdited.connect(lambda text: self.typed.emit(row, column, text))
        return editor

    def setEditorData(self, editor: QWidget, index: Index) -> None:
        """The editor keeps the user's own spelling while the study changes under it."""

    def setModelData(self, editor: QWidget, model: Any, index: Index) -> None:
        """Every key press has been passed on already."""


class _Finishing(QStyledItemDelegate):
    """Passes on a cell once it is finished, for records in which each change is logged."""

    typed = Signal(int, int, str)

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: Index) -> QWidget:
        model = index.model()
        assert isinstance(model, _Entries)
        entry = model.entries[index.row()][index.column()]
        if not entry.choices:
            return QLineEdit(entry.text, parent)
        editor = Picker("Choices")
        editor.setParent(parent)
        editor.setEditable(True)
        editor.setInsertPolicy(Picker.InsertPolicy.NoInsert)
        # Completion would turn a typed 5 into 50.
        editor.setCompleter(None)  # type: ignore[arg-type]
        editor.offer(entry.choices, -1)
        editor.setEditText(entry.text)
        editor.textActivated.connect(lambda: self.commitData.emit(editor))
        if line := editor.lineEdit():
            line.selectAll()
        return editor

    def setEditorData(self, editor: QWidget, index: Index) -> None:
        """Leave the editor as it is, since its text was set when it was made."""

    def setModelData(self, editor: QWidget, model: Any, index: Index) -> None:
        text = editor.currentText() if isinstance(editor, Picker) else editor.property("text")
        if text != index.data(Role.EditRole):
            self.typed.emit(index.row(), index.column(), text)


class EntryTable(QTableView):
    typed = Signal(int, int, str)
    finished = Signal(int, int, str)
    """A cell that was typed in key by key has been left."""
    pasted = Signal(int, int, str)
    """The first cell, and the clipboard's text."""
    cleared = Signal()
    """Delete was pressed."""
    ran_out = Signal(int)
    """Enter was pressed in this column of the last row. The owner may add a row to go on in."""

    def __init__(
        self,
        document: Document,
        name: str,
        most_rows: int | None = 31,
        *,
        waits_for_enter: bool = False,
        has_spare_row: bool = False,
    ) -> None:
        """A table with no `most_rows` takes the height that it is given.

        With `has_spare_row`, the last row is always empty, and is filled from the left.
        """
        super().__init__()
        self._document, self._most_rows, self._has_spare_row = document, most_rows, has_spare_row
        self._steps_before_typing = 0
        self._last_typed: tuple[int, int, str] | None = None
        self._is_passing_on = self._was_interrupted = False
        self.axis_names = label(role="help")
        """The axes' names, for the owner of a two-drug grid to lay out."""
        self._entries = _Entries(self)
        self.setModel(self._entries)
        self.setAccessibleName(name)
        self.setTabKeyNavigation(False)
        self.setWordWrap(False)
        self.setSelectionMode(QTableView.SelectionMode.ContiguousSelection)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        delegate = _Finishing(self) if waits_for_enter else _Typing(self)
        document.about_to_save.connect(self.finish_typing)
        delegate.typed.connect(self.typed if waits_for_enter else self._pass_on)
        self.setItemDelegate(delegate)
        self.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.setHighlightSections(False)
        self.horizontalScrollBar().rangeChanged.connect(self._fit_height)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for text, action in (
            ("Copy", self.copy),
            ("Copy all", self.copy_all),
            ("Paste", self.paste),
        ):
            self.addAction(entry := QAction(text, self))
            entry.triggered.connect(action)

    def show_entries(
        self, columns: Sequence[str], rows: Sequence[str], entries: Sequence[Sequence[Entry]]
    ) -> None:
        model, current = self._entries, self.currentIndex()
        shape = len(entries), len(columns)
        is_reshaped = shape != (model.rowCount(), model.columnCount())
        if shape == (model.rowCount() + 1, model.columnCount()) and self.indexWidget(current):
            # A reset would close the cell that is being typed in.
            model.beginInsertRows(QModelIndex(), shape[0] - 1, shape[0] - 1)
            model.entries, is_reshaped = entries, False
            model.endInsertRows()
        if is_reshaped:
            self._last_typed = None
            model.beginResetModel()
        model.columns, model.rows, model.entries = columns, rows, entries
        if is_reshaped:
            model.endResetModel()
            if current.isValid():
                self.go_to(min(current.row(), shape[0] - 1), min(current.column(), shape[1] - 1))
        elif entries:
            model.dataChanged.emit(model.index(0, 0), model.index(shape[0] - 1, shape[1] - 1))
            model.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, shape[1] - 1)
            model.headerDataChanged.emit(Qt.Orientation.Vertical, 0, shape[0] - 1)
        lines = [line for each in columns if "\n" in each for line in each.split("\n")]
        widest = max(map(self.fontMetrics().horizontalAdvance, lines), default=0)
        self.horizontalHeader().setMinimumSectionSize(max(min(widest + 8, 120), _NARROWEST_COLUMN))
        self.verticalHeader().setVisible(bool(rows))
        self._fit_height()

    def name_axes(self, axes: Sequence[DoseAxis]) -> None:
        """Say above the table which drug runs which way."""
        text = f"Rows: {axes[0].name}.  Columns: {axes[1].name}."
        self.setAccessibleDescription(text)
        self.axis_names.setText(text)

    def entry(self, row: int, column: int) -> Entry:
        return self._entries.entries[row][column]

    def go_to(self, row: int, column: int) -> None:
        self.executeDelayedItemsLayout()  # Or a new last row is beyond the scroll bar's range.
        self.setCurrentIndex(self._entries.index(row, column))

    def selected_rows(self) -> list[int]:
        return sorted({index.row() for index in self.selectedIndexes()})

    def finish_typing(self) -> None:
        if editor := self.indexWidget(self.currentIndex()):
            self.commitData(editor)
            self.closeEditor(editor, QAbstractItemDelegate.EndEditHint.NoHint)

    def _fit_height(self) -> None:
        if self._most_rows is None:
            return
        rows, bar = min(self._entries.rowCount(), self._most_rows), self.horizontalScrollBar()
        heading = self.horizontalHeader().sizeHint().height()
        scroller = bar.sizeHint().height() if bar.maximum() else 0
        self.setFixedHeight(heading + rows * ROW_HEIGHT + scroller + 2 * self.frameWidth())

    def copy(self) -> None:
        columns = sorted({index.column() for index in self.selectedIndexes()})
        self._put_on_clipboard(
            [[self.entry(row, column).text for column in columns] for row in self.selected_rows()]
        )

    def copy_all(self) -> None:
        model = self._entries
        lines = [
            [each.replace("\n", " ") for each in model.columns],
            *([each.text for each in line] for line in model.entries),
        ]
        if model.rows:
            lines = [[name, *line] for name, line in zip(("", *model.rows), lines, strict=True)]
        self._put_on_clipboard(lines)

    def _put_on_clipboard(self, lines: list[list[str]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerows(map(inert, line) for line in lines)
        QGuiApplication.clipboard().setText(text.getvalue())

    def paste(self) -> None:
        cells = [(index.row(), index.column()) for index in self.selectedIndexes()]
        self.pasted.emit(*min(cells, default=(0, 0)), QGuiApplication.clipboard().text())

    def edit(self, index: Index, *trigger_and_event: Any) -> Any:
        if self.state() != QTableView.State.EditingState:
            self._document.end_gesture()
            self._steps_before_typing = self._document.history.index()
        return super().edit(index, *trigger_and_event)

    def _pass_on(self, row: int, column: int, text: str) -> None:
        before, self._is_passing_on = self._document.draft, True
        self._last_typed = row, column, text
        try:
            self.typed.emit(row, column, text)
        finally:
            self._is_passing_on = False
        if self._was_interrupted and self._document.draft is before:
            self._last_typed = None
            self.finish_typing()
        elif self._was_interrupted and (editor := self.indexWidget(self.currentIndex())):
            editor.setFocus()
        self._was_interrupted = False

    def closeEditor(self, editor: QWidget, hint: QAbstractItemDelegate.EndEditHint) -> None:
        # A question about a key press takes the focus. Qt crashes if the editor goes meanwhile,
        # and it stays to be typed in unless the edit is turned down.
        if self._is_passing_on:
            self._was_interrupted = True
            return
        typed, self._last_typed = self._last_typed, None
        if typed and hint != hint.RevertModelCache:
            self.finished.emit(*typed)
        super().closeEditor(editor, hint)
        self._document.end_gesture()
        history = self._document.history
        if hint == hint.RevertModelCache and history.index() > self._steps_before_typing:
            history.setIndex(self._steps_before_typing)
        elif hint == hint.SubmitModelCache:
            self._go_on()

    def _go_on(self) -> None:
        """Move on after Enter, so that the next number does not overwrite the last."""
        row, column = self.currentIndex().row(), self.currentIndex().column()
        if row == self._entries.rowCount() - 1:
            self.ran_out.emit(column)
        last_before_spare = self._entries.rowCount() - 2, self._entries.columnCount() - 1
        if self._has_spare_row and (row, column) == last_before_spare:
            self.go_to(row + 1, 0)
        elif row < self._entries.rowCount() - 1:
            self.go_to(row + 1, column)
        elif not row and column < self._entries.columnCount() - 1:
            self.go_to(row, column + 1)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        keys = QKeySequence.StandardKey
        if event.matches(keys.Copy):
            self.copy()
        elif event.matches(keys.Paste):
            self.paste()
        elif event.matches(keys.Delete):
            self.cleared.emit()
        elif event.matches(keys.Undo) or event.matches(keys.Redo):
            event.ignore()
        else:
            super().keyPressEvent(event)
