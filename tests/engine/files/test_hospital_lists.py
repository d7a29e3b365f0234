"""Lists in the layouts that hospitals use. Each is read right, or asked about."""

import csv
import io
import re
import shlex

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import engine
from tests.lists import STUDY, named_study, outcomes_in
from tests.support import COVARIATES, grid_study, study_of


def text(lines):
    return lines.replace(" | ", "\n")


ORDINARY = {
    "Pt,Dose,DLT,Evaluable? Y/N | a,40,N,Y | b,40,N,N": "1N 1X",
    "Pt,Dose,DLT,Non-evaluable for DLT | a,40,N, | b,40,N,x": "1N 1X",
    "Pt,Dose,DLT,Evaluable for response | a,40,N,N | b,40,N,Y": "1N 1N",
    "Pt,Dose,DLT during cycle 1?,Day 1 | a,40,no,2026-01-02 | b,80,no,2026-06-15": "1N 2P",
    "ID,Dose,DLT,Start of treatment,Enrolled | 1,40,0,18 Jun 2026,2026-01-01": "1P",
    "ID,Dose,DLT,Date of 1st infusion (dd/mm/yyyy) | 1,40,0,10/06/2026": "1P",
    "ID,Dose,DLT,First dose | 1,40,0,03/02/2026 | 2,40,0,04/02/2026": "1N 1N",
    "ID,Dose,DLT,First dose | 1,40,0, | 2,40,0,2026-02-04": "1N 1N",
    "ID,Dose,DLT,First dose | 1,40,0,15 juin 2026 | 2,40,0,16JUN2026:09:30:00": "1P 1P",
    "STUDYID,USUBJID,SUBJID,TRT01P,TRT01A,TRT01AN,SAFFL,TRTSDT,TRTEDT,DLTEVFL,DLTFL"
    " | S,S-1,1,A 40 mg,A 40 mg,1,Y,02FEB2026,19JUN2026,Y,N"
    " | S,S-2,2,,Screen Failure,,N,,,N,"
    " | S,S-3,3,A 80 mg,A 80 mg,2,Y,24270,19JUN2026,Y,N": "1N 2P",
    "record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,dose,dlt,"
    "dosing_complete | 1,baseline,,,40,,2 | 1,cycle_1,,,,0,0 | 1,cycle_1,ae,1,,,"
    " | 2,baseline,,,40,,2 | 2,cycle_1,ae,1,,0, | 2,cycle_1,ae,2,,1,": "1N 1T",
    "Pt,Dose,DLT (1=Yes; 2=No) | a,40,2 | b,40,1": "1N 1T",
    "Pt;Dose;DLT [No = 1, Yes = 2, NE = 9] | a;40;1 | b;40;2 | c;40;9": "1N 1T 1X",
    "Pt;Dose;DLT: 0=yes/1=no | a;40;1 | b;40;0": "1N 1T",
    "Pt;Dose;DLT (1 no, 2 yes) | a;40;1": "1N",
    "Pt;Dose (1=40 mg, 2=80 mg);DLT (1=Yes) | a;2;0 | b;1;1": "2N 1T",
    "Pt,Dose,DLT | a,40,Yes - grade 4 neutropenia | b,40,N (G2 nausea) | c,40,N/E": "1T 1N 1X",
    "Pt,Dose,DLT | a,40,DLT: G3 rash | b,40,None | c,40,No (not evaluable)": "1T 1N 1X",
    "Pt,Dose,DLT | a,40,1 - No | b,40,No (pending) | c,40,Inevaluable (PD)": "1N 1P 1X",
    "Dose (as given),DLT | 40mg QD,0 | DL2 (80 mg),0 | Cohort 4: 120 mg p.o.,0": "1N 2N 3N",
    "Pt,Dose level,DLT | a,40,0 | b,80,1": "1N 2T",
    "Code,Gruppe,Ergebnis | K-01,40 mg,No DLT | K-02,80 mg,DLT": "1N 2T",
    "record_id,redcap_repeat_instance,level,dlt | 1,,1,0 | 1,1,, | 2,,1E+00,0": "1N 1N",
    ",Pt,Dose,DLT | 0,,(mg),(Y/N) | 1,a,40,N": "1N",
    "Pt,Dose,dlt_1no_2yes | 1,40 mg QD x21d,1 | 2,80,2": "1N 2T",
    "Pt,Dose,DLT | a,40,Yes G4 ANC | b,40,Y: rash not resolving | c,40,not eval.": "1T 1T 1X",
    "Record ID,Level,DLT?,Complete? | 1,1,No,Complete | 2,1,No,Incomplete": "1N 1P",
    "Pt,Dose,DLT | ,mg,Y/N | a,40,N": "1N",
    "Subject,Assigned dose,Had a DLT? | subjid,dose,dlt | a,40,N": "1N",
    "Pt,Dose,DLT | Cohort 1,, | a1,40,N | Pt,Dose,DLT | Cohort 2,, | a2,80,N": "1N 2N",
    "Pt,Dose,DLT | 1,40,0 | Subtotal,40,0 | 2,80,1 | TOTAL,,1": "1N 2T",
    "Pt,Dose,DLT | 1,40,0 | 2,80,1 | ,,1": "1N 2T",
    "Pt,Dose,DLT,Status | 1,40,N, | 2,40,,Screen failure | 3,not dosed,, | 4,,, | 5,,,": "1N",
    "Pt,Dose,DLT | 1,40,N | 2,Placebo,Y | 3,0,N | 4,0 mg,": "1N",
    "Pt,Arm,Dose,DLT | 1,Active,40,N | 2,Placebo,40,Y": "1N",
    "Pt,Dose,DLT,Counts as | 1,80,N,Cohort | 2,40,N,Backfill | 3,80,N,Not evaluable": "2N 1n 2X",
    "Pt,Dose,DLT,Window complete | 1,40,N,Y | 2,40,N,N": "1N 1P",
    "Pt,Dose,DLT,DLT date | 1,40,N,#N/A": "1N",
    "Pt,Dose,dose,DLT | 1,40,40,N": "1N",
    # None of these columns may be asked about.
    "Pt,Site,Sex,ECOG,Date of birth,Age,Comments,Dose,DLT | 1,0,F,0,15/04/62,26,yes,40,N"
    " | 2,1,F,1,2026-06-01,3,Withdrew,40,N": "1N 1N",
    "Pt,Ort,Geboren,Text,Dose,DLT | 1,2,1961-03-04,Total bilirubin up,40,N"
    " | 2,1,1970-01-01,,40,N": "1N 1N",
    "Pt,Dose,DLT,Signed,Died,Biopsy day | 1,40,N,Y,N,2026-01-01 | 2,40,N,Y,N,2026-02-01": "1N 1N",
    "Pt,Dose,DLT,First dose,Seen on | 1,40,N,2026-01-01,2026-06-19": "1N",
    "Pt,Dose,DLT,Hospitalised | 1,40,N,N | 2,40,Y,Y": "1N 1T",
    "Nr,Cohort,Centre,Dose,DLT | 1,1,3,40,0 | 2,2,3,80,0 | 3,3,6,120,1": "1N 2N 3T",
}


