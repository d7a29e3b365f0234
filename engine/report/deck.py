"""Slides for the protocol meeting: the question, the designs, the verdict, plots and rules."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, some_of
from engine.designs.catalogue.decision_table import decision_table
from engine.designs.statement import Statement
from engine.report import columns
from engine.report.blocks import CaptionedTable, Figure, Heading, Paragraph, Report, Subject
from engine.report.parts import earlier, evidence, rules, sample_size, scenarios
from engine.report.parts.arms import ARMS_FIGURE, ArmsWriting
from engine.report.parts.writing import Writing
from engine.report.protocol import Part, protocol
from engine.results.arms import SHARING, Sharing
from engine.results.prior import earlier_table
from engine.results.robustness import random_curves_table
from engine.results.summaries import RANGE_NOTE, summaries_table
from engine.results.verdict import verdict_of
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot
from engine.study.model import Study
from resources import __version__

_MOST_LETTERS, _LETTERS_A_POINT = 1450, 70
"""The room on a slide of text, where each point costs a gap."""
_LETTERS_A_LINE = 140
_WRAPPED_LETTERS, _MOST_TABLE_LINES = 100, 14
"""The letters that fit a line in a table."""
_MOST_ROWS, _MOST_DESIGNS, _MOST_DOSES_LISTED = 10, 5, 10


@dataclass(frozen=True)
class Slide:
    title: str
    lead: str = ""
    points: tuple[str, ...] = ()
    table: Table | None = None
    figure: Figure | None = None
    footnote: str = ""


@dataclass(frozen=True)
class Deck:
    title: str
    subtitle: str
    design: int
    slides: list[Slide]
    study: Study | None

    @property
    def figures(self) -> list[Figure]:
        return [each.figure for each in self.slides if each.figure]


def _continued(title: str, at: int) -> str:
    return f"{title}{', continued' if at else ''}"


def _of_points(title: str, points: Sequence[str], lead: str = "") -> Iterator[Slide]:
    pages: list[list[str]] = [[]]
    room = _MOST_LETTERS - 1.8 * len(lead)
    for point in points:
        if (room := room - len(point) - _LETTERS_A_POINT) < 0 and (pages[-1] or lead):
            pages.append([])
            room = _MOST_LETTERS - len(point) - _LETTERS_A_POINT
        pages[-1].append(point)
    for at, page in enumerate(pages):
        yield Slide(_continued(title, at), "" if at else lead, tuple(page))


def _pages_of(table: Table) -> Iterator[Table]:
    """As many rows as a slide has room for, once their text has wrapped."""
    widths = [
        max(int(each * _WRAPPED_LETTERS) - 2, 1)
        for each in columns.shares_of(table, _WRAPPED_LETTERS)
    ]
    rows, lines = list[list[Cell]](), 0
    for row in table.rows:
        own = max(len(textwrap.wrap(e.text, width)) for e, width in zip(row, widths, strict=True))
        if rows and (len(rows) == _MOST_ROWS or lines + own > _MOST_TABLE_LINES):
            yield Table(table.headings, rows)
            rows, lines = [], 0
        rows, lines = [*rows, row], lines + own
    if rows:
        yield Table(table.headings, rows)


def _of_table(title: str, table: Table, footnote: str = "") -> Iterator[Slide]:
    parts = (page for each in columns.strips_of(table, _LETTERS_A_LINE) for page in _pages_of(each))
    yield from (
        Slide(_continued(title, at), table=each, footnote=footnote) for at, each in enumerate(parts)
    )


def _of_figures(title: str, table: Table, footnote: str) -> Iterator[Slide]:
    """A few designs with many measures read better side by side."""
    if len(table.rows) <= _MOST_DESIGNS < len(table.headings):
        headings, *rows = map(list, zip(table.headings, *table.rows, strict=True))
        table = Table([Cell("Measure"), *headings[1:]], rows)
    yield from _of_table(title, table, footnote)


def _question(writing: Writing) -> Iterator[Slide]:
    design, grid = writing.design, writing.snapshot.grid
    doses = [
        f"{ladder.name.strip() or 'Doses'}: "
        + (
            listed(map(ladder.in_words, ladder.steps))
            if len(ladder.doses) <= _MOST_DOSES_LISTED
            else f"{len(ladder.doses)} doses, from {ladder.in_words(0)} to "
            f"{ladder.in_words(ladder.steps[-1])}"
        )
        + "."
        for ladder in grid.ladders
    ]
    if grid.gaps:
        doses.append(f"Left out: {some_of(map(grid.label, grid.gaps), 3)}.")
    points = [
        *doses,
        f"The trial starts at {design.label(design.start)}.",
        f"Each patient is watched for DLTs for {counted(writing.study.timing.dlt_window, 'day')}.",
        sample_size.size_in_words(design),
    ]
    yield from _of_points("The question", points, rules.objective(writing))
    if design.settings.has_parts:
        yield Slide(
            "The parts of the trial", figure=Figure("The parts of the trial.", Subject.SCHEMA)
        )


def _earlier_trials(writing: Writing) -> Iterator[Slide]:
    if any(each.borrower for each in writing.snapshot.designs):
        yield from _of_table("What earlier trials found", earlier_table(writing.study))
    if writing.design.borrower and len(writing.study.agents) == 1:
        yield Slide(f"What {writing.design.name} expects", figure=earlier.PRIOR_FIGURE)


def _designs(writing: Writing) -> Iterator[Slide]:
    rows = [
        [
            Cell(each.name + (" (proposed)" if each is writing.design else "")),
            Cell(each.about.summary),
            Cell(f"It assumes {each.about.assumes}"),
        ]
        for each in writing.snapshot.designs
    ]
    table = Table([Cell("Design"), Cell("What it does"), Cell("What it rests on")], rows)
    yield from _of_table("The designs" if len(rows) > 1 else "The design", table)
    if len(writing.snapshot.grid.shape) == 1:
        figure = Figure("True DLT rates in each scenario.", Subject.SCENARIOS)
        yield Slide("What might the truth be?", figure=figure, footnote=scenarios.coverage(writing))


def _verdict(writing: Writing) -> Iterator[Slide]:
    whole = writing.whole
    verdict, errors = verdict_of(whole, writing.position), whole.escalation.error_note()
    yield from _of_points("The verdict", [verdict.price], verdict.answer)
    scope = f"{whole.both_stages.scope()}. {RANGE_NOTE}"
    yield from _of_figures("One trial of each design", summaries_table(whole), scope)
    yield from _of_points("Details for the statistician", verdict.details)
    for name, (caption, table) in whole.tables().items():
        yield from _of_figures(name, table, f"{caption} {errors}")
    if len(whole.staged or writing.snapshot.design_names) > 1:
        figure = evidence.balance(writing)
        yield Slide("Accuracy against overdosing", figure=figure, footnote=figure.caption)
    if found := random_curves_table(whole.escalation):
        yield from _of_table("On random curves", found[1], found[0])


def _plots(writing: Writing) -> Iterator[Slide]:
    """A telling scenario, the one in which the design does worst, and one with no right dose."""
    comparison, by = writing.group.comparison, writing.group.by

    def accuracy(scenario: int) -> float:
        found = comparison.average(writing.position, by.accuracy, [scenario])
        return found.value if found else 1

    hardest, hopeless = min(comparison.averaged, key=accuracy), writing.whole.escalation.too_toxic
    for scenario in dict.fromkeys([writing.telling_scenario, hardest, *hopeless[:1]]):
        name = writing.snapshot.scenarios[scenario]
        rates = (
            f"Of the scenarios with a dose to find, {writing.design.name} does worst in this one."
        )
        yield Slide(
            f"If the truth is: {name}",
            figure=Figure(
                f"{name}: the chance of selecting each dose.", Subject.SELECTION, scenario
            ),
            footnote=rates if scenario == hardest and len(comparison.averaged) > 1 else "",
        )


def _rules(writing: Writing) -> Iterator[Slide]:
    design = writing.design
    yield Slide(
        f"How {design.name} runs", figure=Figure(f"The flow under {design.name}.", Subject.FLOW)
    )
    yield from _of_points(f"The rules of {design.name}", Statement(design).escalation())
    if table := decision_table(design):
        # A meeting needs only the rows that whole cohorts lead to.
        step = 1 if design.settings.cohort_sizes else design.plan.cohort_size
        singles = table.rows[: step - 1] if design.method.settings.titration else []
        rows = singles + table.rows[step - 1 :: step]
        note = f"{rules.DECISION_TABLE} The protocol has every row, and the exceptions."
        yield from _of_table("Decision table", Table(table.headings, rows[:_MOST_ROWS]), note)
    if design.backfill:
        yield from _of_points("Backfill", Statement(design).backfill())
    if stage := design.second_stage:
        yield from _of_points(f"Second stage: {stage.name}", Statement(design).second_stage())


def _to_settle(snapshot: Snapshot | ArmsSnapshot, *writings: Writing) -> Iterator[Slide]:
    blocks = protocol(snapshot, writings[0].position, Part.SECTION).blocks
    blanks = [each.blank for each in blocks if isinstance(each, Paragraph) and each.blank]
    warnings = (each for own in writings for each in Statement(own.design).warnings())
    cautions = dict.fromkeys(each.message for each in warnings if each.concerns_the_trial)
    points = [*cautions, *(f"{each[0].upper()}{each[1:]}." for each in blanks)]
    if points:
        yield from _of_points("For this meeting to settle", points)


def deck_of(report: Report, subtitle: str) -> Deck:
    """A report's text, tables and figures as slides. Its lists and small print are left out."""
    slides: list[Slide] = []
    title, points = "", list[str]()
    for block in [*report.blocks, Heading("")]:
        if isinstance(block, Paragraph) and not block.is_small:
            points.append(f"{block.text} {block.marked_blank}".strip())
        elif title and points and isinstance(block, Heading | CaptionedTable | Figure):
            slides, points = [*slides, *_of_points(title, points)], []
        if isinstance(block, Heading):
            title = block.text
        elif isinstance(block, CaptionedTable):
            slides += _of_table(block.name, block.table, block.caption)
        elif isinstance(block, Figure):
            slides.append(Slide(block.caption.rstrip("."), figure=block))
    return Deck(report.title, subtitle, report.design, slides, report.study)


