"""A simulation cut into tasks. Any process can do any task, in any order, with the same result."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, product

from engine.common.cancelling import Cancelled, never
from engine.patients.virtual import BLOCK
from engine.simulation.tally import Tally
from engine.study.model import Scenario, Study

BENCHMARK = -1
"""Stands in place of a design's position for the optimal benchmark."""

_MOST_TRIALS = 10_000
_GROWTH = 10
_SLOW_BELOW, _LEAD = 500, 4


@dataclass(frozen=True)
class Task:
    design: int
    scenario: int
    trials: range

    @property
    def pair(self) -> tuple[int, int]:
        return self.design, self.scenario


class Workload(ABC):
    study: Study
    scenarios: tuple[Scenario, ...]
    patients_a_task, fewest_at_first = 1_000_000, 1

    @abstractmethod
    def cost(self, position: int) -> float:
        """The cost of one trial, in patients of a design that only looks up a table."""

    @abstractmethod
    def run(self, task: Task, cancelled: Cancelled = never) -> Tally: ...

    def tasks(self, shown: int | None = None) -> Iterator[Task]:
        """If a scenario is `shown` live it goes first, and tasks start small, to be drawn soon."""
        scenarios = sorted(range(len(self.scenarios)), key=lambda each: each != shown)
        designs = [*range(len(self.study.designs)), BENCHMARK]
        if shown is not None:
            # The first drawing waits for every design, so the costliest must not start last.
            designs.sort(key=self.cost, reverse=True)
        ranges = {design: self._ranges(design, shown is not None) for design in designs}
        # A slow design would take seconds to come round again, so the shown scenario gets a lead.
        slow = [each for each in designs if shown is not None and self._largest(each) < _SLOW_BELOW]
        ahead = {design: list(islice(self._ranges(design, True), _LEAD)) for design in slow}
        for step in range(_LEAD if slow else 0):
            for design in designs:
                if not step and design not in ahead:
                    ahead[design] = [next(self._ranges(design, True))]
                yield from (
                    Task(design, scenarios[0], part) for part in ahead[design][step : step + 1]
                )
        while ranges:
            turn = {design: next(remaining, None) for design, remaining in ranges.items()}
            ranges = {design: ranges[design] for design in ranges if turn[design]}
            for scenario, (design, part) in product(scenarios, turn.items()):
                if part and not (scenario == shown and part in ahead.get(design, ())):
                    yield Task(design, scenario, part)

    def work_besides(self, done: Collection[tuple[int, int]]) -> float:
        """The cost of every design in every scenario, but for some such pairs."""
        left = Counter(
            dict.fromkeys(range(BENCHMARK, len(self.study.designs)), len(self.scenarios))
        )
        left.subtract(design for design, _ in done)
        costs = sum(self.cost(design) * count for design, count in left.items())
        return costs * self.study.simulation.trials

    def _largest(self, design: int) -> int:
        largest = max(1, min(_MOST_TRIALS, int(self.patients_a_task / self.cost(design))))
        return largest - largest % BLOCK if largest > BLOCK else largest

    def _ranges(self, design: int, starts_small: bool) -> Iterator[range]:
        largest = self._largest(design)
        growth = 2 if largest < _SLOW_BELOW else _GROWTH
        first_size = min(max(-(-largest // _GROWTH), self.fewest_at_first), largest)
        size = first_size if starts_small else largest
        first, total = 0, self.study.simulation.trials
        if not starts_small and size < BLOCK:
            # Equal tasks end together.
            size = largest = -(-total // -(-total // size))
        while first < total:
            yield range(first, min(first + size, total))
            first, size = first + size, min(size * growth, largest)
