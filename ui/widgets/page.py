"""What the pages of the wizard share."""

from collections.abc import Callable, Hashable
from typing import ClassVar

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLineEdit, QScrollArea, QTabWidget, QToolButton, QWidget

from engine.common.problems import InputError, Problem
from engine.study.draft import Draft
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.overrides import may_fail
from ui.widgets.basic import STRETCH, Part, column, label, scrolling
from ui.widgets.messages import Messages
from ui.widgets.tab_order import tab_stops
from ui.widgets.theme import GAP, WIDE


class View(QWidget):
    """Brings itself up to date only while it can be seen, which keeps every edit quick."""

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__()
        self.document, self.live = document, live

    def refresh(self) -> None:
        raise NotImplementedError

    def refresh_if_visible(self) -> None:
        if self.isVisible() and self.document.draft:
            self.refresh()

    @may_fail
    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if self.document.draft:
            self.refresh()


class Page(View):
    title: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    """The study's keys whose problems are fixed here."""
    has_preview = True
    is_step = True
    """Whether it is one of the numbered steps of designing a trial."""
    has_undo = True
    holds_design = False
    """Whether it is read-only while the trial runs."""

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        document.changed.connect(self.refresh_if_visible)
        document.opened.connect(self._scroll_to_top)

    def _scroll_to_top(self) -> None:
        for area in self.findChildren(QScrollArea):
            area.verticalScrollBar().setValue(0)

    def set_read_only(self, is_read_only: bool) -> None:
        """It can still be scrolled."""
        if area := self.findChild(QScrollArea):
            area.widget().setEnabled(not is_read_only)  # type: ignore[union-attr]

    def focus_first(self) -> None:
        """A plot's export button is no place to begin."""
        if first := next(
            (each for each in tab_stops(self) if not isinstance(each, QToolButton)), None
        ):
            # As after Tab, the text is selected, so that typing replaces it.
            first.setFocus(Qt.FocusReason.TabFocusReason)
            if isinstance(first, QLineEdit):
                first.selectAll()

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return True

    @classmethod
    def mends(cls, problem: Problem) -> bool:
        return bool(problem.path) and problem.path[0] in cls.keys

    @property
    def manual_place(self) -> str:
        return f"setting-up.md#{self.title.casefold()}"

    def reveal(self, problem: Problem) -> None:
        """Bring the place of a problem into view."""

    def lay_out(self, question: str, explanation: str, *parts: Part, scrolls: bool = True) -> None:
        heading = column(label(question, "heading"), label(explanation, "muted"), spacing=2)
        body = column(heading, *parts, *[STRETCH] * scrolls, spacing=GAP + 4, margin=WIDE)
        self.setLayout(column(scrolling(body)) if scrolls else body)

    def lay_out_tabs(self, views: dict[str, QWidget]) -> QTabWidget:
        tabs = QTabWidget()
        tabs.tabBar().setAccessibleName(f"Parts of the {self.title} page")
        for title, view in views.items():
            view.setContentsMargins(0, GAP + 4, 0, 0)
            tabs.addTab(view, title)
        layout = column(tabs)
        layout.setContentsMargins(WIDE, GAP, WIDE, GAP + 4)
        self.setLayout(layout)
        return tabs

    def attempt(
        self, change: Callable[[], Draft], name: str, messages: Messages, place: Hashable = None
    ) -> bool:
        """Make an edit, or say why it cannot be made."""
        try:
            self.document.edit(change(), name, place)
        except InputError as error:
            messages.say([str(error)])
            return False
        return True
