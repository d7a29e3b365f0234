"""The stages of each design, drawn to the scale of their patient numbers."""

from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontMetrics

from engine.common.wording import counted
from engine.designs.core.text import Stage
from ui.plots.marks import Mark
from ui.plots.plot import Legend, Plot
from ui.widgets import theme

ROW = 62


@dataclass(frozen=True)
class Stages:
    designs: tuple[tuple[int, str, tuple[Stage, ...]], ...]
    """The position, the name and the stages of each."""


class StagesPlot(Plot[Stages]):
    has_axes = False

    def height_for(self, content: Stages, width: float) -> int:
        return 44 + ROW * len(content.designs)

    def compose(self, content: Stages) -> tuple[str, Legend]:
        canvas, colours, width = self.canvas, self.theme, self.span.width() - 22
        self.area.invertY(True)
        self.area.setRange(xRange=(0, width), yRange=(0, max(self.span.height() - 44, 1)))
        longest = max(
            (sum(each.patients for each in stages) for *_, stages in content.designs), default=1
        )
        metrics = QFontMetrics(theme.font(11, is_bold=True))
        for line, (design, name, stages) in enumerate(content.designs):
            top, left, mark = line * ROW + 18, 0.0, Mark.of(design, colours)
            canvas.symbols([(6, top - 9)], mark, 8)
            canvas.text(name[:40], (13, top - 9), (0, 0.5), colours.text, is_bold=True)
            for stage in (each for each in stages if each.patients):
                right = left + (width - 6) * stage.patients / longest
                tip = [(right - 10, top), (right, top + 19), (right - 10, top + 38)]
                canvas.shape([(left, top), *tip, (left, top + 38)], colours.tint)
                for at, words in enumerate((stage.name, counted(stage.patients, "patient"))):
                    shown = metrics.elidedText(
                        words, Qt.TextElideMode.ElideRight, int(right - left - 18)
                    )
                    canvas.text(
                        shown,
                        (left + 5, top + 11 + 16 * at),
                        (0, 0.5),
                        colours.text,
                        is_bold=not at,
                    )
                canvas.text(stage.ends_with, (right, top - 9), (1, 0.5), colours.muted)
                left = right + 2
        return "The stages of the trial", []
