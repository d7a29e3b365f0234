"""An arm's gate: when it may open, and how far it may go behind another arm."""

from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Ints
from engine.common.wording import counted, percent, sentences
from engine.designs.core.abilities import ModelsAllArms
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.draws import any_of, only
from engine.designs.core.elimination import FEWEST_TO_CLOSE
from engine.designs.core.lowering import highest_below
from engine.designs.core.method import Method
from engine.designs.core.rule import Guard, Reason, RuleText
from engine.designs.core.safety_checks import SafetyChecks, boundary, usual_upper_rate
from engine.designs.core.text import MethodText
from engine.designs.core.trials import OtherArms, Trials, at, highest
from engine.study.arms import given_in
from engine.study.lattice import reached
from engine.study.settings import DesignSettings


class _Leader:
    """The arm that another stays behind."""

    def __init__(self, method: Method[Any]) -> None:
        place = method.plan.arm
        assert place is not None
        assert place.arm.behind is not None
        self.name, self.levels = place.arm.behind.arm, place.arm.behind.levels
        self.position = place.within.names.index(self.name)
        arm, target = place.within.arms[self.position], place.targets[self.position]
        self.columns, self.count = place.columns_of(self.position), len(arm.doses)
        self.high_rate = boundary(target, usual_upper_rate(target))
        amounts, drugs = place.all_amounts[self.columns], given_in(arm)
        level = np.arange(self.count)
        self._blocks = np.asarray((amounts[level] >= amounts[:, None]).all(axis=2))
        """The levels that a high rate at each dose keeps from being cleared, removed doses too."""
        self._blocks[level] |= level >= level[:, None]
        within = (place.amounts[:, drugs] <= amounts[level][:, None, drugs]).all(axis=2)
        nothing = np.zeros((1 + min(self.levels, self.count), len(place.amounts)), bool)
        self._permits = np.vstack([nothing, within])

    def cleared(self, others: OtherArms) -> Ints:
        """The highest cleared level of each trial, from 0, or `NO_DOSE`."""
        patients, dlts = (
            each.take(self.columns, axis=1) for each in (others.patients, others.dlts)
        )
        is_enough = patients >= FEWEST_TO_CLOSE
        is_high = is_enough & (dlts >= (self.high_rate - SLACK) * patients)
        is_open = (is_enough & ~others.closed.take(self.columns, axis=1))[:, : self.count]
        return highest(is_open & ~reached(is_high, self._blocks))

    def permitted(self, others: OtherArms) -> Flags:
        return self._permits.take(self.cleared(others) + 1, axis=0)


