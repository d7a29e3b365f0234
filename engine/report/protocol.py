"""The protocol section. Its rules are the design's own words, and its figures the simulation's."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from engine.common.problems import refusal
from engine.common.tables import Cell, Table
from engine.common.wording import (
    DAYS_A_MONTH,
    counted,
    listed,
    number,
    percent,
    quoted,
    uncapitalised,
)
from engine.conduct.pathways import pathways
from engine.designs.catalogue.description import (
    decision_table,
    description_of,
    settings_in,
    table_exceptions,
)
from engine.designs.catalogue.scenarios import scenarios_of
from engine.designs.contract.design import Design
from engine.files.study_file import study_text
from engine.patients.traits import RESPONSE
from engine.report import whole_trial
from engine.report.blocks import (
    Block,
    CaptionedTable,
    Figure,
    Heading,
    Listing,
    Paragraph,
    Report,
    Subject,
)
from engine.results.comparison import BENCHMARK_HELP, BENCHMARK_NAME, Comparison
from engine.results.figures import MEASURES
from engine.results.subgroup_tables import SubgroupTables
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.snapshot import Snapshot
from engine.study.model import Study
from resources import __version__

_MOST_IN_DETAIL = 20
_MOST_SUBGROUP_FIGURES = 4
_MOST_PATHWAYS = 27
_ARRIVALS = {
    "poisson": "at random",
    "fixed": "evenly",
    "uniform": "with uniformly distributed gaps",
}


def protocol_design(study: Study, designs: list[Design[Any]], name: str | None = None) -> int:
    """The named design, or the study's choice, or else its first that aims at the target."""
    names = [each.name for each in designs]
    if name is not None and name not in names:
        raise refusal(
            f"The study has no design named {quoted(name)}. Choose "
            f"{listed(map(quoted, names), 'or')}."
        )
    if (name := name or study.protocol_design or study.trial.design) in names:
        return names.index(str(name))
    return next((at for at, each in enumerate(designs) if "target" not in each.ignores), 0)


def protocol(snapshot: Snapshot, design: int) -> Report:
    rule = snapshot.rules[design]
    blocks = [
        *_design(snapshot, rule),
        *_rules(rule),
        *_opening_pathways(snapshot.study.without_records(), rule),
        *whole_trial.rules(rule),
        *_simulation(snapshot, design),
        *_references(snapshot),
        *_scenarios_in_detail(snapshot),
        *_for_a_reviewer(snapshot, rule),
    ]
    return Report(snapshot.study.title.strip() or "Protocol section", design, blocks)


