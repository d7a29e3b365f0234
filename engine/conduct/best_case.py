"""The design's own step on any day, with the words for the middle of a cohort."""

from dataclasses import replace

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.wording import counted
from engine.conduct.arrival import staggered
from engine.conduct.cohort import Cohort
from engine.conduct.step import Step, giving
from engine.conduct.trial_data import TrialData
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.open_cohort import Course, Verdict, is_open
from engine.designs.reasons import explain, wait_in_words, what_fills, why_leaving, why_left


def own_step(data: TrialData, plain: Decisions, cohort: Cohort) -> Step:
    design, trial = data.design, data.trial
    if is_open(design, trial, np.array([cohort.seats]))[0]:
        return step_after(
            data, data.open_cohort(cohort.dose, cohort.seats).verdict(plain), plain, cohort
        )
    if plain.stop[0] == Stop.MAX_PATIENTS and data.awaited:
        return _waiting(data, giving(plain, NO_DOSE, 0), cohort)
    fills = bool(cohort.seats and plain.next_dose[0] == cohort.dose)
    return Step(plain, explain(design, trial, plain), cohort, fills)


def step_after(data: TrialData, verdict: Verdict, plain: Decisions, cohort: Cohort) -> Step:
    decision, course = verdict.decisions, verdict.course[0]
    if decision.fills is not None and decision.fills[0]:
        return Step(decision, _why_filling(data, plain, cohort, course), cohort, fills=True)
    if not decision.wait[0] or (course == Course.AS_IF_COMPLETE and not verdict.is_held_by_net[0]):
        return Step(decision, why_left(verdict), cohort)
    more = ""
    if verdict.is_held_by_net[0]:
        more = f" {why_leaving(verdict)}"
    elif course == Course.WAIT_TO_LEAVE:
        more = (
            f" Whatever happens, the {data.study.noun} will leave {data.design.label(cohort.dose)}."
        )
    return _waiting(data, decision, cohort, more)


def _waiting(data: TrialData, decision: Decisions, cohort: Cohort, more: str = "") -> Step:
    design, trial = data.design, data.trial
    if design.room_in(trial)[0] > 0:
        cause = f"{wait_in_words(design, trial)}{more}"
        return Step(decision, f"Enrol nobody yet: {cause}", cohort, waits_for=cause)
    reason = (
        f"{what_fills(design)} is full. No dose is selected yet: an outcome is still awaited for "
        f"{counted(data.awaited, 'patient')}."
    )
    return Step(decision, reason, cohort)


def _why_filling(data: TrialData, plain: Decisions, cohort: Cohort, course: int) -> str:
    share = f"{cohort.members} of its {cohort.members + cohort.seats} patients"
    if course == Course.FILL_MIXED:
        return (
            f"This cohort has {share}. The rest get the doses that were set when it began, or "
            "lower ones if its DLTs call for that."
        )
    cause = "the design decides only on a whole cohort"
    if plain.too_toxic[0, cohort.dose]:
        cause = "the rest could still clear this dose"
    return (
        f"The cohort at {data.design.label(cohort.dose)} has {share}, and {cause}. Treat "
        f"{counted(cohort.seats, 'more patient')} there."
    )


def with_range(data: TrialData, step: Step) -> Step:
    """The step, with how many more its cohort may have than it must."""
    design, cohort = data.design, step.cohort
    if not design.settings.cohort_up_to or step.decision.stop[0]:
        return step
    members = cohort.members * (step.fills or step.is_idle)
    size = members + int(step.decision.cohort_size[0])
    most = int(min(design.largest_size(size), members + design.room_in(data.trial)[0]))
    if most <= size:
        return step
    if not step.is_idle:
        reason = f"{step.reason} The cohort may have up to {most} in all."
        return replace(step, reason=reason, may_join=most - size)
    if (
        not (data.must_wait and design.usable[cohort.dose])
        or data.open_cohort(cohort.dose, 1).halts[0]
    ):
        return step
    if staggered(data, replace(step, decision=giving(step.decision, cohort.dose, 1))).is_idle:
        return step
    more, dose = counted(most - size, "more patient"), design.label(cohort.dose)
    reason = (
        f"The next cohort must wait: {step.waits_for} Meanwhile up to {more} may join the cohort "
        f"at {dose}."
    )
    return replace(step, reason=reason, may_join=most - size)
