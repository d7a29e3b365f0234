"""The table of the trial's patients, to type in, paste in or import."""

from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QTimer
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QHeaderView, QLineEdit, QWidget

from engine.common.problems import InputError, Problem
from engine.common.wording import counted, folded, number
from engine.conduct.table import (
    SORT_BY_DATE,
    as_of_day,
    days_watched,
    recorded_patients,
)
from engine.files.disk import NOT_PUBLIC, write_atomically
from engine.files.lists.dates import read_date
from engine.files.lists.formats import SUFFIXES, open_sheets
from engine.files.lists.roles import ListNeeds
from engine.files.lists.sheets import Sheet, sheet_of_text
from engine.files.lists.table import has_headings
from engine.study.draft import Draft, with_value
from engine.study.model import Study
from ui.conduct.adviser import Adviser, why_outdated
from ui.conduct.reasons import explained
from ui.conduct.state import design_in_use
from ui.editing.log import unexplained
from ui.editing.pasting import cells_of
from ui.editing.patient_sheet import PatientSheet, records_of, with_answers, with_as_of
from ui.editing.typed import Format, show_number
from ui.forms.editors import Binding, Line
from ui.state import preferences
from ui.state.document import Document
from ui.state.worker import Answerer
from ui.widgets import dialogs
from ui.widgets.basic import STRETCH, button, column, label, row, set_column_width, set_width
from ui.widgets.entry_table import Entry, EntryTable
from ui.widgets.messages import Messages
from ui.widgets.theme import text_size
from ui.widgets.waiting import waiting_for

if TYPE_CHECKING:
    from ui.conduct.import_dialog import ImportDialog

Change = Callable[[PatientSheet, Draft], Draft]
_KINDS = f"Patient lists ({' '.join(f'*.{each}' for each in SUFFIXES)})"
_WIDTHS = {
    "patient": 62,
    "dlt": 84,
    "response": 84,
    "followup": 58,
    "start_date": 86,
    "dlt_date": 86,
    "standing": 96,
    "event": 116,
    "grade": 56,
}


