"""Values over a two-drug grid, in panels side by side that share one colour bar.

The first drug rises up the rows and the second along them, so the highest doses are top right.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QFontMetrics, QMouseEvent

from engine.study.lattice import lattice_of, reached
from ui.editing.outline import DoseAxis, combined_labels
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot
from ui.plots.scales import Scale
from ui.plots.ticks import LINE, fitted, most_lines, widest_line
from ui.widgets import theme

_LEAST_CELL, _MOST_CELL = (32, 22), (110, 84)
_GAP, _PANEL_TITLE, _TICKS, _AXIS_TITLE, _COLOUR_BAR = 14, 19, 17, 17, 54
_WIDEST_ROW_TICK, _WIDEST_COLUMN_TICK = 100, 52
_WIDEST_TOTALS = 138
_MOST_WITH_JUMPS = 8
_HATCHING = 7
_FRAME = (22, 58)
"""What the margins and the heading take from the widget's width and height."""


@dataclass(frozen=True)
class Panel:
    title: str = ""
    design: int | None = None
    values: tuple[float | None, ...] = ()
    notes: tuple[str, ...] = ()
    """Text for each cell, below its value if it has one."""
    aside: str = ""
    route: tuple[int, ...] = ()
    closed: tuple[int, ...] = ()
    scale: Scale | None = None
    """The panel's own, where the panels show different things and so share no colour bar."""
    ringed: tuple[int, ...] | None = None
    """The doses that this panel rings, in place of those that all panels ring."""
    too_high: tuple[bool, ...] = ()
    """The doses that are tinted as overdoses."""
    totals: str = ""
    """A line of its own above the cells."""


@dataclass(frozen=True)
class Heatmaps:
    title: str
    axes: tuple[DoseAxis, ...]
    panels: tuple[Panel, ...]
    scale: Scale | None = None
    above: tuple[bool, ...] = ()
    """The doses beyond the contour that is outlined."""
    contour_name: str = "True MTD contour"
    ringed: tuple[int, ...] = ()
    ring_name: str = "Right dose"
    gaps: tuple[int, ...] = ()
    """The combinations that are left out. Whatever a panel has for them is not shown."""
    may_gain_gaps: bool = False
    """If so the key to a gap is always there, so that the first one does not move the cells."""

    def rings_in(self, panel: Panel) -> tuple[int, ...]:
        return self.ringed if panel.ringed is None else panel.ringed

    @property
    def beyond_contour(self) -> list[bool]:
        """A gap takes the side of the doses below it, so that the contour passes straight by."""
        lattice, above = lattice_of(self.shape), np.array(self.above, bool)
        if self.gaps and self.above:
            above[[*self.gaps]] = False
            above[[*self.gaps]] = reached(above, lattice.above)[[*self.gaps]]
        return above.tolist()

    @property
    def has_totals(self) -> bool:
        return any(each.totals for each in self.panels)

    @property
    def shape(self) -> tuple[int, int]:
        return self.axes[0].size, self.axes[1].size


