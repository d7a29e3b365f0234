"""The first thing the user sees: new, open, recent and the examples."""

import json
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QIcon, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QGridLayout, QLabel, QPushButton, QSizePolicy, QWidget

from resources import EXAMPLES, ICONS
from ui.state import preferences
from ui.state.overrides import may_fail
from ui.widgets.basic import (
    STRETCH,
    button,
    column,
    empty_out,
    holder,
    label,
    row,
    scrolling,
    tooltip,
)
from ui.widgets.theme import GAP, SMALL, WIDE

_WIDTH = 1220
_COLUMNS = 3
_LEAST_TEXT_WIDTH = 150


def example_files() -> dict[Path, dict[str, str]]:
    """Each example with its data, from the plainest kind of trial to the most involved."""
    found = {path: json.loads(path.read_bytes()) for path in sorted(EXAMPLES.glob("*.dosecraft"))}
    return dict(
        sorted(
            found.items(),
            key=lambda item: (
                "covariates" in item[1],
                len(item[1]["agents"]),
                "questions" in item[1],
            ),
        )
    )


class _ExampleCard(QPushButton):
    def __init__(self, title: str, notes: str) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.setAccessibleName(f"Example: {title}")
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        policy = QSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.setSizePolicy(policy)
        words = label(title, "strong"), label(notes.split("\n")[0], "help")
        for each in words:
            each.setMinimumWidth(_LEAST_TEXT_WIDTH)
        self._layout = column(*words, STRETCH, spacing=SMALL, margin=GAP + 4)
        self.setLayout(self._layout)

    def sizeHint(self) -> QSize:
        return self._layout.sizeHint()

    def minimumSizeHint(self) -> QSize:
        return QSize(_LEAST_TEXT_WIDTH + 2 * WIDE, 60)


class StartScreen(QWidget):
    new_wanted = Signal()
    open_wanted = Signal()
    gallery_wanted = Signal()
    file_chosen = Signal(Path)
    example_chosen = Signal(Path)

    def __init__(self) -> None:
        super().__init__()
        logo = QLabel()
        logo.setPixmap(QIcon(str(ICONS / "dosecraft.svg")).pixmap(64, 64))
        slogan = label("Design a dose-finding trial, and see how well it would work.", "muted")
        banner = row(logo, column(label("Dosecraft", "title"), slogan, spacing=0), spacing=WIDE)
        banner.setStretch(1, 1)
        self.new = button("New study", self.new_wanted.emit, "primary")
        self.open = button("Open a study…", self.open_wanted.emit)
        for each in (self.new, self.open):
            each.setMinimumHeight(40)
        self.gallery = button("Browse 22 published trials", self.gallery_wanted.emit, "link")
        self.recent: list[QPushButton] = []
        self._recent = column(spacing=0)
        left = holder(
            column(
                self.new,
                self.open,
                self.gallery,
                label(),
                label("Recent", "lead"),
                self._recent,
                STRETCH,
            )
        )
        left.setFixedWidth(235)
        self.examples: dict[str, QPushButton] = {}
        hint = label("One click shows the results. Change anything, and they follow.", "muted")
        heading = column(label("Or start from an example", "lead"), hint, spacing=2)
        right = column(heading, self._example_cards(), STRETCH, spacing=GAP + 4)
        self._body = column(
            STRETCH, banner, row(left, right, spacing=3 * WIDE), STRETCH, STRETCH, spacing=2 * WIDE
        )
        self.setLayout(column(scrolling(self._body)))

    def resizeEvent(self, event: QResizeEvent) -> None:
        side = max((self.width() - _WIDTH) // 2, 2 * WIDE)
        self._body.setContentsMargins(side, WIDE, side, WIDE)

    def _example_cards(self) -> QGridLayout:
        grid, files = QGridLayout(), example_files()
        grid.setSpacing(GAP + 4)
        for position, (path, data) in enumerate(files.items()):
            card = self.examples[path.stem] = _ExampleCard(data["title"], data["notes"])
            card.clicked.connect(partial(self._choose_example, path))
            grid.addWidget(card, *divmod(position, _COLUMNS))
            grid.setColumnStretch(position % _COLUMNS, 1)
        return grid

    def _choose_example(self, path: Path, *_: object) -> None:
        self.example_chosen.emit(path)

    @may_fail
    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        empty_out(self._recent)
        self.recent = []
        for path in preferences.recent_files():
            name = self.fontMetrics().elidedText(path.stem, Qt.TextElideMode.ElideMiddle, 210)
            self.recent.append(button(name, partial(self.file_chosen.emit, path), "link"))
            self.recent[-1].setToolTip(tooltip(str(path)))
            self._recent.addWidget(self.recent[-1])
        if not self.recent:
            self._recent.addWidget(label("Studies that you save will be listed here.", "help"))
