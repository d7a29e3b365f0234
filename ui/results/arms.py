"""The results of a study with arms, as a whole."""

from engine.results.arms import SHARING, Sharing, WholeStudy
from engine.simulation.snapshot import Snapshot
from ui.plots.result_table import ResultTable
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, column, holder, label, scrolling
from ui.widgets.theme import GAP, SMALL

_MOST_ROWS = 64


class AllArms(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.scope, self.answer, self.sharing = label(role="help"), label(role="price"), label()
        self.average, self.in_scenario, self.changes = (
            ResultTable(name, most_rows=_MOST_ROWS)
            for name in ("All arms", "In one scenario", SHARING)
        )
        self.marked += [self.average, self.in_scenario, self.changes]
        self._joint = holder(column(label(SHARING, "lead"), self.sharing, spacing=SMALL))
        body = column(
            column(self.scope, self.answer, spacing=2),
            self._joint,
            self.average,
            self.scenario_row(STRETCH),
            self.in_scenario,
            self.changes,
            STRETCH,
            spacing=GAP + 4,
        )
        self.setLayout(column(scrolling(body)))

    def clear(self) -> None:
        super().clear()
        self.scope.clear()
        self.answer.setText("Simulating…")
        self._joint.hide()

    def draw(self, snapshot: Snapshot) -> None:
        if (results := self.live.whole) is None:
            self.clear()
            return
        whole, sharing = WholeStudy(results), Sharing(results)
        said = filter(None, map(whole.in_words, range(len(results.design_names))))
        self.scope.setText(f"{whole.scope}. The other tabs show the arm that is chosen above.")
        self.answer.setText("\n".join(said) or "Simulating…")
        self.average.show_table(*whole.table()[::-1])
        self.in_scenario.show_table(*whole.table(self.live.scenario)[::-1])
        for part in (self._joint, self.changes):
            part.setVisible(bool(sharing.designs))
        self.sharing.setText("\n".join(e for at in sharing.designs for e in sharing.in_words(at)))
        self.changes.show_table(*sharing.table([self.live.scenario])[::-1])

    def mark(self) -> None:
        super().mark()
        for part in (self.answer, self._joint):
            part.setEnabled(not self.is_dimmed)
