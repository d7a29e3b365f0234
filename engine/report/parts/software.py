"""The software, and how a reviewer repeats its numbers."""

from collections.abc import Iterator

from engine.common.software import libraries
from engine.common.wording import counted
from engine.report.blocks import Block, Heading, Paragraph
from engine.report.parts.writing import Writing
from resources import __version__


def software(writing: Writing) -> Iterator[Block]:
    settings = writing.study.simulation
    yield Heading("Software")
    yield Paragraph(
        f"The simulation was run in Dosecraft {__version__}, on {libraries()}. It used seed "
        f"{settings.seed} and {counted(settings.trials, 'trial')} of each design in each scenario, "
        "except where results are said to be exact. The same code advises the doses in the trial. "
        "The original Word or PDF file of this document carries the study, with no patients, so "
        "opening it in Dosecraft repeats every number."
    )
