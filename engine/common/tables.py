"""A table as content, which the window and the commands each draw in their own way."""

import csv
import io
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    text: str
    note: str = ""
    """Shown more quietly after the text: a Monte Carlo error, say."""
    value: float | None = None
    """The unrounded number, if the cell is one."""
    error: float | None = None
    design: int | None = None
    """The position of the design that this cell names, which fixes its colour."""
    help: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.note}".strip()


@dataclass(frozen=True)
class Table:
    headings: list[Cell]
    rows: list[list[Cell]]

    def as_text(self) -> str:
        lines = [[str(cell) for cell in row] for row in (self.headings, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
            for line in lines
        )

    def as_csv(self, delimiter: str = ",") -> str:
        """The table for a spreadsheet: numbers as numbers, with errors in columns of their own."""
        has_errors = [
            any(row[column].error is not None for row in self.rows)
            for column in range(len(self.headings))
        ]
        text = io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        for row in (self.headings, *self.rows):
            fields = []
            for cell, has_error in zip(row, has_errors, strict=True):
                fields.append(inert(cell.text) if cell.value is None else _figure(cell, cell.value))
                if has_error and row is self.headings:
                    fields.append("Monte Carlo error")
                elif has_error:
                    fields.append("" if cell.error is None else _figure(cell, cell.error))
            writer.writerow(fields)
        return text.getvalue()


def _figure(cell: Cell, value: float) -> str:
    if cell.text.endswith("%"):
        return f"{round(100 * value, 4):g}%"
    return f"{round(value, 6):.10g}"


def inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    is_number = re.fullmatch(r"-\d+(\.\d+)?", text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number else text
