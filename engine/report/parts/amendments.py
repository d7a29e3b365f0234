"""The version of an amended protocol, and its table of changes."""

from collections.abc import Iterator

from engine.common.wording import day_in_words, sentences
from engine.designs.design import Design
from engine.report.blocks import Block, CaptionedTable, Heading, Paragraph
from engine.report.trial_history import changes_table
from engine.study.model import Study


def amendments(study: Study, design: Design) -> Iterator[Block]:
    for caption, table in changes_table(study):
        last = study.trial.amendments[-1]
        yield Heading(f"Protocol version {last.version}")
        yield Paragraph(
            sentences(
                f"This version took effect on {day_in_words(last.date)}.",
                "Earlier cohorts stand as they were, and all their patients count. A cohort that "
                "is still open takes any new size.",
                "A dose that is removed is never given or selected again, and the trial does not "
                "rise past one whose DLT rate was high.",
                design.plan.first_prior
                and design.method.prior_settings()
                and "The prior stays as it was first stated, and is carried to any new dose along "
                "a straight line in log odds against log dose.",
                "The simulations are of a trial that follows this version from its first patient.",
            )
        )
        yield CaptionedTable("Amendments", caption, table)
