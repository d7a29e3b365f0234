"""Lists with later cycles: in one cell, or with a row for each patient and cycle."""

import io

import openpyxl
import pytest

import engine
from engine.report.site_sheet import site_sheet
from tests.cycles import STEP_UP, cycles_study

STUDY = cycles_study()


def text(lines):
    return lines.replace(" | ", "\n")


def courses_in(found):
    return [(e.level, *e.later_levels, e.dlt, e.followup) for e in found.patients]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("later_levels", "2 3"),
        ("Later levels", '"2, 3"'),
        ("later_levels", "DL2; DL3"),
        ("Later doses", "20 mg → 40 mg"),
        ("later_doses", "20 40"),
    ],
)
def test_one_cell_lists_the_later_cycles(load, heading, cell):
    found = load(text(f"id,level,dlt,followup,{heading} | a,1,0,70,{cell} | b,2,1,40,"), STUDY)
    assert courses_in(found) == [(1, 2, 3, False, 70), (2, True, 40)]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("a,1,10,0 | a,2,20,0 | b,1,20,0", [(1, 2, False, 56), (2, False, None)]),
        ("a,2,20,No | b,1,20,Yes | a,1,10,No", [(1, 2, False, 56), (2, True, None)]),
        ("a,1E+00,10,0 | a,C2,10,0 | a,C3,20,1", [(1, 1, 2, True, 84)]),
        ("a,1,10,0 | a,2,20,pending", [(1, 2, False, 28)]),
    ],
)
def test_a_row_for_each_cycle_is_one_patient(load, lines, expected):
    assert courses_in(load(text(f"Patient,Cycle,Dose,DLT | {lines}"), STUDY)) == expected


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("level,dlt,followup,later_levels | 1,0,60, | 1,0,60,2 6", ("row 3", "later_levels")),
        ("level,dlt,followup,later_levels | 1,0,60,2 2 2 2", ("row 2", "at most 3 levels")),
        ("level,dlt,followup,later_doses | 1,0,60,25", ("row 2", "25")),
        ("level,dlt,followup | 1,0,200 | 1,1,113", ("row 3", "after the last of the 4 cycles")),
        ("id,level,dlt,start_date,dlt_date | a,1,1,2026-01-01,2026-06-01", ("row 2", "last of")),
        ("id,cycle,level,dlt | a,1,1,0 | a,5,1,1", ("row 3", "in cycle 5")),
        ("id,cycle,level,dlt | a,1,1,0 | a,2,9,0", ("row 3", "9")),
        ("id,cycle,level,dlt | a,1,1,0 | a,3,1,0", ("row 2", "no row for cycle 2")),
        ("id,cycle,level,dlt | a,1,1,0 | a,1,1,1", ("rows 2 and 3",)),
        ("id,cycle,level,dlt | a,1,1,0 | a,2,1,pending | a,3,1,0", ("row 3", "is missing")),
    ],
)
def test_a_mistake_is_refused_with_its_row(refusal_of, lines, words):
    said = refusal_of(text(lines), STUDY).lower()
    assert [each for each in words if each not in said] == [], said


def test_with_dates_the_first_step_up_dose_is_on_day_1(load):
    study = cycles_study(cycles=1, step_up=STEP_UP)
    rows = "a,1 → 2 → 10 mg,1,2026-01-01,2026-01-14 | b,20,1,2026-01-01,2026-01-15"
    found = load(text(f"id,dose,dlt,start_date,dlt_date | {rows}"), study)
    printed = engine.advise(study, found).to_json()
    assert (printed["dlts"][:2], printed["step_up_dlts"][:2]) == ([1, 1], [1, 0])


def test_the_sites_sheet_is_read_with_no_question(load):
    study = cycles_study(step_up=STEP_UP)
    workbook = openpyxl.load_workbook(io.BytesIO(site_sheet(study)))
    headings = [each.value for each in workbook["Patients"][3]]
    cells = ["1", "1 → 2 → 10 mg", "2026-04-05", "No"]
    later = next(at for at, each in enumerate(headings) if each.startswith("Later"))
    workbook["Patients"].append(dict(enumerate(cells, start=1)) | {later + 1: "10; 20"})
    workbook.save(content := io.BytesIO())
    found = load(content.getvalue(), study)
    assert (courses_in(found), found.reading.unconfirmed) == ([(1, 1, 2, False, 76)], [])
