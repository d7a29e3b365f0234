"""What a design does in the middle of a cohort, judged by the best that could still happen."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags
from engine.common.wording import counted
from engine.conduct.cohort import Cohort
from engine.conduct.step import Step, giving
from engine.conduct.trial_data import TrialData
from engine.designs.core.abilities import DosesBySubgroup
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import only
from engine.designs.core.lowering import highest_below
from engine.designs.core.regimen import dose_by_lot
from engine.designs.core.trials import Trials, at
from engine.designs.design import Design
from engine.designs.reasons import (
    explain,
    grounds_for,
    selected_in_words,
    wait_in_words,
    what_fills,
)


def leaves_for_toxicity(design: Design, trials: Trials, proposed: Decisions) -> Any:
    """Whether each trial's dose is closed for toxicity, or the design goes down for that."""
    current = trials.current_or(design.start)
    options = only(np.maximum(proposed.next_dose, NO_DOSE), design.doses)
    if proposed.candidates is not None:
        options = options | proposed.candidates
    falls = options.any(axis=1) & ~(options & ~design.order.below[current]).any(axis=1)
    if falls.any():
        falls &= design.method.falls_for_toxicity(design.as_seen(trials))
    return falls | at(proposed.too_toxic, current)


def own_step(data: TrialData, plain: Decisions, cohort: Cohort) -> Step:
    design, trial = data.design, data.trial
    is_open = bool(cohort.seats) or data.must_wait
    if design.fills_own_cohorts:
        # Its rule covers empty seats and waiting, but not both at once.
        is_open = bool(cohort.seats) and data.must_wait
    if is_open:
        return _open_step(data, plain, cohort)
    if plain.stop[0] == Stop.MAX_PATIENTS and data.awaited:
        return _waiting(data, plain, cohort)
    fills = bool(cohort.seats and plain.next_dose[0] == cohort.dose)
    return Step(plain, explain(design, trial, plain), cohort, fills)


def _open_step(data: TrialData, plain: Decisions, cohort: Cohort) -> Step:
    """Asks the design what it would do if nothing more went wrong in this cohort."""
    design, hoped = data.design, data.at_best(cohort.dose, cohort.seats)
    then = design.propose(hoped)
    if is_lost(data, cohort, hoped, then):
        step = leaving(data, plain, cohort, hoped, then)
    elif cohort.seats:
        step = _filling(data, plain, cohort, then)
    else:
        step = _waiting(data, _unless_all_closed(data, plain, plain.closed, then), cohort)
    return within_net(data, step)


def is_lost(data: TrialData, cohort: Cohort, hoped: Trials, then: Decisions) -> bool:
    """Whether toxicity takes the trial from this dose, even at best."""
    design = data.design
    if then.stop[0] == Stop.TOO_TOXIC:
        return True
    if cohort.dose == NO_DOSE or not leaves_for_toxicity(design, hoped, then)[0]:
        return False
    if not design.needs.response or then.too_toxic[0, cohort.dose]:
        return True
    # If responses could keep it here, then toxicity alone is not the cause.
    responding = data.at_best(cohort.dose, cohort.seats, responds=True)
    return bool(leaves_for_toxicity(design, responding, design.propose(responding))[0])


def _unless_all_closed(
    data: TrialData, plain: Decisions, closed: Flags, then: Decisions
) -> Decisions:
    """The decision with these doses closed, unless that is all: some may yet clear as it waits."""
    return replace(plain, closed=then.closed if closed[0, data.design.usable].all() else closed)


def _waiting(data: TrialData, plain: Decisions, cohort: Cohort, more: str = "") -> Step:
    design, trial, decision = data.design, data.trial, giving(plain, NO_DOSE, 0)
    if design.room_in(trial)[0] > 0:
        cause = f"{wait_in_words(design, trial)}{more}"
        return Step(decision, f"Enrol nobody yet: {cause}", cohort, waits_for=cause)
    reason = (
        f"{what_fills(design)} is full. No dose is selected yet: an outcome is still awaited for "
        f"{counted(data.awaited, 'patient')}."
    )
    return Step(decision, reason, cohort)


