"""What all plots share. Each draws from one frozen value, so a copy can draw it again for print."""

import html
import math
from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QFontMetrics, QMouseEvent, QResizeEvent, QWheelEvent

from ui.plots.canvas import Canvas
from ui.plots.export import ExportButton
from ui.plots.heading import Heading
from ui.plots.marks import Mark, Role
from ui.plots.ticks import LINE, fitted, most_lines, widest_line
from ui.state.overrides import may_fail
from ui.widgets import theme
from ui.widgets.basic import a_drug_a_line, tooltip
from ui.widgets.theme import GAP, SMALL, Theme

ContentT = TypeVar("ContentT")
Legend = list[tuple[str, Mark]]

_LEFT_AXIS = 40
_BOTTOM_AXIS, _NARROWEST_WORD = 34, 26
_TICK_ROOM = 22


def round_ticks(low: float, high: float, most: int, is_share: bool) -> list[tuple[float, str]]:
    """Ticks at round numbers, from at or below `low` to at or above `high`."""
    high = max(high, low + 0.01)
    decade = 10 ** math.floor(math.log10((high - low) / most))
    steps = (each * decade for each in (1, 2, 2.5, 5, 10))
    step = next(each for each in steps if (high - low) / each <= most + 1e-9)
    ticks = (
        step * each
        for each in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    )
    return [(at, f"{100 * at:g}%" if is_share else f"{at:g}") for at in ticks]


