"""The commands' answers about a patient list, and the tables that they write."""

import csv
import json

import pandas as pd
import pytest

import engine
from app.main import main
from tests.lists import NAMED_DOSES, workbook
from tests.support import data_of, grid_study

HEADINGS = ["ID", "Level", "DLT (0=No, 1=Yes)", "Keep (1=yes)"]


@pytest.fixture
def study(tmp_path):
    designs = [{"method": "boin", "name": "=Cmd"}, {"method": "crm"}]
    data = data_of(agents=[NAMED_DOSES], start=2, designs=designs, simulation={"trials": 50})
    (path := tmp_path / "study.dosecraft").write_text(json.dumps(data))
    return path


def test_saved_answers_serve_for_next_weeks_list_until_it_has_something_new(study, capsys):
    def advise(sheets, *flags):
        (path := study.with_name("week.xlsx")).write_bytes(workbook(**sheets))
        status = main(["advise", str(study), str(path), "--json", *flags])
        printed = capsys.readouterr()
        return printed.err if status == 2 else json.loads(printed.out)["patients"]

    first = {"One": [HEADINGS, ["a", 1, 0, 1], ["b", 1, 0, 0]], "Two": [HEADINGS]}
    assert '--column "Keep (1=yes)=evaluable"' in advise(first)
    before, flags = study.read_bytes(), ["--column", "Keep (1=yes)=evaluable", "--sheet", "One"]
    assert advise(first, *flags) == [0, 1, 0, 0]
    assert study.read_bytes() == before
    assert advise(first, *flags, "--save-answers") == [0, 1, 0, 0]
    second = first | {"One": [*first["One"], ["c", -1, 0, 1]]}
    assert advise(second) == [1, 1, 0, 0]
    assert advise(second, "--column", "Keep (1=yes)=ignore") == [1, 2, 0, 0]
    assert '"One" and "Two" each look like' in advise(second | {"Two": [HEADINGS, ["d", 1, 1, 1]]})


def test_results_are_written_as_they_are_printed_and_framed(study, capsys):
    def simulate(name, *flags):
        assert (
            main(
                [
                    "simulate",
                    str(study),
                    "--json",
                    "--jobs",
                    "1",
                    "-o",
                    str(study.with_name(name)),
                    *flags,
                ]
            )
            == 0
        )
        return json.loads(capsys.readouterr().out)["results"], study.with_name(name)

    simulation = engine.simulate(engine.load_study(study), jobs=1)
    frame, by_dose = simulation.to_frame(), simulation.to_frame(by_dose=True)
    printed, path = simulate("out.xlsx")
    for key in ("design", "scenario", "correct_selection", "duration"):
        assert frame[key].tolist() == [each[key] for each in printed]
    assert frame["no_selection_error"].tolist() == [
        each["errors"]["no_selection"] for each in printed
    ]
    assert by_dose["selection"].tolist() == [
        share for each in printed for share in each["selection"]
    ]
    assert by_dose.loc[3, ["level", "label", "dose", "schedule"]].tolist() == [
        4,
        "2b",
        200,
        "twice daily",
    ]
    for sheet, expected in (("Results", frame), ("By dose", by_dose)):
        pd.testing.assert_frame_equal(pd.read_excel(path, sheet), expected, check_dtype=False)
    pd.testing.assert_frame_equal(
        pd.read_csv(simulate("out.csv")[1]).iloc[:, 1:], frame.iloc[:, 1:]
    )
    first = next(csv.DictReader(simulate("out.csv", "--by-dose")[1].read_text().splitlines()))
    assert (first["design"], first["label"]) == ("'=Cmd", "-1")
    assert main(["simulate", str(study), "-o", "out.txt"]) == 2
    assert ".csv or .xlsx" in capsys.readouterr().err


def test_a_frame_of_two_drugs_has_a_row_for_each_combination():
    simulation = engine.simulate(grid_study("boin_combination"), trials=20, jobs=1)
    frame = simulation.to_frame(by_dose=True).head(6)
    assert frame[["level_1", "dose_2"]].to_numpy().tolist()[2:4] == [[1, 300], [2, 100]]
    assert (
        frame["patients"].to_numpy().reshape(2, 3).tolist()
        == simulation.results[0].measures.patients
    )


def test_a_blank_sheet_never_replaces_a_file(study, capsys):
    arguments = ["sheet", str(study), "-o", str(path := study.with_name("site.xlsx"))]
    assert (main(arguments), main(["advise", str(study), str(path)]), main(arguments)) == (0, 0, 2)
    printed = capsys.readouterr()
    assert "Treat 3 patients at 100 mg once daily (level 1)." in printed.out
    assert "may hold patients" in printed.err
