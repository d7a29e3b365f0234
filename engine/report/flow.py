"""The steps of a design, for its flow diagram. Each is the design's own."""

from dataclasses import dataclass
from typing import Any

from engine.common.problems import NEVER_STOPS
from engine.common.wording import counted
from engine.designs.contract.design import Design
from engine.designs.core.decisions import Stop

_NET = "Safety net: give no dose that it closes or forbids."
_TOO_TOXIC = "Is the lowest dose, or every dose within reach, too toxic?"


@dataclass(frozen=True)
class Exit:
    stop: Stop
    question: str
    ending: str
    """What follows if the answer is yes."""


@dataclass(frozen=True)
class Flow:
    opening: tuple[str, ...]
    treat: str
    exits: tuple[Exit, ...]
    choices: tuple[tuple[str, str], ...]
    """Each condition, and the move that it calls for."""
    limits: str
    """What can hold that move back."""


def _treatment(design: Design[Any]) -> str:
    timing, settings = design.plan.timing, design.settings
    days = counted(max(timing.dlt_window, timing.response_window * design.uses_response), "day")
    steps = ["Treat the next patient."]
    if design.largest_cohort > 1:
        steps = [f"Treat a cohort of up to {design.largest_cohort}."]
    if settings.sentinel_days:
        steps.append(
            f"At a new dose, watch the first patient for {counted(settings.sentinel_days, 'day')} "
            "first."
        )
    steps.append(
        f"Watch each for {days}, while enrolment goes on."
        if design.uses_pending
        else f"Wait until no outcome is pending, at most {days}."
    )
    return " ".join(steps + ["Backfill meanwhile."] * bool(design.backfill))


def _ending(design: Design[Any], stop: Stop) -> str:
    if stop == Stop.TOO_TOXIC:
        return "Stop for toxicity. Select no dose."
    if stop == Stop.FUTILE:
        return "Stop for futility."
    if design.second_stage:
        return "Make the selection, and begin the second stage."
    return "Stop. Make the final selection."


def flow_of(design: Design[Any]) -> Flow:
    never_stops = any(each.message == NEVER_STOPS for each in design.standing_cautions())
    questions = ({} if never_stops else {Stop.TOO_TOXIC: _TOO_TOXIC}) | design.endings()
    return Flow(
        tuple(filter(None, (f"Start at {design.label(design.start)}", design.opening_step()))),
        _treatment(design),
        tuple(Exit(stop, each, _ending(design, stop)) for stop, each in questions.items()),
        tuple(design.choices()),
        " ".join([*design.limits_on_rises(), *[_NET] * bool(design.net)]),
    )
