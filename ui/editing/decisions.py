"""The team's decisions, as entries of the log."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.wording import capitalised, counted
from engine.conduct.advice import Consultation
from engine.conduct.alerts import Alert
from engine.conduct.allocation import drawn_arm, entered_at
from engine.conduct.patient_checks import deaths_among
from engine.conduct.second_stage import doses_to_expand_at
from engine.conduct.step import Step, in_words
from engine.conduct.table import as_of_day
from engine.report.standing import Closure, sought
from engine.report.trial_tables import selection_in_words
from engine.study.draft import Draft, with_value
from engine.study.indicators import when_in_words
from engine.study.limits import MAX_PATIENTS
from engine.study.record import Action
from ui.editing.log import logged

_WORDS = {
    "wait": "Wait",
    "stop": "Stop the {}",
    "resume": "Withdraw the stop",
    "advance": "End escalation",
    "allocate": "Draw the next patient's arm",
}
_UNLESS_GOING_DOWN = ("review", "decision_unsafe", "new_dlt", "dlt_left_out")


@dataclass(frozen=True)
class Choice:
    action: Action
    dose: int = NO_DOSE
    patients: int = 0

    @classmethod
    def of(cls, consulted: Consultation, step: Step) -> Self:
        looks, size = consulted.status.looks, int(step.decision.cohort_size[0])
        if step.decision.stop[0]:
            return cls("stop")
        if not step.is_after_escalation:
            return cls("wait") if step.is_idle else cls("treat", step.dose, size)
        if looks is None:
            return cls("advance")
        if step.is_idle or step.decided:
            return cls("wait")
        return cls("allocate") if looks.stage.is_randomised else cls("advance", step.dose, size)

    def in_words(self, consulted: Consultation) -> str:
        if self.action == "resume" and consulted.step.is_paused:
            return "End the pause"
        if self.action == "resume" and Closure.of(consulted):
            return f"Reopen the {consulted.data.study.noun}"
        if self.dose == NO_DOSE:
            return _WORDS[self.action].format(consulted.data.study.noun)
        label = consulted.data.design.label(self.dose)
        if self.action == "advance":
            return f"Second stage at {label}"
        return f"Escalation at {label}" if consulted.step.is_after_escalation else label


def choices_in(consulted: Consultation) -> list[Choice]:
    design, step = consulted.data.design, consulted.step
    if step.is_team_stop:
        return [Choice("resume")]
    doses = [Choice("treat", dose) for dose in range(design.doses) if design.usable[dose]]
    onward = [Choice("advance")] * bool(design.second_stage and consulted.data.rows)
    if step.is_after_escalation:
        advised = Choice.of(consulted, consulted.own_step)
        onward = [advised] * (advised.action in ("advance", "allocate"))
        has_begun = any(each.second_stage for each in consulted.patients) or any(
            each.action == "allocate" for each in consulted.data.study.trial.log
        )
        if advised.action == "advance" and advised.patients and not has_begun:
            is_open = doses_to_expand_at(consulted.data, consulted.status.escalation.decision)
            is_open[advised.dose] = True
            onward = [replace(advised, dose=each) for each in np.flatnonzero(is_open).tolist()]
        if has_begun or design.room_in(consulted.data.trial)[0] <= 0:
            doses = []
    onward += [Choice("resume")] * step.is_paused
    return [*doses, *onward, Choice("wait"), Choice("stop")]


def usual_size(consulted: Consultation, dose: int) -> int:
    for step in (consulted.step, consulted.own_step):
        if step.dose == dose and not step.is_after_escalation:
            return int(step.decision.cohort_size[0])
    data = consulted.data
    return int(data.design.size_at(data.trial, np.array([dose]))[0]) or data.design.largest_cohort


def overrules(consulted: Consultation, choice: Choice) -> bool:
    """Whether a choice departs from the design itself. The advice may be an earlier decision's."""
    own = consulted.own_step
    is_waiting_anyway = choice.action == "wait" and (
        own.decision.wait[0] or consulted.step.is_paused
    )
    advised, design = Choice.of(consulted, own), consulted.data.design
    if design.settings.cohort_up_to and (choice.action, choice.dose) == (
        advised.action,
        advised.dose,
    ):
        members = own.cohort.members * own.fills
        most = design.largest_size(members + advised.patients) - members
        return not advised.patients <= choice.patients <= most
    return not (choice.action == "resume" or is_waiting_anyway or choice == advised)


def objections(consulted: Consultation, choice: Choice) -> list[Alert]:
    """The alerts that speak against a choice."""
    if choice.action == "allocate" or (choice.action == "advance" and choice.patients):
        standing = [each for each in consulted.advice.alerts if each.code != "stuck"]
        if choice.action == "advance" and choice.dose != consulted.own_step.dose:
            standing += consulted.opinion.against(choice.dose)
        return list(dict.fromkeys(standing))
    if choice.action != "treat":
        return []
    held, order = consulted.cohort.dose, consulted.data.design.order
    goes_down = held != NO_DOSE and order.below[held, choice.dose]
    return consulted.opinion.against(choice.dose) + [
        each
        for each in consulted.advice.alerts
        if each.code in ("record_edited", "pause")
        or (each.code in _UNLESS_GOING_DOWN and not goes_down)
    ]


