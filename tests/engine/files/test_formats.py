"""Workbooks with all that a person would see in them, statistics packages' files, and frames."""

import datetime
import io
import subprocess
import sys
import zipfile

import pandas as pd
import pyreadstat
import pytest
import xlwt
from openpyxl.styles import Font

import engine
from engine.report.site_sheet import site_sheet
from tests.lists import STUDY, TODAY, named_study, outcomes_in, workbook
from tests.support import COVARIATES, FOLDER, grid_study, study_of

HEADINGS = ["Subject", "Dose", "DLT"]
ROWS = [HEADINGS, ["a", 40, "N"], ["b", 40, "N"], ["c", 80, "Y"]]


def as_xlsx(rows, struck=0, hidden=0, merged=None):
    def change(sheet):
        for cell in sheet[struck] if struck else ():
            cell.font = Font(strike=True)
        if hidden:
            sheet.row_dimensions[hidden].hidden = True
        if merged:
            sheet.merge_cells(start_row=merged[0], end_row=merged[1], start_column=2, end_column=2)

    return workbook(change, List=rows)


def as_xls(rows, struck=0, hidden=0, merged=None):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("List", cell_overwrite_ok=True)
    for row, line in enumerate(rows):
        for at, value in enumerate(line):
            style = xlwt.easyxf(
                "font: struck_out on" * (row + 1 == struck),
                "yyyy-mm-dd" if isinstance(value, datetime.date) else "General",
            )
            if value == "#N/A":
                sheet.row(row).set_cell_error(at, 0x2A)
            else:
                sheet.write(row, at, value, style)
        sheet.row(row).hidden = row + 1 == hidden
    if merged:
        sheet.merge(merged[0] - 1, merged[1] - 1, 1, 1)
    book.save(content)
    return content.getvalue()


def ods_of(body):
    spaces = " ".join(
        f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"'
        for each in ("office", "table", "text", "style")
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><style:style style:name="out"><style:text-'
            'properties style:text-line-through-style="solid"/></style:style><table:table '
            f'table:name="List">{body}</table:table></office:document-content>',
        )
    return content.getvalue()


def as_ods(rows, struck=0, hidden=0, merged=None):
    def cell(row, at, value):
        if value is None:
            return "<table:covered-table-cell/>"
        marks = ' table:style-name="out"' * (row == struck)
        if merged and (row, at) == (merged[0], 1):
            marks += f' table:number-rows-spanned="{merged[1] - row + 1}"'
        if isinstance(value, int):
            marks += f' office:value-type="float" office:value="{value}"'
        if isinstance(value, datetime.date):
            marks, value = f'{marks} office:value-type="date" office:date-value="{value}"', "1/2/3"
        return f"<table:table-cell{marks}><text:p>{value}</text:p></table:table-cell>"

    spare = '<table:table-cell table:number-columns-repeated="16000"/>'
    lines = (
        "<table:table-row"
        + ' table:visibility="collapse"' * (row == hidden)
        + ">"
        + "".join(cell(row, *each) for each in enumerate(line))
        + f"{spare}</table:table-row>"
        for row, line in enumerate(rows, start=1)
    )
    rest = f'<table:table-row table:number-rows-repeated="1048000">{spare}</table:table-row>'
    return ods_of("".join(lines) + rest)


every_workbook = pytest.mark.parametrize("saved", [as_xlsx, as_xls, as_ods])


@every_workbook
def test_a_workbook_gives_its_patients_and_the_name_of_its_sheet(load, saved):
    rows = [[*HEADINGS, "First dose"], ["a", 40, "N", datetime.date(2026, 6, 10)]]
    patients = load(saved(rows))
    assert (outcomes_in(patients), patients.patients[0].followup) == ("1P", 10)
    assert patients.warnings == ('Read from the sheet "List".',)


@every_workbook
@pytest.mark.parametrize("kind", ["struck", "hidden"])
def test_a_struck_or_hidden_row_is_asked_about(load, refusal_of, saved, kind):
    content = saved(ROWS, **{kind: 3})
    assert f"row 3 {kind}" in refusal_of(content)
    assert f"--rows {kind}=skip" in refusal_of(content)
    assert outcomes_in(load(content, rows={kind: "keep"})) == "1N 1N 2T"
    assert outcomes_in(skipped := load(content, rows={kind: "skip"})) == "1N 2T"
    assert "row 3" in skipped.warnings[-1]
    assert (
        "There is a DLT in row 4" in load(saved(ROWS, **{kind: 4}), rows={kind: "skip"}).warnings[1]
    )
    harmless = load(saved([*ROWS, ["d", 80, "NE"]], **{kind: 5}))
    assert "makes no difference" in harmless.warnings[-1]