@pytest.mark.parametrize("lines", ORDINARY)
def test_what_is_ordinary_is_read_with_no_question(load, lines):
    assert outcomes_in(load(text(lines))) == ORDINARY[lines]


# Each has words of its question, and what each answer that it offers then gives.
DOUBTFUL = {
    "Pt,Dose,DLT,Zählt | a,40,N,ja | b,40,N,nein": (
        "Zählt",
        ["1N 1X", "1X 1N", "1N 1P", "1n 1N", "1N 1N"],
    ),
    "Pt,Dose,DLT,Swapped | a,40,N, | b,40,N,x": (
        "Swapped",
        ["1N 1X", "1N 1n", None, None, "1N 1N"],
    ),
    "Pt,Dose,DLT,Cycle finished | a,40,N,N": ("Cycle finished", ["1P", "1X", "1N", "1N", "1N"]),
    "Pt,Dose,DLT,Beginn | a,40,N,2026-01-05 | b,40,N,17.06.2026": (
        "may be recent",
        ["1N 1P", "1N 1N"],
    ),
    "Pt,Dose,DLT,Beginn | a,40,N,46190": ("Beginn", ["1P", "1N"]),
    "Pt,Dose,DLT,Review due | a,40,N,2026-07-04": ("Review due", ["1P", "1N"]),
    "Pt,Dose,DLT,Date,Infused | a,40,N,2026-01-01,2026-06-10": ("Infused", ["1P", "1N"]),
    "Pt,Dose,DLT,Weeks on drug | a,40,N,9 | b,40,N,2": ("Weeks on drug", ["1N 1P", "1N 1N"]),
    "Pt,Dose,DLT,Disposition | a,40,N,Completed | b,40,N,Replaced": (
        "Replaced",
        ["1N 1X", "1N 1N"],
    ),
    "Pt,Dose,DLT,Reason not evaluable | a,40,N, | b,40,N,Missed 9 doses": (
        "Reason",
        ["1N 1X", "1N 1N"],
    ),
    "Pt,Dose,DLT,First dose | a,40,N,06/10/2025 | b,40,N,10/06/2026": (
        "ambiguous date",
        ["1N 1P", None],
    ),
    "Pt,Dose,DLT,First dose | a,40,N,2026-01-01 | b,40,N,": ("row 3", ["1N 1N", "1N 1P"]),
    "Pt,Dose,DLT,First dose | a,40,,2026-06-15": ("blank", ["1P"]),
    "Pt,Dose,DLT,C1D1,Days observed | a,40,N,2026-06-15,35": ("35 days", ["1P", "1N"]),
    "Pt,Dose,DLT | a,40,N | b,,N | c,80,N | d,,Y": ("row 3 and row 5", ["1N 1N 2N 2T", "1N 2N 2T"]),
    "Pt,Dose,DLT | a,40,0 | b,40,1 | ,40,1": ("no patient ID", ["1N 1T 1T", "1N 1T"]),
    "Pt,Dose,DLTFL,DLTEVLFL | a,40,N,Y | b,40,N, | c,40,Y,": ("row 3?", ["1N 1X 1T", "1N 1N 1T"]),
    "Pt,Dose,DLT | 1,40,0 | 2,40,1 | Somme à 40,40,1": ("row 4", ["1N 1T 1T", "1N 1T"]),
    "Pt,Dose,DLT,Evaluable | a,40,N,#REF!": ("#REF!", ["1N"]),
    "Pt,Dose planned,Dose given,DLT | a,80,40,N": ("Dose planned", ["1N", "2N"]),
    "Pt,Dose,DLT cycle 1,DLT cycle 2 | a,40,N,Y": ("DLT cycle 2", ["1N", "1T", "1T"]),
    "Pt,Dose,DLT | a,1,N | b,2,N": ("levels", ["1N 2N", None]),
    "Pt,Cohort,DLT | a,1,N | b,2,N": ("the dose", ["1N 2N"]),
    "Pt,Dose,Event | a,40,N | b,40,Y": ("the DLT outcome", ["1N 1T"]),
    "Dose,Anzahl,DLT | 40,3,0 | 80,6,1": ("totals", ["1N 2T"]),
    "Cohort,Dose,Treated,DLTs | 1,40,3,0 | 2,80,3,1 | 3,80,3,0 | 4,80,3,0": (
        "totals",
        ["1N 2T 2N 2N"],
    ),
    "Fall,Cycle,Dose,DLT | 7,1,40,N | 7,2,40,N": ("repeated", ["1N 1N"]),
}


