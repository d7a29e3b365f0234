"""The Run the trial page's tab for all arms at once."""

from engine.report.ladders import ladders_today, standing_table
from ui.conduct.adviser import Adviser
from ui.plots.ladders import LaddersPlot
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, column, scrolling
from ui.widgets.messages import Messages
from ui.widgets.page import View
from ui.widgets.theme import GAP


class AllArmsToday(View):
    def __init__(self, document: Document, live: LiveResults, adviser: Adviser) -> None:
        super().__init__(document, live)
        self._adviser, self.alerts = adviser, Messages(99)
        self.table, self.diagram = ResultTable("The advice in each arm"), LaddersPlot("The arms")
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
        self.table.show_table(standing_table(consulted), "The advice in each arm")
        self.diagram.show_ladders(ladders_today(consulted))
