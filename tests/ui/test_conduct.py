"""Running a trial in the window."""

import json
import subprocess
import sys
import time

import docx
import pypdf
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QPushButton

import engine
from tests.support import COVARIATES, FOLDER, data_of
from tests.ui.trials import (
    add_patient,
    advice_on,
    apply_amendment,
    kinds_in,
    page_to_amend,
    proposed,
    with_patients,
)

LIST = "Ward 7;;;\nWho;Amount;DLT;Start\n" + "".join(
    f"P{at};{10 + 10 * (at > 3)};{'ja' if at == 5 else 'nein'};0{at}.01.2025\n"
    for at in range(1, 7)
)


def test_a_cohort_is_decided_typed_in_corrected_and_saved(user, asked):
    path = user.open(data_of())
    panel, patients = advice_on(user), user.workspace.conduct.today.patients
    card = panel.decision
    assert panel.headline.text() == "Treat 3 patients at 10 mg."
    user.click(card.record)
    add_patient(user, "10 mg")
    assert advice_on(user).headline.text() == "The team decided on 10 mg: 2 places left."
    add_patient(user, "10 mg")
    add_patient(user, "10 mg")
    assert advice_on(user).headline.text().startswith("Wait")

    user.type_in(patients.as_of, "2099-01-31\r")
    assert advice_on(user).consulted is None
    assert "window has ended" in patients.messages.text()
    for row in range(3):
        user.type_in_cell(patients.table, row, 2, "n")
    assert advice_on(user).headline.text() == "Treat 3 patients at 20 mg."
    user.type_in_cell(patients.table, 0, 1, "15")
    assert "15 is not a dose" in patients.messages.text()

    user.pick(card.choice, "10 mg")
    user.click(card.record)
    assert "Give the reason" in card.messages.text()
    user.type_in(card.note, "Grade 2 rash")
    user.click(card.record)
    user.click_cell(patients.table, 1, 2)
    user.write("yes")
    asked.answers = ["Found at source check"]
    assert user.window.files.save()
    trial = engine.load_study(path).trial
    assert [each.dlt for each in trial.patients] == [False, True, False]
    assert [each.kind for each in trial.log] == [
        "advice",
        "decision",
        *["entry"] * 7,
        "advice",
        "decision",
        "correction",
    ]
    assert [each.text for each in trial.log[-2:]] == [
        "3 patients at 10 mg, against the advice. Grade 2 rash",
        "Patient 2, DLT: No → Yes.",
    ]
    user.open_tab(user.workspace.conduct.tabs.tabBar(), "Log")
    log = user.workspace.conduct.log.tree
    assert log.topLevelItemCount() == 12
    assert log.topLevelItem(0).text(3).endswith("Reason: Found at source check")


def test_an_import_is_previewed_and_corrected_and_changes_nothing_until_it_is_right(
    user, asked, tmp_path
):
    user.open(data_of())
    (path := tmp_path / "ward.csv").write_text(LIST.replace("DLT", "Event"))
    patients = user.go_to("Run the trial").today.patients
    asked.answers = [path]
    user.click(patients.load)
    dialog = patients.dialog
    assert "which column gives the DLT outcome" in dialog.questions.text.text()
    assert not dialog.accept_button.isEnabled()
    dialog.activateWindow()
    user.qtbot.waitUntil(dialog.isActiveWindow)
    assert [each.currentText() for each in dialog.pickers[:3]] == ["Patient", "Dose", "Not read"]
    user.pick(dialog.pickers[2], "DLT")
    assert not dialog.questions.isVisible()
    assert "day first or month first make no difference" in dialog.messages.text()
    assert not user.document.is_modified
    user.pick(dialog.dates, "Day first")
    user.qtbot.waitUntil(dialog.accept_button.isEnabled)
    user.click(dialog.accept_button)
    assert advice_on(user).consulted.advice.dlts == [0, 1, 0, 0, 0]
    assert user.document.study.trial.patients[5].start_date == "2025-01-06"


