"""The Retrace page."""

from engine.study.draft import Draft
from ui.retrace.views import Gallery, OwnTrial
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.page import Page


class RetracePage(Page):
    title = "Retrace"
    manual_place = "improve.md#retracing-a-finished-trial"
    has_preview = is_step = False

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.own, self.gallery = OwnTrial(document, live), Gallery(document, live)
        self.tabs = self.lay_out_tabs(
            {"Your finished trial": self.own, "Published trials": self.gallery}
        )

    def refresh(self) -> None:
        """Each tab looks after itself."""

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return "within" not in draft
