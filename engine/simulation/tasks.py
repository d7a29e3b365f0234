"""A study made ready to simulate, which does any of its tasks."""

import json
from functools import cached_property, partial
from typing import Any

import numpy as np

from engine.common.arrays import Flags
from engine.common.cancelling import Cancelled, never
from engine.designs.catalogue.building import assembled, build_designs, prepare
from engine.designs.catalogue.scenarios import scenarios_of
from engine.designs.core.correct_doses import CorrectDoses, Judgement
from engine.designs.core.decisions import Conclusions
from engine.designs.design import Design
from engine.patients.recorded import SHUFFLED_TOGETHER, RecordedPatients, RecordedScenario
from engine.patients.virtual import VirtualPatients
from engine.simulation import borrowing, own_rules, whole_trial
from engine.simulation.ahead import Forecaster, ScenarioAhead
from engine.simulation.benchmark import select_with_full_knowledge
from engine.simulation.later_cycles import course_excess, later_figures
from engine.simulation.loop import conclusions_of, places_for, run_trials
from engine.simulation.measures import in_interval, tally_selections, tally_share, tally_trials
from engine.simulation.running import Running
from engine.simulation.subgroups import Judge
from engine.simulation.tally import Sums, Tally
from engine.simulation.workload import BENCHMARK, Task, Workload
from engine.study.doses import DoseGrid
from engine.study.limits import MANY_RESULTS
from engine.study.model import Study
from engine.study.truth import Truth

_COST_OF_A_RISE = 4
"""Of asking whether a patient may go up, against that of enrolling one."""


