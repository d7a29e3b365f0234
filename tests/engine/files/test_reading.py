"""The reader says what it took, accounts for every row, and lets no rise rest on a guess."""

import io
import json
import zipfile

import pandas as pd
import pyreadstat
import pytest
import xlwt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import engine
from engine.report.site_sheet import site_sheet
from tests.engine.files.test_hospital_lists import ORDINARY, answers_in, text
from tests.lists import STUDY, outcomes_in, workbook
from tests.support import data_of, grid_study, study_of

REDCAP = "record_id,level,"
READ = {
    # A DLT in any of several columns.
    "Pt,Dose,Haematological DLT,Non-haematological DLT | a,40,y,n | b,40,n,y"
    " | c,40,n,n": "1T 1T 1N",
    "Pt,Dose,DLT hepatic,DLT other | a,40,N, | b,40,N,Y | c,40,pending,": "1N 1T 1P",
    "Pt,Dose,DLT,Cardiac DLT,Skin DLT | a,40,Y,N,N | b,40,N,N,N": "1T 1N",
    f"{REDCAP}dlt___1,dlt___2,dlt___3 | 1,1,0,0,1 | 2,1,0,0,0 | 3,1,0,0,0": "1T 1N 1N",
    "Record ID,Level,DLT (choice=Rash),DLT (choice=None) | 1,1,Checked,Unchecked"
    " | 2,1,Unchecked,Checked | 3,1,Unchecked,Unchecked": "1T 1N 1P",
    "Record ID,Level,DLT (choice=Yes),DLT (choice=No),DLT (choice=Not evaluable)"
    " | 1,1,1,0,0 | 2,1,0,1,0 | 3,1,0,0,1": "1T 1N 1X",
    "Record ID,Level,DLT (choice=None) | 1,1,Checked": "1N",
    f"{REDCAP}dlt___1,dlt___2,dlt_complete | 1,1,1,0,2 | 2,1,0,1,2 | 3,1,0,0,2": "1T 1T 1N",
    f"{REDCAP}dlt___0,dlt___1,dlt___2 | 1,1,1,0,0 | 2,1,0,1,0 | 3,1,0,0,0": "1N 1T 1P",
    "Pt,Dose,DLT - liver,DLT - bone marrow | a,40,0,1 | b,40,0,0": "1T 1N",
    "Pt,Dose,DLT,DLT-free | a,40,no,no | b,40,yes,no": "1N 1T",
    # Forms that are not finished.
    f"{REDCAP}dlt___1,dlt_complete | 1,1.0,0.0,2.0 | 2,1.0,0.0,0.0": "1N 1P",
    f"{REDCAP}dlt___1,dlt_complete | 1,1,0,2 | 2,1,0,2 | 3,1,0,0 | Total,3,0,4": "1N 1N 1P",
    "Pt,Level,DLT,Tox Review Complete | a,1,0,2 | b,1,0,0": "1N 1P",
    f"{REDCAP}dlt,cycle_1_complete | 1,1,0,2 | 2,1,0,0": "1N 1P",
    f"{REDCAP}dlt___1,tox_complete | 1,1,0,2 | 2,1,0,0 | 3,1,0,1 | 4,1,1,0": "1N 1P 1P 1T",
    f"{REDCAP}first_dose,dlt___1,cycle_complete | 1,1,2026-01-05,0,0": "1P",
    f"{REDCAP}dosing_complete,dlt,dlt_form_complete,labs_complete | 1,1,0,0,2,0"
    " | 2,1,2,,0,2": "1N 1P",
    "study_id,level,dlt___1,ae_complete | 1,1,0,2 | 2,,0,0": "1N",
    f"{REDCAP}redcap_repeat_instance,dlt___1,ae_complete | 1,1,,, | 1,,1,0,2 | 1,,2,0,0": "1P",
    # Headings that only look like another role.
    "Pt,Dose,DLT,Evaluable (RECIST) | a,40,N,N": "1N",
    "Pt,Dose,DLT,Courses complete | a,40,N,2 | b,40,N,1": "1N 1N",
    "Pt,Dose,DLT,Evaluable [PK] | a,40,N,N": "1N",
    "Pt,Dose,DLT,Evaluable for DLT and response | a,40,N,N": "1X",
    "Cohort,Part,Subject,Dose,Toxicity | 1,1,a,40,0 | 1,1,b,40,0": "1N 1N",
    "USUBJID,ARMCD,TRT01A,DLTFL | 1,DL2,QZ-17 80 mg,N | 2,DL2,QZ-17 40 mg,N": "2N 1N",
    "Pt,Dose,DLT,Weight,Creatinine | a,40,N,71.5,0.8 | b,40,N,64,0.9": "1N 1N",
    "Pt,Dose,DLT,First dose,Last visit | a,40,N,2026-01-05,2026-03-01": "1N",
    "Pt,Dose,DLT,First dose | a,40,N,2026-06-15T09 | b,40,N,2026-06-15T0930Z": "1P 1P",
    # Ditto marks, and quotes that are right.
    'Pt,Dose,DLT,Note | a,40,N,sick | b,40,N," | c,40,Y," | d,40,N,well': "1N 1N 1T 1N",
    'Pt,Note,Dose,DLT | a,sick,40,N | b,",40,Y | c,well,40,N': "1N 1T 1N",
    'Pt,Dose,DLT,Note | a,40,N,"tired, | then, well" | b,40,Y,5" rash': "1N 1T",
}


