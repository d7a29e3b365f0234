"""A design's flow diagram."""

from dataclasses import dataclass

from PySide6.QtCore import QRect, QRectF, Qt
from PySide6.QtGui import QFontMetrics

from engine.report.flow import Flow
from ui.plots.marks import Mark
from ui.plots.plot import ContentT, Legend, Plot
from ui.widgets import theme

_LEAST, _GAP, _LEFT = 32, 22, 40


class Diagram(Plot[ContentT]):
    """Boxes and arrows."""

    has_axes = False

    def lay_out_in_pixels(self) -> float:
        """Lay the plot out in pixels from the top left, and give its width."""
        width = self.span.width() - 22
        self.area.invertY(True)
        self.area.setRange(xRange=(0, width), yRange=(0, max(self.span.height() - 44, 1)))
        return width

    def box(self, box: QRectF, text: str, fill: str) -> None:
        self.canvas.box((box.left(), box.right()), (box.top(), box.bottom()), fill)
        self.canvas.paragraph(text, box.adjusted(8, 0, -8, 0), self.theme.text)

    def arrow(self, *points: tuple[float, float]) -> None:
        self.canvas.line(points, Mark(self.theme.muted, None, 1.3).pen, 2)
        self.canvas.arrow_head(points[-2], points[-1], self.theme.muted)


def height_of(text: str, width: float) -> float:
    metrics, room = QFontMetrics(theme.font(12)), QRect(0, 0, int(width) - 16, 0)
    return max(metrics.boundingRect(room, Qt.TextFlag.TextWordWrap, text).height() + 14, _LEAST)


@dataclass(frozen=True)
class _Places:
    steps: list[QRectF]
    """Down the page: the opening, the treatment and the questions."""
    choices: list[QRectF]
    limits: QRectF | None

    @classmethod
    def of(cls, flow: Flow, width: float) -> "_Places":
        steps, top, wide = [], 4.0, 0.56 * width
        for text in _steps_in(flow):
            steps.append(QRectF(_LEFT, top, wide, height_of(text, wide)))
            top = steps[-1].bottom() + _GAP
        room = (width - _LEFT + 8) / len(flow.choices)
        narrow = wide if len(flow.choices) == 1 else room - 12
        height = max(height_of("\n".join(each).strip(), narrow) for each in flow.choices)
        choices = [
            QRectF(_LEFT + at * room, top + 14, narrow, height) for at in range(len(flow.choices))
        ]
        across = choices[-1].right() - _LEFT
        limits = QRectF(_LEFT, choices[0].bottom() + _GAP, across, height_of(flow.limits, across))
        return cls(steps, choices, limits if flow.limits else None)

    @property
    def bottom(self) -> float:
        return (self.limits or self.choices[0]).bottom() + 12


def _steps_in(flow: Flow) -> list[str]:
    return [*flow.opening, flow.treat, *(each.question for each in flow.exits)]


class FlowPlot(Diagram[Flow]):
    def height_for(self, content: Flow, width: float) -> int:
        return round(_Places.of(content, width - 22).bottom) + 50

    def compose(self, content: Flow) -> tuple[str, Legend]:
        width = self.lay_out_in_pixels()
        places, first_question = _Places.of(content, width), len(content.opening) + 1
        middle, muted = places.steps[0].center().x(), self.theme.muted
        for at, (box, text) in enumerate(zip(places.steps, _steps_in(content), strict=True)):
            self.box(
                box, text, self.theme.caution_tint if at >= first_question else self.theme.tint
            )
            if at:
                self.arrow((middle, box.top() - _GAP), (middle, box.top()))
        for box, way_out in zip(places.steps[first_question:], content.exits, strict=True):
            side = QRectF(box.right() + 44, 0, width - box.right() - 48, 0)
            side.setHeight(height_of(way_out.ending, side.width()))
            side.moveTop(box.center().y() - side.height() / 2)
            self.box(side, way_out.ending, self.theme.grid)
            self.arrow((box.right(), box.center().y()), (side.left(), box.center().y()))
            self.canvas.text("Yes", (box.right() + 20, box.center().y()), (0.5, 1), muted)
            self.canvas.text("No", (middle + 4, box.bottom() + 9), (0, 0.5), muted)
        self._add_choices(content, places)
        return "The flow of the trial", []

    def _add_choices(self, content: Flow, places: _Places) -> None:
        last, treat = places.steps[-1], places.steps[len(content.opening)]
        fork, pen = last.bottom() + _GAP, Mark(self.theme.muted, None, 1.3).pen
        for box, choice in zip(places.choices, content.choices, strict=True):
            x, middle = box.center().x(), last.center().x()
            self.box(box, "\n".join(choice).strip(), self.theme.tint)
            self.arrow((middle, last.bottom()), (middle, fork), (x, fork), (x, box.top()))
            if places.limits:
                self.arrow((x, box.bottom()), (x, places.limits.top()))
        if places.limits:
            self.box(places.limits, content.limits, self.theme.tint)
        for box in [places.limits] if places.limits else places.choices:
            x = box.center().x()
            self.canvas.line([(x, box.bottom()), (x, places.bottom), (12, places.bottom)], pen)
        self.arrow(
            (12, places.bottom), (12, treat.center().y()), (treat.left(), treat.center().y())
        )
