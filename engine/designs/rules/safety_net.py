"""The safety net: after any design has had its say, it keeps to doses that raise no alert."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags, Ints
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.draws import any_of, best, first_of, only
from engine.designs.core.regimen import Regimen, dose_by_lot
from engine.designs.core.safety_checks import SafetyChecks
from engine.designs.core.trials import Trials, at
from engine.study.lattice import Lattice


def highest_below(order: Lattice, dose: Ints, allowed: Flags, patients: Ints) -> Ints:
    """The highest allowed dose at or below one. Of several, that with the most patients."""
    return first_of(best(patients, order.highest(order.at_or_below[dose] & allowed)))


def _lowered(regimen: Regimen, allowed: Flags) -> Regimen:
    """With the chance of each dose that is not allowed moved to the highest one below it."""
    if not regimen.chances[:, ~allowed].any():
        return regimen
    instead = np.maximum.accumulate(np.where(allowed, np.arange(len(allowed)), NO_DOSE))
    return replace(regimen, chances=regimen.chances @ only(instead, len(allowed)))


@dataclass(frozen=True)
class SafetyNet:
    """Its fields are those of the design that it stands above."""

    _checks: SafetyChecks
    _usable: Flags
    _size_at: Callable[[Trials, Ints], Ints]
    _propose: Callable[[Trials], Decisions]
    _conclude: Callable[[Trials], Conclusions]

    def barred(self, trials: Trials) -> Flags:
        return np.logical_or.reduce(list(self._checks.by_code(trials).values()))

    def barred_from_choice(self, trials: Trials) -> Flags:
        """The doses that a design should choose around.

        If every step down is barred, the design is left free to take one, which `hold` then
        lowers further. Otherwise it would stay at the dose that it wants to leave.
        """
        barred, order = self.barred(trials), self._checks.order
        steps_down = order.lower_neighbours[trials.current] & (trials.current != NO_DOSE)[:, None]
        rows = np.flatnonzero(any_of(steps_down & barred) & ~any_of(steps_down & ~barred))
        if len(rows):
            barred[rows] &= ~steps_down[rows] | self._checks.closed(trials.take(rows))
        return barred

    def toxic_endings(self, trials: Trials, decisions: Decisions) -> Flags:
        """The doses that look toxic, of those on which each trial would settle."""
        doses, endings = len(self._usable), np.zeros(trials.patients.shape, bool)
        if len(rows := np.flatnonzero(decisions.stop == Stop.SETTLED)):
            these = trials.take(rows)
            settled = only(np.maximum(decisions.next_dose[rows], NO_DOSE), doses)
            settled |= self._conclude(these).doses
            endings[rows] = settled & self._checks.looks_toxic(these)[:, :doses]
        return endings

    def hold(self, trials: Trials, decisions: Decisions) -> None:
        """Change, in place, each decision that the net does not allow."""
        closed, barred = self._checks.closed(trials), self.barred(trials)
        decisions.stop[any_of(self.toxic_endings(trials, decisions))] = Stop.NOT_YET
        decisions.closed = decisions.closed | closed
        if decisions.futile is not None:
            decisions.futile = decisions.futile & ~closed
        allowed, is_alive = ~barred & ~decisions.closed, decisions.stop != Stop.TOO_TOXIC
        if decisions.candidates is not None:
            decisions.candidates = decisions.candidates & ~barred
        is_held = is_alive & (decisions.next_dose >= 0) & at(barred, decisions.next_dose)
        if len(rows := np.flatnonzero(is_held)):
            self._lower(trials.take(rows), decisions, rows, allowed[rows])
        self._lower_regimens(trials, decisions, allowed)
        if len(rows := np.flatnonzero(is_alive & ~any_of(self._usable & ~closed))):
            decisions.closed[rows], decisions.next_dose[rows] = True, NO_DOSE
            may_clear = self._may_clear(trials.take(rows))
            decisions.stop[rows] = np.where(may_clear, Stop.NOT_YET, Stop.TOO_TOXIC)

    def _lower(self, trials: Trials, decisions: Decisions, rows: Ints, allowed: Flags) -> None:
        order = self._checks.order
        dose = highest_below(order, decisions.next_dose[rows], allowed, trials.patients)
        size = self._size_at(trials, dose)
        # A design that ends by its own rule has finished once the dose that is left to it is full.
        is_over = (size == 0) & (trials.pending == 0)
        decisions.stop[rows] = np.select(
            [dose == NO_DOSE, is_over], [Stop.FUTILE, Stop.RULE_COMPLETE], Stop.NOT_YET
        )
        decisions.next_dose[rows] = np.where(size > 0, dose, NO_DOSE)
        decisions.cohort_size[rows] = size
        if decisions.candidates is not None:
            decisions.candidates[rows] = only(dose, len(self._usable))

    def _lower_regimens(self, trials: Trials, decisions: Decisions, allowed: Flags) -> None:
        if decisions.regimens is None or decisions.candidates is None:
            return
        for row, wanted in enumerate(decisions.regimens):
            if wanted is None or (regimen := _lowered(wanted, allowed[row])) is wanted:
                continue
            decisions.regimens[row] = regimen
            decisions.candidates[row] = regimen.doses
            if decisions.next_dose[row] == BY_PATIENT and regimen.common is not None:
                decisions.next_dose[row] = dose_by_lot(regimen.common, trials.uniform()[row])

    def _may_clear(self, trials: Trials) -> Flags:
        """Whether the patients who are still being watched could yet open a dose again."""
        at_best = replace(trials, patients=trials.patients + trials.pending_by_dose())
        return any_of(self._usable & ~self._checks.closed(at_best))

    def withhold(self, trials: Trials, conclusions: Conclusions) -> None:
        """Lower each selection, in place, until it is open and somebody has had as much."""
        allowed = self._checks.matched(trials) & ~self._checks.closed(trials)
        selected = conclusions.selected
        rows = np.flatnonzero((selected >= 0) & ~at(allowed, selected))
        if conclusions.regimens is not None:
            for row in np.flatnonzero(any_of(conclusions.doses & ~allowed)):
                regimen = _lowered(conclusions.regimens[row], allowed[row])
                conclusions.regimens[row], common = regimen, regimen.common
                selected[row] = NO_DOSE if common is None else dose_by_lot(common, 0)
        elif len(rows):
            these = trials.take(rows)
            among = allowed[rows] & self._usable & ~self._propose(these).closed
            selected[rows] = highest_below(
                self._checks.order, selected[rows], among, these.patients
            )
        if conclusions.recommended is not None:
            left = conclusions.recommended & allowed
            gap = np.nan_to_num(abs(conclusions.toxicity[rows] - self._checks.target), nan=1)
            others = first_of(best(-gap, left[rows]))
            selected[rows] = np.where(others == NO_DOSE, selected[rows], others)
            conclusions.recommended = left | only(selected, len(self._usable))