@pytest.mark.parametrize("lines", READ)
def test_these_are_read_with_no_question(load, lines):
    assert outcomes_in(load(text(lines))) == READ[lines]


ASKED = {
    "Pt,Dose,DLT,TITE weight | a,40,0,1 | b,40,0,0.25": ("TITE weight", ["1N 1P", "1N 1N"]),
    "level,dlt,weights | 1,0,1 | 1,0,0.5": ("weights", ["1N 1P", "1N 1N"]),
    "Pt,Dose,DLT,% of window | a,40,0,100 | b,40,0,40": ("% of window", ["1N 1P", "1N 1N"]),
    "Pt,Dose,DLT,Follow-up (%) | a,40,0,100 | b,40,0,40": ("Follow-up (%)", ["1N 1P", "1N 1N"]),
    "Pt,Dose,DLT,C1D1,Cut-off | a,40,N,2026-01-05,2026-01-19": ("Cut-off", ["1P", "1N"]),
    "Pt,Dose,DLT-free | a,40,yes | b,40,no": ("ticked when there was no DLT", ["1N 1T"]),
    f"{REDCAP}dlt___1,dlt___2,dlt_complete | 1,1,0,1,2 | 2,1,0,0,0": (
        "mean no DLT",
        ["1N 1P", "1T 1P", "1T 1P"],
    ),
    "Pt,Dose,DLT,First dose,Last seen | a,40,N,2026-01-05,2026-01-09": ("Last seen", ["1P", "1N"]),
    "Pt,Dose,DLT,C1D1,Off study | a,40,N,2026-01-05,2026-01-19": ("Off study", ["1P", "1N"]),
    "Pt,Dose,DLTFL | a,40, | b,40,Y": ("never says no", ["1N 1T"]),
    "Pt,Dose,DLTFL,TRTSDT | a,40,,2026-01-05": ("never says no", ["1N"]),
    "Pt,Dose,DLTFL,AEDLT | a,40,Y,N | b,40,N,Y": ("AEDLT", ["1T 1N", "1N 1T", "1T 1T"]),
    "Pt,Dose,DLT,Skin DLT | a,40,N,Y": ("Skin DLT", ["1T", "1N"]),
    "Pt,Dose,DLT (choice=None) | a,40,Unchecked | b,40,Checked": ("choice=None", ["1T 1N"]),
    f"{REDCAP}dlt___1,dlt___2 | 1,1,0,1 | 2,1,1,0 | 3,1,0,1": (
        "mean no DLT",
        ["1N 1T 1N", "1T 1N 1T", "1T 1T 1T"],
    ),
    "Pt,Dose,AETOXGRDN,AE | a,40,,No | b,40,2,Yes | c,40,1,Yes": ('"AE=dlt"', ["1N 1T 1T"]),
    "Pt,ARMCD,TRT01A,DLT | a,DL2,Velo tablets 40 mg,N": ("TRT01A", ["2N"]),
    "Pt,Dose (planned),Dose (given),DLT | a,80,40,N": ("planned", ["1N", "2N"]),
}