def _design(snapshot: Snapshot, rule: Design[Any]) -> Iterator[Block]:
    study, grid, about = snapshot.study, snapshot.grid, rule.about
    drugs = listed(
        agent.name.strip() or unnamed
        for agent, unnamed in zip(study.agents, ("the study drug", "a second drug"), strict=False)
    )
    aim = (
        "the maximum tolerated dose (MTD), whose probability of a dose-limiting toxicity (DLT) is "
        "nearest"
    )
    if rule.uses_response:
        aim = (
            "the best dose, judged by both response and dose-limiting toxicity (DLT), with a "
            "target DLT rate of"
        )
    yield Heading("Dose-finding design")
    yield Paragraph(
        f"This trial of {drugs} seeks {aim} {percent(rule.plan.target)}. It follows this design: "
        f"{about.full_name} ({about.title}). {about.rationale}",
    )
    if len(snapshot.rules) > 1:
        others = listed(each.name for each in snapshot.rules if each is not rule)
        yield Paragraph(
            f"It was compared with {others} by simulation, as reported below.",
            "why this design was preferred",
        )
    yield from whole_trial.outline(rule)
    yield Heading("Doses", 2)
    yield Paragraph(
        f"The first patients receive {rule.label(rule.start)}.", "the reason for the starting dose"
    )
    rows = [
        [
            Cell(", ".join(grid.level_labels(dose))),
            Cell(grid.regimen(dose)),
            Cell("Starting dose" * (dose == rule.start)),
        ]
        for dose in np.flatnonzero(rule.usable).tolist()
    ]
    yield CaptionedTable(
        "Doses", "Dose levels.", Table([Cell("Level"), Cell("Dose"), Cell("Note")], rows)
    )
    yield Heading("Outcomes and decisions", 2)
    yield Paragraph(
        f"Each patient is watched for DLTs for {number(study.timing.dlt_window)} days.",
        "the definition of a DLT",
    )
    if RESPONSE in rule.reads:
        yield Paragraph(
            f"Response is assessed within {number(study.timing.response_window)} days.",
            "the definition of a response",
        )
    for covariate in study.covariates if rule.uses_covariates else ():
        levels = listed(
            f"{level} ({percent(share, 0)})"
            for level, share in zip(covariate.levels, covariate.shares, strict=True)
        )
        directions = "".join(
            f" Against the first level, {outcome} is assumed to be {effect}."
            for outcome, effect in (
                ("toxicity", covariate.toxicity_effect),
                ("response", covariate.efficacy_effect),
            )
            if effect != "unknown" and rule.uses_response == (outcome == "response")
        )
        yield Paragraph(
            f"{covariate.name} is recorded at enrolment, and is expected to be "
            f"{levels}.{directions}"
        )
    yield Paragraph(
        "Only evaluable patients count in dose decisions.", "who is evaluable, and who is replaced"
    )
    yield Paragraph(
        "The design advises each dose.", "who takes the decision, and who may overrule the design"
    )


def _rules(rule: Design[Any]) -> Iterator[Block]:
    is_part = rule.settings.has_parts
    yield Heading("Rules of escalation" if is_part else "Rules", 2)
    yield from map(Paragraph, rule.escalation_in_words())
    for caution in rule.standing_cautions():
        if caution.concerns_the_trial:
            yield Paragraph(f"Note: {caution.message}", "remedy this, or justify it")
    yield Figure(
        f"The flow of {'escalation' if is_part else 'the trial'} under {rule.name}.", Subject.FLOW
    )
    if table := decision_table(description_of(rule)):
        caption = (
            "Decision table: the numbers of patients with a DLT at the current dose that call for "
            f"each move.{table_exceptions(rule)}"
        )
        yield CaptionedTable("Decision table", caption, table)


def _opening_pathways(study: Study, rule: Design[Any]) -> Iterator[Block]:
    found = pathways(study, design=rule.name, cohorts=1)
    # As many cohorts as keep the table to a page.
    cohorts = max(
        each
        for each in (1, 2, 3)
        if each == 1 or len(found.root.branches) ** each <= _MOST_PATHWAYS
    )
    table = pathways(study, design=rule.name, cohorts=cohorts).table(repeats=False)
    if table.headings:
        caption = (
            "The opening pathways, once each cohort's outcomes are complete"
            f"{' and with no backfill' * bool(rule.backfill)}. To begin: "
            f"{uncapitalised(found.root.step)}."
        )
        yield CaptionedTable("Pathways", caption, table)


