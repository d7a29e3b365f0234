"""A whole trial as a diagram of its parts."""

from PySide6.QtCore import QRectF

from engine.report.schema import Box, Schema
from ui.plots.flow import Diagram
from ui.plots.plot import Legend

_BOX, _BACKFILL, _GAP = 108, 66, 24


class SchemaPlot(Diagram[Schema]):
    def height_for(self, content: Schema, width: float) -> int:
        return 52 + _BOX + (_GAP + _BACKFILL) * (content.backfill is not None)

    def compose(self, content: Schema) -> tuple[str, Legend]:
        width, count = self.lay_out_in_pixels() - 4, len(content.parts)
        # The result has the fewest words.
        room = (width + _GAP) / (count - 0.25)
        boxes = [QRectF(at * room, 4, room - _GAP, _BOX) for at in range(count)]
        boxes[-1].setRight(width)
        for at, (box, part) in enumerate(zip(boxes, content.parts, strict=True)):
            self._part(box, part, self.theme.grid if at == count - 1 else self.theme.tint)
            if at:
                self.arrow((box.left() - _GAP, box.center().y()), (box.left(), box.center().y()))
        if content.backfill:
            above = boxes[content.escalation]
            left = max(above.center().x() - 170, 0)
            box = QRectF(left, above.bottom() + _GAP, max(340, above.width()), _BACKFILL)
            self._part(box, content.backfill, self.theme.caution_tint)
            x = above.center().x()
            self.arrow((x - 10, above.bottom()), (x - 10, box.top()))
            self.arrow((x + 10, box.top()), (x + 10, above.bottom()))
            self.canvas.text("spare patients", (x - 16, box.top() - 12), (1, 0.5), self.theme.muted)
            self.canvas.text("their outcomes", (x + 16, box.top() - 12), (0, 0.5), self.theme.muted)
        return content.title, []

    def _part(self, box: QRectF, part: Box, fill: str) -> None:
        inner, split = box.adjusted(5, 0, -5, 0), 0.34 * box.height()
        self.box(box, "", fill)
        heading = QRectF(inner.left(), inner.top() + 2, inner.width(), split)
        self.canvas.paragraph(part.name, heading, self.theme.text, is_bold=True)
        words = f"{part.patients}\n{part.detail}"
        self.canvas.paragraph(words, inner.adjusted(0, split, 0, -2), self.theme.text)
