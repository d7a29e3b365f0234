"""The one sheet on which a running trial's protocol is amended."""

from collections.abc import Sequence
from functools import cache, partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QDialog, QGridLayout, QLineEdit, QTabWidget, QWidget

from engine.common.problems import InputError, Problem
from engine.conduct.table import as_of_day
from engine.files.lists.dates import read_date
from engine.study.draft import Draft
from ui.conduct.adviser import why_outdated
from ui.conduct.amendment_preview import Preview
from ui.conduct.usual_changes import UsualChanges
from ui.editing import amending
from ui.editing.arm_view import shown_draft
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Answerer
from ui.widgets.arm_bar import ArmBar
from ui.widgets.basic import STRETCH, button, column, holder, label, row, scrolling, set_width
from ui.widgets.date_field import DateField
from ui.widgets.late_view import LateView
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.widgets.theme import GAP, WIDE


class _NoResults(LiveResults):
    def start(self) -> None:
        """The sheet shows a forecast in place of a simulation of the whole trial."""


class AmendmentSheet(QDialog):
    def __init__(self, parent: QWidget, document: Document, pages: Sequence[type[Page]]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Amend the protocol")
        self._document, self._pages, self.copy = document, pages, Document(self)
        self._answerer, self._ladders = Answerer(self), dict[int, object]()
        live = _NoResults(self.copy, self)
        self.tabs, self.usual = QTabWidget(), UsualChanges(self.copy, live)
        self.tabs.tabBar().setAccessibleName("Parts of the protocol")
        self.tabs.addTab(self.usual, "Usual changes")
        for kind in pages:
            self.tabs.addTab(LateView(partial(kind, self.copy, live)), kind.title)
        self.arm_bar = ArmBar(self.copy)
        self.changes, self.note = label(), label(role="help")
        self.advice, self.forecasts = (
            [label(role="strong"), label(role="strong")],
            [label(), label()],
        )
        self.version, self.reason = QLineEdit(maxLength=40), QLineEdit(maxLength=1000)
        self.version.setAccessibleName("Version")
        self.reason.setAccessibleName("Reason for the amendment")
        set_width(self.version, 70)
        self.date, self.alerts, self.messages = (
            DateField("Date of the amendment"),
            Messages(),
            Messages(),
        )
        self.apply = button("Apply", self._apply, "primary")
        self._lay_out()
        self.copy.changed.connect(self._follow_copy)
        self._answerer.answered.connect(self._refresh)
        document.opened.connect(self.reject)
        self.finished.connect(lambda: self._answerer.ask(None, lambda _: None))

    def _lay_out(self) -> None:
        effects = QGridLayout()
        effects.setSpacing(GAP)
        effects.setContentsMargins(0, GAP, 0, 0)
        parts = ("The next advice", self.advice), ("The forecast", self.forecasts)
        for at, (heading, pair) in enumerate(parts):
            effects.addWidget(label(heading, "lead"), 3 * at, 0, 1, 2)
            for line, (when, text) in enumerate(
                zip(("Now", "After"), pair, strict=True), 3 * at + 1
            ):
                effects.addWidget(
                    label(when, "muted", wraps=False), line, 0, Qt.AlignmentFlag.AlignTop
                )
                effects.addWidget(text, line, 1)
        effects.setColumnStretch(1, 1)
        self._effects = holder(effects)
        words = [label(each, "strong", wraps=False) for each in ("Version", "Date", "Reason")]
        self._stamp = holder(
            column(row(words[0], self.version, words[1], self.date), row(words[2], self.reason))
        )
        said = column(
            label("What changes", "lead"),
            self.changes,
            self.alerts,
            self._effects,
            self.note,
            STRETCH,
            margin=GAP + 4,
        )
        ending = row(STRETCH, button("Cancel", self.reject), self.apply)
        side = holder(
            column(holder(column(scrolling(said)), "card"), self.messages, self._stamp, ending)
        )
        set_width(side, 440)
        self.setLayout(
            row(column(self.arm_bar, self.tabs, spacing=0), side, margin=WIDE, spacing=WIDE)
        )

    def propose(self, proposal: Draft, page: type[Page]) -> None:
        """Opens on the tab of the page that the user came from, if there is nothing to show yet."""
        draft, study = self._document.whole, self._document.whole_study
        assert study is not None
        arms = range(len(draft.get("arms", ())) or 1)
        self._ladders = {at: shown_draft(draft, at)["agents"] for at in arms}
        self.version.setText(amending.next_version(draft))
        self.date.line.setText(as_of_day(study).isoformat())
        self.reason.clear()
        self.copy.open(amending.opened_for_amendment(draft, proposal))
        self.copy.show_arm(self._document.arm)
        is_own = page in self._pages and proposal is draft
        self.tabs.setCurrentIndex(self._pages.index(page) + 1 if is_own else self._first_tab)
        window = self.parentWidget().window()  # type: ignore[union-attr]
        self.resize(min(window.width() - 40, 1240), min(window.height() - 40, 760))
        self.open()

    @property
    def _first_tab(self) -> int:
        """A study with arms has its usual changes on the Arms page."""
        titles = [each.title for each in self._pages]
        return titles.index("Arms") + 1 if self.copy.has_arms else 0

    def _follow_copy(self) -> None:
        copy, ladder = self.copy, self.copy.draft["agents"]
        if copy.study is not None and ladder != self._ladders.get(copy.arm, ladder):
            self._ladders[copy.arm] = ladder
            copy.restore(amending.with_prior_carried(copy.draft, copy.study))
            return
        is_on_usual = self.tabs.currentWidget() is self.usual
        self.tabs.setTabVisible(0, not copy.has_arms)
        for at, kind in enumerate(self._pages, start=1):
            self.tabs.setTabVisible(at, kind.applies_to(copy.draft))
        if is_on_usual:
            self.tabs.setCurrentIndex(self._first_tab)
        self.messages.say([str(each) for each in copy.problems])
        self._refresh()

    @property
    def preview(self) -> Preview | None:
        """`None` until it is known what changes, and while the copy has a mistake."""
        now, amended = self._document.whole_study, self.copy.whole_study
        if now is None or amended is None:
            return None
        first = cache(partial(Preview.of, now, amended))
        self._answerer.ask(
            (amended.essence(), amended.trial, now.trial),
            lambda cancelled: first().with_forecasts(cancelled),
            lambda _: first(),
        )
        return self._answerer.answer

    def _refresh(self) -> None:
        if self.isHidden() and self.sender() is self._answerer:
            return
        found, refusal = self.preview, self._answerer.refusal
        is_amendment = bool(found and found.changes)
        no_record = {"trial": None}
        is_edited = self.copy.whole | no_record != self._document.whole | no_record
        said = (
            "Nothing that the trial goes by, so this needs no new version."
            if is_edited
            else "Nothing yet."
        )
        if found is None:
            said = (
                "Fix the mistake below first."
                if self.copy.problems or refusal
                else "Working it out…"
            )
        self.changes.setText("\n".join(found.changes) if found and is_amendment else said)
        self._effects.setVisible(bool(found and found.consulted))
        self.note.setText(found.note if found else "")
        self.alerts.say([*found.alerts, found.refusal] if found else [str(refusal or "")])
        if found and found.consulted:
            pending = found.why_no_forecast or "Working it out…"
            texts = (*found.advice, *(found.forecasts or [pending] * 2))
            for part, text in zip((*self.advice, *self.forecasts), texts, strict=True):
                part.setText(text)
        if found:
            self._stamp.setEnabled(is_amendment or not is_edited)
        self.apply.setEnabled(found is not None and (is_amendment or is_edited))

    def _apply(self) -> None:
        document, found = self._document, self.preview
        if document.check_file():
            self.messages.say([why_outdated(document)])
        elif found and not found.changes:
            document.amend(amending.without_amendment(document.whole, self.copy.whole))
            self.accept()
        elif not self.reason.text().strip():
            self.messages.say(["Give the reason for the amendment."])
            self.reason.setFocus()
        elif found:
            try:
                stamp = self.version.text(), read_date(self.date.line.text()), self.reason.text()
                document.amend(amending.with_amendment(document.whole, self.copy.whole, *stamp))
            except InputError as error:
                self.messages.say([_in_the_sheet(each) for each in error.problems])
            else:
                self.accept()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Undo):
            self.copy.undo()
        elif event.matches(QKeySequence.StandardKey.Redo):
            self.copy.redo()
        # Enter ends a field, and must not press whichever button comes first.
        elif event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)


def _in_the_sheet(problem: Problem) -> str:
    names = {"version": "Version: ", "date": "Date: ", "after_patients": "Date: "}
    return names.get(str(problem.path[-1] if problem.path else ""), "") + problem.message
