"""The reason for one trial's decision, written from the record that the decision carries."""

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE
from engine.common.wording import counted, listed, sentences
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.phrases import outcomes_awaited
from engine.designs.core.rule import Grounds, Phase
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.open_cohort import Course, Verdict
from engine.designs.rules.own_rules.steps import OwnStops


def explain(design: Design, trial: Trials, decision: Decisions) -> str:
    """The whole reason for a decision of `Design.decide`, with the step that follows."""
    stop, dose = decision.stop[0], decision.next_dose[0]
    if decision.grounds is not None and isinstance(verdict := decision.grounds[0], Verdict):
        return why_left(verdict)
    if decision.wait[0]:
        return _why_waiting(design, trial, decision)
    if dose == BY_PATIENT:
        return f"{grounds_for(design, decision)} The dose depends on who the next patient is."
    if stop == Stop.NOT_OPENED:
        ending = "ends, and selects no dose" if trial.enrolled[0] else "will not open"
        return f"{grounds_for(design, decision)} This arm {ending}."
    if stop != Stop.NOT_YET:
        selected = "no dose" if stop == Stop.TOO_TOXIC else selected_in_words(design, trial)
        ending = f"{stop_in_words(design, stop)}, and select {selected}."
        return f"{why_stopping(design, decision)} {ending}"
    action = f"Treat {counted(decision.cohort_size[0], 'patient')} at {design.label(dose)}"
    if trial.current[0] == NO_DOSE and dose == design.start:
        return f"{action}, the starting dose."
    options = 1 if decision.candidates is None else decision.candidates[0].sum()
    by_lot = f", drawn by lot from {options} doses" if options > 1 else ""
    return f"{grounds_for(design, decision)} {action}{by_lot}."


def _grounds(decision: Decisions) -> Grounds:
    assert decision.grounds is not None
    return decision.grounds[0]


def grounds_for(design: Design, decision: Decisions) -> str:
    """The method's reason, and then that of each rule that stepped in."""
    grounds, later = _grounds(decision), list[str]()
    for change in reversed(grounds.changes):
        reason = change.rule.explain(grounds.trial, change.before, change.after)
        later.insert(0, reason.text)
        if reason.stands_alone:
            return sentences(*later)
    return sentences(design.text.reason(grounds.trial, grounds.proposal), *later)


def why_stopping(design: Design, decision: Decisions) -> str:
    if decision.grounds is not None and isinstance(verdict := decision.grounds[0], Verdict):
        return why_leaving(verdict)
    if decision.stop[0] == Stop.MAX_PATIENTS:
        return f"{what_fills(design)} has its {counted(design.plan.max_patients, 'patient')}."
    return grounds_for(design, decision)


def why_leaving(verdict: Verdict) -> str:
    """Why one trial does not fill its open cohort."""
    cohort, course = verdict.cohort, verdict.course[0]
    design, trial = cohort.design, cohort.trials
    if design.guards and verdict.is_held_by_net[0]:
        dose = design.view.narrow_doses(max(verdict.before_net.next_dose[0], NO_DOSE))
        seen = design.as_seen(trial)
        against = [each for each in design.guards if dose >= 0 and each.forbidden(seen)[0, dose]]
        return (against or design.guards)[0].why_not(seen, dose)
    if course == Course.STOP_TODAY and (rule := design.rule(OwnStops)):
        return rule.why(cohort.today, [at for at, holds in cohort.own_stops.items() if holds[0]])
    if course == Course.AS_IF_COMPLETE:
        return why_stopping(design, verdict.before_net)
    unknown = int(cohort.hoped.patients.sum() - trial.patients.sum())
    supposing = "Suppose that the responses still to come change nothing."
    if unknown == 1:
        supposing = "Suppose that the one outcome still to come is not a DLT."
    elif unknown:
        supposing = f"Suppose that none of the {unknown} outcomes still to come is a DLT."
    is_unseen = course != Course.STOP_AT_BEST and not cohort.goes_down_at_best[0]
    return sentences(
        supposing,
        grounds_for(design, cohort.then),
        is_unseen
        and cohort.then.next_dose[0] >= 0
        and "No dose is raised on outcomes that nobody has seen.",
    )


def why_left(verdict: Verdict) -> str:
    """The same, with the stop or the lower dose that follows."""
    design, trial, decision = verdict.cohort.design, verdict.cohort.trials, verdict.decisions
    is_by_net = verdict.is_held_by_net[0]
    if verdict.course[0] == Course.AS_IF_COMPLETE and not is_by_net:
        return explain(design, trial, verdict.before_net)
    if stop := decision.stop[0]:
        selected = "no dose" if stop == Stop.TOO_TOXIC else selected_in_words(design, trial)
        return f"{why_leaving(verdict)} Stop, and select {selected}."
    size, dose = counted(decision.cohort_size[0], "patient"), design.label(decision.next_dose[0])
    so = "" if is_by_net else "So do not fill the cohort."
    return sentences(why_leaving(verdict), so, f"Treat {size} at {dose}.")


def _why_waiting(design: Design, trial: Trials, decision: Decisions) -> str:
    is_free = design.needs.pending or not design.awaited(trial)[0]
    for change in _grounds(decision).changes if is_free else ():
        if change.rule.phase is Phase.OPENING:
            if change.after.wait[0]:
                return f"Enrol nobody yet: {outcomes_awaited(trial, has_backfill=False)}"
        elif change.after.wait[0] and change.rule is design.gate:
            return f"{grounds_for(design, decision)} Enrol nobody in this arm yet."
        elif change.after.wait[0] and change.before.next_dose[0] != NO_DOSE:
            return f"{grounds_for(design, decision)} Enrol nobody until more outcomes are in."
    return f"Enrol nobody yet: {wait_in_words(design, trial)}"


def wait_in_words(design: Design, trial: Trials) -> str:
    return design.text.wait_in_words(design.as_seen(trial))


def what_fills(design: Design) -> str:
    """The subject of a sentence on `max_patients`."""
    return (
        "Escalation"
        if design.settings.has_parts
        else "This arm"
        if design.plan.arm
        else "The trial"
    )


def stop_in_words(design: Design, stop: int) -> str:
    goes_on = design.second_stage and stop not in (Stop.TOO_TOXIC, Stop.NOT_OPENED)
    return "End escalation" if goes_on else "Stop"


def selected_in_words(design: Design, trial: Trials) -> str:
    concluded = design.recommend(trial)
    if concluded.regimens is not None and concluded.regimens[0].common is None:
        return "a dose for each subgroup"
    if concluded.selected[0] == NO_DOSE:
        return "no dose"
    if concluded.recommended is None:
        return design.label(concluded.selected[0])
    return listed(
        design.label(dose) + ("" if trial.patients[0, dose] else " (which nobody has had)")
        for dose in np.flatnonzero(concluded.recommended[0])
    )
