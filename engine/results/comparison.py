"""Designs side by side: the sentence and the tables that results open with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import DAYS_A_MONTH, listed, percent, some_of
from engine.designs.core.decisions import STOP_LABELS
from engine.simulation.measures import Estimate, Result
from engine.simulation.snapshot import Snapshot
from engine.simulation.tasks import BENCHMARK

ERROR_NOTE = "± is the Monte Carlo standard error."
BENCHMARK_NAME = "Best possible"
BENCHMARK_HELP = (
    "The optimal benchmark knows how every patient would have fared at every dose. On average no "
    "real design beats it, although one that favours a dose can do so when that dose is right."
)


@dataclass(frozen=True)
class Measure:
    key: str
    heading: str
    help: str
    is_share: bool = True
    unit: float = 1

    def cell(self, estimate: Estimate | None) -> Cell:
        scaled = estimate and Estimate(estimate.value / self.unit, estimate.error / self.unit)
        return figure(scaled, self.is_share)


MEASURES = (
    Measure(
        "correct_selection",
        "Selects the right dose",
        "Trials that select the dose whose true DLT rate is nearest the target. If even the lowest "
        "dose is more than 10 points above the target, selecting none is right. A design that "
        "recommends several doses is judged by the one that it estimates nearest the target, and "
        "one that uses response by the best dose.",
    ),
    Measure(
        "too_high_selection",
        "Selects too high a dose",
        "Trials that select a dose more toxic than the right one.",
    ),
    Measure("no_selection", "Selects no dose", "Trials that end without recommending a dose."),
    Measure(
        "treated_above_mtd",
        "Treated above the MTD",
        "The share of all patients who get a dose more toxic than the right one.",
    ),
    Measure("total_patients", "Patients", "The mean number in a trial.", is_share=False),
    Measure("total_dlts", "DLTs", "The mean number of patients with a DLT.", is_share=False),
    Measure(
        "duration",
        "Months",
        "The mean time from the first enrolment to the last outcome, waits included.",
        False,
        DAYS_A_MONTH,
    ),
)


WHOLE_MEASURES = (
    Measure(
        "best_selection",
        "Ends on the best dose",
        "Trials whose recommended phase II dose is the best one. If no dose is good enough, no go "
        "is right.",
    ),
    Measure("go", "Go", "Trials that end with a recommended phase II dose."),
    Measure(
        "whole_treated_above_mtd",
        "All treated above the MTD",
        "The share of the patients of both stages who get a dose more toxic than the MTD.",
    ),
    Measure("whole_patients", "All patients", "The mean number, over both stages.", is_share=False),
    Measure(
        "whole_duration",
        "Months in all",
        "The mean time from the first enrolment to the last outcome that is used.",
        False,
        DAYS_A_MONTH,
    ),
)
OF_SEVERAL = (
    Measure("doses_recommended", "Doses recommended", "The mean number.", is_share=False),
    Measure("any_correct_selection", "A right dose is among them", "The share of trials."),
    Measure("any_too_high_selection", "One of them is too high", "The share of trials."),
)


def figure(estimate: Estimate | None, is_share: bool) -> Cell:
    if estimate is None:
        return Cell("…")
    value, error = estimate.value, estimate.error
    if np.isnan(value):
        return Cell("–")
    if is_share:
        return Cell(percent(value, 1), _plus_minus(100 * error, 1), value, error)
    return Cell(f"{value:.1f}", _plus_minus(error, 2), value, error)


def _plus_minus(error: float, decimals: int) -> str:
    """A small error is rounded up, so that only an exact figure shows none."""
    return f"±{max(error, 10**-decimals) if error > 1e-9 else 0:.{decimals}f}"


class Comparison:
    """Averages leave out scenarios with no right dose, where accuracy means something else."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.designs = snapshot.designs
        self.uses_response = any(rule.uses_response for rule in snapshot.rules)
        self.over_all_but(snapshot.without_right_dose, "a right dose")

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
        but = ", except for months" * (self.snapshot.study.simulation.exact is not True)
        return f"{ERROR_NOTE} Results are exact for {names}{but}."

    def overall(self, design: int, measure: str) -> Estimate:
        """The snapshot must be complete."""
        found = self.average(design, measure, self.averaged)
        assert found is not None
        return found

    def _ceiling(self, scenarios: list[int]) -> Cell:
        found = self.average(BENCHMARK, "correct_selection", scenarios)
        if found and (self.uses_response or not self.snapshot.judges_benchmark(scenarios)):
            return Cell("")
        return figure(found, is_share=True)

    def scope(self) -> str:
        if len(self.averaged) == 1:
            return f"In the scenario “{self.snapshot.scenarios[self.averaged[0]]}”"
        which = f" that have {self._lacking}" if self.has_mtd and self.too_toxic else ""
        return f"Averaged over the {len(self.averaged)} scenarios{which}"

    def _shares(self, measure: str, scenarios: list[int]) -> list[Estimate] | None:
        averages = [self.average(design, measure, scenarios) for design in range(len(self.designs))]
        return None if None in averages else [each for each in averages if each]

    def sentences(self) -> list[str]:
        """Accuracy first, then safety. Empty until every scenario has some trials."""
        correct = self._shares("correct_selection", self.averaged)
        above = self._shares("treated_above_mtd", self.averaged)
        stopped = self._shares("no_selection", self.too_toxic) if self.too_toxic else []
        if correct is None or above is None or stopped is None:
            return []
        if not self.has_mtd:
            share = self.by_design(stopped)
            return [f"No dose is right. The share of trials that select none is {share}."]
        # Designs that look for different things are not ranked against each other.
        aims: dict[bool, dict[int, Estimate]] = {True: {}, False: {}}
        for design, rule in enumerate(self.snapshot.rules):
            aims[rule.uses_response][design] = correct[design]
        words = ("the best dose", "the MTD") if all(aims.values()) else ("the right dose",) * 2
        sentences = [
            self.ranking(*pair) for pair in zip(aims.values(), words, strict=True) if pair[0]
        ]
        sentences.append(f"Patients treated above the MTD: {self.by_design(above)}.")
        if stopped:
            sentences.append(
                "Trials that select no dose when "
                f"{'none is right' if self.uses_response else 'all are too toxic'}: "
                f"{self.by_design(stopped)}."
            )
        return sentences + self._qualifications()

    def _qualifications(self) -> list[str]:
        rules, sentences = self.snapshot.rules, []
        days = self._shares("duration", self.averaged) or []
        if len(days) > 1 and any(rule.uses_pending for rule in rules):
            order = sorted(range(len(days)), key=lambda design: days[design].value)
            quick, slow = (
                f"{days[at].value / DAYS_A_MONTH:.0f} months with {self.designs[at]}"
                for at in (order[0], order[-1])
            )
            sentences.append(f"A trial takes from {quick} to {slow}.")
        if any(self.snapshot.truth(each).scenario.subgroups for each in self.averaged):
            sentences.append("Where patients differ, each is judged by their own right dose.")
        if len({rule.about.best_dose for rule in rules} - {""}) > 1:
            sentences.append("Each design's own trade-off says which dose is best.")
        return sentences

    def by_design(self, found: Sequence[Estimate] | Mapping[int, Estimate]) -> str:
        shares = found if isinstance(found, Mapping) else dict(enumerate(found))
        order = sorted(shares, key=lambda design: shares[design].value)
        if len(self.designs) == 1:
            return percent(shares[order[0]].value, 0)
        parts = [
            f"{percent(shares[design].value, 0)} with {self.designs[design]}" for design in order
        ]
        return listed(parts) if len(parts) <= 3 else f"from {parts[0]} to {parts[-1]}"

    def ranking(self, correct: dict[int, Estimate], aim: str, verb: str = "select") -> str:
        one = " ".join([verb.split()[0] + "s", *verb.split()[1:]])
        order = sorted(correct, key=lambda design: -correct[design].value)
        best, share = correct[order[0]], percent(correct[order[0]].value, 0)
        if len(order) == 1:
            return f"{self.designs[order[0]]} {one} {aim} in {share} of trials."
        # A lead within two standard errors could be luck, and one that rounds away is no lead.
        level = [
            design
            for design in order
            if best.value - correct[design].value <= 2 * np.hypot(best.error, correct[design].error)
            or percent(correct[design].value, 0) == share
        ]
        others = [
            f"{percent(correct[design].value, 0)} for {self.designs[design]}"
            for design in order[len(level) :]
        ]
        against = f", against {listed(others)}" if others else ""
        if len(others) > 3:
            against = f", against {others[0]} down to {others[-1]}"
        names = listed(self.designs[design] for design in order[: len(level)])
        if len(level) == 1:
            return f"{names} {one} {aim} most often: in {share} of trials{against}."
        return f"{names} {verb} {aim} about equally often: in some {share} of trials{against}."

    def overview(self, measures: Sequence[Measure] = MEASURES) -> Table:
        rows = [
            [Cell(name, design=design)]
            + [self.cell(design, each, self.averaged) for each in measures]
            for design, name in enumerate(self.designs)
        ]
        has_ceiling = self.has_mtd and measures[0].key == "correct_selection"
        if has_ceiling and self._ceiling(self.averaged).text:
            label = Cell(BENCHMARK_NAME, help=BENCHMARK_HELP)
            rows.append([label, self._ceiling(self.averaged), *[Cell("")] * (len(measures) - 1)])
        return Table(
            [Cell("Design"), *(Cell(each.heading, help=each.help) for each in measures)], rows
        )

    def by_scenario(self, measure: Measure, among: slice = slice(None)) -> Table:
        has_ceiling = measure.key == "correct_selection" and not self.uses_response
        headings = [Cell("Scenario"), *self.design_headings()]
        rows = [
            [Cell(name)]
            + [self.cell(design, measure, [scenario]) for design in range(len(self.designs))]
            + ([self._ceiling([scenario])] if has_ceiling else [])
            for scenario, name in list(enumerate(self.snapshot.scenarios))[among]
        ]
        return Table(headings + [Cell(BENCHMARK_NAME, help=BENCHMARK_HELP)] * has_ceiling, rows)

    def by_dose(self, scenario: int, measure: str, *, is_judged: bool = True) -> Table:
        """`measure` is "selection", "patients" or "dlts"."""
        snapshot, is_share = self.snapshot, measure == "selection"
        results = [snapshot.result(design, scenario) for design in range(len(self.designs))]
        columns = [per_dose(result, measure, snapshot.grid.size) for result in results]
        correct, toxicity = (
            snapshot.verdicts(scenario, snapshot.leading_design).correct
            & (is_judged and not snapshot.truth(scenario).scenario.subgroups),
            snapshot.toxicity(scenario).tolist(),
        )
        rows = [
            [
                Cell(label, "(right dose)" * bool(correct[dose])),
                Cell(percent(toxicity[dose]), value=toxicity[dose]),
                *(figure(column[dose], is_share) for column in columns),
            ]
            for dose, label in enumerate(snapshot.grid.labels())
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

    def design_headings(self) -> list[Cell]:
        return [Cell(name, design=design) for design, name in enumerate(self.designs)]


def per_dose(result: Result | None, measure: str, doses: int) -> list[Estimate | None]:
    if result is None:
        return [None] * doses
    values, errors = (
        np.ravel(part.get(measure, [np.nan] * doses)).tolist()
        for part in (result.measures, result.errors)
    )
    return [Estimate(*pair) for pair in zip(values, errors, strict=True)]
