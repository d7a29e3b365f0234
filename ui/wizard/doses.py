"""The Doses page: the drug, its doses, and where the trial starts."""

from ui.editing.following import has_own_curves
from ui.editing.outline import Outline
from ui.forms.editors import Binding, LevelEditor
from ui.forms.field import Field
from ui.plots.heatmaps import HeatmapPlot, Heatmaps, Panel
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import card, label, row
from ui.widgets.page import Page
from ui.wizard.agent_card import AgentCard


class DosesPage(Page):
    title = "Doses"
    keys = ("agents", "start")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.agent, self.second_agent = AgentCard(self, 0), AgentCard(self, 1)
        self.grid = HeatmapPlot("Combinations")
        self.grid.least_height = 170
        self.grid.clicked.connect(self._start_at)
        self.start = Field(
            LevelEditor(Binding(document, ("start",), "Starting dose"), "The lowest"),
            "What the first patients get. Starting above the lowest leaves a dose to fall back to.",
        )
        self.own_curves = label(
            "This study has scenarios or skeletons of your own. They keep their rates level by "
            "level, and are carried on to any dose that you add, so check them after a change.",
            "note",
        )
        self.lay_out(
            "Which doses will you test?",
            "The trial looks among these for the maximum tolerated dose (MTD).",
            row(self.agent, self.second_agent),
            card(self.start, self.grid),
            self.own_curves,
        )

    def _start_at(self, dose: int) -> None:
        self.start.editor.binding.choose(list(Outline(self.document.draft).levels[dose]))

    def refresh(self) -> None:
        outline = Outline(self.document.draft)
        self.agent.refresh()
        self.start.refresh(outline.levels[0])
        for part in (self.second_agent, self.grid):
            part.setVisible(outline.has_two_drugs)
        if outline.has_two_drugs:
            self.second_agent.refresh()
            start = outline.dose_at(self.document.draft.get("start")) or 0
            notes = tuple("Start" * (dose == start) for dose in range(len(outline.labels)))
            title = "Click the combination to start at"
            self.grid.draw(
                Heatmaps(title, tuple(outline.axes), (Panel(notes=notes, route=(start,)),))
            )
        self.own_curves.setVisible(has_own_curves(self.document.draft))
