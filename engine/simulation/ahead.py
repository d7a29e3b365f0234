"""The tallies of a forecast. Each trial may have a true curve of its own, and is judged by that."""

from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Floats, Ints
from engine.common.cancelling import Cancelled
from engine.designs.core.correct_doses import TOO_TOXIC_MARGIN, CorrectDoses, Judgement
from engine.designs.core.decisions import Conclusions, Stop
from engine.designs.design import Design
from engine.patients.virtual import VirtualPatients
from engine.posterior.distinct import distinct_rows
from engine.simulation import whole_trial
from engine.simulation.loop import places_for, run_trials
from engine.simulation.measures import tally_by_own_truths, tally_trials
from engine.simulation.running import Running
from engine.simulation.so_far import SoFar
from engine.simulation.subgroups import Judge
from engine.simulation.tally import Tally
from engine.simulation.whole_trial import SecondStageEnds
from engine.study.grades import usual_curve
from engine.study.model import GRADE_CURVES, Scenario, Study
from engine.study.truth import Truth


class ScenarioAhead(Scenario):
    """A scenario for the rest of a real trial."""

    so_far: Any
    curves: Any = None
    """Equally likely DLT rates, as [curve, dose], if each trial takes the next of them."""
    response_curves: Any = None


class _Drawn(Truth):
    def __init__(self, scenario: ScenarioAhead, study: Study) -> None:
        super().__init__(scenario, study.covariates)
        self.curves, self.response_curves = scenario.curves, scenario.response_curves

    @cached_property
    def grade_curves(self) -> tuple[Floats, Floats]:
        grade2, grade4 = (usual_curve(key, self.curves) for key in GRADE_CURVES)
        return grade2, grade4


class _OwnCurves(VirtualPatients):
    def curve(self, patient: Ints) -> Any:
        return (patient % len(self.trials) + self.trials.start) % len(self.truth.curves)


class _Standard:
    """How the trials under one true curve are judged."""

    def __init__(self, study: Study, design: Design, truth: Truth) -> None:
        within, self.judge = study.correct_within, None
        rates = truth.shares @ design.judged_curves(truth)
        own = design.method.correct_doses(rates, truth.efficacy, within)
        self.judged = Judgement.beside(own, truth.toxicity, study.target)
        self.final: tuple[CorrectDoses, ...] = ()
        if stage := design.second_stage:
            known = truth.toxicity, truth.efficacy, within
            self.final = stage.correct_doses(*known), stage.sought(self.judged, *known)
        if truth.scenario.subgroups or design.doses_by_subgroup:
            pairs = zip(design.correct_by_curve(truth, within), truth.curves, strict=True)
            by_curve = [Judgement.beside(*each, study.target) for each in pairs]
            self.judge = Judge(design, truth, by_curve)

    @property
    def key(self) -> object:
        """Equal for two that judge alike."""
        parts = (vars(each).values() for each in (self.judged, *self.final))
        return self.judge or tuple(np.asarray(each).tobytes() for own in parts for each in own)