def _scenario_table(whole: WholeTrial) -> Table:
    snapshot = whole.snapshot
    rows, has_two = [], len(snapshot.grid.shape) == 2
    first, last = snapshot.grid.ladders[0], snapshot.grid.ladders[-1]
    for scenario, name in enumerate(snapshot.scenarios):
        truth = snapshot.truth(scenario)
        verdicts = snapshot.verdicts_by_curve(scenario, snapshot.leading_design)
        best = whole.best_doses(scenario)
        for curve in np.flatnonzero(truth.shares).tolist():
            curves = {"DLT": truth.curves[curve]}
            if truth.response_curves is not None and any(
                RESPONSE in each.reads for each in snapshot.rules
            ):
                curves["response"] = truth.response_curves[curve]
            for outcome, rates in curves.items():
                words = [
                    name,
                    *[truth.names[curve]] * (len(truth.curves) > 1),
                    *[outcome] * (len(curves) > 1),
                ]
                cells = [
                    Cell(
                        percent(rate),
                        "*" * bool(verdicts[curve].correct[dose]) + "†" * (dose in best),
                        rate,
                    )
                    for dose, rate in enumerate(rates.tolist())
                ]
                for row, at in enumerate(range(0, len(cells), len(last.doses))):
                    amount = [first.in_words(row, with_name=True)] if has_two else []
                    rows.append(
                        [Cell(", ".join(words + amount)), *cells[at : at + len(last.doses)]]
                    )
    headings = [last.in_words(dose, with_name=has_two) for dose in last.steps]
    return Table(
        [Cell("Scenario and first drug" if has_two else "Scenario"), *map(Cell, headings)], rows
    )


def _simulation(snapshot: Snapshot, design: int) -> Iterator[Block]:
    study, whole = snapshot.study, WholeTrial(snapshot)
    comparison, arrivals = whole.escalation, _ARRIVALS[study.timing.accrual]
    errors = comparison.error_note()
    within = (
        f", or within {number(100 * study.correct_within)} points of it"
        if study.correct_within
        else ""
    )
    yield Heading("Operating characteristics")
    yield Paragraph(
        f"Each design was simulated {counted(study.simulation.trials, 'time')} in "
        f"{'each of ' * (len(snapshot.scenarios) > 1)}"
        f"{counted(len(snapshot.scenarios), 'scenario')}, on the same virtual patients, who "
        f"arrived {arrivals} at {study.timing.accrual_per_day * DAYS_A_MONTH:.3g} a month. For a "
        "design that seeks the MTD, a dose is right if its true DLT rate is the nearest to the "
        f"target{within}. If even the lowest dose is more than 10 points above the target, "
        "selecting none is right. "
        + " ".join(dict.fromkeys(filter(None, (each.about.best_dose for each in snapshot.rules))))
    )
    yield from whole_trial.assumptions(snapshot)
    yield CaptionedTable(
        "Scenarios",
        "True rates in each scenario. An asterisk marks a right dose"
        + (" for escalation, and a dagger the best phase II dose." if whole.staged else "."),
        _scenario_table(whole),
    )
    if correlated := [
        f"{number(each.correlation)} in {each.name}"
        for each in scenarios_of(study)
        if each.correlation
    ]:
        yield Paragraph(
            "Response and DLT were drawn from normal scores with a correlation of "
            f"{listed(correlated)}."
        )
    if len(snapshot.grid.shape) == 1:
        yield Figure("True DLT rates in each scenario, over all patients.", Subject.SCENARIOS)
    yield from whole_trial.results(whole, design)
    said = verdict_of(whole, design).sentences
    yield Paragraph(f"{comparison.scope()}: {' '.join(said)}")
    overview = comparison.overview()
    ceiling = f" {BENCHMARK_NAME}: {BENCHMARK_HELP}" * (overview.rows[-1][0].design is None)
    yield CaptionedTable("Summary", f"{comparison.scope()}. {errors}{ceiling}", overview)
    for measure in MEASURES:
        caption = f"{measure.heading}, by scenario. {measure.help} {errors}"
        yield CaptionedTable(measure.heading, caption, comparison.by_scenario(measure))


def _references(snapshot: Snapshot) -> Iterator[Block]:
    cited = [
        reference
        for rule in snapshot.rules
        for reference in (*rule.about.references, *whole_trial.references(rule))
    ]
    if Comparison(snapshot).overview().rows[-1][0].design is None:
        cited.append("O'Quigley, Paoletti and Maccario. Biostatistics 2002;3:51.")
    yield Heading("References")
    yield from map(Paragraph, dict.fromkeys(cited))


