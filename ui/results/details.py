"""The results in full: dose by dose in one scenario, and one measure across all scenarios."""

from engine.results.comparison import MEASURES, Comparison
from engine.simulation.snapshot import Snapshot
from engine.study.limits import MANY_RESULTS
from ui.plots.result_table import ResultTable
from ui.results.summary import ERROR_NOTE
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, Picker, column, label, row, scrolling
from ui.widgets.theme import GAP

_BY_DOSE = {
    "selection": "Trials that select each dose",
    "patients": "Mean patients at each dose",
    "dlts": "Mean DLTs at each dose",
}


class ByDose(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.tables = {key: ResultTable(name, most_rows=66) for key, name in _BY_DOSE.items()}
        self.endings = ResultTable("Reasons for stopping")
        self.marked += [*self.tables.values(), self.endings]
        tables = scrolling(column(*self.tables.values(), self.endings, STRETCH, spacing=GAP + 4))
        self.setLayout(column(self.scenario_row(STRETCH), tables))

    def draw(self, snapshot: Snapshot) -> None:
        comparison, scenario = Comparison(snapshot), self.live.scenario
        for key, table in self.tables.items():
            table.show_table(comparison.by_dose(scenario, key), f"{_BY_DOSE[key]}. {ERROR_NOTE}")
        self.endings.show_table(comparison.endings(scenario), "Reasons for stopping")


class ByScenario(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.measure = Picker("Measure", 24)
        self.measure.offer([each.heading for each in MEASURES], 0)
        self.measure.activated.connect(self.refresh)
        self.part = Picker("Scenarios shown", 18)
        self.part.activated.connect(self.refresh)
        self.part.hide()
        self.table = ResultTable("Results by scenario", most_rows=None)
        self.marked.append(self.table)
        top = row(label("Measure", "strong", wraps=False), self.measure, self.part, STRETCH)
        self.setLayout(column(top, self.table))

    def draw(self, snapshot: Snapshot) -> None:
        measure = MEASURES[self.measure.currentIndex()]
        count = len(snapshot.scenarios)
        size = min(MANY_RESULTS // len(snapshot.designs), 100) if snapshot.is_large else count
        firsts = range(0, count, size)
        part = min(max(self.part.currentIndex(), 0), len(firsts) - 1)
        self.part.offer([f"Scenarios {at + 1} to {min(at + size, count)}" for at in firsts], part)
        self.part.setVisible(len(firsts) > 1)
        table = Comparison(snapshot).by_scenario(measure, slice(firsts[part], firsts[part] + size))
        self.table.show_table(table, f"{measure.help} {ERROR_NOTE}")