def answers_in(message):
    """The keywords for each set of flags that a question offers."""
    for flags in re.findall(r'(?:--\w+ (?:"[^"]*"|\S+) )+', message):
        words, options = shlex.split(flags), {}
        for flag, value in zip(words[::2], words[1::2], strict=True):
            if flag == "--dates":
                options["day_first"] = value == "day-first"
            else:
                key = {"--column": "columns", "--rows": "rows"}[flag]
                options.setdefault(key, {}).update([value.rsplit("=", 1)])
        yield options


@pytest.mark.parametrize("lines", DOUBTFUL)
def test_a_question_names_the_flags_that_answer_it(load, refusal_of, lines):
    def read(options):
        try:
            return outcomes_in(load(text(lines), **options))
        except engine.InputError:
            return None

    message, (words, readings) = refusal_of(text(lines)), DOUBTFUL[lines]
    assert words in message
    assert list(map(read, answers_in(message))) == readings


STOPPED = {
    "Pt,Dose,DLT,Usable at site | a,40,N,Y | b,40,N,N": "Usable at site",
    "Pt,Dose,DLT,Date entered study | a,40,N,2026-06-15": "Date entered study",
    "Pt,Dose,DLT,Tx | a,40,N,2026-01-15 | b,40,N,": '"Tx"',
    "Pt,Dose,DLT,DLT period | a,40,N,Complete | b,40,N,Incomplete": "Incomplete",
    "Pt,Dose,Unit,DLT | a,40,mg/kg,N": "mg/kg",
    "USUBJID,EXDOSE,PARAMCD,AVALC | 1,40,DLT,N": "which column gives the DLT outcome",
    "Dose,Pts,DLT | 40,1,0 | 80,2,0 | 120,3,1": "totals",
    "Pt,Dose,DLT | a,40,No so far": "is not 1 or 0",
    "Pt,Dose,DLT | a,40,N (withdrew on day 9)": "is not 1 or 0",
    "Pt,Dose,DLT | a,40,Y?": "is not 1 or 0",
    "Pt,Dose,DLT | a,40,Yes (not confirmed)": "is not 1 or 0",
    "Pt,Dose,DLT | a,40,1 (mild)": "is not 1 or 0",
    "Pt,Dose,DLT | a,40,No data": "is not 1 or 0",
    "Pt,Dose,DLT,First dose | a,40,,2026-01-01": "This is blank",
    "Pt,Dose,DLT (0=Yes) | a,40,1": "does not say what",
    "Pt,Dose,DLT (1/2) | a,40,1": "does not say what",
    "Pt,Dose,DLT,Evaluable | a,40,NE,Y": "another column says evaluable",
    "Pt,Dose,DLT,Evaluable set | a,40,N,2": '"2" is not 1 or 0',
    "Pt,Dose,DLT | a,80 mg reduced to 40,N": "cannot be read as a dose",
    "Pt,Dose,DLT | a,40 mg or placebo,Y": "cannot be read as a dose",
    "Pt,Dose,DLT | a,40 mg x2,N": "cannot be read as a dose",
    "Pt,Dose,DLT | a,DL1 (80 mg),N": "disagree",
    "Pt,Dose,DLT | a,40 mg OD,N | b,40 mg BID,N": "its own level",
    "Pt,dose_mg_kg,DLT | a,40,N": 'This is in "mg/kg"',
    "Pt,Level,DLT | a,-1,N": "name the study's levels",
    "Pt,Dose,DLT | a,,Y": "This is blank",
    "Pt,Dose,DLT,First dose | a,40,N,2026-01-01 | b,,,2026-06-01": "row 3",
    "Pt,Dose,DLT | a1,80,N | Backfill patients,, | a2,40,N": "seems to head the rows",
    "Pt,Dose,DLT,Beginn | a,40,N,17-Jun": "Beginn",
    "p1,40 mg,No DLT | p2,40 mg,No DLT": "no row of headings",
    "record_id,redcap_repeat_instrument,dose,dlt | 1,,40,0 | 1,ae,,1": "rows disagree",
    "Dose,DLT | 40,0/3 | 80,1/6": "0/3",
}


