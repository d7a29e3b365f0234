"""The first screen of results: the answer and its price, a card for each design, and the plots."""

from PySide6.QtCore import Qt, Signal

from engine.results.summaries import RANGE_NOTE
from engine.results.verdict import Verdict, headlines_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.snapshot import Snapshot
from ui.editing.chosen_design import chosen_in, with_design_chosen
from ui.editing.designs import SAFER_SETTINGS, names_in
from ui.results.cards import MOST_CARDS, Cards
from ui.results.pictograms import EndingsKey
from ui.results.scenario_plots import WidePlots
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import STRETCH, button, column, label, row, scrolling
from ui.widgets.theme import SMALL

_FURTHER_DESIGNS = " The other designs are under Details, and can be chosen on the Protocol page."


def _scope(whole: WholeTrial) -> str:
    comparison = whole.groups[0].comparison
    if len(comparison.averaged) == 1:
        return f"{comparison.scope()}."
    return (
        f"Averaged over the scenarios{' that have a dose to find' if comparison.has_mtd else ''}."
    )


class Summary(ResultsView):
    details_wanted = Signal()

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.answer, self.price = label(role="answer"), label(role="price")
        for each in (self.answer, self.price):
            each.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.scope, self.key, self.cards = label(role="help"), EndingsKey(), Cards()
        self.cards.chosen.connect(self._choose)
        self.cards.cautions_wanted.connect(self.details_wanted)
        self.plots = WidePlots()
        self.marked += self.plots.all
        self.plots.shown.activated.connect(self.refresh)
        self.details = button("Details for the statistician  ›", self.details_wanted.emit, "link")
        legend = row(self.scope, self.key)
        legend.setStretch(0, 1)
        body = column(
            column(self.answer, self.price, spacing=2),
            column(legend, self.cards, spacing=SMALL),
            self.scenario_row(self.plots.shown, STRETCH, self.details),
            self.plots,
        )
        body.setStretchFactor(self.plots, 1)
        self.setLayout(column(scrolling(body)))
        document.changed.connect(self.mark)

    def clear(self) -> None:
        super().clear()
        self._say(Verdict())
        self.scope.clear()
        self.cards.draw(None)

    def draw(self, snapshot: Snapshot) -> None:
        whole = WholeTrial(snapshot)
        self._say(headlines_of(whole))
        further = _FURTHER_DESIGNS if len(snapshot.design_names) > MOST_CARDS else ""
        self.scope.setText(f"{_scope(whole)} {RANGE_NOTE}{further}")
        self.key.weighs_response = any(each.weighs_response for each in whole.groups)
        self.key.updateGeometry()
        self.cards.draw(whole)
        self.plots.draw(snapshot, self.live.scenario)

    def _say(self, verdict: Verdict) -> None:
        is_coming = self.live.state in (State.RUNNING, State.COMPLETE)
        waiting = "Simulating…" if is_coming else "There are no results yet."
        self.answer.setText(verdict.answer or waiting)
        self.price.setText(verdict.price)

    def _choose(self, design: int) -> None:
        name = self.cards.shown[design].name.text()
        if name in names_in(draft := self.document.draft) and name != chosen_in(draft):
            self.document.edit(with_design_chosen(self.document.whole, name), "The trial's design")

    def mark(self) -> None:
        super().mark()
        if not self.isVisible():
            return
        for part in (self.answer, self.price, self.cards):
            part.setEnabled(not self.is_dimmed)
        chosen = chosen_in(self.document.whole)
        for design, card in enumerate(self.cards.shown):
            is_chosen = card.name.text() == chosen
            # That a default is not today's is true of whole studies, and tells no design apart.
            cautions = [
                each.message
                for each in self.document.cautions_under(("designs", design))
                if is_chosen or not (each.fix and each.fix.label == SAFER_SETTINGS)
            ]
            card.show_standing(is_chosen=is_chosen, cautions=cautions)