def _counts(consulted: Consultation, seats: int) -> dict[str, Any]:
    data = consulted.data
    return {
        "day": as_of_day(data.study).isoformat(),
        "enrolled": len(data.cohort_doses),
        "until": min(len(data.cohort_doses) + seats, MAX_PATIENTS),
        "dlts": int(data.trial.dlts.sum()),
        "deaths": len(deaths_among(consulted.roster.named)),
    }


def with_decision(
    draft: Draft, consulted: Consultation, choice: Choice, note: str, traits: Mapping[str, str]
) -> Draft:
    """The advice is logged as it was shown, and then what the team made of it."""
    advice, data, own = consulted.advice, consulted.data, consulted.own_step
    who = when_in_words({name: [each] for name, each in traits.items()})
    alerts = dict.fromkeys((*advice.alerts, *objections(consulted, choice)))
    evaluable = sum(each.evaluable for each in consulted.patients)
    draft = logged(
        with_value(draft, ("trial", "design"), advice.design),
        "advice",
        f"{advice.design}, on {counted(evaluable, 'patient')} as of "
        f"{as_of_day(data.study)}: {advice.reason}"
        + (f" For a patient with {who}." if traits else "")
        + "".join(f" Alert: {each.text}" for each in alerts),
    )
    details = {"action": choice.action, **_counts(consulted, choice.patients)}
    if pauses := consulted.status.pauses:
        details["pauses"] = pauses.holding
    verdict = ", as advised" if choice.action != "resume" else ""
    if consulted.step.is_paused and choice.action in ("treat", "advance"):
        verdict = ", after reviewing the pause"
    if overrules(consulted, choice):
        details["overrules"], verdict = True, ", against the advice"
    what, grid = choice.in_words(consulted), data.design.plan.grid
    if choice.action == "allocate" and (looks := consulted.status.looks):
        dose = drawn_arm(looks.places)
        size = min(entered_at(grid, consulted.patients, dose) + 1, MAX_PATIENTS)
        details |= {**grid.as_recorded(dose), "size": size}
        what, verdict = f"The next patient is allocated to {grid.label(dose)}", ""
    if choice.action == "advance" and choice.dose != NO_DOSE:
        details |= grid.as_recorded(choice.dose)
    if choice.action == "treat":
        open_cohort = consulted.step if consulted.step.fills else own
        joins = open_cohort.fills and open_cohort.cohort.dose == choice.dose
        details["size"] = min(choice.patients + open_cohort.cohort.members * joins, MAX_PATIENTS)
        details |= grid.as_recorded(choice.dose)
        details |= {"traits": dict(traits)} if traits else {}
        what = f"{counted(choice.patients, 'patient')} at {grid.label(choice.dose)}"
    return _decided(draft, consulted, f"{what}{verdict}.", note, **details)


def _decided(
    draft: Draft, consulted: Consultation, chosen: str, reason: str, lead: str = "", **details: Any
) -> Draft:
    """Log a decision with what was advised, and keep the trial to the design that advised it."""
    details |= {"advised": _advised(consulted), "chosen": chosen}
    details |= {"reason": reason} if reason else {}
    draft = with_value(draft, ("trial", "design"), consulted.advice.design)
    return logged(draft, "decision", f"{lead} {chosen} {reason}".strip(), **details)


def _advised(consulted: Consultation) -> str:
    """What the design itself called for, in a few words."""
    if consulted.step.is_paused:
        return "Pause for a review."
    own, design = consulted.own_step, consulted.data.design
    if (
        own.decision.stop[0]
        and consulted.status.conclusion.doses.any()
        and not own.is_after_escalation
    ):
        return f"Stop, and select {selection_in_words(consulted)}."
    return f"{capitalised(in_words(design, own))}."


def with_trial_closed(
    draft: Draft, consulted: Consultation, mtd: int, phase_two: int, reason: str
) -> Draft:
    """Either dose may be `NO_DOSE`. A phase II dose is kept only if it is not the MTD."""
    design, details = consulted.data.design, _counts(consulted, 0)
    grid, name = design.plan.grid, sought(design)
    chosen = f"No dose is declared the {name}."
    if mtd != NO_DOSE:
        chosen, details = f"The {name} is {design.label(mtd)}.", details | grid.as_recorded(mtd)
    if phase_two not in (mtd, NO_DOSE):
        chosen += f" The recommended phase II dose is {design.label(phase_two)}."
        details["phase_two"] = grid.as_recorded(phase_two)
    details |= {} if consulted.own_step.decision.stop[0] else {"overrules": True}
    lead = f"The {consulted.data.study.noun} is closed."
    return _decided(draft, consulted, chosen, reason, lead, action="finish", **details)


def with_cohort_closed(draft: Draft, consulted: Consultation, reason: str) -> Draft:
    cohort, grid = consulted.cohort, consulted.data.design.plan.grid
    members = counted(cohort.members, "patient")
    chosen = f"The cohort at {grid.label(cohort.dose)} is complete with {members}."
    details = grid.as_recorded(cohort.dose) | {"size": cohort.members} | _counts(consulted, 0)
    return _decided(draft, consulted, chosen, reason, action="close", **details)