class Forecaster:
    def __init__(
        self, study: Study, design: Design, scenario: ScenarioAhead, position: int
    ) -> None:
        self._study, self._design, self._position = study, design, position
        self._so_far: SoFar = scenario.so_far
        self._scenario, self._standards = scenario, dict[int, _Standard]()
        is_drawn = scenario.curves is not None
        self._truth = _Drawn(scenario, study) if is_drawn else Truth(scenario, study.covariates)
        self._kind = _OwnCurves if is_drawn else VirtualPatients

    @cached_property
    def _alike(self) -> Ints:
        """For each curve, the first that is sure to have the same right doses."""
        design, rates = self._design, self._scenario.curves
        if rates is None:
            return np.zeros(1, np.intp)
        if design.reads or design.second_stage:
            return np.arange(len(rates))
        gap = np.nan_to_num(abs(rates - design.plan.target), nan=np.inf)
        is_right = gap <= np.maximum(gap.min(axis=1), self._study.correct_within or 0)[:, None]
        highest_right = np.where(is_right, rates, 0).max(axis=1, keepdims=True)
        limits = (each + TOO_TOXIC_MARGIN for each in (design.plan.target, self._study.target))
        signs = is_right, gap <= (self._study.correct_within or 0), rates > highest_right
        tables = (*signs, *(rates > each for each in limits))
        example, place = distinct_rows(*(each.astype(np.int8) for each in tables))
        return example[place]

    def _standard(self, curve: int) -> _Standard:
        if curve not in self._standards:
            scenario, truth = self._scenario, self._truth
            if scenario.curves is not None:
                tables = {"toxicity": scenario.curves, "efficacy": scenario.response_curves}
                own = {key: tuple(each[curve]) for key, each in tables.items() if each is not None}
                truth = Truth(scenario.model_copy(update=own), self._study.covariates)
            self._standards[curve] = _Standard(self._study, self._design, truth)
        return self._standards[curve]

    def run(self, trials: range, cancelled: Cancelled) -> Tally:
        design, so_far, seed = self._design, self._so_far, self._study.simulation.seed
        places = places_for(design, so_far)
        patients = self._kind(self._truth, seed, self._position, trials, places)
        ended = run_trials(design, patients, cancelled, so_far=so_far)
        conclusions = design.recommend(ended.trials)
        conclusions.withdraw(ended.stop == Stop.TOO_TOXIC)
        ends = self._second_stage(patients, ended, conclusions.selected, cancelled)
        curves, place = np.unique(
            self._alike[(trials.start + ended.number) % len(self._alike)], return_inverse=True
        )
        standards = list(map(self._standard, curves.tolist()))
        firsts: dict[object, int] = {}
        group = np.array([firsts.setdefault(each.key, at) for at, each in enumerate(standards)])[
            place
        ]
        if len(firsts) == 1:
            return self._tally(ended, conclusions, ends, standards[0])
        if not (ends or standards[0].judge) and conclusions.recommended is None:
            # One tally for each truth would take longer than the trials did.
            tally, own = self._tally(ended, conclusions, None, standards[0]), conclusions.selected
            judgements = [each.judged for each in standards]
            tally.sums.update(tally_by_own_truths(ended.trials, own, judgements, place))
            return tally
        parts = ((at, np.flatnonzero(group == at)) for at in firsts.values())
        tallies = (
            self._tally(
                ended.take(rows), conclusions.take(rows), ends and ends.take(rows), standards[at]
            )
            for at, rows in parts
        )
        return reduce(add, tallies)

    def _second_stage(
        self, patients: VirtualPatients, ended: Running, selected: Ints, cancelled: Cancelled
    ) -> SecondStageEnds | None:
        design, stage, has_ended = self._design, self._so_far.second_stage, self._so_far.has_ended
        if design.second_stage is None:
            return None
        if has_ended or stage:
            dose = NO_DOSE if has_ended or not stage else stage.arms.doses[0].argmax()
            selected = np.full(len(selected), dose)
        ends = whole_trial.second_stage_ends(design, patients, ended, selected, cancelled, stage)
        if has_ended and stage:
            own = stage.patients.trial
            ends.final[:], ends.stop[:] = stage.final_dose, stage.stop
            ends.treated[:], ends.dlts[:] = own.patients + own.pending_by_dose(), own.dlts
        return ends

    def _tally(
        self, ended: Running, conclusions: Conclusions, ends: SecondStageEnds | None, by: _Standard
    ) -> Tally:
        tally = tally_trials(ended, conclusions, by.judged, by.judge, range(0), None)
        figures = whole_trial.escalation_figures(self._design, ended)
        if ends is not None:
            best, sought = by.final
            selected = conclusions.selected
            figures |= whole_trial.second_stage_figures(
                ended, ends, selected, best, sought, by.judged
            )
        if self._design.needs.grades:
            figures["categories"] = ended.trials.categories().sum(axis=2).T
        tally.sums.update(whole_trial.summed(figures))
        tally.histograms.update(whole_trial.histograms(figures))
        return tally
