"""The results of earlier trials in a study with arms, where a row may be a combination."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QWidget

from engine.common.problems import Problem, refusal
from engine.designs.catalogue.arm_studies import drugs_in, padded
from engine.study.draft import ABSENT, Draft, is_number, with_value
from ui.editing import typed
from ui.state.document import WHOLE
from ui.widgets.basic import STRETCH, button, card, column, label, row
from ui.widgets.entry_table import Entry, EntryTable
from ui.widgets.messages import Messages, texts_of
from ui.widgets.page import Page
from ui.widgets.theme import GAP

_ROWS = ("earlier_trials",)


def _rows_in(whole: Draft) -> list[dict[str, Any]]:
    def amounts(dose: Any) -> list[float]:
        return padded(dose if isinstance(dose, list) else [dose], len(whole["agents"]))

    return [each | {"dose": amounts(each["dose"])} for each in whole.get(_ROWS[0], ())]


def _with_cell(whole: Draft, at: int, place: int, text: str) -> Draft:
    drugs = len(whole["agents"])
    path = [("trial",), *(("dose", each) for each in range(drugs)), ("patients",), ("dlts",)][place]
    value = typed.read_number(text.strip() or "0") if place else text
    if place and not is_number(value):
        raise refusal(f"Row {at + 1}: “{text}” is not a number. Nothing was changed.")
    return whole | {_ROWS[0]: with_value(_rows_in(whole), (at, *path), value)}


def _row_of(problem: Problem) -> str:
    return "".join(f"Row {int(at) + 1}" for at in problem.path[1:2])


class EarlierResults(QWidget):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._document = page, page.document
        self.table = EntryTable(page.document, "Earlier trials", most_rows=8, waits_for_enter=True)
        self.table.typed.connect(self._type)
        self.add, self.remove = button("Add a row", self._add), button("Remove", self._remove)
        self.messages = Messages()
        words = (
            label("Results of earlier trials", "strong"),
            label("One row for each dose of each trial. The joint BLRM uses them all.", "help"),
        )
        buttons = row(self.add, self.remove, STRETCH)
        self.setLayout(column(card(*words, self.table, self.messages, buttons, spacing=GAP)))

    def _set(self, rows: list[dict[str, Any]]) -> None:
        self._document.end_gesture()
        self._document.set((WHOLE, *_ROWS), rows or ABSENT, "Earlier trials")

    def _add(self) -> None:
        whole, rows = self._document.whole, _rows_in(self._document.whole)
        first = {"trial": "Earlier trial", "dose": whole["arms"][0]["doses"][0]}
        self._set([*rows, (rows[-1] if rows else first) | {"patients": 3, "dlts": 0}])

    def _remove(self) -> None:
        rows = _rows_in(self._document.whole)
        gone = self.table.selected_rows() or [len(rows) - 1]
        self._set([each for at, each in enumerate(rows) if at not in gone])

    def _type(self, at: int, place: int, text: str) -> None:
        edit = partial(_with_cell, self._document.whole, at, place, text)
        self._page.attempt(edit, "Earlier trials", self.messages)

    def refresh(self) -> None:
        document, path = self._document, (WHOLE, *_ROWS)
        rows = _rows_in(document.whole)
        drugs = (f"{name or 'Dose'} ({unit})" for name, unit in drugs_in(document.whole))
        entries = [
            [
                Entry(each.get("trial", ""), is_name=True),
                *(
                    Entry(typed.show_number(e))
                    for e in (*each["dose"], each["patients"], each["dlts"])
                ),
            ]
            for each in rows
        ]
        numbers = [str(at + 1) for at in range(len(rows))]
        self.table.show_entries(["Trial", *drugs, "Patients", "DLTs"], numbers, entries)
        self.table.setVisible(bool(rows))
        self.remove.setEnabled(bool(rows))
        found = document.problems_under(path), document.cautions_under(path)
        problems, cautions = (texts_of(each, _row_of) for each in found)
        self.messages.say(problems, cautions)