@pytest.mark.parametrize("lines", ASKED)
def test_these_are_asked_about_and_each_answer_gives_its_reading(load, refusal_of, lines):
    message, (words, readings) = refusal_of(text(lines)), ASKED[lines]
    assert words in message
    assert [outcomes_in(load(text(lines), **each)) for each in answers_in(message)] == readings


def test_boxes_of_another_name_are_offered_together_and_none_is_lost_in_silence(load, refusal_of):
    content = text(f"{REDCAP}tox___1,tox___2 | 1,1,1,0 | 2,1,0,1 | 3,1,0,0")
    together, first_alone, _ = answers_in(refusal_of(content))
    assert outcomes_in(load(content, **together)) == "1T 1T 1N"
    with pytest.raises(engine.InputError, match="tox___2=dlt"):
        load(content, **first_alone)


REFUSED = {
    'Pt,Dose,DLT,Note | 1,40,N,"tired | 2,40,Y,rash | 3,40,N,well"': "line 2 joins it to line 3",
    'Pt,Dose,DLT,Note,Site | 1,40,N,x,A | 2,40,N," | 3,40,Y,"': "line 3 joins it to line 4",
    "Pt,Dose,DLT | a,40,N | b,40,N\0 | c,40,N | d,40,N": "line 3 has a NUL",
    "Pt,Dose,DLT | a,40x10^6,N": "40000000 is not a dose",
    "Pt,Dose,DLT | a,40x106,N": "lost its power of ten",
    "Pt,Dose,DLT | a,QZ-17 40 mg,N | b,AB-200 40 mg,N": "another drug",
    "Pt,Dose,DLT (choice=Rash),DLT (choice=None) | a,40,1,1": "and another none",
    "Pt,Dose,DLTFL | a,40,N | b,40, | c,40,Y": "This is blank",
}


@pytest.mark.parametrize("lines", REFUSED)
def test_these_are_refused_by_their_place(refusal_of, lines):
    assert REFUSED[lines] in refusal_of(text(lines))


@pytest.mark.parametrize("unit", ["cells", "x10^6 cells", "million cells"])
def test_a_power_of_ten_is_part_of_the_amount(load, unit):
    doses = [50, 150] if unit != "cells" else [50e6, 150e6]
    study = engine.parse_study(data_of(agents=[{"unit": unit, "doses": doses}]))
    cells = "50x10^6", "1.5 × 10⁸ cells", "150 million", "50*10^6 cells"
    listed = load("dose,dlt\n" + "\n".join(f"{each},0" for each in cells), study)
    assert outcomes_in(listed) == "1N 2N 2N 1N"


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_labelled_missing_value_says_why_and_is_never_a_number(load, tmp_path, kind):
    pending, out, unknown = (8, 9, 99) if kind == "sav" else "abc"
    columns = {"level": [1] * 4, "dlt": [0, 1, pending, out], "followup": [unknown, 9, 5, 3]}
    labels = {"dlt": {0: "No", 1: "Yes", pending: "Pending", out: "Not evaluable"}}
    missing = {"dlt": [pending, out], "followup": [unknown]}
    getattr(pyreadstat, f"write_{kind}")(
        pd.DataFrame(columns),
        path := tmp_path / f"list.{kind}",
        variable_value_labels=labels | {"followup": {unknown: "Pending"}},
        **{"missing_ranges" if kind == "sav" else "missing_user_values": missing},
    )
    listed = load(path.read_bytes())
    assert outcomes_in(listed) == "1N 1T 1P 1X"
    assert listed.patients[0].followup is None


