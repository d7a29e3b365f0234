"""The reason for one trial's decision, written from the record that the decision carries."""

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE
from engine.common.wording import counted, listed, sentences
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.phrases import outcomes_awaited
from engine.designs.core.rule import Grounds, Phase
from engine.designs.core.trials import Trials
from engine.designs.design import Design


def explain(design: Design, trial: Trials, decision: Decisions) -> str:
    """The whole reason for a decision of `Design.decide`, with the step that follows."""
    stop, dose = decision.stop[0], decision.next_dose[0]
    if decision.wait[0]:
        return _why_waiting(design, trial, decision)
    if dose == BY_PATIENT:
        return f"{grounds_for(design, decision)} The dose depends on who the next patient is."
    if stop != Stop.NOT_YET:
        ending = f"{stop_in_words(design, stop)}, and select {selected_in_words(design, trial)}."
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
    if decision.stop[0] == Stop.MAX_PATIENTS:
        return f"{what_fills(design)} has its {counted(design.plan.max_patients, 'patient')}."
    return grounds_for(design, decision)


def _why_waiting(design: Design, trial: Trials, decision: Decisions) -> str:
    for change in _grounds(decision).changes if design.needs.pending else ():
        if change.rule.phase is Phase.OPENING:
            if change.after.wait[0]:
                return f"Enrol nobody yet: {outcomes_awaited(trial, has_backfill=False)}"
        elif change.after.wait[0] and change.before.next_dose[0] != NO_DOSE:
            return f"{grounds_for(design, decision)} Enrol nobody until more outcomes are in."
    return f"Enrol nobody yet: {wait_in_words(design, trial)}"


def wait_in_words(design: Design, trial: Trials) -> str:
    return design.text.wait_in_words(design.as_seen(trial))


def what_fills(design: Design) -> str:
    """The subject of a sentence on `max_patients`."""
    return "Escalation" if design.settings.has_parts else "The trial"


def stop_in_words(design: Design, stop: int) -> str:
    return "End escalation" if design.second_stage and stop != Stop.TOO_TOXIC else "Stop"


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
