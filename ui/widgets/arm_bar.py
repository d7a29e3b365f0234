"""Chooses the arm that the window shows. It is hidden for a study with no arms."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QTabBar

from engine.designs.catalogue.arm_studies import names_in
from ui.state.document import Document
from ui.widgets.basic import label, row, without_mnemonics
from ui.widgets.theme import GAP, WIDE

_LONGEST_NAME = 28


class ArmBar(QFrame):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._applies = document, True
        self.tabs = QTabBar(expanding=False, drawBase=False)
        self.tabs.setAccessibleName("The arm that is shown")
        self.tabs.setElideMode(Qt.TextElideMode.ElideNone)
        self.tabs.currentChanged.connect(document.show_arm)
        layout = row(label("Arm", "strong", wraps=False), self.tabs, spacing=WIDE)
        layout.setStretch(1, 1)
        layout.setContentsMargins(WIDE, GAP // 2, WIDE, 0)
        self.setLayout(layout)
        self.setProperty("role", "arms")
        document.changed.connect(self.refresh)
        self.hide()

    def set_applies(self, applies: bool) -> None:
        """A page that is about the whole study has no use for it."""
        self._applies = applies
        self.refresh()

    def refresh(self) -> None:
        names, tabs = names_in(self._document.whole), self.tabs
        self.setVisible(bool(names) and self._applies)
        tabs.blockSignals(True)
        while tabs.count() != len(names):
            tabs.addTab("") if tabs.count() < len(names) else tabs.removeTab(0)
        for at, name in enumerate(names):
            short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
            tabs.setTabText(at, without_mnemonics(short))
        tabs.setCurrentIndex(self._document.arm)
        tabs.blockSignals(False)