def rezipped(content, change):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(new := io.BytesIO(), "w") as out,
    ):
        for name in old.namelist():
            out.writestr(name, change(old.read(name)))
    return new.getvalue()


def test_a_strict_workbook_is_read(load):
    def strict(part):
        for name in (b"spreadsheetml/%smain", b"officeDocument/%srelationships"):
            part = part.replace(
                b"http://schemas.openxmlformats.org/" + name % b"2006/",
                b"http://purl.oclc.org/ooxml/" + name % b"",
            )
        return part.replace(b"<workbook ", b'<workbook conformance="strict" ')

    content = rezipped(workbook(List=[["level", "dlt"], [1, "no"], [2, "yes"]]), strict)
    assert outcomes_in(load(content)) == "1N 2T"


def amended(kind, struck, kept):
    """A list of one patient, whose outcome has some words struck through."""
    if kind == "xlsx":
        cell = CellRichText(TextBlock(InlineFont(strike=True), struck), *filter(None, [kept]))
        return workbook(List=[["level", "dlt"], [1, cell]])
    if kind == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("List")
        for place, value in {(0, 0): "level", (0, 1): "dlt", (1, 0): 1}.items():
            sheet.write(*place, value)
        runs = [(struck, xlwt.easyfont("struck_out on")), (kept, xlwt.easyfont("bold on"))]
        sheet.write_rich_text(1, 1, [each for each in runs if each[0]])
        book.save(content := io.BytesIO())
        return content.getvalue()
    spaces = " ".join(
        f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"'
        for each in ("office", "table", "text", "style")
    )
    cells = [["level", "dlt"], ["1", f'<text:span text:style-name="T1">{struck}</text:span>{kept}']]
    rows = "".join(
        "<table:table-row>"
        + "".join(f"<table:table-cell><text:p>{each}</text:p></table:table-cell>" for each in row)
        + "</table:table-row>"
        for row in cells
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><style:style style:name="T1"><style:text-properties'
            ' style:text-line-through-style="solid"/></style:style>'
            f'<table:table table:name="List">{rows}</table:table></office:document-content>',
        )
    return content.getvalue()


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_words_struck_within_a_cell_do_not_count(load, refusal_of, kind):
    listed = load(amended(kind, "No", " Yes"))
    assert outcomes_in(listed) == "1T"
    assert "struck through within a cell were not read: row 2." in " ".join(listed.warnings)
    assert "row 2 struck through" in refusal_of(amended(kind, "No", ""))


def codes(listed, study=STUDY):
    return [each.code for each in engine.advise(study, listed).alerts]


def three(headings, row):
    return "\n".join([headings, *(row.format(at) for at in range(3))])


@pytest.mark.parametrize(
    ("headings", "row", "guessed"),
    [
        ("Patient,level,DLT", "p{},1,0", []),
        ("patient,Dose,First dose,DLT,Grade,response,Notes", "p{},40,2026-01-05,0,1,0,well", []),
        ("USUBJID,SUBJID,TRT01A,TRTSDT,DLTFL", "S-{0},s{0},40 mg,05JAN2026,N", []),
        ("USUBJID,TRT01P,TRT01A,DLTFL", "S-{},40 mg,40 mg,N", ["TRT01A"]),
        ("ID,Dose,Toxicity", "p{},40,no", ["ID", "Toxicity"]),
        ("Dose,DLT,Signed,Born,Cycles", "40,0,Y,1960-01-01,4{}", ["Signed", "Born", "Cycles"]),
    ],
)
def test_a_rise_on_a_guess_carries_an_alert_until_it_is_confirmed(load, headings, row, guessed):
    listed = load(content := three(headings, row))
    assert [each.heading for each in listed.reading.unconfirmed] == guessed
    assert codes(listed) == ["unconfirmed_list"] * bool(guessed)
    assert codes(load(content, confirm_columns=True)) == []


