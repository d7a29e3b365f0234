"""The short section's evidence: the sample size, how the design performs, and the software."""

from collections.abc import Iterator
from typing import Any

from engine.common.software import libraries
from engine.common.wording import DAYS_A_MONTH, counted, uncapitalised
from engine.designs.contract.design import Design
from engine.designs.core import literature
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Item, Paragraph, Subject
from engine.report.parts import scenarios
from engine.report.parts.writing import Writing
from engine.report.schema import most_in_words
from engine.results.comparison import BENCHMARK_HELP, BENCHMARK_NAME, Comparison
from engine.results.figures import BY_KEY, WHOLE_MEASURES
from engine.results.goals import Goal
from engine.results.ranking import OF_BOTH_STAGES, OF_ESCALATION, Yardstick
from engine.results.verdict import Verdict, verdict_of
from resources import __version__

MOST_SCENARIOS = 20
_IN_BRIEF = (
    "correct_selection",
    "excess_selection",
    "no_selection",
    "treated_at_excess",
    "total_patients",
    "duration",
)


def judged(writing: Writing) -> tuple[Comparison, Yardstick, Goal]:
    """The chosen design is judged by its whole trial, if it has two stages."""
    comparison, by = writing.whole.escalation, OF_ESCALATION
    if writing.rule.second_stage:
        comparison, by = writing.whole.both_stages, OF_BOTH_STAGES
    return comparison, by, next(each for each in comparison.goals if writing.design in each.designs)


def _spread(writing: Writing, measure: str) -> str:
    """Its mean over the scenarios that are averaged, and its range."""
    comparison, design = judged(writing)[0], writing.design
    cells = [comparison.cell(design, BY_KEY[measure], [each]) for each in comparison.averaged]
    low, *_, high = sorted(cells * 2, key=lambda cell: cell.value or 0)
    mean = comparison.cell(design, BY_KEY[measure], comparison.averaged).text
    return mean + f" (from {low.text} to {high.text})" * (low.text != high.text)


def size_in_words(rule: Design[Any]) -> str:
    has = "ends by its own rules, after" if "max_patients" in rule.ignores else "has"
    return f"The trial {has} {most_in_words(rule)}."


def sample_size(writing: Writing) -> Iterator[Block]:
    (comparison, by, goal), rule = judged(writing), writing.rule
    yield Heading("Sample size")
    yield Paragraph(
        f"{size_in_words(rule)} Escalation tests no hypothesis, so its size is judged by "
        "simulation and not by a power calculation."
    )
    share = "trials in"
    if comparison.is_by_patient and by is OF_ESCALATION:
        share = "future patients for"
    figures = {
        "Patients in a trial": by.patients,
        f"Share of {share} which it {by.verbs} {goal.name}": by.accuracy,
        "Share of patients who get an excessive dose": by.safety,
    }
    if comparison.average(writing.design, by.length, comparison.averaged):
        pace = writing.study.timing.accrual_per_day * DAYS_A_MONTH
        figures[f"Months that a trial takes, if {pace:.3g} patients come each month"] = by.length
    yield Paragraph(f"{comparison.scope()}, this size gives the following.")
    yield from (Item(f"{words}: {_spread(writing, key)}.") for words, key in figures.items())
    yield Paragraph(
        " ".join([*rule.remarks(), "A larger trial would usually find the dose more often."]),
        "why this accuracy is enough, and that this many patients can be enrolled",
    )


def _own_results(writing: Writing, among: range) -> CaptionedTable:
    comparison, _, _ = judged(writing)
    measures = WHOLE_MEASURES if writing.rule.second_stage else [BY_KEY[key] for key in _IN_BRIEF]
    caption = f"{writing.rule.name} in each scenario. {comparison.error_note()}"
    table = comparison.of_design(writing.design, measures, slice(among.stop))
    return CaptionedTable("The chosen design", caption, table)


def verdict(found: Verdict, scope: str) -> Iterator[Block]:
    yield Paragraph(f"{scope}: {' '.join(found.headlines)}")
    yield from map(Item, found.details)


def summary(writing: Writing) -> CaptionedTable:
    """Of escalation."""
    comparison = writing.whole.escalation
    table, caption = (
        comparison.overview(),
        f"{writing.whole.escalation_scope()}. {comparison.error_note()}",
    )
    if table.rows[-1][0].design is None:
        caption += (
            f" {BENCHMARK_NAME}{writing.cite(literature.BENCHMARK)}: "
            f"{uncapitalised(BENCHMARK_HELP)}"
        )
    return CaptionedTable("Summary", caption, table)


def comparison_of_designs(writing: Writing) -> Iterator[Block]:
    whole = writing.whole
    yield from verdict(verdict_of(whole, writing.design), whole.both_stages.scope())
    if not whole.staged:
        yield summary(writing)
    for name, (caption, table) in whole.tables().items():
        yield CaptionedTable(name, f"{caption} {whole.escalation.error_note()}", table)
    if len(whole.staged or writing.snapshot.designs) > 1:
        yield balance(writing)


def balance(writing: Writing) -> Figure:
    reading = "The top left is best."
    if len(writing.whole.both_stages.goals) > 1:
        reading = "They seek different doses, so compare accuracy only within one goal."
    return Figure(
        f"Accuracy against overdosing, with a point for each design. {reading}", Subject.BALANCE
    )


def operating_characteristics(writing: Writing) -> Iterator[Block]:
    count = len(writing.snapshot.scenarios)
    among = range(min(count, MOST_SCENARIOS))
    yield Heading("Operating characteristics")
    yield scenarios.rationale(writing)
    yield Paragraph(
        scenarios.standards(writing)
        + f" The first {MOST_SCENARIOS} scenarios are shown here, and the appendix has them all."
        * (count > MOST_SCENARIOS)
    )
    yield from scenarios.tables(writing, among)
    yield _own_results(writing, among)
    yield from comparison_of_designs(writing)


def software(writing: Writing) -> Iterator[Block]:
    settings = writing.study.simulation
    yield Heading("Software")
    yield Paragraph(
        f"The results are from Dosecraft {__version__}, which ran on {libraries()}. They use seed "
        f"{settings.seed} and {counted(settings.trials, 'trial')} of each design in each scenario, "
        "unless they are said to be exact. The same code advises the doses in the real trial."
    )
    yield Paragraph(
        "A Word or PDF file of this document carries the study inside it, with no patients. To "
        "repeat every number, open that file in Dosecraft, or name it in the command “dosecraft "
        "simulate”."
    )
