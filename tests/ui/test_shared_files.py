"""One trial's file among several windows, and what happens when it moves or a window dies."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import engine
from engine.conduct.seal import outside_edits
from engine.files import save_lock
from engine.files.earlier_saves import earlier_saves
from tests.support import FOLDER
from tests.ui.trials import advice_on, kinds_in, with_patients
from ui.state import recovery
from ui.widgets import dialogs

DLT = 2


def table_of(user):
    return user.go_to("Run the trial").today.patients


def test_a_window_whose_file_was_renamed_gives_no_advice_and_asks_before_it_makes_another(
    user, asked
):
    path = user.open(with_patients("1NNN"))
    panel = advice_on(user)
    moved = path.rename(path.with_name("renamed.dosecraft"))
    moved.write_text(json.dumps(with_patients("1NNN 2TT")))
    user.qtbot.waitUntil(lambda: panel.headline.text() == "No advice.", timeout=20_000)
    assert "renamed, moved or deleted" in user.workspace.file_warning.text()
    asked.answers = ["Cancel"]
    assert not user.window.files.save()
    assert "no longer where you opened it" in asked.shown[-1]
    assert not path.exists()

    asked.answers = [moved, "Don't save"]
    user.click(user.workspace.reopen_button)
    assert advice_on(user).headline.text() == "Treat 3 patients at 10 mg."


def test_a_window_whose_file_is_gone_does_not_close_unasked(user, asked):
    user.open(with_patients()).unlink()
    asked.answers = ["Cancel"]
    assert not user.window.close()
    assert "may be the only copy" in asked.shown[-1]


def test_no_patient_is_added_at_a_dose_from_an_outdated_record(user):
    path = user.open(with_patients("1NNN"))
    patients = table_of(user)
    path.write_text(json.dumps(with_patients("1NNN 2TT")))
    user.click(patients.add)
    assert (len(user.document.study.trial.patients), kinds_in(user)) == (3, [])
    assert "Open the newer version first" in patients.messages.text()


def test_a_save_made_while_the_user_answers_is_asked_about_too(user, asked, monkeypatch):
    def overwrite(parent, heading, *rest):
        asked.shown.append(heading)
        if len(asked.shown) == 1:
            path.write_text(json.dumps(with_patients("1NNTT")))
        return "Overwrite"

    path = user.open(with_patients("1NNP"))
    user.type_in_cell(table_of(user).table, 2, DLT, "n")
    path.write_text(json.dumps(with_patients("1NNT")))
    monkeypatch.setattr(dialogs, "ask", overwrite)
    assert user.window.files.save()
    assert len(asked.shown) == 2
    assert len(engine.load_study(earlier_saves(path)[1].path).trial.patients) == 4


def test_a_window_writes_nothing_while_another_is_saving(user, asked, monkeypatch):
    monkeypatch.setattr(save_lock, "_PATIENCE", 0.1)
    path = user.open(with_patients("1NNP"))
    before = path.read_bytes()
    user.type_in_cell(table_of(user).table, 2, DLT, "y")
    asked.answers = ["Cancel"]
    with save_lock.saving_alone(path):
        assert not user.window.files.save()
    assert "Someone else is saving it" in asked.shown[-1]
    assert (path.read_bytes(), user.document.is_modified) == (before, True)


SAVE_AT_A_SIGNAL = """
import sys
from pathlib import Path
from PySide6.QtWidgets import QApplication
from ui.editing.patient_sheet import records_of
from ui.state.document import Document
from ui.state.recovery import Autosave
from ui.widgets import dialogs
from ui.window.study_files import StudyFiles

application, document, path = QApplication([]), Document(), Path(sys.argv[1])
files = StudyFiles(None, document, Autosave(document))
dialogs.ask = lambda parent, heading, text, answers: "Don't save" if "Save" in answers else "Cancel"
while name := input():
    files.open(path)
    patients = [*records_of(document.draft), {"id": name, "dose": [10], "dlt": True}]
    document.record(document.draft | {"trial": {"patients": patients}})
    print("ready", flush=True)
    input()
    print(files.save(), flush=True)