def test_pasted_cells_go_in_together_or_not_at_all(user, asked):
    user.open(with_patients())
    patients = user.go_to("Run the trial").today.patients
    for text, count in (("4\t20 mg\tno\n5\t20\tperhaps", 3), ("4\t20 mg\tno\n5\t20\tyes", 5)):
        QApplication.clipboard().setText(text)
        user.click(patients.paste)
        assert len(user.document.study.trial.patients) == count
    asked.answers = ["Never dosed"]
    user.type_in_cell(patients.table, 4, 6, "not evaluable")
    assert "not evaluable: patient 5" in advice_on(user).messages.text()


def test_the_trial_keeps_to_its_design_when_others_come_and_go_or_it_is_renamed(user):
    data = with_patients(designs=[{"method": "crm"}, {"method": "boin"}])
    data["trial"]["design"] = "BOIN"
    user.open(data)
    page = page_to_amend(user, "Designs")
    user.open_tab(page.tabs, "BOIN")
    user.type_in(page.form.name, "Ours")
    user.open_tab(page.tabs, "CRM")
    user.click(page.remove)
    assert "needs no new version" in proposed(user)
    apply_amendment(user, "")
    assert (advice_on(user).consulted.advice.design, kinds_in(user)) == ("Ours", [])


def test_a_subgroup_design_asks_about_the_next_patient_and_proposes_a_closure(user):
    design = {"method": "dose_optimization", "stage1_patients": 24}
    rows = [
        {
            "dose": [30],
            "dlt": at % 8 < 2,
            "response": at % 2 == 0,
            "covariates": {"Renal": ["No", "Yes"][at % 2]},
        }
        for at in range(24)
    ]
    user.open(
        data_of(
            design,
            max_patients=40,
            covariates=COVARIATES[:1],
            trial={"patients": rows},
            simulation={"trials": 1},
        )
    )
    panel = advice_on(user)
    user.click(panel.close_group)
    apply_amendment(user, "No dose suits them")
    user.pick(advice_on(user).traits["Renal"], "Yes")
    assert "Do not enrol this patient" in advice_on(user).reason.text()
    user.pick(panel.traits["Renal"], "No")
    assert advice_on(user).headline.text().startswith("Treat 1 patient")
    assert kinds_in(user) == ["amendment"]


def test_the_summary_is_written_and_no_patient_reaches_the_protocol(user, asked, tmp_path):
    data = with_patients("NNT")
    data["trial"]["patients"][0]["id"] = "SECRET"
    user.open(data)
    panel = advice_on(user)
    for name in ("meeting.pdf", "meeting.docx"):
        asked.answers = [tmp_path / name]
        user.click(panel.decision.summary)
    page = pypdf.PdfReader(tmp_path / "meeting.pdf").pages[0]
    assert "Advice: Treat 3 patients at 10 mg." in " ".join(page.extract_text().split())
    first = docx.Document(tmp_path / "meeting.docx").tables[0].rows[1]
    assert [each.text for each in first.cells[:4]] == ["10 mg", "3", "1", "33% (1 to 91%)"]
    user.wait_for_verdict()
    page = user.go_to("Protocol")
    user.qtbot.waitUntil(lambda: page.report is not None)
    assert "opening pathways" in repr(page.report)
    assert "SECRET" not in repr(page.report)


def test_pathways_are_shown_and_exported(user):
    user.open(with_patients())
    page = user.go_to("Run the trial")
    user.open_tab(page.tabs.tabBar(), "Pathways")
    user.pick(page.pathways.cohorts, "1 cohort")
    user.qtbot.waitUntil(page.pathways.copy.isEnabled)
    assert page.pathways.tree.topLevelItem(0).childCount() == 4
    user.click(page.pathways.copy)
    assert "0 DLTs in 3\tUp to 30 mg, 3 patients" in QApplication.clipboard().text()
    assert page.pathways.tree.topLevelItem(0).text(0).strip() == "Today"

    user.open_tab(page.tabs.tabBar(), "Patients")
    user.click(advice_on(user).decision.record)
    user.open_tab(page.tabs.tabBar(), "Pathways")
    user.qtbot.waitUntil(page.pathways.copy.isEnabled)
    assert "The team decided" in page.pathways.tree.topLevelItem(0).text(1)


