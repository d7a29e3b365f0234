"""A start that fails gives a dialog and a log, with the remedy."""

import gc
import os
import subprocess
import sys

import pytest
from PySide6.QtCore import QStandardPaths

from app import failure
from app.main import main
from resources import own_folder
from tests.support import FOLDER


@pytest.fixture
def shown(tmp_path, monkeypatch):
    monkeypatch.setenv("DOSECRAFT_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(failure, "show_dialog", (texts := []).append)
    yield texts
    gc.enable()


@pytest.fixture
def without_qt(monkeypatch):
    monkeypatch.setitem(sys.modules, "ui.window.application", None)


def log():
    return own_folder.log_file().read_text("utf-8")


@pytest.mark.usefixtures("without_qt")
@pytest.mark.parametrize(("build", "is_too_old"), [(14393, True), (17763, False), (None, False)])
def test_a_library_that_will_not_load_is_shown_and_logged(shown, monkeypatch, build, is_too_old):
    monkeypatch.setattr(failure, "windows_build", lambda: build)
    assert main([]) == 1
    (text,) = shown
    assert str(own_folder.log_file()) in text
    for each in (text, log()):
        assert "ModuleNotFoundError" in each
        assert ("needs Windows 10 version 1809" in each) == is_too_old
        assert ("again" in each) != is_too_old
    assert "Traceback" in log()


@pytest.mark.usefixtures("without_qt")
def test_the_dialog_comes_even_if_no_log_can_be_written(shown, tmp_path):
    (tmp_path / "home").write_text("a file in the folder's place")
    assert main([]) == 1
    assert ("could not start" in shown[0], "send the file" in shown[0]) == (True, False)


def test_an_error_while_the_window_is_made_is_shown(shown, monkeypatch):
    def start(*_):
        raise MemoryError

    monkeypatch.setattr("ui.window.application.start", start)
    assert main([]) == 1
    assert "Close other programs" in shown[0]


def test_qt_that_cannot_reach_the_screen_says_so_and_does_not_abort(tmp_path):
    unwatched = {"DOSECRAFT_HOME": str(tmp_path), "DOSECRAFT_SELF_TEST": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "app"],
        cwd=FOLDER.parent,
        env=os.environ | unwatched | {"QT_QPA_PLATFORM": "missing"},
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=False,
    )
    assert (done.returncode, "could not start" in done.stderr) == (1, True)
    assert 'plugin "missing"' in (tmp_path / "dosecraft.log").read_text("utf-8")


@pytest.mark.parametrize(
    "line", [["--help"], ["simulat", "a.dosecraft"], ["describe", "Mme Martin.dosecraft"]]
)
def test_a_command_given_to_the_windowed_program_does_not_fail_in_silence(shown, monkeypatch, line):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(line) == 2
    assert "dosecraft-cli.exe" in shown[0]
    assert ("dosecraft-cli.exe" in log(), "Martin" in log()) == (True, False)


def test_two_files_go_to_the_window(monkeypatch):
    monkeypatch.setattr("app.window.open_window", lambda *names: len(names))
    assert main(["a.dosecraft", "b.dosecraft", "list.csv"]) == 3


def test_the_users_folder_is_where_the_first_release_kept_it(monkeypatch):
    monkeypatch.delenv("DOSECRAFT_HOME", raising=False)
    then = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    assert own_folder.data_folder().as_posix() == f"{then}/Dosecraft"
