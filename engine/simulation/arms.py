"""Simulates a study with arms. Each arm's results are those of a one-drug study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from engine.common.cancelling import Cancelled, never
from engine.designs.catalogue.arm_studies import arm_studies
from engine.designs.core.abilities import ModelsAllArms
from engine.designs.core.decisions import Stop
from engine.designs.design import Design
from engine.simulation import borrowing, whole_trial
from engine.simulation.arms_loop import SimulatedArm, run_arms
from engine.simulation.histogram import Histogram
from engine.simulation.loop import places_for
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import Snapshot
from engine.simulation.tally import Sums, Tally
from engine.simulation.tasks import Simulator
from engine.simulation.workload import BENCHMARK, Task, Workload
from engine.study.model import Study

_COST_OF_ARRIVALS = 2


class ArmsSimulator(Workload):
    patients_a_task, fewest_at_first = 3_000_000, 200
    """Each arrival has a fixed cost in every arm, which larger tasks spread."""

    def __init__(self, study: Study, cancelled: Cancelled = never) -> None:
        self.study = study
        self.arms = [Simulator(each, cancelled=cancelled) for each in arm_studies(study)]
        self.scenarios = self.arms[0].scenarios

    def cost(self, position: int) -> float:
        return _COST_OF_ARRIVALS * sum(each.cost(position) for each in self.arms)

    def _trials(
        self, designs: Sequence[Design], task: Task, count: int, cancelled: Cancelled
    ) -> list[SimulatedArm]:
        patients = [
            arm.patients(task.scenario, task.trials, places_for(design))
            for arm, design in zip(self.arms, designs, strict=True)
        ]
        return run_arms(designs, patients, count, cancelled)

    def _separate(self, task: Task, cancelled: Cancelled) -> list[SimulatedArm]:
        """The task's first trials with each arm fitted alone, if the design has a joint model."""
        compared = whole_trial.compared_trials(self.study.simulation.trials)
        count, designs = min(task.trials.stop, compared) - task.trials.start, []
        for arm in self.arms:
            method = arm.designs[task.design].method
            changes = method.with_separate_arms if isinstance(method, ModelsAllArms) else {}
            designs.append(arm.twin(task.design, changes) if changes else arm.designs[task.design])
        if count <= 0 or designs == [arm.designs[task.design] for arm in self.arms]:
            return []
        return self._trials(designs, task, count, cancelled)

    def _tally(
        self, own: Simulator, task: Task, arm: SimulatedArm, alone: SimulatedArm | None
    ) -> Tally:
        (ended, later), judged = arm.ends(), own.correct_doses(*task.pair)
        conclusions = arm.conclusions(ended.number)
        figures = whole_trial.escalation_figures(arm.design, ended)
        figures["not_opened"] = ended.stop == Stop.NOT_OPENED
        if stage := arm.design.second_stage:
            ends = whole_trial.SecondStageEnds.of(stage, ended, later)
            standards = *own.final_doses(*task.pair), judged
            figures |= whole_trial.second_stage_figures(ended, ends, arm.selected, *standards)
        if alone is not None:
            rows = alone.running.number
            joint = borrowing.outline(ended, conclusions.selected, judged, len(rows))
            apart = alone.running, alone.conclusions(rows).selected, judged, len(rows)
            changes = joint - borrowing.outline(*apart)
            figures |= dict(zip(borrowing.SHARING_GAINS, changes, strict=True))
        return own.tally_of(task, ended, conclusions, figures)

    def run(self, task: Task, cancelled: Cancelled = never) -> Tally:
        count = len(task.trials)
        if task.design == BENCHMARK:
            return Tally(count, {}, arms=tuple(each.run(task) for each in self.arms))
        arms = self._trials(
            [each.designs[task.design] for each in self.arms], task, count, cancelled
        )
        parts = zip_longest(self.arms, arms, self._separate(task, cancelled))
        tallies = tuple(self._tally(own, task, arm, alone) for own, arm, alone in parts)
        patients = np.sum([each.patients(each.running.number) for each in arms], axis=0)
        first = np.min([each.first_day for each in arms], axis=0)
        days = np.maximum(np.max([each.last_day for each in arms], axis=0) - first, 0)
        sums = {"total_patients": Sums.of(patients), "duration": Sums.of_days(days)}
        histograms = {
            "patients_range": Histogram.of_patients(patients),
            "duration_range": Histogram.of_days(days),
        }
        return Tally(count, sums, histograms=histograms, arms=tallies)


@dataclass(frozen=True)
class ArmsSnapshot:
    """A run of a study with arms, at one moment."""

    study: Study
    arms: tuple[Snapshot, ...]
    tallies: dict[tuple[int, int], Tally]
    """The size and the length of the whole study."""

    @classmethod
    def of(
        cls,
        simulator: ArmsSimulator,
        tallies: dict[tuple[int, int], Tally],
        progress: float,
        earlier: "ArmsSnapshot | None",
    ) -> "ArmsSnapshot":
        arms = (
            Snapshot.of(
                own,
                {key: each.arms[at] for key, each in tallies.items()},
                progress,
                earlier.arms[at] if earlier else None,
            )
            for at, own in enumerate(simulator.arms)
        )
        return cls(simulator.study, tuple(arms), tallies)

    @property
    def is_complete(self) -> bool:
        return self.arms[0].is_complete

    @property
    def is_large(self) -> bool:
        return any(each.is_large for each in self.arms)

    @property
    def designs(self) -> list[Design]:
        """As the first arm has them."""
        return self.arms[0].designs

    @property
    def design_names(self) -> list[str]:
        return self.arms[0].design_names

    @property
    def scenarios(self) -> list[str]:
        return self.arms[0].scenarios

    @property
    def arm_names(self) -> list[str]:
        return [each.name for each in self.study.arms]

    def average(self, design: int, measure: str, scenarios: Sequence[int]) -> Estimate | None:
        """Of the whole study. `None` until each of the scenarios has some trials."""
        tallies = [self.tallies.get((design, each)) for each in scenarios]
        sums = [each.sums[measure] for each in tallies if each]
        found = [Estimate(float(each.mean), float(each.error)) for each in sums]
        return Estimate.averaged(found) if len(found) == len(scenarios) else None

    def range(self, design: int, key: str, scenarios: Sequence[int]) -> tuple[float, float]:
        tallies = (self.tallies[design, each] for each in scenarios)
        return Histogram.pooled([each.histograms[key] for each in tallies]).range

    def retitled(self, study: Study) -> "ArmsSnapshot":
        """The same results for a study with the same essence."""
        arms = map(Snapshot.retitled, self.arms, arm_studies(study))
        return replace(self, study=study, arms=tuple(arms))


def workload_of(study: Study, earlier: Workload | None = None) -> Workload:
    """Designs that are unchanged since `earlier` may be taken over, with their tables."""
    if study.arms:
        return ArmsSimulator(study)
    return Simulator(study, earlier if isinstance(earlier, Simulator) else None)
