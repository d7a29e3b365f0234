"""The earlier trials, the prior that follows from them, and what borrowing changes."""

from collections.abc import Iterator

from engine.common.wording import percent
from engine.conduct.surprise import RARE
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Paragraph, Subject
from engine.report.parts.writing import Writing
from engine.results import borrowing
from engine.results.prior import Prior, earlier_table
from engine.study.model import Study

PRIOR_FIGURE = Figure("The earlier trials, and the prior that follows from them.", Subject.PRIOR)
_MOST_SCENARIOS = 20


def _results(writing: Writing) -> CaptionedTable:
    table = earlier_table(writing.study)
    return CaptionedTable("Earlier trials", "Results of earlier trials.", table)


def earlier_trials(writing: Writing) -> Iterator[Block]:
    design, study = writing.design, writing.study
    if not design.borrower:
        return
    yield Heading("Earlier trials", 2)
    yield from writing.completed(
        "The design borrows from the results in the table. Their doses are taken as they stand, in "
        "this trial's unit.",
        "earlier_trials",
    )
    yield _results(writing)
    if len(study.agents) == 1:
        yield PRIOR_FIGURE
    yield CaptionedTable(
        "Prior",
        f"What {design.name} expects before the first patient. Its worth is the number of patients "
        "at that dose who would tell as much.",
        Prior.of(design, writing.position).table(writing.snapshot.grid),
    )
    yield Paragraph(
        "At each decision, the DLTs so far are compared with what a logistic curve through the "
        f"earlier results would predict. If so many had a chance under {percent(RARE)}, the team "
        "is alerted and reviews the dose. If so few had, it is told. Neither changes the "
        "design's advice."
    )


def of_all_arms(writing: Writing, study: Study) -> Iterator[Block]:
    yield Heading("Earlier trials", 2)
    yield from writing.completed(
        "The joint model takes in the results in the table, with each trial as a group of its own.",
        "earlier_trials",
    )
    yield CaptionedTable("Earlier trials", "Results of earlier trials.", earlier_table(study))


def what_borrowing_changes(writing: Writing) -> Iterator[Block]:
    found = borrowing.Borrowing(writing.snapshot)
    if found.designs:
        yield Heading(borrowing.NAME, 2)
        if not writing.design.borrower:
            yield Paragraph("The trial's design does not borrow, but a comparator does.")
            yield _results(writing)
        yield Paragraph(" ".join(found.sentences(in_full=True)))
        yield CaptionedTable("Borrowing", found.caption, found.table(_MOST_SCENARIOS))
