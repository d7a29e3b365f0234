"""Asks about a change to the design once patients are in, and logs it."""

from collections.abc import Hashable

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from engine.common.wording import counted
from engine.study.draft import ABSENT, Draft, with_value
from ui.editing.design_log import changes_between, conduct_of
from ui.editing.log import log_of, logged
from ui.editing.patient_sheet import records_of
from ui.state.document import Document
from ui.widgets import dialogs

_GO_AHEAD = "Change the design"


def _changes_conduct(before: Draft, after: Draft) -> bool:
    return bool(records_of(before)) and conduct_of(before) != conduct_of(after)


class DesignGuard(QObject):
    """One answer and one entry cover one change: a click, or what is typed in one field."""

    def __init__(self, window: QWidget, document: Document) -> None:
        super().__init__(window)
        self._window, self._document = window, document
        self._change: tuple[Hashable, int, str] | None = None
        """The place, the gesture and the design of the change that was last agreed to."""
        self._agreed: tuple[dict[str, str], int] | None = None
        """The design before that change, and the length of the log then."""
        document.permits, document.with_log_entry = self._permits, self._with_log_entry
        for ending in (document.opened, document.saved, document.recorded):
            ending.connect(self._close)

    def _close(self) -> None:
        self._agreed = self._change = None

    def _permits(self, before: Draft, after: Draft, place: Hashable) -> bool:
        if not _changes_conduct(before, after):
            return True
        design = conduct_of(after)["Design"]
        if place is not None and self._change == (place, self._document.gesture, design):
            return True
        self._close()
        answer = dialogs.ask(
            self._window,
            f"This trial already has {counted(len(records_of(before)), 'patient')}.",
            "A change to its design can change the advice, and may need a protocol amendment. "
            "It will be logged. To try out an idea instead, work in a copy of the study.\n\n"
            + changes_between(conduct_of(before), conduct_of(after))[:400],
            (_GO_AHEAD, "Leave it as it is"),
            safest=1,
        )
        if answer == _GO_AHEAD:
            # Only now, since the question itself takes the focus and so ends a gesture.
            self._change = place, self._document.gesture, design
        return answer == _GO_AHEAD

    def _with_log_entry(self, before: Draft, after: Draft, is_undo: bool) -> Draft:
        """A value that is still being typed keeps to one entry. An undo always adds its own."""
        if not _changes_conduct(before, after):
            return after
        if is_undo or self._agreed is None:
            self._agreed = conduct_of(before), len(log_of(before))
        (earlier, length), new = self._agreed, conduct_of(after)
        after = with_value(after, ("trial", "log"), log_of(before)[:length] or ABSENT)
        if text := changes_between(earlier, new):
            after = logged(after, "design", text)
        if is_undo:
            self._close()
        return after
