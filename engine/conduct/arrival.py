"""Where a patient goes who arrives between decisions: behind a sentinel, or to backfill."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.common.arrays import NO_DOSE, Flags
from engine.common.wording import counted, listed, number
from engine.conduct.step import Step, giving
from engine.conduct.trial_data import TrialData
from engine.designs.arrivals import open_for_backfill
from engine.designs.design import Design
from engine.designs.rules.backfill import Census
from engine.designs.rules.titration import Titration
from engine.patients.real import Patient


def _days_since_dose(patient: Patient) -> float:
    """Without a date, the day of a DLT is the least that it can be."""
    if (patient.had_any_dlt or patient.left) and patient.watched is not None:
        return patient.watched
    return np.inf if patient.left else patient.days(uses_response=False)


def staggered(data: TrialData, step: Step) -> Step:
    """A dose's first patients are spaced out, whoever chose that dose."""
    design, stagger, history = data.design, data.design.stagger, data.trial.history
    if stagger is None or step.dose < 0:
        return step
    rows, label = np.flatnonzero(history.dose[0] == step.dose), design.label(step.dose)
    dose, given = design.view.narrow_doses(np.array([step.dose])), np.array([len(rows)])
    if len(rows):
        last = data.rows[rows[-1]]
        since, is_watched = np.array([_days_since_dose(last)]), history.watched()[0, rows[-1:]]
        if left := float(stagger.days_held(dose, given, since, is_watched)[0]):
            cause = _why_held(design, last, float(stagger.gap_after(dose, given)[0]), left)
            reason = f"Give nobody else {label} yet: {cause}"
            held = replace(giving(step.decision, NO_DOSE, 0), acted=step.decision.acted)
            return Step(held, reason, step.cohort, held_days=left)
    gap = float(stagger.gap_after(dose, given + 1)[0])
    if not gap or step.decision.cohort_size[0] < 2 or step.is_after_escalation:
        return step
    note = f"Treat only one today: the next follows {counted(gap, 'day')} later."
    if design.sentinel:
        note = f"The first is the sentinel: the others follow {counted(gap, 'day')} later."
    return replace(step, reason=f"{step.reason} {note}", is_staggered=True)


def _why_held(design: Design, last: Patient, gap: float, left: float) -> str:
    more = counted(math.ceil(left), "more day")
    if design.sentinel:
        alone = f"{more} of {number(gap)} to be watched alone"
        return f"its first patient is the sentinel, and has {alone}."
    cause = f"the gap after its last patient is {counted(gap, 'day')}, which leaves {more}."
    if last.dlt and last.watched is None:
        cause += " That goes by the day of their DLT, so enter the date of their first dose."
    return cause


@dataclass(frozen=True)
class Backfilling:
    is_open: Flags
    dose: int = NO_DOSE
    reason: str = ""


def backfilling(data: TrialData, step: Step) -> Backfilling:
    design, trial, nowhere = data.design, data.trial, np.zeros(data.design.doses, bool)
    is_waiting = step.decision.wait[0] and not (
        step.decided or step.is_after_escalation or step.is_paused
    )
    if not (design.backfill and is_waiting and design.room_in(trial)[0] > 0):
        return Backfilling(nowhere)
    history = trial.history
    assert history.response is not None
    responses = history.by_dose(history.response & (history.dose != NO_DOSE), design.doses)
    census = Census(
        trial.current,
        trial.patients,
        trial.patients + trial.pending_by_dose(),
        trial.enrolled - trial.in_cohorts(),
        responses.cumsum(axis=1) > 0,
    )
    places = design.backfill.has_places(census)
    is_open = open_for_backfill(design, trial, places) & ~step.decision.closed
    dose = int(design.backfill.chosen(is_open, trial.uniform())[0])
    if dose != NO_DOSE:
        others = [design.label(each) for each in np.flatnonzero(is_open[0]) if each != dose]
        also = f" Also open: {listed(others)}." if others else ""
        reason = f"Meanwhile a new patient may be backfilled at {design.label(dose)}.{also}"
        return Backfilling(is_open[0], dose, reason)
    if (singles := design.rule(Titration)) and singles.is_under_way(trial, counts_pending=True)[0]:
        cause = "single patients are still being treated"
    elif places.any():
        cause = "the lower doses with a place have had too many DLTs"
    elif design.backfill.has_places(replace(census, has_response=~nowhere)).any():
        cause = "no response has been entered at or below a dose with a place"
    else:
        cause = "no lower dose has a place"
    return Backfilling(nowhere, reason=f"There is no backfill, because {cause}.")
