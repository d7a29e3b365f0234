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
from engine.conduct.merge import Record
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
from ui.conduct.cohort_view import CohortView
from ui.conduct.patient_form import PatientForm
from ui.conduct.reasons import explained
from ui.conduct.state import design_in_use
from ui.editing.log import unexplained
from ui.editing.pasting import cells_of
from ui.editing.patient_entry import Outcome
from ui.editing.patient_sheet import PatientSheet, records_of, with_answers, with_as_of
from ui.editing.typed import Format, show_number
from ui.forms.editors import Binding, Line
from ui.plots.enrolment import Stays, StaysPlot
from ui.state import preferences
from ui.state.document import Document
from ui.state.worker import Answerer
from ui.widgets import dialogs
from ui.widgets.basic import (
    STRETCH,
    Picker,
    button,
    column,
    label,
    row,
    set_column_width,
    set_height,
    set_width,
)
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
    "later_doses": 110,
    "dlt": 84,
    "response": 84,
    "followup": 58,
    "start_date": 86,
    "dlt_date": 86,
    "standing": 96,
    "event": 116,
    "grade": 56,
    "why": 130,
}


class PatientTable(QWidget):
    def __init__(self, document: Document, adviser: Adviser) -> None:
        super().__init__()
        self._document, self._adviser, self._forecaster = document, adviser, Answerer(self)
        self.form: PatientForm | None = None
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
        self.add = button("Add a patient…", lambda: self.open_form(None), "primary")
        self.edit = button("Outcome…", self._open_selected)
        self.edit.setToolTip("Enter the selected patient's outcome, or correct their record")
        self.cohorts, self.timeline = CohortView(), StaysPlot("The patients so far")
        self.cohorts.chosen.connect(self.open_form)
        set_height(self.timeline, 200)
        self.view = Picker("How the patients are shown", 8)
        self.view.offer(["By cohort", "As a table"], int(preferences.shows_patient_table()))
        self.view.activated.connect(self._switch_view)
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
        buttons = row(self.add, self.edit, self.remove, self.paste, self.load, STRETCH)
        words = [label(text, "strong", wraps=False) for text in ("Entered by", "As of")]
        foot = row(words[0], self.author, STRETCH, words[1], self.as_of)
        # Messages go below, since a table that moved would take a click meant for another row.
        self.setLayout(
            column(
                buttons,
                self.table,
                self.timeline,
                self.cohorts,
                self.messages,
                row(self.sort, STRETCH),
                row(self.view, STRETCH, self.blank),
                self.hint,
                foot,
            )
        )
        document.about_to_save.connect(self._set_date)
        document.about_to_save.connect(self._ask_now)
        document.opened.connect(self._close_form)
        document.arm_shown.connect(self._close_form)
        self._show_view()

    @property
    def _is_table(self) -> bool:
        return bool(self.view.currentIndex())

    def _switch_view(self) -> None:
        self._document.about_to_save.emit()
        preferences.set_shows_patient_table(self._is_table)
        self._show_view()
        if self._document.study is not None:
            self.show_study(self._document.study)

    def _show_view(self) -> None:
        for part in (self.table, self.paste):
            part.setVisible(self._is_table)
        for other in (self.cohorts, self.edit, self.timeline):
            other.setVisible(not self._is_table)

    def show_cohorts(self) -> None:
        """While the advice is being worked out, the last cohorts stay, but take no click."""
        study = self._document.study
        if self._is_table or study is None:
            return
        consulted = self._adviser.ask()
        is_refused = bool(self._adviser.refusal) or self._document.is_outdated
        self.cohorts.setEnabled(consulted is not None or is_refused)
        if consulted is not None:
            self.cohorts.show_trial(consulted)
            self.timeline.draw(Stays.of(consulted) if consulted.patients else None)
        elif is_refused:
            sheet, records = PatientSheet(study), records_of(self._document.draft)
            self.cohorts.show_rows([(e.get("id", ""), sheet.in_words(e)) for e in records])
        is_roomy = self.window().height() > 640
        self.timeline.setVisible(bool(study.trial.patients) and is_roomy and not is_refused)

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
                    is_name=each.key == "dose" and sheet.grid.ladders[int(each.path[1])].is_named,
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
        names = {each.key: each.heading for each in sheet.columns} | {"later_levels": "Later doses"}
        self.messages.say(
            [
                f"{str(each.path[0]).capitalize()}, {names.get(str(each.path[1]), '')}: "
                f"{each.message}"
                for each in problems
            ],
            [f"The advice is as of {day}, and not today."] * (day != date.today()),
        )
        self.hint.setText(
            "No patients yet. Add them one by one, or import the hospital's own spreadsheet."
            if not records
            else f"{counted(len(records), 'patient')}, in order of enrolment. Days are counted "
            "from the first dose unless you type them. With neither, the window is taken to be "
            "complete."
            if self._is_table
            else "Double-click a patient to enter their outcome."
        )
        self.edit.setEnabled(bool(records))
        self.show_cohorts()

    def _sheet(self, study: Study) -> PatientSheet:
        return PatientSheet(study, records_of(self._document.whole) if study.within else ())

    def _changed(self, change: Change) -> Draft | None:
        if self._document.study is None:
            return None
        try:
            return change(self._sheet(self._document.study), self._document.draft)
        except InputError as error:
            self.messages.say([str(error)])
            return None

    def _edit(self, change: Change) -> bool:
        document = self._document
        if (draft := self._changed(change)) is None or draft == document.draft:
            return draft is not None
        assert document.whole_study is not None
        self._is_asking = True
        try:
            draft = explained(self, document.draft, draft)
        finally:
            self._is_asking = False
        if draft is not None:
            # From the first patient on, the design stays put whatever the protocol page says.
            document.record(
                with_value(draft, ("trial", "design"), design_in_use(document.whole_study))
            )
        return draft is not None

    def _type(self, at: int, place: int, text: str) -> None:
        if self._is_asking:
            return

        def typed(sheet: PatientSheet, draft: Draft) -> Draft:
            return sheet.with_cells(draft, [(at, place, text)])

        draft = self._changed(typed)
        if draft is not None and unexplained(self._document.draft, draft):
            # A question must wait until the cell's editor has closed.
            self._unasked = partial(self._edit, typed)
            QTimer.singleShot(0, self, self._ask_now)
        elif draft is not None:
            self._edit(typed)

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

    def _close_form(self) -> None:
        if self.form is not None:
            self.form.reject()
            self.form.deleteLater()
        self.form = None

    def open_form(self, place: int | None) -> None:
        """For the patient in that row, or else for a new one."""
        self._document.about_to_save.emit()
        if (study := self._document.study) is None or self._is_outdated():
            return
        self._close_form()
        records, consulted = records_of(self._document.draft), self._adviser.at_once()
        self.form = PatientForm(self, self._sheet(study), records, place, consulted, self._edit)
        if place is None:
            self.form.accepted.connect(partial(self._show_added, records))
        self.form.open()

    def _show_added(self, before: list[Record]) -> None:
        records = records_of(self._document.draft)
        added = (at for at, each in enumerate(before) if each != records[at])
        if self._is_table:
            self.table.go_to(next(added, len(before)), 0)

    def _open_selected(self) -> None:
        """With nobody selected, it is for the first patient whose outcome is still to come."""
        records = records_of(self._document.draft)
        pending = [at for at, each in enumerate(records) if Outcome.of(each) is Outcome.PENDING]
        if rows := self.cohorts.selected_rows() or pending:
            self.open_form(rows[0])
        else:
            self.messages.say(note="Nobody is pending. Click the patient whose record you want.")

    def _remove(self) -> None:
        self._document.about_to_save.emit()
        if rows := (self.table if self._is_table else self.cohorts).selected_rows():
            self._edit(lambda sheet, draft: sheet.without(draft, rows))
        else:
            self.messages.say(note="Click the patient to remove first.")

    def _sort(self) -> None:
        self._document.about_to_save.emit()
        self._edit(lambda sheet, draft: sheet.in_date_order(draft))

    def _clear(self) -> None:
        chosen = [(index.row(), index.column(), "") for index in self.table.selectedIndexes()]
        self._edit(lambda sheet, draft: sheet.with_cells(draft, chosen))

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
            return sheet.with_cells(draft, edits)

        self._edit(pasted)

    def _write_blank(self) -> None:
        from engine.report.site_sheet import site_sheet

        if (study := self._document.whole_study) is None:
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

    def _preview(self, sheets: list[Sheet], source: str, done: int = 0) -> None:
        """A list is imported one arm at a time. `done` counts the arms that have had their turn."""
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

        def go_on() -> None:
            if done + 1 < (count := len(self._document.whole.get("arms", ()))):
                self._document.show_arm((self._document.arm + 1) % count)
                self._preview(sheets, source, done + 1)

        dialog.accepted.connect(lambda: self._edit(imported) and QTimer.singleShot(0, self, go_on))
        if self._document.has_arms and dialog.has_nobody:
            go_on()
        else:
            dialog.open()
