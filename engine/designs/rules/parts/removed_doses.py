"""Doses that an amendment has removed. Their patients still count, and nobody more gets them."""

from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.draws import any_of, first_of, only
from engine.designs.core.lowering import highest_below, lower, lowered_regimen
from engine.designs.core.method import Method
from engine.designs.core.phrases import outcomes_at
from engine.designs.core.regimen import dose_by_lot
from engine.designs.core.rule import Phase, Reason, Rule, RuleText
from engine.designs.core.safety_checks import boundary, usual_upper_rate
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.study.lattice import reached
from engine.study.settings import DesignSettings


class RemovedDoses(Rule[DesignSettings]):
    """The methods step over these by `Plan.steps`. This catches a choice that lands on one.

    A removed dose can never be cleared by more patients, so no trial rises past one whose DLT rate
    was high.
    """

    keys = ("removed_doses",)
    phase = Phase.OPENING
    rank = 9

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        self._removed = self.plan.grid.lattice.removed
        self._offered = self.plan.grid.available & ~self._removed
        self._high_rate = boundary(self.plan.target, usual_upper_rate(self.plan.target))

    def _toxic(self, trials: Trials) -> Flags:
        is_high = trials.dlts >= (self._high_rate - SLACK) * trials.patients
        return self._removed & (trials.dlts > 0) & is_high

    def barred(self, trials: Trials) -> Flags:
        order = self.method.order
        rises = ~order.at_or_below[trials.current] | (trials.current == NO_DOSE)[:, None]
        return self._removed | rises & reached(self._toxic(trials), order.above)

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        order, wanted, barred = self.method.order, decisions.next_dose, self.barred(trials)
        is_open = self._offered & ~decisions.closed & ~barred
        # With nothing left below, the trial stays on its lowest dose, as it would on any ladder.
        floor = first_of(order.lowest(is_open & order.at_or_below[trials.current]))
        stays = (wanted >= 0) & ~any_of(is_open & order.at_or_below[wanted]) & (floor != NO_DOSE)
        stays &= at(barred, wanted) & (decisions.stop != Stop.TOO_TOXIC)
        decisions.give(stays, floor)
        if decisions.regimens is None:
            # A step over a removed dose can land on a closed one.
            barred = barred | decisions.closed
        return stays | lower(self.method, trials, decisions, barred)

    def restrict(self, trials: Trials, conclusions: Conclusions) -> None:
        selected = conclusions.selected
        if conclusions.regimens is not None:
            for row in np.flatnonzero(any_of(conclusions.doses & self._removed)):
                regimen = lowered_regimen(conclusions.regimens[row], self._offered)
                conclusions.regimens[row], common = regimen, regimen.common
                selected[row] = NO_DOSE if common is None else dose_by_lot(common, 0)
        elif len(rows := np.flatnonzero((selected >= 0) & self._removed[np.maximum(selected, 0)])):
            these, order = trials.take(rows), self.method.order
            among = self._offered & ~self.method.propose(these).closed
            tried = highest_below(
                order, selected[rows], among & (these.patients > 0), these.patients
            )
            any_lower = highest_below(order, selected[rows], among, these.patients)
            selected[rows] = np.where(tried == NO_DOSE, any_lower, tried)
        if conclusions.recommended is not None:
            left = conclusions.recommended & self._offered
            conclusions.recommended = left | only(selected, self.method.doses)

    def describe(self, text: MethodText[Any]) -> RuleText:
        """No protocol lists such a dose."""
        return RuleText()

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        grid, wanted = self.plan.grid, int(before.next_dose[0])
        passed = self._toxic(trial)[0] & self.method.order.below[wanted]
        if wanted >= 0 and not self._removed[wanted] and passed.any():
            seen = outcomes_at(grid, trial, int(passed.argmax()))
            return Reason(
                f"{seen}. That dose has been removed, and the trial does not rise past it."
            )
        dose = wanted if wanted >= 0 and self._removed[wanted] else int(self._removed.argmax())
        return Reason(f"An amendment has removed {grid.in_a_sentence(dose)}.")


class RemovedDosesAgain(RemovedDoses):
    """A limit that holds the trial at its dose may hold it at a removed one."""

    keys = ("removed_doses_again",)
    phase = Phase.OWN_LIMIT