@every_workbook
def test_a_merged_dose_holds_for_each_of_its_patients(load, saved):
    rows = [HEADINGS, ["a", 40, "N"], ["b", None, "Y"], ["c", None, None]]
    assert outcomes_in(load(saved(rows, merged=(2, 4)))) == "1N 1T"


@every_workbook
def test_an_error_cell_is_never_a_blank(refusal_of, saved):
    message = refusal_of(saved([[*HEADINGS, "Evaluable"], ["a", 40, "N", "#N/A"]]))
    assert "row 2 > Evaluable: This cell holds the error #N/A" in message


@pytest.mark.parametrize("heading", ["First dose", "Start", "Beginn"])
def test_a_formula_with_no_saved_value_is_never_a_blank(refusal_of, heading):
    rows = [[*HEADINGS, heading], ["a", 40, "N", "=TODAY()"]]
    assert "formula" in refusal_of(workbook(List=rows))
    rows.insert(1, ["z", 40, "N", datetime.date(2026, 1, 1)])
    assert heading in refusal_of(workbook(List=rows))
    assert "row 5" in refusal_of(workbook(List=[*ROWS, ["=A4", "=B4", "=C4"]]))


def edited(content, name, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    assert old in parts[name]
    with zipfile.ZipFile(changed := io.BytesIO(), "w") as archive:
        for each, part in parts.items():
            archive.writestr(each, part.replace(old, new) if each == name else part)
    return changed.getvalue()


def test_a_saved_0_is_trusted_only_if_it_was_calculated(load, refusal_of):
    content = workbook(List=[HEADINGS, ["a", 40, "=1-1"]])
    content = edited(content, "xl/worksheets/sheet2.xml", b"<v></v>", b"<v>0</v>")
    assert "formula with no saved value" in refusal_of(content)
    assert outcomes_in(load(edited(content, "xl/workbook.xml", b'fullCalcOnLoad="1"', b""))) == "1N"


def test_a_date_with_no_format_counts_from_the_day_that_its_workbook_does(load):
    content = workbook(List=[[*HEADINGS, "First dose"], ["a", 40, "N", 44721]])
    assert outcomes_in(load(content)) == "1N"
    content = edited(content, "xl/workbook.xml", b"<workbookPr/>", b'<workbookPr date1904="1"/>')
    assert load(content).patients[0].followup == 10


def test_an_opendocument_sheet_may_count_from_1904_too(load):
    content = as_ods([[*HEADINGS, "First dose"], ["a", 40, "N", 44721]])
    assert outcomes_in(load(content)) == "1N"
    setting = (
        b'<table:calculation-settings><table:null-date table:date-value="1904-01-01"/>'
        b"</table:calculation-settings><table:table "
    )
    assert (
        load(edited(content, "content.xml", b"<table:table ", setting)).patients[0].followup == 10
    )
    with pytest.raises(engine.InputError, match="Save it again"):
        load(edited(content, "content.xml", b"<table:table ", setting.replace(b"1904", b"9999")))


def test_two_rows_of_headings_are_read_as_one(load):
    def change(sheet):
        for cells in ("A1:A2", "B1:C1", "D1:E1"):
            sheet.merge_cells(cells)

    top, below = ["Patient", "Dose", None, "DLT"], [None, "Level", "mg", "Y/N", "Date"]
    rows = [top, below, ["a", 2, 80, "Y", datetime.date(2026, 1, 9)]]
    patients = load(workbook(change, List=rows))
    assert (outcomes_in(patients), len(patients.warnings)) == ("2T", 1)


def test_a_patient_merged_over_two_rows_is_one_and_a_merged_dlt_is_nobodys(load, refusal_of):
    rows = [[*HEADINGS, "Term"], ["a", 40, "Y", "Rash"], [None, None, None, "Fever"]]
    assert outcomes_in(load(workbook(lambda sheet: sheet.merge_cells("A2:A3"), List=rows))) == "1T"
    rows[2][:2] = "b", 40
    assert "merged" in refusal_of(workbook(lambda sheet: sheet.merge_cells("C2:C3"), List=rows))


@pytest.mark.parametrize(
    "second",
    [
        [["Code", "mg", "Toxic?"], ["d", 80, "Y"]],
        [["d", 80, "Y"]],
        [["Subject", "DLT"], ["d", "Y"]],
        [HEADINGS, ["a", 40, "Y"]],
    ],
)
def test_another_sheet_of_patients_is_asked_about_whatever_its_headings(load, refusal_of, second):
    content = workbook(lambda sheet: setattr(sheet, "sheet_state", "hidden"), One=ROWS, Two=second)
    assert '--sheet "One" --sheet "Two"' in refusal_of(content)
    assert load(content, sheet="one").warnings == (
        'Read from the sheet "One". Sheets not read: "Two".',
    )


def test_several_sheets_are_read_in_turn(load, refusal_of):
    content = workbook(One=ROWS, Two=[["DLT in cycle 1", "Level", "ID"], ["Y", 2, "d"]])
    assert outcomes_in(load(content, sheet=["Two", "One"])) == "1N 1N 2T 2T"
    repeated = refusal_of(workbook(One=ROWS, Two=ROWS[:2]), sheet=["One", "Two"])
    assert 'sheet "Two" > row 2 > Subject: "a" is repeated from sheet "One", row 2' in repeated


def test_other_sheets_that_hold_no_new_patients_are_only_named(load):
    patients = load(
        workbook(
            Summary=[["Dose", "N", "DLT"], [40, 2, 0], [80, 3, 1]],
            Doses=[["Level", "Dose (mg)"], [1, 40], [2, 80]],
            List=ROWS,
            Copy=ROWS,
            Events=[["Subject", "Term", "Serious"], ["a", "Rash", "N"], ["a", "Fever", "Y"]],
        )
    )
    assert outcomes_in(patients) == "1N 1N 2T"
    assert patients.warnings[0].endswith('"Summary", "Doses", "Copy" and "Events".')


CODED = pd.DataFrame(
    {
        "pid": [1, 2, 3],
        "v1": [1, 1, 2],
        "v2": [1, 2, 1],
        "v3": [datetime.date(2026, 1, 1), datetime.date(2026, 1, 2), datetime.date(2026, 6, 10)],
    }
)
DESCRIBED = {"column_labels": ["Patient", "Dose", "Dose-limiting toxicity", "Date of first dose"]}


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_stata_and_spss_are_read_with_their_labels(load, tmp_path, write):
    values = {"v1": {1: "40 mg", 2: "80 mg"}, "v2": {1: "No", 2: "Yes"}}
    write(CODED, path := tmp_path / "coded", variable_value_labels=values, **DESCRIBED)
    assert outcomes_in(load(path.read_bytes())) == "1N 1T 2P"


@pytest.mark.parametrize("version", [5, 8])
def test_a_sas_transport_file_gives_the_same_directly_or_by_way_of_pandas(load, tmp_path, version):
    frame = CODED.assign(v1=[40, 40, 80], v2=[0, 1, 0])
    frame.columns = ["USUBJID", "DOSE", "DLTFL", "TRTSDT"]
    pyreadstat.write_xport(frame, path := tmp_path / "adsl.xpt", file_format_version=version)
    assert outcomes_in(load(path.read_bytes())) == "1N 1T 2P"
    if version == 5:
        assert (
            outcomes_in(engine.load_patients(pd.read_sas(path), STUDY, as_of=TODAY)) == "1N 1T 2P"
        )


def test_a_sas_data_set_takes_its_value_labels_from_the_catalogue_beside_it():
    patients = engine.load_patients(FOLDER / "samples" / "coded.sas7bdat", STUDY, as_of=TODAY)
    assert outcomes_in(patients) == "1N 1T 2P"
    assert patients.warnings == ("Value labels were read from coded.sas7bcat.",)


@pytest.mark.slow
def test_the_limits_hold_for_every_format(refusal_of, tmp_path):
    for rows in (1001, 30_000):
        frame = pd.DataFrame({"level": [1] * rows, "dlt": 0})
        pyreadstat.write_sav(frame, path := tmp_path / "big", compress=True)
        assert "The limit is 1,000 patients" in refusal_of(path.read_bytes())
        with pytest.raises(engine.InputError, match="The limit is 1,000 patients"):
            engine.advise(STUDY, frame)
    repeats = 'table:number-columns-repeated="999999999"'
    cell = f"<table:table-cell {repeats}><text:p>1</text:p></table:table-cell>"
    endless = f'<table:table-row table:number-rows-repeated="999999999">{cell}</table:table-row>'
    assert "The limit is" in refusal_of(ods_of(endless))
    assert "The limit is" in refusal_of(
        ods_of(endless.replace('columns-repeated="999999999', 'columns-repeated="1999'))
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"$FL2@(#) SPSS DATA FILE", "as an SPSS file"),
        (b"<stata_dta><header>", "as a Stata file"),
        (b"HEADER RECORD*******LIBRARY", "as a SAS transport file"),
        (as_xls(ROWS)[:700], "as an Excel workbook"),
        (b"<html><table><tr><td>dose", "web page"),
    ],
    ids=range(5),
)
def test_a_damaged_file_is_refused_by_its_format(refusal_of, content, words):
    assert words in refusal_of(content)


