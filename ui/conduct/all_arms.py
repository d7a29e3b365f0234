"""The Run the trial page's tab for all arms at once."""

from PySide6.QtWidgets import QGridLayout

from engine.report.ladders import ladders_today, standing_table
from ui.conduct.adviser import Adviser
from ui.plots.ladders import LaddersPlot
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, card, column, empty_out, label, scrolling
from ui.widgets.messages import Messages
from ui.widgets.page import View
from ui.widgets.theme import GAP, WIDE


class AllArmsToday(View):
    def __init__(self, document: Document, live: LiveResults, adviser: Adviser) -> None:
        super().__init__(document, live)
        self._adviser, self.alerts = adviser, Messages(99)
        self._grid, self.diagram = QGridLayout(), LaddersPlot("The arms")
        self._grid.setSpacing(WIDE)
        self._grid.setColumnStretch(1, 1)
        self.table = card(self._grid)
        body = column(self.alerts, self.table, self.diagram, STRETCH, spacing=GAP + 4)
        self.setLayout(column(scrolling(body)))
        for signal in (adviser.changed, document.changed):
            signal.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        consulted = self._adviser.of_all_arms()
        for part in (self.table, self.diagram):
            part.setVisible(consulted is not None)
        if consulted is None:
            self.alerts.say(note=" ".join(self._adviser.why_none()))
            return
        self.alerts.say([each.text for each in consulted.advice.alerts])
        empty_out(self._grid)
        for at, (name, advice, so_far) in enumerate(standing_table(consulted).rows):
            self._grid.addWidget(label(name.text[:40], "strong", wraps=False), at, 0)
            self._grid.addWidget(label(advice.text, "lead"), at, 1)
            self._grid.addWidget(label(so_far.text, "muted", wraps=False), at, 2)
        self.diagram.show_ladders(ladders_today(consulted))
