"""Cells copied from a spreadsheet, and those read as rates."""

from dataclasses import dataclass
from typing import Any

from engine.common.problems import refusal
from engine.files.lists.quoting import rows_of
from engine.study.draft import is_number
from ui.editing.typed import read_number, read_percent

Block = list[list[str]]

_MOST_CHARACTERS = 100_000


def cells_of(text: str) -> Block:
    if len(text) > _MOST_CHARACTERS:
        raise refusal("That is too much to paste. Copy only the cells that you need.")
    rows = [[cell.strip() for cell in row] for row in rows_of(text, "\t")]
    rows = [row for row in rows if any(row)]
    if not rows:
        raise refusal("There is nothing to paste. Copy the cells in your spreadsheet first.")
    for row in rows:
        while not row[-1]:
            row.pop()
    return rows


@dataclass(frozen=True)
class Rates:
    rows: list[list[Any]]
    were_fractions: bool

    @property
    def notice(self) -> str:
        return (
            "The pasted values were read as fractions, so 0.25 is 25%."
            if self.were_fractions
            else ""
        )


def rates_of(block: Block) -> Rates:
    """Per cent, unless there are several bare numbers, with decimals, and none is above 1."""
    bare = [read_number(cell) for row in block for cell in row if cell]
    were_fractions = (
        len(bare) > 1
        and all(is_number(value) and 0 <= value <= 1 for value in bare)
        and any(0 < value < 1 for value in bare)
    )
    read = read_number if were_fractions else read_percent
    return Rates([[read(cell) for cell in row] for row in block], were_fractions)