def _of_arms(writing: ArmsWriting) -> Iterator[Slide]:
    snapshot, whole = writing.snapshot, writing.whole
    yield Slide("The arms", figure=ARMS_FIGURE, footnote=writing.size_in_words())
    yield from _of_table("The arms and their gates", writing.arms_table())
    said = list(map(whole.in_words, range(len(snapshot.design_names))))
    yield from _of_points("The whole study", said, f"{whole.scope}.")
    yield from _of_table("The whole study, arm by arm", *whole.table()[::-1])
    for design in (sharing := Sharing(snapshot)).designs:
        yield from _of_points(SHARING, sharing.in_words(design))
    for at, (name, own) in enumerate(zip(snapshot.arm_names, writing.arms, strict=True)):
        for each in (*_plots(own), *_rules(own)):
            figure = each.figure and replace(each.figure, arm=at)
            yield replace(each, title=f"{name}. {each.title}", figure=figure)
    yield from _to_settle(snapshot, *writing.arms)


def deck(snapshot: Snapshot | ArmsSnapshot, design: int) -> Deck:
    if isinstance(snapshot, ArmsSnapshot):
        arms = ArmsWriting(snapshot, design)
        slides, study = list(_of_arms(arms)), arms.study
    else:
        writing = Writing(snapshot, design)
        parts = _question, _earlier_trials, _designs, _verdict, _plots, _rules
        slides = [slide for part in parts for slide in part(writing)]
        slides, study = [*slides, *_to_settle(snapshot, writing)], writing.study
    settings = study.simulation
    subtitle = (
        f"Proposed design: {snapshot.design_names[design]}\nDosecraft {__version__}, "
        f"{counted(settings.trials, 'trial')} in each scenario, seed {settings.seed}"
    )
    return Deck(study.title.strip() or "Dose-finding design", subtitle, design, slides, study)
