"""Giving the highest allowed dose in place of one that a rule forbids."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags, Ints
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import best, first_of, only
from engine.designs.core.method import Method
from engine.designs.core.regimen import Regimen, dose_by_lot
from engine.designs.core.trials import Trials, at
from engine.study.lattice import Lattice


def highest_below(order: Lattice, dose: Ints, allowed: Flags, patients: Ints) -> Ints:
    """The highest allowed dose at or below one. Of several, that with the most patients."""
    return first_of(best(patients, order.highest(order.at_or_below[dose] & allowed)))


def lowered_regimen(regimen: Regimen, allowed: Flags) -> Regimen:
    """The regimen with each forbidden dose's chance moved to the highest allowed one below it."""
    if not regimen.chances[:, ~allowed].any():
        return regimen
    instead = np.maximum.accumulate(np.where(allowed, np.arange(len(allowed)), NO_DOSE))
    return replace(regimen, chances=regimen.chances @ only(instead, len(allowed)))


def lower(method: Method[Any], trials: Trials, decisions: Decisions, barred: Flags) -> Flags:
    """Lower each barred dose, in place, with its cohort's size. Gives the trials that had one."""
    allowed = ~barred & ~decisions.closed
    if method.plan.steps.has_skipped:
        allowed &= ~method.plan.steps.withheld(trials)
    if decisions.candidates is not None:
        decisions.candidates = decisions.candidates & ~barred
    is_held = (decisions.next_dose >= 0) & at(barred, decisions.next_dose)
    is_held &= decisions.stop != Stop.TOO_TOXIC
    if len(rows := np.flatnonzero(is_held)):
        these = trials.take(rows)
        dose = highest_below(method.order, decisions.next_dose[rows], allowed[rows], these.patients)
        size = method.size_at(these, dose)
        # A method that ends by its own rule has finished once the dose that is left to it is full.
        is_over = (size == 0) & (these.pending == 0)
        decisions.stop[rows] = np.select(
            [dose == NO_DOSE, is_over], [Stop.FUTILE, Stop.RULE_COMPLETE], Stop.NOT_YET
        )
        decisions.next_dose[rows] = np.where(size > 0, dose, NO_DOSE)
        decisions.cohort_size[rows] = size
        if decisions.candidates is not None:
            decisions.candidates[rows] = only(dose, method.doses)
    if decisions.regimens is None or decisions.candidates is None:
        return is_held
    for row, wanted in enumerate(decisions.regimens):
        if wanted is None or (regimen := lowered_regimen(wanted, allowed[row])) is wanted:
            continue
        decisions.regimens[row], decisions.candidates[row] = regimen, regimen.doses
        if decisions.next_dose[row] == BY_PATIENT and regimen.common is not None:
            decisions.next_dose[row] = dose_by_lot(regimen.common, trials.uniform()[row])
        is_held[row] = True
    return is_held
