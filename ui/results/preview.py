"""The live plots beside the wizard."""

from engine.simulation.snapshot import Snapshot
from ui.results.scenario_plots import StackedPlots
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import column, scrolling
from ui.widgets.theme import SMALL, WIDE


class Preview(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.plots = StackedPlots()
        self.marked += self.plots.all
        top = self.scenario_row()
        top.setStretch(1, 1)
        layout = column(top, scrolling(column(self.plots)))
        layout.setContentsMargins(SMALL, WIDE, WIDE, WIDE)
        self.setLayout(layout)

    def draw(self, snapshot: Snapshot) -> None:
        self.plots.draw(snapshot, self.live.scenario)
