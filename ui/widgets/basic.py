"""Small widgets and layouts, made the same way everywhere."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QKeyEvent, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QStyledItemDelegate,
    QVBoxLayout,
    QWidget,
)

from ui.widgets.theme import GAP, WIDE, scaled

STRETCH = None
_MOST_CHARACTERS, _LONGEST_COMBINATION = 50, 32
Part = QWidget | QLayout | None
LayoutT = TypeVar("LayoutT", bound=QBoxLayout)


def label(text: str = "", role: str = "", *, wraps: bool = True) -> QLabel:
    """Always plain text: left to itself, Qt takes "Group <A>" for HTML."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setWordWrap(wraps)
    widget.setProperty("role", role)
    widget.setText(text)
    if wraps:
        # One very long word must not widen the window.
        widget.setMinimumWidth(1)
    return widget


def set_role(widget: QWidget, role: str) -> None:
    """Qt reads a role from the style sheet only when it is asked to."""
    if widget.property("role") != role:
        widget.setProperty("role", role)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def set_width(widget: QWidget, pixels: int) -> None:
    """Fix a width that grows with the text."""
    widget.setProperty("usual_width", pixels)
    widget.setFixedWidth(scaled(pixels))


def set_height(widget: QWidget, pixels: int) -> None:
    """Fix a height that grows with the text."""
    widget.setProperty("usual_height", pixels)
    widget.setFixedHeight(scaled(pixels))


def set_column_width(header: QHeaderView, place: int, pixels: int) -> None:
    """Give a table's column a width that grows with the text."""
    header.setProperty(
        "usual_columns", (header.property("usual_columns") or {}) | {str(place): pixels}
    )
    header.resizeSection(place, scaled(pixels))


def follow_text_size(root: QWidget) -> None:
    for header in root.findChildren(QHeaderView):
        for place, pixels in (header.property("usual_columns") or {}).items():
            set_column_width(header, int(place), pixels)
    for widget in root.findChildren(QWidget):
        if width := widget.property("usual_width"):
            set_width(widget, width)
        if height := widget.property("usual_height"):
            set_height(widget, height)


def tooltip(text: str) -> str:
    """Plain text made safe for a tooltip, which always may be HTML."""
    return f"<qt>{html.escape(text)}</qt>".replace("\n", "<br>") if text else ""


def a_drug_a_line(text: str, longest: int = _LONGEST_COMBINATION) -> str:
    """A long combination that was cut short would lose its second drug."""
    return text.replace(" + ", "\n+ ", 1) if len(text) > longest else text


def without_mnemonics(text: str) -> str:
    return text.replace("&", "&&")


def button(text: str, action: Callable[[], object] | None = None, role: str = "") -> QPushButton:
    widget = QPushButton(without_mnemonics(text))
    widget.setProperty("role", role)
    widget.setCursor(Qt.CursorShape.PointingHandCursor)
    # A click leaves no focus ring, and the table or field keeps its selection.
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if action is not None:
        widget.clicked.connect(lambda: action())
    return widget


def menu_button(text: str, actions: Mapping[str, Callable[[], object]]) -> QPushButton:
    """A button that opens a list of things to do."""
    widget = button(text)
    widget.setMenu(menu := QMenu(widget))
    for words, action in actions.items():
        menu.addAction(without_mnemonics(words), action)
    return widget


def _filled(layout: LayoutT, parts: Sequence[Part], spacing: int, margin: int) -> LayoutT:
    layout.setSpacing(spacing)
    layout.setContentsMargins(margin, margin, margin, margin)
    for part in parts:
        if part is STRETCH:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def column(*parts: Part, spacing: int = GAP, margin: int = 0) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, spacing, margin)


def row(*parts: Part, spacing: int = GAP, margin: int = 0) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, spacing, margin)


def holder(layout: QLayout, role: str = "") -> QFrame:
    frame = QFrame()
    frame.setProperty("role", role)
    frame.setLayout(layout)
    return frame


def card(*parts: Part, spacing: int = WIDE) -> QFrame:
    return holder(column(*parts, spacing=spacing, margin=WIDE), "card")


def scrolling(layout: QLayout) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setWidget(holder(layout))
    return area


def empty_out(layout: QLayout) -> None:
    while item := layout.takeAt(0):
        if widget := item.widget():
            widget.hide()
            widget.deleteLater()


class Picker(QComboBox):
    """A drop-down list that the mouse wheel and the page keys scroll past, and never change."""

    def __init__(self, name: str, characters: int = 14) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(characters)
        self.setMaxVisibleItems(16)
        # Qt's own delegate ignores the style sheet, and packs the choices too tightly to click.
        self.setItemDelegate(QStyledItemDelegate(self))

    def offer(self, choices: Sequence[str], chosen: int) -> None:
        if list(choices) != [self.itemText(position) for position in range(self.count())]:
            self.clear()
            self.addItems(choices)
            self.updateGeometry()
        self.setCurrentIndex(chosen)

    def sizeHint(self) -> QSize:
        """Wide enough for the longest choice, where there is room and within reason."""
        hint, metrics = super().sizeHint(), self.fontMetrics()
        longest = max(
            (metrics.horizontalAdvance(self.itemText(at)) for at in range(self.count())), default=0
        )
        wanted = min(longest, _MOST_CHARACTERS * metrics.averageCharWidth()) + 3 * metrics.height()
        return hint.expandedTo(QSize(wanted, 0))

    def showPopup(self) -> None:
        self.view().setMinimumWidth(min(self.view().sizeHintForColumn(0) + 2 * WIDE, 900))
        super().showPopup()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_PageUp, Qt.Key.Key_PageDown):
            event.ignore()
        else:
            super().keyPressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Fold(QWidget):
    """A section that stays folded away until it is asked for."""

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self._title, self.content = title, content
        self.toggle = button(title, role="link")
        self.toggle.setCheckable(True)
        self.toggle.toggled.connect(self._show)
        self.setLayout(column(row(self.toggle, STRETCH), content))
        self._show(False)

    def unfold(self) -> None:
        self.toggle.setChecked(True)

    def _show(self, is_open: bool) -> None:
        self.toggle.setText(f"{'−' if is_open else '+'}  {self._title}")
        self.content.setVisible(is_open)
