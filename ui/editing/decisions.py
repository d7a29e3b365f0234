"""The team's decisions, as entries of the log."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.wording import counted
from engine.conduct.advice import Consultation
from engine.conduct.alerts import Alert
from engine.conduct.step import Step
from engine.conduct.table import as_of_day
from engine.study.indicators import when_in_words
from engine.study.limits import MAX_PATIENTS
from engine.study.record import Action
from ui.editing.draft import Draft, with_value
from ui.editing.log import logged

WORDS = {"wait": "Wait", "stop": "Stop the trial", "resume": "Withdraw the stop"}
_ABOUT_THE_COHORT = ("review", "decision_unsafe", "new_dlt")


@dataclass(frozen=True)
class Choice:
    action: Action
    dose: int = NO_DOSE
    patients: int = 0

    @classmethod
    def of(cls, step: Step) -> Self:
        if step.is_idle:
            return cls("stop" if step.decision.stop[0] else "wait")
        return cls("treat", step.dose, int(step.decision.cohort_size[0]))


def usual_size(consulted: Consultation, dose: int) -> int:
    for step in (consulted.step, consulted.own_step):
        if step.dose == dose:
            return int(step.decision.cohort_size[0])
    course = consulted.course
    return int(course.rule.size_at(course.trial, np.array([dose]))[0]) or course.rule.largest_cohort


def overrules(consulted: Consultation, choice: Choice) -> bool:
    """It is judged against the design, since the advice may be an earlier decision's."""
    return choice.action != "resume" and choice != Choice.of(consulted.own_step)


def objections(consulted: Consultation, choice: Choice) -> list[Alert]:
    """The alerts that speak against a choice."""
    if choice.action != "treat":
        return []
    held, order = consulted.cohort.dose, consulted.course.rule.order
    goes_down = held != NO_DOSE and order.below[held, choice.dose]
    return consulted.opinion.against(choice.dose) + [
        each
        for each in consulted.advice.alerts
        if each.code == "record_edited" or (each.code in _ABOUT_THE_COHORT and not goes_down)
    ]


def _counts(consulted: Consultation, seats: int) -> dict[str, Any]:
    course = consulted.course
    return {
        "until": min(len(course.cohort_doses) + seats, MAX_PATIENTS),
        "dlts": int(course.trial.dlts.sum()),
    }


def with_decision(
    draft: Draft, consulted: Consultation, choice: Choice, note: str, traits: Mapping[str, str]
) -> Draft:
    """The advice is logged as it was shown, and then what the team made of it."""
    advice, course, own = consulted.advice, consulted.course, consulted.own_step
    who = when_in_words({name: [each] for name, each in traits.items()})
    alerts = dict.fromkeys((*advice.alerts, *objections(consulted, choice)))
    draft = logged(
        with_value(draft, ("trial", "design"), advice.design),
        "advice",
        f"{advice.design}, on {counted(len(course.rows), 'patient')} as of "
        f"{as_of_day(course.study)}: {advice.reason}"
        + f" For a patient with {who}." * bool(traits)
        + "".join(f" Alert: {each.text}" for each in alerts),
    )
    details = {"action": choice.action, **_counts(consulted, choice.patients)}
    verdict = ", as advised" * (choice.action != "resume")
    if overrules(consulted, choice):
        details["overrules"], verdict = True, ", against the advice"
    what = WORDS.get(choice.action, "")
    if choice.action == "treat":
        grid, open_cohort = course.rule.plan.grid, consulted.step if consulted.step.fills else own
        joins = open_cohort.fills and open_cohort.cohort.dose == choice.dose
        details["size"] = min(choice.patients + open_cohort.cohort.members * joins, MAX_PATIENTS)
        details |= grid.as_recorded(choice.dose)
        details |= {"traits": dict(traits)} if traits else {}
        what = f"{counted(choice.patients, 'patient')} at {grid.label(choice.dose)}"
    return logged(draft, "decision", f"{what}{verdict}. {note}".strip(), **details)


def with_cohort_closed(draft: Draft, consulted: Consultation, reason: str) -> Draft:
    cohort, grid = consulted.cohort, consulted.course.rule.plan.grid
    return logged(
        with_value(draft, ("trial", "design"), consulted.advice.design),
        "decision",
        f"The cohort at {grid.label(cohort.dose)} is complete with "
        f"{counted(cohort.members, 'patient')}. {reason}",
        action="close",
        **grid.as_recorded(cohort.dose),
        size=cohort.members,
        **_counts(consulted, 0),
    )
