"""A plot's title, caveat and legend. They are painted as plain text, and go with it in exports."""

from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QPainter

from ui.plots.marks import Mark
from ui.widgets import theme
from ui.widgets.theme import Theme

_TITLE_HEIGHT, _LINE_HEIGHT = 22, 17
_SAMPLE, _GAP = 18, 10
_ROOM_FOR_BUTTON = 26
_LONGEST_NAME = 170
_MOST_LINES = 5


class Heading(pg.GraphicsWidget):
    def __init__(self) -> None:
        super().__init__()
        self.theme = theme.LIGHT
        self.title = self.caveat = ""
        self._keys: list[tuple[QRectF, str, Mark]] = []

    def arrange(
        self, colours: Theme, title: str, legend: Sequence[tuple[str, Mark]], width: float
    ) -> None:
        self.theme, self.title, self._keys = colours, title, []
        metrics, x, y = QFontMetrics(theme.font(11)), 0.0, float(_TITLE_HEIGHT)
        for name, mark in legend:
            name = metrics.elidedText(name, Qt.TextElideMode.ElideRight, _LONGEST_NAME)
            needed = _SAMPLE + 4 + metrics.horizontalAdvance(name)
            if x and x + needed > width:
                x, y = 0, y + _LINE_HEIGHT
            if y >= _TITLE_HEIGHT + _MOST_LINES * _LINE_HEIGHT:
                break
            self._keys.append((QRectF(x, y, needed + _GAP, _LINE_HEIGHT), name, mark))
            x += needed + _GAP
        self.setFixedHeight(max((box.bottom() for box, *_ in self._keys), default=y) + 4)
        self.update()

    def paint(self, painter: QPainter, *options: Any) -> None:
        middle = Qt.AlignmentFlag.AlignVCenter
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        line = QRectF(0, 0, self.width() - _ROOM_FOR_BUTTON, _TITLE_HEIGHT - 2)
        if self.caveat:
            painter.setFont(theme.font(11, is_bold=True))
            painter.setPen(QColor(self.theme.caution))
            painter.drawText(line, middle | Qt.AlignmentFlag.AlignRight, self.caveat)
            line.adjust(0, 0, -painter.fontMetrics().horizontalAdvance(self.caveat) - _GAP, 0)
        painter.setFont(theme.font(is_bold=True))
        painter.setPen(QColor(self.theme.text))
        title = painter.fontMetrics().elidedText(
            self.title, Qt.TextElideMode.ElideRight, int(line.width())
        )
        painter.drawText(line, middle, title)
        painter.setFont(theme.font(11))
        for box, name, mark in self._keys:
            left = QPointF(box.left(), box.center().y())
            painter.setPen(mark.pen)
            painter.drawLine(left, left + QPointF(_SAMPLE, 0))
            mark.paint_symbols(painter, [left + QPointF(_SAMPLE / 2, 0)], 7)
            painter.setPen(QColor(self.theme.muted))
            painter.drawText(box.adjusted(_SAMPLE + 4, 0, 0, 0), middle, name)
