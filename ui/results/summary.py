"""The answer: a sentence, the table that compares the designs, and then the plots."""

from PySide6.QtCore import Qt

from engine.common.problems import Problem
from engine.results.robustness import random_curves_table
from engine.results.verdict import Verdict, verdict_of
from engine.results.whole_trial import TABLES, WholeTrial
from engine.simulation.snapshot import Snapshot
from ui.editing.designs import names_in
from ui.plots import balance
from ui.plots.balance import BalancePlot
from ui.plots.result_table import ResultTable
from ui.results.scenario_plots import ScenarioPlots
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import STRETCH, column, label, row, scrolling
from ui.widgets.bullets import Bullets
from ui.widgets.messages import Messages, texts_of
from ui.widgets.theme import SMALL, WIDE

_BALANCE_WIDTH = 350


class Summary(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.answer, self.safety = label(role="lead"), Bullets("What supports the verdict")
        self.answer.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.cautions = Messages(most=8)
        self.table = ResultTable("Comparison of designs")
        self.plots = ScenarioPlots(is_narrow=False)
        self.whole = {name: ResultTable(name) for name in TABLES}
        self.balance, self.random = BalancePlot(balance.NAME), ResultTable("On random curves")
        self.balance.setFixedWidth(_BALANCE_WIDTH)
        self.marked += [
            self.table,
            self.random,
            self.balance,
            *self.whole.values(),
            *self.plots.all,
        ]
        body = self._body = column(
            row(
                column(self.answer, self.safety, STRETCH, spacing=SMALL), self.balance, spacing=WIDE
            ),
            *self.whole.values(),
            self.table,
            self.scenario_row(STRETCH),
            self.plots,
            self.random,
            self.cautions,
        )
        body.setStretchFactor(self.plots, 1)
        for table in (self.random, *self.whole.values()):
            table.hide()
        self.balance.hide()
        self.setLayout(column(scrolling(body)))

    def clear(self) -> None:
        super().clear()
        self._say(Verdict())

    def draw(self, snapshot: Snapshot) -> None:
        whole, scenario = WholeTrial(snapshot), self.live.scenario
        errors, tables = whole.escalation.error_note(), whole.tables()
        self._say(verdict_of(whole))
        self.balance.setVisible(len(whole.staged or snapshot.designs) > 1)
        self.balance.draw(balance.balance_of(whole))
        self.random.setVisible(bool(random := random_curves_table(whole.escalation)))
        if random:
            self.random.show_table(random[1], random[0])
        for name, view in self.whole.items():
            view.setVisible(name in tables)
            if name in tables:
                view.show_table(tables[name][1], tables[name][0])
        self.table.show_table(whole.escalation.overview(), f"{whole.escalation_scope()}. {errors}")
        self._place_tables(has_stages=bool(whole.staged))
        self.plots.draw(snapshot, scenario)

    def _place_tables(self, *, has_stages: bool) -> None:
        """Whichever table answers the question comes first, and the others follow the plots."""
        staged, bought = self.whole.values()
        first, *rest = (staged, bought, self.table) if has_stages else (self.table, bought, staged)
        if self._body.indexOf(first) != 1 or self._body.indexOf(rest[0]) != 4:
            for table in (first, *rest):
                self._body.removeWidget(table)
            for place, table in zip((1, 4, 5), (first, *rest), strict=True):
                self._body.insertWidget(place, table)

    def _say(self, verdict: Verdict) -> None:
        is_coming = self.live.state in (State.RUNNING, State.COMPLETE)
        waiting = "Simulating…" if is_coming else "There are no results yet."
        self.answer.setText("\n".join(verdict.headlines) or waiting)
        self.safety.say(verdict.details)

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
        snapshot = None if self.live.is_stale else self.live.snapshot
        inexact = [
            f"{owner(each)}: {each.message}" if each.path[1:] else each.message
            for each in (snapshot.warnings if snapshot else ())
        ]
        self.cautions.say(cautions=[*inexact, *texts_of(cautions, owner)])
        self.cautions.offer_fixes(self.document, cautions, owner)
