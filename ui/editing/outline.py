"""The doses and target of a draft, as far as they can be shown while it has mistakes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from pydantic import ValidationError

from engine.designs.core.orderings import as_levels, standard_orderings
from engine.study.doses import DoseGrid
from engine.study.draft import Draft, is_number
from engine.study.ladder import Ladder
from engine.study.model import Agent


@dataclass(frozen=True)
class DoseAxis:
    name: str
    ladder: Ladder

    @classmethod
    def each_of(cls, agents: list[dict[str, Any]]) -> "list[DoseAxis]":
        unnamed = ["Dose"] if len(agents) == 1 else ["First drug", "Second drug"]
        return [
            cls(agent.get("name", "").strip() or name, Ladder.of(agent))
            for agent, name in zip(agents, unnamed, strict=True)
        ]

    @classmethod
    def all_of(cls, grid: DoseGrid) -> "list[DoseAxis]":
        return cls.each_of([dict(agent) for agent in grid.agents])

    @property
    def size(self) -> int:
        return len(self.ladder.doses)

    @property
    def _common_schedule(self) -> str:
        schedules = set(map(self.ladder.schedule, self.ladder.steps))
        return schedules.pop() if len(schedules) == 1 else ""

    @property
    def title(self) -> str:
        measure = " ".join(filter(None, (self.ladder.unit.strip(), self._common_schedule)))
        return f"{self.name} ({measure})" if measure else self.name

    @property
    def labels(self) -> list[str]:
        return [self.ladder.in_words(dose) for dose in self.ladder.steps]

    def _stacked(self, *, with_unit: bool, schedules: bool) -> tuple[str, ...]:
        ladder = self.ladder
        parts = (
            (
                ladder.heading(dose) if ladder.labels else "",
                ladder.amount_in_words(dose, with_unit=with_unit),
                ladder.schedule(dose) if schedules else "",
            )
            for dose in ladder.steps
        )
        return tuple("\n".join(filter(None, each)) for each in parts)

    @property
    def ticks(self) -> tuple[str, ...]:
        """Level, amount and schedule on a line each, less what the title says."""
        return self._stacked(with_unit=False, schedules=not self._common_schedule)

    @property
    def headings(self) -> tuple[str, ...]:
        """The doses' names for the columns of a table."""
        return self._stacked(with_unit=True, schedules=True)

    @property
    def tags(self) -> tuple[str, ...]:
        """The shortest names, for points on a plot."""
        ladder = self.ladder
        if ladder.labels:
            return tuple(map(ladder.heading, ladder.steps))
        return tuple(each.replace("\n", " ") for each in self.ticks)


def combined_labels(axes: Sequence[DoseAxis]) -> list[str]:
    names = (
        [axis.ladder.in_words(dose, with_name=len(axes) == 2) for dose in axis.ladder.steps]
        for axis in axes
    )
    return [" + ".join(parts) for parts in product(*names)]


class Outline:
    def __init__(self, draft: Draft) -> None:
        self._agents = draft["agents"]
        self.axes = DoseAxis.each_of(self._agents)
        self.shape = tuple(axis.size for axis in self.axes)
        self.has_two_drugs = len(self.axes) == 2
        listed = map(self.dose_at, draft.get("unavailable", ()))
        self.gaps = tuple(sorted({each for each in listed if each}))
        """The lowest dose is never among them, even if the draft wrongly lists it."""
        target: Any = draft.get("target")
        self.target: float | None = target if is_number(target) and 0 < target < 1 else None

    @property
    def labels(self) -> list[str]:
        return combined_labels(self.axes)

    @property
    def levels(self) -> list[Any]:
        """The level of each dose: a number, or a tuple of two."""
        levels = product(*(range(1, count + 1) for count in self.shape))
        return [level if self.has_two_drugs else level[0] for level in levels]

    def dose_at(self, level: Any) -> int | None:
        level, levels = tuple(level) if isinstance(level, list) else level, self.levels
        return levels.index(level) if level in levels else None

    def axis_for(self, design: dict[str, Any]) -> DoseAxis:
        """The levels of a one-drug design, which with two drugs are the steps of its path."""
        if not self.has_two_drugs:
            return self.axes[0]
        amounts = ["+".join(parts) for parts in product(*(axis.tags for axis in self.axes))]
        doses = map(self.dose_at, design.get("path") or ())
        return DoseAxis(
            " + ".join(axis.title for axis in self.axes),
            Ladder(["?" if at is None else amounts[at] for at in doses]),
        )

    @property
    def grid(self) -> DoseGrid | None:
        try:
            return DoseGrid(tuple(map(Agent.model_validate, self._agents)), gaps=self.gaps)
        except ValidationError:
            return None

    @property
    def blank_grid(self) -> DoseGrid:
        """One of the right shape, whatever is wrong with the amounts."""
        agents = tuple(Agent(doses=tuple(range(count))) for count in self.shape)
        return DoseGrid(agents, gaps=self.gaps)

    @property
    def standard_orderings(self) -> list[list[Any]]:
        grid = self.grid or self.blank_grid
        return as_levels(standard_orderings(grid), grid)
