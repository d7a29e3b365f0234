"""One list, saved in the ways that people save it, and the lists that must be refused."""

import datetime
import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from engine.files.lists import cells, dates, doses
from tests.lists import workbook
from tests.support import COVARIATES, grid_study, study_of

STUDY = study_of(doses=[0.1, 0.2, 0.3])
TODAY = datetime.date(2026, 4, 20)


@pytest.fixture
def read(load):
    return lambda content, study=STUDY, **options: load(
        content, study, **{"as_of": TODAY} | options
    )


PLAIN = "patient,dose,dlt\nA,0.1,0\nB,0.2,0\nC,0.2,1\n"
ROWS = [["Subject no.", "Dose (mg)", "DLT"], ["A", 0.1, False], ["B", 0.2, "N"], ["C", 0.2, 1]]
SPELLINGS = {
    "plain": PLAIN,
    "mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "French": "Unité, 2;;\n;;\nN° ;Dose (mg);DLT\nA;0,1;non\nB;0,20;FAUX\nC;,2;oui\n;;\n".encode(
        "cp1252"
    ),
    "declared delimiter": "sep=;\ndose;dlt\n0,1;0\n0,2;0\n0,2;1",
    "two columns and decimal commas": "dose;dlt\n0,1;0\n0,2;0\n0,2;1",
    "units and notes": 'Notes,DOSE_MG,dlt?,Toxicity\n,0.1 mg,No,none\n"a,\nb",0.2MG, n ,\n'
    ',"0,2 mg",YES,rash\n\n* as of last week\n',
    "named levels": "Pt ID\tDose Level\tDose-limiting toxicity (Y/N)\n"
    "A\tDL1\tN\nB\tLevel 2\tN\nC\t2.0\tY",
    "amounts under a level's heading": "Dose level (mg),DLT\n0.1,0\n0.2,0.0\n0.2,1.0",
    "the drug's name": "A (mg)|DLT\n0.1|no DLT\n0.2|no DLT\n0.2|DLT",
    "workbook": workbook(
        Notes=[["Nothing here"]],
        List=[["Title"], [], *([None, *each] for each in ROWS)],
        Blank=ROWS[:1],
    ),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_patients(read, content):
    assert [(each.level, each.dlt, each.followup) for each in read(content).patients] == [
        (1, False, None),
        (2, False, None),
        (2, True, None),
    ]


def test_every_column_is_read(read):
    first, second, third = read(
        "Level, DLT, Follow-up, Backfill, Evaluable\n2,1,3 d,0,\n\n1,0,2 weeks,1,yes\n1,,,,no"
    ).patients
    assert first == engine.Patient(level=2, dlt=True, followup=3, row=2)
    assert second == engine.Patient(level=1, dlt=False, followup=14, backfill=True, row=4)
    assert not third.evaluable


def test_two_drugs_go_by_number_or_by_name(read):
    for headings in ("level_1,level_2", "A level,Level B"):
        assert read(f"{headings},dlt\n2,3,0", grid_study("pipe")).patients[0].level == (2, 3)
    assert read("B (mg),dose of A,A dose,dlt\n300,x,10,0", grid_study("pipe")).patients[
        0
    ].level == (1, 3)


def test_a_code_page_is_told_by_the_words_of_the_study(read):
    study = study_of(covariates=[{"name": "Płeć", "levels": ["Żeńska", "Męska"]}, COVARIATES[0]])
    (patient,) = read("level;dlt;PŁEĆ;renal\n1;0;męska;TRUE".encode("cp1250"), study).patients
    assert patient.covariates == {"Płeć": "Męska", "Renal": "Yes"}


def test_a_dose_with_binary_noise_or_a_thousands_separator_finds_its_level(read):
    assert read("dose,dlt\n0.30000000000000004,0").patients[0].level == 3
    assert [
        each.level
        for each in read('dose,dlt\n"1,250",0\n1.500,0', study_of(doses=[1250, 1500])).patients
    ] == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "2026-04-13",
        "2026/4/13 09:30",
        "13/04/2026",
        "4/13/26",
        "13.04.2026",
        "13-Apr-26",
        "13APR2026",
        "April 13th, 2026",
        "20260413",
        "46125",
    ],
)
def test_dates_give_the_follow_up(read, text):
    listed = read(f'level,dlt,Enrolled,First dose\n1,pending,2020-01-01,"{text}"')
    assert listed.patients[0].followup == 7
    assert engine.advise(STUDY, listed, close_cohort=True).wait


def test_one_date_settles_the_others_or_else_the_user_does(read):
    ambiguous = "level,dlt,start date,DLT date\n1,1,03/04/2026,05/04/2026\n"
    assert read(ambiguous + "1,0,13/04/2026,").patients[0].followup == 2
    assert (
        read(ambiguous, day_first=False, as_of=datetime.date(2026, 6, 1)).patients[0].followup == 61
    )


