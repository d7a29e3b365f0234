"""The commands neither advise from half a list, nor write over one."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.main import main
from engine.conduct.seal import outside_edits
from engine.posterior import meta_analysis
from engine.selfcheck.gaps import not_reproduced
from tests.lists import workbook
from tests.support import ADULTS, data_of
from tests.ui.trials import with_patients
from ui.editing.log import logged, sealed


@pytest.fixture
def study(tmp_path):
    data = with_patients("NNN", simulation={"trials": 20})
    data = sealed(data, logged(data, "entry", "Begun."), "Study nurse")
    (path := tmp_path / "study.dosecraft").write_text(json.dumps(data))
    return path


def advised(study, capsys, text, *flags):
    (path := study.with_name("list.csv")).write_text(text)
    status = main(["advise", str(study), str(path), "--json", *flags])
    printed = capsys.readouterr()
    return printed.err if status else json.loads(printed.out)


def test_a_list_that_has_lost_rows_does_not_pass_for_the_trial(study, capsys):
    assert "has no patients, but the study holds 3" in advised(study, capsys, "level,dlt\n")
    short = advised(study, capsys, "level,dlt\n1,0")
    assert "The list has 1 patient, but the study holds 3." in short["warnings"][0]


def test_columns_are_confirmed_once_and_are_still_asked_about_when_they_matter(study, capsys):
    def codes(text, *flags):
        return [each["code"] for each in advised(study, capsys, text, *flags)["alerts"]]

    text = "Dose,DLT in cycle 1,Zählt\n" + "10,no,ja\n" * 3
    assert codes(text) == codes(text, "--save-answers") == ["unconfirmed_list"]
    assert codes(text, "--confirm-columns") == []
    assert codes(text) == ["unconfirmed_list"]
    assert codes(text, "--confirm-columns", "--save-answers") == codes(text) == []
    assert not outside_edits(json.loads(study.read_bytes()))
    assert codes(text.replace("DLT in cycle 1", "DLT seen")) == ["unconfirmed_list"]
    assert "Zählt" in advised(study, capsys, text + "10,no,nein")


@pytest.mark.parametrize("line", ["simulate .csv", "simulate .xlsx", "report .xlsx"])
def test_a_command_replaces_its_own_output_and_never_a_list(study, capsys, qapp, line):
    command, suffix = line.split()
    rows = [["level", "dlt"], [1, 0]]
    content = workbook(Results=rows) if suffix == ".xlsx" else b"level,dlt\n1,0"
    (site := study.with_name(f"site{suffix}")).write_bytes(content)
    assert main([command, str(study), "-o", str(site)]) == 2
    assert "may hold patients" in capsys.readouterr().err
    assert site.read_bytes() == content
    own = [command, str(study), "-o", str(study.with_name(f"results{suffix}"))]
    assert main(own) == main(own) == 0


def test_the_meta_analysis_keeps_to_the_jobs_that_it_is_given(tmp_path, monkeypatch):
    def executor(threads):
        sizes.append(threads)
        return ThreadPoolExecutor(threads)

    sizes, earlier = [], [each | {"patients": each["patients"] + 11} for each in ADULTS]
    monkeypatch.setattr(meta_analysis, "ThreadPoolExecutor", executor)
    data = data_of({"method": "blrm", "borrow": {}}, toxicity=[0.2] * 5, earlier_trials=earlier)
    (path := tmp_path / "study.dosecraft").write_text(json.dumps(data))
    assert main(["simulate", str(path), "--jobs", "1", "--trials", "2", "--json"]) == 0
    assert set(sizes) == {1}


def test_a_validation_states_no_result_that_it_has_not_worked_out():
    assert [row[-1].text for row in not_reproduced().rows if "%" in row[-1].text] == []
