"""What is said of a study with arms as a whole, and of what one model for all arms changes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from engine.common.tables import Cell, Table
from engine.common.wording import DAYS_A_MONTH, counted, listed, sentences
from engine.results.borrowing import CHANGES, change_cell
from engine.results.summaries import RANGE_NOTE, Summary, in_100, summary_of, whole_range
from engine.results.whole_trial import WholeTrial
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.borrowing import SHARING_GAINS
from engine.simulation.measures import Estimate
from engine.simulation.whole_trial import compared_trials

SHARING = "What the joint model changes"
_ACCURACY, _, _OVERDOSED, _ = SHARING_GAINS
_HEADINGS = {
    "Design": "",
    "Arm": "",
    "Right dose": "Where an arm has no right dose, it is right to end with none.",
    "Too high": "Trials that end on a dose above the right one.",
    "Ended by its gate": "Trials in which the arm never opened, or had no permitted dose left.",
    "Mean patients": "",
    "Given too high a dose": "The mean number of patients.",
    "Months in one trial": "An arm's count from its own first patient.",
}


class WholeStudy:
    def __init__(self, snapshot: ArmsSnapshot) -> None:
        self.snapshot, self.arms = snapshot, list(map(WholeTrial, snapshot.arms))
        every = range(len(snapshot.scenarios))
        hopeless = {at for each in self.arms for at in each.hopeless}
        hopeless |= {at for each in snapshot.arms for at in each.without_right_dose}
        self.averaged = [at for at in every if at not in hopeless] or list(every)
        self._success = "ends rightly" if hopeless == {*every} else "finds the right dose"

    @property
    def scope(self) -> str:
        count = len(self.averaged)
        if count == 1:
            return f"In the scenario “{self.snapshot.scenarios[self.averaged[0]]}”"
        which = " in which every arm has a dose to find" * (count < len(self.snapshot.scenarios))
        return f"Averaged over the {count} scenarios{which}"

    def _summaries(self, design: int, among: list[int]) -> list[Summary]:
        found = [summary_of(each.group_of(design), design, among) for each in self.arms]
        return [] if None in found else [each for each in found if each]

    def _months(self, design: int, among: list[int]) -> str:
        fewest, most = self.snapshot.range(design, "duration_range", among)
        return whole_range((fewest / DAYS_A_MONTH, most / DAYS_A_MONTH))

    def in_words(self, design: int) -> str:
        """A design's accuracy in each arm, and its price. Empty until it has results."""
        if not (found := self._summaries(design, self.averaged)):
            return ""
        first, *others = zip(self.snapshot.arm_names, found, strict=True)
        rights = [f"{in_100(first[1].right)} of 100 trials in “{first[0]}”"]
        rights += [f"{in_100(each.right)} in “{name}”" for name, each in others]
        patients = counted(round(sum(each.patients for each in found)), "patient")
        return (
            f"{found[0].name} {self._success} in {listed(rights)}. It treats {patients} in all, "
            f"and gives {sum(each.overdosed for each in found):.1f} of them too high a dose. Eight "
            f"studies in ten take {self._months(design, self.averaged)} months."
        )

    def _rows(self, design: int, among: list[int]) -> Iterator[list[Cell]]:
        def share(value: float) -> Cell:
            return Cell(f"{in_100(value)}%", value=value)

        def people(*found: Summary) -> Iterator[Cell]:
            for value in (sum(e.patients for e in found), sum(e.overdosed for e in found)):
                yield Cell(f"{value:.1f}", value=value)

        if not (found := self._summaries(design, among)):
            return
        lead = Cell(found[0].name, design=design)
        for name, arm, each in zip(self.snapshot.arm_names, self.snapshot.arms, found, strict=True):
            gated = arm.average(design, "not_opened", among)
            shares = map(share, (each.right, each.too_high, gated.value if gated else 0))
            months = Cell(whole_range(each.months_range) if each.months_range else "–")
            yield [lead, Cell(name), *shares, *people(each), months]
            lead = Cell("")
        months = Cell(self._months(design, among))
        yield [lead, Cell("Whole study"), *[Cell("")] * 3, *people(*found), months]

    def table(self, scenario: int | None = None) -> tuple[str, Table]:
        """Each design in each arm, on average or in one scenario, with its caption."""
        among, scope = self.averaged, self.scope
        if scenario is not None:
            among, scope = [scenario], f"If the truth is “{self.snapshot.scenarios[scenario]}”"
        designs = range(len(self.snapshot.design_names))
        rows = [row for design in designs for row in self._rows(design, among)]
        headings = [Cell(text, help=words) for text, words in _HEADINGS.items()]
        return f"{scope}. {RANGE_NOTE}", Table(headings, rows)