def test_headings_alone_are_a_trial_with_no_patients(read):
    assert engine.advise(STUDY, read("level,dlt\n")).next_dose == 1


def test_what_is_not_read_or_is_read_on_a_guess_is_named_in_the_advice(read):
    advice = engine.advise(STUDY, read("level,tox,ward\n1,0,east"))
    assert advice.warnings == [
        'The column "tox" was read as the DLT outcome.',
        'Columns not read: "ward".',
    ]


def zip_bomb():
    with zipfile.ZipFile(
        content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(100_000_001))
    return content.getvalue()


REFUSALS = {
    "row 3 > dose: 0.25 is not a dose of this study. Use 0.1 mg, 0.2 mg or 0.3 mg": (
        "dose,dlt\n0.1,0\n0.25,0"
    ),
    "row 2 > dlt: This is blank": "level,dlt\n1,",
    "row 3 > dlt: This is blank": "level,dlt\n1,0\n1",
    'row 2 > DLT?: "NA" is not 1 or 0': "level,DLT?\n1,NA",
    '"3" is not 1 or 0': "level,dlt\n1,3",
    "There is no level 0": "level,dlt\n0,0",
    "There is no level 1.5": "level,dlt\n1.5,0",
    'This is in "g", but': "Dose (g),dlt\n0.1,0",
    'This is in "mg/kg", but': "dose,dlt\n0.1 mg/kg,0",
    "level and the dose disagree": "level,dose,dlt\n1,0.2,0",
    "repeated from row 2": "patient,level,dlt\nP1,1,0\np1,1,0",
    'followup: "-1" cannot be read': "level,dlt,followup\n1,0,-1",
    'followup: "nan" cannot be read': "level,dlt,followup\n1,0,nan",
    "Give days or weeks": "level,dlt,Follow-up (months)\n1,0,2",
    "could be 1.25 or 1250": 'level,dlt,followup\n1,0,"1,250"',
    "could be 4 Mar 2026 or 3 Apr 2026": "level,dlt,start\n1,0,03/04/2026",
    'row 4 > start: "03/04/2026" is an ambiguous': (
        "level,dlt,start\n1,0,13/01/2026\n1,0,02/14/2026\n1,0,03/04/2026"
    ),
    "cannot be read as a date": "level,dlt,start\n1,0,31/02/2026",
    "after 2026-04-20, the day of the advice": "level,dlt,start\n1,0,2026-05-01",
    "DLT date but no DLT": "level,dlt,dlt date\n1,0,2026-01-01",
    "28-day window has ended": "level,dlt,followup\n1,pending,30",
    "order of enrolment": "level,dlt,start\n1,0,2026-02-01\n2,0,2026-01-01",
    "more cells than there are headings": "dose,dlt\n0,1,0",
    'head a column "dlt"': "level,outcome\n1,fine",
    'head a column "level" or "dose"': "dlt\n0",
    "Two columns could each give": "level,dlt,DLT\n1,0,1",
    "totals for each dose": "level,patients,dlts\n1,3,0",
    "Check its quotes": 'level,dlt\n1,"0\n1,0',
    "limit is 1,000 patients": "level,dlt\n" + "1,0\n" * 1001,
    "limit of 10 MB": b"a" * 10_000_001,
    "limit of 100 MB": zip_bomb(),
    "each look like a patient list": workbook(Old=ROWS[:3], New=ROWS),
    "cannot be read as an Excel workbook": workbook(List=ROWS)[:900],
    "may have a password": b"\xd0\xcf\x11\xe0",
    "It is empty": ",,\n,,",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_doubtful_list_is_refused_with_the_row_and_the_cause(read, message):
    with pytest.raises(engine.InputError) as refusal:
        read(REFUSALS[message])
    assert message in str(refusal.value)


def test_a_sheet_can_be_named(read):
    assert len(read(workbook(Old=ROWS[:2], New=ROWS), sheet="new").patients) == 3


@given(text=st.text("0123456789.,-/: eEjan'١²", max_size=14))
def test_any_cell_is_either_read_or_refused(text):
    for read_cell in (
        dates.read_date,
        cells.read_days,
        cells.read_flag,
        lambda each: doses.read_dose(each, STUDY.agents[0].ladder),
    ):
        try:
            assert read_cell(text) is not None
        except engine.InputError as error:
            assert str(error).endswith(".")  # noqa: PT017


@pytest.mark.parametrize(
    "fields",
    [{"level": 0, "dlt": 0}, {"level": 1, "dlt": None}, {"level": 1, "dlt": 0, "followup": -1}],
)
def test_a_script_cannot_pass_an_impossible_patient(fields):
    with pytest.raises(engine.InputError, match="patient 1"):
        engine.advise(STUDY, [engine.Patient(**fields)])