def test_a_frame_is_read_under_the_same_rules():
    frame = pd.DataFrame(
        {
            "Subject": ["a", "b", "c", "d"],
            "dose": pd.Series([0.1, 0.1, 0.1, None], dtype="float32"),
            "DLT": pd.Series([False, False, False, None], dtype="boolean"),
            "First dose": pd.to_datetime(["2026-01-01"] * 3 + [None]),
        }
    ).set_index("Subject")
    study = study_of(doses=[0.1, 0.2], simulation={"trials": 20})
    advice = engine.advise(study, frame)
    assert (advice.next_dose, advice.patients) == (2, [3, 0])
    assert engine.pathways(study=study, patients=frame).root.next_dose == 2
    assert engine.retrace(study, frame).same_data == {"BOIN": 1}
    with pytest.raises(engine.InputError, match=r'columns=\{"Use": "evaluable"}'):
        engine.advise(study, doubtful := frame.assign(Use=[True, False, True, True]))
    answered = engine.load_patients(doubtful, study, columns={"Use": "evaluable"})
    assert engine.advise(study, answered).patients == [2, 0]


def test_pandas_is_not_imported_until_it_is_needed(tmp_path):
    (tmp_path / "list.csv").write_text("level,dlt\n1,0")
    script = (
        "import sys, app.commands, engine, ui.window.main_window, ui.window.workspace\n"
        "assert 'engine.files.lists.reader' not in sys.modules\n"
        "study = engine.parse_study({'agents': [{'doses': [1, 2]}], 'target': 0.3,"
        " 'max_patients': 9, 'designs': [{'method': 'boin'}]})\n"
        "engine.advise(study, engine.load_patients(sys.argv[1], study))\n"
        "print({'pandas', 'pyreadstat', 'xlrd', 'openpyxl'} & set(sys.modules))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "list.csv"], text=True
    )
    assert printed.strip() == "set()"