class Gate(Guard):
    """It acts after the net, so that an arm waits only for a rise that it would otherwise make."""

    keys = ("gate",)
    rank = 1

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        assert self.plan.arm is not None
        self._place, after = self.plan.arm, self.plan.arm.arm.after
        self.leader = _Leader(method) if self._place.arm.behind else None
        self._after = self._place.within.names.index(after) if after else None

    @staticmethod
    def is_needed(method: Method[Any]) -> bool:
        place = method.plan.arm
        return place is not None and (
            bool(place.arm.waits_for) or isinstance(method, ModelsAllArms)
        )

    def _permitted(self, trials: Trials) -> Flags:
        if self.leader is None or trials.others is None:
            return np.ones(trials.patients.shape, bool)
        return self.leader.permitted(trials.others)

    def _is_too_soon(self, trials: Trials) -> Flags:
        """Whether the arm that must select a dose first has not."""
        if self._after is None or trials.others is None:
            return np.zeros(len(trials), bool)
        return ~trials.others.has_selected[:, self._after]

    def _start_is_overdose(self, trials: Trials) -> Flags:
        found, method = np.zeros(len(trials), bool), self.method
        rows = np.flatnonzero(trials.enrolled == 0)
        if isinstance(method, ModelsAllArms) and trials.others is not None and len(rows):
            found[rows] = method.overdoses(trials.take(rows))[:, self.plan.start]
        return found

    def forbidden(self, trials: Trials) -> Flags:
        permitted = self._permitted(trials)
        is_shut = (trials.enrolled == 0) & ~permitted[:, self.plan.start]
        is_shut |= self._is_too_soon(trials) | self._start_is_overdose(trials)
        return ~permitted | is_shut[:, None]

    def closed(self, trials: Trials) -> Flags:
        return self.forbidden(trials)

    def closed_to_backfill(self, trials: Trials) -> Flags:
        return self.forbidden(trials)

    def not_permitted(self, others: OtherArms) -> Flags | None:
        """What a second stage may not give."""
        return ~self.leader.permitted(others) if self.leader else None

    def _may_yet_open(self, trials: Trials) -> Flags:
        """Whether everything that shuts each trial's gate could still change."""
        assert trials.others is not None
        runs, permitted = ~trials.others.has_ended, self._permitted(trials)
        may_open = ~self._start_is_overdose(trials)
        may_open |= any_of(np.delete(runs, self._place.position, axis=1))
        if self._after is not None:
            may_open &= ~self._is_too_soon(trials) | runs[:, self._after]
        if self.leader:
            below = self.method.order.at_or_below[trials.current]
            needed = np.where((trials.enrolled == 0)[:, None], self._start_alone, below)
            may_open &= any_of(permitted & needed) | runs[:, self.leader.position]
        return may_open

    @cached_property
    def _start_alone(self) -> Flags:
        return only(np.array([self.plan.start]), self.method.doses)

    @cached_property
    def _checks(self) -> SafetyChecks:
        method = self.method
        return SafetyChecks(method.order, method.start, self.plan, method.needs.pending)

    def _allowed(self, trials: Trials, closed: Flags) -> Flags:
        """The doses to fall back on, which no earlier rule may have forbidden."""
        allowed = ~(self.forbidden(trials) | closed | self.method.order.removed)
        if self.settings.safety_net:
            allowed &= ~np.logical_or.reduce(list(self._checks.by_code(trials).values()))
        return allowed

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        if trials.others is None:
            return np.zeros(len(trials), bool)
        forbidden, wanted, stop = self.forbidden(trials), decisions.next_dose, decisions.stop
        is_new = trials.enrolled == 0
        is_held = (
            (wanted >= 0) & at(forbidden, wanted) & np.isin(stop, (Stop.NOT_YET, Stop.SETTLED))
        )
        is_held |= is_new & forbidden[:, self.plan.start]
        if decisions.candidates is not None:
            decisions.candidates = decisions.candidates & ~forbidden
        if len(rows := np.flatnonzero(is_held)):
            self._hold(trials.take(rows), decisions, rows)
        return is_held

    def _hold(self, these: Trials, decisions: Decisions, rows: Ints) -> None:
        assert these.others is not None
        order, current, wanted = self.method.order, these.current, decisions.next_dose[rows]
        allowed = self._allowed(these, decisions.closed[rows]) & (current != NO_DOSE)[:, None]
        is_rise = ~order.at_or_below[current, wanted]
        dose = highest_below(order, np.where(is_rise, current, wanted), allowed, these.patients)
        waits = is_rise & (dose == current) & (dose != NO_DOSE)
        if self.leader:
            waits &= ~these.others.has_ended[:, self.leader.position]
        is_shut = dose == NO_DOSE
        ending = np.where(self._may_yet_open(these), Stop.NOT_YET, Stop.NOT_OPENED)
        size = self.method.size_at(these, dose) * ~(waits | is_shut)
        # A method that ends by its own rule has finished once the dose that is left to it is full.
        is_over = (size == 0) & ~waits & (these.pending == 0)
        decisions.stop[rows] = np.select([is_shut, is_over], [ending, Stop.RULE_COMPLETE], 0)
        decisions.next_dose[rows] = dose = np.where(size > 0, dose, NO_DOSE)
        decisions.cohort_size[rows] = size
        if decisions.candidates is not None:
            decisions.candidates[rows] = only(dose, self.method.doses)
        if isinstance(self.method, ModelsAllArms) and (these.enrolled == 0).any():
            decisions.closed[rows] |= self.method.overdoses(these)

    def restrict(self, trials: Trials, conclusions: Conclusions) -> None:
        if trials.others is None:
            return
        permitted, selected = ~self.forbidden(trials), conclusions.selected
        if len(rows := np.flatnonzero((selected >= 0) & ~at(permitted, selected))):
            these, method = trials.take(rows), self.method
            among = permitted[rows] & ~method.propose(these).closed & ~method.order.removed
            among &= self._checks.matched(these)
            selected[rows] = highest_below(method.order, selected[rows], among, these.patients)
        if conclusions.recommended is not None:
            left = conclusions.recommended & permitted
            conclusions.recommended = left | only(selected, self.method.doses)

    def describe(self, text: MethodText[Any]) -> RuleText:
        said, steps = [], []
        if after := self._place.arm.after:
            said.append(
                f"This arm opens once the arm “{after}” has ended its escalation and selected a "
                "dose. If that selects none, this one never opens."
            )
        if leader := self.leader:
            limit = "the highest cleared level"
            if leader.levels:
                limit = f"the dose {counted(leader.levels, 'level')} below {limit}"
            said += [
                f"This arm stays behind the arm “{leader.name}”. A level of that arm is cleared "
                f"if it is not closed, has {FEWEST_TO_CLOSE} or more known outcomes, and neither "
                f"it nor any lower level with {FEWEST_TO_CLOSE} or more has a DLT rate of "
                f"{percent(leader.high_rate, 2)} or more. A dose of this arm is permitted if it "
                f"has no more of any drug that “{leader.name}” gives than {limit}.",
                "This arm opens once its starting dose is permitted. A rise to a dose that is not "
                f"permitted waits while “{leader.name}” escalates, and is a stay once that has "
                "ended. If the current dose stops being permitted, the arm goes to the highest "
                "permitted dose below it. With none it waits, and ends with no dose once "
                f"“{leader.name}” has ended. Only a permitted dose can be selected.",
            ]
            steps.append("Give only a dose that the leading arm permits.")
        if isinstance(self.method, ModelsAllArms):
            said.append("The arm opens only on a day on which its starting dose is open.")
        return RuleText(said, " ".join(steps))

    def why_not(self, trial: Trials, dose: int) -> str:
        others, label = trial.others, self.plan.grid.in_a_sentence
        assert others is not None
        dose = self.plan.start if dose < 0 or not trial.enrolled[0] else dose
        if self._after is not None and self._is_too_soon(trial)[0]:
            state = "has selected none" if others.has_ended[0, self._after] else "has not yet"
            return f"This arm opens once “{self._place.arm.after}” has selected a dose. It {state}."
        if (leader := self.leader) is None or self._permitted(trial)[0, dose]:
            return f"The model closes the starting dose, {label(dose)}, as too likely an overdose."
        level = int(leader.cleared(others)[0])
        cleared = "no dose" if level < 0 else f"up to {self._place.label(leader.columns[level])}"
        gap = f"{counted(leader.levels, 'level')} behind" if leader.levels else "no higher than"
        has_ended = others.has_ended[0, leader.position]
        return (
            f"{label(dose)} is not permitted. This arm stays {gap} “{leader.name}”, which has "
            f"{'ended, and ' * bool(has_ended)}cleared {cleared}."
        )

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        is_new, ends = not trial.enrolled[0], after.stop[0] == Stop.NOT_OPENED
        text = self.why_not(trial, int(before.next_dose[0]))
        return Reason(
            sentences(text, ends and not is_new and "No dose at or below the current one is left."),
            stands_alone=is_new or before.stop[0] != Stop.NOT_YET,
        )
