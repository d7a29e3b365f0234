"""What is said of trials with backfill or a second stage, before what is said of escalation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import DAYS_A_MONTH, uncapitalised
from engine.results.comparison import Comparison, per_dose
from engine.results.figures import (
    OF_BOTH_STAGES,
    OF_ESCALATION,
    WHOLE_MEASURES,
    Measure,
    Yardstick,
    figure,
    plus_minus,
    signed,
)
from engine.results.goals import Goal, final_goals_of
from engine.simulation.measures import Estimate, Result
from engine.simulation.snapshot import Snapshot

BY_DOSE = {
    "final_selection": "trials that end on each phase II dose",
    "backfill_patients": "mean backfill patients at each dose",
    "second_stage_patients": "mean patients of the second stage at each dose",
}
TABLES = (
    "Whole trial",
    "Whole trial, patients",
    "What each part buys",
    "Selections",
    "Patients",
)
_BOUGHT = "What each part buys, against the same trial without it."
_NO_GO = {
    "not_started": "No go: escalation selects no dose",
    "too_toxic": "No go: too toxic",
    "futile": "No go: too few responses",
}
_FALSE_GO = Measure(
    "go",
    "Go when no dose is good",
    "Averaged over the scenarios in which no go is the right end.",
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
    error: float
    """The error of the accuracy. The difference is paired."""

    def in_words(self) -> str:
        """The gain and its price in a sentence, with the figures of the table."""
        effect = f"leaves the chance of {self.aim} about the same"
        if abs(self.accuracy) > max(2 * self.error, 0.005):
            verb = "raises" if self.accuracy > 0 else "lowers"
            effect = f"{verb} the chance of {self.aim} by {abs(100 * self.accuracy):.1f} points"
        size = f"{abs(self.patients):.1f} {'fewer' if self.patients < 0 else 'more'} patients"
        length = f"{'saves' if self.months < 0 else 'adds'} {abs(self.months):.1f} months"
        return (
            f"{self.part} {effect}. It takes "
            f"{size if abs(self.patients) >= 0.5 else 'about as many patients'}, and "
            f"{length if abs(self.months) >= 0.5 else 'hardly changes the length'}."
        )


@dataclass(frozen=True)
class Group:
    """Designs that seek the same dose, with the scenarios and measures that judge them."""

    goal: Goal
    comparison: Comparison
    by: Yardstick

    @property
    def is_by_patient(self) -> bool:
        return self.comparison.is_by_patient and self.by is OF_ESCALATION

    @property
    def weighs_response(self) -> bool:
        """Whether the dose that is sought can be below a safe one."""
        design = self.comparison.snapshot.designs[self.goal.designs[0]]
        return design.needs.response or bool(
            design.second_stage and design.second_stage.is_randomised
        )

    def action(self, aim: str = "", *, is_plural: bool = False) -> str:
        """What a design does when it is right. `aim` takes the place of the goal's name."""
        s, has_one_stage = "" if is_plural else "s", self.by is OF_ESCALATION
        if not self.comparison.has_mtd:
            return f"rightly select{s} no dose" if has_one_stage else f"rightly end{s} in no go"
        aim = aim or (is_plural and self.goal.name_for_several) or self.goal.name
        return f"find{s} {aim}" if has_one_stage else f"end{s} on {aim}"

    @property
    def preposition(self) -> str:
        """The word before a figure out of 100: "in 56 of 100 trials", "for 56 of 100 patients"."""
        return "for" if self.is_by_patient else "in"

    def out_of_100(self, figures: str) -> str:
        counted = "future patients" if self.is_by_patient else "trials"
        return f"{self.preposition} {figures} of 100 {counted}"