class HeatmapPlot(Plot[Heatmaps]):
    """Heatmaps, whose area is laid out in pixels, from the top left."""

    clicked = Signal(int)
    has_axes = False
    _grids: tuple[QRectF, ...] = ()

    @staticmethod
    def _row_ticks(content: Heatmaps) -> list[str]:
        metrics, has_levels = QFontMetrics(theme.font(11)), bool(content.axes[0].ladder.labels)
        return [
            fitted(metrics, each.replace("\n", ": ", has_levels), _WIDEST_ROW_TICK, 2)
            for each in content.axes[0].ticks
        ]

    @staticmethod
    def _column_ticks(content: Heatmaps) -> list[str]:
        metrics, axis = QFontMetrics(theme.font(11)), content.axes[1]
        width = max(
            _WIDEST_COLUMN_TICK, widest_line(metrics, map(axis.ladder.amount, axis.ladder.steps))
        )
        return [fitted(metrics, each, width) for each in axis.ticks]

    def _tick_height(self, content: Heatmaps) -> int:
        return _TICKS + LINE * (most_lines(self._column_ticks(content)) - 1)

    def _margins(self, content: Heatmaps) -> tuple[float, float]:
        metrics = QFontMetrics(theme.font(11))
        ticks = widest_line(metrics, self._row_ticks(content))
        return _AXIS_TITLE + ticks + 8, _COLOUR_BAR if content.scale else 0

    def _least_cell(self, content: Heatmaps) -> tuple[float, float]:
        ticks = widest_line(QFontMetrics(theme.font(11)), self._column_ticks(content))
        has_two_lines = most_lines(self._row_ticks(content)) > 1 or any(
            panel.values and panel.notes for panel in content.panels
        )
        return max(_LEAST_CELL[0], ticks + 6), _LEAST_CELL[1] + 12 * has_two_lines

    def _arrangement(self, content: Heatmaps, width: float) -> tuple[int, int, float]:
        """Panels across and down, and the height that each needs besides its cells."""
        count, room = max(len(content.panels), 1), width - _FRAME[0] - sum(self._margins(content))
        least = _WIDEST_TOTALS if content.has_totals else 96
        needed = max(self._least_cell(content)[0] * content.shape[1], least) + _GAP
        down = math.ceil(count / max(1, min(count, int((room + _GAP) // needed))))
        has_titles = any(panel.title for panel in content.panels)
        return (
            math.ceil(count / down),
            down,
            self._tick_height(content)
            + (_PANEL_TITLE if has_titles else 8)
            + LINE * content.has_totals,
        )

    def height_for(self, content: Heatmaps, width: float) -> int:
        _, down, extra = self._arrangement(content, width)
        cells = self._least_cell(content)[1] * content.shape[0]
        return int(_FRAME[1] + _AXIS_TITLE + down * (cells + extra))

    def compose(self, content: Heatmaps) -> tuple[str, Legend]:
        if self._fixed_theme is None:
            self.setMinimumHeight(
                round(
                    self.zoom * max(self.height_for(content, self.span.width()), self.least_height)
                )
            )
        width, height = self.span.width() - _FRAME[0], self.span.height() - _FRAME[1]
        self.area.invertY(True)
        self.area.setFlag(self.area.GraphicsItemFlag.ItemClipsChildrenToShape, False)
        self.area.setRange(xRange=(0, width), yRange=(0, height))
        (left, right), (rows, columns) = self._margins(content), content.shape
        across, down, extra = self._arrangement(content, self.span.width())
        wide = min((width - left - right + _GAP) / across - _GAP, max(columns * _MOST_CELL[0], 150))
        tall = min(
            (height - _AXIS_TITLE) / down - extra, rows * min(_MOST_CELL[1], 1.2 * wide / columns)
        )
        left += (width - left - right + _GAP - across * (wide + _GAP)) / 2
        top = (
            min((height - _AXIS_TITLE - down * (tall + extra)) / 2, 40)
            + extra
            - self._tick_height(content)
        )
        self._grids = tuple(
            QRectF(
                left + at % across * (wide + _GAP), top + at // across * (tall + extra), wide, tall
            )
            for at in range(len(content.panels))
        )
        for at, (panel, grid) in enumerate(zip(content.panels, self._grids, strict=True)):
            self._add_cells(content, panel, grid)
            self._add_labels(content, panel, grid, has_row_ticks=at % across == 0)
            self._add_contour(content, grid)
            self._add_route(content, panel.route, grid)
        whole = QRectF(left, top, across * (wide + _GAP) - _GAP, down * (tall + extra) - extra)
        self._add_frame(content, whole)
        keys = (
            (content.contour_name, Role.CONTOUR, content.above),
            (content.ring_name, Role.RING, any(map(content.rings_in, content.panels))),
            ("Closed", Role.SHUT, any(panel.closed for panel in content.panels)),
            ("Left out", Role.GAP, content.gaps or content.may_gain_gaps),
        )
        legend = [(name, Mark.of(role, self.theme)) for name, role, on in keys if on]
        if (scale := content.scale) and any(any(panel.too_high) for panel in content.panels):
            warm = scale.colour(0.4 * scale.highest, self.theme, is_overdose=True)
            legend.append(("Too high", Mark(warm, None, 10)))
        return content.title, legend

    @staticmethod
    def _cell(content: Heatmaps, grid: QRectF, dose: int) -> QRectF:
        (rows, columns), (row, column) = content.shape, divmod(dose, content.shape[1])
        width, height = grid.width() / columns, grid.height() / rows
        return QRectF(
            grid.left() + column * width, grid.bottom() - (row + 1) * height, width, height
        )

    def _add_cells(self, content: Heatmaps, panel: Panel, grid: QRectF) -> None:
        canvas, colours, scale = self.canvas, self.theme, panel.scale or content.scale
        ringed = content.rings_in(panel)
        for dose in range(math.prod(content.shape)):
            box = self._cell(content, grid, dose).adjusted(0.7, 0.7, -0.7, -0.7)
            if dose in content.gaps:
                self._hatch(box)
                continue
            value = panel.values[dose] if panel.values else None
            fill, lines = colours.window, [panel.notes[dose]] if panel.notes else []
            if scale is not None and value is not None:
                is_overdose = bool(panel.too_high) and panel.too_high[dose]
                fill = scale.colour(value, colours, is_overdose=is_overdose)
                lines = [scale.text(value), *lines]
            elif dose in panel.route:
                fill = colours.tint
            canvas.box((box.left(), box.right()), (box.top(), box.bottom()), fill)
            ink, centre = theme.ink_on(fill), box.center()
            lines = [line for line in lines if line]
            for at, line in enumerate(lines):
                place = centre.x(), centre.y() + 14 * at - 7 * (len(lines) - 1)
                size = 13 if box.height() > 40 and box.width() > 40 and not at else 11
                canvas.text(line, place, (0.5, 0.5), ink, size, is_bold=dose in ringed)
            if dose in ringed:
                ring = box.adjusted(2.5, 2.5, -2.5, -2.5)
                corners = (ring.topLeft(), ring.topRight(), ring.bottomRight(), ring.bottomLeft())
                canvas.line(
                    [(each.x(), each.y()) for each in (*corners, corners[0])],
                    Mark(ink, None, 1).pen,
                    2,
                )
            if dose in panel.closed:
                canvas.symbols([(box.right() - 8, box.top() + 8)], Mark(ink, "x"), 7, 2)

    def _hatch(self, box: QRectF) -> None:
        pen = Mark(self.theme.outline, None, 1).pen
        for reach in range(_HATCHING, round(box.width() + box.height()), _HATCHING):
            along, down = min(reach, box.width()), min(reach, box.height())
            ends = (along, reach - along), (reach - down, down)
            self.canvas.line([(box.left() + x, box.top() + y) for x, y in ends], pen)

    def _add_labels(
        self, content: Heatmaps, panel: Panel, grid: QRectF, has_row_ticks: bool
    ) -> None:
        canvas, muted, plain = self.canvas, self.theme.muted, QFontMetrics(theme.font(11))
        ticks = self._column_ticks(content)
        is_tight = (
            most_lines(ticks) > 1 and widest_line(plain, ticks) > grid.width() / len(ticks) - 4
        )
        for column, tick in enumerate(ticks):
            box, lines = self._cell(content, grid, column), tick.split("\n")
            for at, line in enumerate(lines):
                if is_tight:
                    line = fitted(plain, line.removeprefix("Level "), box.width() - 2, 1)
                canvas.text(
                    line, (box.center().x(), grid.bottom() + 8 + LINE * at), (0.5, 0.5), muted
                )
        for row, tick in enumerate(self._row_ticks(content) if has_row_ticks else ()):
            middle = self._cell(content, grid, row * content.shape[1]).center().y()
            for at, line in enumerate(lines := tick.split("\n")):
                height = middle + LINE * (at - (len(lines) - 1) / 2)
                canvas.text(line, (grid.left() - 3, height), (1, 0.5), muted)
        x, y, metrics = grid.left(), grid.top() - 9, QFontMetrics(theme.font(11, is_bold=True))
        if content.has_totals:
            canvas.text(panel.totals, (x - 2, y), (0, 0.5), self.theme.text)
            y -= LINE
        if panel.design is not None:
            canvas.symbols([(x + 5, y)], Mark.of(panel.design, self.theme), 8)
            x += 11
        room = int(grid.right() - x - 4)
        aside = panel.aside if metrics.horizontalAdvance(panel.aside) + 40 < room else ""
        title = metrics.elidedText(
            panel.title, Qt.TextElideMode.ElideRight, room - metrics.horizontalAdvance(aside)
        )
        canvas.text(title, (x, y), (0, 0.5), self.theme.text, is_bold=True)
        canvas.text(aside, (grid.right(), y), (1, 0.5), muted)

    def _add_contour(self, content: Heatmaps, grid: QRectF) -> None:
        """The grid's edges count too, where the lowest dose is above or the highest below."""
        (rows, columns), pen = content.shape, Mark.of(Role.CONTOUR, self.theme).pen
        pen.setCapStyle(Qt.PenCapStyle.SquareCap)
        above = content.beyond_contour
        for dose, is_above in enumerate(above):
            box, (row, column) = self._cell(content, grid, dose), divmod(dose, columns)
            edges = (
                (box.bottomLeft(), box.bottomRight(), row and above[dose - columns] != is_above),
                (box.topLeft(), box.bottomLeft(), column and above[dose - 1] != is_above),
                (box.bottomLeft(), box.bottomRight(), not row and all(above)),
                (box.topLeft(), box.bottomLeft(), not column and all(above)),
                (box.topLeft(), box.topRight(), row == rows - 1 and not any(above)),
                (
                    box.topRight(),
                    box.bottomRight(),
                    column == columns - 1 and not any(above),
                ),
            )
            for first, last, is_drawn in edges:
                if is_drawn:
                    self.canvas.line([(first.x(), first.y()), (last.x(), last.y())], pen, 3)

    def _add_route(self, content: Heatmaps, route: tuple[int, ...], grid: QRectF) -> None:
        """Arrows stop short of the cells' centres, which hold the text."""
        mark = Mark(self.theme.accent, None, 1.5)
        for origin, goal in pairwise(route):
            jump = max(
                abs(a - b)
                for a, b in zip(
                    *(divmod(at, content.shape[1]) for at in (origin, goal)), strict=True
                )
            )
            # On a long route, arrows for the jumps would hide the numbers that tell of them.
            if not jump or (jump > 1 and len(route) > _MOST_WITH_JUMPS):
                continue
            box = self._cell(content, grid, origin)
            start, end = box.center(), self._cell(content, grid, goal).center()
            along = (end - start) / math.hypot((end - start).x(), (end - start).y())
            clearance = min(box.width() / 3.4, 26) * abs(along.x()) + min(
                box.height() / 3.4, 14
            ) * abs(along.y())
            start, end = start + along * clearance, end - along * clearance
            self.canvas.line(
                [(each.x(), each.y()) for each in (start, end - along * 4)], mark.pen, 4
            )
            self.canvas.arrow_head((start.x(), start.y()), (end.x(), end.y()), mark.colour)

    def _add_frame(self, content: Heatmaps, whole: QRectF) -> None:
        canvas, muted, scale = self.canvas, self.theme.muted, content.scale
        metrics, middle = QFontMetrics(theme.font(11)), whole.center()
        first, second = (
            metrics.elidedText(axis.title, Qt.TextElideMode.ElideMiddle, int(room))
            for axis, room in zip(
                content.axes, (whole.height() + 56, whole.width() + 60), strict=True
            )
        )
        canvas.text(
            second, (middle.x(), whole.bottom() + self._tick_height(content) + 8), (0.5, 0.5), muted
        )
        canvas.upright_text(
            first, (whole.left() - self._margins(content)[0] + 7, middle.y() + 4), muted
        )
        if scale is None:
            return
        left, steps = whole.right() + 10, 32
        for step in range(steps):
            low, high = (whole.bottom() - whole.height() * at / steps for at in (step, step + 1))
            colour = scale.colour(scale.highest * (step + 0.5) / steps, self.theme)
            canvas.box((left, left + 9), (low, max(high - 1, whole.top())), colour)
        has_room = (
            scale.pivot is not None and 11 < whole.height() * scale.pivot < whole.height() - 11
        )
        for value in (0, scale.highest, *[scale.pivot or 0] * has_room):
            height = whole.bottom() - whole.height() * value / scale.highest
            canvas.text(scale.tick(value), (left + 11, height), (0, 0.5), muted)

    def _place_at(self, point: QPointF) -> tuple[int, int] | None:
        for panel, grid in enumerate(self._grids if self.content else ()):
            assert self.content is not None
            for dose in range(math.prod(self.content.shape) if grid.contains(point) else 0):
                if self._cell(self.content, grid, dose).contains(point):
                    return panel, dose
        return None

    def position_of(self, dose: int, panel: int = 0) -> QPointF:
        """The middle of a cell, in the widget's own pixels."""
        assert self.content is not None
        centre = self._cell(self.content, self._grids[panel], dose).center()
        return QPointF(self.mapFromScene(self.area.mapViewToScene(centre)))

    def words_at(self, point: QPointF) -> str:
        if self.content is None or (place := self._place_at(point)) is None:
            return ""
        content, panel = self.content, self.content.panels[place[0]]
        label = combined_labels(content.axes)[place[1]]
        value, scale = (
            panel.values[place[1]] if panel.values else None,
            panel.scale or content.scale,
        )
        if place[1] in content.gaps:
            return f"{label}: left out"
        return label if value is None or not scale else f"{label}: {scale.tick(value)}"

    def mousePressEvent(self, event: QMouseEvent) -> None:
        place = self._place_at(self.point_of(event))
        if place is not None and event.button() == Qt.MouseButton.LeftButton:
            self.clicked.emit(place[1])

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """The second click of a pair would take back the first."""
