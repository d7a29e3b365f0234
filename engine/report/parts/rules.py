"""The design, its doses and its rules."""

from collections.abc import Callable, Iterator

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, percent, sentences
from engine.designs.catalogue.decision_table import decision_table, table_exceptions
from engine.designs.core import literature
from engine.designs.core.details import Values
from engine.designs.design import Design
from engine.designs.rules.own_rules.protocol import not_simulated
from engine.designs.statement import Statement
from engine.patients.traits import RESPONSE
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Paragraph, Subject
from engine.report.parts import course, earlier
from engine.report.parts.writing import Writing
from engine.results.ranking import Ranking, by_design
from engine.results.summaries import Summary, in_100
from engine.study.model import Covariate

DECISION_TABLE = "The numbers of patients with a DLT at the current dose that call for each move."


def objective(writing: Writing) -> str:
    return f"This trial of {writing.drugs} seeks {aim_of(writing.design)}"


def aim_of(design: Design) -> str:
    target, in_first = (
        percent(design.plan.target),
        " in the first cycle" * (design.plan.timing.cycles > 1),
    )
    aim = (
        "the maximum tolerated dose (MTD). That is the dose whose chance of a dose-limiting "
        f"toxicity (DLT){design.text.over_cycles or in_first} is nearest the target of {target}."
    )
    if design.needs.response:
        aim = (
            "the best dose, judged by both response and dose-limiting toxicity (DLT). The target "
            f"DLT rate is {target}."
        )
    if score := design.text.sought_score:
        aim = (
            f"the dose whose mean toxicity score is nearest {score}. Each patient is scored by "
            "the grade of their worst event, and by whether it is a dose-limiting toxicity (DLT)."
        )
    return aim


def _drafted_reason(writing: Writing) -> str:
    """What the design gains and costs, beside those that seek the same dose."""
    ranking = Ranking.of(writing.group)
    assert ranking is not None
    own = next(each for each in ranking.order if each.design == writing.position)
    if not (others := [each for each in ranking.order if each is not own]):
        return ""

    def against(figure: Callable[[Summary], str], falls: Callable[[Summary], float]) -> str:
        return by_design([(each.name, figure(each)) for each in sorted(others, key=falls)])

    accuracy = against(lambda each: str(in_100(each.right)), lambda each: -each.right)
    harm = against(
        lambda each: f"{each.overdosed:.1f} of {each.patients:.0f}", lambda each: each.overdosed
    )
    return (
        f"There it {writing.accuracy_in_words(own)}, against {accuracy}. On average it gives too "
        f"high a dose to {own.overdosed:.1f} of its {counted(round(own.patients), 'patient')}, "
        f"against {harm}."
    )


def design_in_words(writing: Writing) -> str:
    design, about = writing.design, writing.design.about
    unaimed = " Its rules do not use the target, which serves only to judge it."
    return (
        f"The design is {about.in_full}{writing.cite(*design.text.references)}. "
        f"{about.rationale}{unaimed if 'target' in design.needs.ignores else ''}"
    )


def compared_with(writing: Writing) -> str:
    names = listed(each.name for each in writing.snapshot.designs if each is not writing.design)
    return f"chosen after a comparison with {names} by simulation."


def design(writing: Writing) -> Iterator[Block]:
    yield Heading("Dose-finding design")
    yield Paragraph(f"{objective(writing)} {design_in_words(writing)}")
    if len(writing.snapshot.designs) > 1:
        compared = f"It was {compared_with(writing)}"
        yield from writing.completed(compared, "design_reason", _drafted_reason(writing))
    yield from parts(writing.design)
    yield from _doses(writing)
    yield from outcomes(writing)
    yield from earlier.earlier_trials(writing)


def parts(design: Design) -> Iterator[Block]:
    if design.second_stage:
        yield Paragraph(
            "Escalation is followed by a second stage, which ends in a go with a recommended "
            "phase II dose, or in no go."
        )
    if design.settings.has_parts:
        yield Figure("The parts of the trial.", Subject.SCHEMA)


def dose_table(writing: Writing) -> Table:
    design, grid = writing.design, writing.snapshot.grid
    rows = [
        [
            Cell(", ".join(grid.level_labels(dose))),
            Cell(grid.regimen(dose)),
            *map(Cell, course.step_up_columns(design, dose).values()),
            Cell(
                "Starting dose"
                if dose == design.start
                else "Optional" * (dose in design.plan.optional)
            ),
        ]
        for dose in np.flatnonzero(design.usable).tolist()
    ]
    headings = "Level", "Dose", *course.step_up_columns(design, design.start), "Note"
    return Table(list(map(Cell, headings)), rows)


