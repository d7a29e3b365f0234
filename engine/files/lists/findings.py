"""What one reading of a table has to say, besides its patients."""

from collections import defaultdict
from dataclasses import dataclass, field

from engine.common.problems import Problem
from engine.files.lists.questions import Doubt, rows_in_words

_LEFT_OUT = {
    "note": "Not read, as a note or a heading: {}.",
    "total": "Not read, as a total: {}.",
    "untreated": "Not read, as a spare row or a patient who has not been treated: {}.",
    "placebo": "Left out, as a patient on placebo or a dose of 0: {}.",
    "struck": "Left out, as struck through: {}.",
    "hidden": "Left out, as hidden: {}.",
    "unnamed": "Left out, for having no patient ID: {}.",
}


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The rows that are no patients, by the reason."""

    def all_notes(self) -> list[str]:
        left_out = self.left_out.items()
        return self.notes + [_LEFT_OUT[why].format(rows_in_words(rows)) for why, rows in left_out]
