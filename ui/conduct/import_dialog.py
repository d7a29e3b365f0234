"""A preview of a patient list: how it was read, any questions, and what it would change."""

import textwrap
from datetime import date
from functools import partial

from PySide6.QtWidgets import QDialog, QWidget

from engine.common.wording import counted
from engine.conduct.merge import Merge
from engine.conduct.table import as_of_day
from engine.files.lists.questions import joined, reading_only
from engine.files.lists.reader import Review, review, tables_on
from engine.files.lists.roles import IGNORE, REPEATABLE, ListNeeds
from engine.files.lists.sheets import Sheet
from engine.files.lists.table import HEADING_ROWS, Table
from engine.study.record import ListAnswers
from ui.conduct.import_questions import Questions, place_in_words
from ui.conduct.import_reading import ReadingSummary
from ui.conduct.import_table import SheetView
from ui.conduct.merge_preview import MergePreview
from ui.state.document import Document
from ui.state.worker import Answerer
from ui.widgets.basic import STRETCH, Picker, button, column, label, row
from ui.widgets.messages import Messages, texts_of
from ui.widgets.theme import WIDE
from ui.widgets.waiting import waiting_for

_ORDERS = {None: "As they show", "day-first": "Day first", "month-first": "Month first"}
_BEHIND = "The trial's As of date is {}. If this list is newer than that, move the date to today."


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
        self._needs = ListNeeds(document.study, as_of_day(document.study))
        self.moves_to_today = False
        self.answers = document.study.trial.list_answers
        self._tables = tables_on(sheets, self._needs, self.answers)
        self.review: Review
        self.merge: Merge
        self.changes = MergePreview(document, forecaster)
        self.setWindowTitle("Import patients")
        self.sheet, self.heading, self.dates = (
            Picker("Sheet"),
            Picker("Row of headings", 22),
            Picker("Order of dates", 12),
        )
        self.sheet.offer([each.name for each in sheets], -1)
        self.sheet.activated.connect(self._choose_sheet)
        self.heading.activated.connect(self._choose_heading)
        self.dates.activated.connect(self._choose_order)
        self.forget = button("Forget my answers", lambda: self._read(ListAnswers()), "link")
        self.forget.setToolTip("Those given here, and those that the study has kept")
        self.table, self.questions = SheetView(self._needs.roles), Questions()
        self.table.assigned.connect(self._assign)
        self.questions.answered.connect(lambda given: self._read(joined(self.answers, given)))
        self.messages, self.summary = Messages(4), label(role="strong")
        self.reading = ReadingSummary()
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
        self.to_today = button("Move As of to today", self._move_to_today)
        self.to_today.setAutoDefault(False)
        ending = row(self.summary, self.to_today, cancel, self.accept_button)
        ending.setStretch(0, 1)
        within = document.study.within
        of_arm = f" of the arm “{within.arm.name}”" if within else ""
        self.setLayout(
            column(
                label(f"Patients{of_arm} from {source}", "heading"),
                label("Check what each column holds. Nothing changes until you import.", "muted"),
                row(
                    *(
                        part
                        for name, picker in choices
                        for part in (label(name, "strong", wraps=False), picker)
                    ),
                    STRETCH,
                    self.forget,
                ),
                self.table,
                self.questions,
                self.reading,
                self.messages,
                self.changes,
                ending,
                margin=WIDE,
            )
        )
        self.resize(parent.window().size() * 0.92)
        self._read(self.answers)

    @property
    def pickers(self) -> list[Picker]:
        return self.table.pickers

    @property
    def has_nobody(self) -> bool:
        """Whether the list is sound, but has no patient for this arm."""
        attempt = self.review.attempt
        return not (attempt.records or attempt.problems or self.review.questions)

    def accept(self) -> None:
        if merge := self.changes.confirmed():
            self.merge = merge
            super().accept()

    def _move_to_today(self) -> None:
        study, self.moves_to_today = self._needs.study, True
        trial = study.trial.model_copy(update={"as_of": None})
        self._needs = ListNeeds(study.model_copy(update={"trial": trial}), date.today())
        self._read(self.answers)

    def _choose_sheet(self, position: int) -> None:
        """One of several that are read is only brought into view."""
        answers, wanted = self.answers, self._tables[position]
        if all(each.table is not wanted for each in self.review.attempt.guesses):
            answers = joined(answers, reading_only([wanted.sheet.name], self._names))
        self._read(answers, wanted.sheet.name)

    @property
    def _names(self) -> list[str]:
        return [each.sheet.name for each in self._tables]

    def _choose_heading(self, position: int) -> None:
        at = self.sheet.currentIndex()
        self._tables[at] = Table.on(self._tables[at].sheet, self._needs, heading_row=position)
        self._read(self.answers)

    def _choose_order(self, position: int) -> None:
        self._read(self.answers.model_copy(update={"dates": list(_ORDERS)[position]}))

    def _assign(self, name: str, role: str) -> None:
        """A role moves here from wherever it was."""
        here = {each.name for each in self._tables[self.sheet.currentIndex()].columns}
        moved = here if role not in (IGNORE, *REPEATABLE) else ()
        kept = {
            key: each
            for key, each in self.answers.columns.items()
            if each != role or key not in moved
        }
        answers = self.answers.model_copy(update={"columns": kept})
        self._read(joined(answers, ListAnswers(columns={name: role})))

    def _read(self, answers: ListAnswers, sheet: str = "") -> None:
        reading = partial(review, self._tables, self._needs, answers)
        owner = self if self.isVisible() else self.parentWidget() or self
        self.answers, self.review = answers, waiting_for(owner, "Reading the list…", reading)
        attempt, questions = self.review.attempt, self.review.questions
        self.dates.offer(list(_ORDERS.values()), list(_ORDERS).index(answers.dates))
        self.forget.setVisible(bool(answers.model_dump(exclude_defaults=True)))
        self._show_sheet(sheet)
        self.questions.ask(questions)
        self.reading.show_reading(self._needs.study, None if questions else attempt.patients)
        # Last week's date would make this week's patients look like mistakes in the file.
        self.to_today.setVisible(is_behind := self._needs.as_of < date.today())
        cautions = [_BEHIND.format(self._needs.as_of)] * is_behind
        if questions or attempt.problems:
            problems = [] if questions else attempt.problems
            self.messages.say(texts_of(problems, lambda each: place_in_words(each.path)), cautions)
            self.summary.setText(
                "Answers about the list's layout are kept in the study, for next time."
                if questions
                else "Correct the columns here, or the cells in the file."
            )
            self.changes.preview(self._needs.study, [], ())
            return
        records = [each.model_dump(mode="json", exclude_unset=True) for each in attempt.records]
        roles = {role for each in attempt.guesses for role in each.roles.values()}
        self.changes.preview(self._needs.study, records, roles)
        self.messages.say(cautions=cautions, note=" ".join(self.review.notes))
        self.summary.setText(
            f"Importing the {counted(len(records), 'patient')} confirms that the columns are right."
        )

    def _show_sheet(self, wanted: str) -> None:
        """The one that is wanted, or else one with a fault, or else the one in view."""
        attempt, asked = self.review.attempt, self.review.questions[:1]
        troubled = [each.path[:1] for each in asked or attempt.problems[:1]]
        in_view = wanted or self.sheet.currentText()
        guess = max(
            attempt.guesses,
            key=lambda each: (
                not wanted and attempt.place_of(each) in troubled,
                each.table.sheet.name == in_view,
            ),
        )
        table, place = guess.table, attempt.place_of(guess)
        self.sheet.setCurrentIndex(self._names.index(table.sheet.name))
        self.heading.offer(
            [
                f"Row {at}: {textwrap.shorten(', '.join(filter(None, line)), 40, placeholder='…')}"
                for at, line in table.sheet.rows[:HEADING_ROWS]
            ],
            table.heading_row,
        )
        places = {each.path[: len(place) + 1] for each in attempt.problems if not asked}
        asked = [each for each in asked if each.path[: len(place)] == place]
        self.table.show_reading(
            table,
            guess.roles,
            faulty={
                each.number for each in table.lines if (*place, f"row {each.number}") in places
            },
            left_out={at for rows in guess.findings.left_out.values() for at in rows},
            asked_rows={at for each in asked for at in each.rows},
            asked_columns={
                name
                for each in asked
                for option in each.options
                for name in option.answers.columns
                if not each.rows
            },
        )
