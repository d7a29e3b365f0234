"""The protocol on step-up doses and later cycles: its rules, and what was simulated."""

from collections.abc import Iterator

from engine.common.wording import percent, sentences
from engine.designs.core import literature
from engine.designs.core.safety_checks import TOXIC_CUTOFF
from engine.designs.design import Design
from engine.designs.statement import Statement
from engine.report.blocks import Block, CaptionedTable, Heading, Item, Paragraph
from engine.report.parts.scenarios import MOST_SCENARIOS
from engine.report.parts.writing import Writing
from engine.results.course import CourseResults
from engine.study.ladder import Ladder


def step_up_in_words(design: Design) -> str:
    if (steps := design.plan.grid.agents[0].step_up) is None:
        return ""
    return sentences(
        f"The drug is started in steps. Step-up doses are given on {steps.days_in_words}, and the "
        f"first full dose on day {steps.full_day}.",
        "The DLT window begins on day 1. A DLT before the first full dose is a step-up DLT.",
        "The rules below judge such DLTs apart."
        if design.step_up_apart
        else "It counts as any other DLT at that level.",
    )


def step_up_columns(design: Design, dose: int) -> dict[str, str]:
    """A level's amount on each day, by the heading of its column."""
    agent = design.plan.grid.agents[0]
    if (steps := agent.step_up) is None:
        return {}
    amounts = Ladder([*steps.doses[dose], agent.doses[dose]], unit=agent.unit)
    days = [*map(str, steps.days), f"{steps.full_day} on"]
    return {
        f"Day {day}": amounts.amount_in_words(at) if amounts.doses[at] else "None"
        for at, day in enumerate(days)
    }


def later_cycles_in_words(design: Design) -> str:
    if (timing := design.plan.timing).cycles == 1:
        return ""
    return sentences(
        f"That is the first cycle. Each patient is watched for up to {timing.cycles} such cycles, "
        "until a DLT or until they leave. A DLT after the first cycle is a late DLT, and is "
        "recorded with the dose of its cycle.",
        "The design counts it."
        if design.reads_later_cycles
        else "The design counts that patient as having had no DLT.",
        "The team is alerted if the next or the selected dose is at or above one that looks too "
        "toxic only once late DLTs count. That means 3 or more patients, and a chance of over "
        f"{percent(TOXIC_CUTOFF)} under a uniform prior that their rate exceeds the target.",
    )


def within_patient(writing: Writing) -> Iterator[Block]:
    if (rule := writing.design.within_patient) is None:
        return
    yield Heading("Escalation within a patient", 2)
    if rule.to == "next":
        yield Paragraph(
            f"This follows published work{writing.cite(literature.ACCELERATED_TITRATION)}."
        )
    yield from map(Paragraph, Statement(writing.design).within_patient())


def how_simulated(writing: Writing) -> Iterator[str]:
    timing, designs = writing.study.timing, writing.snapshot.designs
    if timing.cycles > 1:
        leaving = f"At the end of each cycle, {percent(timing.leave_per_cycle)} of patients left."
        yield sentences(
            "A scenario's DLT rates are those of the first cycle. Each later cycle had a factor m, "
            "so that a dose with the rate p had the chance 1 − (1 − p) to the power m in it.",
            leaving if timing.leave_per_cycle else "Nobody left between cycles.",
            "A trial's length runs to its last first-cycle outcome. Counts of DLTs are of first "
            "cycles, unless they are called late.",
            any(each.reads_later_cycles for each in designs)
            and "A model of every cycle took in the cycles that had ended at each dose decision, "
            "and made its selection at the last.",
            any(each.within_patient for each in designs)
            and "Every patient who was allowed to go up did so. The same factors raised the chance "
            "of an event of grade 2 or more, which ended a patient's rises.",
        )
    if any(each.step_up_apart for each in designs):
        yield (
            "Where a design keeps step-up DLTs apart, each patient first had the scenario's chance "
            "of one, and its DLT rate applied to those who reached the full dose. For any other "
            "design, the DLT rate stood for all DLTs in the window."
        )


def results(writing: Writing) -> Iterator[Block]:
    found = CourseResults(writing.whole)
    has_figures = writing.study.timing.cycles > 1 or writing.design.step_up_apart
    if not has_figures:
        return
    yield Heading(found.name, 2)
    yield Paragraph(found.scope)
    yield from map(Item, found.sentences(writing.position))
    yield CaptionedTable(found.name, *found.by_scenario([writing.position], MOST_SCENARIOS))
