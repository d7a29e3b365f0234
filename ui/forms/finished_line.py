"""A line whose text is taken only once it is finished, for edits that much else must follow."""

from collections.abc import Callable

from PySide6.QtWidgets import QLineEdit

from ui.state.document import Document


class FinishedLine(QLineEdit):
    def __init__(self, document: Document, name: str, take: Callable[[], bool]) -> None:
        """`take` says whether it could. Text that it refuses stays, to be corrected."""
        super().__init__()
        self._take, self.is_unfinished = take, False
        self.setAccessibleName(name)
        self.textEdited.connect(self._begin)
        for signal in (self.editingFinished, document.about_to_save):
            signal.connect(self._finish)
        for signal in (document.opened, document.arm_shown):
            signal.connect(self.give_up)

    def _begin(self) -> None:
        self.is_unfinished = True

    def give_up(self) -> None:
        self.is_unfinished = False

    def _finish(self) -> None:
        if self.is_unfinished and self._take():
            self.is_unfinished = False

    def show_text(self, text: str) -> None:
        if not self.is_unfinished and text != self.text():
            self.setText(text)
