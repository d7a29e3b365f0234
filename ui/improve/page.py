"""The Improve page: finding the size and the settings, and looking for weak points."""

from PySide6.QtWidgets import QTabWidget

from engine.common.cores import available_cores
from engine.simulation.pool import WorkerPool
from engine.study.draft import Draft
from ui.improve.search import Searcher
from ui.improve.sizes import SizesView
from ui.improve.stress import ChecksView, StressView
from ui.improve.tuning import TuningView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Worker
from ui.widgets.page import Page


class ImprovePage(Page):
    title = "Improve"
    manual_place = "improve.md"
    has_preview = False

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.searcher = Searcher(Worker(self), WorkerPool(available_cores()))
        self.searcher.worker.failed.connect(self.searcher.stop)
        shared = document, live, self.searcher
        self.sizes, self.tuning = SizesView(*shared), TuningView(*shared)
        self.stress, self.checks = StressView(*shared), ChecksView(*shared)
        self.tabs: QTabWidget = self.lay_out_tabs(
            {
                "How many patients?": self.sizes,
                "Tune a design": self.tuning,
                "Stress test": self.stress,
                "Design check": self.checks,
            }
        )

    def refresh(self) -> None:
        """Each tab looks after itself."""

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return "within" not in draft