@pytest.mark.parametrize("lines", STOPPED)
def test_what_cannot_be_assumed_stops_the_reading_and_is_named(refusal_of, lines):
    assert STOPPED[lines] in refusal_of(text(lines))


def test_whatever_is_left_out_or_assumed_is_named(load):
    lines = "Pt,Dose,DLT,Zählt | 1,40,N,ja | 2,0,N,ja | 3,,, | Total,,0,"
    assert load(text(lines)).warnings == (
        'Columns not read: "Zählt".',
        "Not read, as a spare row or a patient who has not been treated: row 4.",
        "Not read, as a total: row 5.",
        "Left out, as a patient on placebo or a dose of 0: row 3.",
    )
    assert "taken to be final" in load(text("Pt,Dose,DLT,C1D1 | a,40,N,")).warnings[0]
    harmless = load(text("Pt,Dose,DLT,Weeks on drug | a,40,N,9"))
    assert "would not change today's advice" in harmless.warnings[-1]


def test_a_design_that_uses_pending_patients_needs_their_days(load, refusal_of):
    assert outcomes_in(load("level,dlt\n1,pending")) == "1P"
    assert "needs the date" in refusal_of("level,dlt\n1,pending", study_of("tite_boin"))


def test_a_characteristic_is_found_by_its_values(load, refusal_of):
    study = study_of("be_crm_frequentist", covariates=[{"name": "Sex", "levels": ["F", "M"]}])
    lines = "level,dlt,Gender\n1,0,m\n1,0,f"
    assert '--column "Gender=Sex"' in refusal_of(lines, study)
    assert load(lines, study, columns={"gender": "sex"}).patients[0].covariates == {"Sex": "M"}
    coded = load("level;dlt;Renal (1=No, 2=Yes)\n1;0;2", study_of(covariates=COVARIATES[:1]))
    assert coded.patients[0].covariates == {"Renal": "Yes"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": {"Wrd": "ignore"}}, 'no column "Wrd". Choose "level", "dlt" or "Ward"'),
        ({"columns": {"Ward": "colour"}}, 'cannot be "colour"'),
        ({"rows": {"struck": "maybe"}}, "struck=keep, struck=skip"),
    ],
)
def test_an_answer_with_a_slip_in_it_is_refused(refusal_of, options, words):
    assert words in refusal_of("level,dlt,Ward\n1,0,a", **options)