@dataclass(frozen=True)
class _Change:
    arm: int
    scenario: int
    found: Estimate

    @property
    def is_clear(self) -> bool:
        return abs(self.found.value) > 2 * self.found.error


def _by(changes: list[_Change], scale: float, what: str, unit: str = "") -> str:
    """The sum of some changes, on a scale, unless it could be luck."""
    amount = scale * sum(each.found.value for each in changes)
    error = scale * math.hypot(*(each.found.error for each in changes))
    if abs(amount) < max(2 * error, 0.05):
        return f"does not clearly change {what}"
    return f"{'raises' if amount > 0 else 'lowers'} {what} by {abs(amount):.1f}{unit}"


class Sharing:
    """A joint model against the same model fitted to each arm alone."""

    def __init__(self, snapshot: ArmsSnapshot) -> None:
        self.snapshot = snapshot

    def _changes(self, design: int, key: str) -> list[_Change]:
        return [
            _Change(at, scenario, found)
            for at, arm in enumerate(self.snapshot.arms)
            for scenario in range(len(self.snapshot.scenarios))
            if (found := arm.average(design, key, [scenario]))
        ]

    @cached_property
    def designs(self) -> list[int]:
        """Those that have the comparison in every scenario."""
        every = len(self.snapshot.arms) * len(self.snapshot.scenarios)
        designs = range(len(self.snapshot.design_names))
        return [each for each in designs if len(self._changes(each, _ACCURACY)) == every]

    def _where(self, change: _Change) -> str:
        arm = self.snapshot.arm_names[change.arm]
        return f"the arm “{arm}”, if the truth is “{self.snapshot.scenarios[change.scenario]}”"

    def in_words(self, design: int) -> list[str]:
        accuracy, harm = (self._changes(design, key) for key in (_ACCURACY, _OVERDOSED))
        count = len(self.snapshot.scenarios)
        right = _by(accuracy, 100 / len(accuracy), "an arm's chance of the right dose", " points")
        people = _by(harm, 1 / count, "the number of patients given too high a dose")
        worst, *_, best = sorted(accuracy, key=lambda each: each.found.value)
        riskiest = max(harm, key=lambda each: each.found.value)
        costs = sentences(
            worst.found.value < 0
            and worst.is_clear
            and f"It costs most in {self._where(worst)}: the chance of the right dose falls by "
            f"{-100 * worst.found.value:.1f} points.",
            riskiest.found.value >= 0.05
            and riskiest.is_clear
            and f"In {self._where(riskiest)}, it gives {riskiest.found.value:.1f} more patients "
            "too high a dose.",
        )
        return [
            sentences(
                f"Against separate arms, on average over {counted(count, 'scenario')}, "
                f"{self.snapshot.design_names[design]} {right}. It {people}.",
                best.found.value > 0
                and best.is_clear
                and f"It gains most in {self._where(best)}: {100 * best.found.value:.1f} points.",
            ),
            costs
            or "No scenario shows a clear cost. It would show where the arms truly differ, so "
            "check that a scenario has them differ.",
        ]

    def table(self, scenarios: Sequence[int]) -> tuple[str, Table]:
        snapshot, has_several = self.snapshot, len(self.designs) > 1
        rows = [
            [
                Cell(snapshot.scenarios[scenario] * (not at)),
                *[Cell(snapshot.design_names[design])] * has_several,
                Cell(snapshot.arm_names[at]),
                *(
                    change_cell(arm.average(design, key, [scenario]), scale)
                    for key, (_, _, scale) in zip(SHARING_GAINS, CHANGES, strict=True)
                ),
            ]
            for scenario in scenarios
            for design in self.designs
            for at, arm in enumerate(snapshot.arms)
        ]
        headings = [Cell("Scenario"), *[Cell("Design")] * has_several, Cell("Arm")]
        headings += [Cell(text, help=words) for text, words, _ in CHANGES]
        trials = counted(compared_trials(snapshot.study.simulation.trials), "trial")
        caption = (
            f"{SHARING} in escalation, against fitting each arm alone. The first {trials} of each "
            "scenario were run both ways. ± is the Monte Carlo standard error."
        )
        return caption, Table(headings, rows)
