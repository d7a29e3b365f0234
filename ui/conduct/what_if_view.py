"""The What if tab: other outcomes, priors and designs, beside the trial's own advice."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QHeaderView, QTreeWidgetItem

from engine.common.cancelling import Cancelled
from engine.common.tables import Cell, Table
from engine.conduct.what_if import Answer, WhatIf
from engine.report.trial_tables import answers_table
from ui.conduct.adviser import Adviser
from ui.conduct.state import question_about
from ui.conduct.views import TreeView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Answerer
from ui.widgets import theme
from ui.widgets.basic import Picker, column, empty_out, holder, label, row
from ui.widgets.messages import Messages
from ui.widgets.wrapping import Wrapping

_HEADINGS = ["If", "The next step would be", "It would select"]
_CHOICES = {
    "is still pending": "",
    "has no DLT": "no-dlt",
    "has a DLT": "dlt",
    "is not evaluable": "not-evaluable",
}
_ACROSS, _MOST_PICKERS = 4, 12
Sections = dict[str, Table]


def _sections(what_if: WhatIf, supposed: dict[str, str], *, are_all: bool) -> Sections:
    answers = {
        "The trial's advice": [Answer("Things stand as they are", what_if.today)],
        "Your own question": [what_if.supposing(supposed)] if supposed else [],
    }
    if are_all:
        answers |= {
            "Other outcomes": list(what_if.other_outcomes()),
            "Other priors": list(what_if.other_priors()),
            "Other designs, on the same patients": list(what_if.other_designs()),
        }
    return {name: answers_table("If", each) for name, each in answers.items() if each}


class WhatIfView(TreeView):
    def __init__(self, document: Document, live: LiveResults, adviser: Adviser) -> None:
        super().__init__(document, live, "What if", _HEADINGS)
        self._adviser, self._answerer, self._shown = adviser, Answerer(self), Sections()
        for signal in (self._answerer.answered, adviser.changed):
            signal.connect(self.refresh_if_visible)
        self.tree.setRootIsDecorated(False)
        self.tree.setItemsExpandable(False)
        self.tree.setIndentation(12)
        self.tree.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.tree.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.tree.setItemDelegate(Wrapping(self.tree))
        self.pickers: dict[str, Picker] = {}
        self._grid, self.messages = QGridLayout(), Messages()
        self._grid.setColumnStretch(2 * _ACROSS, 1)
        hint = label(
            "Only the first line is the trial's advice. Nothing here is logged.",
            "muted",
        )
        top = row(hint, self.copy, self.save)
        top.setStretch(0, 1)
        self.setLayout(column(top, holder(self._grid), self.messages, self.tree))

    def table(self) -> Table:
        rows = [[Cell(name), *row] for name, each in self._shown.items() for row in each.rows]
        return Table(list(map(Cell, ("Question", *_HEADINGS))), rows)

    def _offer(self, names: list[str]) -> None:
        if names == list(self.pickers):
            return
        empty_out(self._grid)
        self.pickers = {name: Picker(f"Suppose that patient {name}") for name in names}
        for at, (name, picker) in enumerate(self.pickers.items()):
            picker.offer(list(_CHOICES), 0)
            picker.activated.connect(self.refresh)
            line, place = divmod(at, _ACROSS)
            self._grid.addWidget(
                label(f"Patient {name[:20]}", "strong", wraps=False), line, 2 * place
            )
            self._grid.addWidget(picker, line, 2 * place + 1)

    def refresh(self) -> None:
        trial, consulted, found = self._adviser.trial(), self._adviser.ask(), None
        if trial is not None and consulted is not None:
            asked = WhatIf(*trial, consulted, dict(self._adviser.next_patient))
            self._offer(asked.pending[:_MOST_PICKERS])
            chosen = {name: _CHOICES[each.currentText()] for name, each in self.pickers.items()}
            supposed = {name: each for name, each in chosen.items() if each}

            def answered(cancelled: Cancelled, *, are_all: bool = True) -> Sections:
                return _sections(replace(asked, cancelled=cancelled), supposed, are_all=are_all)

            self._answerer.ask(
                question_about(asked.study, asked.next_patient, supposed),
                answered,
                partial(answered, are_all=False),
            )
            found = self._answerer.answer
        self.messages.say(
            note=""
            if found
            else "Working it out…"
            if consulted
            else " ".join(self._adviser.why_none())
        )
        for part in (self.copy, self.save):
            part.setEnabled(bool(found))
        if (found or {}) != self._shown:
            self._show(found or {})

    def _show(self, sections: Sections) -> None:
        self._shown = sections
        self.tree.clear()
        for name, table in sections.items():
            heading = QTreeWidgetItem(self.tree, [name])
            heading.setFirstColumnSpanned(True)
            heading.setFont(0, theme.font(theme.scaled(13), is_bold=True))
            heading.addChildren(
                [QTreeWidgetItem([each.text for each in row]) for row in table.rows]
            )
        self.tree.expandAll()
