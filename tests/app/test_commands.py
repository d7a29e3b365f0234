import json
import os
import subprocess
import sys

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
        text=True,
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


def test_a_console_that_lacks_a_letter_still_gets_the_text(files):
    done = run_python("-m", "app", "simulate", *files["simulate"], PYTHONIOENCODING="ascii")
    assert (done.returncode, "Mod?le" in done.stdout) == (0, True)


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
