"""The step-up doses on the Doses page: their days, and each level's amounts."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtWidgets import QFrame

from engine.common.problems import KeyPath, Problem, refusal
from engine.study.draft import Draft, with_value
from engine.study.ladder import Ladder
from ui.editing import course, typed
from ui.editing.course import STEP_UP
from ui.editing.pasting import cells_of
from ui.widgets.basic import STRETCH, button, column, label, row
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.messages import Messages, texts_of
from ui.widgets.page import Page
from ui.widgets.theme import SMALL, WIDE


class StepUpCard(QFrame):
    """The table's first row has the days, and each further row a level."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._document = page, page.document
        self.table = EntryTable(page.document, "Step-up doses")
        self.table.typed.connect(self._type)
        self.table.pasted.connect(self._paste)
        self.messages = Messages()
        self.add = button("Add a step", partial(self._change, course.with_step_added), "link")
        self.remove = button(
            "Remove the last step", partial(self._change, course.without_last_step), "link"
        )
        self.copy = button(
            "Copy this level's to the higher ones", partial(self._change, self._copied), "link"
        )
        self.copy.setToolTip("Give every higher level the step-up doses of the selected one")
        self.setProperty("role", "card")
        hint = (
            "The amounts that lead up to each full dose. The first is on day 1. Enter 0 for none."
        )
        self.setLayout(
            column(
                column(label("Step-up doses", "strong"), label(hint, "help"), spacing=2),
                self.table,
                self.messages,
                row(self.add, self.remove, self.copy, STRETCH, spacing=SMALL),
                margin=WIDE,
            )
        )

    def _entry(self, *path: str | int) -> Entry:
        text = typed.show_number(self._document.value((*STEP_UP, *path)))
        return Entry(text, **faults_at(self._document, (*STEP_UP, *path)))

    def refresh(self) -> None:
        document = self._document
        ladder, steps = Ladder.of(document.draft["agents"][0]), range(len(self._steps["days"]))
        days = [*(self._entry("days", at) for at in steps), self._entry("full_day")]
        entries = [[Entry("On day", is_editable=False, is_bold=True), *days]] + [
            [
                Entry(ladder.heading(dose), is_editable=False),
                *(self._entry("doses", dose, at) for at in steps),
                Entry(ladder.amount(dose), is_editable=False),
            ]
            for dose in ladder.steps
        ]
        headings = ["", *(f"Step {at + 1}" for at in steps), "Full dose"]
        self.table.show_entries(headings, (), entries)
        self.remove.setVisible(len(steps) > 1)

        def place(problem: Problem) -> str:
            key, *cell = problem.path[len(STEP_UP) :] or ("",)
            if key == "doses" and cell:
                return ladder.heading(int(cell[0]))
            return {"days": "The days", "full_day": "The day of the full dose"}.get(str(key), "")

        self.messages.say(
            texts_of(document.problems_under(STEP_UP), place),
            texts_of(document.cautions_under(STEP_UP), place),
        )

    @property
    def _steps(self) -> dict[str, Any]:
        return dict(self._document.value(STEP_UP))

    def _with_cell(self, draft: Draft, at: int, place: int, text: str) -> Draft:
        steps = len(self._steps["days"])
        if at > len(self._steps["doses"]) or not 0 < place <= steps + (not at):
            raise refusal("That does not fit the table. Copy only the step-up amounts.")
        path: KeyPath = ("doses", at - 1, place - 1)
        if not at:
            path = ("days", place - 1) if place <= steps else ("full_day",)
        return with_value(draft, (*STEP_UP, *path), typed.read_number(text))

    def _change(self, change: Callable[[Draft], Draft], place: object = None) -> None:
        draft = self._document.draft
        self._page.attempt(lambda: change(draft), "Step-up doses", self.messages, place or None)

    def _type(self, at: int, place: int, text: str) -> None:
        self._change(lambda draft: self._with_cell(draft, at, place, text), (at, place))

    def _paste(self, first: int, place: int, text: str) -> None:
        def pasted(draft: Draft) -> Draft:
            for at, line in enumerate(cells_of(text), start=first):
                for step, cell in enumerate(line, start=max(place, 1)):
                    draft = self._with_cell(draft, at, step, cell)
            return draft

        self._change(pasted)

    def _copied(self, draft: Draft) -> Draft:
        doses, level = self._steps["doses"], max(self.table.currentIndex().row() - 1, 0)
        copied = [*doses[:level], *[doses[level]] * (len(doses) - level)]
        return with_value(draft, (*STEP_UP, "doses"), copied)