def _doses(writing: Writing) -> Iterator[Block]:
    yield Heading("Doses", 2)
    yield from writing.completed(
        f"The trial starts at {writing.design.label(writing.design.start)}. The design gives only "
        "the doses in the table.",
        "starting_dose",
    )
    yield from map(Paragraph, filter(None, [course.step_up_in_words(writing.design)]))
    yield CaptionedTable("Doses", "Dose levels.", dose_table(writing))


def _characteristic(covariate: Covariate, design: Design) -> str:
    shares = listed(
        f"{percent(share, 0)} “{level}”"
        for level, share in zip(covariate.levels, covariate.shares, strict=True)
    )
    outcome, effect = ("toxicity", covariate.toxicity_effect)
    if design.needs.response:
        outcome, effect = "response", covariate.efficacy_effect
    others = listed(f"“{each}”" for each in covariate.levels[1:])
    direction = (
        f" For {others}, {outcome} is expected to be {effect} than for “{covariate.levels[0]}”."
    )
    return (
        f"{covariate.name} is recorded at enrolment. The expected mix of patients is {shares}."
        + (direction if effect != "unknown" else "")
    )


def outcomes(writing: Writing) -> Iterator[Block]:
    design, timing = writing.design, writing.study.timing
    yield Heading("Outcomes", 2)
    yield from writing.completed(
        sentences(
            f"The DLT window is {counted(timing.dlt_window, 'day')}."
            if timing.cycles > 1
            else f"Each patient is watched for DLTs for {counted(timing.dlt_window, 'day')}.",
            course.later_cycles_in_words(design),
        ),
        "dlt",
    )
    if design.needs.grades or design.within_patient:
        span = "so far" if timing.cycles > 1 else "in that window"
        yield from writing.completed(
            f"Each patient's worst treatment-related grade {span} is recorded, from 0 to 5.",
            "grading",
        )
    if design.needs.exposure:
        yield from writing.completed(
            "Exposure is measured as the area under the curve of concentration against time (AUC).",
            "exposure",
        )
    if RESPONSE in design.reads:
        yield from writing.completed(
            f"Response is assessed within {counted(timing.response_window, 'day')}.",
            "response",
        )
    for covariate in writing.study.covariates if design.needs.covariates else ():
        yield Paragraph(_characteristic(covariate, design))


def rules(writing: Writing) -> Iterator[Block]:
    design = writing.design
    is_part = design.settings.has_parts
    yield Heading("Rules of escalation" if is_part else "Rules", 2)
    yield from map(Paragraph, Statement(design).escalation())
    if lacking := not_simulated(design.method):
        yield Paragraph(" ".join(lacking.values()))
    yield Figure(
        f"The flow of {'escalation' if is_part else 'the trial'} under {design.name}.", Subject.FLOW
    )
    if table := decision_table(design):
        caption = f"Decision table. {DECISION_TABLE}{table_exceptions(design)}"
        yield CaptionedTable("Decision table", caption, table)
    yield from course.within_patient(writing)
    if design.backfill:
        yield Heading("Backfill", 2)
        is_adapted = design.fills_own_cohorts or design.needs.pending or design.needs.response
        verb = "is adapted from" if is_adapted else "follows"
        yield Paragraph(f"Backfill {verb} a published design{writing.cite(literature.BACKFILL)}.")
        yield from map(Paragraph, Statement(design).backfill())
    yield from _second_stage(writing)
    if details := list(statistical_details(design, "Details")):
        yield Heading("Statistical details", 2)
        yield from details


def _second_stage(writing: Writing) -> Iterator[Block]:
    if (stage := writing.design.second_stage) is None:
        return
    yield Heading(f"Second stage: {stage.name}", 2)
    if stage.references:
        yield Paragraph(f"This stage is based on published work{writing.cite(*stage.references)}.")
    yield from map(Paragraph, Statement(writing.design).second_stage())
    if stage.is_randomised:
        yield from writing.completed("", "randomisation")
    yield CaptionedTable("Boundaries", stage.boundaries_caption, stage.boundaries())


def statistical_details(design: Design, name: str) -> Iterator[Block]:
    """`name` is for the worksheets of its tables."""
    for at, each in enumerate(Statement(design).specification()):
        if isinstance(each, Values):
            yield CaptionedTable(f"{name} {at}", each.caption, each.table)
        else:
            yield Paragraph(each) if isinstance(each, str) else each
