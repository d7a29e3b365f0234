"""What the commands print for a person to read."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap

from engine import Alert
from engine.common.tables import Table
from engine.common.wording import counted
from engine.conduct.advice import Consultation
from engine.conduct.arms import ArmsConsultation
from engine.conduct.forecast import Forecast
from engine.conduct.pathways import Branch, Pathways
from engine.conduct.retrace import Retracing
from engine.designs.catalogue.decision_table import decision_table
from engine.designs.catalogue.description import description_of, settings_in
from engine.designs.design import Design
from engine.designs.statement import Statement
from engine.report.advice_words import (
    decision_in_words,
    dose_table,
    second_stage_tables,
    subgroup_table,
)
from engine.report.forecast_words import forecast_by_dose, forecast_in_words, forecast_table
from engine.report.ladders import standing_table
from engine.report.standing import todays_headline
from engine.results.arms import Sharing, WholeStudy
from engine.results.cohorts import cohorts_by_design
from engine.results.comparison import Comparison
from engine.results.course import CourseResults
from engine.results.own_rules import OwnRuleEffects
from engine.results.robustness import random_curves_table
from engine.results.subgroup_tables import SubgroupTables
from engine.results.summaries import RANGE_NOTE, summaries_table
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot

_WIDTH = 100


def _paragraphs(*texts: str) -> list[str]:
    return [textwrap.fill(text, _WIDTH) for text in texts]


def _page(parts: Iterable[str], warnings: Iterable[str]) -> str:
    return "\n\n".join([*parts, *_paragraphs(*(f"Warning: {warning}" for warning in warnings))])


def _results(snapshot: Snapshot) -> list[str]:
    whole = WholeTrial(snapshot)
    comparison, verdict = whole.escalation, verdict_of(whole)
    parts = [
        *_paragraphs(*verdict.headlines),
        f"{whole.both_stages.scope()}. {RANGE_NOTE}\n{summaries_table(whole).as_text()}",
        *_paragraphs(" ".join(verdict.details)),
    ]
    parts += [f"{caption}\n{table.as_text()}" for caption, table in whole.tables().values()]
    effects = OwnRuleEffects(snapshot)
    for design in effects.designs:
        said = effects.sentences(design)
        parts += _paragraphs(f"{snapshot.design_names[design]}: {effects.scope}", *said)
    if (course := CourseResults(whole)).name:
        everyone = range(len(snapshot.design_names))
        said = (each for design in everyone for each in course.sentences(design))
        parts += _paragraphs(f"{course.name}. {course.scope}", *said)
        parts.append(_captioned(*course.by_scenario(everyone, len(snapshot.scenarios))))
    if found := random_curves_table(comparison):
        parts.append(_captioned(*found))
    for scenario, name in enumerate(snapshot.scenarios):
        for measure, caption in whole.dose_measures().items():
            parts.append(f"{name}: {caption}\n{whole.by_dose(scenario, measure).as_text()}")
        for measure, caption in (
            ("selection", f"how often each dose is selected.{comparison.selection_note(scenario)}"),
            ("patients", "patients treated"),
        ):
            parts.append(f"{name}: {caption}\n{comparison.by_dose(scenario, measure).as_text()}")
        if snapshot.study.covariates:
            tables = SubgroupTables(snapshot, scenario)
            parts.append(f"{name}: right dose by subgroup\n{tables.accuracy().as_text()}")
            parts += [tables.learning().as_text()] * bool(tables.learners)
        if cohorts := cohorts_by_design(snapshot, scenario):
            parts.append(f"{name}: each expansion cohort\n{cohorts.as_text()}")
    return parts


def _size(snapshot: Snapshot, seconds: float) -> list[str]:
    settings = snapshot.study.simulation
    return _paragraphs(
        f"{counted(settings.trials, 'trial')} of each design in each scenario, seed "
        f"{settings.seed}, in {seconds:.2f} s. {Comparison(snapshot).error_note()}"
    )


def simulation(snapshot: Snapshot, seconds: float, warnings: list[str]) -> str:
    return _page([*_results(snapshot), *_size(snapshot, seconds)], warnings)


def _captioned(caption: str, table: Table) -> str:
    return f"{_paragraphs(caption)[0]}\n{table.as_text()}"


def _arm_heading(name: str) -> str:
    return f"== The arm “{name}” =="


def arms_simulation(snapshot: ArmsSnapshot, seconds: float, warnings: list[str]) -> str:
    whole, sharing = WholeStudy(snapshot), Sharing(snapshot)
    parts = _paragraphs(f"{whole.scope}:", *map(whole.in_words, range(len(snapshot.design_names))))
    parts.append(_captioned(*whole.table()))
    if sharing.designs:
        parts += _paragraphs(*(" ".join(sharing.in_words(each)) for each in sharing.designs))
        parts.append(_captioned(*sharing.table(range(len(snapshot.scenarios)))))
    for name, arm in zip(snapshot.arm_names, snapshot.arms, strict=True):
        parts += [_arm_heading(name), *_results(arm)]
    return _page([*parts, *_size(snapshot.arms[0], seconds)], warnings)


def _alerts(alerts: Iterable[Alert]) -> list[str]:
    return _paragraphs(*(f"ALERT: {each.text}" for each in alerts))


def advice(consulted: Consultation) -> str:
    given, grid = consulted.advice, consulted.data.design.plan.grid
    tables = filter(None, (dose_table(grid, given, has_levels=True), subgroup_table(grid, given)))
    texts = (
        todays_headline(consulted),
        decision_in_words(consulted),
        f"{given.design}: {given.reason}",
        *consulted.later.rises_in_words(),
    )
    return _page(
        [
            *_alerts(given.alerts),
            *_paragraphs(*filter(None, texts)),
            *(each.as_text() for each in tables),
            *(
                f"{words}\n{each.as_text()}"
                for words, each in second_stage_tables(consulted).items()
            ),
            *(_paragraphs(" ".join(given.reading.sentences())) if given.reading else ()),
        ],
        given.warnings,
    )


def arms_advice(consulted: ArmsConsultation) -> str:
    parts = [*_alerts(consulted.advice.alerts), standing_table(consulted).as_text()]
    for name, each in zip(consulted.names, consulted.arms, strict=True):
        alone = replace(each.advice, reading=None)
        parts += [_arm_heading(name), advice(replace(each, advice=alone))]
    reading = consulted.advice.reading
    return _page([*parts, *(_paragraphs(" ".join(reading.sentences())) if reading else ())], ())


def arms_description(designs: Sequence[Design]) -> str:
    return "\n\n".join(
        f"{_arm_heading(each.plan.arm.arm.name)}\n\n{description(each)}"
        for each in designs
        if each.plan.arm
    )


def forecast(consulted: Consultation, found: Forecast) -> str:
    tables = forecast_by_dose(consulted, found), forecast_table(consulted, found)
    return _page(
        [
            *_paragraphs(forecast_in_words(consulted, found)),
            *starmap(_captioned, tables),
            *_paragraphs(" ".join(found.notes)),
        ],
        found.warnings,
    )


def pathways(found: Pathways) -> str:
    def lines(branch: Branch, depth: int) -> Iterator[str]:
        yield f"{'    ' * depth}{branch.outcome}: {branch.flagged_step if depth else branch.step}"
        for each in branch.branches:
            yield from lines(each, depth + 1)

    return _page(
        [*_alerts(found.root.alerts), found.design, "\n".join(lines(found.root, 0))], found.warnings
    )


def retraced(ready: Retracing, snapshot: Snapshot) -> str:
    by_dose = ready.selections(snapshot).as_text()
    return _page(
        [ready.table(snapshot).as_text(), f"Runs that select each dose:\n{by_dose}"], ready.warnings
    )


def description(design: Design) -> str:
    described = description_of(design)
    parts = _paragraphs(described["name"], *described["rules"], *described["remarks"])
    for each in Statement(design).specification():
        parts += (
            _paragraphs(each) if isinstance(each, str) else [textwrap.indent(str(each), "    ")]
        )
    settings = (f"{key}: {json.dumps(value)}" for key, value in settings_in(described).items())
    parts.append("\n".join(settings))
    if table := decision_table(design):
        parts.append(f"Numbers of DLTs at the current dose:\n{table.as_text()}")
    return _page(parts, described["warnings"])
