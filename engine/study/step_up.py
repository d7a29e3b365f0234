"""Step-up dosing: the smaller amounts that are given before a level's first full dose."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

from pydantic import Field, model_validator

from engine.common.problems import Problem
from engine.common.wording import counted, listed
from engine.study import limits
from engine.study.values import Count, Frozen, Number, fault_at

ARROW = " → "
Amounts = tuple[float, ...]


class StepsGiven(NamedTuple):
    """One patient's step-up doses. With none, no DLT comes before the full dose."""

    amounts: Amounts = ()
    full_day: int = 0


def paired(first: Amounts, second: Amounts) -> tuple[Amounts, Amounts]:
    """Two lists of steps, to compare in turn. If their days differ, days with no dose go.

    >>> paired((0, 2), (1, 2)), paired((1, 2), (1, 0, 2))
    (((0, 2), (1, 2)), ((1, 2), (1, 2)))
    """
    if len(first) == len(second):
        return first, second
    return tuple(filter(None, first)), tuple(filter(None, second))


class StepUp(Frozen):
    """The day of the first step-up dose is day 1."""

    days: Annotated[tuple[Count, ...], Field(min_length=1, max_length=limits.MAX_STEP_UPS)]
    full_day: Count
    doses: Annotated[
        tuple[tuple[Annotated[Number, Field(ge=0)], ...], ...],
        Field(min_length=1, max_length=limits.MAX_DOSES),
    ]
    """For each level, the amount on each of `days`. 0 is no dose on that day."""

    @model_validator(mode="after")
    def _is_in_order(self) -> "StepUp":
        if any(later <= earlier for earlier, later in pairwise(self.days)):
            raise fault_at("List the days from the earliest, each once.", "days")
        if self.full_day <= self.days[-1]:
            raise fault_at(f"Enter a day after the last step, on day {self.days[-1]}.", "full_day")
        for level, amounts in enumerate(self.doses):
            if len(amounts) != len(self.days):
                message = f"Give {counted(len(self.days), 'amount')}, one for each step-up day."
                raise fault_at(message, "doses", level)
        return self

    def given_at(self, dose: int) -> StepsGiven:
        return StepsGiven(self.doses[dose], self.full_day)

    @property
    def days_in_words(self) -> str:
        return f"day{'s' * (len(self.days) > 1)} {listed(map(str, self.days))}"

    def cautions(self, full_doses: Sequence[float]) -> Iterator[Problem]:
        for level, (amounts, full) in enumerate(zip(self.doses, full_doses, strict=True)):
            given = [*filter(None, amounts), full]
            if given != sorted(given):
                message = "These amounts fall on the way to the full dose. Check them."
                yield Problem(("step_up", "doses", level, 0), message)
