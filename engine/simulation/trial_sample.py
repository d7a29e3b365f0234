"""The outcomes of a run's first trials, one by one. Two runs on the same patients pair up by it."""

import base64
import zlib
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Floats, Ints

SIZE = 2_000
ROWS = (
    "correct_selection",
    "too_high_selection",
    "no_selection",
    "above_mtd",
    "total_patients",
    "total_dlts",
    "duration",
    "excess_selection",
    "at_excess",
)
POOLED = {"treated_above_mtd": "above_mtd", "treated_at_excess": "at_excess"}
"""The measures that are shares of all patients, with the rows that count those patients."""
COUNTED = {"patients_above_mtd": "above_mtd", "patients_at_excess": "at_excess"}
"""The sample's rows for the measures that are mean numbers of those patients."""
_UNITS = np.array([1 / 200, 1 / 200, 1 / 200, 1, 1, 1, 7, 1 / 200, 1])[:, None]
_ROWS_UNLESS_STATED = 7
"""The pins of format 1 have the first rows alone, and do not say how many."""


@dataclass(frozen=True)
class TrialSample:
    counts: Ints
    """The counts as [row, trial], in `_UNITS`. A trial that has not been run has no patients."""

    @classmethod
    def of(cls, numbers: Ints, values: Floats, trials: int) -> "TrialSample":
        """`numbers` count from the run's first trial."""
        counts = np.zeros((len(ROWS), min(SIZE, trials)), np.uint16)
        counts[:, numbers] = np.minimum(np.rint(values / _UNITS), 2**16 - 1)
        return cls(counts)

    def __add__(self, other: "TrialSample") -> "TrialSample":
        return TrialSample(self.counts + other.counts)

    def row(self, name: str) -> Floats:
        return self.counts[ROWS.index(name)] * _UNITS[ROWS.index(name)]

    def has(self, measure: str) -> bool:
        return (POOLED | COUNTED).get(measure, measure) in ROWS[: len(self.counts)]

    def as_text(self) -> str:
        packed = base64.b64encode(zlib.compress(self.counts.astype("<u2").tobytes())).decode()
        return f"{len(self.counts)}:{packed}"

    @classmethod
    def from_text(cls, text: str) -> "TrialSample | None":
        stated, _, packed = text.rpartition(":")
        try:
            content = zlib.decompressobj().decompress(
                base64.b64decode(packed), 2 * len(ROWS) * SIZE
            )
            rows = max(int(stated or 0), _ROWS_UNLESS_STATED)
            return cls(np.frombuffer(content, "<u2").reshape(rows, -1)) if content else None
        except (ValueError, zlib.error):
            return None

    def influences(self, measure: str) -> Floats:
        """Values whose spread over trials gives a measure's error, by the delta method."""
        if measure not in POOLED:
            return self.row(COUNTED.get(measure, measure))
        some, total = self.row(POOLED[measure]), self.row("total_patients")
        return (some - some.sum() / total.sum() * total) / total[total > 0].mean()


def paired_spread(first: TrialSample, second: TrialSample, measure: str) -> float | None:
    """The standard deviation of one trial's difference, if enough trials are in both."""
    size = min(first.counts.shape[1], second.counts.shape[1])
    in_both = (first.row("total_patients")[:size] > 0) & (second.row("total_patients")[:size] > 0)
    if in_both.sum() < 30 or not (first.has(measure) and second.has(measure)):
        return None
    return float(
        (second.influences(measure)[:size] - first.influences(measure)[:size])[in_both].std(ddof=1)
    )
