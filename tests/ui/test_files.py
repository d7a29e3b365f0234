import json
import logging
import os
import shutil
import subprocess
import sys

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QMessageBox, QWidget

import engine
from resources import own_folder
from tests.support import FOLDER, data_of, some_files
from ui.state import preferences
from ui.state.recovery import orphans
from ui.widgets import dialogs
from ui.window import application, errors

EDIT_THEN_HANG = """
import sys
from PySide6.QtCore import QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from ui.window.main_window import MainWindow

application = QApplication([])
window = MainWindow()
window.files.new()
QTest.keyClicks(window.workspace.trial.name.line, "Unsaved")
window.document.set(("target",), "half typed", "Target")
application.exec()
"""


@pytest.fixture
def edited(user):
    path = user.open(data_of())
    user.type_in(user.go_to("Trial").patients, "18")
    return path


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"agents": [', "damaged at line 1"),
        (json.dumps(data_of(version=2)), "Update Dosecraft"),
        (json.dumps(data_of(target=25)), "target: Enter a value above 0% and below 100%"),
        (json.dumps(data_of(tagret=0.2)), 'Did you mean "target"'),
    ],
    ids=["damaged", "newer", "invalid", "unknown key"],
)
def test_a_bad_file_is_explained_and_the_open_study_is_untouched(
    user, asked, edited, content, words
):
    (bad := user.folder / "bad.dosecraft").write_text(content)
    asked.answers = [bad]
    user.shortcut("o")
    (message,) = asked.shown
    assert words in message
    assert (user.document.path, user.document.study.max_patients) == (edited, 18)
    assert user.document.history.canUndo()


@pytest.mark.parametrize(
    ("answer", "stays_open", "on_disk"),
    [("Cancel", True, 30), ("Don't save", False, 30), ("Save", False, 18)],
)
def test_closing_asks_about_unsaved_work(user, asked, edited, answer, stays_open, on_disk):
    user.window.autosave.write()
    asked.answers = [answer]
    user.shortcut("q")
    assert user.window.isVisible() == stays_open
    assert engine.load_study(edited).max_patients == on_disk
    assert not list(orphans())


def test_a_study_with_a_mistake_is_not_saved_over_a_good_one(user, asked, edited):
    user.type_in(user.go_to("Target").target, "200")
    user.go_to("Trial")
    user.shortcut("s")
    assert "Fix" in asked.shown[0]
    assert user.workspace.target.isVisible()
    assert engine.load_study(edited).target == 0.25


def test_a_failed_save_offers_another_place(user, asked, edited):
    other = user.folder / "other.dosecraft"
    asked.answers = [user.folder / "gone" / "a.dosecraft", "Choose another place", other]
    user.press("s", Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier)
    assert "could not be saved" in asked.shown[0]
    assert engine.load_study(other).max_patients == 18
    assert preferences.recent_files() == [other, edited]


def test_a_recent_study_opens_from_the_start_screen(user):
    path = user.folder / "a, b & c.dosecraft"
    path.write_text(json.dumps(data_of(title="Mine")))
    preferences.remember_file(path)
    user.window.start.hide()
    user.window.start.show()
    user.click(user.window.start.recent[0])
    assert user.document.name == "Mine"


@pytest.mark.parametrize(
    "sample",
    some_files(
        sorted((FOLDER / "samples").glob("*.dosecraft")),
        "version-1",
        "version-1-0.3.0",
    ),
)
def test_visiting_every_page_and_saving_loses_nothing(user, sample):
    path = shutil.copy(sample, user.folder / "sample.dosecraft")
    user.window.files.open(path)
    user.qtbot.waitUntil(user.workspace.isVisible)
    for page in list(user.workspace.each_page()):
        user.workspace.show_page(page)
    user.go_to("Designs")
    for position in range(len(user.document.study.designs)):
        user.workspace.designs.tabs.setCurrentIndex(position)
        user.workspace.designs.form.fold.unfold()
    assert not user.document.is_modified
    user.shortcut("s")
    saved, original = (json.loads(each.read_bytes()) | {"results": None} for each in (path, sample))
    assert saved == original


