"""The appendix's summary: the verdict, the designs side by side, and the cautions."""

from collections.abc import Iterator

from engine.common.wording import uncapitalised
from engine.designs.core import literature
from engine.designs.rules.second_stage.comparison import NO_SUBSTITUTE
from engine.designs.statement import Statement
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Item, Paragraph, Subject
from engine.report.parts.writing import Writing
from engine.results.comparison import BENCHMARK_CELL, BENCHMARK_HELP, BENCHMARK_NAME
from engine.results.summaries import RANGE_NOTE, summaries_table
from engine.results.verdict import verdict_of


def summary(writing: Writing) -> Iterator[Block]:
    whole = writing.whole
    verdict, scope = verdict_of(whole, writing.position), whole.both_stages.scope()
    yield Heading("Summary", 2)
    yield Paragraph(f"{scope}: {' '.join(verdict.headlines)}")
    yield CaptionedTable(
        "One trial", f"One trial of each design. {RANGE_NOTE}", summaries_table(whole)
    )
    yield from map(Item, verdict.details)
    for name, (caption, table) in whole.tables().items():
        caption += f" {whole.escalation.error_note()}"
        if table.rows[-1][0] is BENCHMARK_CELL:
            cited = writing.cite(literature.BENCHMARK)
            caption += f" {BENCHMARK_NAME}{cited}: {uncapitalised(BENCHMARK_HELP)}"
        yield CaptionedTable(name, caption, table)
    if len(whole.staged or writing.snapshot.design_names) > 1:
        yield balance(writing)


def balance(writing: Writing) -> Figure:
    reading = "The top left is best."
    if len(writing.whole.both_stages.goals) > 1:
        reading = "They seek different doses, so compare accuracy only within one goal."
    return Figure(
        f"Accuracy against overdosing, with a point for each design. {reading}", Subject.BALANCE
    )


def cautions(writing: Writing) -> Iterator[Block]:
    design = writing.design
    found = [
        *(each.message for each in Statement(design).warnings() if each.concerns_the_trial),
        *design.text.unconfirmed,
        *[NO_SUBSTITUTE] * bool(design.second_stage and design.second_stage.is_randomised),
    ]
    if found:
        yield Heading(f"Cautions about {design.name}", 2)
        yield from map(Item, found)
        yield from writing.completed("", "cautions")
