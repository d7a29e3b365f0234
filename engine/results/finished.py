"""A finished simulation, as a script or a command gets it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from engine.designs.catalogue.parsing import with_simulation
from engine.results.flat import Row, dose_rows, summary_rows
from engine.simulation.benchmark import Benchmark
from engine.simulation.measures import Result
from engine.simulation.runner import timed_run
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

    def to_frame(self, *, by_dose: bool = False) -> "DataFrame":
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


def simulate(
    study: Study,
    *,
    trials: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    exact: bool | None = None,
) -> Simulation:
    """Simulate every design of a study in every scenario.

    `trials` and `seed` replace the study's own. The numbers do not depend on `jobs`. With more
    than one job, call this under `if __name__ == "__main__":`, as `multiprocessing` requires.
    `scheduler` is the address of a Dask cluster to work on instead. `exact` enumerates the
    trials of each design that allows it, and takes the place of the study's own setting.
    """
    return Simulation.of(
        *timed_run(with_simulation(study, trials=trials, seed=seed, exact=exact), jobs, scheduler)
    )
