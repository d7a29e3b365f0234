"""The results in full: dose by dose in one scenario, and one measure across all scenarios."""

from engine.results.cohorts import cohorts_by_design
from engine.results.figures import MEASURES
from engine.results.whole_trial import BY_DOSE, WholeTrial
from engine.simulation.snapshot import Snapshot
from engine.study.limits import MANY_RESULTS
from ui.plots.result_table import ResultTable
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, Picker, column, label, row, scrolling
from ui.widgets.theme import GAP

_BY_DOSE = {
    "selection": "How often each dose is selected",
    "patients": "Mean patients at each dose",
    "dlts": "Mean DLTs at each dose",
}


def _as_a_title(words: str) -> str:
    return words[0].upper() + words[1:]


class ByDose(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.tables = {key: ResultTable(name, most_rows=66) for key, name in _BY_DOSE.items()}
        self.whole = {
            key: ResultTable(_as_a_title(name), most_rows=66) for key, name in BY_DOSE.items()
        }
        self.endings = ResultTable("Reasons for stopping")
        final, *patients = self.whole.values()
        self.cohorts = ResultTable("Expansion cohorts", most_rows=66)
        everything = [final, self.cohorts, *self.tables.values(), *patients, self.endings]
        self.marked += everything
        tables = scrolling(column(*everything, STRETCH, spacing=GAP + 4))
        self.setLayout(column(self.scenario_row(STRETCH), tables))

    def draw(self, snapshot: Snapshot) -> None:
        whole, scenario = WholeTrial(snapshot), self.live.scenario
        comparison, stage = whole.escalation, ", in escalation" if whole.staged else ""
        errors, captions = comparison.error_note(), whole.dose_measures()
        for key, table in self.tables.items():
            note = comparison.selection_note(scenario) if key == "selection" else ""
            caption = f"{_BY_DOSE[key]}{stage}.{note} {errors}"
            table.show_table(comparison.by_dose(scenario, key), caption)
        for key, table in self.whole.items():
            table.setVisible(key in captions)
            if key in captions:
                table.show_table(whole.by_dose(scenario, key), f"{_as_a_title(captions[key])}.")
        self.cohorts.setVisible(bool(cohorts := cohorts_by_design(snapshot, scenario)))
        if cohorts:
            self.cohorts.show_table(cohorts, "Each expansion cohort, as a share of all trials.")
        self.endings.show_table(comparison.endings(scenario), f"Reasons for stopping{stage}")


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
        measures = (whole := WholeTrial(snapshot)).measures
        chosen = self.measure.currentIndex() * (len(measures) == self.measure.count())
        measure = measures[chosen]
        self.measure.offer(
            [whole.comparison_for(each).worded(each).heading for each in measures], chosen
        )
        comparison = whole.comparison_for(measure)
        count = len(snapshot.scenarios)
        size = min(MANY_RESULTS // len(snapshot.design_names), 100) if snapshot.is_large else count
        firsts = range(0, count, size)
        part = min(max(self.part.currentIndex(), 0), len(firsts) - 1)
        self.part.offer([f"Scenarios {at + 1} to {min(at + size, count)}" for at in firsts], part)
        self.part.setVisible(len(firsts) > 1)
        table = comparison.by_scenario(measure, slice(firsts[part], firsts[part] + size))
        self.table.show_table(table, f"{comparison.worded(measure).help} {comparison.error_note()}")
