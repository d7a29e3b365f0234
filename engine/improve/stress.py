"""Every design over hundreds of random dose-toxicity curves."""

from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Floats
from engine.designs.catalogue.scenarios import needs_response
from engine.improve.variants import Simulate, escalation_alone, is_slow, resized
from engine.posterior.curves import expit, logit
from engine.simulation.snapshot import Snapshot
from engine.study.doses import DoseGrid
from engine.study.model import Scenario, Study

_CURVES, _CURVES_IF_SLOW = 300, 100
_TRIALS, _TRIALS_IF_SLOW = 400, 10


def random_scenarios(study: Study, count: int) -> tuple[Scenario, ...]:
    """Any dose is as likely to be near the target. Steps vary within and between curves."""
    random, grid = np.random.default_rng([study.simulation.seed, count]), DoseGrid(study.agents)
    lattice, scenarios = grid.lattice, []
    for number in range(1, count + 1):
        rows, columns = (
            random.gamma(3, random.uniform(0.3, 1.2) / 3, size).cumsum()
            for size in (lattice.rows, lattice.columns)
        )
        log_odds = rows[lattice.row] + columns[lattice.column]
        log_odds += (
            logit(study.target) + random.uniform(-0.2, 0.2) - log_odds[random.integers(grid.size)]
        )
        curves = {"toxicity": expit(log_odds)}
        steps, height = lattice.row + lattice.column + 1, random.uniform(0.4, 0.85)
        rising = np.minimum(steps / random.integers(1, steps.max() + 1), 1)
        if needs_response(study):
            curves["efficacy"] = height * rising
        shaped = {key: grid.shaped(rates.round(3)) for key, rates in curves.items()}
        scenarios.append(Scenario.model_validate({"name": f"Random curve {number}", **shaped}))
    return tuple(scenarios)


@dataclass(frozen=True)
class Stress:
    snapshot: Snapshot

    def values(self, measure: str) -> Floats:
        """As [design, curve]."""
        snapshot, curves = self.snapshot, range(len(self.snapshot.scenarios))
        results = [
            [snapshot.result(design, curve) for curve in curves]
            for design in range(len(snapshot.designs))
        ]
        return np.array([[each.estimate(measure).value for each in row if each] for row in results])

    def worst(self, design: int, count: int = 3) -> list[int]:
        return np.argsort(self.values("correct_selection")[design], kind="stable")[:count].tolist()


def stress_test(study: Study, simulate: Simulate) -> Stress:
    scenarios = random_scenarios(study, _CURVES_IF_SLOW if is_slow(study) else _CURVES)
    return Stress(
        simulate(
            resized(
                escalation_alone(study).model_copy(update={"scenarios": scenarios}),
                _TRIALS,
                _TRIALS_IF_SLOW,
            )
        )
    )
