"""What the cells of a column look like."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from engine.files.lists import cells, dates
from engine.files.lists.doses import is_dose
from engine.files.lists.table import Column, Line
from engine.study.ladder import Ladder

_SAMPLE, _LARGEST_COHORT = 100, 60


def is_outcome(text: str) -> bool:
    return cells.flag_in(text, "dlt") is not None or cells.outcome_standing(text) is not None


@dataclass(frozen=True)
class Contents:
    column: Column
    lines: Sequence[Line]

    @cached_property
    def cells(self) -> list[str]:
        """One for each line, with any codes put in words."""
        return [self.column.decoded(line[self.column]) for line in self.lines]

    @cached_property
    def texts(self) -> list[str]:
        """The cells that say something."""
        return [each for each in self.cells if not (cells.is_blank(each) or cells.is_error(each))]

    @cached_property
    def has_errors(self) -> bool:
        return any(map(cells.is_error, self.cells))

    def mostly(self, test: Callable[[str], object] | str) -> bool:
        """A slip or a total in a column must not hide what it is. Text is a pattern to match."""
        sample = self.texts[:_SAMPLE]
        holds = re.compile(test, re.I).fullmatch if isinstance(test, str) else test
        return bool(sample) and 2 * sum(bool(holds(each)) for each in sample) >= len(sample)

    @cached_property
    def are_dates(self) -> bool:
        return self.mostly(dates.looks_like_one)

    @cached_property
    def are_outcomes(self) -> bool:
        return self.mostly(is_outcome)

    @cached_property
    def are_all_outcomes(self) -> bool:
        """Whether every cell is an outcome, with no figure that makes them grades or counts."""
        return self.are_outcomes and not any(
            each.isdigit() and not is_outcome(each) for each in self.texts
        )

    def are_doses(self, ladder: Ladder, *, is_level: bool = False) -> bool:
        return self.mostly(lambda each: is_dose(each, ladder, is_level=is_level))

    @cached_property
    def are_counts(self) -> bool:
        """Whether they could be the numbers of patients in cohorts."""
        return 1 < max(self._small_numbers, default=0) <= _LARGEST_COHORT

    @property
    def are_numbering(self) -> bool:
        first, *rest = self._small_numbers or [0]
        return rest == list(range(first + 1, first + 1 + len(rest))) and (
            first < 2 or len(rest) > 1
        )

    @cached_property
    def _small_numbers(self) -> list[int]:
        keys = list(map(cells.code_key, self.texts))
        return (
            list(map(int, keys)) if all(re.fullmatch("[0-9]{1,3}", each) for each in keys) else []
        )
