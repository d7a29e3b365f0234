"""Tune this design."""

from typing import Any

from engine.common.problems import refusal
from engine.common.tables import Cell, Table
from engine.common.wording import percent
from engine.designs.catalogue import registry
from engine.improve.tuning import Candidate, Tuning, tune
from engine.results.figures import figure, plus_minus
from engine.study.declared import Kind
from engine.study.draft import with_value
from engine.study.model import Study
from ui.editing.designs import names_in
from ui.editing.outline import Outline
from ui.improve.search import PercentBox, Search, Searcher, SearchView
from ui.plots.marks import Role
from ui.plots.result_table import ResultTable
from ui.plots.xy import Trace, Xy, XyPlot
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, Picker, button, label, row

_MOST_LISTED = 8


class TuningView(SearchView[Tuning]):
    verb = "Search"
    promise = "You will see what other settings would gain, and what they would cost in overdosing."

    def __init__(self, document: Document, live: LiveResults, searcher: Searcher) -> None:
        super().__init__(document, live, searcher)
        self.design, self.cap = Picker("Design to tune", 18), PercentBox("Most overdosing", "25")
        self.verdict, self.confirmation = label(role="lead"), label()
        self.apply = button("Use these settings", self._apply)
        self.plot = XyPlot("Accuracy against overdosing")
        self.plot.setMinimumHeight(260)
        self.table = ResultTable("Settings that were tried")
        self.lay_out(
            "The design's main settings are tried over your scenarios. Its safety rules are left "
            "as they are.",
            [
                label("Find the most accurate", wraps=False),
                self.design,
                *self.cap.between("that treats at most", "% of patients above the MTD."),
            ],
            self.verdict,
            self.confirmation,
            row(self.apply, STRETCH),
            self.plot,
            self.table,
        )

    def refresh(self) -> None:
        names, chosen = names_in(self.document.draft), self.design.currentIndex()
        self.design.offer(names, chosen if 0 <= chosen < len(names) else len(names) - 1)
        super().refresh()

    def search(self, study: Study) -> Search:
        design, cap = self.design.currentIndex(), self.cap.share
        if cap is None:
            raise refusal("Enter the cap as a per cent, above 0 and up to 100.")
        return lambda simulate, _: tune(study, design, cap, simulate)

    def _in_words(self, design: int, key: str, value: Any) -> tuple[str, str]:
        setting = registry.method(
            self.document.draft["designs"][design]["method"]
        ).Settings.declared()[key]
        if setting.kind in (Kind.RATE, Kind.RATE_RANGE, Kind.RATE_GRID):
            return setting.label, " to ".join(
                map(percent, value if isinstance(value, list) else [value])
            )
        if setting.kind is Kind.LEVEL:
            draft = self.document.draft
            ladder = Outline(draft).axis_for(draft["designs"][design]).ladder
            return setting.label, ladder.level(value - 1) if value - 1 in ladder.steps else ""
        if setting.kind is Kind.FLAG:
            return setting.label, "Yes" if value else "No"
        shown = (
            f"{value:.3g}"
            if isinstance(value, float)
            else str(setting.choices.get(str(value), value))
        )
        return setting.label, shown

    def show_answer(self, answer: Tuning) -> None:
        winner, current = answer.winner, answer.candidates[0]
        self.verdict.setText(self._verdict(answer))
        self.confirmation.setText(self._confirmation(answer))
        self.apply.setVisible(winner not in (None, current))

        def trace(name: str, kind: int | Role, size: float, *chosen: Candidate) -> Trace:
            return Trace(
                name,
                kind,
                tuple((each.overdosing.value, each.accuracy.value) for each in chosen),
                False,
                size,
            )

        traces = [
            trace("Tried", Role.WATCHED, 5, *answer.candidates),
            trace("As it stands", Role.NO_DLT, 12, current),
        ]
        traces += [trace("Best under the cap", Role.RESPONDED, 16, winner)] if winner else []
        cap = f"Cap {percent(answer.cap)}", answer.cap
        self.plot.draw(
            Xy(
                "Selects the right dose",
                "Treated above the MTD",
                tuple(traces),
                x_is_share=True,
                x_limit=cap,
                starts_at_zero=False,
            )
        )
        ranked = sorted(
            answer.candidates[1:],
            key=lambda each: (each.overdosing.value > answer.cap, -each.accuracy.value),
        )
        keys = list(ranked[0].changes) if ranked else []
        rows = [
            [
                Cell(str(rank) if rank else "As it stands"),
                *(
                    Cell(self._in_words(answer.design, key, each.changes[key])[1] if rank else "")
                    for key in keys
                ),
                figure(each.accuracy, True),
                figure(each.overdosing, True),
            ]
            for rank, each in enumerate([current, *ranked[:_MOST_LISTED]])
        ]
        names = (self._in_words(answer.design, key, ranked[0].changes[key])[0] for key in keys)
        headings = [Cell(each) for each in ("Rank", *names, "Right dose", "Above the MTD")]
        self.table.show_table(
            Table(headings, rows),
            f"The best of the {len(ranked)} that were tried, those under the cap first.",
        )

    def _verdict(self, answer: Tuning) -> str:
        if answer.winner is None:
            least = min(each.overdosing.value for each in answer.candidates)
            return (
                "No setting keeps under the cap. The least overdosing found is "
                f"{percent(least, 1)}."
            )
        if answer.winner is answer.candidates[0]:
            return "The design as it stands is the best of those tried."
        changes = "; ".join(
            ": ".join(self._in_words(answer.design, *pair))
            for pair in answer.winner.changes.items()
        )
        return f"{answer.outcome.value}. {changes}."

    @staticmethod
    def _confirmation(answer: Tuning) -> str:
        if answer.accuracy is None or answer.overdosing is None:
            return ""
        accuracy, overdosing = (
            f"from {percent(before.value, 1)} to {percent(after.value, 1)} "
            f"({100 * change.value:+.1f} {plus_minus(100 * change.error, 1)})"
            for before, after, change in (answer.accuracy, answer.overdosing)
        )
        return (
            f"On fresh simulated patients, the right dose goes {accuracy}, and treatment above the "
            f"MTD {overdosing}."
        )

    def _apply(self) -> None:
        if self.answer is None or self.answer.winner is None:
            return
        path, verdict = ("designs", self.answer.design), self.confirmation.text()
        tuned = self.document.value(path) | self.answer.winner.changes
        self.document.edit(with_value(self.document.draft, path, tuned), "Tune design")
        self.messages.say(note=f"The settings are in use, and Undo takes them back. {verdict}")
