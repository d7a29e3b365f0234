"""The steps of a design, for its flow diagram."""

from dataclasses import dataclass
from typing import Any

from engine.common.problems import NEVER_STOPS
from engine.common.wording import counted, number
from engine.designs.contract.design import Design

_NET = ("Safety net:", "give no dose that it closes, and make no rise that it forbids")


@dataclass(frozen=True)
class Flow:
    start: str
    treat: str
    exits: tuple[tuple[str, str], ...]
    """Each question, and how the trial ends if the answer is yes."""
    choices: tuple[tuple[str, str], ...]
    """Each condition, and the move that it calls for."""


def flow_of(design: Design[Any]) -> Flow:
    timing = design.plan.timing
    days = number(max(timing.dlt_window, timing.response_window * design.uses_response))
    watch = (
        f"Watch them for {days} days, while enrolment goes on."
        if design.uses_pending
        else f"Wait until each has an outcome, at most {days} days."
    )
    who = (
        "the next patient"
        if design.largest_cohort == 1
        else f"a cohort of up to {design.largest_cohort}"
    )
    if design.backfill:
        watch += " Backfill meanwhile."
    exits = [
        ("Is the lowest dose, or every dose within reach, too toxic?", "Stop. Select no dose.")
    ]
    if any(each.message == NEVER_STOPS for each in design.standing_cautions()):
        exits = []
    question = (
        f"Are there {counted(design.plan.max_patients, 'patient')}"
        f"{' in cohorts' * bool(design.backfill)}, or is a stopping rule met?"
    )
    if "max_patients" in design.ignores:
        question = "Has the highest open dose passed?"
    ending = (
        "Select the MTD, and begin the second stage."
        if design.second_stage
        else "Stop. Make the final selection."
    )
    exits.append((question, ending))
    return Flow(
        f"Start at {design.label(design.start)}",
        f"Treat {who}. {watch}",
        tuple(exits),
        (*design.choices(), *[_NET] * bool(design.net)),
    )