class Plot(pg.GraphicsView, Generic[ContentT]):
    has_axes = True
    magnification = 1.0
    """The factor on the size of text, for a projector."""
    print_height = 400
    least_height = 0
    """The least height, for a plot that works out its own height."""

    def __init__(self, name: str, fixed_theme: Theme | None = None) -> None:
        super().__init__()
        self.name, self._fixed_theme = name, fixed_theme
        self.content: ContentT | None = None
        self._drawn_for: object = None
        self._coloured_in: Theme | None = None
        self._ticks: dict[pg.AxisItem, object] = {}
        self.heading = Heading()
        self.area = pg.ViewBox(enableMouse=False, enableMenu=False, defaultPadding=0)
        self.area.disableAutoRange()
        self.canvas = Canvas(self.area)
        self.left, self.bottom = (self._axis(side) for side in ("left", "bottom"))
        self.bottom.setHeight(_BOTTOM_AXIS if self.has_axes else 0)
        self.left.setWidth(_LEFT_AXIS if self.has_axes else 0)
        self.frame = pg.GraphicsLayout()
        self.frame.setContentsMargins(GAP + 2, GAP - 2, GAP + 2, GAP)
        self.frame.setSpacing(0)
        self.frame.addItem(self.heading, 0, 0, colspan=2)
        self.frame.addItem(self.left, 1, 0)
        self.frame.addItem(self.area, 1, 1)
        self.frame.addItem(self.bottom, 2, 1)
        self.setCentralItem(self.frame)
        self.setAntialiasing(True)
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setFrameShape(self.Shape.NoFrame if fixed_theme else self.Shape.StyledPanel)
        self.setMinimumSize(230, 200 if self.has_axes else 120)
        self.export_button = ExportButton(self, self, name, self.heading)
        self.draw(None)

    def _axis(self, side: str) -> pg.AxisItem:
        axis = pg.AxisItem(side, linkView=self.area, maxTickLength=0)
        # Left on, this would turn 2000 mg into 2 kmg.
        axis.enableAutoSIPrefix(False)
        axis.setStyle(tickFont=theme.font(11), tickTextOffset=4, hideOverlappingLabels=False)
        axis.label.setFont(theme.font(11))
        return axis

    @property
    def theme(self) -> Theme:
        return self._fixed_theme or theme.current()

    @property
    def zoom(self) -> float:
        """All that it draws grows with the window's text, except in print."""
        return self.magnification * (1 if self._fixed_theme else theme.text_size())

    @property
    def span(self) -> QSize:
        """The size that it is laid out at, before any zoom."""
        return self.size() / self.zoom

    def compose(self, content: ContentT) -> tuple[str, Legend]:
        """Fill the area and set the axes. Gives the title and the legend."""
        raise NotImplementedError

    def words_at(self, point: QPointF) -> str:
        """The figures at a point of the area, for a tooltip."""
        return ""

    def height_for(self, content: ContentT, width: float) -> int:
        """The least that it needs."""
        return 0

    def draw(self, content: ContentT | None) -> None:
        self.content, colours = content, self.theme
        if self._drawn_for == (drawn_for := (content, colours, self.size(), self.zoom)):
            return
        self._drawn_for = drawn_for
        if self.zoom != 1 or not self.autoPixelRange:
            self.setRange(QRectF(QPointF(), self.span), padding=0)
        self.canvas.clear()
        if colours is not self._coloured_in:
            self._coloured_in = colours
            self.setBackground(colours.surface)
            for axis, line in ((self.left, colours.surface), (self.bottom, colours.outline)):
                axis.setPen(line)
                axis.setTextPen(colours.muted)
        for axis in (self.left, self.bottom):
            axis.setVisible(self.has_axes and content is not None)
        title, legend = (self.name, []) if content is None else self.compose(content)
        self.heading.arrange(colours, title, legend, self.span.width() - 3 * GAP)

    def mark(self, caveat: str, is_dimmed: bool) -> None:
        if caveat != self.heading.caveat:
            self.heading.caveat = caveat
            self.heading.update()
        self.canvas.setOpacity(0.3 if is_dimmed else 1)

    def print_size(self, usual: QSize) -> QSize:
        needed = 0 if self.content is None else self.height_for(self.content, usual.width())
        return QSize(usual.width(), max(needed, self.print_height))

    def for_print(self, size: QSize) -> Self:
        """The same plot on white, laid out but never on the screen."""
        copy = type(self)(self.name, theme.LIGHT)
        copy.export_button.hide()
        copy.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
        copy.resize(size)
        copy.show()
        copy.draw(self.content)
        copy.mark(self.heading.caveat, is_dimmed=False)
        copy.frame.layout.activate()
        return copy

    def title_axis(self, axis: pg.AxisItem, title: str) -> None:
        shown = QFontMetrics(theme.font(11)).elidedText(title, Qt.TextElideMode.ElideMiddle, 230)
        if axis.labelText != (escaped := html.escape(shown)):
            axis.setLabel(escaped)
            axis.resizeEvent()  # Only this centres the new title.

    def set_categories(
        self,
        labels: Sequence[str],
        title: str,
        *,
        are_names: bool = False,
        first_kept: Sequence[int] = (),
    ) -> None:
        """Category n stands at x = n. Where they would collide, names are cut, numbers thinned.

        Thinning begins with those `first_kept`, and then goes from the last category down.
        """
        metrics = QFontMetrics(theme.font(11))
        room = max(self.span.width() - _LEFT_AXIS - 3 * GAP, 1) / len(labels)
        if are_names:
            labels = [
                metrics.elidedText(each, Qt.TextElideMode.ElideRight, int(room) - GAP)
                for each in labels
            ]
        if most_lines(labels) > 1:
            if widest_line(metrics, (each.split("\n")[0] for each in labels)) + SMALL > room:
                labels = [each.removeprefix("Level ") for each in labels]
            numbers = (word for each in labels for word in each.split() if word[0].isdigit())
            width = max(room - 3, _NARROWEST_WORD, widest_line(metrics, ["", *numbers]))
            labels = [fitted(metrics, each, width) for each in labels]
        step = math.ceil(
            (widest_line(metrics, labels) + (2 if most_lines(labels) > 1 else GAP)) / room
        )
        kept: list[int] = []
        for place in (*first_kept, *reversed(range(len(labels)))):
            if all(abs(place - other) >= step for other in kept):
                kept.append(place)
        ticks = [(place, labels[place]) for place in sorted(kept)]
        self.set_span(-0.5, len(labels) - 0.5, ticks, title)

    def set_span(
        self, left: float, right: float, ticks: Sequence[tuple[float, str]], title: str
    ) -> None:
        if self._set_ticks(self.bottom, ticks):
            self.bottom.setHeight(_BOTTOM_AXIS + LINE * (most_lines(each for _, each in ticks) - 1))
        self.title_axis(self.bottom, title)
        self.area.setXRange(left, right)

    def set_dose_rows(self, labels: Sequence[str]) -> None:
        metrics, room = QFontMetrics(theme.font(11)), max(self.span.height() - 100, 1) / len(labels)
        if any("\n" in a_drug_a_line(each) for each in labels):
            labels, width, lines = list(map(a_drug_a_line, labels)), 0.5, 2
        else:
            width, lines = (0.3, 2) if room >= 2 * LINE else (0.45, 1)
        labels = [fitted(metrics, each, self.span.width() * width, lines) for each in labels]
        step = math.ceil((2 + LINE * most_lines(labels)) / room)
        self.set_rows(list(enumerate(labels))[::step])
        self.area.setYRange(-0.5, len(labels) - 0.5)

    def set_scale(self, highest: float, is_share: bool, headroom: float = 0) -> float:
        """Scale from 0 to a round number, and give the top of the area."""
        most_ticks = min(max((self.span.height() - 110) // _TICK_ROOM, 2), 6)
        highest = max(highest, 0.04 if is_share else 1)
        ticks = round_ticks(0, highest, most_ticks, is_share)
        if is_share and highest <= 1 < ticks[-1][0]:
            ticks = round_ticks(0, 1, 2, is_share)
        self.set_rows(ticks)
        top = max(ticks[-1][0] * 1.05, highest * (1 + headroom))
        self.area.setYRange(-0.03 * top, top)
        return top

    def set_rows(self, ticks: Sequence[tuple[float, str]], *, is_ruled: bool = True) -> None:
        widest = widest_line(QFontMetrics(theme.font(11)), (text for _, text in ticks))
        if self._set_ticks(self.left, ticks):
            self.left.setWidth(max(_LEFT_AXIS, widest + GAP + 16 * bool(self.left.labelText)))
        for at, _ in ticks if is_ruled else ():
            ends = self.area.viewRange()[0]
            self.canvas.line([(end, at) for end in ends], Mark.of(Role.RULING, self.theme).pen, -10)

    def _set_ticks(self, axis: pg.AxisItem, ticks: Sequence[tuple[float, str]]) -> bool:
        """Say whether they changed. An axis is slow to lay out, so it is left alone if not."""
        if self._ticks.get(axis) == ticks:
            return False
        self._ticks[axis] = ticks
        axis.setTicks([ticks])
        return True

    def point_of(self, event: QMouseEvent) -> QPointF:
        return self.area.mapSceneToView(self.mapToScene(event.position().toPoint()))

    def sizeHint(self) -> QSize:
        return QSize(340, self.minimumHeight())

    @may_fail
    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        if event is not None:
            self.export_button.move(self.width() - self.export_button.width() - 5, 5)
            self.draw(self.content)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        words = "" if self.content is None else self.words_at(self.point_of(event))
        self.setToolTip(tooltip(words))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        event.ignore()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        event.ignore()

    def contextMenuEvent(self, event: Any) -> None:
        self.export_button.menu().popup(event.globalPos())

    def wheelEvent(self, event: QWheelEvent) -> None:
        # The page scrolls. The axes never zoom.
        event.ignore()
