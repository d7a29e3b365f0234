"""The reader's questions about a patient list, each with its answers to click."""

from collections.abc import Sequence
from functools import partial, reduce

from PySide6.QtCore import QEvent, QObject, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QApplication, QPushButton, QWidget

from engine.common.problems import KeyPath
from engine.files.lists.questions import Doubt, joined
from engine.files.lists.roles import IGNORE
from ui.widgets.basic import STRETCH, button, column, empty_out, holder, label, row, tooltip
from ui.widgets.theme import GAP, SMALL

_PRESSES = QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick
_ACROSS, _LONGEST_BUTTON = 3, 52


class Questions(QWidget):
    """One at a time, since an answer often settles the next."""

    answered = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.lead, self.text = label(role="strong"), label()
        self.buttons: list[QPushButton] = []
        self._pressed_at: int | None = None
        self._rows = column(spacing=SMALL)
        parts = column(self.lead, self.text, self._rows, spacing=SMALL, margin=GAP + SMALL)
        self.setLayout(column(holder(parts, "question")))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """The second click of a pair must not answer the question that has just appeared."""
        if not isinstance(event, QMouseEvent) or event.type() not in _PRESSES:
            return False
        last, self._pressed_at = self._pressed_at, event.timestamp()
        return (
            last is not None and 0 <= self._pressed_at - last < QApplication.doubleClickInterval()
        )

    def ask(self, questions: Sequence[Doubt]) -> None:
        self.text.clear()
        had_focus = any(each.hasFocus() for each in self.buttons)
        empty_out(self._rows)
        self.setVisible(bool(questions))
        self.buttons = []
        if not questions:
            return
        first, count = questions[0], len(questions)
        self.lead.setText(
            "One question before you import"
            if count == 1
            else f"{count} questions before you import. This is the first"
        )
        self.text.setText(": ".join(filter(None, (place_in_words(first.path), first.text))))
        offers = [(each.words, each.answers) for each in first.options]
        lasts = [each.options[-1].answers for each in questions]
        ignorable = [each for each in lasts if set(each.columns.values()) == {IGNORE}]
        if len(ignorable) > 2 and lasts[0] in ignorable:
            offers.append(
                (f"None of the {len(ignorable)} columns matters", reduce(joined, ignorable))
            )
        for words, answers in offers:
            shown = words if len(words) <= _LONGEST_BUTTON else f"{words[: _LONGEST_BUTTON - 1]}…"
            self.buttons.append(choice := button(shown, partial(self.answered.emit, answers)))
            choice.setAutoDefault(False)
            choice.installEventFilter(self)
            choice.setToolTip(tooltip(words))
        for at in range(0, len(self.buttons), _ACROSS):
            self._rows.addWidget(holder(row(*self.buttons[at : at + _ACROSS], STRETCH)))
        if had_focus:
            self.buttons[0].setFocus()


def place_in_words(path: KeyPath) -> str:
    place = ", ".join(map(str, path))
    return place[:1].upper() + place[1:]
