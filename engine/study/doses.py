"""The doses of a study, and the three ways to name one: index, level and label."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats
from engine.common.problems import InputError, Problem, refusal
from engine.common.wording import counted
from engine.study.ladder import Ladder
from engine.study.lattice import Lattice, lattice_of
from engine.study.model import Agent, Study
from engine.study.record import DoseTotal, LogEntry, PatientRecord, RecordedDose

PrintedLevel = int | list[int]
Dosed = PatientRecord | LogEntry | DoseTotal | RecordedDose
_DRUGS = ("the first drug", "the second")


@dataclass(frozen=True)
class DoseGrid:
    """Doses numbered from 0, row by row, so that one agent and two share every array shape."""

    agents: tuple[Agent, ...]
    gaps: tuple[int, ...] = field(default=(), kw_only=True)
    """The combinations that are left out. They keep their places in every array."""
    removed: tuple[int, ...] = field(default=(), kw_only=True)
    """The doses that an amendment has removed. Their patients count, but nobody more gets them."""
    names_its_drug: bool = field(default=False, kw_only=True)
    """Whether one drug's doses go by its name, as they must in an arm beside other drugs."""

    @classmethod
    def of(cls, study: Study) -> Self:
        if study.arms:
            raise refusal("This cannot be done for a study with several arms.", "arms")
        whole = cls(study.agents)
        gaps = (whole.index(each, "unavailable", at) for at, each in enumerate(study.unavailable))
        return cls(
            study.agents,
            gaps=tuple(sorted(gaps)),
            removed=study.removed_doses,
            names_its_drug=study.within is not None and len(study.within.drugs) > 1,
        )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(agent.doses) for agent in self.agents)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def lattice(self) -> Lattice:
        return lattice_of(self.shape, self.gaps, self.removed)

    @property
    def available(self) -> Flags:
        return self.lattice.available

    @property
    def in_use(self) -> list[int]:
        return np.flatnonzero(self.available).tolist()

    @property
    def noun(self) -> str:
        return "combination" if len(self.agents) == 2 else "dose"

    def _check_levels(self, levels: Sequence[int], lowest: int, *path: str | int) -> None:
        if len(levels) != len(self.shape):
            form = "one number" if len(self.shape) == 1 else "a pair, such as [1, 1]"
            raise refusal(f"In this study a dose level is {form}.", *path)
        for part, count in zip(levels, self.shape, strict=True):
            if not lowest <= part <= count:
                raise refusal(f"There is no level {part}. Choose one from 1 to {count}.", *path)

    def index(self, level: int | Sequence[int], *path: str | int) -> int:
        """The index of a level, which a study states at `path`."""
        levels = np.atleast_1d(np.array(level, object)).tolist()
        self._check_levels(levels, 1, *path)
        index = int(np.ravel_multi_index([part - 1 for part in levels], self.shape))
        if index in self.gaps:
            message = (
                f"{self.named(index)} is left out of this study. Choose another combination, or "
                "put this one back on the Doses page."
            )
            raise InputError([Problem(path, message, 'In a file, take it off "unavailable".')])
        return index

    @cached_property
    def ladders(self) -> list[Ladder]:
        return [agent.ladder for agent in self.agents]

    def _steps(self, index: Any) -> list[tuple[Ladder, int]]:
        parts = map(int, np.unravel_index(index, self.shape))
        return list(zip(self.ladders, parts, strict=True))

    def index_of(self, record: Dosed, *path: str | int) -> int:
        """The index of the dose that a record holds."""
        if len(record.dose or ()) != len(self.agents):
            raise refusal("Give an amount of each of the study's drugs, and no other.", *path)
        parts = zip(self.ladders, record.dose or (), (*record.regimen, "", ""), strict=False)
        return self.index(
            [each.dose_recorded(amount, mark, *path) + 1 for each, amount, mark in parts], *path
        )

    def level_of(self, record: PatientRecord, *path: str | int) -> int | tuple[int, int]:
        """A recorded patient's level. It is 0 for one of two drugs that they did not have."""
        if len(record.dose) == len(self.agents) == 2 and any(record.dose):
            parts = zip(self.ladders, record.dose, (*record.regimen, "", ""), strict=False)
            first, second = (
                each.dose_recorded(amount, mark, *path) + 1 if amount or each.with_amount(0) else 0
                for each, amount, mark in parts
            )
            if not (first and second):
                return first, second
        return self.patient_level(self.index_of(record, *path))

    def as_recorded(self, index: Any) -> dict[str, Any]:
        """The keys by which a record holds a dose."""
        return self.steps_as_recorded([step for _, step in self._steps(index)])

    def steps_as_recorded(self, steps: Sequence[int | None]) -> dict[str, Any]:
        """The same from each drug's place on its ladder, which is `None` if it was not given."""
        pairs = list(zip(self.ladders, steps, strict=True))
        marks = ["" if step is None else ladder.own_mark(step) for ladder, step in pairs]
        amounts = {"dose": [0 if step is None else ladder.doses[step] for ladder, step in pairs]}
        return amounts | {"regimen": marks} if any(marks) else amounts

    def level(self, index: int) -> PrintedLevel | None:
        if index == NO_DOSE:
            return None
        levels = [int(part) + 1 for part in np.unravel_index(index, self.shape)]
        return levels[0] if len(levels) == 1 else levels

    def patient_level(self, index: int) -> int | tuple[int, int]:
        first, *second = (int(part) + 1 for part in np.unravel_index(index, self.shape))
        return (first, second[0]) if second else first

    def levels(self, chosen: Any) -> list[Any]:
        """The levels at which a per-dose mask is true."""
        return [self.level(int(index)) for index in np.flatnonzero(chosen & self.available)]

    @property
    def _names_drugs(self) -> bool:
        return len(self.agents) == 2 or self.names_its_drug

    def label(self, index: Any) -> str:
        return " + ".join(
            each.in_words(step, with_name=self._names_drugs) for each, step in self._steps(index)
        )

    def short_label(self, index: Any) -> str:
        """The label without the drugs' names."""
        return " + ".join(each.in_words(step, with_name=False) for each, step in self._steps(index))

    def in_a_sentence(self, index: Any) -> str:
        drugs = _DRUGS[: len(self.agents)] if self._names_drugs else ("",)
        steps = zip(self._steps(index), drugs, strict=True)
        return " + ".join(each.in_a_sentence(step, drug) for (each, step), drug in steps)

    def single_agent_place(self, level: Sequence[int]) -> int:
        """The place, among the levels of both drugs in turn, of a pair such as (2, 0) or (0, 1)."""
        self._check_levels(level, 0, "level")
        if not any(level):
            raise refusal("This patient had neither drug. Leave them out.", "level")
        return level[0] - 1 if level[0] else self.shape[0] + level[1] - 1

    def group_in_a_sentence(self, group: int) -> str:
        """A dose or, past the last of those, a level of one drug alone."""
        if (place := group - self.size) < 0:
            return self.in_a_sentence(group)
        drug = int(place >= self.shape[0])
        step = place - drug * self.shape[0]
        return f"{self.ladders[drug].in_a_sentence(step, _DRUGS[drug])} alone"

    @property
    def has_labels(self) -> bool:
        return any(agent.labels for agent in self.agents)

    def level_labels(self, index: Any) -> list[str]:
        """The protocol's name for the level of each drug."""
        return [ladder.label(step) for ladder, step in self._steps(index)]

    def regimen(self, index: Any) -> str:
        """The label without its levels, for a table that has a column of those."""
        is_named = self._names_drugs
        return " + ".join(
            f"{each.name.strip() if is_named else ''} {each.regimen_in_words(step)}".strip()
            for each, step in self._steps(index)
        )

    def named(self, index: int) -> str:
        """A dose's name for a message that must serve both the screen and a file."""
        return self.label(index) + ("" if self.has_labels else f" (level {self.level(index)})")

    def labels(self) -> list[str]:
        return [self.label(index) for index in range(self.size)]

    def labels_in_use(self) -> dict[int, str]:
        return {index: self.label(index) for index in self.in_use}

    def shaped(self, values: Any) -> list[Any]:
        """Per-dose values as files print them: a list, or rows, with `None` for NaN."""
        return plain(np.reshape(values, self.shape))

    def estimated(self, values: Any) -> list[Any]:
        """Values in the grid's shape, with `None` at each gap."""
        return np.where(
            self.available.reshape(self.shape), self.shaped(values), np.array(None)
        ).tolist()

    def for_each(self, given: Any, usual: Any, key: str) -> Floats:
        """A setting that is one number, or one for each dose, or left out."""
        if isinstance(given, tuple):
            self.check_shape(given, key)
        values = np.zeros(self.size) + np.array(usual if given is None else given, float).ravel()
        # Whatever stands at a gap is ignored, and the lowest dose's value is sure to be valid.
        return np.where(self.available, values, values[0])

    def falls_in(self, values: Any, *path: str | int) -> list[Problem]:
        """A caution at each DLT rate that is below that of the next lower dose of either drug."""
        rates, lattice = np.array(values, float).ravel(), self.lattice
        if len(self.shape) == 1 and len(orderings := self.ladders[0].orderings) > 1:
            lattice = lattice.along(*np.array(orderings))
        falls = (lattice.lower_neighbours & (rates > rates[:, None])).any(axis=1)
        message = (
            "This DLT rate is below that of a lower dose. The designs assume that toxicity rises "
            "with dose, so check that you mean it."
        )
        return [
            Problem((*path, *map(int, cell)), message)
            for cell in np.argwhere(falls.reshape(self.shape))
        ]

    def check_shape(self, values: tuple[Any, ...], *path: str | int) -> None:
        """Refuse per-dose values that do not fit the doses."""
        is_table = bool(values) and isinstance(values[0], tuple)
        if len(self.shape) == 1:
            if is_table:
                raise refusal("With one drug, give a single list: one value a dose.", *path)
            if len(values) != self.size:
                found = counted(len(values), "value")
                raise refusal(
                    f"Give one value for each of the {self.size} doses, not {found}.", *path
                )
            return
        rows, columns = self.shape
        if not is_table or len(values) != rows:
            raise refusal(
                f"Give {counted(rows, 'row')}, one for each dose of the first drug, with "
                f"{counted(columns, 'value')} in each.",
                *path,
            )
        for row, cells in enumerate(values):
            if len(cells) != columns:
                raise refusal(
                    f"This row has {counted(len(cells), 'value')}. Give one for each of the "
                    f"{columns} doses of the second drug.",
                    *path,
                    row,
                )
            for column, cell in enumerate(cells):
                if cell is None and row * columns + column not in self.gaps:
                    message = "Enter a value. Only a combination that is left out may have none."
                    raise refusal(message, *path, row, column)


def plain(values: Any) -> Any:
    """An array or numpy scalar as JSON's own types, with `None` for NaN."""
    array = np.asarray(values)
    if array.dtype.kind != "f":
        return array.tolist()
    return np.where(np.isnan(array), np.array(None), array).tolist()
