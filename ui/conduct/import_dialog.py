"""A preview of a patient list, with the guess at its columns for the user to correct."""

from dataclasses import replace
from functools import partial

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QDialog, QTableWidget, QTableWidgetItem, QWidget

from engine.conduct.merge import Merge
from engine.conduct.table import as_of_day
from engine.files.columns import guess_layout, roles_for, roles_of
from engine.files.patient_list import likely_layouts, read
from engine.files.sheets import Sheet
from engine.problems import InputError, Problem
from engine.wording import counted
from ui import theme
from ui.conduct.merge_preview import MergePreview
from ui.conduct.state import Answerer
from ui.document import Document
from ui.theme import WIDE
from ui.widgets.basic import STRETCH, Picker, button, column, label, row
from ui.widgets.entry_table import ROW_HEIGHT
from ui.widgets.messages import Messages, texts_of

_ORDERS = {None: "As they show", True: "Day first", False: "Month first"}
_MOST_COLUMNS, _HEADING_ROWS = 80, 30


def _place(problem: Problem) -> str:
    return ", ".join(map(str, problem.path)).replace("row", "Row", 1)


class ImportDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        document: Document,
        sheets: list[Sheet],
        source: str,
        forecaster: Answerer,
    ) -> None:
        super().__init__(parent)
        assert document.study is not None
        self._study, self._sheets, self._roles = document.study, sheets, roles_for(document.study)
        likely = likely_layouts(sheets, self._study)
        self._layout, self._rivals = likely[0], len(likely)
        self.changes = MergePreview(document, forecaster)
        self.merge: Merge
        self.setWindowTitle("Import patients")
        self.sheet, self.heading, self.dates = (
            Picker("Sheet"),
            Picker("Row of headings", 22),
            Picker("Order of dates", 12),
        )
        self.sheet.offer([each.name for each in sheets], self._layout.sheet)
        self.dates.offer(list(_ORDERS.values()), 0)
        self.sheet.activated.connect(self._choose_sheet)
        self.heading.activated.connect(self._choose_heading)
        self.dates.activated.connect(self._check)
        self.table = QTableWidget()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setTabKeyNavigation(False)
        self.table.setAccessibleName("Preview of the file")
        self.table.verticalHeader().setDefaultSectionSize(ROW_HEIGHT - 4)
        self.table.horizontalHeader().setDefaultSectionSize(158)
        self.pickers: list[Picker] = []
        self.messages, self.summary = Messages(4), label(role="strong")
        self.accept_button, cancel = (
            button("Import", self.accept, "primary"),
            button("Cancel", self.reject),
        )
        self.accept_button.setDefault(True)
        self.changes.ready.connect(self.accept_button.setEnabled)
        choices = [("Sheet", self.sheet)] * (len(sheets) > 1) + [
            ("Headings", self.heading),
            ("Dates", self.dates),
        ]
        ending = row(self.summary, cancel, self.accept_button)
        ending.setStretch(0, 1)
        self.setLayout(
            column(
                label(f"Patients from {source}", "heading"),
                label("Check what each column holds. Nothing changes until you import.", "muted"),
                row(
                    *(
                        part
                        for name, picker in choices
                        for part in (label(name, "strong", wraps=False), picker)
                    ),
                    STRETCH,
                ),
                self.table,
                self.messages,
                self.changes,
                ending,
                margin=WIDE,
            )
        )
        self.resize(parent.window().size() * 0.92)
        self._fill()

    def accept(self) -> None:
        if merge := self.changes.confirmed():
            self.merge = merge
            super().accept()

    def _choose_sheet(self, position: int) -> None:
        self._layout, self._rivals = guess_layout(self._sheets, position, self._study), 1
        self._fill()

    def _choose_heading(self, position: int) -> None:
        titles = self._sheets[self._layout.sheet].rows[position][1]
        self._layout = replace(
            self._layout, heading_row=position, roles=roles_of(titles, self._roles, self._study)
        )
        self._fill()

    def _fill(self) -> None:
        layout, table, rows = self._layout, self.table, self._sheets[self._layout.sheet].rows
        self.heading.offer(
            [
                f"Row {at}: {', '.join(filter(None, line))[:40]}"
                for at, line in rows[:_HEADING_ROWS]
            ],
            layout.heading_row,
        )
        (_, titles), *body = rows[layout.heading_row :]
        width = max(
            at + 1 for _, line in rows[layout.heading_row :] for at, cell in enumerate(line) if cell
        )
        roles = (*layout.roles, *[""] * width)[:width]
        self._layout = replace(layout, roles=roles)
        self._shown = [at for at in range(width) if at < _MOST_COLUMNS or roles[at]]
        table.clear()
        table.setRowCount(1 + len(body))
        table.setColumnCount(len(self._shown))
        table.setHorizontalHeaderLabels(
            [titles[at][:40] if at < len(titles) else "" for at in self._shown]
        )
        table.setVerticalHeaderLabels(["Holds", *(str(at) for at, _ in body)])
        table.setRowHeight(0, ROW_HEIGHT + 6)
        keys, self.pickers = ["", *(each.key for each in self._roles)], []
        for place, at in enumerate(self._shown):
            self.pickers.append(picker := Picker(f"What column {at + 1} holds"))
            picker.offer(["Not read", *(each.label for each in self._roles)], keys.index(roles[at]))
            picker.activated.connect(partial(self._assign, at))
            table.setCellWidget(0, place, picker)
            for line, (_, texts) in enumerate(body, start=1):
                table.setItem(
                    line, place, QTableWidgetItem(texts[at][:80] if at < len(texts) else "")
                )
        self._check()

    def _assign(self, place: int, choice: int) -> None:
        """A role moves here from wherever it was."""
        key = self._roles[choice - 1].key if choice else ""
        roles = tuple(
            key if at == place else each * (each != key)
            for at, each in enumerate(self._layout.roles)
        )
        self._layout = replace(self._layout, roles=roles)
        for at, picker in zip(self._shown, self.pickers, strict=True):
            picker.setCurrentIndex(picker.currentIndex() * bool(roles[at]))
        self._check()

    def _check(self) -> None:
        layout = replace(self._layout, day_first=list(_ORDERS)[self.dates.currentIndex()])
        faulty = set()
        try:
            reading = read(self._sheets, layout, self._study, as_of_day(self._study))
        except InputError as error:
            faulty = {each.path[0] for each in error.problems if each.path}
            self.messages.say(texts_of(error.problems, _place))
            self.summary.setText("Correct the columns here, or the cells in the file.")
            self.changes.preview([], ())
        else:
            records = [each.model_dump(mode="json", exclude_unset=True) for each in reading.records]
            self.changes.preview(records, layout.roles)
            rivals = [
                "Another sheet also looks like a patient list. Check that this is the one."
            ] * (self._rivals > 1)
            self.messages.say(cautions=rivals, note=" ".join(reading.patients.warnings))
            dlts = sum(bool(each.dlt) for each in reading.records)
            self.summary.setText(
                f"The file has {counted(len(records), 'patient')}, {dlts} with a DLT."
            )
        colours = theme.current()
        for line, (number, _) in enumerate(
            self._sheets[layout.sheet].rows[layout.heading_row + 1 :], start=1
        ):
            for place, at in enumerate(self._shown):
                if item := self.table.item(line, place):
                    item.setBackground(
                        QColor(colours.error_tint if f"row {number}" in faulty else colours.surface)
                    )
                    item.setForeground(
                        QColor(colours.text if layout.roles[at] else colours.outline)
                    )
