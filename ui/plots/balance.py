"""Accuracy against overdosing, with a point for each design."""

from dataclasses import replace

from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QFontMetrics

from engine.common.wording import percent
from engine.results.comparison import Comparison
from engine.results.figures import BY_KEY, OF_BOTH_STAGES, OF_ESCALATION
from engine.results.whole_trial import WholeTrial
from ui.plots.plot import Legend
from ui.plots.xy import Trace, Xy, XyPlot
from ui.widgets import theme

NAME = "Accuracy against overdosing"
_POINT, _LINE = 11, 13


def balance_of(whole: WholeTrial) -> Xy | None:
    """Over the scenarios that the summary averages. `None` until a design has both figures."""
    comparison: Comparison = whole.both_stages
    by, traces = OF_BOTH_STAGES if whole.staged else OF_ESCALATION, []
    for design, heading in enumerate(comparison.design_headings(by_goal=True)):
        keys = by.overdosed, by.accuracy
        x, y = (comparison.average(design, key, comparison.averaged) for key in keys)
        if x and y:
            traces.append(Trace(heading.text, design, ((x.value, y.value),), False, _POINT))
    title = comparison.worded(BY_KEY[by.accuracy]).heading
    return Xy(title, "Patients given too high a dose", tuple(traces)) if traces else None


class BalancePlot(XyPlot):
    def compose(self, content: Xy) -> tuple[str, Legend]:
        """Each point is named beside it. If they crowd, the legend names them instead."""
        xs, ys = zip(*(each.points[0] for each in content.traces), strict=True)
        # Unseen corners keep small differences looking small, and leave room for the names.
        corners = (0, max(min(ys) - 0.1, 0)), (max(*xs, 2) * 1.15, min(max(ys) + 0.05, 1))
        title, legend = super().compose(replace(content, starts_at_zero=False, takes_in=corners))
        if (anchors := self._anchors(content)) is None:
            return title, legend
        for trace, anchor in zip(content.traces, anchors, strict=True):
            self.canvas.text(trace.name, trace.points[0], anchor, self.theme.text)
        return title, []

    def _anchors(self, content: Xy) -> list[tuple[float, float]] | None:
        (left, right), (bottom, top) = self.area.viewRange()
        area = QRectF(0, 0, self.span.width() - 64, self.span.height() - 84)
        points = [
            QPointF(
                area.width() * (x - left) / (right - left),
                area.height() * (top - y) / (top - bottom),
            )
            for ((x, y),) in (each.points for each in content.traces)
        ]
        taken = [QRectF(each.x() - 4, each.y() - 4, 8, 8) for each in points]
        metrics, found = QFontMetrics(theme.font(11)), []
        for trace, point in zip(content.traces, points, strict=True):
            width = metrics.horizontalAdvance(trace.name) + 4
            gap = 0.7 * _POINT / width
            for anchor in ((-gap, 0.5), (1 + gap, 0.5), (0.5, 1.15), (0.5, -0.15)):
                middle = point + QPointF((0.5 - anchor[0]) * width, (0.5 - anchor[1]) * 21)
                box = QRectF(middle.x() - width / 2, middle.y() - _LINE / 2, width, _LINE)
                if area.adjusted(0, -6, 0, 6).contains(box) and not any(map(box.intersects, taken)):
                    taken.append(box)
                    found.append(anchor)
                    break
            else:
                return None
        return found

    def words_at(self, point: QPointF) -> str:
        return "\n".join(
            f"{each.name}: right in {percent(y, 1)}, too high for {x:.1f} patients"
            for each in (self.content.traces if self.content else ())
            for x, y in each.points
        )
