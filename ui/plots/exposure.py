"""Exposure against dose, on a log scale: medians, real patients and the limit."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from PySide6.QtGui import QColor

from engine.common.wording import number
from engine.patients.traits import Exposure
from engine.study.draft import is_number
from ui.editing.outline import DoseAxis
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot

_Z_90 = 1.645


@dataclass(frozen=True)
class Exposures:
    title: str
    axis: DoseAxis
    limit: float | None
    medians: tuple[tuple[int, float], ...] = ()
    """Each with its dose."""
    name: str = ""
    kind: int | Role = Role.TRUTH
    variability: float = 0
    """If given, a band holds nine patients in ten."""
    patients: tuple[tuple[int, float, bool], ...] = ()
    """Each one's dose, AUC and DLT."""

    @classmethod
    def true(cls, axis: DoseAxis, medians: Any, exposure: Exposure) -> Self:
        name = "Median, with 90% of patients"
        return cls(
            "True exposure (AUC)",
            axis,
            exposure.limit,
            drawable(medians),
            name,
            variability=exposure.variability,
        )


def drawable(medians: Any) -> tuple[tuple[int, float], ...]:
    values = medians.tolist() if isinstance(medians, np.ndarray) else medians
    return tuple(
        (dose, each) for dose, each in enumerate(values) if is_number(each) and 0 < each < 1e300
    )


def _log_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """
    >>> [text for _, text in _log_ticks(0.9, 2.1)]
    ['10', '20', '50', '100']
    """
    steps = (1, 2, 5) if high - low < 2.5 else (1,)
    powers = range(math.floor(low), math.ceil(high) + 1, max(int(high - low) // 6, 1))
    ticks = (
        (power + math.log10(step), number(step * 10.0**power)) for power in powers for step in steps
    )
    return [each for each in ticks if low <= each[0] <= high]


class ExposurePlot(Plot[Exposures]):
    def compose(self, content: Exposures) -> tuple[str, Legend]:
        self.set_categories(content.axis.ticks, content.axis.title)
        medians = [(dose, math.log10(each)) for dose, each in content.medians]
        reach = _Z_90 * content.variability / math.log(10)
        lower, upper = ([(dose, each + side) for dose, each in medians] for side in (-reach, reach))
        heights = [y for _, y in lower + upper] + [
            math.log10(each)
            for each in (content.limit, *(auc for _, auc, _ in content.patients))
            if each
        ]
        low, high = min(heights, default=0) - 0.25, max(heights, default=1) + 0.25
        self.set_rows(_log_ticks(low, high))
        self.area.setYRange(low, high)
        legend = []
        if medians:
            mark = Mark.of(content.kind, self.theme)
            shade = QColor(mark.colour)
            shade.setAlpha(35)
            self.canvas.shape(lower + upper[::-1], shade, -8)
            self.canvas.line(medians, mark.pen)
            legend.append((content.name, mark))
        for name, role in (("No DLT", Role.NO_DLT), ("DLT", Role.DLT)):
            # Side by side, so that equal values do not hide each other.
            points = [
                (dose + 0.09 * (at % 3 - 1), math.log10(auc))
                for at, (dose, auc, dlt) in enumerate(content.patients)
                if dlt == (role is Role.DLT)
            ]
            self.canvas.symbols(points, mark := Mark.of(role, self.theme), 9, 5)
            legend += [(name, mark)] * bool(points)
        if content.limit:
            ends, mark = (-0.5, content.axis.size - 0.5), Mark.of(Role.TARGET, self.theme)
            self.canvas.line([(end, math.log10(content.limit)) for end in ends], mark.pen, -5)
            legend.append((f"Limit {number(content.limit)}", mark))
        return content.title, legend