def _scenarios_in_detail(snapshot: Snapshot) -> Iterator[Block]:
    whole = WholeTrial(snapshot)
    comparison, errors = whole.escalation, whole.escalation.error_note()
    yield Heading("Appendix: results by dose")
    if len(snapshot.scenarios) > _MOST_IN_DETAIL:
        yield Paragraph(
            f"These are the first {_MOST_IN_DETAIL} scenarios. The Excel report has them all."
        )
    for scenario, name in enumerate(snapshot.scenarios[:_MOST_IN_DETAIL]):
        tables, place = SubgroupTables(snapshot, scenario), scenario + 1
        yield Heading(name, 2)
        if len(snapshot.grid.shape) == 2:
            yield Figure(f"{name}: true DLT rates.", Subject.TRUTH, scenario)
        has_subgroups = len(tables.curves) > 1 and len(snapshot.grid.shape) == 1
        for subgroup in (
            range(min(len(tables.curves), _MOST_SUBGROUP_FIGURES)) if has_subgroups else [None]
        ):
            who = "" if subgroup is None else f", for {tables.truth.names[tables.curves[subgroup]]}"
            ending = "ending on" if whole.staged and subgroup is None else "selecting"
            yield Figure(
                f"{name}: the chance of {ending} each dose{who}.",
                Subject.SELECTION,
                scenario,
                subgroup,
            )
        for measure, words in whole.dose_measures().items():
            caption = f"{name}: {words}. {errors}"
            yield CaptionedTable(
                f"{place} {measure.replace('_', ' ')}", caption, whole.by_dose(scenario, measure)
            )
        for measure, words in (
            ("selection", "trials that select each dose"),
            ("patients", "mean patients at each dose"),
        ):
            yield CaptionedTable(
                f"{place} {measure}",
                f"{name}: {words}{' in escalation' * bool(whole.staged)}. {errors}",
                comparison.by_dose(scenario, measure),
            )
        if len(tables.curves) > 1:
            yield CaptionedTable(
                f"{place} subgroups",
                f"{name}: trials that recommend each subgroup its right dose.",
                tables.accuracy(),
            )
        if tables.learners and (learning := tables.learning()).rows:
            yield CaptionedTable(f"{place} learning", f"{name}: what the designs learn.", learning)


def _setting(value: Any) -> Cell:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    rounded = json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.6g}"))
    return Cell(json.dumps(rounded, ensure_ascii=False), value=value if is_number else None)


def _for_a_reviewer(snapshot: Snapshot, chosen: Design[Any]) -> Iterator[Block]:
    study = snapshot.study.without_records()
    yield Heading("Appendix: how to repeat the simulation")
    yield Paragraph(
        f"The results are from Dosecraft {__version__}, with seed {study.simulation.seed} and "
        f"{counted(study.simulation.trials, 'trial')} of each design in each scenario. To repeat "
        "them, save the study at the end as study.dosecraft, and open it or run: dosecraft "
        "simulate study.dosecraft"
    )
    shared = study.model_dump(mode="json", include={"correct_within", "timing", "simulation"})
    rows = [[Cell(key), _setting(value)] for key, value in shared.items()]
    yield CaptionedTable(
        "Study settings",
        "The study's own settings, defaults included.",
        Table([Cell("Setting"), Cell("Value")], rows),
    )
    for place, rule in enumerate(snapshot.rules, start=1):
        yield Heading(rule.name if rule is chosen else f"Comparator: {rule.name}", 2)
        yield from map(Paragraph, rule.remarks() if rule is chosen else rule.all_rules_in_words())
        rows = [
            [Cell(key), _setting(value)] for key, value in settings_in(description_of(rule)).items()
        ]
        caption = f"Every setting of {rule.name}, defaults included. Rates are fractions."
        yield CaptionedTable(
            f"Design {place} settings", caption, Table([Cell("Setting"), Cell("Value")], rows)
        )
    yield Heading("The study", 2)
    yield Listing(study_text(study))