"""


def test_of_two_windows_that_save_at_once_one_is_told_and_no_patient_is_lost(tmp_path, home):
    (path := tmp_path / "trial.dosecraft").write_text(json.dumps(with_patients("N")))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command, saved = [sys.executable, "-c", SAVE_AT_A_SIGNAL, path], ["1"]
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as other:
        for attempt in range(8):
            windows = {f"a{attempt}": one, f"b{attempt}": other}
            for name, each in windows.items():
                print(name, file=each.stdin)
                assert each.stdout.readline() == "ready\n"
            for each in windows.values():
                print("save", file=each.stdin)
            (winner,) = [name for name, each in windows.items() if "True" in each.stdout.readline()]
            saved.append(winner)
        for each in (one, other):
            print(file=each.stdin)
    assert [each.id for each in engine.load_study(path).trial.patients] == saved


def leave_work_behind(home, path, draft):
    (folder := home / "recovery").mkdir(parents=True, exist_ok=True)
    record = {"version": 1, "path": str(path), "fingerprint": "", "draft": draft}
    (folder / "left.json").write_text(json.dumps(record))
    return folder


@pytest.mark.parametrize("named", ["trial.dosecraft", "other.dosecraft"])
def test_recovered_work_is_not_replaced_by_the_file_named_at_the_start(user, asked, home, named):
    for name in ("trial.dosecraft", "other.dosecraft"):
        (user.folder / name).write_text(json.dumps(with_patients("NN")))
    folder = leave_work_behind(home, user.folder / "trial.dosecraft", with_patients("NNT"))
    asked.answers = ["Recover"]
    user.window.files.begin(user.folder / named)
    assert user.document.study.trial.patients[2].dlt
    assert len(list(folder.glob("*.json"))) == 1
    assert [each.splitlines()[0] for each in asked.shown[1:]] == (
        [] if named == "trial.dosecraft" else ["other.dosecraft was not opened."]
    )


def test_work_left_on_another_computer_is_offered_and_a_living_windows_is_not(user, asked, home):
    user.open(with_patients("NNP"))
    user.type_in_cell(table_of(user).table, 2, DLT, "y")
    assert user.window.autosave.write()
    folder = leave_work_behind(home, user.folder / "theirs.dosecraft", with_patients("T"))
    (folder / "left.lock").write_text(f"{os.getpid()}\nDosecraft\nanother-desktop\n0123\n4567\n")
    for each in folder.glob("*.lock"):
        os.utime(each, (1e9, 1e9))
    assert [each.file.name for each in recovery.orphans()] == ["left.json"]


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data["agents"][0].update(unit="mg/kg"),
        lambda data: data["agents"][0].update(name="Another drug"),
        lambda data: data["simulation"].update(seed=7),
        lambda data: data["trial"].update(list_answers={"dates": "month-first"}),
        lambda data: data.update(covariates=[{"name": "Renal", "levels": ["No", "Yes"]}]),
    ],
)
def test_the_seal_covers_all_that_gives_the_record_its_meaning(user, change):
    path = user.open(with_patients("NNP"))
    user.type_in_cell(table_of(user).table, 2, DLT, "y")
    assert user.window.files.save()
    data = json.loads(path.read_bytes())
    assert not outside_edits(data)
    change(data)
    assert len(outside_edits(data)) == 1


def test_results_of_the_narrower_net_open_as_out_of_date_and_are_simulated_again(user, asked):
    path = shutil.copy(
        FOLDER / "samples" / "version-1-0.2.0.dosecraft", user.folder / "a.dosecraft"
    )
    user.window.files.open(path)
    old = user.document.opened_with
    assert (user.live.snapshot, user.live.caveat, asked.shown) == (old, "Out of date", [])
    new = user.wait_for_results()
    assert user.live.caveat == ""
    assert all(new.tallies[key] is not each for key, each in old.tallies.items())
