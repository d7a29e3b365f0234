"""A record that a monitor can trust: what goes into it stays, and says who and why."""

import json
import stat
import sys
from datetime import date

import pytest
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QLineEdit

import engine
from engine.conduct.seal import outside_edits
from engine.files.earlier_saves import earlier_saves
from tests.support import COVARIATES, data_of
from tests.ui.trials import (
    add_patient,
    advice_on,
    apply_amendment,
    decide,
    kinds_in,
    proposed,
    with_patients,
)
from ui.editing.covariates import with_covariate_renamed
from ui.widgets import dialogs
from ui.widgets.dialogs import ask_reason

DLT, FIRST_DOSE, STANDING = 2, 3, 6


def table_of(user):
    return user.go_to("Run the trial").today.patients


def dlts_in(user):
    return [each.dlt for each in user.document.study.trial.patients]


def with_two_dlts(user, asked):
    path = user.open(with_patients("1NNN 2NPP"))
    for row in (4, 5):
        user.type_in_cell(table_of(user).table, row, DLT, "y")
    return path


def preview_of(user, asked, text):
    (path := user.folder / "ward.csv").write_text(text)
    asked.answers = [path]
    user.click(table_of(user).load)
    dialog = table_of(user).dialog
    user.qtbot.waitUntil(dialog.accept_button.isEnabled)
    return dialog


@pytest.mark.parametrize("answer", ["Keep the table's DLTs", "Go by the file", "Cancel"])
def test_an_older_file_shows_what_it_would_change_and_asks_before_a_dlt_is_lost(
    user, asked, answer
):
    with_two_dlts(user, asked)
    asked.answers = ["Wrong drug"]
    user.type_in_cell(table_of(user).table, 3, STANDING, "not evaluable")
    rows = "".join(f"{at},{1 + (at > 3)},0\n" for at in range(2, 8))
    dialog = preview_of(user, asked, f"patient,level,dlt\n{rows}")
    changes = dialog.changes
    assert changes.counts.text() == "1 new, 2 changed, 1 missing from the file."
    assert changes.tree.topLevelItem(0).text(2).startswith("DLT: Yes → No")
    assert "2 DLTs would no longer count: Patient 5 and Patient 6." in changes.messages.text()
    assert "now: Treat 3 patients at 10 mg." in changes.advice.text()
    assert "After the import: Treat 3 patients at 30 mg." in changes.advice.text()

    asked.answers = [answer, "The site corrected them"]
    user.click(dialog.accept_button)
    patients = user.document.study.trial.patients
    assert (len(patients), patients[3].evaluable) == (6 if answer == "Cancel" else 7, False)
    assert dlts_in(user)[4:6] == [answer != "Go by the file"] * 2
    reasons = [each.reason for each in user.document.study.trial.log]
    assert reasons.count("The site corrected them") == 2 * (answer == "Go by the file")
    dialog.reject()


def test_undo_on_a_design_page_leaves_the_record_alone(user, asked):
    path = user.open(with_patients("1NNN 2NPP"))
    user.type_in_cell(user.go_to("Scenarios").table, 0, 1, "7")
    for row in (4, 5):
        user.type_in_cell(table_of(user).table, row, DLT, "y")
    decide(user, "10 mg")
    user.shortcut("z")
    assert "has no Undo" in table_of(user).messages.text()
    assert user.window.files.save()
    saved = engine.load_study(path)
    assert saved.scenarios
    user.go_to("Scenarios")
    for _ in range(3):
        user.shortcut("z")
    assert user.window.files.save()
    assert (engine.load_study(path).scenarios, engine.load_study(path).trial) == ((), saved.trial)


def test_undoing_a_design_change_in_a_running_trial_only_proposes_an_amendment(user):
    user.open(data_of())
    user.type_in(user.go_to("Target").target, "30")
    add_patient(user, "10 mg")
    user.go_to("Target")
    user.shortcut("z")
    assert proposed(user) == "Target DLT rate: from 30% to 25%."
    assert user.document.study.target == 0.3
    apply_amendment(user, "Mistyped")
    assert (user.document.study.target, kinds_in(user)) == (0.25, ["entry", "amendment"])
    assert not outside_edits(user.document.draft)


