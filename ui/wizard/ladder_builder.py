"""Asks for the steps of a ladder of doses, and shows it as they are typed."""

from itertools import repeat
from typing import Any

from PySide6.QtWidgets import QCheckBox, QDialog, QFormLayout, QLineEdit, QWidget

from engine.common.problems import InputError, refusal
from engine.common.tables import Cell, Table
from engine.study.draft import Draft, is_number
from engine.study.earlier import paediatric_ladder
from engine.study.ladder import Ladder
from ui.editing import typed
from ui.editing.doses import with_fallback, with_ladder
from ui.editing.ladders import fibonacci_rises, in_tablets, ladder, rise_in_words
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.widgets.basic import STRETCH, Picker, button, column, label, row
from ui.widgets.messages import Messages
from ui.widgets.theme import GAP, WIDE

_STEPS = "Modified Fibonacci", "Doubling", "A fixed percentage", "From the adult dose"
_FIBONACCI, _DOUBLING, _FIXED, _PAEDIATRIC = _STEPS
_EXPLANATIONS = {
    _FIBONACCI: "The steps are 100%, 67%, 50% and 40%, and then 33% each time. ",
    _PAEDIATRIC: "For children: 0.7, 1, 1.3 and 1.6 times the adult dose. Nothing is scaled for "
    "body size, so use a unit such as mg/m². ",
}
_MOST_LEVELS = 100


def _above_zero(value: Any, what: str) -> float:
    if not is_number(value) or not 1e-9 < value < 1e15:
        raise refusal(f"Enter {what} as a number above 0.")
    return value


class LadderBuilder(QDialog):
    def __init__(self, parent: QWidget, document: Document, agent: int) -> None:
        super().__init__(parent)
        self._document, self._agent = document, agent
        self.draft: Draft = document.draft
        """The study with the ladder that is shown."""
        old = Ladder.of(document.draft["agents"][agent])
        unit, first = f" ({old.unit.strip()})" if old.unit.strip() else "", old.first_above_fallback
        self.setWindowTitle("Build a ladder")
        self.first, self.count = (
            QLineEdit(old.amount(first)),
            QLineEdit(str(len(old.doses) - first)),
        )
        self.rise, self.tablet = QLineEdit("50"), QLineEdit(placeholderText="Any amount")
        self.adult = QLineEdit()
        self.steps = Picker("Steps", 20)
        self.steps.offer(_STEPS, 0)
        self.fallback = QCheckBox("Add a level -1 to fall back to")
        self.fallback.setChecked(bool(first))
        self._form = QFormLayout(verticalSpacing=GAP, horizontalSpacing=WIDE)
        for words, field in (
            ("Steps", self.steps),
            (f"Adult dose{unit}", self.adult),
            (f"Dose at level 1{unit}", self.first),
            ("Number of levels", self.count),
            ("Each step up (%)", self.rise),
            (f"Tablet size{unit}", self.tablet),
        ):
            field.setAccessibleName(words)
            self._form.addRow(label(words, "strong", wraps=False), field)
        self.table, self.messages = ResultTable("The ladder", most_rows=12), Messages()
        self.explanation = label(role="help")
        self.accept_button = button("Use these doses", self.accept, "primary")
        self.accept_button.setDefault(True)
        for line in (self.adult, self.first, self.count, self.rise, self.tablet):
            line.textEdited.connect(self._refresh)
        self.steps.activated.connect(self._refresh)
        self.fallback.clicked.connect(self._refresh)
        choices = column(self._form, self.fallback, self.explanation, self.messages, STRETCH)
        parts = row(choices, column(self.table, STRETCH), spacing=2 * WIDE)
        for side in range(2):
            parts.setStretch(side, 1)
        self.setLayout(
            column(
                label("Build a ladder of doses", "heading"),
                parts,
                row(STRETCH, button("Cancel", self.reject), self.accept_button),
                spacing=WIDE,
                margin=WIDE,
            )
        )
        self.resize(760, 420)
        self._refresh()

    def _doses(self, tablet: float | None) -> list[float]:
        count, steps = typed.read_whole(self.count.text()), self.steps.currentText()
        if steps == _PAEDIATRIC:
            doses = paediatric_ladder(
                _above_zero(typed.read_number(self.adult.text()), "the adult dose")
            )
            return in_tablets(doses, tablet)
        if not isinstance(count, int) or count < 1:
            raise refusal("Enter the number of levels as a whole number above 0.")
        rise = (
            _above_zero(typed.read_percent(self.rise.text()), "the step") if steps == _FIXED else 1
        )
        return ladder(
            _above_zero(typed.read_number(self.first.text()), "the first dose"),
            min(count, _MOST_LEVELS),
            fibonacci_rises() if steps == _FIBONACCI else repeat(min(rise, 100)),
            tablet,
        )

    def _built(self) -> Draft:
        tablet = (
            _above_zero(typed.read_number(self.tablet.text()), "the tablet size")
            if self.tablet.text().strip()
            else None
        )
        draft = with_ladder(self._document.draft, self._agent, self._doses(tablet))
        return with_fallback(draft, self._agent, tablet) if self.fallback.isChecked() else draft

    def _refresh(self) -> None:
        steps = self.steps.currentText()
        self._form.setRowVisible(self.rise, steps == _FIXED)
        for line in (self.adult, self.first, self.count):
            self._form.setRowVisible(line, (line is self.adult) == (steps == _PAEDIATRIC))
        self.explanation.setText(
            _EXPLANATIONS.get(steps, "")
            + "Each dose is rounded to whole tablets, so check the steps that result."
        )
        try:
            self.draft = self._built()
        except InputError as error:
            self.messages.say([str(error)])
        else:
            self.messages.say()
            new = Ladder.of(self.draft["agents"][self._agent])
            rows = [(new.label(at), new.regimen(at), rise_in_words(new, at)) for at in new.steps]
            cells = [list(map(Cell, each)) for each in (("Level", "Dose", "Step up"), *rows)]
            self.table.show_table(Table(cells[0], cells[1:]), "The doses")
        for part in (self.accept_button, self.table):
            part.setEnabled(not self.messages.text())
