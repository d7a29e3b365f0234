"""The safety stop for designs that have none of their own: it watches the lowest dose alone."""

from typing import Annotated

import numpy as np

from engine.common.arrays import Flags
from engine.common.problems import Problem, never_stops
from engine.common.wording import percent
from engine.designs.core.elimination import FEWEST_TO_CLOSE, Elimination, chance_above
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.study.declared import Kind, Setting
from engine.study.values import Rate

USUAL_CUTOFF = 0.95

LowestCutoff = Annotated[
    Rate | None,
    Setting(
        Kind.RATE,
        "Stop when this sure the lowest dose is too toxic",
        "With three or more patients at the lowest dose, the trial stops when the chance that "
        "its DLT rate exceeds the target passes this value.",
        when_on=USUAL_CUTOFF,
    ),
]


class LowestDoseStop:
    def __init__(self, plan: Plan, cutoff: float | None) -> None:
        self._plan, self._cutoff = plan, cutoff
        self._elimination = Elimination(plan.target, cutoff)

    def holds(self, trials: Trials) -> Flags:
        return self._elimination.closes(trials.patients[:, 0], trials.dlts[:, 0])

    def closed(self, trials: Trials) -> Flags:
        return np.repeat(self.holds(trials)[:, None], self._plan.grid.size, axis=1)

    def reason(self, trial: Trials) -> str:
        chance = chance_above(self._plan.target, trial.patients[0, 0], trial.dlts[0, 0])
        return (
            f"The chance that {self._plan.grid.in_a_sentence(0)} is above the target DLT rate is "
            f"{percent(chance, 1)}, so every dose is closed."
        )

    def in_words(self) -> list[str]:
        if self._cutoff is None:
            return []
        return [
            f"The trial stops and selects no dose if the lowest dose has {FEWEST_TO_CLOSE} or more "
            "patients and the chance that its DLT rate exceeds the target is over "
            f"{percent(self._cutoff)}, under a uniform prior."
        ]

    def cautions(self) -> list[Problem]:
        return [] if self._cutoff else [never_stops("eliminate_above", USUAL_CUTOFF)]
