"""The appendix's results: the trial's design in full, and its comparators in brief."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import percent
from engine.designs.catalogue.scenarios import needs_response
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Paragraph, Subject
from engine.report.parts.scenarios import MOST_SCENARIOS, dose_headings, rows_by_first_drug
from engine.report.parts.writing import Writing
from engine.results.cohorts import cohorts_table
from engine.results.figures import BY_KEY, IN_INTERVAL, Measure
from engine.results.grades import categories_table
from engine.results.robustness import random_curves_table
from engine.results.subgroup_tables import SubgroupTables
from engine.results.summaries import RANGE_NOTE, summary_of, whole_range
from engine.results.whole_trial import BY_DOSE
from engine.simulation import random_curves

_OF_ESCALATION = (
    "correct_selection",
    "too_high_selection",
    "excess_selection",
    "no_selection",
    "patients_above_mtd",
    "total_patients",
    "total_dlts",
)
_OF_BOTH_STAGES = "sought_selection", "go", "whole_patients_above_mtd", "whole_patients"
_BY_DOSE = {
    "selection": "how often escalation selects each dose",
    "patients": "mean patients at each dose in escalation",
    "dlts": "mean DLTs at each dose in escalation",
    **BY_DOSE,
}
_BY_DOSE_IN_ONE_STAGE = _BY_DOSE | {
    "selection": "how often it selects each dose",
    "patients": "mean patients at each dose",
    "dlts": "mean DLTs at each dose",
}


def by_scenario(writing: Writing, measure: Measure) -> CaptionedTable:
    comparison = writing.whole.comparison_for(measure)
    worded = comparison.worded(measure)
    caption = f"{worded.heading}, by scenario. {worded.help} {comparison.error_note()}"
    return CaptionedTable(measure.heading, caption, comparison.by_scenario(measure))


def _own_measures(writing: Writing, keys: tuple[str, ...], has_ranges: bool) -> Table:
    comparison = writing.whole.comparison_for(BY_KEY[keys[0]])
    table = comparison.of_design(writing.position, [BY_KEY[key] for key in keys])
    for row in table.rows:
        # With a ± beside each figure, the scenarios' names would have no room.
        row[:] = (replace(each, note="") for each in row)
    if has_ranges:
        table.headings.extend(map(Cell, ("Patients in one trial", "Months in one trial")))
        for scenario, row in enumerate(table.rows):
            found = summary_of(writing.group, writing.position, [scenario])
            ranges = (found.patients_range, found.months_range) if found else (None, None)
            row.extend(Cell(whole_range(each) if each else "–") for each in ranges)
    return table


def _own_by_dose(writing: Writing, key: str) -> Table | None:
    """A row for each scenario, and a column for each dose. `None` if the design lacks it."""
    snapshot, is_share, rows = writing.snapshot, key.endswith("selection"), []
    for scenario, name in enumerate(snapshot.scenarios[:MOST_SCENARIOS]):
        result = snapshot.result(writing.position, scenario)
        if result is None or (values := result.measures.get(key)) is None:
            return None
        right = snapshot.correct_doses(scenario, writing.position).correct
        if key in ("final_selection", "second_stage_patients"):
            right = snapshot.sought_doses(scenario, writing.position).correct
        cells = [
            Cell(percent(each, 1) if is_share else f"{each:.1f}", "*" if right[dose] else "", each)
            for dose, each in enumerate(np.ravel(np.array(values, float)).tolist())
        ]
        rows += rows_by_first_drug(snapshot.grid, [name], cells)
    return Table(dose_headings(snapshot.grid), rows)


def of_the_design(writing: Writing) -> Iterator[Block]:
    design, comparison = writing.design, writing.whole.escalation
    name = design.name
    yield Heading(f"{name} in each scenario", 2)
    if design.second_stage:
        caption = f"{name}: the whole trial. {RANGE_NOTE}"
        yield CaptionedTable(
            "The whole trial", caption, _own_measures(writing, _OF_BOTH_STAGES, True)
        )
    keys = (
        _OF_ESCALATION[0],
        *[IN_INTERVAL.key] * bool(design.text.sought_interval),
        *_OF_ESCALATION[1:],
    )
    caption = f"{name}: escalation alone." if design.second_stage else f"{name}. {RANGE_NOTE}"
    table = _own_measures(writing, keys, not design.second_stage)
    yield CaptionedTable("The chosen design", caption, table)
    for key, words in (_BY_DOSE if design.second_stage else _BY_DOSE_IN_ONE_STAGE).items():
        if by_dose := _own_by_dose(writing, key):
            note = comparison.selection_note(0) if key == "selection" else ""
            caption = f"{name}: {words} (* the dose that it seeks).{note}"
            yield CaptionedTable(f"By dose, {key.replace('_', ' ')}", caption, by_dose)
    if cohorts := cohorts_table(writing.snapshot, writing.position, MOST_SCENARIOS):
        yield CaptionedTable("Expansion cohorts", *cohorts)
    yield from _in_one_scenario(writing)
    yield from _by_subgroup(writing)


def _in_one_scenario(writing: Writing) -> Iterator[Block]:
    snapshot, scenario = writing.snapshot, writing.telling_scenario
    name = snapshot.scenarios[scenario]
    if len(snapshot.grid.shape) == 2:
        yield Figure(f"{name}: the true rates.", Subject.TRUTH, scenario)
    ending = "ending on" if writing.whole.staged and len(snapshot.grid.shape) == 1 else "selecting"
    yield Figure(f"{name}: the chance of {ending} each dose.", Subject.SELECTION, scenario)
    if (categories := categories_table(snapshot, scenario)).rows:
        caption = f"{name}: mean patients by their worst event."
        yield CaptionedTable("Grades", caption, categories)


def _by_subgroup(writing: Writing) -> Iterator[Block]:
    for scenario, name in enumerate(writing.snapshot.scenarios[:MOST_SCENARIOS]):
        tables, place = SubgroupTables(writing.snapshot, scenario), scenario + 1
        if len(tables.curves) > 1:
            caption = f"{name}: how often each subgroup gets the dose that is sought."
            yield CaptionedTable(f"{place} subgroups", caption, tables.accuracy())
        if writing.position in tables.learners and (learning := tables.learning()).rows:
            yield CaptionedTable(f"{place} learning", f"{name}: what the designs learn.", learning)


def of_the_comparators(writing: Writing) -> Iterator[Block]:
    if len(writing.snapshot.design_names) > 1:
        yield Heading("The designs compared in each scenario", 2)
        for by in dict.fromkeys(each.by for each in writing.whole.groups):
            yield from (by_scenario(writing, BY_KEY[key]) for key in (by.accuracy, by.overdosed))


def on_random_curves(writing: Writing) -> Iterator[Block]:
    if (found := random_curves_table(writing.whole.escalation)) is None:
        return
    said = [
        "Chosen scenarios can flatter a design, so the designs were also tried on random curves.",
        random_curves.IN_WORDS,
        *[random_curves.RESPONSE_IN_WORDS] * needs_response(writing.study),
        *[random_curves.SUBGROUPS_IN_WORDS] * bool(writing.study.covariates),
    ]
    yield Heading("Results on random curves", 2)
    yield Paragraph(" ".join(said))
    yield CaptionedTable("Random curves", *found)


def in_full(writing: Writing) -> Iterator[CaptionedTable]:
    """Every design's every measure, by scenario and then by dose, for a workbook."""
    whole, snapshot = writing.whole, writing.snapshot
    comparison, errors = whole.escalation, whole.escalation.error_note()
    yield from (by_scenario(writing, each) for each in whole.measures)
    for scenario, name in enumerate(snapshot.scenarios[:MOST_SCENARIOS]):
        place = scenario + 1
        for key, words in whole.dose_measures().items():
            table = whole.by_dose(scenario, key)
            yield CaptionedTable(
                f"{place} {key.replace('_', ' ')}", f"{name}: {words}. {errors}", table
            )
        for key in ("selection", "patients"):
            note = comparison.selection_note(scenario) if key == "selection" else ""
            caption = f"{name}: {_BY_DOSE[key]}.{note} {errors}"
            yield CaptionedTable(f"{place} {key}", caption, comparison.by_dose(scenario, key))
        if (categories := categories_table(snapshot, scenario)).rows:
            caption = f"{name}: mean patients by their worst event. {errors}"
            yield CaptionedTable(f"{place} grades", caption, categories)
