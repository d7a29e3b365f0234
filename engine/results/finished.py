"""A finished simulation, as a script or a command gets it."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

from engine.designs.catalogue.parsing import with_simulation
from engine.results.flat import Row, dose_rows, summary_rows
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.benchmark import Benchmark
from engine.simulation.measures import Result
from engine.simulation.runner import timed_arms_run, timed_run
from engine.simulation.snapshot import Snapshot
from engine.study.doses import DoseGrid
from engine.study.model import Agent, Study

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Simulation:
    """A finished simulation. `results` go design by design, and within each by scenario."""

    seconds: float
    seed: int
    results: tuple[Result, ...]
    benchmark: tuple[Benchmark, ...]
    agents: tuple[Agent, ...] = ()
    warnings: tuple[str, ...] = ()
    """A warning on each design or scenario that was simulated in place of exact results."""

    @classmethod
    def of(cls, snapshot: Snapshot, seconds: float) -> "Simulation":
        designs, scenarios = range(len(snapshot.design_names)), range(len(snapshot.scenarios))
        results = (
            snapshot.result(design, scenario) for design in designs for scenario in scenarios
        )
        benchmarks = map(snapshot.benchmark, scenarios)
        seed = snapshot.study.simulation.seed
        found = tuple(filter(None, results)), tuple(filter(None, benchmarks))
        return cls(seconds, seed, *found, snapshot.study.agents, tuple(map(str, snapshot.warnings)))

    def rows(self, *, by_dose: bool = False) -> list[Row]:
        return (
            dose_rows(self.results, DoseGrid(self.agents))
            if by_dose
            else summary_rows(self.results)
        )

    def to_frame(self: "Simulation | ArmsSimulation", *, by_dose: bool = False) -> "DataFrame":
        """A row for each design and scenario, with each measure that is one number.

        With `by_dose`, a row for each of their doses, with the measures that each dose has.
        A column that ends in `_error` is a Monte Carlo standard error.
        """
        import pandas as pd

        return pd.DataFrame(self.rows(by_dose=by_dose))

    def to_json(self) -> dict[str, Any]:
        return {
            "seconds": self.seconds,
            "seed": self.seed,
            "results": [result.to_json() for result in self.results],
            "benchmark": [benchmark.to_json() for benchmark in self.benchmark],
        }


@dataclass(frozen=True)
class ArmsResult:
    """One design in one scenario of a study with arms. `whole` has the study's size and length."""

    design: str
    scenario: str
    trials: int
    arms: dict[str, Result]
    """Each arm's result, by its name. Its duration counts from its own first patient."""
    whole: dict[str, Any]
    errors: dict[str, float]

    @classmethod
    def of(cls, snapshot: ArmsSnapshot, design: int, scenario: int) -> "ArmsResult":
        tally, results = snapshot.tallies[design, scenario], {}
        for name, arm in zip(snapshot.arm_names, snapshot.arms, strict=True):
            result = arm.result(design, scenario)
            assert result is not None
            results[name] = result
        whole: dict[str, Any] = {key: float(each.mean) for key, each in tally.sums.items()}
        whole |= {key: list(each.range) for key, each in tally.histograms.items()}
        errors = {key: float(each.error) for key, each in tally.sums.items()}
        names = snapshot.design_names[design], snapshot.scenarios[scenario]
        return cls(*names, tally.trials, results, whole, errors)

    def to_json(self) -> dict[str, Any]:
        heading = {"design": self.design, "scenario": self.scenario, "trials": self.trials}
        arms = [{"name": name} | each.to_json() for name, each in self.arms.items()]
        return heading | {"exact": False} | self.whole | {"errors": self.errors, "arms": arms}


@dataclass(frozen=True)
class ArmsSimulation:
    """A finished simulation of a study with arms. `arms` has each arm's, by its name."""

    seconds: float
    seed: int
    results: tuple[ArmsResult, ...]
    arms: dict[str, Simulation]

    @classmethod
    def of(cls, snapshot: ArmsSnapshot, seconds: float) -> "ArmsSimulation":
        pairs = product(range(len(snapshot.design_names)), range(len(snapshot.scenarios)))
        results = tuple(ArmsResult.of(snapshot, *each) for each in pairs)
        arms = (Simulation.of(each, seconds) for each in snapshot.arms)
        by_name = dict(zip(snapshot.arm_names, arms, strict=True))
        return cls(seconds, snapshot.study.simulation.seed, results, by_name)

    def rows(self, *, by_dose: bool = False) -> list[Row]:
        """Each arm's rows, with its name after the design and the scenario."""
        rows = [
            {"design": row["design"], "scenario": row["scenario"], "arm": name} | row
            for name, each in self.arms.items()
            for row in each.rows(by_dose=by_dose)
        ]
        blank = dict.fromkeys(key for row in rows for key in row)
        return [blank | row for row in rows]

    to_frame = Simulation.to_frame

    def to_json(self) -> dict[str, Any]:
        benchmarks = (
            {"arm": name} | each.to_json()
            for name, own in self.arms.items()
            for each in own.benchmark
        )
        return {
            "seconds": self.seconds,
            "seed": self.seed,
            "results": [result.to_json() for result in self.results],
            "benchmark": list(benchmarks),
        }


def simulate(
    study: Study,
    *,
    trials: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    exact: bool | None = None,
) -> Simulation | ArmsSimulation:
    """Simulate every design of a study in every scenario.

    `trials` and `seed` replace the study's own. The numbers do not depend on `jobs`. With more
    than one job, call this under `if __name__ == "__main__":`, as `multiprocessing` requires.
    `scheduler` is the address of a Dask cluster to work on instead. `exact` enumerates the
    trials of each design that allows it, and takes the place of the study's own setting.
    """
    study = with_simulation(study, trials=trials, seed=seed, exact=exact)
    if study.arms:
        return ArmsSimulation.of(*timed_arms_run(study, jobs, scheduler))
    return Simulation.of(*timed_run(study, jobs, scheduler))
