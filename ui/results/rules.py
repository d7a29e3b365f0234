"""Each design's rules in words, with its decision table if it has one."""

from PySide6.QtCore import Qt

from engine.designs.catalogue.decision_table import (
    decision_table,
    has_decision_table,
    table_exceptions,
)
from engine.designs.catalogue.description import description_of
from ui.editing.designs import built_alone, names_in
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, Picker, card, column, label, row, scrolling
from ui.widgets.page import View
from ui.widgets.theme import WIDE

_CAPTION = "Find the row for the patients treated at the current dose, then their number of DLTs."


class Rules(View):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self._chosen: int | None = None
        self.design = Picker("Design", 24)
        self.design.activated.connect(self._choose)
        self.table = ResultTable("Decision table", most_rows=60)
        self.words = label()
        self.words.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        body = row(spacing=WIDE)
        body.addWidget(self.table, 2, Qt.AlignmentFlag.AlignTop)
        body.addLayout(column(card(self.words), STRETCH), 1)
        top = row(label("Design", "strong", wraps=False), self.design, STRETCH)
        self.setLayout(column(top, scrolling(body)))
        document.changed.connect(self.refresh_if_visible)
        document.opened.connect(self._forget)

    def _forget(self) -> None:
        self._chosen = None

    def _choose(self, position: int) -> None:
        self._chosen = position
        self.refresh()

    def _first_with_a_table(self, count: int) -> int:
        designs = (built_alone(self.document.draft, position) for position in range(count))
        found = (at for at, each in enumerate(designs) if each and has_decision_table(each))
        return next(found, 0)

    def refresh(self) -> None:
        names = names_in(self.document.draft)
        chosen = self._first_with_a_table(len(names)) if self._chosen is None else self._chosen
        chosen = min(chosen, len(names) - 1)
        self.design.offer(names, chosen)
        design = built_alone(self.document.draft, chosen)
        described = description_of(design) if design else {}
        table = decision_table(design) if design else None
        waiting = "The prior is being worked out…" if self.document.is_preparing else ""
        paragraphs = described.get(
            "rules", [waiting or "Fix the study's mistakes to see these rules."]
        )
        if design and not table:
            paragraphs = [*paragraphs, "This design has no decision table."]
        self.words.setText("\n\n".join(paragraphs))
        self.table.setVisible(table is not None)
        if design and table:
            self.table.show_table(table, _CAPTION + table_exceptions(design))