def test_a_finished_trial_is_retraced_from_totals_and_the_gallery_opens_from_the_start(user):
    user.click(user.window.start.gallery)
    gallery = user.workspace.retrace.gallery
    user.qtbot.waitUntil(
        lambda: gallery.isVisible() and "14 of the 22" in gallery.overall.text(), timeout=30_000
    )
    gallery.trials.setFocus()
    user.press(Qt.Key.Key_End)
    user.qtbot.waitUntil(lambda: gallery.findings.answer is not None, timeout=30_000)
    assert gallery.findings.bars.content.marked == ((15, "Published"),)
    own = user.workspace.retrace.own
    user.open_tab(user.workspace.retrace.tabs.tabBar(), "Your")
    user.paste_at(own.table, 0, 0, "3\t0\n6\t1\n3\t2")
    user.qtbot.waitUntil(lambda: own.findings.answer is not None, timeout=30_000)
    assert [cell.text for cell in own.findings.table.table.rows[0][:4]] == [
        "3+3",
        "20 mg",
        "20 mg",
        "100.0%",
    ]


@pytest.mark.parametrize("answer", ["Cancel", "Overwrite", "Save mine as a copy"])
def test_a_study_that_someone_else_changed_is_not_overwritten_without_asking(
    user, asked, tmp_path, answer
):
    path = user.open(with_patients())
    add_patient(user, "20 mg")
    assert user.window.files.save()
    assert not asked.shown
    path.write_text(theirs := json.dumps(with_patients("NNNTT")))
    asked.answers = [answer, tmp_path / "mine.dosecraft"]
    assert user.window.files.save() == (answer != "Cancel")
    assert (path.read_text() == theirs) == (answer != "Overwrite")
    assert (tmp_path / "mine.dosecraft").exists() == (answer == "Save mine as a copy")


SAVING_FOR_EVER = """
import sys, engine
from engine.study.validation import study_data
data = study_data(engine.load_study(sys.argv[1]))
while True:
    data["trial"]["patients"] = [*data["trial"]["patients"][:990], {"dose": [10], "dlt": False}]
    engine.save_study(engine.parse_study(data), sys.argv[1])
    print(len(data["trial"]["patients"]), flush=True)
"""


def test_a_kill_among_edits_and_saves_loses_no_saved_patient_and_leaves_no_copy(user, tmp_path):
    (path := tmp_path / "trial.dosecraft").write_text(json.dumps(with_patients()))
    for pause in (0, 0.003, 0.011, 0.03):
        with subprocess.Popen(
            [sys.executable, "-c", SAVING_FOR_EVER, path], stdout=subprocess.PIPE, cwd=FOLDER.parent
        ) as saver:
            first = saver.stdout.readline()
            time.sleep(pause)
            saver.kill()
            saved = int((first + saver.stdout.read()).split()[-1])
        # A lock that was cut off before it named its owner only runs out with time.
        for lock in (each for each in tmp_path.glob("*lock*") if not each.stat().st_size):
            lock.unlink()
        assert len(engine.load_study(path).trial.patients) >= saved
    user.window.files.open(path)
    assert not list(tmp_path.glob(".*.tmp"))


@pytest.mark.parametrize("view", ["By cohort", "As a table"])
def test_no_button_is_squeezed_on_a_small_screen(user, view):
    user.open(with_patients())
    user.pick(user.go_to("Run the trial").today.patients.view, view)
    user.window.resize(960, 540)
    user.reach(advice_on(user).decision.record)
    assert user.window.width() == 960
    for each in user.workspace.conduct.findChildren(QPushButton):
        assert not each.isVisible() or each.width() >= each.sizeHint().width(), each.text()
