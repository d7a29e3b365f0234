"""What is said of trials with backfill or a second stage, before what is said of escalation."""

from dataclasses import dataclass

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import DAYS_A_MONTH, counted, uncapitalised
from engine.results.comparison import WHOLE_MEASURES, Comparison, Measure, figure, per_dose
from engine.simulation.measures import Estimate, Result
from engine.simulation.snapshot import Snapshot

BY_DOSE = {
    "final_selection": "trials that end on each phase II dose",
    "backfill_patients": "mean backfill patients at each dose",
    "second_stage_patients": "mean patients of the second stage at each dose",
}
TABLES = ("Whole trial", "What each part buys")
_BOUGHT = "What each part buys, against the same trial without it."
_NO_GO = {
    "not_started": "No go: escalation selects no dose",
    "too_toxic": "No go: too toxic",
    "futile": "No go: too few responses",
}
_FALSE_GO = Measure(
    "go",
    "Go when no dose is good",
    "Averaged over the scenarios in which no dose is both safe enough and active enough.",
)


@dataclass(frozen=True)
class Bought:
    """What one part of a design's trial changes, against the same trial without it."""

    design: int
    part: str
    aim: str
    accuracy: float
    patients: float
    months: float
    error: float | None = None
    """Of the accuracy, where the difference is paired."""

    def in_words(self) -> str:
        points = round(100 * self.accuracy)
        effect = f"leaves the chance of {self.aim} about the same"
        if points and abs(self.accuracy) > 2 * (self.error or 0):
            verb = "raises" if points > 0 else "lowers"
            effect = f"{verb} the chance of {self.aim} by {counted(abs(points), 'point')}"
        more, months = round(self.patients), round(abs(self.months), 1)
        size = counted(abs(more), "fewer patient" if more < 0 else "more patient")
        length = f"{'saves' if self.months < 0 else 'adds'} {months:g} month{'s' * (months != 1)}"
        return (
            f"{self.part} {effect}. It takes {size if more else 'about as many patients'}, and "
            f"{length if months >= 0.5 else 'hardly changes the length'}."
        )


def _signed(value: float) -> str:
    return f"{round(value, 1) or 0:+.1f}".replace("-", "−")


