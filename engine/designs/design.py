"""A design: a method, its words, its doses and a list of rules. It is never subclassed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, final

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.cancelling import Cancelled, never
from engine.designs.core.abilities import Borrows, DosesBySubgroup, FillsOwnCohorts
from engine.designs.core.about import About
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, allocation_after
from engine.designs.core.dose_view import DoseView
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.rule import Change, Grounds, Guard, Phase, Rule
from engine.designs.core.safety_checks import SafetyChecks
from engine.designs.core.sizes import largest_cohort, most_patients
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.designs.rules.backfill import BackfillRule
from engine.designs.rules.own_rules.steps import OwnSizes
from engine.designs.rules.parts.gate import Gate
from engine.designs.rules.safety_net import SafetyNet
from engine.designs.rules.second_stage.kinds import SecondStageRule
from engine.designs.rules.second_stage.stage import StageRule
from engine.designs.rules.stagger import Sentinel, Stagger
from engine.designs.rules.step_up_dlts import StepUpApart
from engine.designs.rules.within_patient import WithinPatient
from engine.patients.traits import RESPONSE, Trait
from engine.study.lattice import Lattice
from engine.study.settings import DesignSettings
from engine.study.truth import Truth

_RuleT = TypeVar("_RuleT", bound=Rule[Any])
_ONLY = np.zeros(1, np.intp)


@final
@dataclass(frozen=True, eq=False)
class Design:
    """Takes and gives the study's own doses, whichever of them its method sees."""

    method: Method[Any]
    text: MethodText[Any]
    view: DoseView
    rules: tuple[Rule[Any], ...]
    """The rules, in the order in which they act."""

    @property
    def settings(self) -> DesignSettings:
        return self.method.settings

    @property
    def plan(self) -> Plan:
        return self.method.plan.whole or self.method.plan

    @property
    def name(self) -> str:
        return self.plan.name

    @property
    def about(self) -> About:
        return self.text.about

    @cached_property
    def needs(self) -> Needs:
        """The method's needs, with any traits that only its rules read."""
        own = self.method.needs
        traits = tuple(
            dict.fromkeys((*own.traits, *(t for rule in self.rules for t in rule.traits)))
        )
        return own if traits == own.traits else replace(own, traits=traits, only_counts=False)

    @cached_property
    def doses(self) -> int:
        return self.plan.grid.size

    @cached_property
    def start(self) -> int:
        return int(self.view.widen_doses(self.method.start))

    @cached_property
    def usable(self) -> Flags:
        """The doses that the design can give."""
        return self.view.usable & ~self.plan.grid.lattice.removed

    @cached_property
    def order(self) -> Lattice:
        return self.view.order(self.method.order)

    @cached_property
    def checks(self) -> SafetyChecks:
        return SafetyChecks(self.order, self.start, self.plan, self.needs.pending)

    def label(self, dose: Any) -> str:
        return self.plan.grid.in_a_sentence(dose)

    def rule(self, kind: type[_RuleT]) -> _RuleT | None:
        return next((each for each in self.rules if isinstance(each, kind)), None)

    @cached_property
    def net(self) -> SafetyNet | None:
        return self.rule(SafetyNet)

    @cached_property
    def gate(self) -> Gate | None:
        return self.rule(Gate)

    @cached_property
    def guards(self) -> list[Guard]:
        """The safety net, an arm's gate and the test of step-up doses, of those that it has."""
        return [each for each in self.rules if isinstance(each, Guard)]

    def forbidden(self, trials: Trials, *, even_if_agreed: bool = False) -> Flags:
        """The doses that the guards would not let the next patient have."""
        seen = self.as_seen(trials)
        found = np.zeros(seen.patients.shape, bool)
        for guard in self.guards:
            found |= guard.closed(seen) if even_if_agreed else guard.forbidden(seen)
        return self.view.widen_table(found, False)

    @property
    def heeds_other_arms(self) -> bool:
        """Whether another arm's patients can change its decisions."""
        arm = self.plan.arm
        return bool(self.gate or (self.net and arm and arm.warned.any()))

    @cached_property
    def stagger(self) -> Stagger | None:
        """The gaps between a dose's first patients. A sentinel is one kind."""
        return self.rule(Stagger)

    @cached_property
    def sentinel(self) -> Sentinel | None:
        return self.rule(Sentinel)

    @cached_property
    def backfill(self) -> BackfillRule | None:
        return self.rule(BackfillRule)

    @cached_property
    def within_patient(self) -> WithinPatient | None:
        return self.rule(WithinPatient)

    @cached_property
    def step_up_apart(self) -> StepUpApart | None:
        return self.rule(StepUpApart)

    @cached_property
    def second_stage(self) -> StageRule | None:
        return rule.stage if (rule := self.rule(SecondStageRule)) else None

    @cached_property
    def fills_own_cohorts(self) -> bool:
        return isinstance(self.method, FillsOwnCohorts)

    @property
    def weighs_pending(self) -> bool:
        """Whether a patient who was watched for part of the window counts in part."""
        return self.needs.pending and not self.fills_own_cohorts

    @cached_property
    def doses_by_subgroup(self) -> bool:
        return isinstance(self.method, DosesBySubgroup)

    @property
    def borrower(self) -> Borrows | None:
        """The method, if these settings make it borrow from earlier trials."""
        method = self.method
        return method if isinstance(method, Borrows) and method.borrows else None

    @property
    def is_ready(self) -> bool:
        return self.borrower is None or self.borrower.is_ready

    def prepare(self, cancelled: Cancelled = never) -> None:
        """Any set-up that is too slow for the window's thread. It may raise `InputError`."""
        if self.borrower:
            self.borrower.prepare(cancelled)

    @property
    def reads(self) -> tuple[Trait, ...]:
        """The traits that it needs, and response if only a part or a rule reads that."""
        is_needed = self.settings.needs_response or self.settings.counts_responses
        is_needed = is_needed and not self.needs.response
        return (*self.needs.traits, RESPONSE) if is_needed else self.needs.traits

    @property
    def acts_on_arrivals(self) -> bool:
        """Whether it matters when each patient comes, and not only when each cohort does."""
        timing = self.plan.timing
        has_own = any(Phase.ARRIVAL <= each.phase <= Phase.AFTERWARDS for each in self.rules)
        replaces = timing.non_evaluable or self.step_up_apart
        return bool(has_own or replaces or timing.accrual == "uniform")

    @property
    def dates_cycles(self) -> bool:
        """Whether it matters on which days each patient's later cycles fall."""
        return self.reads_later_cycles or self.within_patient is not None

    @property
    def reads_later_cycles(self) -> bool:
        return self.needs.later_cycles and self.plan.timing.cycles > 1

    @property
    def most_patients(self) -> int:
        """The most patients that a simulated trial can enrol before any second stage."""
        return most_patients(self.method)

    @property
    def largest_cohort(self) -> int:
        return largest_cohort(self.method)

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        """The size of a cohort at a dose that the design's decision did not give."""
        trials, dose = self.view.narrow(trials), self.view.narrow_doses(dose)
        usual, own = self.method.size_at(trials, dose), self.rule(OwnSizes)
        return own.sizes(trials, dose, usual)[0] if own else usual

    def largest_size(self, size: Any) -> Any:
        """The most patients that a cohort may have, if it must have `size`."""
        most = np.maximum(size, self.settings.cohort_up_to or 0)
        return np.where(size >= self.plan.cohort_size, most, size)

    def room_in(self, trials: Trials) -> Ints:
        return self.method.room_in(trials)

    def awaited(self, trials: Trials) -> Ints:
        return trials.awaited(self.backfill is not None)

    def ruling_out_step_ups(self, rates: Floats, truth: Truth) -> Floats:
        """True rates to judge by, so that no level with too toxic step-up doses is right."""
        rule, steps = self.step_up_apart, truth.step_up_toxicity
        return rule.judged(rates, steps) if rule and steps is not None else rates

    def judged_curves(self, truth: Truth) -> Floats:
        return self.ruling_out_step_ups(self.method.judged_curves(truth), truth)

    def correct_by_curve(self, truth: Truth, within: float | None) -> list[CorrectDoses]:
        """Which selections are right for the patients of each of a scenario's curves."""
        curves, efficacy = self.judged_curves(truth), truth.response_curves
        pairs = zip(curves, [None] * len(curves) if efficacy is None else efficacy, strict=True)
        return [self.method.correct_doses(*pair, within) for pair in pairs]

    def as_seen(self, trials: Trials) -> Trials:
        """The trials as the method and the rules see them."""
        trials = self.view.narrow(trials)
        if self.backfill and self.needs.pending:
            trials = trials.without_pending_backfill()
        if not self.needs.barred:
            return trials
        barred = np.tile(~self.method.plan.grid.available, (len(trials), 1))
        for rule in self.rules:
            if (doses := rule.barred(trials)) is not None:
                barred |= doses
        return replace(trials, barred=barred)

    def decide(self, trials: Trials) -> Decisions:
        """The one decision function, for simulation, advice, pathways and exact results."""
        decisions, room = self.propose(trials), self.room_in(trials)
        decisions.cohort_size = np.minimum(decisions.cohort_size, room)
        decisions.stop[(room <= 0) & (decisions.stop != Stop.TOO_TOXIC)] = Stop.MAX_PATIENTS
        idle = (decisions.stop != Stop.NOT_YET) | (decisions.next_dose == NO_DOSE)
        if not self.needs.pending:
            idle |= self.awaited(trials) > 0
        decisions.next_dose[idle] = NO_DOSE
        decisions.cohort_size[idle] = 0
        return decisions

    def propose(self, trials: Trials) -> Decisions:
        """The decision, if the trial had room for more patients and nobody to wait for."""
        trials = self.as_seen(trials)
        decisions = self._by_method(trials)
        grounds = Grounds(trials, decisions.take(_ONLY), []) if len(trials) == 1 else None
        for rule in (each for each in self.rules if each.phase < Phase.ARRIVAL):
            before = decisions.take(_ONLY) if grounds else decisions
            acted = decisions.acted[rule.name] = rule.apply(trials, decisions)
            if grounds and acted[0]:
                grounds.changes.append(Change(rule, before, decisions.take(_ONLY)))
        decisions.grounds = np.array([grounds]) if grounds else None
        return self.view.widen(decisions)

    def _by_method(self, trials: Trials) -> Decisions:
        decisions, start = self.method.propose(trials), self.method.start
        if (opening := trials.current == NO_DOSE).any():
            # A prior alone cannot end a trial, nor move its starting dose.
            decisions.closed[trials.enrolled == 0] &= ~self.method.order.at_or_below[start]
            opening &= ~decisions.closed[:, start]
            decisions.give(opening, np.array(start))
            decisions.stop[opening] = Stop.NOT_YET
        return decisions

    def recommend(self, trials: Trials) -> Conclusions:
        """What the method selects, within the rules."""
        trials, view = self.as_seen(trials), self.view
        conclusions = self.method.select(trials)
        if self.method.plan.grid.gaps:
            conclusions.toxicity = np.where(view.usable, conclusions.toxicity, np.nan)
        for rule in self.rules:
            rule.restrict(trials, conclusions)
        conclusions.selected = view.widen_doses(conclusions.selected)
        conclusions.toxicity = view.widen_table(conclusions.toxicity, np.nan)
        return conclusions

    def estimate(self, trial: Trials, decision: Decisions | None = None) -> Estimates:
        """One trial's figures. Any that repeat a part of the decision are made to agree with it."""
        if isinstance(self.method, DosesBySubgroup):
            decision = decision or self.decide(trial)

            def concluded(trials: Trials) -> Conclusions:
                conclusions = self.recommend(trials)
                conclusions.withdraw(decision.stop == Stop.TOO_TOXIC)
                return conclusions

            return self.method.estimate_beside(trial, decision, concluded)
        found, view = self.method.estimate(self.as_seen(trial)), self.view
        if decision and "allocation" in found.per_dose:
            found.per_dose["allocation"] = allocation_after(
                found.per_dose["allocation"], view.narrow_decisions(decision)
            )
        return Estimates(
            {key: view.widen_table(each, np.nan) for key, each in found.per_dose.items()},
            {key: view.widen_doses(each) for key, each in found.doses.items()},
            found.others,
        )
