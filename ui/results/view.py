"""What every view of the live results shares."""

from PySide6.QtWidgets import QHBoxLayout, QWidget

from engine.simulation.snapshot import Snapshot
from ui.plots.plot import Plot
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import Picker, label, row
from ui.widgets.page import View


class ResultsView(View):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.scenario = Picker("Scenario", 24)
        self.scenario.activated.connect(live.show_scenario)
        self.marked: list[Plot[object] | ResultTable] = []
        """The parts that must say so when their numbers are partial or out of date."""
        live.updated.connect(self.refresh_if_visible)
        live.state_changed.connect(self.mark)

    def draw(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def clear(self) -> None:
        for part in self.marked:
            if isinstance(part, Plot):
                part.draw(None)
            else:
                part.clear()

    def scenario_row(self, *after: QWidget | None) -> QHBoxLayout:
        return row(label("If the truth is", "strong", wraps=False), self.scenario, *after)

    def refresh(self) -> None:
        snapshot = self.live.snapshot
        self.scenario.offer(snapshot.scenarios if snapshot else [], self.live.scenario)
        if snapshot is None:
            self.clear()
        else:
            self.draw(snapshot)
        self.mark()

    @property
    def is_dimmed(self) -> bool:
        # New numbers come within a moment of an edit, and dimming for that would only flicker.
        return self.live.is_stale and self.live.state is not State.RUNNING

    def mark(self) -> None:
        if self.isVisible():
            for part in self.marked:
                part.mark(self.live.caveat, self.is_dimmed)
