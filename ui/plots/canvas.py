"""Everything inside a plot's axes, as one item.

An item for each line, symbol and figure is too slow to rebuild ten times a second.
"""

from collections.abc import Callable, Iterable
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPolygonF, QTransform

from ui.plots.marks import Mark
from ui.widgets import theme

Point = tuple[Any, Any]
Stroke = Callable[[QPainter, QTransform], None]


def _polygon(points: Iterable[Point]) -> QPolygonF:
    return QPolygonF([QPointF(float(x), float(y)) for x, y in points])


class Canvas(pg.GraphicsWidget):
    """Places are in the data's units and sizes in pixels. Greater `depth` is drawn on top."""

    def __init__(self, area: pg.ViewBox) -> None:
        super().__init__(area)
        self._area = area
        self._strokes: list[tuple[int, Stroke]] = []
        area.sigResized.connect(self._fill_area)

    def _fill_area(self) -> None:
        self.setGeometry(self._area.rect())

    def clear(self) -> None:
        self._strokes = []
        self.update()

    def line(self, points: Iterable[Point], pen: QPen, depth: int = 0) -> None:
        path = _polygon(points)

        def stroke(painter: QPainter, to_pixels: QTransform) -> None:
            painter.setPen(pen)
            painter.drawPolyline(to_pixels.map(path))

        self._strokes.append((depth, stroke))

    def shape(self, points: Iterable[Point], colour: QColor | str, depth: int = 0) -> None:
        outline, brush = _polygon(points), QColor(colour)

        def stroke(painter: QPainter, to_pixels: QTransform) -> None:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(brush)
            painter.drawPolygon(to_pixels.map(outline))

        self._strokes.append((depth, stroke))

    def box(self, x: Point, y: Point, colour: QColor | str, depth: int = 0) -> None:
        """`x` and `y` are each a range."""
        self.shape([(x[0], y[0]), (x[1], y[0]), (x[1], y[1]), (x[0], y[1])], colour, depth)

    def symbols(self, points: Iterable[Point], mark: Mark, size: float, depth: int = 1) -> None:
        centres = [QPointF(float(x), float(y)) for x, y in points]

        def stroke(painter: QPainter, to_pixels: QTransform) -> None:
            mark.paint_symbols(painter, map(to_pixels.map, centres), size)

        self._strokes.append((depth, stroke))

    def text(
        self,
        words: str,
        at: Point,
        anchor: Point,
        colour: str,
        size: int = 11,
        is_bold: bool = False,
    ) -> None:
        """`anchor` is the part of the text that stands at the point: (0, 0) is its top left."""
        place, font = QPointF(float(at[0]), float(at[1])), theme.font(size, is_bold=is_bold)

        def stroke(painter: QPainter, to_pixels: QTransform) -> None:
            painter.setFont(font)
            painter.setPen(QColor(colour))
            width, height = painter.fontMetrics().horizontalAdvance(words) + 4, size + 10
            corner = to_pixels.map(place) - QPointF(anchor[0] * width, anchor[1] * height)
            left = min(max(corner.x(), 0), self.width() - width)
            box = QRectF(left, corner.y(), width, height)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, words)

        self._strokes.append((20, stroke))

    def arrow_head(self, origin: Point, tip: Point, colour: str) -> None:
        """Draw an arrow's head, for a plot that is laid out in pixels."""
        along = complex(*tip) - complex(*origin)
        corners = (
            complex(*tip) + along / (abs(along) or 1) * each for each in (0, -6 + 3.2j, -6 - 3.2j)
        )
        self.shape([(each.real, each.imag) for each in corners], colour, 4)

    def paragraph(self, words: str, box: QRectF, colour: str, is_bold: bool = False) -> None:
        def stroke(painter: QPainter, to_pixels: QTransform) -> None:
            painter.setFont(theme.font(12, is_bold=is_bold))
            painter.setPen(QColor(colour))
            painter.drawText(
                to_pixels.mapRect(box),
                Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap,
                words,
            )

        self._strokes.append((20, stroke))

    def upright_text(self, words: str, middle: Point, colour: str) -> None:
        def stroke(painter: QPainter, to_pixels: QTransform) -> None:
            painter.save()
            painter.setFont(theme.font(11))
            painter.setPen(QColor(colour))
            painter.translate(to_pixels.map(QPointF(*middle)))
            painter.rotate(-90)
            painter.drawText(QRectF(-500, -10, 1000, 20), Qt.AlignmentFlag.AlignCenter, words)
            painter.restore()

        self._strokes.append((20, stroke))

    def paint(self, painter: QPainter, *options: Any) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        to_pixels = self._area.childTransform()
        for _, stroke in sorted(self._strokes, key=lambda each: each[0]):
            stroke(painter, to_pixels)
