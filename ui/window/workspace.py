"""The open study: the steps, the page, the live preview and the state of the run."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar, cast

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QListWidget, QSizePolicy, QStackedWidget, QWidget

from engine.common.problems import Problem
from engine.study.draft import Draft
from ui.conduct.adviser import why_outdated
from ui.conduct.guard import is_design_fixed
from ui.conduct.page import ConductPage
from ui.editing.amending import version_in
from ui.editing.chosen_design import chosen_in
from ui.improve.page import ImprovePage
from ui.protocol.page import ProtocolPage
from ui.results.page import ResultsPage
from ui.results.preview import Preview
from ui.retrace.page import RetracePage
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import MainThreadCollector
from ui.widgets import dialogs
from ui.widgets.arm_bar import ArmBar
from ui.widgets.basic import button, column, holder, label, row, set_width
from ui.widgets.page import Page, View
from ui.widgets.theme import GAP, WIDE
from ui.window.run_status import RunStatus
from ui.wizard.arms import ArmsPage
from ui.wizard.characteristics import PatientsPage
from ui.wizard.designs import DesignsPage
from ui.wizard.doses import DosesPage
from ui.wizard.earlier import EarlierPage
from ui.wizard.scenarios import ScenariosPage
from ui.wizard.target import TargetPage
from ui.wizard.trial import TrialPage
from ui.wizard.whole_trial import WholeTrialPage

if TYPE_CHECKING:
    from ui.conduct.amendment_sheet import AmendmentSheet

_CHANGED = (
    "⚠ Changed on disk",
    "This study's file has been changed by someone else, or by another window.",
    "Open the newer version",
)
_MISSING = (
    "⚠ File not found",
    "This study's file has been renamed, moved or deleted, or its drive is disconnected.",
    "Find the file…",
)
_RAIL_WIDTH = 168
_LONGEST_NAME = 70


PageT = TypeVar("PageT", bound=Page)


class _Late(Generic[PageT]):
    """A page that is made when it is first wanted, so that the window opens sooner."""

    def __init__(self, kind: type[PageT]) -> None:
        self.kind = kind

    def __get__(self, workspace: "Workspace", owner: object) -> PageT:
        return cast(PageT, workspace.page_of(self.kind))


class Workspace(QWidget):
    meeting_wanted = Signal()

    trial = _Late(TrialPage)
    doses = _Late(DosesPage)
    arms = _Late(ArmsPage)
    earlier = _Late(EarlierPage)
    target = _Late(TargetPage)
    patients = _Late(PatientsPage)
    designs = _Late(DesignsPage)
    whole_trial = _Late(WholeTrialPage)
    scenarios = _Late(ScenariosPage)
    results = _Late(ResultsPage)
    improve = _Late(ImprovePage)
    protocol = _Late(ProtocolPage)
    conduct = _Late(ConductPage)
    retrace = _Late(RetracePage)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self._collector = MainThreadCollector(self)
        live = self.live = LiveResults(document, self)
        self._made: dict[type[Page], Page] = {}
        self.meeting_button = button("Meeting view")
        self.reopen_button = button("", role="primary")
        self.file_warning = label(role="error")
        self._outdated = holder(row(self.file_warning, self.reopen_button, margin=GAP), "strip")
        self._outdated.layout().setStretch(0, 1)  # type: ignore[union-attr]
        self.amend_button = button("Amend…", lambda: self.amend(document.whole), "primary")
        self.running_note = label()
        self._running = holder(row(self.running_note, self.amend_button, margin=GAP), "note")
        self._running.layout().setStretch(0, 1)  # type: ignore[union-attr]
        self.arm_bar = ArmBar(document)
        self.preview = Preview(document, live)
        self.status = RunStatus(document, live)
        self.status.mistake_wanted.connect(self.show_first_problem)
        self.back = button("Back", lambda: self.turn(-1))
        self.next = button("Next", lambda: self.turn(1), "primary")
        for each, keys in ((self.back, "Alt+B"), (self.next, "Alt+N")):
            each.setShortcut(QKeySequence(keys))
            each.setToolTip(keys)
        self.next.setMinimumWidth(96)
        self._name, self._saved = label(role="strong"), label(role="help")
        self.chosen = label(role="help")
        self.steps = QListWidget()
        self.steps.setProperty("role", "steps")
        self.steps.setAccessibleName("Steps")
        self.steps.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._stack = QStackedWidget()
        self._kinds: list[type[Page]] = [
            each.kind for each in vars(Workspace).values() if isinstance(each, _Late)
        ]
        self.steps.addItems([kind.title for kind in self._kinds])
        self.steps.currentRowChanged.connect(self._show_step)
        self._lay_out()
        document.changed.connect(self._label_steps)
        document.changed.connect(self._fix_design)
        document.changed.connect(self.status.refresh)
        document.file_changed.connect(self._label_steps)
        document.outdated.connect(self._label_steps)
        self._outdated.hide()
        self.show_page(self.trial)

    def _lay_out(self) -> None:
        about = column(self._name, self._saved, self.chosen, spacing=2, margin=GAP)
        rail = holder(column(about, self.steps, self.meeting_button, margin=GAP), "rail")
        set_width(rail, _RAIL_WIDTH)
        middle = row(spacing=0)
        for part in (self._stack, self.preview):
            # Their shares of the width must not shift with what they show.
            part.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        middle.addWidget(self._stack, 5)
        middle.addWidget(self.preview, 3)
        strip = row(self.status, self.back, self.next)
        strip.setStretch(0, 1)
        strip.setContentsMargins(WIDE, GAP, WIDE, GAP)
        self._strip = holder(strip, "strip")
        right = column(self._running, self.arm_bar, middle, self._outdated, self._strip, spacing=0)
        right.setStretch(2, 1)
        self.setLayout(row(rail, right, spacing=0))

    def page_of(self, kind: type[Page]) -> Page:
        if kind not in self._made:
            self._made[kind] = kind(self.document, self.live)
            self._stack.addWidget(page := self._made[kind])
            if isinstance(page, ConductPage):
                page.today.meeting.clicked.connect(self.meeting_wanted)
        return self._made[kind]

    @cached_property
    def amendment(self) -> "AmendmentSheet":
        from ui.conduct.amendment_sheet import AmendmentSheet

        return AmendmentSheet(self, self.document, [e for e in self._kinds if e.holds_design])

    def amend(self, proposal: Draft) -> None:
        self.document.about_to_save.emit()
        if self.document.check_file():
            dialogs.tell(self, "The protocol cannot be amended now.", why_outdated(self.document))
        elif self.document.study is None:
            dialogs.tell(
                self, "The protocol cannot be amended now.", "Fix the study's mistakes first."
            )
        else:
            self.amendment.propose(self.document.as_whole(proposal), type(self.page))

    def _fix_design(self) -> None:
        is_fixed, version = is_design_fixed(self.document), version_in(self.document.whole)
        self._running.setVisible(is_fixed and self.page.holds_design)
        self.running_note.setText(
            f"Protocol version {version}. The trial has patients, so this page is read-only."
        )
        if self.page.holds_design:
            self.page.set_read_only(is_fixed)

    @property
    def page(self) -> Page:
        return self.page_of(self._kinds[self.steps.currentRow()])

    @property
    def manual_place(self) -> str:
        return self.page.manual_place

    def _shown_kinds(self) -> list[type[Page]]:
        return [
            kind
            for kind in self._kinds
            if kind.applies_to(self.document.draft) or kind is type(self.page)
        ]

    def each_page(self) -> Iterator[Page]:
        return map(self.page_of, self._shown_kinds())

    def show_page(self, page: Page) -> None:
        self.steps.setCurrentRow(self._kinds.index(type(page)))

    def turn(self, pages: int) -> None:
        shown = self._shown_kinds()
        self.show_page(
            self.page_of(shown[min(max(shown.index(type(self.page)) + pages, 0), len(shown) - 1)])
        )

    def _mender_of(self, problem: Problem) -> type[Page]:
        """The page that mends a problem. Of two that could, the later is the more particular."""
        kinds = [each for each in reversed(self._kinds) if each.mends(problem)]
        shown = (each for each in kinds if each.applies_to(self.document.draft))
        return next(shown, kinds[0] if kinds else TrialPage)

    def show_first_problem(self) -> None:
        self.document.show_arm_of_first_problem()
        for problem in self.document.problems[:1]:
            page = self.page_of(self._mender_of(problem))
            self.show_page(page)
            page.reveal(problem)

    def restyle(self) -> None:
        # The meeting views lie outside the workspace.
        for view in self.window().findChildren(View):
            view.refresh_if_visible()

    def shut_down(self) -> None:
        if ImprovePage in self._made:
            self.improve.searcher.close()
        self.live.close()
        self._collector.close()

    def _show_step(self, step: int) -> None:
        self.preview.setVisible(self.page.has_preview)
        self._stack.setCurrentWidget(self.page)
        self.arm_bar.set_applies(not isinstance(self.page, ProtocolPage))
        self._offer_meeting()
        self._fix_design()
        # Qt would give it to whatever had it last, even in another study.
        if self.page.isAncestorOf(self.window().focusWidget() or self):
            self.page.focus_first()
        self.back.setEnabled(step > 0)
        self.next.setEnabled(not isinstance(self.page, ProtocolPage))
        self._strip.setVisible(self.page.is_step)

    def _offer_meeting(self) -> None:
        self.meeting_button.setVisible(self.has_meeting)

    @property
    def has_meeting(self) -> bool:
        """The meeting view of a design has no place for arms, but a running trial's has."""
        return not (self.document.has_arms and self.page.has_undo)

    def _label_steps(self) -> None:
        document = self.document
        self._offer_meeting()
        faulty = {self._mender_of(problem) for problem in document.problems if problem.path}
        number = 0
        for step, page in enumerate(self._kinds):
            number += (applies := page.applies_to(document.draft))
            flag = "   ⚠" if page in faulty else ""
            self.steps.item(step).setText(
                (f"{number}   " if page.is_step else "") + page.title + flag
            )
            self.steps.item(step).setHidden(not applies)
        if not self.page.applies_to(document.draft):
            self.turn(-1)
        name = document.name
        self._name.setText(name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…")
        chosen = chosen_in(document.whole)
        self.chosen.setText(
            f"Design: {chosen[:_LONGEST_NAME]}" if chosen else "No design chosen yet"
        )
        saved = "Saved" if document.path else "Not saved yet"
        saved = "Unsaved changes" if document.is_modified else saved
        state, warning, remedy = _MISSING if document.is_missing else _CHANGED
        self._saved.setText(state if document.is_outdated else saved)
        self.file_warning.setText(f"⚠  {warning} What you see here may be out of date.")
        self.reopen_button.setText(remedy)
        self._outdated.setVisible(document.is_outdated)
