"""The Doses page: the drug, its doses, and where the trial starts."""

from functools import partial

from PySide6.QtCore import Qt

from engine.designs.catalogue.following import has_own_curves
from engine.study.draft import Draft
from ui.editing.course import STEP_UP
from ui.editing.gaps import with_gap_toggled
from ui.editing.outline import Outline
from ui.forms.editors import Binding, LevelEditor
from ui.forms.field import Field
from ui.forms.route_editors import GapsEditor
from ui.plots.heatmaps import HeatmapPlot, Heatmaps, Panel
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, card, column, holder, label, row, set_width
from ui.widgets.page import Page
from ui.widgets.theme import WIDE
from ui.wizard.agent_card import AgentCard
from ui.wizard.step_up import StepUpCard


class DosesPage(Page):
    title = "Doses"
    holds_design = True
    keys = ("agents", "start", "unavailable")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.agent, self.second_agent = AgentCard(self, 0), AgentCard(self, 1)
        self.step_up = StepUpCard(self)
        self.grid = HeatmapPlot("Combinations")
        self.grid.least_height = 170
        self.grid.clicked.connect(self._toggle)
        self.grid.viewport().setCursor(Qt.CursorShape.PointingHandCursor)
        left_out = Binding(document, ("unavailable",), "Combinations left out")
        self.gaps = Field(
            GapsEditor(left_out, self._toggle),
            "They are never given or selected.",
        )
        # Beside the grid, what is said of a click is in view and does not move the cells.
        set_width(self.gaps, 270)
        self._combinations = holder(
            row(column(self.grid, STRETCH), column(self.gaps, STRETCH), spacing=WIDE)
        )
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
            self.step_up,
            card(self.start, self._combinations),
            self.own_curves,
        )

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return "within" not in draft

    def _toggle(self, dose: int) -> None:
        self.document.end_gesture()
        edit = partial(with_gap_toggled, self.document.draft, dose)
        self.attempt(edit, "Combinations left out", self.gaps.messages)

    def refresh(self) -> None:
        outline = Outline(self.document.draft)
        self.agent.refresh()
        self.step_up.setVisible(has_steps := bool(self.document.value(STEP_UP)))
        if has_steps:
            self.step_up.refresh()
        self.start.refresh(outline.levels[0])
        for part in (self.second_agent, self._combinations):
            part.setVisible(outline.has_two_drugs)
        if outline.has_two_drugs:
            self.second_agent.refresh()
            start = outline.dose_at(self.document.draft.get("start")) or 0
            notes = tuple("Start" if dose == start else "" for dose in range(len(outline.labels)))
            title = "Click to leave out, or put back"
            panels = (Panel(notes=notes, route=(start,)),)
            self.grid.draw(
                Heatmaps(title, tuple(outline.axes), panels, gaps=outline.gaps, may_gain_gaps=True)
            )
            self.gaps.refresh()
        self.own_curves.setVisible(has_own_curves(self.document.draft))
