"""The meeting view of a design: four questions, tried on a copy of the study."""

from PySide6.QtCore import Signal
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QTabWidget

from engine.results.ranking import Ranking
from engine.results.whole_trial import WholeTrial
from ui.editing.chosen_design import chosen_in
from ui.editing.designs import names_in
from ui.meeting.first_cohorts import FirstCohorts
from ui.meeting.question import Question
from ui.meeting.sliders import FewerPatients, HowLong, MoreToxic
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.overrides import may_fail
from ui.widgets import dialogs
from ui.widgets.basic import Picker, button, column, holder, row
from ui.widgets.page import View
from ui.widgets.theme import GAP, WIDE

KEEP, DISCARD = "Keep the changes", "Leave the study as it was"


class MeetingView(View):
    left = Signal()
    manual_place = "meeting.md"

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.setObjectName("meeting")
        self.fewer, self.toxic = FewerPatients(document, live), MoreToxic(document, live)
        self.cohorts, self.length = FirstCohorts(document, live), HowLong(document, live)
        self.questions: list[Question] = [self.fewer, self.toxic, self.cohorts, self.length]
        self.tabs = QTabWidget()
        self.tabs.tabBar().setAccessibleName("Questions")
        for each in self.questions:
            self.tabs.addTab(each, each.title)
        self.tabs.currentChanged.connect(lambda at: self.questions[at].setFocus())
        self.design = Picker("The design that the sentence is about", 10)
        self.design.activated.connect(self._speak_of)
        self.leave = button("Leave (Esc)", self.left.emit)
        self.tabs.setCornerWidget(holder(row(self.design, self.leave)))
        layout = column(self.tabs)
        layout.setContentsMargins(2 * WIDE, GAP + 4, 2 * WIDE, WIDE + GAP)
        self.setLayout(layout)
        self.setFocusProxy(self.tabs)
        self._design: str | None = None
        document.changed.connect(self._begin_again)

    def _usual_design(self) -> str | None:
        """The protocol's, or else the one that finds the dose most often."""
        snapshot = None if self.live.is_stale else self.live.snapshot
        ranking = Ranking.of(WholeTrial(snapshot).groups[0]) if snapshot else None
        return chosen_in(self.document.draft) or (ranking.leader.name if ranking else None)

    def _speak_of(self, design: int) -> None:
        self._design = self.design.itemText(design)
        self.refresh()

    def refresh(self) -> None:
        names, name = names_in(self.document.draft), self._design or self._usual_design()
        design = names.index(name) if name in names else len(names) - 1
        self.design.offer(names, design)
        self.design.setVisible(len(names) > 1)
        for each in self.questions:
            each.design = design
            each.refresh_if_visible()

    def _begin_again(self) -> None:
        for each in self.questions:
            each.reset()
        self.refresh_if_visible()

    @may_fail
    def setVisible(self, visible: bool) -> None:
        # Qt shows a question before this view, and the question must know its design by then.
        if visible and self.document.draft:
            self.refresh()
        super().setVisible(visible)

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():
            self._design = None
            self._begin_again()
        super().hideEvent(event)

    def offer_to_keep(self) -> None:
        """Nothing that was tried reaches the study unless the user says so."""
        changed = [each for each in self.questions if each.change]
        text = "\n".join(each.change for each in changed)
        heading = "Keep these changes in the study?"
        if changed and dialogs.ask(self, heading, text, (KEEP, DISCARD), safest=1) == KEEP:
            draft = self.document.draft
            for each in changed:
                draft = each.edited(draft)
            self.document.edit(draft, "Changes from the meeting")
