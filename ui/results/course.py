"""The tab of results on later cycles, rises within a patient and step-up doses."""

from PySide6.QtCore import Qt

from engine.results.course import CourseResults
from engine.results.whole_trial import WholeTrial
from engine.simulation.snapshot import Snapshot
from ui.plots.result_table import ResultTable
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, card, column, label, scrolling

_MOST_SCENARIOS = 100


class WholeCourse(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.scope, self.answer = label(role="muted"), label()
        self.answer.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.doses = ResultTable("The whole course, by dose", most_rows=64)
        self.scenarios = ResultTable("The whole course, by scenario", most_rows=300)
        self.marked += [self.doses, self.scenarios]
        parts = card(self.answer), self.scenario_row(STRETCH), self.doses, self.scenarios
        self.setLayout(column(scrolling(column(self.scope, *parts, STRETCH))))

    def clear(self) -> None:
        super().clear()
        self.scope.clear()
        self.answer.clear()

    def draw(self, snapshot: Snapshot) -> None:
        found, designs = CourseResults(WholeTrial(snapshot)), range(len(snapshot.design_names))
        if not found.name:
            self.clear()
            return
        said = (" ".join(found.sentences(each)) for each in designs)
        self.scope.setText(found.scope)
        self.answer.setText("\n\n".join(filter(None, said)) or "Simulating…")
        self.doses.show_table(*found.by_dose(self.live.scenario)[::-1])
        self.scenarios.show_table(*found.by_scenario(designs, _MOST_SCENARIOS)[::-1])
