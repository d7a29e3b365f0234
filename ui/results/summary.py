"""The answer: a sentence, the table that compares the designs, and then the plots."""

from PySide6.QtCore import Qt

from engine.common.problems import Problem
from engine.results.comparison import Comparison
from engine.simulation.snapshot import Snapshot
from ui.editing.designs import names_in
from ui.plots.result_table import ResultTable
from ui.results.scenario_plots import ScenarioPlots
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import STRETCH, column, label, scrolling
from ui.widgets.messages import Messages, texts_of

ERROR_NOTE = "± is the Monte Carlo standard error."


class Summary(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.answer, self.safety = label(role="lead"), label()
        for text in (self.answer, self.safety):
            text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.cautions = Messages(most=8)
        self.table = ResultTable("Comparison of designs")
        self.plots = ScenarioPlots(is_narrow=False)
        self.marked += [self.table, *self.plots.all]
        body = column(
            column(self.answer, self.safety, spacing=2),
            self.table,
            self.scenario_row(STRETCH),
            self.plots,
            self.cautions,
        )
        body.setStretch(3, 1)
        self.setLayout(column(scrolling(body)))

    def clear(self) -> None:
        super().clear()
        self._say([])

    def draw(self, snapshot: Snapshot) -> None:
        comparison, scenario = Comparison(snapshot), self.live.scenario
        self._say(comparison.sentences())
        self.table.show_table(comparison.overview(), f"{comparison.scope()}. {ERROR_NOTE}")
        self.plots.draw(snapshot, scenario)

    def _say(self, sentences: list[str]) -> None:
        waiting = "Simulating…" if self.live.state is State.RUNNING else "There are no results yet."
        self.answer.setText(sentences[0] if sentences else waiting)
        self.safety.setText(" ".join(sentences[1:]))

    def mark(self) -> None:
        super().mark()
        if not self.isVisible():
            return
        for text in (self.answer, self.safety):
            text.setEnabled(not self.is_dimmed)
        names, cautions = names_in(self.document.draft), self.document.cautions_under(("designs",))

        def owner(caution: Problem) -> str:
            return names[int(caution.path[1])]

        # Those with a remedy concern safety, so they come first.
        cautions.sort(key=lambda caution: caution.fix is None)
        self.cautions.say(cautions=texts_of(cautions, owner))
        self.cautions.offer_fixes(self.document, cautions, owner)
