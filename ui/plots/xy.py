"""Points and lines on two numeric axes, with limits drawn across."""

from dataclasses import dataclass

from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot, round_ticks


@dataclass(frozen=True)
class Trace:
    name: str
    kind: int | Role
    points: tuple[tuple[float, float], ...]
    is_joined: bool = True
    size: float = 7


@dataclass(frozen=True)
class Xy:
    """The vertical axis is a share."""

    title: str
    x_title: str
    traces: tuple[Trace, ...]
    x_is_share: bool = False
    categories: tuple[str, ...] = ()
    y_limit: tuple[str, float] | None = None
    x_limit: tuple[str, float] | None = None
    labels: tuple[tuple[str, float, float], ...] = ()
    starts_at_zero: bool = True
    takes_in: tuple[tuple[float, float], ...] = ()
    """Points that the axes must reach, though nothing is drawn there."""


class XyPlot(Plot[Xy]):
    def compose(self, content: Xy) -> tuple[str, Legend]:
        points = [point for trace in content.traces for point in trace.points] + [*content.takes_in]
        xs, ys = (
            [point[axis] for point in points]
            + ([limit[1]] if limit else [])
            + [0] * content.starts_at_zero
            for axis, limit in enumerate((content.x_limit, content.y_limit))
        )
        if content.categories:
            self.set_categories(content.categories, content.x_title, are_names=True)
        else:
            ticks = round_ticks(
                min(xs), max(xs), 7 if self.span.width() > 400 else 5, content.x_is_share
            )
            margin = 0.03 * (ticks[-1][0] - ticks[0][0])
            self.set_span(ticks[0][0] - margin, ticks[-1][0] + margin, ticks, content.x_title)
        ticks = round_ticks(min(ys), max(ys), 6 if self.span.height() > 230 else 4, is_share=True)
        low, high = ticks[0][0], ticks[-1][0]
        self.set_rows(ticks)
        self.area.setYRange(low - 0.04 * (high - low), high + 0.08 * (high - low))
        legend, limit_mark = [], Mark.of(Role.TARGET, self.theme)
        for trace in content.traces:
            mark = Mark.of(trace.kind, self.theme)
            if trace.is_joined:
                self.canvas.line(trace.points, mark.pen)
            self.canvas.symbols(trace.points, mark, trace.size)
            legend += [(trace.name, mark)] * bool(trace.name)
        if content.y_limit:
            self.canvas.line(
                [(end, content.y_limit[1]) for end in self.area.viewRange()[0]], limit_mark.pen, -5
            )
        if content.x_limit:
            self.canvas.line([(content.x_limit[1], end) for end in (low, high)], limit_mark.pen, -5)
        for words, x, y in content.labels:
            self.canvas.text(words, (x, y), (0.5, 1.2), self.theme.text, is_bold=True)
        return content.title, legend + [
            (each[0], limit_mark) for each in (content.y_limit, content.x_limit) if each
        ]
