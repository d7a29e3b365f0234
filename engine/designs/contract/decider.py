"""What a method decides, apart from how that is worded."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.cancelling import Cancelled, never
from engine.common.problems import refusal
from engine.common.wording import counted
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.draws import any_of, only
from engine.designs.core.elimination import FEWEST_TO_CLOSE, chance_above
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen
from engine.designs.core.safety_checks import SafetyChecks
from engine.designs.core.trials import Trials, at
from engine.designs.rules.backfill import BackfillRule
from engine.designs.rules.cohorts import COHORT_KEYS, CohortRules
from engine.designs.rules.grid_cohorts import GridCohortRules
from engine.designs.rules.safety_net import SafetyNet, highest_below
from engine.designs.rules.second_stage.kinds import stage_of
from engine.designs.rules.second_stage.stage import Arms, Counts
from engine.patients.traits import COVARIATES, GRADE, RESPONSE, Exposure, Trait
from engine.study.lattice import Lattice
from engine.study.limits import MAX_PATIENTS
from engine.study.settings import DesignSettings
from engine.study.truth import Truth
from engine.study.whole_trial import ON_A_GRID, WITHOUT_BACKFILL

SettingsT = TypeVar("SettingsT", bound=DesignSettings)


class Decider(ABC, Generic[SettingsT]):
    """A method with its settings. The constructor raises `InputError` if they do not fit."""

    traits: tuple[Trait, ...] = ()
    """What it uses of a patient, besides the dose and the DLT."""
    ignores: tuple[str, ...] = ()
    """Shared settings that have no effect on its decisions."""
    judged_by: tuple[str, ...] = ()
    """The settings, besides the target, that decide which dose is right for it."""
    uses_pending = False
    """Whether it decides while patients are still being watched. If not, it waits for them."""
    takes: tuple[str, ...] = WITHOUT_BACKFILL
    """The keys of a whole trial that it takes, with one drug."""
    takes_on_a_grid: tuple[str, ...] = ON_A_GRID
    """The same, for a method that is made for two."""
    is_enumerable = False
    """Whether it has exact results. It may then read only its counts and its last cohort."""
    draws = False
    """Whether it needs `Trials.uniforms`."""
    doses_by_subgroup = False
    """Whether it keeps work in `Trials.memory`, and gives each patient their own dose."""

    def __init__(self, settings: SettingsT, plan: Plan) -> None:
        self.settings = settings
        self.plan = plan
        self.doses = plan.grid.size
        self.start = plan.start
        self.cohorts = self._cohort_rules()
        self.backfill = BackfillRule(settings.backfill, plan) if settings.backfill else None
        stage = settings.second_stage
        self.second_stage = stage_of(stage, plan, self.is_partly_ordered) if stage else None
        if settings.sentinel_days > (window := plan.timing.dlt_window):
            message = f"The DLT window has only {counted(window, 'day')}. Enter that or less."
            raise refusal(message, "sentinel_days")

    def _cohort_rules(self) -> CohortRules | None:
        settings = self.settings
        if self.is_partly_ordered:
            # Such a method applies its native keys itself.
            settings = settings.model_copy(update=dict.fromkeys(settings.native_keys))
        if not any(getattr(settings, key) for key in COHORT_KEYS):
            return None
        if self.is_partly_ordered:
            return GridCohortRules(settings, self.plan, self.order)
        return CohortRules(settings, self.plan)

    @property
    def is_partly_ordered(self) -> bool:
        return len(self.plan.grid.shape) == 2

    @property
    def uses_response(self) -> bool:
        """If so, it is judged by the best dose and not by the MTD."""
        return RESPONSE in self.traits

    @property
    def uses_grades(self) -> bool:
        return GRADE in self.traits

    @property
    def exposure(self) -> Exposure | None:
        return next((each for each in self.traits if isinstance(each, Exposure)), None)

    @property
    def without_borrowing(self) -> dict[str, Any]:
        """The changes to its settings that would leave the earlier trials out, if it uses them."""
        return {"borrow": None} if getattr(self.settings, "borrow", None) else {}

    @property
    def borrows(self) -> bool:
        return bool(self.without_borrowing)

    @property
    def is_ready(self) -> bool:
        """Whether `prepare` would return at once."""
        return True

    def prepare(self, cancelled: Cancelled = never) -> None:
        """Any set-up that is too slow for the window's thread. It may raise `InputError`."""

    @property
    def reads(self) -> tuple[Trait, ...]:
        """Its traits, and response if only backfill or a second stage needs that."""
        is_needed = self.settings.needs_response and not self.uses_response
        return (*self.traits, RESPONSE) if is_needed else self.traits

    @property
    def acts_on_arrivals(self) -> bool:
        """Whether it matters when each patient comes, and not only when each cohort does."""
        timing = self.plan.timing
        has_own = self.settings.has_parts or self.settings.sentinel_days
        return bool(has_own or timing.non_evaluable or timing.accrual == "uniform")

    @property
    def uses_covariates(self) -> bool:
        return COVARIATES in self.traits

    @property
    def most_patients(self) -> int:
        """The most that a simulated trial can enrol before any second stage."""
        return self.plan.max_patients + (self.backfill.most_patients if self.backfill else 0)

    @property
    def largest_cohort(self) -> int:
        usual = max(self.settings.cohort_sizes or [self.plan.cohort_size])
        return min(usual, self.plan.max_patients)

    @property
    def effort(self) -> float:
        """Roughly the work for one simulated patient, against a table look-up. It sizes tasks."""
        return 3 if self.uses_pending else 1

    @property
    def usable(self) -> Flags:
        """The doses that it can ever give."""
        return self.plan.grid.available

    @property
    def needs_dlt_days(self) -> bool:
        return False

    @property
    def order(self) -> Lattice:
        """Which of its doses lie above which."""
        return self.plan.grid.lattice

    @property
    def fills_own_cohorts(self) -> bool:
        """Whether its own rule says what to do with a cohort that is only part filled."""
        return "max_patients" in self.ignores

    def is_alone(self, trials: Trials) -> Flags:
        """For such a rule: whether the first patient at the current dose came singly."""
        return np.zeros(len(trials), bool)

    @cached_property
    def checks(self) -> SafetyChecks:
        plan = self.plan
        return SafetyChecks(
            self.order, self.start, plan.target, plan.timing.dlt_window, self.uses_pending
        )

    @cached_property
    def net(self) -> SafetyNet | None:
        if not self.settings.safety_net:
            return None
        return SafetyNet(self.checks, self.usable, self.size_at, self.propose, self.conclude)

    def barred(self, trials: Trials) -> Flags:
        """What is ruled out from outside, for a two-drug design to choose around."""
        barred = np.zeros(trials.patients.shape, bool)
        if self.net:
            barred |= self.net.barred_from_choice(trials)
        if self.cohorts:
            barred |= self.cohorts.barred(trials)
        return barred | ~self.usable if self.plan.grid.gaps else barred

    def second_stage_arms(self, selected: Ints, trials: Trials) -> Arms:
        """A selected dose is lowered until some dose that was given is at least as high.

        With the safety net, it is lowered further while any of its arms would be unproven.
        """
        assert self.second_stage is not None
        given, counts = trials.patients + trials.pending_by_dose(), Counts.of(trials)
        allowed = self.checks.matched(trials) & self.usable
        unproven = self.checks.unproven(trials, given > 0) & bool(self.net)
        while True:
            top = highest_below(self.order, selected, allowed, given)
            arms = self.second_stage.opened(top, counts)
            if not (is_refused := any_of(arms.doses & unproven) & (top != NO_DOSE)).any():
                return arms
            allowed &= ~(only(top, self.doses) & is_refused[:, None])

    def closed_by_net(self, patients: Ints, dlts: Ints) -> Flags:
        """For a second stage, which the net watches on the known outcomes of both stages."""
        return self.checks.closed_by(patients, dlts) if self.net else np.zeros(dlts.shape, bool)

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        """The usual size of a cohort at a dose that the rule did not choose."""
        if self.cohorts:
            return self.cohorts.sizes[dose]
        return np.full(len(trials), self.plan.cohort_size)

    def most_at_once(self, trials: Trials) -> Ints:
        """The largest next cohort that the method can take, whatever its dose's usual size."""
        return np.full(len(trials), MAX_PATIENTS)

    def retreats(self, trials: Trials, wanted: Ints) -> Flags:
        """Whether backfill takes the trial down, even from a single patient's dose."""
        history = trials.history
        if history.backfill is None:
            return np.zeros(len(trials), bool)
        has_dlt = (history.backfill & history.dlt & (history.dose != NO_DOSE)).any(axis=1)
        return has_dlt & (wanted >= 0) & (wanted < trials.current)

    def settled_patients(self, trials: Trials) -> Ints:
        """Those at the current dose who count towards `stop_at_patients`."""
        return at(trials.patients, trials.current)

    def lowest_above(self, trials: Trials, rate: float) -> Floats:
        """The chance that the lowest dose's DLT rate is above a rate. A model gives its own."""
        patients, dlts = trials.patients[:, 0], trials.dlts[:, 0]
        return chance_above(rate, patients, dlts) * (patients >= FEWEST_TO_CLOSE)

    def lowest_is_unsafe(self, trials: Trials) -> Flags:
        if (stop := self.settings.safety_stop) is None:
            return np.zeros(len(trials), bool)
        # A prior alone cannot end a trial.
        return any_of(trials.dlts > 0) & (self.lowest_above(trials, stop.rate) > stop.above + 1e-12)

    def clears_for_backfill(self, trials: Trials) -> Flags:
        """The doses that the method finds safe enough for backfill, on the known outcomes."""
        raise NotImplementedError

    def open_for_backfill(self, trials: Trials, places: Flags) -> Flags:
        """Of the doses that have `places`, those that a patient with no seat may be given."""
        is_open = places & self.clears_for_backfill(trials)
        if self.net:
            is_open &= ~self.checks.closed(trials)
        if self.cohorts:
            is_barred = self.cohorts.has_no_full_dose(trials, counts_pending=True)
            is_barred |= self.lowest_is_unsafe(trials)
            is_open &= ~is_barred[:, None]
        return is_open

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """Whether toxicity is the cause, if the rule goes down from an open dose."""
        return np.ones(len(trials), bool)

    def mixed_cohort(self, trial: Trials) -> tuple[int, int] | None:
        """Where a cohort's patients may get different doses: the last one's patients and size."""
        return None

    def rest_of_mixed_cohort(self, trial: Trials, at_best: Decisions) -> Regimen | None:
        """The doses for its empty seats, unless they are the same for everyone."""
        return None

    def judged_curves(self, truth: Truth) -> Floats:
        """The toxicity by which it is judged, as [curve, dose]."""
        return truth.curves

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        """Which selections are right, if these are the true rates."""
        return CorrectDoses.of(toxicity, self.plan.target, within)

    def correct_by_curve(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> list[CorrectDoses]:
        responses = [None] * len(toxicity) if efficacy is None else efficacy
        return [self.correct_doses(*pair, within) for pair in zip(toxicity, responses, strict=True)]

    def current_or_start(self, trials: Trials) -> Ints:
        return np.where(trials.current == NO_DOSE, self.start, trials.current)

    def decide(self, trials: Trials) -> Decisions:
        """The one decision function: the method's rule, inside the rules that all share."""
        return self._within_the_trial(trials, self.propose(trials))

    def propose(self, trials: Trials) -> Decisions:
        """The decision, if the trial had room for more patients and nobody to wait for."""
        decisions = self.without_net(trials)
        if self.net:
            self.net.hold(trials, decisions)
        return decisions

    def without_net(self, trials: Trials) -> Decisions:
        decisions = self._by_method(trials)
        if self.cohorts:
            self.cohorts.hold(self, trials, decisions)
        return decisions

    def _by_method(self, trials: Trials) -> Decisions:
        decisions = self.apply_rule(trials)
        opening = trials.current == NO_DOSE
        if opening.any():
            # A prior alone cannot end a trial, nor move its starting dose.
            decisions.closed[trials.enrolled == 0] &= ~self.order.at_or_below[self.start]
            opening &= ~decisions.closed[:, self.start]
            decisions.next_dose[opening] = self.start
            decisions.stop[opening] = Stop.NOT_YET
            if decisions.candidates is not None:
                decisions.candidates[opening] = np.arange(self.doses) == self.start
        return decisions

    def room_in(self, trials: Trials) -> Ints:
        if self.fills_own_cohorts:
            return np.full(len(trials), MAX_PATIENTS)
        return self.plan.max_patients - (trials.in_cohorts() if self.backfill else trials.enrolled)

    def awaited(self, trials: Trials) -> Ints:
        """The pending patients whom a design that waits must wait for."""
        history = trials.history
        if not self.backfill or history.pending is None or history.backfill is None:
            return trials.pending
        return trials.pending - (history.pending & history.backfill).sum(axis=1)

    def _within_the_trial(self, trials: Trials, decisions: Decisions) -> Decisions:
        room = self.room_in(trials)
        decisions.cohort_size = np.minimum(decisions.cohort_size, room)
        decisions.stop[(room <= 0) & (decisions.stop != Stop.TOO_TOXIC)] = Stop.MAX_PATIENTS
        idle = (decisions.stop != Stop.NOT_YET) | (decisions.next_dose == NO_DOSE)
        if not self.uses_pending:
            idle |= self.awaited(trials) > 0
        decisions.next_dose[idle] = NO_DOSE
        decisions.cohort_size[idle] = 0
        return decisions

    def recommend(self, trials: Trials) -> Conclusions:
        """What the method concludes, within the safety net."""
        conclusions = self.conclude(trials)
        if self.plan.grid.gaps:
            conclusions.toxicity = np.where(self.usable, conclusions.toxicity, np.nan)
        if self.settings.safety_stop:
            conclusions.withdraw(self.lowest_is_unsafe(trials))
        if self.net:
            self.net.withhold(trials, conclusions)
        return conclusions

    @abstractmethod
    def apply_rule(self, trials: Trials) -> Decisions:
        """The method's own rule. It must cope with trials that have no patients yet."""

    @abstractmethod
    def conclude(self, trials: Trials) -> Conclusions: ...
