"""The steps of a design, for its flow diagram. Each is the design's own."""

from dataclasses import dataclass

from engine.common.wording import counted, sentences
from engine.designs.core.decisions import Stop
from engine.designs.core.rule import Phase
from engine.designs.design import Design
from engine.designs.statement import Statement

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


def _treatment(design: Design, statement: Statement) -> str:
    timing, size = design.plan.timing, design.largest_cohort
    days = counted(max(timing.dlt_window, timing.response_window * design.needs.response), "day")
    cohort = f"Treat a cohort of up to {size}." if size > 1 else "Treat the next patient."
    if design.settings.cohort_up_to == size > design.plan.cohort_size:
        cohort = f"Treat a cohort of {design.plan.cohort_size} to {size}."
    return sentences(
        cohort,
        *statement.steps(Phase.ARRIVAL),
        f"Watch each for {days}, while enrolment goes on."
        if design.needs.pending
        else f"Wait until no outcome is pending, at most {days}.",
        *statement.steps(Phase.BACKFILL, Phase.PAUSE),
    )


def _ending(design: Design, stop: Stop) -> str:
    if stop == Stop.TOO_TOXIC:
        return "Stop for toxicity. Select no dose."
    if stop == Stop.FUTILE:
        return "Stop for futility."
    if design.second_stage:
        return "Make the selection, and begin the second stage."
    return "Stop. Make the final selection."


def flow_of(design: Design) -> Flow:
    statement = Statement(design)
    questions = {Stop.TOO_TOXIC: ""} | statement.endings()
    # A rule of the protocol may be the design's only stop for toxicity.
    has_usual_stop = statement.stops_without_own_rules()
    questions[Stop.TOO_TOXIC] = sentences(has_usual_stop and _TOO_TOXIC, questions[Stop.TOO_TOXIC])
    opening = statement.steps(Phase.OPENING) or [design.text.opening_step()]
    return Flow(
        (f"Start at {design.label(design.start)}", *filter(None, opening)),
        _treatment(design, statement),
        tuple(Exit(stop, each, _ending(design, stop)) for stop, each in questions.items() if each),
        tuple(design.text.choices()),
        sentences(
            *statement.steps(Phase.LIMIT, Phase.SIZE, Phase.OWN_LIMIT, Phase.NET, Phase.OWN_END)
        ),
    )
