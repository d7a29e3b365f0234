"""What is wrong with a field, or worth a second look, shown beside it."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtWidgets import QGridLayout, QLabel, QPushButton, QWidget

from engine.common.problems import Problem
from ui.editing.designs import with_fix
from ui.state.document import Document
from ui.widgets.basic import button, column, empty_out, label
from ui.widgets.theme import SMALL

_MOST_SHOWN = _FIXES_ACROSS = 3
_SIGNS = {"error": "⚠  ", "caution": "Take care. ", "note": ""}


class Messages(QWidget):
    def __init__(self, most: int = _MOST_SHOWN) -> None:
        super().__init__()
        self._most = most
        self._labels: dict[str, QLabel] = {}
        self._layout = column(spacing=SMALL)
        self._fixes = QGridLayout()
        self._fixes.setColumnStretch(_FIXES_ACROSS, 1)
        self._offers: dict[str, Problem] = {}
        self.fix_buttons: list[QPushButton] = []
        self.setLayout(column(self._layout, self._fixes, spacing=SMALL))
        self.hide()

    def text(self) -> str:
        return "\n".join(each.text() for each in self._labels.values() if each.text())

    def say(self, errors: Sequence[str] = (), cautions: Sequence[str] = (), note: str = "") -> None:
        for role, texts in (("error", errors), ("caution", cautions), ("note", [note])):
            lines = [_SIGNS[role] + text for text in dict.fromkeys(texts) if text]
            if len(lines) > self._most:
                lines[self._most :] = [f"… and {len(lines) - self._most} more."]
            if lines and role not in self._labels:
                self._labels[role] = label(role=role)
                self._layout.insertWidget(0 if role == "error" else -1, self._labels[role])
            if shown := self._labels.get(role):
                shown.setText("\n".join(lines))
                shown.setVisible(bool(lines))
        self.setVisible(bool(self.text()))

    def offer_fixes(
        self,
        document: Document,
        cautions: Sequence[Problem],
        owner: Callable[[Problem], str] = lambda _: "",
    ) -> None:
        offers = {
            ": ".join(filter(None, (owner(each), each.fix.label))): each
            for each in cautions
            if each.fix
        }
        if offers == self._offers:
            return
        self._offers = offers
        empty_out(self._fixes)
        self.fix_buttons = [
            button(text, partial(_apply_fix, document, caution))
            for text, caution in list(offers.items())[: self._most]
        ]
        for at, each in enumerate(self.fix_buttons):
            self._fixes.addWidget(each, *divmod(at, _FIXES_ACROSS))


def _apply_fix(document: Document, caution: Problem) -> None:
    document.edit(with_fix(document.draft, caution), "Add the rule")


def texts_of(problems: Sequence[Problem], place: Callable[[Problem], str]) -> list[str]:
    """Each message, after the name of its place if that has one."""
    return [": ".join(filter(None, (place(each), each.message))) for each in problems]
