"""Every design over hundreds of random dose-toxicity curves."""

from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Floats
from engine.improve.variants import escalation_alone, is_slow, resized
from engine.simulation.random_curves import random_scenarios
from engine.simulation.snapshot import Simulate, Snapshot
from engine.study.model import Study

_CURVES, _CURVES_IF_SLOW = 300, 100
_TRIALS, _TRIALS_IF_SLOW = 400, 10


@dataclass(frozen=True)
class Stress:
    snapshot: Snapshot

    def values(self, measure: str) -> Floats:
        """A measure's values, as [design, curve]."""
        snapshot, curves = self.snapshot, range(len(self.snapshot.scenarios))
        results = [
            [snapshot.result(design, curve) for curve in curves]
            for design in range(len(snapshot.design_names))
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
