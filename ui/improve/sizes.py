"""How many patients?"""

from PySide6.QtGui import QShowEvent

from engine.common.tables import Cell, Table
from engine.common.wording import counted, percent
from engine.improve.sizes import SizeCurve, SizeCurves, SizePoint, second_stage_curves, size_curves
from engine.results.figures import figure
from engine.study.model import Study
from ui.editing.whole_trial import stated
from ui.improve.search import PercentBox, Search, Searcher, SearchView
from ui.plots.result_table import ResultTable
from ui.plots.xy import Trace, Xy, XyPlot
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.overrides import may_fail
from ui.widgets.basic import Picker, label, row

_MOST_UNASKED = 200
"""Designs times scenarios."""
_WISHES = ("I want the right dose in", "I want the right phase II dose in")


class SizesView(SearchView[SizeCurves]):
    verb = "Find the size"
    promise = (
        "You will see how accuracy grows with size, and the fewest patients that meet your goal."
    )

    def __init__(self, document: Document, live: LiveResults, searcher: Searcher) -> None:
        super().__init__(document, live, searcher)
        self.goal, self.cap = PercentBox("Accuracy wanted", "60"), PercentBox("Most overdosing", "")
        self.cap.setPlaceholderText("any")
        for box in (self.goal, self.cap):
            box.textEdited.connect(self.refresh)
        self.part = Picker("The part whose size is varied", 16)
        self.part.offer(["Vary escalation", "Vary the second stage"], 0)
        self.part.activated.connect(self._forget)
        self.verdict = label(role="lead")
        self.accuracy, self.overdosing = (
            XyPlot("Accuracy against size"),
            XyPlot("Overdosing against size"),
        )
        self.accuracy.setMinimumHeight(280)
        self.table = ResultTable("Accuracy by size")
        goal = self.goal.between(_WISHES[0], "% of trials,")
        self._wish = goal[0]
        self.lay_out(
            "Each design is simulated at ten sizes or more, up to about twice yours.",
            [
                self.part,
                *goal,
                *self.cap.between("with at most", "% of patients treated too high."),
            ],
            self.verdict,
            row(self.accuracy, self.overdosing),
            self.table,
        )

    @may_fail
    def showEvent(self, event: QShowEvent) -> None:
        """The page opens on its answer, unless finding it would take very long."""
        super().showEvent(event)
        study = self.document.study
        is_large = study is None or len(study.designs) * len(study.scenarios) > _MOST_UNASKED
        if (
            self.answer is None
            and self._searcher.owner is None
            and not (is_large or event.spontaneous())
        ):
            self.run.click()

    def _forget(self) -> None:
        self.answer = None
        if self.is_running:
            self._searcher.stop()
        self.refresh()

    def refresh(self) -> None:
        has_stages = stated(self.document.draft, "second_stage") is not None
        self.part.setVisible(has_stages)
        self.part.setCurrentIndex(self.part.currentIndex() * has_stages)
        self._wish.setText(_WISHES[self.part.currentIndex()])
        super().refresh()

    def search(self, study: Study) -> Search:
        if self.part.currentIndex() == 1:
            return lambda simulate, _: second_stage_curves(study, simulate)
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
        is_later = answer.of_second_stage
        sentences = [
            _verdict(answer.curves[at], reached.get(at), is_later)
            for at in order
            if answer.curves[at].points or not is_later
        ]
        self.verdict.setText(
            "" if is_unread else " ".join(sentences) if reached else _nearest(answer)
        )
        for plot, key, title, limit in (
            (
                self.accuracy,
                "accuracy",
                "Ends on the right dose" if is_later else "Selects the right dose",
                goal,
            ),
            (self.overdosing, "overdosing", "Share of patients treated too high", cap),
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
                    _size_in_words(answer),
                    tuple(traces),
                    y_limit=(f"Goal {percent(limit)}", limit) if limit else None,
                    labels=labels,
                )
            )
        self.table.show_table(
            _table(answer),
            f"{answer.scope}, with {counted(answer.trials, 'trial')} in each: trials that "
            + ("end on the right dose." if is_later else "select the right dose."),
        )


def _size_in_words(answer: SizeCurves) -> str:
    return "Second stage, each dose" if answer.of_second_stage else "Maximum patients"


def _nearest(answer: SizeCurves) -> str:
    points = [(point, each.name) for each in answer.curves for point in each.points]
    best, name = max(points, key=lambda each: each[0].accuracy.value)
    size = counted(round(best.size), "patient") + (
        " at each dose" if answer.of_second_stage else ""
    )
    return (
        f"No design reaches that goal at any size that was tried. The most accurate was {name} "
        f"with {size}, at {percent(best.accuracy.value, 1)}."
    )


def _verdict(curve: SizeCurve, reached: SizePoint | None, is_later: bool) -> str:
    if reached is not None:
        size = counted(round(reached.size), "patient")
        size = f"{size} at each dose" if is_later else ("about " if curve.is_fixed else "") + size
        fewer = [
            f" ({each.size:.0f} are too few)" for each in curve.points if each.size < reached.size
        ]
        return f"{curve.name} reaches it with {size}{''.join(fewer[-1:])}."
    limit = f" by {curve.points[-1].size:.0f}" if curve.points and not curve.is_fixed else ""
    return f"{curve.name} does not{limit}."


def _table(answer: SizeCurves) -> Table:
    curves = [
        (at, each)
        for at, each in enumerate(answer.curves)
        if not each.is_fixed or (answer.of_second_stage and each.points)
    ]
    found = [
        {point.size: figure(point.accuracy, is_share=True) for point in each.points}
        for _, each in curves
    ]
    rows = [
        [Cell(f"{size:.0f}", value=size), *(each.get(size, Cell("–")) for each in found)]
        for size in sorted(set().union(*found))
    ]
    return Table(
        [Cell(_size_in_words(answer)), *(Cell(each.name, design=at) for at, each in curves)], rows
    )
