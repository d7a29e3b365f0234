"""What borrowing buys when the earlier trials are right, and what it costs when they are wrong."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, number
from engine.designs.catalogue.scenarios import earlier_curve
from engine.results.figures import plus_minus, signed
from engine.simulation.borrowing import BORROWING_GAINS
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import Snapshot
from engine.simulation.whole_trial import compared_trials
from engine.study.generated import EARLIER_ODDS_RATIOS, around_earlier

NAME = "What borrowing changes"
_ALIKE = 0.03
"""A scenario stands for a curve if it is this near to it at every dose."""
_ACCURACY, _TOO_HIGH, _OVERDOSED, _ = BORROWING_GAINS
CHANGES = (
    ("Right dose, in points", "The change in the share of trials that select it.", 100),
    ("Too high a dose, in points", "The change in the share that select one.", 100),
    ("Patients given too high a dose", "The change in the mean number.", 1),
    ("DLTs", "The change in the mean number.", 1),
)
"""The heading, the help and the scale of each paired difference."""
_COLUMNS = dict(zip(BORROWING_GAINS, CHANGES, strict=True))
LACKING = (
    "The scenarios do not show both what borrowing buys if the earlier data are right, and what it "
    "costs if they are wrong."
)
_, _MORE, _LESS = map(number, EARLIER_ODDS_RATIOS.values())
SCENARIOS_IN_WORDS = (
    "Three more follow the earlier trials. One is a logistic curve fitted to their rows, and the "
    f"others have {_MORE} and {_LESS} times its odds of a DLT."
)


def change_cell(found: Estimate | None, scale: int) -> Cell:
    if found is None:
        return Cell("…")
    value, error = scale * found.value, scale * found.error
    return Cell(signed(value), plus_minus(error, 1), value, error)


class Borrowing:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        # The arms of a study are not run again without borrowing.
        own = () if snapshot.study.within else snapshot.designs
        self.designs = [at for at, design in enumerate(own) if design.borrower]

    @cached_property
    def telling(self) -> list[int | None]:
        """The scenarios in which the earlier data are right, too hopeful and too gloomy."""
        snapshot, study = self.snapshot, self.snapshot.study
        if (curve := earlier_curve(study.earlier_trials, snapshot.grid, study.target)) is None:
            return [None] * len(EARLIER_ODDS_RATIOS)
        truths = np.array([snapshot.toxicity(each) for each in range(len(snapshot.scenarios))])
        gaps = (np.nanmax(abs(truths - each), axis=1) for each in around_earlier(curve).values())
        return [int(each.argmin()) if each.min() <= _ALIKE else None for each in gaps]

    def _cell(self, design: int, scenario: int, key: str) -> Cell:
        return change_cell(self.snapshot.average(design, key, [scenario]), _COLUMNS[key][2])

    def _changes(self, scenario: int, key: str, unit: str = "") -> str:
        names = self.snapshot.design_names
        texts = [self._cell(each, scenario, key).text for each in self.designs]
        texts[0] += unit
        return listed(
            text + (f" for {names[each]}" if len(names) > 1 else "")
            for each, text in zip(self.designs, texts, strict=True)
        )

    def sentences(self, *, in_full: bool = False) -> Iterator[str]:
        """A summary leaves out the cost of a drug that is safer than they show."""
        if not self.designs:
            return
        right, wrong, gloomy = self.telling
        if right is not None:
            yield (
                "If the earlier data are right, borrowing changes the chance of the right dose by "
                f"{self._changes(right, _ACCURACY, ' points')}."
            )
        if wrong is not None:
            yield (
                "If the drug is more toxic than they show, borrowing changes the chance of "
                f"selecting too high a dose by {self._changes(wrong, _TOO_HIGH, ' points')}. The "
                "mean number of patients given too high a dose changes by "
                f"{self._changes(wrong, _OVERDOSED)}."
            )
        if gloomy is not None and in_full:
            yield (
                "If it is less toxic than they show, borrowing changes the chance of the right "
                f"dose by {self._changes(gloomy, _ACCURACY, ' points')}."
            )
        if None in (right, wrong):
            yield LACKING

    @property
    def caption(self) -> str:
        trials = counted(compared_trials(self.snapshot.study.simulation.trials), "trial")
        return (
            f"{NAME}, against the same design without it. The first {trials} of each scenario were "
            "run both ways, on the same simulated patients. ± is the Monte Carlo standard error."
        )

    def table(self, most: int) -> Table:
        """A table of at most that many scenarios, with those about the earlier data first."""
        snapshot = self.snapshot
        first = [each for each in self.telling if each is not None]
        order = list(dict.fromkeys([*first, *range(len(snapshot.scenarios))]))[:most]
        rows = [
            [
                Cell(snapshot.scenarios[scenario] * (not at)),
                Cell(snapshot.design_names[design]),
                *(self._cell(design, scenario, key) for key in _COLUMNS),
            ]
            for scenario in order
            for at, design in enumerate(self.designs)
        ]
        headings = (Cell(text, help=words) for text, words, _ in _COLUMNS.values())
        return Table([Cell("Scenario"), Cell("Design"), *headings], rows)