def test_work_is_recovered_after_a_kill(user, asked, home):
    with subprocess.Popen([sys.executable, "-c", EDIT_THEN_HANG], env=os.environ) as other:
        try:
            user.qtbot.waitUntil(lambda: any(home.glob("recovery/*.json")), timeout=60_000)
            assert not user.window.files.offer_recovery(), "its window is still open"
        finally:
            other.kill()
    asked.answers = ["Ask me next time", "Recover"]
    assert not user.window.files.offer_recovery()
    assert user.window.files.offer_recovery()
    assert (user.document.name, user.document.draft["target"]) == ("Unsaved", "half typed")
    assert user.document.is_modified
    assert len(list(home.glob("recovery/*.json"))) == 1


def test_a_frozen_recovery_file_opens_and_a_damaged_one_is_left_alone(user, asked, home):
    (home / "recovery").mkdir(parents=True)
    (home / "recovery" / "a.json").write_text('{"version": 1, "draft": [')
    shutil.copy(FOLDER / "samples" / "recovery-1.json", home / "recovery" / "b.json")
    asked.answers = ["Recover"]
    assert user.window.files.offer_recovery()
    assert user.document.draft["agents"][0]["doses"] == [10, "1,250", 40]
    assert (home / "recovery" / "a.json").exists()


def test_autosave_says_once_that_it_cannot_write(user, asked, home, request):
    # Before the edit, or autosave's timer might make the folder first.
    home.mkdir(exist_ok=True)
    (home / "recovery").write_text("a file in the folder's place")
    request.getfixturevalue("edited")
    assert not user.window.autosave.write()
    assert not user.window.autosave.write()
    QApplication.processEvents()
    assert len(asked.shown) == 1


@pytest.mark.qt_no_exception_capture
def test_an_error_while_a_page_opens_is_shown_and_does_not_end_the_program(
    user, asked, monkeypatch
):
    monkeypatch.setattr(sys, "excepthook", errors.ErrorReporter(user.window, user.window.autosave))
    user.open(data_of())
    monkeypatch.setattr(type(user.workspace.target), "refresh", lambda page: [].pop())
    user.go_to("Target")
    assert "Something went wrong" in str(asked.shown)
    assert user.go_to("Doses").isVisible()


@pytest.mark.qt_no_exception_capture
def test_an_error_in_the_worker_is_shown_and_logged_and_loses_no_work(
    user, asked, home, monkeypatch
):
    def fail(*arguments):
        raise RuntimeError(" ".join(["patient", "17"]))

    handler = own_folder.start_log()
    monkeypatch.setattr(sys, "excepthook", errors.ErrorReporter(user.window, user.window.autosave))
    user.open(data_of())
    user.wait_for_results()
    monkeypatch.setattr("ui.state.live.Run", fail)
    user.type_in(user.go_to("Target").cohort, "2")
    user.qtbot.waitUntil(lambda: bool(asked.shown))
    logging.getLogger("dosecraft").removeHandler(handler)
    handler.close()
    log = own_folder.log_file().read_text()
    assert "RuntimeError" in log
    assert "patient 17" not in log
    (copy,) = home.glob("recovery/*.json")
    assert json.loads(copy.read_text())["draft"]["cohort_size"] == 2
    assert user.live.caveat == "Out of date"


@pytest.mark.parametrize(
    ("key", "answer"), [(Qt.Key.Key_Return, "Yes"), (Qt.Key.Key_Escape, "Not now")]
)
def test_a_real_question_is_plain_text_and_answers_to_keys(qtbot, key, answer):
    qtbot.addWidget(parent := QWidget())
    formats = []

    def reply():
        box = parent.findChild(QMessageBox)
        formats.append(box.textFormat())
        qtbot.keyClick(box, key)

    QTimer.singleShot(0, reply)
    assert dialogs.ask(parent, "<b>Sure?</b>", "", ("Yes", "No", "Not now")) == answer
    assert formats == [Qt.TextFormat.PlainText]


def test_of_two_files_the_first_opens_and_the_other_is_named(user, asked, monkeypatch):
    monkeypatch.setattr(application, "MainWindow", lambda: user.window)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    monkeypatch.setattr(sys, "setswitchinterval", lambda seconds: None)
    (first := user.folder / "a.dosecraft").write_text(json.dumps(data_of(title="Mine")))
    application.open_window(first, user.folder / "b.dosecraft")
    user.qtbot.waitUntil(lambda: bool(asked.shown), timeout=60_000)
    assert (user.document.name, "unopened: b.dosecraft" in asked.shown[0]) == ("Mine", True)
