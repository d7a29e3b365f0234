"""How many patients?"""

from engine.common.tables import Cell, Table
from engine.common.wording import counted, percent
from engine.improve.sizes import SizeCurve, SizeCurves, SizePoint, size_curves
from engine.results.comparison import figure
from engine.study.model import Study
from ui.improve.search import PercentBox, Search, Searcher, SearchView
from ui.plots.result_table import ResultTable
from ui.plots.xy import Trace, Xy, XyPlot
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import label, row


class SizesView(SearchView[SizeCurves]):
    verb = "Find the size"

    def __init__(self, document: Document, live: LiveResults, searcher: Searcher) -> None:
        super().__init__(document, live, searcher)
        self.goal, self.cap = PercentBox("Accuracy wanted", "60"), PercentBox("Most overdosing", "")
        self.cap.setPlaceholderText("any")
        for box in (self.goal, self.cap):
            box.textEdited.connect(self.refresh)
        self.verdict = label(role="lead")
        self.accuracy, self.overdosing = (
            XyPlot("Accuracy against size"),
            XyPlot("Overdosing against size"),
        )
        self.accuracy.setMinimumHeight(280)
        self.table = ResultTable("Accuracy by size")
        self.lay_out(
            "Each design is simulated at ten sizes, up to about twice yours, and then at more near "
            "your goal.",
            [
                *self.goal.between("I want the right dose in", "% of trials,"),
                *self.cap.between("with at most", "% of patients above the MTD."),
            ],
            self.verdict,
            row(self.accuracy, self.overdosing),
            self.table,
        )

    def search(self, study: Study) -> Search:
        goal, cap = self.goal.share, self.cap.share
        return lambda simulate, _: size_curves(study, simulate, goal, cap)

    def show_answer(self, answer: SizeCurves) -> None:
        goal, cap = self.goal.share, self.cap.share
        is_unread = goal is None or (cap is None and bool(self.cap.text().strip()))
        self.messages.say(["Enter each goal as a per cent, above 0 and up to 100."] * is_unread)
        reached = {
            at: point
            for at, each in enumerate(answer.curves)
            if goal and not is_unread and (point := each.smallest(goal, cap))
        }
        order = sorted(
            range(len(answer.curves)), key=lambda at: reached[at].size if at in reached else 1e9
        )
        verdicts = [_verdict(answer.curves[at], reached.get(at)) for at in order]
        self.verdict.setText(
            ""
            if is_unread
            else " ".join(verdicts)
            if reached
            else "No design reaches that goal at any size that was tried."
        )
        for plot, key, title, limit in (
            (self.accuracy, "accuracy", "Selects the right dose", goal),
            (self.overdosing, "overdosing", "Treated above the MTD", cap),
        ):
            traces = [
                Trace(
                    each.name,
                    at,
                    tuple((point.size, getattr(point, key).value) for point in each.points),
                )
                for at, each in enumerate(answer.curves)
            ]
            marked = {at: (point.size, getattr(point, key).value) for at, point in reached.items()}
            traces += [Trace("", at, (place,), size=14) for at, place in marked.items()]
            labels = tuple((f"{x:.0f}", x, y) for x, y in dict(marked.values()).items())
            plot.draw(
                Xy(
                    title,
                    "Most patients",
                    tuple(traces),
                    y_limit=(f"Goal {percent(limit)}", limit) if limit else None,
                    labels=labels,
                )
            )
        self.table.show_table(
            _table(answer),
            f"{answer.scope}, with {counted(answer.trials, 'trial')} in each: trials that select "
            "the right dose.",
        )


def _verdict(curve: SizeCurve, reached: SizePoint | None) -> str:
    if reached is not None:
        size = "about " * curve.is_fixed + counted(round(reached.size), "patient")
        fewer = [
            f" ({each.size:.0f} are too few)" for each in curve.points if each.size < reached.size
        ]
        return f"{curve.name} reaches it with {size}{''.join(fewer[-1:])}."
    limit = f" by {curve.points[-1].size:.0f}" if curve.points and not curve.is_fixed else ""
    return f"{curve.name} does not{limit}."


def _table(answer: SizeCurves) -> Table:
    curves = [(at, each) for at, each in enumerate(answer.curves) if not each.is_fixed]
    found = [
        {point.size: figure(point.accuracy, is_share=True) for point in each.points}
        for _, each in curves
    ]
    rows = [
        [Cell(f"{size:.0f}", value=size), *(each.get(size, Cell("–")) for each in found)]
        for size in sorted(set().union(*found))
    ]
    return Table(
        [Cell("Most patients"), *(Cell(each.name, design=at) for at, each in curves)], rows
    )
