"""Whether a condition holds, in a batch of trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.designs.core.abilities import FillsOwnCohorts, HasPosterior
from engine.designs.core.draws import any_of
from engine.designs.core.elimination import chance_above
from engine.designs.core.method import Method
from engine.designs.core.trials import History, Trials, at
from engine.study.own_rules import Condition


def is_by_model(method: Method[Any]) -> bool:
    """Whether chances come from the method's posterior, and not from each dose's own patients."""
    return isinstance(method, HasPosterior) and method.has_posterior


@dataclass(frozen=True)
class Moment:
    """Some trials as a method sees them, each with the dose that would come next."""

    method: Method[Any]
    trials: Trials
    next_dose: Ints

    def holds(self, condition: Condition, among: Flags | None = None) -> Flags:
        """Only the trials in `among` are judged. It holds in no other."""
        among = self.trials.current != NO_DOSE if among is None else among
        if not among.any():
            return among
        if condition.negated:
            return among & ~self.holds(condition.negated, among)
        if not condition.parts:
            return self._passes(condition, among)
        # A chance may need a fit, so it is left for the trials that are still in doubt.
        undecided = among
        for part in sorted(condition.parts, key=_has_chance):
            holds = self.holds(part, undecided)
            undecided = holds if condition.all_of else undecided & ~holds
        return undecided if condition.all_of else among & ~undecided

    def _passes(self, test: Condition, among: Flags) -> Flags:
        if test.count:
            return among & (self.count(test) >= test.least)
        if test.next:
            return among & self._moves(test.next)
        rows, passes = np.flatnonzero(among), np.zeros(len(among), bool)
        some = Moment(self.method, self.trials.take(rows), self.next_dose[rows])
        passes[rows] = some.chance(test) >= test.least - 1e-12
        return passes

    def _moves(self, move: str) -> Flags:
        order, current, dose = self.method.order, self.trials.current, self.next_dose
        if move in ("highest", "lowest"):
            beyond = order.above if move == "highest" else order.below
            return ~any_of(beyond)[dose]
        if move == "higher":
            return ~order.at_or_below[current, dose]
        return order.below[current, dose] if move == "lower" else dose == current

    def dose_of(self, test: Condition) -> Ints:
        """The dose that a count or a chance is about, unless that is the whole trial."""
        if test.place == "next":
            return self.next_dose
        if isinstance(test.place, str):
            return self.trials.current
        return np.full(len(self.trials), self.method.plan.dose_at(test.place))

    def count(self, test: Condition) -> Ints:
        trials, history = self.trials, self.trials.history
        if test.count in ("patients", "dlts") and test.place != "last_cohort":
            table = trials.patients if test.count == "patients" else trials.dlts
            return table.sum(axis=1) if test.place == "trial" else at(table, self.dose_of(test))
        if test.place == "last_cohort":
            return (self._counted(test, history) & self._last_cohort()).sum(axis=1)
        found = self._at_place(test, history, history.dose != NO_DOSE)
        if test.count == "events" and trials.uncounted:
            found = found + self._at_place(test, trials.uncounted, np.ones((1, 1), bool))
        return found

    def _at_place(self, test: Condition, history: History, filled: Flags) -> Ints:
        here = filled if test.place == "trial" else history.dose == self.dose_of(test)[:, None]
        return (self._counted(test, history) & here).sum(axis=1)

    def _counted(self, test: Condition, history: History) -> Flags:
        """An event or a response counts once it is seen, even while its patient is pending."""
        if test.count == "patients":
            return self.trials.known()
        if test.count == "dlts":
            return history.dlt
        column = history.response if test.count == "responses" else history.grade
        return np.zeros(history.dose.shape, bool) if column is None else column >= (test.grade or 1)

    def _last_cohort(self) -> Flags:
        method, trials = self.method, self.trials
        usual: Any = method.size_at(trials, trials.current)
        if isinstance(method, FillsOwnCohorts):
            usual = method.cohort_at_a_dose
        return trials.last_cohort_rows(usual)

    def chance(self, test: Condition) -> Floats:
        """NaN where it goes by a dose's own patients, and the dose has none."""
        assert test.chance is not None
        method, dose = self.method, self.dose_of(test)
        patients, dlts = self.trials.counts_at(dose)

        def above(rate: float) -> Any:
            if not SLACK < rate < 1 - SLACK:
                return np.full(len(dose), float(rate < 0.5))
            if is_by_model(method):
                assert isinstance(method, HasPosterior)
                return at(method.chances_above(self.trials, rate), dose)
            return chance_above(rate, patients, dlts)

        low, high = test.chance
        chance = np.maximum(above(low) - above(high), 0)
        return chance if is_by_model(method) else np.where(patients > 0, chance, np.nan)


def _has_chance(condition: Condition) -> bool:
    return any(each.chance for _, each in condition.tests())