class WholeTrial:
    """Averages of the best dose leave out the scenarios that have none."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.escalation = snapshot, Comparison(snapshot)
        self.staged = [at for at, design in enumerate(snapshot.designs) if design.second_stage]
        everywhere = range(len(snapshot.scenarios))
        self.hopeless = [
            scenario
            for scenario in everywhere
            if self.staged
            and all(snapshot.sought_doses(scenario, each).none_is_correct for each in self.staged)
        ]
        self.both_stages = Comparison(snapshot)
        """The whole trial's comparison, averaged over the scenarios that have a best dose."""
        if self.staged:
            self.both_stages.over_all_but(self.hopeless, "a phase II dose to find")
            self.both_stages.goals = final_goals_of(snapshot.designs)

    @cached_property
    def too_toxic(self) -> list[int]:
        """The scenarios in which no dose is right because even the lowest is too toxic."""
        lacking = self.snapshot.without_right_dose
        return [each for each in lacking if self.snapshot.correct_doses(each).none_is_correct]

    @cached_property
    def groups(self) -> list[Group]:
        """Each design is in one. A design with a second stage is judged by its whole trial."""
        later = self.both_stages.goals if self.staged else []
        unstaged = (
            replace(each, designs=tuple(at for at in each.designs if at not in self.staged))
            for each in self.escalation.goals
        )
        return [
            *(Group(each, self.both_stages, OF_BOTH_STAGES) for each in later),
            *(Group(each, self.escalation, OF_ESCALATION) for each in unstaged if each.designs),
        ]

    @property
    def measures(self) -> list[Measure]:
        """All that some design has, with those of a whole trial first."""
        return [*WHOLE_MEASURES * bool(self.staged), *self.escalation.measures]

    def group_of(self, design: int) -> Group:
        return next(each for each in self.groups if design in each.goal.designs)

    def comparison_for(self, measure: Measure) -> Comparison:
        return self.both_stages if measure in WHOLE_MEASURES else self.escalation

    def tables(self) -> dict[str, tuple[str, Table]]:
        """The averages that the study has, by the names of their tables, each with its caption."""
        whole, first, found = self.both_stages, self.escalation, {}
        if self.staged:
            endings, patients = _split(WHOLE_MEASURES)
            columns = [(each, whole.averaged) for each in endings]
            columns += [(_FALSE_GO, self.hopeless)] * bool(self.hopeless and whole.has_mtd)
            rows = [[whole.cell(at, *each) for each in columns] for at in range(len(whole.designs))]
            table = whole.design_rows(rows, [whole.heading(each) for each, _ in columns])
            found[TABLES[0]] = f"How the whole trial ends. {whole.scope()}.", table
            found[TABLES[1]] = "Its patients and length, likewise.", whole.overview(patients)
        if (bought := self.bought_table()).rows:
            found[TABLES[2]] = _BOUGHT, bought
        endings, patients = _split(first.measures)
        what = "escalation" if self.staged else "the trial"
        found[TABLES[3]] = f"What {what} selects. {first.scope()}.", first.overview(endings)
        found[TABLES[4]] = f"The patients and length of {what}, likewise.", first.overview(patients)
        return found

    def bought(self) -> list[Bought]:
        found = []
        for position, design in enumerate(self.snapshot.designs):
            is_staged = bool(design.second_stage)
            among = (self.both_stages if is_staged else self.escalation).averaged
            key = (OF_BOTH_STAGES if is_staged else OF_ESCALATION).accuracy
            aim = "the right dose"
            keys = key, "whole_patients", "whole_duration"
            if means := self._means(position, [f"backfill_gain_{each}" for each in keys], among):
                gain, patients, days = means
                months = days.value / DAYS_A_MONTH
                found.append(
                    Bought(
                        position, "Backfill", aim, gain.value, patients.value, months, gain.error
                    )
                )
            sizes = ["whole_patients", "total_patients", "whole_duration", "duration"]
            if is_staged and (
                means := self._means(position, [f"second_stage_gain_{key}", *sizes], among)
            ):
                gain, everyone, first, all_days, days = means
                more, months = (
                    everyone.value - first.value,
                    (all_days.value - days.value) / DAYS_A_MONTH,
                )
                found.append(
                    Bought(position, "The second stage", aim, gain.value, more, months, gain.error)
                )
        return found

    def _means(self, design: int, keys: list[str], scenarios: list[int]) -> list[Estimate]:
        found = [self.snapshot.average(design, key, scenarios) for key in keys]
        return [] if None in found else [each for each in found if each]

    def bought_table(self) -> Table:
        rows = [
            [
                Cell(self.snapshot.design_names[each.design], design=each.design),
                Cell(each.part),
                Cell(
                    signed(100 * each.accuracy),
                    plus_minus(100 * each.error, 1),
                    100 * each.accuracy,
                ),
                *(Cell(signed(more), value=more) for more in (each.patients, each.months)),
            ]
            for each in self.bought()
        ]
        headings = {
            "Design": "",
            "Part": "",
            "Right dose, in points": "The change in the share of trials that end on it. Without "
            "a second stage, escalation's selection is taken as final.",
            "Patients": "The change in the mean number.",
            "Months": "The change in the mean length.",
        }
        return Table([Cell(text, help=words) for text, words in headings.items()], rows)

    def _results(self, scenario: int) -> list[Result | None]:
        return [self.snapshot.result(at, scenario) for at in range(len(self.snapshot.design_names))]

    def best_tags(self, scenario: int, *, are_brief: bool = False) -> dict[int, list[str]]:
        """The labels of the standards by which each dose is the best, if it is by any."""
        tags: dict[int, list[str]] = {}
        for goal in self.both_stages.goals if self.staged else ():
            for dose in np.flatnonzero(
                self.snapshot.sought_doses(scenario, goal.designs[0]).correct
            ):
                tags.setdefault(int(dose), []).append((are_brief and goal.brief) or goal.tag)
        return tags

    def by_dose(self, scenario: int, measure: str) -> Table:
        """`measure` is "final_selection", "backfill_patients" or "second_stage_patients"."""
        grid, results, best = self.snapshot.grid, self._results(scenario), self.best_tags(scenario)
        columns = [per_dose(each, measure, grid.size) for each in results]
        is_share = measure == "final_selection"
        rows = [
            [
                Cell(label, f"({uncapitalised(', '.join(best[dose]))})" if dose in best else ""),
                *(figure(each[dose], is_share) for each in columns),
            ]
            for dose, label in grid.labels_in_use().items()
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
        """The measures by dose that some design has, with their captions."""
        has_backfill = any(design.backfill for design in self.snapshot.designs)
        return {
            key: words
            for key, words in BY_DOSE.items()
            if (has_backfill if key == "backfill_patients" else self.staged)
        }


def _split(measures: Sequence[Measure]) -> tuple[Sequence[Measure], Sequence[Measure]]:
    """The measures of how a trial ends, and then the rest. One table would be too wide."""
    first = next(at for at, each in enumerate(measures) if not each.is_share)
    return measures[:first], measures[first:]


def _no_go(result: Result, reason: str) -> Estimate:
    parts = result.measures, result.errors
    return Estimate(*(each.further.get("no_go", {}).get(reason, np.nan) for each in parts))
