"""Results by subgroup, and how well designs learn which patients differ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import listed, percent
from engine.results.comparison import Comparison
from engine.results.figures import figure
from engine.simulation.measures import Estimate, Measures, Result
from engine.simulation.snapshot import Snapshot
from engine.study.indicators import Indicators

_LEARNING = (
    ("tpr", None, "Picks a characteristic that matters (TPR)"),
    ("fpr", None, "Picks one that does not (FPR)"),
    ("correct_population", None, "Treats just those who can benefit"),
    ("correct_population_at", 0, "   … found at check 1"),
    ("correct_population_at", 1, "   … found at check 2"),
    ("correct_population_at", 2, "   … found at the end"),
    ("closure_at", 0, "Closes a subgroup at check 1"),
    ("closure_at", 1, "Closes a subgroup at check 2"),
    ("closure_at", 2, "Gives a subgroup no dose at the end"),
    ("ended_early", None, "Ends early"),
)


def groups_of(measures: Measures) -> list[dict[str, Any]]:
    """The measures of each subgroup. Without subgroups, everyone is one group."""
    keys = ("selection", "no_selection", "correct_selection")
    return measures.subgroups or [{key: getattr(measures, key) for key in keys}]


class SubgroupTables:
    def __init__(self, snapshot: Snapshot, scenario: int) -> None:
        self._snapshot, self._scenario = snapshot, scenario
        self.truth = snapshot.truth(scenario)
        self.curves = np.flatnonzero(self.truth.shares).tolist()
        self.results = [
            snapshot.result(position, scenario) for position in range(len(snapshot.design_names))
        ]
        self.learners = [
            position for position, design in enumerate(snapshot.designs) if design.doses_by_subgroup
        ]

    def _heading(self, design: int) -> Cell:
        return Cell(self._snapshot.design_names[design], design=design)

    @staticmethod
    def _share(result: Result | None, pick: Callable[[Measures], float | None]) -> Cell:
        if result is None:
            return figure(None, is_share=True)
        value, error = pick(result.measures), pick(result.errors)
        return Cell("–") if value is None else figure(Estimate(value, error or 0), is_share=True)

    def accuracy(self) -> Table:
        comparison, rows = Comparison(self._snapshot), []
        label = self._snapshot.grid.label
        for place, curve in enumerate(self.curves):
            sought = (comparison.sought(goal, self._scenario, curve) for goal in comparison.goals)
            share = float(self.truth.shares[curve])

            def pick(measures: Measures, place: int = place) -> float:
                return groups_of(measures)[place]["correct_selection"]

            rows.append(
                [
                    Cell(self.truth.names[curve]),
                    Cell(percent(share, 0), value=share),
                    *(Cell(listed([*map(label, each)] or ["None"], "or")) for each in sought),
                    *(self._share(result, pick) for result in self.results),
                ]
            )
        headings = "Subgroup", "Share of patients", *(each.tag for each in comparison.goals)
        return Table([*map(Cell, headings), *comparison.design_headings(by_goal=True)], rows)

    def learning(self) -> Table:
        picked = [
            ("indicator_selection", at, f"Picks {name}")
            for at, name in enumerate(Indicators(self.truth.covariates).names)
        ]
        rows = []
        for key, at, label in (*picked, *_LEARNING):

            def pick(measures: Measures, key: str = key, at: int | None = at) -> float | None:
                value = measures.further.get(key)
                return value if value is None or at is None else value[at]

            cells = [self._share(self.results[design], pick) for design in self.learners]
            if any(cell.value is not None for cell in cells):
                rows.append([Cell(label), *cells])
        return Table([Cell("Share of trials"), *map(self._heading, self.learners)], rows)