def test_patients_keep_their_characteristic_when_its_renaming_is_undone(user):
    data = with_patients("N", covariates=COVARIATES[:1])
    data["trial"]["patients"][0]["covariates"] = {"Renal": "Yes"}
    user.open(data)
    user.document.edit(with_covariate_renamed(user.document.draft, 0, "Kidney"), "Rename")
    user.document.undo()
    assert user.document.study.trial.patients[0].covariates == {"Renal": "Yes"}


def test_an_error_does_not_move_the_table_and_a_settled_outcome_needs_a_reason(user, asked):
    user.open(with_patients("NTN"))
    patients = table_of(user)
    user.reach(patients.table)
    place = patients.table.mapToGlobal(QPoint())
    user.type_in_cell(patients.table, 0, 1, "15")
    assert patients.messages.isVisible()
    assert patients.table.mapToGlobal(QPoint()) == place

    asked.answers = [None]
    user.type_in_cell(patients.table, 1, DLT, "n")
    assert asked.shown[-1].endswith("Patient 2, DLT: Yes → No.")
    assert (dlts_in(user), kinds_in(user)) == ([False, True, False], [])
    asked.answers = ["Wrong row", "Withdrew consent"]
    user.type_in_cell(patients.table, 1, DLT, "n")
    user.click_cell(patients.table, 2, 0)
    user.click(patients.remove)
    changed, removed = user.document.study.trial.log
    assert [dict(each) for each in changed.changes] == [{"field": "DLT", "old": "Yes", "new": "No"}]
    assert (changed.reason, removed.reason, removed.patient) == (
        "Wrong row",
        "Withdrew consent",
        "3",
    )


def test_the_real_question_takes_one_reason_and_refuses_none(user, monkeypatch):
    def answer():
        box = QApplication.activeModalWidget()
        line = box.findChild(QLineEdit)
        QTest.keyClick(line, Qt.Key.Key_Return)
        seen.append(box.isVisible())
        QTest.keyClicks(line, "Misread")
        QTest.keyClick(line, Qt.Key.Key_Return)

    def asking(*arguments):
        QTimer.singleShot(20, answer)
        return ask_reason(*arguments)

    seen = []
    monkeypatch.setattr(dialogs, "ask_reason", asking)
    user.open(with_patients("T"))
    user.type_in_cell(table_of(user).table, 0, DLT, "n")
    user.qtbot.waitUntil(lambda: kinds_in(user) == ["correction"])
    assert (seen, user.document.study.trial.log[0].reason) == ([True], "Misread")


def test_a_window_gives_no_advice_once_its_file_has_changed(user, asked):
    path = user.open(with_patients("1NNN 2NNN"))
    panel = advice_on(user)
    # The click must be what finds the change, so the timer that watches the file must not.
    panel.decision.record.pressed.connect(
        lambda: path.write_text(json.dumps(with_patients("1NNN 2NTT")))
    )
    user.click(panel.decision.record)
    assert (panel.headline.text(), kinds_in(user)) == ("No advice.", [])
    assert not panel.decision.isEnabled()
    user.click(user.workspace.reopen_button)
    assert advice_on(user).headline.text() == "Treat 3 patients at 10 mg."
    assert not user.workspace.reopen_button.isVisible()

    path.write_text(json.dumps(with_patients("1NNN 2NTT 1T")))
    user.qtbot.waitUntil(lambda: panel.headline.text() == "No advice.", timeout=20_000)


def test_what_was_overwritten_is_restored_with_its_log_and_nothing_is_taken_out(user, asked):
    path = with_two_dlts(user, asked)
    decide(user, "Stop the trial", "Two DLTs")
    assert user.window.files.save()
    theirs = path.read_bytes()
    user.open(with_patients("1NNN 2NPP"))
    user.type_in_cell(table_of(user).table, 4, DLT, "n")
    path.write_bytes(theirs)
    asked.answers = ["Overwrite"]
    assert user.window.files.save()
    assert [each.path.read_bytes() for each in earlier_saves(path)[:2]] == [
        path.read_bytes(),
        theirs,
    ]
    mine = user.document.study.trial.log

    asked.answers = [0, "Overwritten by mistake"]
    user.window.restore_action.trigger()
    assert dlts_in(user)[4:] == [True, True]
    log = user.document.study.trial.log
    assert log[: len(mine)] == mine
    assert "Overwritten by mistake" in [each.reason for each in log]
    assert advice_on(user).headline.text() == "The team has stopped the trial."
    assert not outside_edits(user.document.draft)


