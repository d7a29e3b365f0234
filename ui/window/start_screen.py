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
    Fold,
    button,
    column,
    empty_out,
    holder,
    label,
    row,
    scrolling,
    set_height,
    set_width,
    tooltip,
)
from ui.widgets.theme import GAP, SMALL, WIDE, scaled

_WIDTH = 920
_COLUMNS = 3
_LEAST_TEXT_WIDTH = 150


_EXAMPLES = {
    "First": ("selumetinib", "first-in-human", "paediatric-2x3"),
    "Safety and speed with one drug": ("ewoc", "backfill-boin", "rolling-enrolment"),
    "A protocol's own rules, and several arms": ("blrm-own-rules", "cell-therapy", "two-arms"),
    "Two drugs": ("paediatric-2x4", "blrm-and-pipe", "radiotherapy"),
    "Response and earlier trials": ("efftox", "combination-response", "paediatric-borrowing"),
    "Groups of patients": ("selumetinib-subgroups", "entrectinib"),
}
"""The examples, by what they teach. All but the first group are folded away."""


def example_files() -> dict[Path, dict[str, str]]:
    """Each example with its data, in the order of the start screen."""
    paths = (EXAMPLES / f"{name}.dosecraft" for names in _EXAMPLES.values() for name in names)
    return {path: json.loads(path.read_bytes()) for path in paths}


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
            set_height(each, 44)
            set_width(each, 190)
        self.gallery = button("Browse 22 published trials", self.gallery_wanted.emit, "link")
        self.recent: list[QPushButton] = []
        self._recent = QGridLayout()
        self._recent.setSpacing(0)
        self.examples: dict[str, QPushButton] = {}
        files = example_files()
        first, *others = (self._example_cards(names, files) for names in _EXAMPLES.values())
        groups = zip(list(_EXAMPLES)[1:], others, strict=True)
        more = column(
            *(column(label(name, "strong"), cards) for name, cards in groups), spacing=WIDE
        )
        self.more = Fold("More examples", holder(more))
        hint = label("One click shows the results. Change anything, and they follow.", "muted")
        self._body = column(
            STRETCH,
            banner,
            row(self.new, self.open, STRETCH, self.gallery),
            column(label("Recent", "lead"), self._recent, spacing=SMALL),
            column(
                column(label("Or start from an example", "lead"), hint, spacing=2), first, self.more
            ),
            STRETCH,
            STRETCH,
            spacing=WIDE + GAP,
        )
        self.setLayout(column(scrolling(self._body)))

    def resizeEvent(self, event: QResizeEvent) -> None:
        side = max((self.width() - scaled(_WIDTH)) // 2, 2 * WIDE)
        self._body.setContentsMargins(side, WIDE, side, WIDE)

    def _example_cards(
        self, names: tuple[str, ...], files: dict[Path, dict[str, str]]
    ) -> QGridLayout:
        grid = QGridLayout()
        grid.setSpacing(GAP + 4)
        for position, name in enumerate(names):
            data = files[path := EXAMPLES / f"{name}.dosecraft"]
            card = self.examples[name] = _ExampleCard(data["title"], data["notes"])
            card.clicked.connect(partial(self._choose_example, path))
            grid.addWidget(card, 0, position)
        for position in range(_COLUMNS):
            grid.setColumnStretch(position, 1)
        return grid

    def _choose_example(self, path: Path, *_: object) -> None:
        self.example_chosen.emit(path)

    @may_fail
    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        empty_out(self._recent)
        self.recent = []
        for path in preferences.recent_files():
            name = self.fontMetrics().elidedText(path.stem, Qt.TextElideMode.ElideMiddle, 250)
            self.recent.append(button(name, partial(self.file_chosen.emit, path), "link"))
            self.recent[-1].setToolTip(tooltip(str(path)))
            self._recent.addWidget(self.recent[-1], *divmod(len(self.recent) - 1, _COLUMNS))
        if not self.recent:
            self._recent.addWidget(label("Studies that you save will be listed here.", "help"))
