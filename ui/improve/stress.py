"""The stress test, and the design check."""

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import counted, percent
from engine.improve.design_check import Finding, check_designs
from engine.improve.stress import Stress, stress_test
from engine.results.comparison import Comparison
from engine.results.figures import figure
from engine.study.model import Study
from ui.editing.designs import names_in
from ui.editing.scenarios import with_scenarios_added
from ui.improve.search import Search, Searcher, SearchView
from ui.plots.marks import Role
from ui.plots.result_table import ResultTable
from ui.plots.xy import Trace, Xy, XyPlot
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, button, card, column, empty_out, label, row
from ui.widgets.theme import SMALL

_GOLDEN = (5**0.5 - 1) / 2
_QUANTILES = {"Worst": 0, "1 in 10 is below": 0.1, "Median": 0.5, "Best": 1}


class StressView(SearchView[Stress]):
    verb = "Run the stress test"
    promise = (
        "You will see how far each design's accuracy can fall, and the curves on which it does."
    )

    def __init__(self, document: Document, live: LiveResults, searcher: Searcher) -> None:
        super().__init__(document, live, searcher)
        self.accuracy, self.overdosing = (
            XyPlot("Accuracy over random curves"),
            XyPlot("Overdosing over random curves"),
        )
        self.accuracy.setMinimumHeight(250)
        self.spread, self.worst = ResultTable("Spread of accuracy"), ResultTable("Worst cases")
        self.keep = button("Add these to my scenarios", self._keep)
        self.lay_out(
            "A few chosen scenarios can flatter a design. This tries every design on hundreds of "
            "random curves.",
            [],
            row(self.accuracy, self.overdosing),
            self.spread,
            self.worst,
            row(self.keep, STRETCH),
        )

    def search(self, study: Study) -> Search:
        return lambda simulate, _: stress_test(study, simulate)

    @staticmethod
    def _hardest(answer: Stress) -> list[int]:
        return list(
            dict.fromkeys(
                curve
                for design in range(len(answer.snapshot.design_names))
                for curve in answer.worst(design, 2)
            )
        )

    def show_answer(self, answer: Stress) -> None:
        snapshot = answer.snapshot
        names = [each.text for each in Comparison(snapshot).design_headings(by_goal=True)]
        across = 0.6 * (np.arange(len(snapshot.scenarios)) * _GOLDEN % 1 - 0.5)
        for plot, key, title in (
            (self.accuracy, "correct_selection", "Selects the right dose"),
            (self.overdosing, "treated_above_mtd", "Treated above the MTD"),
        ):
            values, traces = answer.values(key), []
            for design, each in enumerate(values):
                traces.append(
                    Trace(
                        "",
                        design,
                        tuple(zip((design + across).tolist(), each.tolist(), strict=True)),
                        False,
                        2,
                    )
                )
                traces.append(
                    Trace(
                        "" if design else "Median",
                        Role.TRUTH,
                        tuple((design + side, float(np.median(each))) for side in (-0.38, 0.38)),
                    )
                )
            plot.draw(
                Xy(f"{title}: a point for each curve", "", tuple(traces), categories=tuple(names))
            )
        accuracy = answer.values("correct_selection")
        rows = [
            [
                Cell(name, design=design),
                *(
                    Cell(percent(value, 0), value=value)
                    for value in (
                        *np.quantile(accuracy[design], list(_QUANTILES.values())).tolist(),
                        float(accuracy[design].mean()),
                    )
                ),
            ]
            for design, name in enumerate(names)
        ]
        trials = counted(snapshot.study.simulation.trials, "trial")
        caption = (
            f"Trials that select the right dose, over {len(snapshot.scenarios)} curves with "
            f"{trials} each. Chance widens the extremes a little."
        )
        self.spread.show_table(
            Table([Cell(each) for each in ("Design", *_QUANTILES, "Mean")], rows), caption
        )
        rows = []
        for curve in self._hardest(answer):
            rates = ", ".join(
                f"{100 * rate:.0f}" for rate in snapshot.toxicity(curve)[snapshot.grid.available]
            )
            results = (snapshot.result(design, curve) for design in range(len(names)))
            rows.append(
                [
                    Cell(rates),
                    *(
                        figure(each.estimate("correct_selection") if each else None, True)
                        for each in results
                    ),
                ]
            )
        headings = [
            Cell("True DLT rates (%)"),
            *(Cell(name, design=design) for design, name in enumerate(names)),
        ]
        self.worst.show_table(
            Table(headings, rows), "The two curves on which each design does worst."
        )

    def _keep(self) -> None:
        if self.answer is not None:
            hardest = [
                self.answer.snapshot.truth(curve).scenario.model_dump(
                    mode="json", exclude_unset=True
                )
                for curve in self._hardest(self.answer)
            ]
            self.document.edit(with_scenarios_added(self.document.draft, hardest), "Add scenarios")
            self.messages.say(note=f"{counted(len(hardest), 'curve')} went to the Scenarios page.")


class ChecksView(SearchView[list[Finding]]):
    verb = "Check the designs"
    promise = "You will get a list for each design: the checks that it passes, and any concerns."

    def __init__(self, document: Document, live: LiveResults, searcher: Searcher) -> None:
        super().__init__(document, live, searcher)
        self._cards = column()
        self.lay_out(
            "Each design is tried for the faults that reviewers most often find.",
            [],
            self._cards,
            STRETCH,
        )

    def search(self, study: Study) -> Search:
        return lambda _, cancelled: check_designs(study, cancelled)

    def show_answer(self, answer: list[Finding]) -> None:
        empty_out(self._cards)
        for design, name in enumerate(names_in(self.document.draft)):
            own = sorted(
                (each for each in answer if each.design == design),
                key=lambda each: not each.is_concern,
            )
            lines = (
                label(f"⚠  {each.text}", "caution") if each.is_concern else label(f"✓  {each.text}")
                for each in own
            )
            self._cards.addWidget(card(label(name, "lead"), *lines, spacing=SMALL))
