"""The chances that each dose is too low, on target or an overdose, stacked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from PySide6.QtCore import QPointF

from engine.common.wording import percent
from ui.editing.outline import DoseAxis
from ui.plots.curves import Rates, rates_of
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot
from ui.plots.scales import toxicity_scale
from ui.widgets import theme

_PARTS = {
    "overdose": ("Overdose", 0.72),
    "on_target": ("On target", 0.53),
    "underdose": ("Too low", 0.1),
}
"""A bar's parts and shades from the bottom up, so that the limit reads against the first."""


@dataclass(frozen=True)
class Stacks:
    title: str
    axis: DoseAxis
    shares: tuple[Rates, ...]
    limit: float

    @classmethod
    def of(cls, title: str, axis: DoseAxis, figures: Mapping[str, Any]) -> Self | None:
        """The bars from a design's figures, if it has these."""
        if "overdose_limit" not in figures:
            return None
        return cls(
            title, axis, tuple(rates_of(figures[key]) for key in _PARTS), figures["overdose_limit"]
        )


class OverdosePlot(Plot[Stacks]):
    def compose(self, content: Stacks) -> tuple[str, Legend]:
        doses, legend = content.axis.size, []
        self.set_categories(content.axis.ticks, content.axis.title)
        self.set_scale(1, is_share=True)
        floors, has_room = [0.0] * doses, (self.span.width() - 60) / doses > 26
        for (name, shade), shares in zip(_PARTS.values(), content.shares, strict=True):
            fill = toxicity_scale(0.5).colour(shade, self.theme)
            legend.append((name, Mark(fill, None, 10)))
            for dose, share in enumerate(each or 0 for each in shares):
                self.canvas.box(
                    (dose - 0.36, dose + 0.36), (floors[dose], floors[dose] + share), fill
                )
                if has_room and share * (self.span.height() - 100) > 13:
                    middle, half = floors[dose] + share / 2, 6 / (self.span.height() - 100)
                    # The limit's line passes behind the figure.
                    self.canvas.box(
                        (dose - 0.2, dose + 0.2), (middle - half, middle + half), fill, 6
                    )
                    self.canvas.text(
                        f"{100 * share:.0f}",
                        (dose, middle),
                        (0.5, 0.5),
                        theme.ink_on(fill),
                    )
                floors[dose] += share
        limit = replace(Mark.of(Role.TARGET, self.theme), colour=self.theme.text, width=1.6)
        self.canvas.line([(end, content.limit) for end in (-0.5, doses - 0.5)], limit.pen, 5)
        return content.title, [*legend, (f"Limit {percent(content.limit)}", limit)]

    def words_at(self, point: QPointF) -> str:
        content, dose = self.content, round(point.x())
        if content is None or not 0 <= dose < content.axis.size:
            return ""
        parts = zip(_PARTS.values(), content.shares, strict=True)
        return "\n".join(f"{name}: {percent(shares[dose] or 0, 1)}" for (name, _), shares in parts)
