"""What a design does in the middle of a cohort, judged by the best that could still happen."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags
from engine.common.wording import counted
from engine.conduct.cohort import Cohort
from engine.conduct.course import Course
from engine.conduct.step import Step, giving
from engine.designs.contract.design import Design
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import only
from engine.designs.core.regimen import dose_by_lot
from engine.designs.core.trials import Trials, at
from engine.designs.rules.safety_net import highest_below


def leaves_for_toxicity(rule: Design[Any], trials: Trials, proposed: Decisions) -> Any:
    """For each trial: whether its dose is closed for toxicity, or the design goes down for that."""
    current = rule.current_or_start(trials)
    options = only(np.maximum(proposed.next_dose, NO_DOSE), rule.doses)
    if proposed.candidates is not None:
        options = options | proposed.candidates
    falls = options.any(axis=1) & ~(options & ~rule.order.below[current]).any(axis=1)
    if falls.any():
        falls &= rule.falls_for_toxicity(trials)
    return falls | at(proposed.too_toxic, current)


def own_step(course: Course, plain: Decisions, cohort: Cohort) -> Step:
    rule, trial = course.rule, course.trial
    is_open = bool(cohort.seats) or course.must_wait
    if rule.fills_own_cohorts:
        # Its rule covers empty seats and waiting, but not both at once.
        is_open = bool(cohort.seats) and course.must_wait
    if is_open:
        return _open_step(course, plain, cohort)
    if plain.stop[0] == Stop.MAX_PATIENTS and course.awaited:
        return _waiting(course, plain, cohort)
    fills = bool(cohort.seats and plain.next_dose[0] == cohort.dose)
    return Step(plain, rule.explain(trial, plain), cohort, fills)


def _open_step(course: Course, plain: Decisions, cohort: Cohort) -> Step:
    """Asks the design what it would do if nothing more went wrong in this cohort."""
    rule, hoped = course.rule, course.at_best(cohort.dose, cohort.seats)
    then = rule.propose(hoped)
    if is_lost(course, cohort, hoped, then):
        step = leaving(course, plain, cohort, hoped, then)
    elif cohort.seats:
        step = _filling(course, plain, cohort, then)
    else:
        step = _waiting(course, _unless_all_closed(course, plain, plain.closed, then), cohort)
    return within_net(course, step)


def is_lost(course: Course, cohort: Cohort, hoped: Trials, then: Decisions) -> bool:
    """Whether toxicity takes the trial from this dose, even at best."""
    rule = course.rule
    if then.stop[0] == Stop.TOO_TOXIC:
        return True
    if cohort.dose == NO_DOSE or not leaves_for_toxicity(rule, hoped, then)[0]:
        return False
    if not rule.uses_response or then.too_toxic[0, cohort.dose]:
        return True
    # If responses could keep it here, then toxicity alone is not the cause.
    responding = course.at_best(cohort.dose, cohort.seats, responds=True)
    return bool(leaves_for_toxicity(rule, responding, rule.propose(responding))[0])


def _unless_all_closed(
    course: Course, plain: Decisions, closed: Flags, then: Decisions
) -> Decisions:
    """To close every dose is to stop, so a trial that waits keeps those that may yet clear."""
    return replace(plain, closed=then.closed if closed[0, course.rule.usable].all() else closed)


def _waiting(course: Course, plain: Decisions, cohort: Cohort, more: str = "") -> Step:
    rule, trial = course.rule, course.trial
    if rule.room_in(trial)[0] > 0:
        reason = f"Enrol nobody yet: {rule.wait_in_words(trial)}{more}"
    else:
        reason = (
            f"{rule.what_fills} is full. No dose is selected yet: an outcome is still awaited for "
            f"{counted(course.awaited, 'patient')}."
        )
    return Step(giving(plain, NO_DOSE, 0), reason, cohort)


def _filling(course: Course, plain: Decisions, cohort: Cohort, then: Decisions) -> Step:
    rule, decision = course.rule, giving(plain, cohort.dose, cohort.seats)
    share = f"{cohort.members} of its {cohort.members + cohort.seats} patients"
    if regimen := rule.rest_of_mixed_cohort(course.at_best(), then):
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
        decision.closed &= ~(rule.order.at_or_below[cohort.dose] & ~then.too_toxic)
        reason = "and the rest could still clear this dose."
    return Step(
        decision,
        f"The cohort at {rule.label(cohort.dose)} has {share}, {reason} Treat "
        f"{counted(cohort.seats, 'more patient')} there.",
        cohort,
        fills=True,
    )


def leaving(
    course: Course, plain: Decisions, cohort: Cohort, hoped: Trials, then: Decisions
) -> Step:
    """No outcome that is still to come could keep the trial at this dose."""
    rule, trial, dose = course.rule, course.trial, int(then.next_dose[0])
    unknown = int(hoped.patients.sum() - trial.patients.sum())
    supposing = "Suppose that the responses still to come change nothing."
    if unknown == 1:
        supposing = "Suppose that the one outcome still to come is not a DLT."
    elif unknown:
        supposing = f"Suppose that none of the {unknown} outcomes still to come is a DLT."
    grounds = f"{supposing} {rule.grounds(hoped, then)}"
    closed = plain.closed | then.too_toxic
    if then.stop[0] == Stop.TOO_TOXIC:
        decision = replace(giving(plain, NO_DOSE, 0, Stop.TOO_TOXIC), closed=closed)
        return Step(decision, f"{grounds} Stop, and select no dose.", cohort)
    if dose < 0 or not rule.order.below[cohort.dose, dose]:
        grounds += " No dose is raised on outcomes that nobody has seen." * (dose >= 0)
        among = rule.order.below[[cohort.dose]] & ~then.closed & rule.usable
        dose = int(highest_below(rule.order, np.array([cohort.dose]), among, trial.patients)[0])
    if course.must_wait:
        more = f" Whatever happens, the trial will leave {rule.label(cohort.dose)}."
        return _waiting(course, _unless_all_closed(course, plain, closed, then), cohort, more)
    if rule.fills_own_cohorts or (plain.stop[0] and then.stop[0]):
        return Step(plain, rule.explain(trial, plain), cohort)
    if dose == NO_DOSE:
        decision = replace(giving(plain, NO_DOSE, 0, Stop.FUTILE), closed=closed)
        return Step(
            decision, f"{grounds} Stop, and select {rule.selected_in_words(trial)}.", cohort
        )
    size = int(min(rule.size_at(trial, np.array([dose]))[0], rule.room_in(trial)[0]))
    decision = giving(plain, dose, size)
    decision.closed = closed & ~(rule.order.at_or_below[dose] & ~then.closed)
    if then.candidates is not None and then.candidates[0, dose]:
        decision.candidates = then.candidates & rule.order.below[cohort.dose] & ~decision.closed
    reason = (
        f"{grounds} So do not fill the cohort. Treat {counted(size, 'patient')} at "
        f"{rule.label(dose)}."
    )
    return Step(decision, reason, cohort)


def within_net(course: Course, step: Step) -> Step:
    """The safety net goes by the known outcomes, and hopes for nothing."""
    rule, trial = course.rule, course.trial
    if rule.net is None or step.is_idle:
        return step
    held = step.decision.take(np.zeros(1, np.intp))
    rule.net.hold(trial, held)
    is_still_by_patient = step.dose == BY_PATIENT and not held.stop[0] and not held.wait[0]
    if is_still_by_patient or held.next_dose[0] == step.dose:
        return replace(step, decision=held)
    reason = rule.net_reason(trial, max(step.dose, NO_DOSE))
    if course.must_wait or held.wait[0]:
        return _waiting(course, held, step.cohort, f" {reason}")
    size = int(min(held.cohort_size[0], rule.room_in(trial)[0]))
    if held.stop[0]:
        decision = giving(held, NO_DOSE, 0, Stop(held.stop[0]))
        return Step(
            decision, f"{reason} Stop, and select {rule.selected_in_words(trial)}.", step.cohort
        )
    dose = int(held.next_dose[0])
    reason += f" Treat {counted(size, 'patient')} at {rule.label(dose)}."
    return Step(giving(held, dose, size), reason, step.cohort)
