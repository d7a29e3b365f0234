"""A measure at each dose, for designs side by side."""

from dataclasses import dataclass, replace
from itertools import cycle, pairwise

from PySide6.QtCore import QPointF

from engine.common.wording import percent
from ui.plots.marks import Mark
from ui.plots.plot import Legend, Plot

NO_DOSE_LABEL = "None"

_GROUP_WIDTH = 0.8
_ROOM_FOR_FIGURES = 19


@dataclass(frozen=True)
class BarSeries:
    name: str
    design: int
    values: tuple[float, ...]


@dataclass(frozen=True)
class Bars:
    title: str
    axis_title: str
    categories: tuple[str, ...]
    marked: tuple[tuple[int, str], ...]
    """Categories to shade, each with a word."""
    series: tuple[BarSeries, ...]
    is_share: bool
    least_top: float = 0


class BarPlot(Plot[Bars]):
    def compose(self, content: Bars) -> tuple[str, Legend]:
        self.set_categories(
            content.categories,
            content.axis_title,
            are_names=not content.axis_title,
            first_kept=[category for category, _ in content.marked],
        )
        highest = max((max(series.values) for series in content.series), default=0)
        top = self.set_scale(max(highest, content.least_top), content.is_share, headroom=0.36)
        legend = self._mark(content, top)
        width = _GROUP_WIDTH / max(len(content.series), 1)
        pixels = width * (self.span.width() - 60) / len(content.categories)
        for place, series in enumerate(content.series):
            mark = Mark.of(series.design, self.theme)
            offset = (place + 0.5) * width - _GROUP_WIDTH / 2
            tops = [(category + offset, value) for category, value in enumerate(series.values)]
            for x, value in tops:
                self.canvas.box((x - 0.43 * width, x + 0.43 * width), (0, value), mark.colour)
                if pixels >= _ROOM_FOR_FIGURES + 6 * (highest >= 9.95):
                    figure = f"{100 * value:.0f}" if content.is_share else f"{value:.1f}"
                    self.canvas.text(figure, (x, value), (0.5, 1), self.theme.text)
            # The symbol tells designs apart without colour.
            hollow = replace(mark, fill=self.theme.surface)
            self.canvas.symbols(tops, hollow, min(max(pixels - 2, 3), 7))
            legend.append((series.name, mark))
        return content.title, legend

    def _mark(self, content: Bars, top: float) -> Legend:
        """Words that would collide give way to letters, which the legend explains."""
        room, legend = (self.span.width() - 60) / len(content.categories), []
        is_crowded = any(
            3 * (len(word) + len(next_word)) > room * (later - place)
            for (place, word), (later, next_word) in pairwise(sorted(content.marked))
        ) or any(6 * len(word) > 2.5 * room for _, word in content.marked if ", " in word)
        words = list(dict.fromkeys(word for _, word in content.marked))
        signs = dict(zip(words, "✓" if len(words) == 1 else cycle("ABCDEFGH"), strict=False))
        for category, word in content.marked:
            self.canvas.box((category - 0.5, category + 0.5), (0, top), self.theme.tint, -20)
            shown = signs[word] if is_crowded else word
            self.canvas.text(shown, (category, top), (0.5, 0), self.theme.accent)
        if is_crowded:
            legend = [(f"{signs[word]} {word}", Mark(self.theme.tint, None, 10)) for word in words]
        return legend

    def words_at(self, point: QPointF) -> str:
        content, category = self.content, round(point.x())
        if content is None or not 0 <= category < len(content.categories):
            return ""
        return content.categories[category].replace("\n", ", ") + "".join(
            f"\n{each.name}: {percent(value, 1) if content.is_share else f'{value:.1f}'}"
            for each in content.series
            for value in [each.values[category]]
        )
