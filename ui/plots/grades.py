"""The worst event of the patients at each dose, stacked by category."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from PySide6.QtCore import QPointF

from engine.common.arrays import Floats
from engine.common.wording import percent
from engine.study.grades import CATEGORIES
from ui.editing.outline import DoseAxis
from ui.plots.marks import Mark
from ui.plots.plot import Legend, Plot
from ui.plots.scales import toxicity_scale
from ui.widgets import theme

_SHADES = 0.03, 0.55, 0.75, 0.97
_LEAST_HEIGHT_FOR_FIGURE = 14


@dataclass(frozen=True)
class Grades:
    title: str
    axis: DoseAxis
    values: tuple[tuple[float, ...], ...]
    """The shares of patients, as [category, dose]."""
    is_share: bool

    @classmethod
    def of(cls, title: str, axis: DoseAxis, values: Floats, *, is_share: bool) -> Self:
        return cls(title, axis, tuple(map(tuple, values.tolist())), is_share)

    def figure(self, value: float) -> str:
        return percent(value, 0) if self.is_share else f"{value:.0f}"


class GradePlot(Plot[Grades]):
    def compose(self, content: Grades) -> tuple[str, Legend]:
        self.set_categories(content.axis.ticks, content.axis.title)
        values, legend = np.array(content.values), []
        top = self.set_scale(
            1 if content.is_share else max(values.sum(axis=0).max(), 4), content.is_share
        )
        pixels, below = (self.span.height() - 110) / top, np.zeros(values.shape[1])
        has_room = self.span.width() - 60 > 34 * values.shape[1]
        # The worst is at the bottom, so that the DLTs can be read against the axis.
        for category in reversed(range(len(CATEGORIES))):
            colour = toxicity_scale(0.4).colour(_SHADES[category], self.theme)
            for dose in np.flatnonzero(values[category] > 0).tolist():
                low, value = below[dose], values[category, dose]
                self.canvas.box((dose - 0.36, dose + 0.36), (low, low + value), colour)
                if has_room and value * pixels >= _LEAST_HEIGHT_FOR_FIGURE:
                    middle = dose, low + value / 2
                    self.canvas.text(
                        content.figure(value), middle, (0.5, 0.5), theme.ink_on(colour)
                    )
            below += values[category]
            legend.append((CATEGORIES[category], Mark(colour, None, 10)))
        return content.title, legend[::-1]

    def words_at(self, point: QPointF) -> str:
        content, dose = self.content, round(point.x())
        if content is None or not 0 <= dose < content.axis.size:
            return ""
        lines = zip(CATEGORIES, content.values, strict=True)
        return "\n".join(
            [
                content.axis.labels[dose],
                *(f"{name}: {content.figure(each[dose])}" for name, each in lines),
            ]
        )
