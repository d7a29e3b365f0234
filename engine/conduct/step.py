"""The one next step of a real trial, whatever state its cohort is in and whatever was decided."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.arrays import BY_PATIENT, NO_DOSE, Flags
from engine.conduct.cohort import Cohort, last_cohort
from engine.conduct.course import Course
from engine.conduct.team import RecordedCohort, Team
from engine.designs.base import Design
from engine.designs.decisions import Decisions, Stop
from engine.designs.draws import only
from engine.designs.regimen import dose_by_lot
from engine.designs.safety_net import highest_below
from engine.designs.trials import Trials
from engine.patients import levels_of
from engine.study.model import Study
from engine.study.record import LogEntry
from engine.wording import counted, listed


@dataclass(frozen=True)
class Step:
    decision: Decisions
    reason: str
    cohort: Cohort
    fills: bool = False
    """Whether the next patients take empty seats of that cohort."""
    decided: LogEntry | None = None
    """The team's decision, if this step is the one that it chose."""
    set_aside: LogEntry | None = None
    """The team's decision, if its cohort has empty seats that should not be filled."""
    is_team_stop: bool = False

    @property
    def dose(self) -> int:
        return int(self.decision.next_dose[0])

    @property
    def is_idle(self) -> bool:
        return self.dose == NO_DOSE


def next_steps(
    course: Course, team: Team, next_patient: Mapping[str, str], *, closes_cohort: bool = False
) -> tuple[Step, Step]:
    """The step that is advised, and the design's own, which takes no order from the team."""
    rule, trial, cohort = course.rule, course.trial, last_cohort(course, team.cohort)
    plain = rule.decide(trial)
    own = _own_step(course, plain, replace(cohort, seats=0) if closes_cohort else cohort)
    if entry := team.stop or team.pause:
        action = "stopped the trial" if team.stop else "paused enrolment"
        reason = f"The team {action} on {entry.time[:10]}."
        if not (own.decision.stop[0] if team.stop else own.is_idle and not own.decision.stop[0]):
            reason += f" The design alone would {in_words(rule, own)}."
        stop = Stop(own.decision.stop[0] or Stop.RULE_COMPLETE) if team.stop else Stop.NOT_YET
        idle = replace(_giving(plain, NO_DOSE, 0, stop), closed=own.decision.closed)
        return Step(idle, reason, cohort, decided=entry, is_team_stop=bool(team.stop)), own
    if team.cohort and not closes_cohort and (seats := team.cohort.seats_in(course, next_patient)):
        return _recorded_step(course, plain, team.cohort, seats, own), own
    return own, own


def in_words(rule: Design[Any], step: Step) -> str:
    """Ends the sentence "The design would ..."."""
    if step.is_idle:
        return "stop the trial" if step.decision.stop[0] else "wait"
    if step.dose == BY_PATIENT:
        return "dose the next patient by their characteristics"
    return f"treat {counted(step.decision.cohort_size[0], 'patient')} at {rule.label(step.dose)}"


def leaves_for_toxicity(rule: Design[Any], trials: Trials, proposed: Decisions) -> Any:
    """For each trial: whether its dose is closed for toxicity, or the design goes down for that."""
    current = rule.current_or_start(trials)
    options = only(np.maximum(proposed.next_dose, NO_DOSE), rule.doses)
    if proposed.candidates is not None:
        options = options | proposed.candidates
    falls = options.any(axis=1) & ~(options & ~rule.order.below[current]).any(axis=1)
    if falls.any():
        falls &= rule.falls_for_toxicity(trials)
    return falls | proposed.too_toxic[np.arange(len(trials)), current]


def _giving(plain: Decisions, dose: int, size: int, stop: Stop = Stop.NOT_YET) -> Decisions:
    """Another decision on the same data, whose dose is open whatever those data alone say."""
    doses = plain.closed.shape[1]
    given, regimens = only(np.array([max(dose, NO_DOSE)]), doses), None
    if plain.regimens is not None and (regimen := plain.regimens[0]) is not None:
        chances = np.repeat(given, regimen.strata.size, axis=0).astype(float)
        regimens = np.array([replace(regimen, chances=chances)])
    return Decisions(
        np.array([dose]),
        np.array([size]),
        np.array([stop]),
        plain.closed & ~given,
        given,
        regimens,
        plain.futile,
    )


