"""A blank workbook for a site to fill in, which the reader takes without a question."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from engine.common.wording import counted
from engine.designs.catalogue.arm_studies import arms_or_itself
from engine.files.lists.roles import ListNeeds, cohort_names
from engine.patients.traits import Form
from engine.report.excel import blank_workbook, bytes_of, write_cell
from engine.study.ladder import Ladder
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study

_HEADING_ROW, _LAST_ROW = 3, 3 + MAX_PATIENTS
_DATE = "yyyy-mm-dd"


@dataclass(frozen=True)
class _Field:
    heading: str
    prompt: str
    choices: tuple[str, ...] = ()
    format: str = "@"


def _dose_fields(needs: ListNeeds) -> Iterator[_Field]:
    ladders, prompt = list(needs.ladders.values()), "The dose that was assigned."
    if within := needs.study.within:
        yield _Field("Arm", "The arm that the patient is in.", tuple(within.names))
        doses = [dose for arm in within.arms for dose in arm.doses]
        ladders = [
            Ladder(sorted({dose[at] for dose in doses} - {0}), each.name, each.unit)
            for at, each in enumerate(within.drugs)
        ]
        prompt += " Leave it empty for a drug that the arm does not give." * (len(ladders) > 1)
    for heading, ladder in zip(needs.dose_headings.values(), ladders, strict=True):
        yield _Field(heading, prompt, tuple(map(ladder.in_words, ladder.steps)))


def _fields(needs: ListNeeds) -> Iterator[_Field]:
    study = needs.study
    yield _Field("Patient", "The trial's own code for the patient. Never a name.")
    yield from _dose_fields(needs)
    yield _Field("First dose", "The date of the first dose.", format=_DATE)
    yield _Field(
        "DLT",
        f"Pending until a DLT, or until {counted(study.timing.dlt_window, 'day')} after the first "
        "dose." + " Change No to Yes after a DLT in a later cycle." * (study.timing.cycles > 1),
        ("Pending", "No", "Yes", "Left early", "Not evaluable"),
    )
    yield _Field("DLT date", "Only for a patient with a DLT.", format=_DATE)
    if study.timing.cycles > 1:
        yield _Field(
            "Later doses", "Only if the dose changed: that of cycle 2; cycle 3; and so on."
        )
        yield _Field("Days watched", "Only for a patient who left early.", format="General")
    for each in needs.trait_columns.values():
        choices = ("Pending", "No", "Yes") if each.form is Form.OUTCOME else each.choices
        yield _Field(each.heading, each.prompt, choices, "@" if choices else "General")
    yield _Field("Backfill", "Yes for an extra patient at a lower dose.", ("No", "Yes"))
    if "second_stage" in needs.roles:
        yield _Field("Second stage", "Yes for a patient enrolled after escalation.", ("No", "Yes"))
    if cohorts := tuple(cohort_names(study)):
        yield _Field("Expansion cohort", "Only for a patient of the second stage.", cohorts)
    for each in needs.optional_columns.values():
        choices = ("Pending", "No", "Yes") if each.form is Form.OUTCOME else each.choices
        yield _Field(each.heading, f"Optional. {each.prompt}", choices)


def site_sheet(study: Study) -> bytes:
    arms = [ListNeeds(each, date.today()) for each in arms_or_itself(study)]
    fields = {each.heading: each for needs in arms for each in _fields(needs)}
    workbook = blank_workbook()
    sheet, lists = workbook.worksheets[0], workbook.create_sheet("Choices")
    sheet.title, lists.sheet_state = "Patients", "hidden"
    write_cell(sheet, 1, 1, study.title.strip() or "Patient list").font = Font(bold=True, size=14)
    write_cell(sheet, 2, 1, "One row for each patient, in order of enrolment.").font = Font(
        italic=True
    )
    write_cell(lists, 1, 1, "Choices")
    for column, field in enumerate(fields.values(), start=1):
        heading, letter = (
            write_cell(sheet, _HEADING_ROW, column, field.heading),
            get_column_letter(column),
        )
        heading.font, heading.fill = Font(bold=True), PatternFill("solid", fgColor="DCE6F4")
        whole = sheet.column_dimensions[letter]
        whole.width = min(max(12, *map(len, (field.heading, *field.choices))) + 4, 60)
        whole.number_format, whole.alignment = field.format, Alignment(horizontal="left")
        rule = DataValidation(allow_blank=True, showInputMessage=True, prompt=field.prompt)
        if field.choices:
            # A list that is written into the rule may hold no comma, and only 255 characters.
            first = lists.max_row + 1
            for row, choice in enumerate(field.choices, start=first):
                write_cell(lists, row, 1, choice)
            rule.type, rule.formula1 = "list", f"Choices!$A${first}:$A${lists.max_row}"
            rule.showErrorMessage, rule.error = True, "Choose from the list."
        elif field.format == _DATE:
            rule.type, rule.operator, rule.formula1 = "date", "greaterThan", "DATE(2000,1,1)"
            rule.showErrorMessage, rule.error = True, "Enter a date, such as 2026-03-31."
        rule.add(f"{letter}{_HEADING_ROW + 1}:{letter}{_LAST_ROW}")
        sheet.add_data_validation(rule)
    sheet.freeze_panes = f"B{_HEADING_ROW + 1}"
    return bytes_of(workbook)
