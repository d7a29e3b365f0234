"""A list of the study's designs that chooses which to look at, and changes nothing in it."""

from collections.abc import Sequence

from PySide6.QtGui import QHideEvent

from ui.state.document import Document
from ui.widgets.basic import Picker


class DesignViewer(Picker):
    def __init__(self, document: Document, name: str) -> None:
        super().__init__(name, 16)
        self._picked = self._usual = ""
        self.activated.connect(self._pick)
        document.opened.connect(self._forget)

    def _pick(self) -> None:
        self._picked = self.currentText()

    def _forget(self) -> None:
        self._picked = ""

    def hideEvent(self, event: QHideEvent) -> None:
        # Whoever comes back to the page expects the trial's own design.
        if not event.spontaneous():
            self._forget()
        super().hideEvent(event)

    def show_designs(self, names: Sequence[str], usual: str) -> str:
        """Gives the design to show: the one picked, until `usual` changes, and otherwise that."""
        if usual != self._usual or self._picked not in names:
            self._picked = self._usual = usual
        self.offer(names, names.index(self._picked))
        return self._picked