def _filling(data: TrialData, plain: Decisions, cohort: Cohort, then: Decisions) -> Step:
    design, decision = data.design, giving(plain, cohort.dose, cohort.seats)
    share = f"{cohort.members} of its {cohort.members + cohort.seats} patients"
    if isinstance(design.method, DosesBySubgroup) and (
        regimen := design.method.rest_of_mixed_cohort(data.at_best(), then, design.propose)
    ):
        common = regimen.common
        decision = giving(plain, NO_DOSE, cohort.seats)
        decision.regimens = np.array([regimen])
        decision.next_dose[0] = BY_PATIENT if common is None else dose_by_lot(common, 0)
        decision.candidates = regimen.doses[None]
        reason = (
            f"This cohort has {share}. The rest get the doses that were set when it began, or "
            "lower ones if its DLTs call for that."
        )
        return Step(decision, reason, cohort, fills=True)
    if not plain.too_toxic[0, cohort.dose]:
        reason = "and the design decides only on a whole cohort."
    else:
        # The doses below are closed only by way of this one, which the rest could still clear.
        decision.closed &= ~(design.order.at_or_below[cohort.dose] & ~then.too_toxic)
        reason = "and the rest could still clear this dose."
    return Step(
        decision,
        f"The cohort at {design.label(cohort.dose)} has {share}, {reason} Treat "
        f"{counted(cohort.seats, 'more patient')} there.",
        cohort,
        fills=True,
    )


def leaving(
    data: TrialData, plain: Decisions, cohort: Cohort, hoped: Trials, then: Decisions
) -> Step:
    """No outcome that is still to come could keep the trial at this dose."""
    design, trial, dose = data.design, data.trial, int(then.next_dose[0])
    unknown = int(hoped.patients.sum() - trial.patients.sum())
    supposing = "Suppose that the responses still to come change nothing."
    if unknown == 1:
        supposing = "Suppose that the one outcome still to come is not a DLT."
    elif unknown:
        supposing = f"Suppose that none of the {unknown} outcomes still to come is a DLT."
    grounds = f"{supposing} {grounds_for(design, then)}"
    closed = plain.closed | then.too_toxic
    if then.stop[0] == Stop.TOO_TOXIC:
        decision = replace(giving(plain, NO_DOSE, 0, Stop.TOO_TOXIC), closed=closed)
        return Step(decision, f"{grounds} Stop, and select no dose.", cohort)
    if dose < 0 or not design.order.below[cohort.dose, dose]:
        grounds += " No dose is raised on outcomes that nobody has seen." if dose >= 0 else ""
        among = design.order.below[[cohort.dose]] & ~then.closed & design.usable
        dose = int(highest_below(design.order, np.array([cohort.dose]), among, trial.patients)[0])
    if data.must_wait:
        more = f" Whatever happens, the trial will leave {design.label(cohort.dose)}."
        return _waiting(data, _unless_all_closed(data, plain, closed, then), cohort, more)
    if design.fills_own_cohorts or (plain.stop[0] and then.stop[0]):
        return Step(plain, explain(design, trial, plain), cohort)
    if dose == NO_DOSE:
        decision = replace(giving(plain, NO_DOSE, 0, Stop.FUTILE), closed=closed)
        return Step(
            decision, f"{grounds} Stop, and select {selected_in_words(design, trial)}.", cohort
        )
    size = int(min(design.size_at(trial, np.array([dose]))[0], design.room_in(trial)[0]))
    decision = giving(plain, dose, size)
    decision.closed = closed & ~(design.order.at_or_below[dose] & ~then.closed)
    if then.candidates is not None and then.candidates[0, dose]:
        decision.candidates = then.candidates & design.order.below[cohort.dose] & ~decision.closed
    reason = (
        f"{grounds} So do not fill the cohort. Treat {counted(size, 'patient')} at "
        f"{design.label(dose)}."
    )
    return Step(decision, reason, cohort)


def within_net(data: TrialData, step: Step) -> Step:
    """The safety net goes by the known outcomes, and hopes for nothing."""
    design, trial = data.design, data.trial
    if design.net is None or step.is_idle:
        return step
    seen, view = design.as_seen(trial), design.view
    held = view.narrow_decisions(step.decision.take(np.zeros(1, np.intp)))
    design.net.apply(seen, held)
    held = view.widen(held)
    is_still_by_patient = step.dose == BY_PATIENT and not held.stop[0] and not held.wait[0]
    if is_still_by_patient or held.next_dose[0] == step.dose:
        return replace(step, decision=held)
    reason = design.net.why_not(seen, view.narrow_doses(max(step.dose, NO_DOSE)))
    if data.must_wait or held.wait[0]:
        return _waiting(data, held, step.cohort, f" {reason}")
    size = int(min(held.cohort_size[0], design.room_in(trial)[0]))
    if held.stop[0]:
        decision = giving(held, NO_DOSE, 0, Stop(held.stop[0]))
        return Step(
            decision, f"{reason} Stop, and select {selected_in_words(design, trial)}.", step.cohort
        )
    dose = int(held.next_dose[0])
    reason += f" Treat {counted(size, 'patient')} at {design.label(dose)}."
    return Step(giving(held, dose, size), reason, step.cohort)
