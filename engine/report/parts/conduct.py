"""What happens when the trial does not go to plan, and how its dose is chosen at the end."""

from collections.abc import Iterator

from engine.common.wording import listed
from engine.designs.design import Design
from engine.report.blocks import Block, Heading, Paragraph
from engine.report.parts.writing import Writing


def conduct(writing: Writing) -> Iterator[Block]:
    design = writing.design
    is_by_first = design.plan.timing.cycles > 1 and not design.reads_later_cycles
    given = "were first given" if is_by_first else "were given"
    yield Heading("Conduct and analysis")
    yield Heading("Dose decisions and staggered dosing", 2)
    yield from writing.completed(
        f"{_timing(design)} Every evaluable patient counts at the dose that they {given}, even "
        "if the design advised another.",
        "decisions",
    )
    if not design.stagger:
        yield from writing.completed(
            "The design itself sets no interval between one patient's first dose and the next's.",
            "staggering",
        )
    yield Heading("Missing outcomes", 2)
    yield from writing.completed(
        "Only evaluable patients count in dose decisions, in the final selection and towards the "
        "trial's size. A patient who is not evaluable is replaced, and no outcome is assumed for "
        "them. The reason for each replacement is reviewed, in case it is an early side effect.",
        "evaluable",
    )
    if design.weighs_pending:
        yield Paragraph(
            "A patient who leaves with no DLT may instead be recorded as having left. They then "
            "count for the days that they were watched, and nobody waits for them."
        )
    if not design.fills_own_cohorts and design.largest_cohort > 1:
        any_day = any(each.do in ("stop", "pause") for each in design.settings.own_rules)
        exception = "Apart from the rules that are judged on any day, there" if any_day else "There"
        yield Paragraph(
            f"A cohort that is only part filled is completed at the same dose. {exception} is one "
            "exception. If the design would go down or stop for toxicity even with no DLT in the "
            "missing patients, it does so without them."
        )
    yield Heading("The choice of phase II dose", 2)
    yield from writing.completed(_phase_two(design), "phase_two_dose")


def _timing(design: Design) -> str:
    if design.needs.pending:
        return (
            "The design advises each dose on what is known that day, without waiting for every "
            "outcome."
        )
    outcomes = "first-cycle outcomes" if design.plan.timing.cycles > 1 else "outcomes"
    return f"The design advises the next dose once the last cohort's {outcomes} are known."


def _phase_two(design: Design) -> str:
    report = (
        "The final report gives the patients and DLTs at each dose, with the design's estimates."
    )
    if stage := design.second_stage:
        lower = (
            " It may be lower than the dose that escalation selects." if stage.is_randomised else ""
        )
        return f"The second stage recommends the phase II dose, by the rules above.{lower} {report}"
    read = {
        "responses": design.needs.response,
        "grades": design.method.needs.grades,
        "AUCs": design.needs.exposure,
    }
    basis = listed(["DLTs", *filter(read.get, read)])
    rest = ", and on the earlier trials" if design.borrower else " alone"
    if design.reads_later_cycles:
        return (
            "The design's selection rests on the DLTs of the cycles that have ended. The phase II "
            f"dose need not be the same, since exposure and activity also bear on it. {report}"
        )
    return (
        f"The design's selection rests on {basis} within the window{rest}. The phase II dose need "
        f"not be the same, since later toxicity, exposure and activity also bear on it. {report}"
    )
