"""A row for each design, as a change would leave it, with a thin row for the study as it stands."""

from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFontMetrics

from engine.common.wording import counted
from engine.results.summaries import Summary, in_100, whole_range
from ui.plots.endings import endings, shares_of
from ui.plots.marks import Mark
from ui.plots.plot import Legend, Plot, round_ticks
from ui.widgets import theme

_WIDEST_NAME, _NOTES, _ROW = 130, 128, 36
_NOW, _BEFORE = (-0.16, 0.3), (-0.36, -0.22)
"""The edges of each bar, from the middle of its row."""
_AS_IT_STANDS = "Thin bars: the study as it stands"


@dataclass(frozen=True)
class Row:
    name: str
    now: Summary | None
    before: Summary | None = None


@dataclass(frozen=True)
class Rows:
    title: str
    rows: tuple[Row, ...]
    weighs_response: bool = False


class _RowPlot(Plot[Rows]):
    def height_for(self, content: Rows, width: float) -> int:
        return 100 + _ROW * len(content.rows)

    def name_rows(self, content: Rows) -> Legend:
        """Row n lies at a height of -n."""
        if self._fixed_theme is None:
            self.setMinimumHeight(round(self.zoom * max(self.height_for(content, 0), 200)))
        metrics, cut = QFontMetrics(theme.font(11)), Qt.TextElideMode.ElideRight
        names = [metrics.elidedText(each.name, cut, _WIDEST_NAME) for each in content.rows]
        self.set_rows([(-at, name) for at, name in enumerate(names)], is_ruled=False)
        spare = max(3 - len(names), 0) / 2
        self.area.setYRange(0.5 - len(names) - spare, 0.5 + spare)
        has_before = any(each.before for each in content.rows)
        return [(_AS_IT_STANDS, Mark(self.theme.outline, None, 4))] * has_before

    def share_for_notes(self) -> float:
        """The room to the right of the bars, against theirs."""
        return _NOTES / max(self.span.width() - self.left.width() - _NOTES - 24, 1)


class EndingsPlot(_RowPlot):
    def compose(self, content: Rows) -> tuple[str, Legend]:
        legend, kinds = (
            self.name_rows(content),
            endings(self.theme, weighs_response=content.weighs_response),
        )
        self.set_span(0, 1 + self.share_for_notes(), round_ticks(0, 1, 4, is_share=True), "")
        pixels = _NOTES / self.share_for_notes()
        for at, row in enumerate(content.rows):
            for summary, edges in ((row.now, _NOW), (row.before, _BEFORE)):
                left, height = 0.0, (edges[0] - at, edges[1] - at)
                for kind, share in zip(kinds, shares_of(summary) if summary else (), strict=False):
                    colour = QColor(kind.colour)
                    colour.setAlpha(255 if edges is _NOW else 150)
                    self.canvas.box((left, left + max(share - 0.002, share / 2)), height, colour)
                    if edges is _NOW and share * pixels > 22:
                        middle, ink = (left + share / 2, sum(height) / 2), theme.ink_on(kind.colour)
                        self.canvas.text(
                            str(in_100(share)),
                            middle,
                            (0.5, 0.5),
                            ink,
                            13,
                            is_bold=kind is kinds[2],
                        )
                    left += share
            if row.now:
                for words, anchor, ink in (
                    (
                        f"{counted(round(row.now.patients), 'patient')}, {row.now.dlts:.1f} DLTs",
                        0.85,
                        self.theme.text,
                    ),
                    (f"{row.now.overdosed:.1f} get too high a dose", 0.15, self.theme.error),
                ):
                    self.canvas.text(words, (1.01, sum(_NOW) / 2 - at), (0, anchor), ink)
        return content.title, [(each.name, Mark(each.colour, None, 10)) for each in kinds] + legend


class LengthsPlot(_RowPlot):
    def compose(self, content: Rows) -> tuple[str, Legend]:
        legend = self.name_rows(content)
        summaries = (each for row in content.rows for each in (row.now, row.before))
        longest = max(
            (each.months_range[1] for each in summaries if each and each.months_range), default=1
        )
        ticks = round_ticks(0, longest, 8, is_share=False)
        right = max(longest * (1 + self.share_for_notes()), 1.02 * ticks[-1][0])
        self.set_span(-0.01 * right, right, ticks, "Months")
        for month, _ in ticks:
            ends = self.area.viewRange()[1]
            self.canvas.line(
                [(month, end) for end in ends], Mark(self.theme.grid, None, 1).pen, -10
            )
        for at, row in enumerate(content.rows):
            for summary, edges in ((row.now, _NOW), (row.before, _BEFORE)):
                if summary is None or (months := summary.months_range) is None:
                    continue
                colour = Mark.of(at, self.theme).colour if edges is _NOW else self.theme.outline
                band = months[0], max(months[1], months[0] + 0.004 * right)
                self.canvas.box(band, (edges[0] - at, edges[1] - at), colour)
                if edges is _NOW:
                    place = months[1] + 0.008 * right, sum(edges) / 2 - at
                    self.canvas.text(
                        f"{whole_range(months)} months", place, (0, 0.5), self.theme.text, 13
                    )
        return content.title, legend
