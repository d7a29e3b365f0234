"""The statistician's view: the cautions, what supports the verdict, and the full tables."""

from engine.common.problems import Problem
from engine.results.robustness import random_curves_table
from engine.results.summaries import RANGE_NOTE, summaries_table
from engine.results.verdict import verdict_of
from engine.results.whole_trial import TABLES, WholeTrial
from engine.simulation.snapshot import Snapshot
from ui.editing.chosen_design import chosen_in
from ui.editing.designs import names_in
from ui.plots import balance
from ui.plots.balance import BalancePlot
from ui.plots.result_table import ResultTable
from ui.results.pins import Pins
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, column, row, scrolling, set_height, set_width
from ui.widgets.bullets import Bullets
from ui.widgets.messages import Messages, texts_of
from ui.widgets.theme import GAP, WIDE

_BALANCE = 350, 220


class Details(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.cautions, self.support = Messages(most=8), Bullets("What supports the verdict")
        self.tables = {name: ResultTable(name) for name in TABLES}
        self.one_trial, self.random = ResultTable("One trial"), ResultTable("On random curves")
        self.balance, self.pins = BalancePlot(balance.NAME), Pins(document, live)
        set_width(self.balance, _BALANCE[0])
        set_height(self.balance, _BALANCE[1])
        tables = *self.tables.values(), self.pins, self.one_trial, self.random
        self.marked += [*self.tables.values(), self.one_trial, self.random, self.balance]
        support = row(column(self.support, STRETCH), column(self.balance, STRETCH), spacing=WIDE)
        body = column(self.cautions, support, *tables, STRETCH, spacing=GAP + 4)
        for table in (self.random, *self.tables.values()):
            table.hide()
        self.balance.hide()
        self.setLayout(column(scrolling(body)))
        document.changed.connect(self.mark)

    def clear(self) -> None:
        super().clear()
        self.support.say(())

    def draw(self, snapshot: Snapshot) -> None:
        whole, names = WholeTrial(snapshot), snapshot.design_names
        errors, tables = whole.escalation.error_note(), whole.tables()
        chosen = chosen_in(self.document.draft)
        self.support.say(
            verdict_of(whole, names.index(chosen) if chosen in names else None).details
        )
        self.balance.setVisible(len(whole.staged or names) > 1)
        self.pins.setVisible(not self.document.has_arms)
        self.balance.draw(balance.balance_of(whole))
        self.random.setVisible(bool(random := random_curves_table(whole.escalation)))
        if random:
            self.random.show_table(random[1], random[0])
        for name, view in self.tables.items():
            view.setVisible(name in tables)
            if name in tables:
                view.show_table(tables[name][1], f"{tables[name][0]} {errors}")
        self.one_trial.show_table(summaries_table(whole), f"The cards as a table. {RANGE_NOTE}")

    def mark(self) -> None:
        super().mark()
        if not self.isVisible():
            return
        self.support.setEnabled(not self.is_dimmed)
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
