"""Tests of a dose that no design can switch off. The alerts and the safety net share them."""

import math
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Ints
from engine.designs.core.draws import any_of, only
from engine.designs.core.elimination import FEWEST_TO_CLOSE, Elimination
from engine.designs.core.plan import Plan
from engine.designs.core.trials import OtherArms, Trials
from engine.study.lattice import Lattice, reached

TOXIC_CUTOFF = 0.95


def boundary(lower: float, higher: float) -> float:
    """The observed DLT rate that is equally likely under two true rates.

    >>> round(boundary(0.18, 0.3), 4)
    0.2365
    """
    odds_ratio = higher * (1 - lower) / (lower * (1 - higher))
    return math.log((1 - lower) / (1 - higher)) / math.log(odds_ratio)


def usual_upper_rate(target: float) -> float:
    """BOIN's lowest rate that is too toxic: 1.4 times the target, unless that passes 100%."""
    return 1.4 * target if 1.4 * target < 1 else (1 + target) / 2


class SafetyChecks:
    """Each test gives the doses that fail it, as [trial, dose], from the known outcomes.

    The evidence comes from groups of patients: one for each dose and then, if anyone had only one
    of two drugs, one for each level of each drug alone.
    """

    def __init__(self, order: Lattice, start: int, plan: Plan, uses_pending: bool) -> None:
        self.order, self.start, self.uses_pending = order, start, uses_pending
        self.target, self.window = plan.target, plan.timing.dlt_window
        self._steps, self.arm = plan.steps, plan.arm
        self.elimination = Elimination(plan.target, TOXIC_CUTOFF)
        self.high_rate = boundary(plan.target, usual_upper_rate(plan.target))
        self._at_or_above = np.vstack([order.at_or_above, order.above_single_agents])
        self._above = np.vstack([order.above, order.above_single_agents])

    def _counts(self, trials: Trials) -> tuple[Ints, Ints]:
        """The patients and DLTs of each group.

        Pending patients make a group up to three, as free of DLT. Whichever way they turn out
        it will look no better, so waiting for them must not allow a bolder dose.
        """
        if trials.pending.any():
            least = np.minimum(trials.patients + trials.pending_by_dose(), FEWEST_TO_CLOSE)
            trials = replace(trials, patients=np.maximum(trials.patients, least))
        return trials.known_counts()

    def at_or_above(self, groups: Flags) -> Flags:
        return reached(groups, self._at_or_above[: groups.shape[1]])

    def above(self, groups: Flags) -> Flags:
        return reached(groups, self._above[: groups.shape[1]])

    def is_at_or_above(self, dose: int, group: int) -> bool:
        return bool(self._at_or_above[group, dose])

    def first_at_or_below(self, groups: Flags, dose: int) -> int:
        """The first of some groups that the dose is at or above."""
        return int((groups[0] & self._at_or_above[: groups.shape[1], dose]).argmax())

    def first_below(self, groups: Flags, dose: int) -> int:
        """The first of some groups that the dose is above."""
        return int((groups[0] & self._above[: groups.shape[1], dose]).argmax())

    def toxic(self, trials: Trials) -> Flags:
        """The groups that are very likely to be above the target."""
        return self.elimination.closes(*self._counts(trials))

    def closed(self, trials: Trials) -> Flags:
        return self.at_or_above(self.toxic(trials))

    def toxic_with_late_dlts(self, trials: Trials) -> Flags:
        """The doses that pass that test only if late DLTs count."""
        return self.toxic(trials.over_all_cycles()) & ~self.toxic(trials)

    def closed_by(self, patients: Ints, dlts: Ints) -> Flags:
        return self.at_or_above(self.elimination.closes(patients, dlts))

    @cached_property
    def _by_target(self) -> list[tuple[Elimination, Flags]]:
        """The test for each of the arms' targets, with the columns that it is for."""
        assert self.arm is not None
        targets = np.array(self.arm.targets)[self.arm.arm_of]
        return [(Elimination(each, TOXIC_CUTOFF), targets == each) for each in {*self.arm.targets}]

    def toxic_elsewhere(self, others: OtherArms) -> Flags:
        """The doses of all arms that are very likely to be above their target."""
        least = np.minimum(others.patients + others.pending, FEWEST_TO_CLOSE)
        patients = np.maximum(others.patients, least)
        return reduce(
            np.logical_or,
            (test.closes(patients, others.dlts) & own for test, own in self._by_target),
        )

    def warned(self, others: OtherArms | None) -> Flags:
        """The doses with at least as much as one of those. With no arms, one row serves for all."""
        if others is None or self.arm is None:
            return np.zeros((1, len(self.order.row)), bool)
        return reached(self.toxic_elsewhere(others), self.arm.warned)

    def closed_in_any_arm(self, trials: Trials) -> Flags:
        closed = self.closed(trials)
        return closed if trials.others is None else closed | self.warned(trials.others)

    def rises(self, trials: Trials) -> Flags:
        has_begun = trials.current != NO_DOSE
        return ~self.order.at_or_below.take(trials.current, axis=0) & has_begun[:, None]

    def _is_high(self, patients: Ints, dlts: Ints) -> Flags:
        return (dlts > 0) & (dlts >= (self.high_rate - SLACK) * patients)

    def looks_toxic(self, trials: Trials) -> Flags:
        """The groups with so many DLTs that the trial should not go above them."""
        patients, dlts = self._counts(trials)
        is_enough = (patients >= FEWEST_TO_CLOSE) | (dlts >= 2)
        found = is_enough & self._is_high(np.maximum(patients, FEWEST_TO_CLOSE), dlts)
        doses = trials.patients.shape[1]
        found[:, :doses] |= only(trials.current, doses) & self._is_high(
            trials.patients, trials.dlts
        )
        return found

    def two_of_two(self, trials: Trials) -> Flags:
        """The groups whose only two outcomes are both DLTs."""
        patients, dlts = trials.known_counts()
        return (patients == 2) & (dlts == 2)

    def tried(self, trials: Trials) -> Flags:
        return trials.patients + trials.pending_by_dose() > 0

    def matched(self, trials: Trials) -> Flags:
        """The doses of which somebody has had at least as much."""
        return reached(self.tried(trials), self.order.at_or_below)

    def unproven(self, trials: Trials, tried: Flags) -> Flags:
        """The untried doses that are neither at or below the start, nor below a tolerated one."""
        patients, order = trials.patients, self.order
        tolerated = (patients >= FEWEST_TO_CLOSE) & ~self._is_high(patients, trials.dlts)
        return ~(tried | order.at_or_below[self.start] | reached(tolerated, order.below))

    def one_step_on(self, trials: Trials, tried: Flags) -> Flags:
        """The doses just above a tried one, or above it with only optional doses between."""
        found = self.order.just_above(tried)
        if self.order.removed.any():
            found |= reached(tried & self.order.removed, self.order.upper_neighbours)
        if self._steps.has_optional:
            passed = self._steps.passes_over(trials)[:, None] & self._steps.optional
            for _ in range(self._steps.optional.sum()):
                found |= self.order.just_above(found & passed)
        return found

    def is_thin(self, trials: Trials) -> Flags:
        """Whether nobody at each trial's dose has been watched for half of the window."""
        history = trials.history
        if history.followup is None:
            return np.zeros(len(trials), bool)
        watched = history.followup >= self.window / 2 - SLACK
        if not self.uses_pending:
            # Such a design is simulated without the days of its DLTs, so they cannot count here.
            watched |= history.dlt
        return ~any_of(watched & (history.dose == trials.current[:, None]))

    def by_code(self, trials: Trials) -> dict[str, Flags]:
        rises, tried = self.rises(trials), self.tried(trials)
        unproven = self.unproven(trials, tried)
        return {
            "toxic_dose": self.closed(trials),
            **({"other_arm": self.warned(trials.others)} if trials.others else {}),
            "up_after_dlts": (rises | unproven) & self.above(self.looks_toxic(trials)),
            "skips": unproven & ~self.one_step_on(trials, tried),
            "thin_evidence": rises & self.is_thin(trials)[:, None],
        }