@pytest.mark.parametrize(
    "study",
    [
        named_study(title="=1+1"),
        grid_study("pipe"),
        study_of("boin12", covariates=COVARIATES),
        study_of("gboin"),
    ],
    ids=["labels", "two drugs", "response", "grades"],
)
def test_the_blank_sheet_is_read_with_no_question_once_it_is_filled_from_its_lists(load, study):
    import openpyxl

    assert load(site_sheet(study), study).patients == ()
    book = openpyxl.load_workbook(io.BytesIO(site_sheet(study)))
    sheet = book["Patients"]
    assert sheet["A1"].data_type == "s"
    for rule in sheet.data_validations.dataValidation:
        cell = sheet[str(rule.sqref).partition(":")[0]]
        if rule.type == "list":
            choices = [each.value for (each,) in book["Choices"][rule.formula1.partition("!")[2]]]
            cell.value = "Yes" if "Pending" in choices else choices[-1]
        else:
            cell.value = datetime.date(2026, 2, 1) if rule.type == "date" else "007"
    book.save(filled := io.BytesIO())
    patients = load(filled.getvalue(), study)
    (patient,) = patients.patients
    top = tuple(len(each.doses) for each in study.agents)
    assert (patient.name, patient.dlt, patient.backfill) == ("007", True, True)
    assert patient.level == (top if len(top) == 2 else top[0])
    assert len(patient.covariates) == len(study.covariates)
    assert len(patients.warnings) == 1
