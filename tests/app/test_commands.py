import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from app.main import main
from tests.support import FOLDER, data_of

DESIGNS = [{"method": "boin"}, {"method": "crm", "name": "Modèle"}]


@pytest.fixture
def files(tmp_path):
    study, patients = tmp_path / "a study.dosecraft", tmp_path / "patients.csv"
    study.write_text(json.dumps(data_of(designs=DESIGNS, simulation={"trials": 100})))
    patients.write_text("level,dlt\n1,0\n1,0\n1,0\n")
    return {
        "simulate": [str(study)],
        "describe": [str(study)],
        "advise": [str(study), str(patients)],
    }


def run_python(*arguments, **environment):
    inherited = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    inherited.pop("QT_QPA_PLATFORM")
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=FOLDER.parent,
        env=inherited | environment,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )


@pytest.mark.parametrize("command", ["simulate", "advise", "describe"])
def test_a_command_prints_one_object_and_imports_no_qt(command, files):
    done = run_python("-X", "importtime", "-m", "app", command, *files[command], "--json")
    assert done.returncode == 0
    assert isinstance(json.loads(done.stdout), dict)
    assert "engine.conduct.advice" in done.stderr
    assert "PySide6" not in done.stderr


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("simulate", "Selects the right dose"),
        ("advise", "3 patients at 20 mg"),
        ("describe", "Go up"),
    ],
)
def test_without_json_a_command_prints_for_a_person(command, words, files, capsys):
    assert main([command, *files[command]]) == 0
    assert words in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("code_page", ["ascii", "cp1252"])
def test_redirected_output_is_utf_8_whatever_the_code_page(files, code_page):
    done = run_python("-m", "app", "simulate", *files["simulate"], PYTHONIOENCODING=code_page)
    assert (done.returncode, "Modèle" in done.stdout) == (0, True)
    line = "describe", *files["describe"], "--design", "剂量"
    assert "剂量" in run_python("-m", "app", *line, PYTHONIOENCODING=code_page).stderr


def test_a_console_that_lacks_a_letter_still_gets_the_text(files, monkeypatch):
    class Console(io.BytesIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(console := Console(), "ascii"))
    assert main(["simulate", *files["simulate"], "--jobs", "1"]) == 0
    assert b"Mod?le" in console.getvalue()


def test_a_reader_that_leaves_early_is_no_error(files):
    line = [sys.executable, "-m", "app", "describe", *files["describe"]]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(line, cwd=FOLDER.parent, **pipes) as running:
        running.stdout.close()
        assert (running.stderr.read(), running.wait()) == (b"", 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a file that is always full")
def test_an_answer_that_could_not_be_written_is_an_error(files):
    line = [sys.executable, "-m", "app", "describe", *files["describe"]]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, "could not be written (No space" in done.stderr) == (2, True)


def test_flags_replace_the_studys_settings(files, capsys):
    main(["simulate", *files["simulate"], "--trials", "7", "--seed", "0", "--jobs", "1", "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["seed"], printed["results"][0]["trials"]) == (0, 7)


def test_a_design_is_chosen_by_name_and_a_silent_choice_is_pointed_out(files, capsys):
    main(["advise", *files["advise"], "--json", "--design", "Modèle"])
    assert json.loads(capsys.readouterr().out)["model_dose"] > 2
    main(["advise", *files["advise"], "--json"])
    assert "from the first, BOIN" in json.loads(capsys.readouterr().out)["warnings"][0]


def test_bad_input_exits_2_with_a_message_on_standard_error_alone(files, capsys):
    assert main(["describe", *files["describe"], "--design", "X", "--json"]) == 2
    assert capsys.readouterr() == (
        "",
        'The study has no design named "X". Choose "BOIN" or "Modèle".\n',
    )


@pytest.mark.parametrize("flags", [["--trials", "1000001"], ["--trials", "0"], ["--jobs", "x"]])
def test_a_bad_flag_is_refused_with_its_range(flags, files, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", *files["simulate"], *flags])
    assert "give a whole number from 1 to" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_with_no_display_the_window_says_so():
    done = run_python("-m", "app")
    assert (done.returncode, "no display" in done.stderr) == (2, True)


def paths_in(data, above=""):
    if isinstance(data, dict):
        for key, value in data.items():
            yield above + key
            yield from paths_in(value, f"{above}{key}.")
    elif isinstance(data, list):
        for value in data:
            yield from paths_in(value, above)


@pytest.mark.parametrize(
    "line", ["simulate --trials 20 --jobs 1", "describe", "advise", "pathways --cohorts 1"]
)
def test_a_command_still_prints_every_key_that_was_released(line, capsys):
    command, *options = line.split()
    released = json.loads((FOLDER / "samples" / "printed-keys.json").read_bytes())[command]
    main([command, str(FOLDER / "samples" / "version-1-trial.dosecraft"), *options, "--json"])
    assert set(released) <= set(paths_in(json.loads(capsys.readouterr().out)))
