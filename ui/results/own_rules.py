"""The tab of results on a protocol's own rules."""

from PySide6.QtCore import Qt

from engine.designs.rules.own_rules.protocol import sentences_of
from engine.designs.rules.own_rules.words import title_of
from engine.results.own_rules import OWN_RULES, OwnRuleEffects
from engine.simulation.snapshot import Snapshot
from ui.plots.result_table import ResultTable
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, card, column, label, scrolling


class WhatRulesChange(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.scope, self.answer = label(role="muted"), label()
        self.answer.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.table = ResultTable(OWN_RULES, most_rows=100)
        self.marked.append(self.table)
        parts = card(self.answer), self.scenario_row(STRETCH), self.table
        self.setLayout(column(scrolling(column(self.scope, *parts, STRETCH))))

    def clear(self) -> None:
        super().clear()
        self.scope.clear()
        self.answer.clear()

    def draw(self, snapshot: Snapshot) -> None:
        found, paragraphs = OwnRuleEffects(snapshot), []
        for design in found.designs:
            built, names = snapshot.designs[design], snapshot.design_names
            owner = f"{names[design]}: " * (len(names) > 1)
            texts = zip(sentences_of(built.method), found.sentences(design, "It"), strict=True)
            for at, (rule, effect) in enumerate(texts):
                title = title_of(built.settings.own_rules[at], at)
                paragraphs.append(f"{owner}{title}. {rule}\n{effect}")
        self.scope.setText(found.scope)
        self.answer.setText("\n\n".join(paragraphs))
        self.table.show_table(found.table(found.designs, [self.live.scenario]), found.caption)
