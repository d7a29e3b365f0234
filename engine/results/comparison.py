"""Designs side by side: the tables that results open with."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import percent, some_of
from engine.designs.core.decisions import STOP_LABELS
from engine.results.figures import IN_INTERVAL, MEASURES, OF_SEVERAL, Measure, figure
from engine.results.goals import Goal, goals_of, names_by_goal, tag_of
from engine.simulation.measures import Estimate, Result
from engine.simulation.snapshot import Snapshot
from engine.simulation.workload import BENCHMARK

ERROR_NOTE = "± is the Monte Carlo standard error."
BENCHMARK_NAME = "Benchmark"
BENCHMARK_HELP = (
    "A trial that knew how every patient would have fared at every dose. It shows how hard the "
    "task is, and is no limit. A design can beat it with a prior that favours the right dose, or "
    "with more patients."
)
BENCHMARK_CELL = Cell(BENCHMARK_NAME, help=BENCHMARK_HELP)
BY_PATIENT_NOTE = (
    "Where patients differ, one trial can be right for some and wrong for others. A share that "
    "selects a dose is then a share of future patients."
)
SEVERAL_NOTE = "A design that recommends several doses adds up to more than 100%."


class Comparison:
    """Averages leave out scenarios with no right dose, where accuracy means something else."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.designs = snapshot.design_names
        self.uses_response = any(design.needs.response for design in snapshot.designs)
        self.goals = goals_of(snapshot.designs, snapshot.study.target)
        self.is_by_patient = any(design.doses_by_subgroup for design in snapshot.designs) or any(
            snapshot.truth(each).scenario.subgroups for each in range(len(snapshot.scenarios))
        )
        self.over_all_but(snapshot.without_right_dose, "a right dose")

    @property
    def names_goals(self) -> bool:
        """Whether "right dose" would be too vague."""
        return not self.goals[0].is_plain

    @property
    def measures(self) -> list[Measure]:
        """The measures of escalation that some design has."""
        has_interval = any(design.text.sought_interval for design in self.snapshot.designs)
        return [MEASURES[0], *[IN_INTERVAL] * has_interval, *MEASURES[1:]]

    def worded(self, measure: Measure) -> Measure:
        """The measure with a heading and help that are true of this study."""
        if self.is_by_patient and measure.for_patients:
            measure = replace(measure, help=measure.for_patients)
        if len(self.goals) > 1 and measure.by_own_goal:
            note = " Each design is judged by the dose that it seeks."
            measure = replace(measure, heading=measure.by_own_goal, help=measure.help + note)
        return measure

    def heading(self, measure: Measure) -> Cell:
        worded = self.worded(measure)
        return Cell(worded.heading, help=worded.help)

    def design_rows(self, rows: list[list[Cell]], headings: list[Cell]) -> Table:
        """Given a row of figures for each design, names it and says what it seeks."""
        named = [
            [
                Cell(name, design=design),
                *[Cell(tag_of(self.goals, design) or "–")] * self.names_goals,
                *row,
            ]
            for design, (name, row) in enumerate(zip(self.designs, rows, strict=True))
        ]
        return Table([Cell("Design"), *[Cell("Seeks")] * self.names_goals, *headings], named)

    def over_all_but(self, hopeless: list[int], lacking: str) -> None:
        everywhere = range(len(self.snapshot.scenarios))
        self.too_toxic, self._lacking = hopeless, lacking
        self.has_mtd = len(hopeless) < len(everywhere)
        self.averaged = sorted(set(everywhere) - set(hopeless)) or hopeless

    def average(self, design: int, measure: str, scenarios: list[int]) -> Estimate | None:
        return self.snapshot.average(design, measure, scenarios)

    def cell(self, design: int, measure: Measure, scenarios: list[int]) -> Cell:
        """A dash for a measure that the design lacks, and dots for one that is yet to come."""
        found = self.average(design, measure.key, scenarios)
        return Cell("–") if found is None and self.snapshot.is_complete else measure.cell(found)

    def error_note(self) -> str:
        """What ± means, and which results need none."""
        if not (exact := [self.designs[each] for each in self.snapshot.exact_designs]):
            return ERROR_NOTE
        names = "every design" if len(exact) == len(self.designs) > 1 else some_of(exact, 4)
        but = ", except for months" if self.snapshot.study.simulation.exact is not True else ""
        whole = " Exact results treat every cohort whole." * self.snapshot.study.simulation.as_run
        return f"{ERROR_NOTE} Results are exact for {names}{but}.{whole}"

    def overall(self, design: int, measure: str) -> Estimate:
        """The snapshot must be complete."""
        found = self.average(design, measure, self.averaged)
        assert found is not None
        return found

    @property
    def _has_benchmark(self) -> bool:
        """Whether to show the benchmark: only if all designs seek the MTD at the target."""
        return not (self.uses_response or self.names_goals)

    def _benchmark(self, scenarios: list[int]) -> Cell:
        found = self.average(BENCHMARK, "correct_selection", scenarios)
        if found and (not self._has_benchmark or not self.snapshot.judges_benchmark(scenarios)):
            return Cell("")
        return figure(found, is_share=True)

    def scope(self) -> str:
        if len(self.averaged) == 1:
            return f"In the scenario “{self.snapshot.scenarios[self.averaged[0]]}”"
        which = f" that have {self._lacking}" if self.has_mtd and self.too_toxic else ""
        return f"Averaged over the {len(self.averaged)} scenarios{which}"

    def overview(self, measures: Sequence[Measure]) -> Table:
        rows = [
            [self.cell(design, each, self.averaged) for each in measures]
            for design in range(len(self.designs))
        ]
        table = self.design_rows(rows, list(map(self.heading, measures)))
        is_judged = self.has_mtd and measures[0].key == "correct_selection"
        if is_judged and self._has_benchmark and (benchmark := self._benchmark(self.averaged)).text:
            label = BENCHMARK_CELL
            table.rows.append([label, benchmark, *[Cell("")] * (len(measures) - 1)])
        return table

    def of_design(self, design: int, measures: Sequence[Measure]) -> Table:
        """One design, scenario by scenario."""
        rows = [
            [Cell(name), *(self.cell(design, each, [scenario]) for each in measures)]
            for scenario, name in enumerate(self.snapshot.scenarios)
        ]
        return Table([Cell("Scenario"), *map(self.heading, measures)], rows)

    def by_scenario(self, measure: Measure, among: slice = slice(None)) -> Table:
        has_benchmark = measure.key == "correct_selection" and self._has_benchmark
        headings = [Cell("Scenario"), *self.design_headings(bool(measure.by_own_goal))]
        rows = [
            [Cell(name)]
            + [self.cell(design, measure, [scenario]) for design in range(len(self.designs))]
            + ([self._benchmark([scenario])] if has_benchmark else [])
            for scenario, name in list(enumerate(self.snapshot.scenarios))[among]
        ]
        return Table(headings + [BENCHMARK_CELL] * has_benchmark, rows)

    def sought(self, goal: Goal, scenario: int, curve: int) -> list[int]:
        """The doses that are right for a goal, on one of a scenario's curves."""
        correct_doses = self.snapshot.correct_by_curve(scenario, goal.designs[0])
        return np.flatnonzero(correct_doses[curve].correct).tolist()

    def _dose_notes(self, scenario: int) -> list[str]:
        """Subgroups have a table of their own, as each has its own right dose."""
        if self.snapshot.truth(scenario).scenario.subgroups:
            return [""] * self.snapshot.grid.size
        sought = [(goal, self.sought(goal, scenario, 0)) for goal in self.goals]
        notes = (
            [
                each.tag if self.names_goals else "right dose"
                for each, doses in sought
                if dose in doses
            ]
            + ["excessive"] * is_excessive
            for dose, is_excessive in enumerate(
                self.snapshot.correct_doses(scenario).excessive.tolist()
            )
        )
        return [f"({', '.join(each)})" if each else "" for each in notes]

    def selection_note(self, scenario: int) -> str:
        """What a reader must know of the shares that select each dose. It follows a sentence."""
        results = (self.snapshot.result(design, scenario) for design in range(len(self.designs)))
        several = any(each and "foremost_selection" in each.measures.further for each in results)
        return (f" {BY_PATIENT_NOTE}" if self.is_by_patient else "") + (
            f" {SEVERAL_NOTE}" if several else ""
        )

    def by_dose(self, scenario: int, measure: str, tried: Sequence[bool] | None = None) -> Table:
        """`measure` is "selection", "patients" or "dlts".

        `tried` is for a real trial's rates, which are known only at the doses that it gave.
        """
        is_judged = tried is None
        snapshot, is_share = self.snapshot, measure == "selection"
        results = [snapshot.result(design, scenario) for design in range(len(self.designs))]
        columns = [per_dose(result, measure, snapshot.grid.size) for result in results]
        notes = self._dose_notes(scenario) if is_judged else [""] * snapshot.grid.size
        toxicity = snapshot.toxicity(scenario).tolist()
        rows = [
            [
                Cell(label, notes[dose]),
                Cell(percent(toxicity[dose]), value=toxicity[dose])
                if tried is None or tried[dose]
                else Cell("Not given"),
                *(figure(column[dose], is_share) for column in columns),
            ]
            for dose, label in snapshot.grid.labels_in_use().items()
        ]
        label, total = (
            ("No dose", "no_selection") if is_share else ("All doses", f"total_{measure}")
        )
        totals = (
            figure(result.estimate(total) if result else None, is_share) for result in results
        )
        rows.append([Cell(label), Cell(""), *totals])
        return Table(
            [
                Cell("Dose"),
                Cell("True DLT rate" if is_judged else "DLT rate seen"),
                *self.design_headings(),
            ],
            rows,
        )

    def endings(self, scenario: int) -> Table:
        results = [self.snapshot.result(design, scenario) for design in range(len(self.designs))]

        def share(result: Result | None, key: str) -> Estimate | None:
            if result is None:
                return None
            return Estimate(result.measures.stop_reasons[key], result.errors.stop_reasons[key])

        rows = []
        for reason, label in STOP_LABELS.items():
            shares = [share(result, reason.name.lower()) for result in results]
            if any(each and each.value for each in shares):
                rows.append([Cell(label), *(figure(each, is_share=True) for each in shares)])
        if any(
            each and each.measures.doses_recommended > 1 - each.measures.no_selection + 1e-9
            for each in results
        ):
            rows += [
                [
                    Cell(each.heading, help=each.help),
                    *(
                        each.cell(result.estimate(each.key) if result else None)
                        for result in results
                    ),
                ]
                for each in OF_SEVERAL
            ]
        return Table([Cell("How trials end"), *self.design_headings()], rows)

    def design_headings(self, by_goal: bool = False) -> list[Cell]:
        names = names_by_goal(self.snapshot.designs, self.goals) if by_goal else self.designs
        return [Cell(name, design=design) for design, name in enumerate(names)]


def per_dose(result: Result | None, measure: str, doses: int) -> list[Estimate | None]:
    if result is None:
        return [None] * doses
    values, errors = (
        np.ravel(part.get(measure, [np.nan] * doses)).tolist()
        for part in (result.measures, result.errors)
    )
    return [Estimate(*pair) for pair in zip(values, errors, strict=True)]