class PatientTable(QWidget):
    def __init__(self, document: Document, adviser: Adviser) -> None:
        super().__init__()
        self._document, self._adviser, self._forecaster = document, adviser, Answerer(self)
        self._prefilled: set[tuple[int, int]] = set()
        """The cells that Add filled in, and that nobody has typed over since."""
        self._unasked: Callable[[], object] | None = None
        self._is_asking = False
        self._laid_out_for: object = None
        self.dialog: ImportDialog | None = None
        self.table = EntryTable(document, "Patients", most_rows=None, waits_for_enter=True)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.typed.connect(self._type)
        self.table.pasted.connect(self._paste)
        self.table.cleared.connect(self._clear)
        self.as_of = Line(
            Binding(document, ("trial", "as_of"), "Count follow-up to this date"),
            Format(str, show_number),
            lambda: None,
        )
        set_width(self.as_of, 104)
        self.as_of.textEdited.connect(self._hold_date)
        self.as_of.editingFinished.connect(self._set_date)
        self._typed_date: str | None = None
        self.add = button("Add a patient", self._add)
        self.remove = button("Remove", self._remove)
        self.paste = button(
            "Paste",
            lambda: self._paste(
                len(records_of(document.draft)), 0, QGuiApplication.clipboard().text()
            ),
        )
        self.load = button("Import…", self._choose_file)
        self.load.setToolTip("From Excel, CSV, SAS, Stata or SPSS, with a preview")
        self.blank = button("Blank sheet for the site…", self._write_blank, "link")
        self.blank.setToolTip("An Excel sheet for the site, with lists of this study's doses")
        self.sort = button("Sort by first dose", self._sort)
        self.author = QLineEdit(preferences.author(), maxLength=80)
        self.author.setAccessibleName("Entered by")
        self.author.setToolTip("The name that goes into the log with each entry")
        self.author.textEdited.connect(preferences.set_author)
        self.author.setMaximumWidth(200)
        self.messages, self.hint = Messages(), label(role="help")
        buttons = row(self.add, self.remove, self.paste, self.load, STRETCH)
        words = [label(text, "strong", wraps=False) for text in ("Entered by", "As of")]
        foot = row(words[0], self.author, STRETCH, words[1], self.as_of)
        # Messages go below, since a table that moved would take a click meant for another row.
        self.setLayout(
            column(
                buttons,
                self.table,
                self.messages,
                row(self.sort, STRETCH, self.blank),
                self.hint,
                foot,
            )
        )
        document.about_to_save.connect(self._set_date)
        document.about_to_save.connect(self._ask_now)
        document.opened.connect(self._prefilled.clear)

    def say_why_no_undo(self) -> None:
        self.messages.say(
            note="The trial's record has no Undo. Type the right value over the wrong one, and "
            "the log will keep both."
        )

    def show_study(self, study: Study) -> None:
        sheet, day, records = (
            PatientSheet(study),
            as_of_day(study),
            records_of(self._document.draft),
        )
        try:
            recorded_patients(study)
            problems: tuple[Problem, ...] = ()
        except InputError as error:
            problems = error.problems
        faults = {each.path: each.message for each in problems}
        entries = []
        for at, (record, typed) in enumerate(zip(records, study.trial.patients, strict=True)):
            line = [
                Entry(
                    sheet.text(record, each),
                    choices=each.choices,
                    problem=faults.get((f"row {at + 1}", each.key), ""),
                    is_usual=not typed.evaluable,
                    is_name=each.key == "dose" and study.agents[int(each.path[1])].ladder.is_named,
                )
                for each in sheet.columns
            ]
            if (
                typed.followup is None
                and not typed.left
                and (days := days_watched(typed, day)) is not None
            ):
                line[[each.key for each in sheet.columns].index("followup")] = Entry(
                    "", placeholder=number(days)
                )
            entries.append(line)
        headings = [each.heading for each in sheet.columns]
        shape = sheet.columns, len(entries)
        is_new, self._laid_out_for = shape != self._laid_out_for, shape
        self.table.show_entries(headings, [str(at + 1) for at in range(len(entries))], entries)
        for place, each in enumerate(sheet.columns if is_new else ()):
            widest = max(map(self.fontMetrics().horizontalAdvance, (each.heading, *each.choices)))
            width = _WIDTHS.get(each.key) or min(max(round(widest / text_size()) + 22, 70), 146)
            set_column_width(self.table.horizontalHeader(), place, width)
        for place, each in enumerate(sheet.columns):
            self.table.setColumnHidden(place, each.key in sheet.unneeded)
        if self._typed_date is None:
            self.as_of.show_value(study.trial.as_of, "Today")
        self.remove.setEnabled(bool(records))
        self.sort.setVisible(any(each.fix is SORT_BY_DATE for each in problems))
        names = {each.key: each.heading for each in sheet.columns}
        self.messages.say(
            [
                f"{str(each.path[0]).capitalize()}, {names.get(str(each.path[1]), '')}: "
                f"{each.message}"
                for each in problems
            ],
            [f"The advice is as of {day}, and not today."] * (day != date.today()),
        )
        self.hint.setText(
            f"{counted(len(records), 'patient')}, in order of enrolment. Days are counted from "
            "the first dose unless you type them. With neither, the window is taken to be "
            "complete."
            if records
            else "No patients yet. Add them one by one, or import the hospital's own spreadsheet."
        )

    def _changed(self, change: Change) -> Draft | None:
        if self._document.study is None:
            return None
        try:
            return change(PatientSheet(self._document.study), self._document.draft)
        except InputError as error:
            self.messages.say([str(error)])
            return None

    def _edit(self, change: Change) -> bool:
        document = self._document
        if (draft := self._changed(change)) is None or draft == document.draft:
            return draft is not None
        assert document.study is not None
        self._is_asking = True
        try:
            draft = explained(self, document.draft, draft)
        finally:
            self._is_asking = False
        if draft is not None:
            # From the first patient on, the design stays put whatever the protocol page says.
            document.record(with_value(draft, ("trial", "design"), design_in_use(document.study)))
        return draft is not None

    def _type(self, at: int, place: int, text: str) -> None:
        if self._is_asking:
            return

        def typed(sheet: PatientSheet, draft: Draft) -> Draft:
            return sheet.with_cells(draft, [(at, place, text)], self._prefilled)

        draft = self._changed(typed)
        if draft is not None and unexplained(self._document.draft, draft):
            # A question must wait until the cell's editor has closed.
            self._unasked = partial(self._edit, typed)
            QTimer.singleShot(0, self, self._ask_now)
        elif draft is not None and self._edit(typed):
            self._prefilled.discard((at, place))

    def _ask_now(self) -> None:
        ask, self._unasked = self._unasked, None
        if ask is not None:
            ask()

    def _hold_date(self, text: str) -> None:
        self._typed_date = text

    def _set_date(self) -> None:
        text, self._typed_date = self._typed_date, None
        if text is not None:
            is_today = folded(text) in ("", "today")
            self._edit(
                lambda _, draft: with_as_of(
                    draft, None if is_today else read_date(text).isoformat()
                )
            )

    def _is_outdated(self) -> bool:
        """Says so, since a new row's dose and an import's advice would come from an old record."""
        if is_outdated := self._document.check_file():
            self.messages.say([why_outdated(self._document)])
        return is_outdated

    def _add(self) -> None:
        self._document.about_to_save.emit()
        if (study := self._document.study) is None or self._is_outdated():
            return
        (dose, caution), day = self._adviser.new_row(study), date.today()
        is_behind = as_of_day(study) < day

        def added(sheet: PatientSheet, draft: Draft) -> Draft:
            return sheet.with_added(with_as_of(draft, None) if is_behind else draft, dose, day)

        if self._edit(added):
            at = self.table.model().rowCount() - 1
            self._prefilled.update((at, place) for place in range(self.table.model().columnCount()))
            self.table.go_to(at, 0)
            self.table.setFocus()
            note = "The new patient is dated today, so As of is now today too." if is_behind else ""
            if note or caution:
                self.messages.say(cautions=[caution] * bool(caution), note=note)

    def _rearrange(self, change: Change) -> None:
        if self._edit(change):
            self._prefilled.clear()

    def _remove(self) -> None:
        self._document.about_to_save.emit()
        if rows := self.table.selected_rows():
            self._rearrange(lambda sheet, draft: sheet.without(draft, rows))
        else:
            self.messages.say(note="Click the patient to remove first.")

    def _sort(self) -> None:
        self._document.about_to_save.emit()
        self._rearrange(lambda sheet, draft: sheet.in_date_order(draft))

    def _clear(self) -> None:
        chosen = [(index.row(), index.column(), "") for index in self.table.selectedIndexes()]
        self._edit(lambda sheet, draft: sheet.with_cells(draft, chosen, self._prefilled))

    def _paste(self, first: int, left: int, text: str) -> None:
        """Paste cells from the selected one on, or import them if they have headings."""

        def pasted(sheet: PatientSheet, draft: Draft) -> Draft:
            block, sheets = cells_of(text), [sheet_of_text(text)]
            if has_headings(sheets[0], ListNeeds(sheet.study, as_of_day(sheet.study))):
                self._preview(sheets, "the clipboard")
                return draft
            width = max(map(len, block))
            edits = (
                (at, place, cell)
                for at, line in enumerate(block, first)
                for place, cell in enumerate([*line, *[""] * width][:width], left)
            )
            return sheet.with_cells(draft, edits, self._prefilled)

        self._edit(pasted)

    def _write_blank(self) -> None:
        from engine.report.site_sheet import site_sheet

        if (study := self._document.study) is None:
            return
        name, kinds = f"{self._document.name} patients", {".xlsx": "Excel workbook"}
        if dialogs.write_somewhere(
            self,
            lambda path: write_atomically(path, site_sheet(study), mode=NOT_PUBLIC),
            lambda: dialogs.file_to_write(self, "Save a blank sheet for the site", name, kinds),
        ):
            self.messages.say(
                note="The blank sheet is saved. Import it once the site has filled it in."
            )

    def _choose_file(self) -> None:
        if path := dialogs.file_to_open(self, "Import patients", _KINDS):
            self.import_file(path)

    def import_file(self, path: Path) -> None:
        try:
            if self._document.study is not None:
                opening = partial(open_sheets, path, self._document.study)
                self._preview(waiting_for(self, "Opening the file…", opening), path.name)
        except InputError as error:
            dialogs.tell(self, f"{path.name} cannot be imported.", str(error))

    def _preview(self, sheets: list[Sheet], source: str) -> None:
        # Late, since the reader would slow the window's start.
        from ui.conduct.import_dialog import ImportDialog

        assert self._document.study is not None
        if self._is_outdated():
            return
        if self.dialog is not None:
            self.dialog.deleteLater()
        dialog = self.dialog = ImportDialog(self, self._document, sheets, source, self._forecaster)

        def imported(sheet: PatientSheet, draft: Draft) -> Draft:
            if dialog.moves_to_today:
                draft = with_as_of(draft, None)
            draft = with_answers(draft, dialog.review.attempt.lasting_answers(confirms=True))
            return sheet.with_merge(draft, dialog.merge, source, dialog.review.patients().warnings)

        dialog.accepted.connect(lambda: self._rearrange(imported))
        dialog.open()
