"""The design at work: one simulated trial, and the pathways from the start."""

from collections.abc import Iterator

from engine.common.tables import Cell, Table
from engine.common.wording import counted, uncapitalised
from engine.conduct.pathways import pathways
from engine.designs.design import Design
from engine.report.blocks import Block, CaptionedTable, Paragraph
from engine.report.parts.writing import Writing
from engine.simulation.example import MID_COHORT, ExampleTrial, Part, example_trial
from engine.study.model import Study

_MOST_PATHWAYS, _MOST_LETTERS = 27, 150
"""The size of a table that fits a page, with few cells on a second line."""


def _groups(trial: ExampleTrial) -> list[list[int]]:
    """The patients of each row: a cohort, a run of backfill, or an arm of the second stage."""
    groups: list[list[int]] = []
    for at, patient in enumerate(trial.patients):
        is_aside = patient.part in (Part.BACKFILL, Part.SECOND_STAGE)
        alike = [
            group
            for group in groups
            if (first := trial.patients[group[0]]).dose == patient.dose
            and (
                first.part is patient.part
                if is_aside
                else first.part not in (Part.BACKFILL, Part.SECOND_STAGE)
            )
        ]
        goes_on = trial.beliefs[at].account == MID_COHORT or patient.part is Part.SECOND_STAGE
        if alike and (goes_on or (is_aside and alike[-1] is groups[-1])):
            alike[-1].append(at)
        else:
            groups.append([at])
    return groups


def _row(trial: ExampleTrial, group: list[int]) -> list[Cell]:
    patients = [trial.patients[at] for at in group]
    first, counted_ones = patients[0], [each for each in patients if each.replaced_on is None]
    replaced = len(patients) - len(counted_ones)
    reason = {Part.BACKFILL: "Backfill.", Part.SECOND_STAGE: "Second stage."}.get(
        first.part, trial.beliefs[group[0]].account
    )
    if trial.truth.scenario.subgroups and len(group) == 1 and first.characteristics:
        reason += f" This patient: {', '.join(map(' '.join, first.characteristics.items()))}."
    figures = [
        sum(each.dlt_on is not None for each in counted_ones),
        *[sum(each.response_on is not None for each in counted_ones)] * trial.uses_response,
    ]
    return [
        Cell(f"{first.enrolled_on:.0f}"),
        Cell(reason),
        Cell(trial.grid.label(first.dose)),
        Cell(
            str(len(counted_ones)), f"(+{replaced} replaced)" if replaced else "", len(counted_ones)
        ),
        *(Cell(str(each), value=each) for each in figures),
    ]


def example(writing: Writing) -> Iterator[Block]:
    scenario = writing.telling_scenario
    trial = example_trial(writing.study, writing.position, scenario, 0)
    groups = _groups(trial)
    headings = (
        "Day",
        "Why this dose",
        "Dose",
        "Patients",
        "DLTs",
        *["Responses"] * trial.uses_response,
    )
    yield Paragraph(
        f"This is the first trial that the seed gives for {trial.name} in the scenario "
        f"“{writing.snapshot.scenarios[scenario]}”. It was not picked for its result."
    )
    yield CaptionedTable(
        "Example trial",
        f"An example trial of {counted(len(trial.patients), 'patient')}.",
        Table([*map(Cell, headings)], [_row(trial, each) for each in groups]),
    )
    if stage_two := next(
        (at for at, each in enumerate(trial.patients) if each.part is Part.SECOND_STAGE), 0
    ):
        yield Paragraph(trial.beliefs[stage_two].account)
    yield Paragraph(f"How it ends: {trial.beliefs[-1].account}")


def opening_pathways(study: Study, design: Design) -> Iterator[Block]:
    found = pathways(study, design=design.name, cohorts=1)
    shown = found
    for cohorts in (2, 3):
        if len(found.root.branches) ** cohorts > _MOST_PATHWAYS:
            break
        deeper = pathways(study, design=design.name, cohorts=cohorts)
        rows = deeper.table(repeats=False, is_brief=True).rows
        if (
            sum(max(len(cell.text) for cell in column) for column in zip(*rows, strict=True))
            > _MOST_LETTERS
        ):
            break
        shown = deeper
    if (table := shown.table(repeats=False, is_brief=True)).headings:
        caption = (
            "The opening pathways, once each cohort's outcomes are complete"
            f"{' and with no backfill' if design.backfill else ''}. To begin: "
            f"{uncapitalised(found.root.step)}."
            + (
                " “Alert” marks a step at which the program would also ask the team to review "
                "the data."
                if any(each.alerts for route in shown.root.routes() for each in route[1:])
                else ""
            )
        )
        yield CaptionedTable("Pathways", caption, table)
