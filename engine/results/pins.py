"""A result that is kept, and its difference from a later one."""

import math
from collections.abc import Sequence

from engine.common.tables import Cell, Table
from engine.results.figures import MEASURES, WHOLE_MEASURES, Measure
from engine.results.whole_trial import WholeTrial
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import Snapshot
from engine.simulation.trial_sample import TrialSample, paired_spread
from engine.study.model import Pin, PinnedResult
from engine.study.validation import study_data

_AS_A_SHARE = {
    "patients_above_mtd": ("treated_above_mtd", "total_patients"),
    "whole_patients_above_mtd": ("whole_treated_above_mtd", "whole_patients"),
}


def pinned_result(snapshot: Snapshot, design: int, scenario: int) -> PinnedResult | None:
    if (result := snapshot.result(design, scenario)) is None:
        return None
    sample, has_stages = (
        snapshot.sample(design, scenario),
        bool(snapshot.designs[design].second_stage),
    )
    return PinnedResult(
        design=result.design,
        scenario=result.scenario,
        trials=snapshot.study.simulation.trials,
        figures={
            each.key: (found.value, found.error)
            for each in (*MEASURES, *WHOLE_MEASURES * has_stages)
            if not math.isnan((found := result.estimate(each.key)).value)
        },
        sample=sample.as_text() if sample else "",
    )


def pin_of(snapshot: Snapshot, name: str) -> Pin:
    """The snapshot must be complete."""
    results = (
        pinned_result(snapshot, design, scenario)
        for design in range(len(snapshot.design_names))
        for scenario in range(len(snapshot.scenarios))
    )
    data = study_data(snapshot.study.without_records())
    return Pin(
        name=name,
        study=data,
        seed=snapshot.study.simulation.seed,
        results=tuple(filter(None, results)),
    )


def _pinned_figure(pinned: PinnedResult, key: str) -> Estimate | None:
    """An older pin has a share of patients where a newer one also has their number."""
    figures = pinned.figures
    if key in figures:
        return Estimate(*figures[key])
    share, size = _AS_A_SHARE.get(key, ("", ""))
    if share not in figures or size not in figures:
        return None
    return Estimate(*(each * figures[size][0] for each in figures[share]))


class Contrast:
    """A snapshot against a pin. Designs pair by name, and scenarios by place or else by name."""

    def __init__(self, pin: Pin, snapshot: Snapshot) -> None:
        self._pin, self._snapshot = pin, snapshot
        self._pinned = {(each.design, each.scenario): each for each in pin.results}
        self._scenarios = list(dict.fromkeys(each.scenario for each in pin.results))
        self._samples: dict[str, TrialSample | None] = {}

    def _before(self, design: str, scenario: int) -> tuple[PinnedResult | None, bool]:
        """The pinned result, and whether it had the same virtual patients."""
        names = self._snapshot.scenarios
        name = self._scenarios[scenario] if len(names) == len(self._scenarios) else names[scenario]
        is_paired = (
            self._scenarios[scenario : scenario + 1] == [name]
            and self._pin.seed == self._snapshot.study.simulation.seed
        )
        return self._pinned.get((design, name)), is_paired

    def _one(
        self, design: int, was: str, scenario: int, key: str
    ) -> tuple[Estimate, Estimate, Estimate] | None:
        (pinned, is_paired), result = (
            self._before(was, scenario),
            self._snapshot.result(design, scenario),
        )
        if pinned is None or result is None or (before := _pinned_figure(pinned, key)) is None:
            return None
        after = result.estimate(key)
        if math.isnan(after.value):
            return None
        error = math.hypot(before.error, after.error)
        if pinned.sample not in self._samples:
            self._samples[pinned.sample] = TrialSample.from_text(pinned.sample)
        first, second = self._samples[pinned.sample], self._snapshot.sample(design, scenario)
        if (
            is_paired
            and first
            and second
            and (spread := paired_spread(first, second, key)) is not None
        ):
            # Trials that only the longer run has are not paired, and add their own error.
            fewer, more = sorted((pinned.trials, result.trials or pinned.trials))
            unpaired = abs(before.error**2 - after.error**2) * (fewer < more)
            error = min(error, math.sqrt(spread**2 / more + unpaired))
        return before, after, Estimate(after.value - before.value, error)

    def change(
        self, design: int, scenarios: Sequence[int], key: str, was: str | None = None
    ) -> list[Estimate] | None:
        """A measure before and after, and the difference, averaged over scenarios."""
        found = [
            self._one(design, was or self._snapshot.design_names[design], each, key)
            for each in scenarios
        ]
        if not found or None in found:
            return None
        return [Estimate.averaged(part) for part in zip(*filter(None, found), strict=True)]

    def table(self, scenarios: Sequence[int], measures: Sequence[Measure]) -> Table:
        whole = WholeTrial(self._snapshot)
        comparison = whole.comparison_for(measures[0])
        rows = [
            [_cell(each, self.change(design, scenarios, each.key)) for each in measures]
            for design in range(len(self._snapshot.design_names))
        ]
        return comparison.design_rows(rows, list(map(comparison.heading, measures)))


def _cell(measure: Measure, change: list[Estimate] | None) -> Cell:
    if change is None:
        return Cell("–", help="The pinned result has no such design or scenario.")
    before, after, difference = map(measure.cell, change)
    size = difference.text.removesuffix("%").lstrip("-")
    sign = "" if not float(size) else "−" if change[2].value < 0 else "+"
    return Cell(
        f"{before.text.removesuffix('%')} → {after.text}", f"{sign}{size} {difference.note}".strip()
    )
