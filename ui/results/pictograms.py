"""The small pictures on a design's card: how its trials end, and whom they treat."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QBrush, QColor, QPainter, QPainterPath, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from engine.results.summaries import in_100
from ui.plots.endings import Ending, endings
from ui.state.overrides import may_fail
from ui.widgets import theme
from ui.widgets.basic import set_height, tooltip
from ui.widgets.theme import GAP, SMALL, scaled

_BAR, _KEY = 16, 11
_PERSON, _WIDEST_PERSON = 16, 11
_MOST_PEOPLE_A_ROW, _MOST_ROWS = 40, 2


def _fill(painter: QPainter, box: QRectF, ending: Ending) -> None:
    painter.fillRect(box, QColor(ending.colour))
    if ending.is_hatched:
        painter.fillRect(box, QBrush(QColor(theme.current().surface), Qt.BrushStyle.BDiagPattern))


class _Picture(QWidget):
    def paint(self, painter: QPainter) -> None:
        raise NotImplementedError

    @may_fail
    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setOpacity(1 if self.isEnabled() else 0.3)
            self.paint(painter)


class EndingsBar(_Picture):
    def __init__(self) -> None:
        super().__init__()
        self.shares: Sequence[float] = ()
        self._weighs_response = False
        set_height(self, _BAR)

    def show_shares(self, shares: Sequence[float], *, weighs_response: bool) -> None:
        self.shares, self._weighs_response = shares, weighs_response
        kinds = endings(theme.current(), weighs_response=weighs_response)
        words = "\n".join(
            f"{each.name}: {in_100(share)}%" for each, share in zip(kinds, shares, strict=False)
        )
        self.setToolTip(tooltip(words))
        self.setAccessibleName(words)
        self.update()

    def paint(self, painter: QPainter) -> None:
        outline, left, colours = QPainterPath(), 0.0, theme.current()
        outline.addRoundedRect(QRectF(self.rect()), SMALL, SMALL)
        painter.setClipPath(outline)
        painter.fillRect(self.rect(), QColor(colours.surface if self.shares else colours.grid))
        kinds = endings(colours, weighs_response=self._weighs_response)
        for ending, share in zip(kinds, self.shares, strict=False):
            width = self.width() * share
            _fill(painter, QRectF(left, 0, max(width - 1.5, width / 2), self.height()), ending)
            left += width


class EndingsKey(_Picture):
    """Names the parts of every card's bar."""

    def __init__(self) -> None:
        super().__init__()
        self.weighs_response = False
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)

    def _entries(self) -> list[tuple[Ending, int]]:
        kinds, room = endings(theme.current(), weighs_response=self.weighs_response), 4 * SMALL
        width = self.fontMetrics().horizontalAdvance
        return [(each, scaled(_KEY) + room + width(each.name)) for each in kinds]

    def sizeHint(self) -> QSize:
        return QSize(sum(width for _, width in self._entries()) - GAP, self.fontMetrics().height())

    def paint(self, painter: QPainter) -> None:
        left, side = 0, scaled(_KEY)
        painter.setPen(QColor(theme.current().muted))
        for ending, width in self._entries():
            _fill(painter, QRectF(left, (self.height() - side) / 2, side, side), ending)
            box = QRectF(left + side + SMALL, 0, width, self.height())
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, ending.name)
            left += width


class People(_Picture):
    """A figure for each patient of a mean trial. Those given too high a dose are solid."""

    def __init__(self) -> None:
        super().__init__()
        self.counts = 0, 0
        self._across = 1
        set_height(self, _PERSON)

    def show_people(self, patients: float, overdosed: float, most: float) -> None:
        """`most` is the largest trial among the cards, which all share its scale."""
        each = math.ceil(max(most, 1) / (_MOST_PEOPLE_A_ROW * _MOST_ROWS))
        rows = math.ceil(max(round(most / each), 1) / _MOST_PEOPLE_A_ROW)
        self._across = max(math.ceil(round(most / each) / rows), 1)
        self.counts = round(patients / each), round(overdosed / each)
        self.setToolTip(
            "Each figure is a patient" if each == 1 else f"Each figure is {each} patients"
        )
        set_height(self, _PERSON * rows)
        self.update()

    def paint(self, painter: QPainter) -> None:
        (everyone, overdosed), colours = self.counts, theme.current()
        pitch = min(self.width() / self._across, scaled(_WIDEST_PERSON))
        width, line = 0.72 * pitch, scaled(_PERSON)
        painter.setPen(Qt.PenStyle.NoPen)
        for at in range(everyone):
            row, place = divmod(at, self._across)
            left, foot = place * pitch, (row + 1) * line - 2
            painter.setBrush(QColor(colours.error if at < overdosed else colours.outline))
            body = QRectF(left, foot - 0.5 * line, width, 0.5 * line)
            painter.drawRoundedRect(body, 0.4 * width, 0.4 * width)
            painter.drawEllipse(
                QPointF(body.center().x(), body.top() - 0.45 * width), 0.36 * width, 0.36 * width
            )
