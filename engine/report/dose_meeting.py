"""The committee's pack: alerts, the advice, the evidence, earlier decisions and what lies ahead."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date

from engine.common.tables import Cell, Table
from engine.common.wording import capitalised, counted, percent, sentences
from engine.conduct.advice import Consultation
from engine.conduct.alerts import Alert
from engine.conduct.arms import ArmsConsultation
from engine.conduct.forecast import Forecast
from engine.conduct.pathways import pathways_from
from engine.conduct.team import decisions_in
from engine.conduct.what_if import WhatIf
from engine.report.advice_words import (
    decision_in_words,
    entry_in_words,
    patient_table,
    second_stage_tables,
    standing_in_words,
    subgroup_table,
)
from engine.report.blocks import (
    Block,
    CaptionedTable,
    Figure,
    Heading,
    Paragraph,
    Report,
    Subject,
    of_arm,
)
from engine.report.forecast_words import forecast_by_dose, forecast_in_words, forecast_table
from engine.report.ladders import standing_table
from engine.report.standing import progress_in_words, todays_headline
from engine.report.trial_history import events_of, history_table
from engine.report.trial_tables import answers_table, dlt_listing, evidence, responses, unsettled
from engine.study.model import Study
from engine.study.versions import version_name
from resources import __version__

_MOST_PATHWAYS = 16
_SIGNERS = ("Principal investigator", "Statistician", "Medical monitor")


def dose_meeting(
    consulted: Consultation, day: date, next_patient: Mapping[str, str], annex: Sequence[Block] = ()
) -> Report:
    study, name = consulted.data.study, consulted.advice.design
    blocks: list[Block] = [
        Paragraph(
            f"Data as of {day}. Design: {name}, with a target DLT rate of "
            f"{percent(consulted.target)}{consulted.data.design.text.over_cycles}. "
            f"{capitalised(progress_in_words(consulted))}. Prepared "
            f"with Dosecraft {__version__}."
        ),
        *_advice(consulted),
        *_data(consulted),
        *_history(consulted),
        *_ahead(consulted, next_patient),
        *_signatures(study, _decision(consulted)),
        *annex,
    ]
    return _titled(study, blocks)


def _titled(study: Study, blocks: list[Block]) -> Report:
    title = study.title.strip()[:90]
    return Report(f"Dose meeting: {title}" if title else "Dose meeting", 0, blocks)


def arms_meeting(consulted: ArmsConsultation, day: date) -> Report:
    """One pack for all arms: how they stand together, and then each as a trial of its own."""
    study, advice = consulted.study, consulted.advice
    blocks: list[Block] = [
        Paragraph(
            f"Data as of {day}. Design: {advice.design}. Protocol version {version_name(study)}. "
            f"Prepared with Dosecraft {__version__}."
        ),
        *_alerts(advice.alerts),
        Heading("All arms"),
        CaptionedTable("Arms", "The advice in each arm.", standing_table(consulted)),
        Figure("The DLTs so far in each arm, and the gates.", Subject.ARMS),
    ]
    decisions: list[Paragraph] = []
    for at, (name, each) in enumerate(zip(consulted.names, consulted.arms, strict=True)):
        own = *_advice(each), *_data(each), *_history(each), *_ahead(each, {})
        blocks += [Heading(f"The arm “{name}”"), *of_arm(own, at, name)]
        decisions += [replace(own, text=f"{name}. {own.text}") for own in _decision(each)]
    return _titled(study, [*blocks, *_signatures(study, decisions)])


def _alerts(alerts: Sequence[Alert]) -> Iterator[Block]:
    if alerts:
        yield Heading("Alerts")
        yield from (Paragraph(each.text, is_alert=True) for each in alerts)


def _advice(consulted: Consultation) -> Iterator[Block]:
    advice = consulted.advice
    yield from _alerts(advice.alerts)
    words = todays_headline(consulted)
    is_complete = words.startswith(f"{consulted.data.study.noun.title()} complete.")
    yield Heading(words if advice.team_decision or is_complete else f"Advice: {words}")
    texts = decision_in_words(consulted), standing_in_words(consulted), advice.reason
    yield from map(Paragraph, filter(None, texts))
    yield from map(Paragraph, consulted.later.rises_in_words())
    yield from (Paragraph(f"Note: {each}") for each in advice.warnings)


def _data(consulted: Consultation) -> Iterator[Block]:
    advice, grid = consulted.advice, consulted.data.design.plan.grid
    yield from evidence(consulted)
    for at, (words, each) in enumerate(second_stage_tables(consulted).items()):
        yield CaptionedTable(f"Second stage {at + 1}", words, each)
    if subgroups := subgroup_table(grid, advice):
        yield CaptionedTable("Subgroups", "The advice for each subgroup.", subgroups)
    if everyone := consulted.roster.named:
        yield Figure("The DLT rate at each dose.", Subject.BELIEF)
        yield from dlt_listing(consulted)
        yield from unsettled(consulted)
        yield from responses(consulted)
        caption = f"The {counted(len(everyone), 'patient')}, in order of enrolment."
        yield CaptionedTable("Patients", caption, patient_table(consulted))


def _history(consulted: Consultation) -> Iterator[Block]:
    if events := events_of(consulted):
        yield CaptionedTable("Decisions", *history_table(events))


def annex_of(
    what_if: WhatIf, supposed: Mapping[str, str], forecast: Forecast | None
) -> list[Block]:
    """`supposed` has any outcomes that were asked about besides the usual ones."""
    blocks: list[Block] = [
        Heading("Annex: what if", starts_page=True),
        Paragraph("None of this is the trial's advice, and none of it has changed the trial."),
    ]
    asked = [what_if.supposing(supposed)] if supposed else []
    parts = (
        ("Other outcomes", "If", [*asked, *what_if.other_outcomes()]),
        ("Other priors", "If", list(what_if.other_priors())),
        ("Other designs", "Design", list(what_if.other_designs())),
    )
    for name, heading, answers in parts:
        if answers:
            blocks.append(
                CaptionedTable(name, f"{name}, on today's data.", answers_table(heading, answers))
            )
    if forecast:
        blocks += [
            Heading("Annex: the forecast"),
            Paragraph(sentences(forecast_in_words(what_if.today, forecast), *forecast.notes)),
            CaptionedTable("Forecast by dose", *forecast_by_dose(what_if.today, forecast)),
            CaptionedTable("Forecast", *forecast_table(what_if.today, forecast)),
        ]
    return blocks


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


def _decision(consulted: Consultation) -> Iterator[Paragraph]:
    if (decided := decision_in_words(consulted)) and not consulted.step.set_aside:
        yield Paragraph(f"The team's decision. {decided}")
    else:
        for each in decisions_in(consulted.data.study)[-1:]:
            yield Paragraph(f"The decision before this one. {entry_in_words(each)}")
        yield Paragraph("The team's decision:", "the dose chosen, and the reason if it differs")


def _signatures(study: Study, decisions: Iterable[Paragraph]) -> Iterator[Block]:
    yield Heading("Sign-off")
    yield from decisions
    if seal := study.trial.seal:
        yield Paragraph(
            f"Entries in the log: {len(study.trial.log)}. The last has the hash {seal.log[:16]}."
        )
    lines = [[Cell(role), *[Cell("")] * 3] for role in _SIGNERS]
    headings = list(map(Cell, ("Role", "Name", "Signature", "Date")))
    yield CaptionedTable(
        "Signatures", "Those who agreed.", Table(headings, lines), is_to_fill_in=True
    )
