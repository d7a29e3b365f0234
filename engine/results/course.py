"""What a simulation says of later cycles, rises within a patient and step-up doses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import percent
from engine.designs.core.correct_doses import EXCESS_MARGIN
from engine.results.figures import Measure, figure
from engine.results.whole_trial import WholeTrial
from engine.simulation.measures import Estimate

LATER_CYCLES, STEP_UP = "Later cycles", "Step-up doses"
_MEASURES = (
    Measure(
        "course_excess_selection",
        "Selects a dose too toxic over all cycles",
        "Its chance of a DLT in any cycle is more than 10 points above the target.",
    ),
    Measure("late_dlts", "Late DLTs", "The mean number after the first cycle.", is_share=False),
    Measure("rises", "Rises", "The mean number within patients.", is_share=False),
    Measure(
        "rise_gain_reach_mtd",
        "More who reach the MTD",
        "Patients whom a rise takes to the MTD or past it.",
        is_share=False,
    ),
    Measure(
        "rise_gain_above_mtd",
        "More who go above it",
        "Patients whom a rise takes past the MTD.",
        is_share=False,
    ),
    Measure(
        "rise_gain_late_dlts",
        "More late DLTs",
        "Against the same patients, had they kept their first dose.",
        is_share=False,
    ),
    Measure(
        "total_step_up_dlts",
        "Step-up DLTs",
        "The mean number. These patients are replaced, and are in no other count.",
        is_share=False,
    ),
)
_EXCESS, _LATE, _RISES, _REACH, _ABOVE, _COST, _STEP_UPS = (each.key for each in _MEASURES)
_OFTEN = 0.25
_FEW_RISES = 0.5
"""With a mean under this, most trials have none."""


@dataclass(frozen=True)
class CourseResults:
    """Its averages are over the scenarios that have a dose to find."""

    whole: WholeTrial

    @property
    def name(self) -> str:
        """Empty if the study has no such results."""
        snapshot = self.whole.snapshot
        if snapshot.study.timing.cycles > 1:
            return LATER_CYCLES
        return STEP_UP * any(each.step_up_apart for each in snapshot.designs)

    @property
    def scope(self) -> str:
        stage = " These figures are of escalation alone." * bool(self.whole.staged)
        return f"{self.whole.escalation.scope()}.{stage}"

    def _mean(self, design: int, key: str) -> float | None:
        if not self.name:
            return None
        found = self.whole.snapshot.average(design, key, self.whole.escalation.averaged)
        return found.value if found else None

    def _limit(self, design: int) -> str:
        return percent(min(self.whole.snapshot.designs[design].plan.target + EXCESS_MARGIN, 1))

    def _rises(self, design: int) -> list[float] | None:
        found = [self._mean(design, key) for key in (_RISES, _REACH, _ABOVE, _COST)]
        return None if None in found else [round(each or 0, 1) + 0.0 for each in found]

    def remarks(self, design: int) -> list[tuple[str, bool]]:
        """A card's few words, each with whether it is a warning."""
        found, cycles = [], self.whole.snapshot.study.timing.cycles
        if (share := self._mean(design, _EXCESS)) is not None:
            text = f"{round(100 * share)}% pick a dose too toxic over {cycles} cycles"
            found.append((text, share >= _OFTEN))
        if rises := self._rises(design):
            text = f"With rises, {rises[1]:.1f} more reach the MTD, for {_more(rises[3])} late DLTs"
            found.append(
                (
                    text if rises[0] >= _FEW_RISES else "Most trials raise no patient's own dose",
                    False,
                )
            )
        if (dlts := self._mean(design, _STEP_UPS)) is not None:
            found.append((f"{dlts:.1f} more patients have a step-up DLT", False))
        return found

    def sentences(self, design: int) -> Iterator[str]:
        snapshot = self.whole.snapshot
        name, cycles = snapshot.design_names[design], snapshot.study.timing.cycles
        share, late = self._mean(design, _EXCESS), self._mean(design, _LATE)
        if share is not None and late is not None:
            yield (
                f"In {round(100 * share)} of 100 trials, {name} selects a dose that is too "
                f"toxic over all {cycles} cycles, with a DLT rate above {self._limit(design)}. On "
                f"average, {late:.1f} patients have a DLT after their first cycle."
            )
        if rises := self._rises(design):
            count, reach, above, cost = rises
            yield (
                f"Patients' own doses rise {count:.1f} times in a trial. That takes {reach:.1f} "
                f"more patients to the MTD or past it, and {above:.1f} more above it. The price is "
                f"{_more(cost)} late DLTs."
                if count
                else "Hardly any patient's own dose rises: under once in 20 trials."
            )
        if (dlts := self._mean(design, _STEP_UPS)) is not None:
            yield (
                f"With {name}, {dlts:.1f} patients have a step-up DLT in a trial, and are "
                "replaced. They come on top of its other patients and DLTs."
            )
        elif (
            snapshot.designs[design].step_up_apart is None
            and snapshot.truth(0).scenario.step_up_toxicity
        ):
            yield (
                f"{name} counts a step-up DLT as any other. Its simulation has only the scenarios' "
                "DLT rates, and no step-up DLTs on top."
            )

    def by_scenario(self, designs: Sequence[int], most: int) -> tuple[str, Table]:
        """The caption, and a row for each design in at most that many scenarios."""
        snapshot = self.whole.snapshot
        designs = [
            at for at in designs if self.name != STEP_UP or snapshot.designs[at].step_up_apart
        ]
        columns = [e for e in _MEASURES if any(self._mean(at, e.key) is not None for at in designs)]
        names = snapshot.design_names if len(designs) > 1 else []

        def cell(design: int, scenario: int, measure: Measure) -> Cell:
            is_run = snapshot.result(design, scenario) is not None
            lacking = Estimate(np.nan, np.nan) if is_run else None
            found = snapshot.average(design, measure.key, [scenario]) or lacking
            return replace(figure(found, measure.is_share), note="")

        rows = [
            [
                Cell(name * (design == designs[0])),
                *([Cell(names[design])] if names else ()),
                *(cell(design, scenario, each) for each in columns),
            ]
            for scenario, name in enumerate(snapshot.scenarios[:most])
            for design in designs
        ]
        headings = ["Scenario", *["Design"] * bool(names)]
        own = (Cell(each.heading, help=each.help) for each in columns)
        caption = f"{self.name}, by scenario. Counts are means for one trial."
        return caption, Table([*map(Cell, headings), *own], rows)

    def by_dose(self, scenario: int) -> tuple[str, Table]:
        """The caption, and one scenario's true rates with what each design does at each dose."""
        snapshot, truth = self.whole.snapshot, self.whole.snapshot.truth(scenario)
        cycles, columns = snapshot.study.timing.cycles, dict[str, list[Cell]]()

        def shares(values: Any) -> list[Cell]:
            return [Cell(percent(each, 0), value=float(each)) for each in values]

        if steps := truth.scenario.step_up_toxicity:
            columns["True step-up DLT rate"] = shares(steps)
        columns["True DLT rate" + " in cycle 1" * (cycles > 1)] = shares(truth.toxicity)
        if cycles > 1:
            columns[f"Over {cycles} cycles"] = shares(truth.cumulative_toxicity)
        for position, name in enumerate(snapshot.design_names):
            if (result := snapshot.result(position, scenario)) is None:
                continue
            columns[f"{name} selects it"] = shares(result.measures.selection)
            for key, words in _BY_DOSE.items():
                if values := result.measures.get(key):
                    columns[f"{name}: {words}"] = [Cell(f"{e:.1f}", value=e) for e in values]
        rows = [
            [Cell(label), *(each[dose] for each in columns.values())]
            for dose, label in snapshot.grid.labels_in_use().items()
        ]
        caption = f"{snapshot.scenarios[scenario]}: each dose."
        return caption, Table(list(map(Cell, ("Dose", *columns))), rows)


_BY_DOSE = {"patients_by_highest_dose": "patients' highest dose", "step_up_dlts": "step-up DLTs"}


def _more(count: float) -> str:
    return f"{abs(count):.1f} {'fewer' if count < 0 else 'more'}"
