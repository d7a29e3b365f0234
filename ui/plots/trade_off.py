"""Curves of equal merit over response and toxicity, with the doses plotted on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from PySide6.QtCore import QPointF, Qt, Signal

from engine.designs.priors.trade_off import TradeOff
from ui.plots.curves import rates_of
from ui.plots.grips import GripPlot, whole_percent
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, round_ticks

Point = tuple[float, float]
_OTHER_UTILITIES = (-1, -0.66, -0.33, 0.33, 0.66)


@dataclass(frozen=True)
class TradeOffs:
    """Points are (response, DLT)."""

    title: str
    points: tuple[Point, ...]
    limits: Point
    doses: tuple[tuple[str, float, float], ...]
    kind: int | Role
    is_editable: bool = False

    @classmethod
    def of(
        cls,
        title: str,
        drawing: Mapping[str, Any],
        rates: Mapping[str, Any],
        labels: Sequence[str],
        kind: int | Role,
    ) -> Self:
        doses = zip(labels, rates_of(rates["efficacy"]), rates_of(rates["toxicity"]), strict=False)
        known = tuple((name, x, y) for name, x, y in doses if x is not None and y is not None)
        return cls(
            title, tuple(map(tuple, drawing["contour"])), tuple(drawing["limits"]), known, kind
        )


class TradeOffPlot(GripPlot[TradeOffs]):
    dragged = Signal(int, float, float)
    grip_cursor = Qt.CursorShape.SizeAllCursor

    def compose(self, content: TradeOffs) -> tuple[str, Legend]:
        canvas, colours, trade_off = self.canvas, self.theme, TradeOff.through(content.points)
        self.set_span(-0.03, 1.04, round_ticks(0, 1, 5, is_share=True), "Response rate")
        self.title_axis(self.left, "DLT rate")
        self.set_scale(1, is_share=True)
        canvas.box((content.limits[0], 1), (0, content.limits[1]), colours.tint, -20)
        for utility in _OTHER_UTILITIES:
            canvas.line(trade_off.curve(utility), Mark.of(Role.BACKGROUND, colours).pen)
        curve = Mark.of(Role.EDITED, colours)
        canvas.line(trade_off.curve(0), curve.pen, 2)
        canvas.symbols(content.points, curve, 11 if content.is_editable else 5, 5)
        dose = replace(Mark.of(content.kind, colours), symbol="t1", style=Qt.PenStyle.NoPen)
        canvas.symbols([each[1:] for each in content.doses], dose, 9, 3)
        named: list[Point] = []
        for name, x, y in content.doses:
            if all(
                abs(x - other_x) > 0.07 or abs(y - other_y) > 0.08 for other_x, other_y in named
            ):
                named.append((x, y))
                canvas.text(name, (x, y), (0.5, 1.1), colours.text)
        return content.title, [
            ("Equally good", curve),
            ("Doses", dose),
            ("Within both limits", Mark(colours.tint, None, 10)),
        ]

    def grips(self, content: TradeOffs) -> dict[int, Point]:
        return dict(enumerate(content.points)) if content.is_editable else {}

    def drag(self, grip: int, point: QPointF) -> None:
        self.dragged.emit(grip, whole_percent(point.x()), whole_percent(point.y()))