class Simulator(Workload):
    """A study made ready to simulate. It keeps the designs' tables, so use it from one thread."""

    def __init__(
        self, study: Study, earlier: "Simulator | None" = None, cancelled: Cancelled = never
    ) -> None:
        """Designs that are unchanged since `earlier` are taken over, with their tables."""
        # Once glibc has freed a block this large, it stops handing memory back at every cohort.
        np.empty(30_000_000, np.int8)
        self.study = study
        self.grid = DoseGrid.of(study)
        self.designs: list[Design] = build_designs(study)
        kept = dict(zip(earlier.design_keys, earlier.designs, strict=False)) if earlier else {}
        for at, design in enumerate(self.designs if kept else ()):
            if (same := kept.pop(self.design_keys[at], None)) and same.name == design.name:
                self.designs[at] = same
        prepare(self.designs, cancelled)
        self.scenarios = scenarios_of(study)
        self.truths = [Truth(scenario, study.covariates) for scenario in self.scenarios]
        self._correct_doses: dict[tuple[int, int], list[Judgement]] = {}
        self._final_doses: dict[tuple[int, int], tuple[CorrectDoses, CorrectDoses]] = {}
        self._twins: dict[tuple[Any, ...], Design] = {}
        self._forecasters: dict[tuple[int, int], Forecaster] = {}
        self._last_patients: VirtualPatients | None = None

    @property
    def is_large(self) -> bool:
        return len(self.designs) * len(self.scenarios) > MANY_RESULTS

    @cached_property
    def without_right_dose(self) -> list[int]:
        """The scenarios that have none for anyone, by any design's standard."""
        return [
            scenario
            for scenario, truth in enumerate(self.truths)
            if not any(
                share and each.correct.any()
                for design in range(len(self.designs))
                for share, each in zip(
                    truth.shares, self.correct_by_curve(design, scenario), strict=True
                )
            )
        ]

    @cached_property
    def with_one_mtd(self) -> Flags:
        """The scenarios in which one curve has a right dose for all, to judge the benchmark by."""
        return np.array(
            [
                self.correct_doses(BENCHMARK, at).correct.any() and not each.subgroups
                for at, each in enumerate(self.scenarios)
            ]
        )

    @cached_property
    def design_keys(self) -> list[str]:
        """All that each design's tallies depend on but the scenario. The benchmark's is last."""
        essence = self.study.model_copy(update={"scenarios": ()}).essence()
        essence.pop("generated_scenarios", None)
        entries = [each | {"name": None} for each in essence.pop("designs")]
        return [json.dumps([essence, each], sort_keys=True) for each in (*entries, None)]

    def has_scenario_of(self, other: "Simulator", scenario: int) -> bool:
        """Whether another has this scenario at the same place, which decides its patients."""
        own, theirs = (
            [vars(each) | {"name": None} for each in bench.scenarios[scenario : scenario + 1]]
            for bench in (self, other)
        )
        return own == theirs

    def correct_doses(self, position: int, scenario: int) -> Judgement:
        """The right doses for the population as a whole."""
        truth, within = self.truths[scenario], self.study.correct_within
        if position == BENCHMARK:
            own = CorrectDoses.of(truth.toxicity, self.study.target, within)
        elif truth.scenario.subgroups:
            design = self.designs[position]
            own = design.method.correct_doses(
                truth.shares @ design.judged_curves(truth), truth.efficacy, within
            )
        else:
            return self.correct_by_curve(position, scenario)[0]
        return Judgement.beside(own, truth.toxicity, self.study.target)

    def correct_by_curve(self, position: int, scenario: int) -> list[Judgement]:
        if (position, scenario) not in self._correct_doses:
            truth, design = self.truths[scenario], self.designs[position]
            own = design.correct_by_curve(truth, self.study.correct_within)
            self._correct_doses[position, scenario] = [
                Judgement.beside(each, toxicity, self.study.target)
                for each, toxicity in zip(own, truth.curves, strict=True)
            ]
        return self._correct_doses[position, scenario]

    def final_doses(self, design: int, scenario: int) -> tuple[CorrectDoses, CorrectDoses]:
        """A second stage's best doses, and those that its trial seeks.

        They differ where the stage tests one dose, and so never weighs one against another.
        """
        if (design, scenario) not in self._final_doses:
            stage, truth = self.designs[design].second_stage, self.truths[scenario]
            assert stage is not None
            by_cohort = truth.cohort_curves if stage.cohort_names else None
            efficacy = truth.efficacy if by_cohort is None else by_cohort.max(axis=0)
            toxicity = self.designs[design].ruling_out_step_ups(truth.toxicity, truth)
            rates = toxicity, efficacy, self.study.correct_within
            sought = stage.sought(self.correct_doses(design, scenario), *rates)
            self._final_doses[design, scenario] = stage.correct_doses(*rates), sought
        return self._final_doses[design, scenario]

    def patients(self, scenario: int, trials: range, places: int) -> VirtualPatients:
        last, kind = self._last_patients, VirtualPatients
        if isinstance(self.scenarios[scenario], RecordedScenario):
            kind, places = RecordedPatients, places + SHUFFLED_TOGETHER
        if (
            last is None
            or (last.scenario, last.trials) != (scenario, trials)
            or last.places < places
        ):
            seed = self.study.simulation.seed
            last = kind(self.truths[scenario], seed, scenario, trials, places)
            last = last.of_arm(self.study.within.position) if self.study.within else last
        self._last_patients = last
        return last

    def cost(self, position: int) -> float:
        if position == BENCHMARK:
            return self.study.max_patients
        design = self.designs[position]
        later = design.second_stage.most_patients if design.second_stage else 0
        cycles = (self.study.timing.cycles - 1) * (_COST_OF_A_RISE if design.within_patient else 1)
        return design.most_patients * (design.method.effort + cycles) + later

    def run(self, task: Task, cancelled: Cancelled = never) -> Tally:
        correct_doses = self.correct_doses(task.design, task.scenario)
        if isinstance(ahead := self.scenarios[task.scenario], ScenarioAhead):
            if task.design == BENCHMARK:
                return Tally(len(task.trials), {})
            if task.pair not in self._forecasters:
                design = self.designs[task.design]
                self._forecasters[task.pair] = Forecaster(self.study, design, ahead, task.scenario)
            return self._forecasters[task.pair].run(task.trials, cancelled)
        if task.design == BENCHMARK:
            patients = self.patients(task.scenario, task.trials, self.study.max_patients)
            selected = select_with_full_knowledge(
                patients, self.study.max_patients, self.study.target
            )
            return Tally(len(selected), tally_selections(selected, correct_doses))
        design = self.designs[task.design]
        patients = self.patients(task.scenario, task.trials, places_for(design))
        ended, conclusions, figures = self._whole_trials(design, task, patients, cancelled)
        compared = whole_trial.compared_trials(self.study.simulation.trials)
        if (count := min(task.trials.stop, compared) - task.trials.start) > 0:
            if design.backfill:
                own = whole_trial.outline(ended, conclusions.selected, correct_doses, figures)
                figures |= whole_trial.gains(
                    own, self._without_backfill(task, patients, count, cancelled)
                )
            if design.settings.own_rules:
                without = partial(self._without_rule, task.design, patients, count, cancelled)
                figures |= own_rules.gains(
                    design, (ended, conclusions), without, correct_doses, count
                )
            if design.borrower:
                twin = self.twin(task.design, design.borrower.without_borrowing)
                figures |= borrowing.gains(
                    ended, conclusions, twin, patients, correct_doses, count, cancelled
                )
        if self.study.timing.cycles > 1:
            figures |= later_figures(design, patients, ended, correct_doses)
        tally = self.tally_of(task, ended, conclusions, figures)
        if isinstance(scenario := patients.truth.scenario, RecordedScenario):
            drawn = np.maximum(ended.trials.patients - scenario.counts, 0).sum(axis=1)
            tally.sums.update(tally_share("generated", drawn, ended.trials.enrolled))
        return tally

    def tally_of(
        self, task: Task, ended: Running, conclusions: Conclusions, figures: whole_trial.Figures
    ) -> Tally:
        """`figures` has any measures besides the usual ones."""
        design, truth, judge = self.designs[task.design], self.truths[task.scenario], None
        if truth.scenario.subgroups or conclusions.regimens is not None:
            judge = Judge(design, truth, self.correct_by_curve(*task.pair))
        # Samples serve pins, which could not hold so many, and they would fill the memory.
        whole = None if self.is_large else self.study.simulation.trials
        correct_doses = self.correct_doses(*task.pair)
        tally = tally_trials(ended, conclusions, correct_doses, judge, task.trials, whole)
        if design.needs.grades:
            figures["categories"] = ended.trials.categories().sum(axis=2).T
        if ended.acted is not None:
            figures["rules_acted"] = ended.acted
        tally.sums.update(whole_trial.summed(figures))
        tally.histograms.update(whole_trial.histograms(figures))
        if interval := design.text.sought_interval:
            curves = truth.cumulative_curves if design.reads_later_cycles else truth.curves
            inside = in_interval(conclusions.selected, truth.shares, curves, interval)
            tally.sums["interval_selection"] = inside
        if self.study.timing.cycles > 1:
            excess = course_excess(truth, design.plan.target)[conclusions.selected]
            tally.sums["course_excess_selection"] = Sums.of_fractions(excess)
        return tally

    def _whole_trials(
        self,
        design: Design,
        task: Task,
        patients: VirtualPatients,
        cancelled: Cancelled,
        count: int | None = None,
    ) -> tuple[Running, Conclusions, whole_trial.Figures]:
        ended = run_trials(design, patients, cancelled, count=count)
        conclusions = conclusions_of(design, ended)
        figures = whole_trial.escalation_figures(design, ended)
        if design.second_stage:
            (best, sought), judged = self.final_doses(*task.pair), self.correct_doses(*task.pair)
            selected = conclusions.selected
            ends = whole_trial.second_stage_ends(design, patients, ended, selected, cancelled)
            figures |= whole_trial.second_stage_figures(ended, ends, selected, best, sought, judged)
        return ended, conclusions, figures

    def _without_backfill(
        self, task: Task, patients: VirtualPatients, count: int, cancelled: Cancelled
    ) -> whole_trial.Figures:
        """The task's first trials once more, to show what backfill has changed."""
        twin = self.twin(task.design, {"backfill": None})
        ended, conclusions, figures = self._whole_trials(twin, task, patients, cancelled, count)
        return whole_trial.outline(
            ended, conclusions.selected, self.correct_doses(*task.pair), figures
        )

    def _without_rule(
        self, design: int, patients: VirtualPatients, count: int, cancelled: Cancelled, rule: int
    ) -> own_rules.Ended:
        rules = self.designs[design].settings.own_rules
        twin = self.twin(design, {"own_rules": rules[:rule] + rules[rule + 1 :]})
        ended = run_trials(twin, patients, cancelled, count=count)
        return ended, conclusions_of(twin, ended)

    def twin(self, design: int, changes: dict[str, Any]) -> Design:
        """A design with one of its parts switched off."""
        if (key := (design, repr(changes))) not in self._twins:
            own, settings = self.designs[design], self.study.designs[design]
            self._twins[key] = assembled(settings.model_copy(update=changes), own.plan)
        return self._twins[key]
