"""A sheet as the reader sees it, with a list above each column to say what it holds."""

from collections.abc import Collection, Mapping
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QTableWidget, QTableWidgetItem

from engine.files.lists.cells import UNSAVED
from engine.files.lists.roles import IGNORE, Role
from engine.files.lists.table import Column, Table
from ui.widgets import theme
from ui.widgets.basic import Picker, tooltip
from ui.widgets.entry_table import ROW_HEIGHT

_MOST_COLUMNS, _MOST_ROWS = 80, 1200


class SheetView(QTableWidget):
    assigned = Signal(str, str)
    """A column's name, and the role that was chosen for it."""

    def __init__(self, roles: Mapping[str, Role]) -> None:
        super().__init__()
        self._keys = [IGNORE, *roles]
        self._words = ["Not read", *(each.label for each in roles.values())]
        self._table: Table | None = None
        self._shown: list[Column] = []
        self.pickers: list[Picker] = []
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setTabKeyNavigation(False)
        self.setWordWrap(False)
        self.setAccessibleName("Preview of the file")
        self.setMinimumHeight(130)
        self.verticalHeader().setDefaultSectionSize(ROW_HEIGHT - 4)
        self.horizontalHeader().setDefaultSectionSize(168)

    def _fill(self, table: Table) -> None:
        sheet, lines = table.sheet, table.lines[:_MOST_ROWS]
        self.clear()
        self.setRowCount(1 + len(lines))
        self.setColumnCount(len(self._shown))
        self.setVerticalHeaderLabels(
            [
                "Holds",
                *(
                    f"{each.number}{' (hidden)' if each.number in sheet.hidden_rows else ''}"
                    for each in lines
                ),
            ]
        )
        self.setRowHeight(0, ROW_HEIGHT + 6)
        self.pickers, struck = [], self.font()
        struck.setStrikeOut(True)
        for place, column in enumerate(self._shown):
            self.setHorizontalHeaderItem(
                place,
                heading := QTableWidgetItem(
                    column.name[:24] + ("…" if len(column.name) > 24 else "")
                ),
            )
            heading.setToolTip(tooltip("\n".join(column.headings)))
            self.pickers.append(picker := Picker(f"What column {column.at + 1} holds"))
            picker.activated.connect(partial(self._assign, column.name))
            self.setCellWidget(0, place, picker)
            for at, line in enumerate(lines, start=1):
                text = line.own(column)
                words = column.decoded(text)
                words = (
                    "(unsaved formula)"
                    if text == UNSAVED
                    else text
                    if words == text
                    else f"{text} = {words}"
                )
                self.setItem(at, place, item := QTableWidgetItem(words[:80]))
                if (line.number, column.at) in sheet.struck:
                    item.setFont(struck)

    def _assign(self, name: str, choice: int) -> None:
        self.assigned.emit(name, self._keys[choice])

    def show_reading(
        self,
        table: Table,
        roles: Mapping[int, str],
        *,
        faulty: Collection[int],
        left_out: Collection[int],
        asked_rows: Collection[int],
        asked_columns: Collection[str],
    ) -> None:
        shown = [
            each
            for each in table.columns
            if each.at < _MOST_COLUMNS or each.at in roles or each.name in asked_columns
        ]
        if table is not self._table or shown != self._shown:
            self._table, self._shown = table, shown
            self._fill(table)
        colours = theme.current()
        for place, (column, picker) in enumerate(zip(shown, self.pickers, strict=True)):
            picker.offer(self._words, self._keys.index(roles.get(column.at, IGNORE)))
            is_asked = column.name in asked_columns
            for at, line in enumerate(table.lines[:_MOST_ROWS], start=1):
                item, number = self.item(at, place), line.number
                assert item is not None
                fill = colours.caution_tint if is_asked or number in asked_rows else colours.surface
                item.setBackground(QColor(colours.error_tint if number in faulty else fill))
                is_read = (column.at in roles or is_asked) and number not in left_out
                item.setForeground(QColor(colours.text if is_read else colours.outline))
        self._reveal([*asked_rows, *faulty], asked_columns)

    def _reveal(self, rows: Collection[int], names: Collection[str]) -> None:
        assert self._table is not None
        lines = self._table.lines[:_MOST_ROWS]
        at = next((at for at, each in enumerate(lines, start=1) if each.number in rows), 0)
        place = next((at for at, each in enumerate(self._shown) if each.name in names), 0)
        if at or place:
            self.scrollTo(self.model().index(at, place))