def _own_step(course: Course, plain: Decisions, cohort: Cohort) -> Step:
    rule, trial = course.rule, course.trial
    is_open = bool(cohort.seats) or course.must_wait
    if rule.fills_own_cohorts:
        # Its rule covers empty seats and waiting, but not both at once.
        is_open = bool(cohort.seats) and course.must_wait
    if is_open:
        return _open_step(course, plain, cohort)
    fills = bool(cohort.seats and plain.next_dose[0] == cohort.dose)
    return Step(plain, rule.explain(trial, plain), cohort, fills)


def _open_step(course: Course, plain: Decisions, cohort: Cohort) -> Step:
    """Asks the design what it would do if nothing more went wrong in this cohort."""
    rule, hoped = course.rule, course.at_best(cohort.dose, cohort.seats)
    then = rule.propose(hoped)
    if _is_lost(course, cohort, hoped, then):
        step = _leaving(course, plain, cohort, hoped, then)
    elif cohort.seats:
        step = _filling(course, plain, cohort, then)
    else:
        step = _waiting(course, _unless_all_closed(plain, plain.closed, then), cohort)
    return _within_net(course, plain, step)


def _is_lost(course: Course, cohort: Cohort, hoped: Trials, then: Decisions) -> bool:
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


def _unless_all_closed(plain: Decisions, closed: Flags, then: Decisions) -> Decisions:
    """To close every dose is to stop, so a trial that waits keeps those that may yet clear."""
    return replace(plain, closed=then.closed if closed.all() else closed)


def _waiting(course: Course, plain: Decisions, cohort: Cohort, more: str = "") -> Step:
    rule, trial = course.rule, course.trial
    reason = f"Enrol nobody yet: {rule.wait_in_words(trial)}{more}"
    if rule.room_in(trial)[0] <= 0:
        reason = f"The trial is full. No dose is selected yet: {rule.wait_in_words(trial)}"
    return Step(_giving(plain, NO_DOSE, 0), reason, cohort)


def _filling(course: Course, plain: Decisions, cohort: Cohort, then: Decisions) -> Step:
    rule, decision = course.rule, _giving(plain, cohort.dose, cohort.seats)
    share = f"{cohort.members} of its {cohort.members + cohort.seats} patients"
    if regimen := rule.rest_of_mixed_cohort(course.trial, then):
        common = regimen.common
        decision = _giving(plain, NO_DOSE, cohort.seats)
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


def _leaving(
    course: Course, plain: Decisions, cohort: Cohort, hoped: Trials, then: Decisions
) -> Step:
    """No outcome that is still to come could keep the trial at this dose."""
    rule, trial, dose = course.rule, course.trial, int(then.next_dose[0])
    unknown = int(hoped.patients.sum() - trial.patients.sum())
    supposing = "Suppose that the outcomes still to come bring no DLT"
    if unknown:
        supposing = f"Suppose that the {counted(unknown, 'outcome')} still to come had no DLT"
    grounds = f"{supposing}. Even then: {rule.grounds(hoped, then)}"
    closed = plain.closed | then.too_toxic
    if then.stop[0] == Stop.TOO_TOXIC:
        decision = replace(_giving(plain, NO_DOSE, 0, Stop.TOO_TOXIC), closed=closed)
        return Step(decision, f"{grounds} Stop, and select no dose.", cohort)
    if dose < 0 or not rule.order.below[cohort.dose, dose]:
        # A step sideways would raise one drug on outcomes that nobody has seen.
        among = rule.order.below[[cohort.dose]] & ~then.closed & rule.usable
        dose = int(highest_below(rule.order, np.array([cohort.dose]), among, trial.patients)[0])
    if course.must_wait:
        more = f" Whatever happens, the trial will leave {rule.label(cohort.dose)}."
        return _waiting(course, _unless_all_closed(plain, closed, then), cohort, more)
    if rule.fills_own_cohorts or (plain.stop[0] and then.stop[0]):
        return Step(plain, rule.explain(trial, plain), cohort)
    if dose == NO_DOSE:
        decision = replace(_giving(plain, NO_DOSE, 0, Stop.FUTILE), closed=closed)
        return Step(
            decision, f"{grounds} Stop, and select {rule.selected_in_words(trial)}.", cohort
        )
    size = int(min(rule.size_at(trial, np.array([dose]))[0], rule.room_in(trial)[0]))
    decision = _giving(plain, dose, size)
    if then.candidates is not None and then.candidates[0, dose]:
        decision.candidates = then.candidates & rule.order.below[cohort.dose]
    decision.closed = closed & ~(rule.order.at_or_below[dose] & ~then.closed)
    reason = (
        f"{grounds} So do not fill the cohort. Treat {counted(size, 'patient')} at "
        f"{rule.label(dose)}."
    )
    return Step(decision, reason, cohort)


