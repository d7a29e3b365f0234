"""The results of a simulation, whole or so far."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.common.arrays import Flags, Floats
from engine.common.problems import Problem
from engine.designs.core.correct_doses import CorrectDoses, Judgement
from engine.designs.design import Design
from engine.simulation.benchmark import Benchmark
from engine.simulation.exact_tallies import why_simulated
from engine.simulation.histogram import Histogram
from engine.simulation.measures import (
    SINGLE,
    Estimate,
    Result,
    has_every_measure,
    result_of,
    single_figures,
)
from engine.simulation.random_curves import RandomCurves
from engine.simulation.subgroups import Judge
from engine.simulation.tally import Tally
from engine.simulation.tasks import Simulator
from engine.simulation.trial_sample import TrialSample
from engine.simulation.workload import BENCHMARK
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.truth import Truth


@dataclass(frozen=True)
class EqualSize:
    """Two designs' accuracy and mean size, once one has been resized to match the other."""

    designs: tuple[int, int]
    accuracy: tuple[Estimate, Estimate]
    patients: tuple[float, float]


@dataclass(frozen=True)
class Snapshot:
    """A run at one moment. Nothing in it changes afterwards, so another thread may read it."""

    _simulator: Simulator
    tallies: dict[tuple[int, int], Tally]
    progress: float
    """The share done of the work that this run had to do, which grows evenly with time."""
    is_complete: bool
    without_right_dose: list[int]
    _with_one_mtd: Flags
    _figures: Floats
    """The figures as [design, scenario, measure, value or error]. NaN with no tally yet."""
    _results: dict[tuple[int, int], Result]
    random_curves: RandomCurves | None = None
    """Added once the run is complete, if there are designs to rank."""
    equal_sizes: tuple[EqualSize, ...] | None = None
    """Added likewise, with an entry for each lead that could come from size alone."""

    @classmethod
    def of(
        cls,
        simulator: Simulator,
        tallies: dict[tuple[int, int], Tally],
        progress: float = 1,
        earlier: "Snapshot | None" = None,
        is_enumerating: bool = False,
    ) -> "Snapshot":
        """Does now what would hold up its reader. `earlier`, of the same run, spares some of it."""
        shape = len(simulator.designs) + 1, len(simulator.scenarios)
        figures = earlier._figures.copy() if earlier else np.full((*shape, len(SINGLE), 2), np.nan)
        results = dict(earlier._results) if earlier else {}
        for key, tally in tallies.items():
            if earlier is None or earlier.tallies.get(key) is not tally:
                figures[key] = single_figures(tally)
                results.pop(key, None)
        done = sum(tally.trials for tally in tallies.values())
        is_complete = done == shape[0] * shape[1] * simulator.study.simulation.trials
        is_complete &= not is_enumerating
        return cls(
            simulator,
            tallies,
            1 if is_complete else min(progress, 0.999),
            is_complete,
            simulator.without_right_dose,
            simulator.with_one_mtd,
            figures,
            results,
        )

    @property
    def is_large(self) -> bool:
        return self._simulator.is_large

    @property
    def study(self) -> Study:
        return self._simulator.study

    @property
    def grid(self) -> DoseGrid:
        return self._simulator.grid

    @property
    def design_names(self) -> list[str]:
        return [design.name for design in self._simulator.designs]

    @property
    def scenarios(self) -> list[str]:
        return [str(scenario.name) for scenario in self._simulator.scenarios]

    @property
    def designs(self) -> list[Design]:
        """The designs themselves. Another thread may ask what they are, but not for a decision."""
        return self._simulator.designs

    def truth(self, scenario: int) -> Truth:
        return self._simulator.truths[scenario]

    def correct_by_curve(self, scenario: int, design: int) -> list[Judgement]:
        return self._simulator.correct_by_curve(design, scenario)

    @property
    def leading_design(self) -> int:
        """The one by whose standard a single right dose is named."""
        return max(range(len(self.designs)), key=lambda design: self.designs[design].needs.response)

    def influential(self, scenario: int) -> Flags:
        design = self.leading_design
        judge = Judge(
            self.designs[design], self.truth(scenario), self.correct_by_curve(scenario, design)
        )
        return judge.roles()[0]

    def toxicity(self, scenario: int) -> Floats:
        return self._simulator.truths[scenario].toxicity

    def correct_doses(self, scenario: int, design: int = BENCHMARK) -> Judgement:
        """The right doses by a design's own target, or else by the study's."""
        return self._simulator.correct_doses(design, scenario)

    def sought_doses(self, scenario: int, design: int) -> CorrectDoses:
        """The phase II doses that a trial with a second stage should end on."""
        return self._simulator.final_doses(design, scenario)[1]

    @cached_property
    def exact_designs(self) -> list[int]:
        """The designs with an exact result in some scenario."""
        return sorted({key[0] for key, each in self.tallies.items() if each.end_states})

    @cached_property
    def lacks_measures(self) -> bool:
        """If so it was read from an older file, and the same run must be made again for them."""
        own = (each for (design, _), each in self.tallies.items() if design != BENCHMARK)
        return not all(map(has_every_measure, own))

    @property
    def warnings(self) -> list[Problem]:
        return why_simulated(self._simulator, self.tallies) if self.is_complete else []

    def result(self, design: int, scenario: int) -> Result | None:
        key = design, scenario
        if key in self.tallies and key not in self._results:
            own, truth = self._simulator.designs[design], self.truth(scenario)
            cohorts = own.second_stage.cohort_names if own.second_stage else ()
            self._results[key] = result_of(self.tallies[key], own.name, truth, self.grid, cohorts)
        return self._results.get(key)

    def sample(self, design: int, scenario: int) -> TrialSample | None:
        tally = self.tallies.get((design, scenario))
        return tally.sample if tally else None

    def retitled(self, study: Study) -> "Snapshot":
        """The same results for a study with the same essence."""
        simulator = copy.copy(self._simulator)
        simulator.study = study
        return replace(self, _simulator=simulator)

    def has_designs_of(self, other: "Snapshot") -> bool:
        """Whether the two would give the same results in the same scenarios."""
        return self._simulator.design_keys == other._simulator.design_keys

    def tallies_for(self, simulator: Simulator) -> dict[tuple[int, int], Tally]:
        """The finished tallies that still hold for an edited study."""
        if self.lacks_measures:
            return {}
        own, tallies = self._simulator, {}
        places = {key: at for at, key in enumerate(own.design_keys[:-1])}
        places[own.design_keys[-1]] = BENCHMARK
        same = [at for at in range(len(simulator.scenarios)) if simulator.has_scenario_of(own, at)]
        for design in range(BENCHMARK, len(simulator.designs)):
            if (place := places.get(simulator.design_keys[design])) is None:
                continue
            for scenario in same:
                tally = self.tallies.get((place, scenario))
                if tally is not None and tally.trials == simulator.study.simulation.trials:
                    tallies[design, scenario] = tally
        return tallies

    def average(self, design: int, measure: str, scenarios: Sequence[int]) -> Estimate | None:
        """`None` until each of the scenarios has some trials."""
        rows = self._figures[design, scenarios, SINGLE.index(measure)]
        return None if np.isnan(rows).any() else Estimate.averaged_rows(rows)

    def range(self, design: int, key: str, scenarios: Sequence[int]) -> tuple[float, float] | None:
        """One trial's, in a scenario drawn from these. `None` unless each has such a range."""
        tallies = (self.tallies.get((design, each)) for each in scenarios)
        found = [each.histograms[key] for each in tallies if each and key in each.histograms]
        return Histogram.pooled(found).range if len(found) == len(scenarios) else None

    def judges_benchmark(self, scenarios: Sequence[int]) -> bool:
        return bool(self._with_one_mtd[list(scenarios)].all())

    def benchmark(self, scenario: int) -> Benchmark | None:
        if (tally := self.tallies.get((BENCHMARK, scenario))) is None:
            return None
        has_mtd = self.judges_benchmark([scenario])
        return Benchmark.of(tally, self._name(scenario), self.grid, has_mtd)

    def _name(self, scenario: int) -> str:
        return str(self._simulator.scenarios[scenario].name)


Simulate = Callable[[Study], Snapshot]
