"""A design's flow diagram."""

from PySide6.QtCore import QRectF

from engine.report.flow import Flow
from ui.plots.marks import Mark
from ui.plots.plot import ContentT, Legend, Plot

_BOX, _GAP = 46, 24


class Diagram(Plot[ContentT]):
    """Boxes and arrows."""

    has_axes = False

    def lay_out_in_pixels(self) -> float:
        """From the top left. Gives the width."""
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


class FlowPlot(Diagram[Flow]):
    def height_for(self, content: Flow, width: float) -> int:
        return (3 + len(content.exits)) * (_BOX + _GAP) + 2 * _BOX + _GAP

    def compose(self, content: Flow) -> tuple[str, Legend]:
        width = self.lay_out_in_pixels()
        words = [content.start, content.treat, *(question for question, _ in content.exits)]
        boxes = [QRectF(60, 4 + at * (_BOX + _GAP), 0.52 * width, _BOX) for at in range(len(words))]
        middle = boxes[0].center().x()
        for at, (box, text) in enumerate(zip(boxes, words, strict=True)):
            self.box(box, text, self.theme.caution_tint if at > 1 else self.theme.tint)
            if at:
                self.arrow((middle, box.top() - _GAP), (middle, box.top()))
        for box, (_, ending) in zip(boxes[2:], content.exits, strict=True):
            side = QRectF(box.right() + 56, box.top(), width - box.right() - 60, _BOX)
            self.box(side, ending, self.theme.grid)
            self.arrow((box.right(), box.center().y()), (side.left(), box.center().y()))
            self.canvas.text(
                "Yes", (box.right() + 26, box.center().y()), (0.5, 1), self.theme.muted
            )
            self.canvas.text("No", (middle + 4, box.bottom() + 10), (0, 0.5), self.theme.muted)
        self._add_choices(content, boxes[-1], boxes[1], width)
        return "The flow of the trial", []

    def _add_choices(self, content: Flow, last: QRectF, treat: QRectF, width: float) -> None:
        fork, room = last.bottom() + _GAP, (width - 52) / len(content.choices)
        top, bottom = fork + 16, fork + 16 + 1.6 * _BOX
        pen = Mark(self.theme.muted, None, 1.3).pen
        for at, (condition, move) in enumerate(content.choices):
            box = QRectF(60 + at * room, top, room - 12, bottom - top)
            x = box.center().x() if len(content.choices) > 1 else last.center().x()
            self.box(box, f"{condition}\n{move}".strip(), self.theme.tint)
            self.arrow(
                (last.center().x(), last.bottom()), (last.center().x(), fork), (x, fork), (x, top)
            )
            self.canvas.line([(x, bottom), (x, bottom + 14), (24, bottom + 14)], pen)
        self.arrow((24, bottom + 14), (24, treat.center().y()), (treat.left(), treat.center().y()))
