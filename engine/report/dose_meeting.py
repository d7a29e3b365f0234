"""The summary of a dose meeting: alerts, the decision or advice, the data, and what lies ahead."""

from collections.abc import Iterator, Mapping
from datetime import date

from engine.common.tables import Cell, Table
from engine.common.wording import counted
from engine.conduct.advice import Consultation
from engine.conduct.pathways import pathways_from
from engine.conduct.team import decisions_in
from engine.report.advice_words import (
    decision_in_words,
    dose_table,
    entry_in_words,
    headline,
    patient_table,
    second_stage_tables,
    standing_in_words,
    subgroup_table,
)
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Paragraph, Report, Subject
from resources import __version__

_MOST_DOSES, _MOST_PATHWAYS = 10, 16
_SIGNERS = ("Principal investigator", "Statistician", "Medical monitor")


def dose_meeting(consulted: Consultation, day: date, next_patient: Mapping[str, str]) -> Report:
    study, name = consulted.data.study, consulted.advice.design
    blocks: list[Block] = [
        Paragraph(f"Data as of {day}. Design: {name}. Prepared with Dosecraft {__version__}."),
        *_advice(consulted),
        *_data(consulted),
        *_ahead(consulted, next_patient),
        *_signatures(consulted),
    ]
    title = study.title.strip()[:90]
    return Report(f"Dose meeting: {title}" if title else "Dose meeting", 0, blocks)


def _advice(consulted: Consultation) -> Iterator[Block]:
    advice = consulted.advice
    if advice.alerts:
        yield Heading("Alerts")
        yield from (Paragraph(each.text, is_alert=True) for each in advice.alerts)
    words = headline(consulted.data.design.plan.grid, advice)
    yield Heading(words if advice.team_decision else f"Advice: {words}")
    texts = decision_in_words(consulted), standing_in_words(consulted), advice.reason
    yield from map(Paragraph, filter(None, texts))
    yield from (Paragraph(f"Note: {each}") for each in advice.warnings)


def _data(consulted: Consultation) -> Iterator[Block]:
    advice, grid = consulted.advice, consulted.data.design.plan.grid
    table = dose_table(grid, advice, _MOST_DOSES)
    caption = (
        "Known outcomes at each dose. The design's estimate draws on other doses too. “Best so "
        "far” is what it would select if the trial ended now."
    )
    yield CaptionedTable(
        "Doses",
        caption + (" Untried doses are left out." if len(table.rows) < len(grid.in_use) else ""),
        table,
    )
    for at, (words, each) in enumerate(second_stage_tables(consulted).items()):
        yield CaptionedTable(f"Second stage {at + 1}", words, each)
    if subgroups := subgroup_table(grid, advice):
        yield CaptionedTable("Subgroups", "The advice for each subgroup.", subgroups)
    if everyone := consulted.roster.named:
        yield Figure("The DLT rate at each dose.", Subject.BELIEF)
        caption = f"The {counted(len(everyone), 'patient')}, in order of enrolment."
        yield CaptionedTable("Patients", caption, patient_table(consulted))


def _ahead(consulted: Consultation, next_patient: Mapping[str, str]) -> Iterator[Block]:
    found = pathways_from(consulted, 1, next_patient)
    design, branches = consulted.data.design, len(found.root.branches)
    if (
        branches
        and branches * (design.largest_cohort + 1) <= _MOST_PATHWAYS
        and design.method.effort < 30
    ):
        found = pathways_from(consulted, 2, next_patient)
    if branches:
        caption = " ".join(["The pathways ahead, once each cohort is complete.", *found.warnings])
        yield CaptionedTable("Pathways", caption, found.table(repeats=False))


def _signatures(consulted: Consultation) -> Iterator[Block]:
    study = consulted.data.study
    yield Heading("Sign-off")
    if (decided := decision_in_words(consulted)) and not consulted.step.set_aside:
        yield Paragraph(f"The team's decision. {decided}")
    else:
        for each in decisions_in(study)[-1:]:
            yield Paragraph(f"The decision before this one. {entry_in_words(each)}")
        yield Paragraph("The team's decision:", "the dose chosen, and the reason if it differs")
    if seal := study.trial.seal:
        yield Paragraph(
            f"Entries in the log: {len(study.trial.log)}. The last has the hash {seal.log[:16]}."
        )
    lines = [[Cell(role), *[Cell("")] * 3] for role in _SIGNERS]
    headings = list(map(Cell, ("Role", "Name", "Signature", "Date")))
    yield CaptionedTable(
        "Signatures", "Those who agreed.", Table(headings, lines), is_to_fill_in=True
    )
