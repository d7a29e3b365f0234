"""The safety net: after any method has had its say, it keeps to doses that raise no alert."""

from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags
from engine.common.problems import Problem
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.draws import any_of, best, first_of, only
from engine.designs.core.lowering import highest_below, lower, lowered_regimen
from engine.designs.core.plan import DoseOrder
from engine.designs.core.regimen import dose_by_lot
from engine.designs.core.rule import Guard, Reason, RuleText
from engine.designs.core.safety_checks import SafetyChecks
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.rules.parts import net_words


class SafetyNet(Guard):
    keys = ("safety_net",)

    @cached_property
    def checks(self) -> SafetyChecks:
        method = self.method
        return SafetyChecks(method.order, method.start, self.plan, method.needs.pending)

    def forbidden(self, trials: Trials) -> Flags:
        return reduce(np.logical_or, self.checks.by_code(trials).values())

    def barred(self, trials: Trials) -> Flags:
        """The doses that a method should choose around.

        If every step down is forbidden, the method is left free to take one, which `apply` then
        lowers further. Otherwise it would stay at the dose that it wants to leave.
        """
        barred, order = self.forbidden(trials), self.method.order
        steps_down = order.lower_neighbours[trials.current] & (trials.current != NO_DOSE)[:, None]
        rows = np.flatnonzero(any_of(steps_down & barred) & ~any_of(steps_down & ~barred))
        if len(rows):
            barred[rows] &= ~steps_down[rows] | self.closed(trials.take(rows))
        return barred

    def closed(self, trials: Trials) -> Flags:
        return self.checks.closed_in_any_arm(trials)

    def closed_to_backfill(self, trials: Trials) -> Flags:
        return self.closed(trials)

    def toxic_endings(self, trials: Trials, decisions: Decisions) -> Flags:
        """The doses that look toxic, of those on which each trial would settle."""
        doses, endings = self.method.doses, np.zeros(trials.patients.shape, bool)
        if len(rows := np.flatnonzero(decisions.stop == Stop.SETTLED)):
            these = trials.take(rows)
            settled = only(np.maximum(decisions.next_dose[rows], NO_DOSE), doses)
            settled |= self.method.select(these).doses
            endings[rows] = settled & self.checks.looks_toxic(these)[:, :doses]
        return endings

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        failing, usable = self.checks.by_code(trials), self.plan.grid.available
        closed, forbidden = failing["toxic_dose"], reduce(np.logical_or, failing.values())
        closed = closed | failing.get("other_arm", False)
        has_acted = any_of(self.toxic_endings(trials, decisions))
        decisions.stop[has_acted] = Stop.NOT_YET
        has_acted |= any_of(closed & ~decisions.closed)
        decisions.closed = decisions.closed | closed
        if decisions.futile is not None:
            decisions.futile = decisions.futile & ~closed
        has_acted |= lower(self.method, trials, decisions, forbidden)
        has_none = ~any_of(usable & ~closed)
        if len(rows := np.flatnonzero(has_none & (decisions.stop != Stop.TOO_TOXIC))):
            decisions.closed[rows], decisions.next_dose[rows] = True, NO_DOSE
            # Patients who are still being watched could yet open a dose again.
            these = trials.take(rows)
            others = these.others
            others = others and replace(others, patients=others.patients + others.pending)
            at_best = self.closed(
                replace(these, patients=these.patients + these.watched_by_dose(), others=others)
            )
            decisions.stop[rows] = np.where(any_of(usable & ~at_best), Stop.NOT_YET, Stop.TOO_TOXIC)
        return has_acted | has_none

    def restrict(self, trials: Trials, conclusions: Conclusions) -> None:
        """Lower each selection until it is open and somebody has had as much."""
        allowed = self.checks.matched(trials) & ~self.closed(trials)
        allowed &= ~self.method.order.removed
        selected, method = conclusions.selected, self.method
        rows = np.flatnonzero((selected >= 0) & ~at(allowed, selected))
        if conclusions.regimens is not None:
            for row in np.flatnonzero(any_of(conclusions.doses & ~allowed)):
                regimen = lowered_regimen(conclusions.regimens[row], allowed[row])
                conclusions.regimens[row], common = regimen, regimen.common
                selected[row] = NO_DOSE if common is None else dose_by_lot(common, 0)
        elif len(rows):
            these = trials.take(rows)
            among = allowed[rows] & self.plan.grid.available & ~method.propose(these).closed
            selected[rows] = highest_below(method.order, selected[rows], among, these.patients)
        if conclusions.recommended is not None:
            left = conclusions.recommended & allowed
            gap = np.nan_to_num(abs(conclusions.toxicity[rows] - self.plan.target), nan=1)
            others = first_of(best(-gap, left[rows]))
            selected[rows] = np.where(others == NO_DOSE, selected[rows], others)
            conclusions.recommended = left | only(selected, method.doses)

    def meets(self, caution: Problem) -> bool:
        return caution.is_met_by_net

    def describe(self, text: MethodText[Any]) -> RuleText:
        chooses = self.plan.dose_order is DoseOrder.PARTIAL
        stops = (getattr(self.settings, key) for key in ("stop_at_patients", "stop_at_any_dose"))
        may_settle = Stop.SETTLED in text.endings() or any(stops)
        may_settle |= any(each.do == "end" for each in self.settings.own_rules)
        return RuleText(
            net_words.rules(self.checks, self.plan.grid, chooses, may_settle),
            "Safety net: give no dose that it closes or forbids.",
            names_uniform_prior=True,
        )

    def why_not(self, trial: Trials, dose: int) -> str:
        """Why a dose is forbidden or, for `NO_DOSE`, why the lowest closed one is closed."""
        return net_words.reason(self.checks, self.plan.grid, trial, dose)

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        wanted, stop, usable = before.next_dose[0], before.stop[0], self.plan.grid.available
        if (closed := self.closed(trial)[0])[usable].all():
            return Reason(self.why_not(trial, NO_DOSE), stands_alone=True)
        if stop == Stop.TOO_TOXIC:
            return Reason("")
        if wanted >= 0 and self.forbidden(trial)[0, wanted]:
            is_alone = stop != Stop.NOT_YET or trial.current[0] == NO_DOSE
            return Reason(self.why_not(trial, wanted), stands_alone=is_alone)
        said = []
        if (endings := self.toxic_endings(trial, before)[0]).any():
            said.append(net_words.no_early_end(self.plan.grid, trial, int(endings.argmax())))
        if (further := closed & ~before.closed[0] & usable).any():
            said.append(self.why_not(trial, int(further.argmax())))
        return Reason(" ".join(said))


RULE = SafetyNet