class WholeTrial:
    """Averages of the best dose leave out the scenarios that have none."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.escalation = snapshot, Comparison(snapshot)
        self.staged = [at for at, rule in enumerate(snapshot.rules) if rule.second_stage]
        everywhere = range(len(snapshot.scenarios))
        self.hopeless = [
            scenario
            for scenario in everywhere
            if self.staged
            and all(snapshot.best_doses(scenario, each).none_is_correct for each in self.staged)
        ]
        self.both_stages = Comparison(snapshot)
        """Its averages are over the scenarios that have a best dose."""
        if self.staged:
            self.both_stages.over_all_but(self.hopeless, "a best dose")

    def _of_staged(self, measure: str, scenarios: list[int]) -> dict[int, Estimate] | None:
        found = {at: self.snapshot.average(at, measure, scenarios) for at in self.staged}
        return None if None in found.values() else {at: each for at, each in found.items() if each}

    def sentences(self, chosen: int | None = None) -> list[str]:
        """The whole trial first. Empty until every scenario has some trials.

        Its size and its parts are told of for the `chosen` design, or else for the most accurate.
        """
        whole, first = self.both_stages, self.escalation.sentences()
        best, gains = self._of_staged("best_selection", whole.averaged), self.bought()
        if not first or best is None:
            return []
        lead = max(best, key=lambda design: best[design].value, default=None)
        lead = gains[0].design if lead is None and gains else lead
        lead = chosen if chosen in (best or [each.design for each in gains]) else lead
        said = [each.in_words() for each in gains if each.design == lead]
        owner = f"With {whole.designs[lead or 0]}, " * (len(whole.designs) > 1)
        if not best or lead is None:
            return [*first, *(owner + uncapitalised(each) if owner else each for each in said)]
        if not whole.has_mtd:
            share = whole.by_design(best)
            return [f"No dose is good enough. Trials that rightly end in no go: {share}."]
        false_go = self._of_staged("go", self.hopeless) if self.hopeless else None
        patients, days = (
            whole.overall(lead, key).value for key in ("whole_patients", "whole_duration")
        )
        return [
            whole.ranking(best, "the best phase II dose", "end on"),
            *([f"A go when no dose is good: {whole.by_design(false_go)}."] if false_go else []),
            f"{f'{owner}a' if owner else 'A'} trial takes {patients:.0f} "
            f"patients and {days / DAYS_A_MONTH:.0f} months on average.",
            *said,
        ]

    def escalation_scope(self) -> str:
        scope = self.escalation.scope()
        return f"Escalation alone. {scope}" if self.staged else scope

    def tables(self) -> dict[str, tuple[str, Table]]:
        """Those that the study has, by their names, each with its caption."""
        found = {}
        if self.staged:
            found[TABLES[0]] = f"The whole trial. {self.both_stages.scope()}.", self.overview()
        if (bought := self.bought_table()).rows:
            found[TABLES[1]] = _BOUGHT, bought
        return found

    def overview(self) -> Table:
        whole, scenarios = self.both_stages, self.both_stages.averaged
        best, go, *rest = ((each, scenarios) for each in WHOLE_MEASURES)
        false_go = [(_FALSE_GO, self.hopeless)] * bool(self.hopeless and whole.has_mtd)
        columns = [best, go, *false_go, *rest]
        rows = [
            [Cell(name, design=design), *(whole.cell(design, *each) for each in columns)]
            for design, name in enumerate(whole.designs)
        ]
        headings = (Cell(each.heading, help=each.help) for each, _ in columns)
        return Table([Cell("Design"), *headings], rows)

    def bought(self) -> list[Bought]:
        found = []
        for design, rule in enumerate(self.snapshot.rules):
            is_staged = bool(rule.second_stage)
            among = (self.both_stages if is_staged else self.escalation).averaged
            key = "best_selection" if is_staged else "correct_selection"
            aim = "the best dose" if is_staged else "the right dose"
            keys = key, "whole_patients", "whole_duration"
            if means := self._means(design, [f"backfill_gain_{each}" for each in keys], among):
                gain, patients, days = means
                months = days.value / DAYS_A_MONTH
                found.append(
                    Bought(design, "Backfill", aim, gain.value, patients.value, months, gain.error)
                )
            without = "best_without_second_stage", "total_patients", "duration"
            if is_staged and (means := self._means(design, [*keys, *without], among)):
                more = [
                    late.value - early.value for late, early in zip(means, means[3:], strict=False)
                ]
                found.append(
                    Bought(
                        design, "The second stage", aim, more[0], more[1], more[2] / DAYS_A_MONTH
                    )
                )
        return found

    def _means(self, design: int, keys: list[str], scenarios: list[int]) -> list[Estimate]:
        found = [self.snapshot.average(design, key, scenarios) for key in keys]
        return [] if None in found else [each for each in found if each]

    def bought_table(self) -> Table:
        rows = [
            [
                Cell(self.snapshot.designs[each.design], design=each.design),
                Cell(each.part),
                Cell(
                    _signed(100 * each.accuracy),
                    "" if each.error is None else f"±{max(100 * each.error, 0.1):.1f}",
                    100 * each.accuracy,
                ),
                *(Cell(_signed(more), value=more) for more in (each.patients, each.months)),
            ]
            for each in self.bought()
        ]
        aim = "Best" if self.staged else "Right"
        headings = {
            "Design": "",
            "Part": "",
            f"{aim} dose, in points": "The change in the share of trials that end on it. Without "
            "a second stage, escalation's selection is taken as final.",
            "Patients": "The change in the mean number.",
            "Months": "The change in the mean length.",
        }
        return Table([Cell(text, help=words) for text, words in headings.items()], rows)

    def _results(self, scenario: int) -> list[Result | None]:
        return [self.snapshot.result(at, scenario) for at in range(len(self.snapshot.designs))]

    def best_doses(self, scenario: int) -> list[int]:
        """By the standard of any design's second stage."""
        found = [self.snapshot.best_doses(scenario, each).correct for each in self.staged]
        return np.flatnonzero(np.any(found, axis=0)).tolist()

    def by_dose(self, scenario: int, measure: str) -> Table:
        """`measure` is "final_selection", "backfill_patients" or "second_stage_patients"."""
        grid, results, best = self.snapshot.grid, self._results(scenario), self.best_doses(scenario)
        columns = [per_dose(each, measure, grid.size) for each in results]
        is_share = measure == "final_selection"
        rows = [
            [
                Cell(label, "(best dose)" * (dose in best)),
                *(figure(each[dose], is_share) for each in columns),
            ]
            for dose, label in enumerate(grid.labels())
        ]
        for key, label in _NO_GO.items() if is_share else ():
            rows.append(
                [
                    Cell(label),
                    *(
                        figure(_no_go(each, key) if each else None, is_share=True)
                        for each in results
                    ),
                ]
            )
        return Table([Cell("Dose"), *self.escalation.design_headings()], rows)

    def dose_measures(self) -> dict[str, str]:
        """Those that some design has, with their captions."""
        has_backfill = any(rule.backfill for rule in self.snapshot.rules)
        return {
            key: words
            for key, words in BY_DOSE.items()
            if (has_backfill if key == "backfill_patients" else self.staged)
        }


def _no_go(result: Result, reason: str) -> Estimate:
    parts = result.measures, result.errors
    return Estimate(*(each.further.get("no_go", {}).get(reason, np.nan) for each in parts))
