"""The editor of a protocol's own decision table."""

from functools import partial
from typing import Any

from PySide6.QtGui import QGuiApplication

from engine.common.problems import InputError, Problem
from engine.designs.catalogue import registry
from engine.study.decision_table import MOVES
from ui.editing import typed
from ui.editing.decision_table import pasted_table, with_entry
from ui.editing.designs import built_alone
from ui.editing.pasting import cells_of
from ui.forms.editors import Binding, Editor
from ui.widgets.basic import STRETCH, button, column, menu_button, row
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.messages import Messages
from ui.widgets.theme import SMALL

_HEADINGS = "Go up with\nat most", "Go down with\nat least", "Close the dose\nwith at least"
_STARTS = ("boin", "keyboard", "i3plus3", "mtpi")
_SHARED = ("target", "max_patients", "path", "start")


class DecisionTableEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self._shown: dict[str, Any] = {key: [None] for key in MOVES}
        self.table = EntryTable(binding.document, binding.label, most_rows=9)
        self.table.typed.connect(self._type)
        self.table.pasted.connect(lambda _row, _place, text: self._paste(text))
        self.table.cleared.connect(self._clear)
        self.paste = button(
            "Paste a table", lambda: self._paste(QGuiApplication.clipboard().text())
        )
        starts = {
            registry.method(each).about.title: partial(self._start_from, each) for each in _STARTS
        }
        self.start = menu_button("Start from…", starts)
        self.messages = Messages()
        self.setFocusProxy(self.paste)
        buttons = row(self.paste, self.start, STRETCH)
        self.setLayout(column(buttons, self.messages, self.table, spacing=SMALL))

    def _table_of(self, method: str) -> dict[str, Any] | None:
        draft, own = self.binding.document.draft, self.binding.document.value(self.binding.path[:2])
        entry = {key: own[key] for key in _SHARED if key in own} | {"method": method}
        design = built_alone(draft | {"designs": [entry]}, 0)
        return design and {key: design.text.derived()["decision_table"][key] for key in MOVES}

    def _start_from(self, method: str) -> None:
        if table := self._table_of(method):
            self.binding.choose(table)
            self.messages.say()
        else:
            self.messages.say(["Fix the study's other mistakes first."])

    def _paste(self, text: str) -> None:
        try:
            pasted = pasted_table(cells_of(text))
        except InputError as error:
            self.messages.say([str(error)])
        else:
            self.binding.choose(pasted.table)
            self.messages.say(note=pasted.notice)

    def _type(self, at: int, place: int, text: str) -> None:
        value = typed.read_number(text) if text.strip() else None
        self.binding.set(with_entry(self._shown, at, MOVES[place], value))

    def _clear(self) -> None:
        table = self._shown
        for index in sorted(self.table.selectedIndexes(), key=lambda each: -each.row()):
            table = with_entry(table, index.row(), MOVES[index.column()], None)
        self.binding.choose(table)

    def refresh(self, usual: Any = None) -> None:
        document, given = self.binding.document, self.binding.value
        self._shown = given or self._table_of(_STARTS[0]) or self._shown
        lines = [*zip(*(self._shown[key] for key in MOVES), strict=True), [None] * len(MOVES)]
        entries = [
            [
                Entry(
                    typed.show_number(value),
                    is_usual=given is None,
                    **faults_at(document, (*self.binding.path, move, at)),
                )
                for move, value in zip(MOVES, line, strict=True)
            ]
            for at, line in enumerate(lines)
        ]
        sizes = [f"DLTs in {at + 1}" for at in range(len(lines))]
        self.table.show_entries(_HEADINGS, sizes, entries)

    def place_of(self, problem: Problem) -> str:
        place = problem.path[len(self.binding.path) :]
        return f"Row {int(place[1]) + 1}" if len(place) > 1 else ""
