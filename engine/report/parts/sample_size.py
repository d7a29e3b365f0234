"""The trial's largest enrolment, and what its size achieves."""

from collections.abc import Iterator
from itertools import count

from scipy.special import nbdtr

from engine.common.wording import DAYS_A_MONTH, counted, listed, percent
from engine.designs.design import Design
from engine.report.blocks import Block, Heading, Paragraph
from engine.report.parts.writing import Writing
from engine.report.schema import most_by_part, most_in_words
from engine.results.summaries import summary_of, whole_range

_USUAL_NON_EVALUABLE = 0.1
"""Allowed for where the study states no share, since every trial loses some patients."""
_SURELY_ENOUGH = 0.95


def replacements_for(evaluable: int, share: float) -> int:
    """The fewest spare places with which 95% of trials reach so many evaluable patients.

    Those who must be replaced on the way follow a negative binomial distribution.

    >>> replacements_for(30, 0.1), replacements_for(1, 0.01)
    (7, 0)
    """
    return next(at for at in count() if nbdtr(at, evaluable, 1 - share) >= _SURELY_ENOUGH)


def size_in_words(design: Design) -> str:
    has = "ends by its own rules, after" if "max_patients" in design.needs.ignores else "has"
    parts = [f"{most} in {name}" for name, most in most_by_part(design).items()]
    return (
        f"The trial {has} {most_in_words(design)}{f': {listed(parts)}' if len(parts) > 1 else ''}."
    )


def enrolment(*designs: Design) -> str:
    """A study with arms has a design in each."""
    most = sum(sum(most_by_part(each).values()) for each in designs)
    share = designs[0].plan.timing.non_evaluable
    spare = replacements_for(most, share := share or _USUAL_NON_EVALUABLE)
    return (
        f"Patients who are not evaluable are replaced, and {counted(spare, 'further place')} "
        f"{'is' if spare == 1 else 'are'} allowed for that. If {percent(share)} of patients are "
        f"not evaluable, this is enough for {percent(_SURELY_ENOUGH)} of trials of the largest "
        f"size. The largest planned enrolment is therefore {counted(most + spare, 'patient')}."
        + " A patient with a step-up DLT takes one of those further places."
        * any(each.step_up_apart for each in designs)
    )


def _achieved(writing: Writing) -> str:
    summary = summary_of(writing.group, writing.position)
    assert summary is not None
    scenarios = len(writing.group.comparison.averaged)
    said = (
        "Escalation tests no hypothesis, so its size was judged by simulation. In "
        f"{counted(scenarios, 'scenario')}{', taken together' if scenarios > 1 else ''}, the "
        f"design {writing.accuracy_in_words(summary)}. On average it treats "
        f"{counted(round(summary.patients), 'evaluable patient')}, and gives "
        f"{summary.overdosed:.1f} of them too high a dose."
    )
    if (sizes := summary.patients_range) and sizes[0] < sizes[1]:
        said += f" Eight trials in ten have {whole_range(sizes)} evaluable patients."
    if summary.months_range:
        pace = writing.study.timing.accrual_per_day * DAYS_A_MONTH
        said += (
            f" At an accrual of {pace:.3g} a month, eight trials in ten take "
            f"{whole_range(summary.months_range)} months."
        )
    return said


def sample_size(writing: Writing) -> Iterator[Block]:
    yield Heading("Sample size")
    yield Paragraph(f"{size_in_words(writing.design)} {enrolment(writing.design)}")
    yield from writing.completed(_achieved(writing), "sample_size")
