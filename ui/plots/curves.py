"""Dose-toxicity curves, one of which the user may drag."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtGui import QColor

from engine.common.wording import percent
from engine.study.draft import is_number
from ui.editing.outline import DoseAxis
from ui.plots.grips import GripPlot, whole_percent
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend

Rates = tuple[float | None, ...]


def rates_of(values: Any) -> Rates:
    """What can be drawn of a list that may hold gaps, or text that is still being typed."""
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return tuple(value if is_number(value) and 0 <= value <= 1 else None for value in values)


@dataclass(frozen=True)
class Curve:
    name: str
    kind: int | Role
    rates: Rates
    band: tuple[Rates, Rates] | None = None
    variant: int = 0
    """Curves of one kind are told apart by their dashes."""


@dataclass(frozen=True)
class Curves:
    title: str
    axis: DoseAxis
    target: float | None
    curves: tuple[Curve, ...]
    closed: tuple[int, ...] = ()
    is_full_scale: bool = False


class CurvePlot(GripPlot[Curves]):
    dragged = Signal(int, float)
    """A dose of the curve whose role is `EDITED`, and its new rate in whole per cent."""

    def compose(self, content: Curves) -> tuple[str, Legend]:
        legend: Legend = []
        self.set_categories(content.axis.ticks, content.axis.title)
        drawn = [rate for curve in content.curves for rate in curve.rates if rate is not None]
        highest = 1 if content.is_full_scale else max([*drawn, 1.5 * (content.target or 0)])
        top = self.set_scale(min(highest, 1), is_share=True)
        for curve in content.curves:
            mark = Mark.of(curve.kind, self.theme)
            if curve.kind is not Role.OBSERVED:
                mark = replace(mark, style=Qt.PenStyle(1 + curve.variant % 5))
            self._add_curve(curve, mark)
            if curve.name and (curve.name, mark) not in legend:
                legend.append((curve.name, mark))
        if content.target is not None:
            mark = Mark.of(Role.TARGET, self.theme)
            ends = [-0.5, content.axis.size - 0.5]
            self.canvas.line([(end, content.target) for end in ends], mark.pen, -5)
            legend.append((f"Target {percent(content.target)}", mark))
        if content.closed:
            legend.append(("Closed", mark := Mark.of(Role.CLOSED, self.theme)))
            for dose in content.closed:
                self.canvas.box((dose - 0.5, dose + 0.5), (0, top), mark.colour, -20)
        return content.title, legend

    def _add_curve(self, curve: Curve, mark: Mark) -> None:
        points = [(dose, rate) for dose, rate in enumerate(curve.rates) if rate is not None]
        if curve.band is not None and curve.kind is Role.RANGE:
            for dose, ends in enumerate(zip(*curve.band, strict=True)):
                for end in () if None in ends else ends:
                    self.canvas.line([(dose - 0.07, end), (dose + 0.07, end)], mark.pen)
                    self.canvas.line([(dose, each) for each in ends], mark.pen)
        elif curve.band is not None and None not in curve.band[0] + curve.band[1]:
            colour = QColor(mark.colour)
            colour.setAlpha(45)
            lower, upper = (list(enumerate(edge)) for edge in curve.band)
            self.canvas.shape(lower + upper[::-1], colour, -8)
        depth = 0 if curve.kind is Role.BACKGROUND else 5 if curve.kind is Role.OBSERVED else 3
        self.canvas.line(points, mark.pen, depth)
        is_large = curve.kind in (Role.EDITED, Role.OBSERVED)
        self.canvas.symbols(points, mark, 11 if is_large else 6, depth + 1)

    def words_at(self, point: QPointF) -> str:
        assert self.content is not None
        labels, dose = self.content.axis.labels, round(point.x())
        if not 0 <= dose < len(labels):
            return ""
        lines = [
            f"{curve.name}: {percent(rate, 1)}"
            for curve in self.content.curves
            for rate in curve.rates[dose : dose + 1]
            if rate is not None and curve.kind is not Role.BACKGROUND
        ]
        return "\n".join([labels[dose], *lines])

    def grips(self, content: Curves) -> dict[int, tuple[float, float]]:
        edited = (curve.rates for curve in content.curves if curve.kind is Role.EDITED)
        return {
            dose: (dose, rate)
            for rates in edited
            for dose, rate in enumerate(rates)
            if rate is not None
        }

    def drag(self, grip: int, point: QPointF) -> None:
        self.dragged.emit(grip, whole_percent(point.y()))