def test_only_a_rise_or_a_selection_needs_the_columns_confirmed(load):
    assert codes(load("Dose,Toxicity\n40,no")) == []
    full = study_of(doses=[40, 80], max_patients=3)
    assert "unconfirmed_list" in codes(load(three("Dose,Toxicity", "40,no"), full), full)
    assert codes(load(three("Dose,Toxicity", "40,no"), columns={"Toxicity": "dlt"})) == []


@pytest.mark.parametrize("study", [STUDY, grid_study("pipe"), study_of("efftox")])
def test_every_heading_of_the_blank_sheet_is_known(load, study):
    reading = load(site_sheet(study), study).reading
    assert [each.heading for each in reading.columns if each.guessed or not each.role] == []


def test_the_reading_names_what_counted_and_each_row_that_was_left_out(load):
    lines = "Trial 7,, |  | Pt,Dose,Toxicity | a,40,yes | b,0,yes |  | c,40,pending | Total,,2"
    advice = engine.advise(STUDY, load(text(lines)))
    printed = json.loads(json.dumps(advice.to_json()))["reading"]
    assert printed["dlt"] == (
        'DLT is taken from "Toxicity": Yes for 1 patient, No for 0 and no outcome for 1.'
    )
    assert [(each["line"], each["why"], each["had_dlt"]) for each in printed["left_out"]] == [
        (1, "above the headings", False),
        (2, "above the headings", False),
        (3, "the headings", False),
        (5, "a patient on placebo or a dose of 0", True),
        (6, "empty", False),
        (8, "a total", False),
    ]
    assert (printed["lines"], printed["patients"]) == (8, 2)
    assert load(text(lines)).reading.sentences()[-1] == (
        "There are 2 patients in 8 rows. Left out: 2 rows (above the headings), row 3 (the "
        "headings), row 5 (a patient on placebo or a dose of 0), row 6 (empty) and row 8 (a total)."
    )
    assert "1 patient with a DLT is left out: row 5" in advice.alerts[-1].text


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(lines=st.sampled_from([*ORDINARY, *READ]), gap=st.integers(1, 4))
def test_every_row_is_a_patient_or_is_left_out_by_name(load, lines, gap):
    rows = lines.replace(", | then", ", then").split(" | ")
    rows.insert(min(gap, len(rows) - 1), "")
    listed = load("\n".join(rows))
    numbers = [each.row for each in listed.patients] + [
        each.line for each in listed.reading.left_out
    ]
    assert sorted(numbers) == list(range(1, len(rows) + 1))
    assert listed.reading.lines == len(rows)


@pytest.mark.parametrize(
    "lines",
    [
        "level,dlt,grade | 1,1,5",
        "level,dlt,DLT grade | 1,1,G5",
        "level,dlt,Worst AE grade | 1,0,3-4 | 1,1,Fatal",
        "level,dlt | 1,Yes (G5 sepsis)",
        "record_id,redcap_repeat_instance,level,dlt,grade | 1,,1,1, | 1,1,,,2 | 1,2,,,5",
    ],
)
def test_a_death_is_read_whatever_the_design(load, lines):
    assert "death" in codes(load(text(lines)))


def test_a_patient_on_one_drug_alone_is_kept_and_one_on_neither_is_not(load):
    study = grid_study("boin_combination")
    listed = load(text("dose_1,dose_2,dlt | 10,0,1 | placebo,200,0 | 0,0,0 | 10,100,0"), study)
    assert [each.level for each in listed.patients] == [(1, 0), (0, 2), (1, 1)]


def test_an_event_column_that_tells_who_left_is_still_asked_about(refusal_of):
    lines = "Pt,Dose,DLT,Event | a,40,N, | b,40,N,withdrew consent | c,40,N,"
    assert '"Event" says "withdrew consent"' in refusal_of(text(lines))
