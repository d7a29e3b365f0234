"""What one reading of a table has to say, besides its patients."""

from collections import defaultdict
from dataclasses import dataclass, field

from engine.common.problems import Problem
from engine.files.lists.questions import Doubt, rows_in_words

HAD_NO_DRUG = "a patient on placebo or a dose of 0"
IN_ANOTHER_ARM = "in another arm"
WHY_LEFT_OUT = {
    "note": "a note or a heading",
    "total": "a total",
    "untreated": "a spare row or a patient who has not been treated",
    "placebo": HAD_NO_DRUG,
    "struck": "struck through",
    "hidden": "hidden",
    "unnamed": "a row with no patient ID",
    "joined": "a further row of an earlier patient",
}
"""Each goes on from "left out, as"."""
ABOUT_PATIENTS = ("placebo", "struck", "hidden", "unnamed")
"""The kinds of row that may be someone who was treated."""


def _in_words(why: str, rows: list[int]) -> str:
    if why == "joined":
        return f"Joined to the same patient's first row: {rows_in_words(rows)}."
    verb = "Left out" if why in ABOUT_PATIENTS else "Not read"
    return f"{verb}, as {WHY_LEFT_OUT[why]}: {rows_in_words(rows)}."


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    column_notes: list[str] = field(default_factory=list)
    """Notes on what columns were taken for. A preview has the reading's own sentences instead."""
    doubts: list[Doubt] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The rows that are no patients, by the reason."""

    def all_notes(self) -> list[str]:
        return self.notes + [_in_words(why, rows) for why, rows in self.left_out.items()]