@pytest.mark.parametrize("imports", [True, False])
def test_last_weeks_date_can_be_moved_to_today_to_take_this_weeks_list(user, asked, imports):
    data = with_patients()
    data["trial"]["as_of"] = "2020-03-01"
    user.open(data)
    (path := user.folder / "ward.csv").write_text(
        f"patient,level,dlt,start\n4,2,pending,{date.today()}\n"
    )
    asked.answers = [path]
    user.click(table_of(user).load)
    dialog = table_of(user).dialog
    assert "As of date is 2020-03-01" in dialog.messages.text()
    assert not dialog.accept_button.isEnabled()
    user.click(dialog.to_today)
    user.qtbot.waitUntil(dialog.accept_button.isEnabled)
    assert "2020-03-01" not in dialog.messages.text()
    assert not dialog.to_today.isVisible()
    assert "After the import: Fill the cohort" in dialog.changes.advice.text()
    user.click_text(dialog, "Import" if imports else "Cancel")
    trial = user.document.study.trial
    assert (len(trial.patients), trial.as_of) == ((4, None) if imports else (3, "2020-03-01"))
    assert [each.text for each in trial.log[:1]] == ["As of: 2020-03-01 → today."] * imports


def test_a_pending_outcome_that_is_overdue_can_be_read_beside_its_warning(user):
    data = with_patients("NNP")
    data["trial"]["patients"][2]["followup"] = 99
    user.open(data)
    table = table_of(user).table
    assert "Pending" in table.model().index(2, DLT).data()
    assert table.columnWidth(DLT) >= table.sizeHintForColumn(DLT)


def test_entries_have_an_author_and_only_real_corrections_are_called_so(user):
    data = with_patients()
    data["trial"]["as_of"] = "2020-03-01"
    user.open(data)
    patients = table_of(user)
    assert "as of 2020-03-01, and not today" in patients.messages.text()
    user.type_in(patients.author, "Study nurse")
    add_patient(user, "20 mg", "2020-02-28")
    assert user.document.study.trial.as_of == "2020-03-01"
    user.type_in_cell(patients.table, 3, DLT, "y")
    user.type_in_cell(patients.table, 3, 0, "S-04")
    assert kinds_in(user) == ["entry", "entry", "correction"]
    assert {each.author for each in user.document.study.trial.log} == {"Study nurse"}


def test_rows_that_are_out_of_order_are_sorted_by_a_button(user):
    data = with_patients("2N 1NNN")
    for each, day in zip(data["trial"]["patients"], (20, 1, 2, 3), strict=True):
        each["start_date"] = f"2025-01-{day:02}"
    user.open(data)
    assert advice_on(user).consulted is None
    user.click(table_of(user).sort)
    assert advice_on(user).headline.text() == "Fill the cohort: 2 more at 20 mg."
    assert user.document.study.trial.log[-1].text.endswith("2, 3, 4, 1.")
    assert not table_of(user).sort.isVisible()


def test_an_outside_edit_is_said_and_noted_and_the_study_still_opens(user, asked):
    path = with_two_dlts(user, asked)
    assert user.window.files.save()
    data = json.loads(path.read_bytes())
    assert not outside_edits(data)
    data["trial"]["patients"][5]["dlt"] = False
    user.open(data)
    assert "changed outside Dosecraft" in asked.shown[-1]
    assert "patient table no longer matches" in advice_on(user).alerts.text()
    assert user.window.files.save()
    asked.shown.clear()
    user.window.files.open(path)
    assert (asked.shown, kinds_in(user)[-1]) == ([], "notice")
    assert "Changed outside Dosecraft" in advice_on(user).alerts.text()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows takes permissions from the folder")
def test_no_copy_of_the_patients_is_open_to_others(user, asked, home):
    path = with_two_dlts(user, asked)
    path.chmod(0o644)
    assert user.window.autosave.write()
    recovery = list((home / "recovery").glob("*.json"))
    assert [stat.S_IMODE(each.stat().st_mode) for each in (*recovery, home / "recovery")] == [
        0o600,
        0o700,
    ]
    assert user.window.files.save()
    asked.answers = [user.folder / "meeting.pdf", user.folder / "copy.dosecraft"]
    user.click(advice_on(user).decision.summary)
    assert user.window.files.save_as()
    kept = earlier_saves(path)[0]
    for each in (kept.path, kept.path.parent, user.folder / "meeting.pdf", user.document.path):
        assert not each.stat().st_mode & stat.S_IRWXO, each