def test_every_other_column_can_be_ignored_at_once(load):
    lines = text("Pt,Dose,DLT,P,Q | a,40,N,Y,N | b,40,N,N,Y")
    assert outcomes_in(load(lines, columns={"*": "ignore", "Q": "evaluable"})) == "1X 1N"


LABELLED = {
    "level,dlt | 1,0 | -1,0 | 2a,0 | 2B,0": "2N 1N 3N 4N",
    "Dose level,dlt | DL1,0 | Level −1,0 | DL 2a,0 | 1.0,0": "2N 1N 3N 2N",
    "dose,dlt | 100,0 | 200 mg BID,0 | 200 mg 21/28,0 | 200 mg o.d.,0 | 2b,0": "2N 4N 3N 3N 4N",
    "dose,dlt | Velo 200 mg twice daily (level 2b),0 | 2a (200 mg),0 | DL-1: 50 mg,0": "4N 3N 1N",
    "level,dose,dlt | 2a,200,0 | 2b,200,0": "3N 4N",
    "dose,How often,dlt | 200,twice a day,0 | 100,daily,0": "4N 2N",
}


@pytest.mark.parametrize("lines", LABELLED)
def test_levels_are_matched_against_the_labels(load, lines):
    assert outcomes_in(load(text(lines), named_study())) == LABELLED[lines]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("level,dlt\n3,0", "There is no level 3. Use -1, 1, 2a or 2b."),
        ("level,dlt\n2,0", "There is no level 2."),
        ("dose,dlt\n200,0", "could be 200 mg, 21 of 28 days (level 2a) or 200 mg twice daily"),
        ("dose,dlt\n100 mg BID,0", 'The schedule is "BID", but the study has 100 mg once daily'),
        ("dose,dlt\n200 mg BID 21/28,0", "could be"),
        ("level,dose,dlt\n2a,200 mg BID,0", "The schedule is"),
    ],
)
def test_a_position_is_never_taken_for_a_label_nor_one_schedule_for_another(
    refusal_of, cell, words
):
    assert words in refusal_of(cell, named_study())


@pytest.mark.parametrize("outcome", ["DLT", "No DLT", "NE"])
def test_a_first_patient_whose_cells_read_like_headings_is_still_a_patient(load, outcome):
    lines = f"A level,B level,DLT | Level 1,Level 2,{outcome} | Level 1,Level 2,No DLT"
    assert len(load(text(lines), grid_study("pipe")).patients) == 2
    hinted = lines.replace("A level,B level,DLT", "Level of A given,Level of B given,DLT seen")
    assert len(load(text(hinted), grid_study("pipe")).patients) == 2
    titled = "Study:,Velo | Level 1,Level 2,DLT | 1,2,0"
    assert len(load(text(titled), grid_study("pipe")).patients) == 1
    named = "Velo level,Cis level,DLT? | level_1,level_2,dlt | 1,2,0"
    assert len(load(text(named), grid_study("pipe")).patients) == 1


def test_two_drugs_may_share_a_cell(load):
    lines = text(
        "USUBJID,TRT01A,DLTFL | 1,A 20 mg + B 100 mg,N | 2,B 300 mg + A 10 mg,N | 3,Placebo,N"
    )
    assert [each.level for each in load(lines, grid_study("pipe")).patients] == [(2, 1), (1, 3)]


@pytest.mark.parametrize("lines", ORDINARY)
def test_another_separator_encoding_or_letter_case_changes_nothing(load, lines):
    rows = list(csv.reader(io.StringIO(text(lines)), delimiter=";" if "Pt;" in lines else ","))
    for delimiter, encoding, case in (("\t", "utf-16", str.upper), (";", "cp1252", str.lower)):
        csv.writer(saved := io.StringIO(), delimiter=delimiter).writerows(rows)
        assert outcomes_in(load(case(saved.getvalue()).encode(encoding))) == ORDINARY[lines]


WORDS = sorted(
    {cell for lines in (*ORDINARY, *DOUBTFUL, *STOPPED) for cell in re.split(r"[,;]| \| ", lines)}
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(st.lists(st.sampled_from([*WORDS, "", "²", "9" * 30]), max_size=5), max_size=5),
    heading=st.sampled_from(["", "Pt,Dose,DLT,", "Level,DLT,First dose,", "dose_1,dose_2,dlt,"]),
    study=st.sampled_from([STUDY, named_study(), grid_study("pipe")]),
)
def test_any_table_is_either_read_or_refused(load, rows, heading, study):
    try:
        patients = load(heading + "\n".join(map(",".join, rows)), study).patients
    except engine.InputError as error:
        assert str(error).endswith((".", "?"))  # noqa: PT017
    else:
        assert len(patients) < max(len(rows), 1)