def _within_net(course: Course, plain: Decisions, step: Step) -> Step:
    """The safety net goes by the known outcomes, and hopes for nothing."""
    rule, trial = course.rule, course.trial
    if rule.net is None or step.is_idle:
        return step
    held = step.decision.take(np.zeros(1, np.intp))
    rule.net.hold(trial, held)
    if step.dose == BY_PATIENT and not held.stop[0] and not held.wait[0]:
        return replace(step, decision=held)
    if held.next_dose[0] == step.dose:
        return replace(step, decision=held)
    reason = rule.net.reason(trial, max(step.dose, NO_DOSE))
    if course.must_wait or held.wait[0]:
        return _waiting(course, held, step.cohort, f" {reason}")
    size = int(min(held.cohort_size[0], rule.room_in(trial)[0]))
    if held.stop[0]:
        decision = _giving(held, NO_DOSE, 0, Stop(held.stop[0]))
        return Step(
            decision, f"{reason} Stop, and select {rule.selected_in_words(trial)}.", step.cohort
        )
    dose = int(held.next_dose[0])
    reason += f" Treat {counted(size, 'patient')} at {rule.label(dose)}."
    return Step(_giving(held, dose, size), reason, step.cohort)


def _recorded_step(
    course: Course, plain: Decisions, recorded: RecordedCohort, seats: int, own: Step
) -> Step:
    rule, trial, entry, dose = course.rule, course.trial, recorded.entry, recorded.dose
    doses, size = course.cohort_doses, entry.size or course.rule.plan.cohort_size
    members = min(doses[max(recorded.until - size, 0) :].count(dose), max(size - seats, 0))
    cohort, hoped = Cohort(dose, members, seats), course.at_best(dose, seats)
    then = rule.propose(hoped)
    # The team may overrule the net on a rise, but not on DLTs that came in after it had met.
    is_outdated = entry.dlts is not None and trial.dlts.sum() > entry.dlts
    barred = rule.barred(trial) if is_outdated else rule.barred(trial) & rule.hazards.closed(trial)
    if _is_lost(course, cohort, hoped, then):
        if members and trial.current[0] == dose:
            leaving = _within_net(course, plain, _leaving(course, plain, cohort, hoped, then))
            return replace(leaving, set_aside=entry)
        # Nobody is in it yet, so where to go is a matter for the real patients alone.
        if own.is_idle or (own.dose >= 0 and rule.order.below[dose, own.dose]):
            return replace(own, set_aside=entry)
    if barred[0, dose]:
        return replace(own, set_aside=entry)
    decision = _giving(plain, dose, seats)
    decision.closed &= ~(rule.order.at_or_below[dose] & plain.too_toxic)
    reason = (
        f"On {entry.time[:10]} the team agreed a cohort at {rule.label(dose)}, which has "
        f"{counted(seats, 'place')} left."
    )
    if own.dose != dose and not (own.decision.wait[0] and members):
        reason += f" The design alone would {in_words(rule, own)}."
    elif not members:
        reason += f" The design agrees: {own.reason}"
    return Step(decision, reason, cohort, fills=True, decided=entry)


def dose_patient(
    study: Study, trial: Trials, decision: Decisions, patient: Mapping[str, str]
) -> str:
    """Settle, in place, a dose that depends on the patient. Says what stands in the way, if any."""
    levels = levels_of(study, patient)
    regimen = None if decision.regimens is None else decision.regimens[0]
    if regimen is None or decision.next_dose[0] == NO_DOSE:
        return ""
    for covariate, level, is_open in zip(
        study.covariates, levels, regimen.open_levels, strict=True
    ):
        if level is not None and not is_open[level]:
            decision.next_dose[0], decision.cohort_size[0] = BY_PATIENT, 0
            return (
                f"Do not enrol this patient: {covariate.name}: {covariate.levels[level]} is closed."
            )
    if decision.next_dose[0] == BY_PATIENT:
        if unknown := [
            study.covariates[at].name for at in regimen.strata.covariates if levels[at] is None
        ]:
            return f"Give their {listed(unknown)}."
        chances = regimen.chances[
            regimen.strata.pattern_of(np.array([each or 0 for each in levels]))
        ]
        decision.next_dose[0], decision.candidates = (
            dose_by_lot(chances, trial.lot()[0]),
            chances[None] > 0,
        )
        decision.cohort_size[0] = 1
    return ""
