"""A protocol's own decision table. Entry n of each list is a count of DLTs in n patients."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from engine.common.wording import counted
from engine.study.limits import MAX_PATIENTS
from engine.study.values import Frozen, Whole, fault_at

MOVES = "escalate", "deescalate", "eliminate"
Counts = Annotated[
    tuple[Annotated[Whole, Field(ge=0, le=MAX_PATIENTS)] | None, ...],
    Field(min_length=1, max_length=MAX_PATIENTS),
]
_VERBS = {"escalate": "goes up", "deescalate": "goes down", "eliminate": "closes the dose"}


class DecisionTable(Frozen):
    patients: tuple[Whole, ...] | None = None
    """As `describe` prints it. It says nothing new, and may be left out."""
    escalate: Counts
    """The most DLTs with which the dose rises."""
    deescalate: Counts
    """The fewest with which it falls."""
    eliminate: Counts
    """The fewest that close it."""

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        rows = len(self.escalate)
        for key in (each for each in MOVES if len(getattr(self, each)) != rows):
            raise fault_at(f"Give {rows} entries, as for going up. An entry may be empty.", key)
        if self.patients not in (None, tuple(range(1, rows + 1))):
            message = "The table needs a row for 1 patient, for 2, and so on. Fill in the others."
            raise fault_at(message, "patients")
        for at in range(rows):
            self._check_row(at)
        for key in MOVES:
            self._check_steps(key)
        return self

    def _check_row(self, at: int) -> None:
        up, patients = self.escalate[at], counted(at + 1, "patient")
        if up is not None and up > at:
            message = f"With {patients}, this goes up even if all have a DLT. Enter {at} or less."
            raise fault_at(message, "escalate", at)
        for key in MOVES[1:]:
            least = getattr(self, key)[at]
            if least == 0:
                message = f"With {patients}, this {_VERBS[key]} with no DLT. Enter 1 or more."
                raise fault_at(message, key, at)
            if up is not None and least is not None and least <= up:
                raise fault_at(
                    f"With {patients}, the table goes up at {counted(up, 'DLT')} but "
                    f"{_VERBS[key]} at {least}. More DLTs must not lead to a bolder move. Correct "
                    "one of them.",
                    *(key, at),
                )

    def _check_steps(self, key: str) -> None:
        """One more patient, who has a DLT, must not make the move bolder."""
        stated = [(at + 1, each) for at, each in enumerate(getattr(self, key)) if each is not None]
        for (fewer, before), (more, after) in pairwise(stated):
            if after - before > more - fewer:
                raise fault_at(
                    f"The table {_VERBS[key]} at {counted(before, 'DLT')} in {fewer}, but at "
                    f"{after} in {more}. So more DLTs could lead to a bolder move. Enter "
                    f"{before + more - fewer} or less.",
                    *(key, more - 1),
                )
