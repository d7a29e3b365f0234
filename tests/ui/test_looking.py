"""Looking at a design never chooses it, and each change to a running trial is an amendment."""

import threading

from PySide6.QtCore import Qt, QTimer

from engine.files.lists import reader
from tests.ui.trials import (
    advice_on,
    apply_amendment,
    cancel_amendment,
    kinds_in,
    page_to_amend,
    proposed,
    with_patients,
)
from ui.conduct import import_dialog
from ui.conduct.state import design_in_use

DESIGNS = [{"method": "three_plus_three"}, {"method": "boin"}, {"method": "crm"}]
DLT, STANDING, GRADE = 2, 6, 7


def running(user, outcomes="1NNN"):
    data = with_patients(outcomes, designs=DESIGNS)
    data["trial"]["design"] = "BOIN"
    user.open(data)


def test_the_protocol_of_another_design_is_only_looked_at_until_it_is_chosen(user, asked):
    running(user)
    before = user.document.draft
    user.wait_for_verdict()
    page = user.go_to("Protocol")
    page.design.setFocus()
    user.press(Qt.Key.Key_PageDown)
    assert (page.design.currentText(), page.choose.isVisible()) == ("BOIN", False)
    user.pick(page.design, "CRM")
    assert page.aside.text() == "You are looking at CRM. The trial's design is still BOIN."
    assert (user.document.draft, asked.shown) == (before, [])
    user.go_to("Results")
    assert user.go_to("Protocol").design.currentText() == "BOIN"

    user.pick(page.design, "CRM")
    user.click(page.choose)
    assert proposed(user).startswith("Design: from BOIN to CRM.")
    apply_amendment(user, "A model is wanted")
    study = user.document.study
    assert (study.trial.design, study.protocol_design, kinds_in(user)) == (
        "CRM",
        "CRM",
        ["amendment"],
    )


def test_the_pathways_of_another_design_change_neither_the_trial_nor_the_protocol(user, asked):
    running(user)
    before, page = user.document.draft, user.go_to("Run the trial")
    user.open_tab(page.tabs.tabBar(), "Pathways")
    user.pick(page.pathways.design, "3+3")
    user.qtbot.waitUntil(lambda: page.pathways.tree.topLevelItemCount() > 0)
    assert "pathways of 3+3, only to look at. The trial follows BOIN." in (
        page.pathways.messages.text()
    )
    assert (user.document.draft, page.following.text()) == (before, "The trial follows BOIN")

    asked.answers = [0]
    user.click(page.change_design)
    apply_amendment(user, "The sites asked for it")
    assert design_in_use(user.document.study) == user.document.study.protocol_design == "3+3"


def test_removing_the_trials_design_is_an_amendment_that_can_be_called_off(user):
    running(user)
    before, page = user.document.draft, page_to_amend(user, "Designs")
    user.open_tab(page.tabs, "BOIN")
    user.click(page.remove)
    assert proposed(user).startswith("Design: from BOIN to 3+3.")
    cancel_amendment(user)
    assert user.document.draft == before


def test_no_amendment_adds_a_drug(user):
    running(user)
    user.click_text(page_to_amend(user, "Trial"), "Two, in combination")
    assert proposed(user) == "Fix the mistake below first."
    assert not user.workspace.amendment.apply.isEnabled()
    assert "add one without an arm" in user.workspace.amendment.messages.text()
    cancel_amendment(user)


def test_a_patient_who_is_overdue_can_have_left_early_and_is_replaced(user):
    data = with_patients("NNP")
    data["trial"]["patients"][2]["followup"] = 99
    user.open(data)
    patients = user.go_to("Run the trial").today.patients
    assert "“left early”" in patients.messages.text()
    user.type_in_cell(patients.table, 2, DLT, "left early")
    assert advice_on(user).headline.text() == "Fill the cohort: 1 more at 10 mg."
    assert patients.table.model().index(2, STANDING).data() == "Not evaluable"


def test_a_death_can_be_entered_with_any_design_and_needs_a_note_once(user):
    running(user, "1NNP")
    patients = user.go_to("Run the trial").today.patients
    assert patients.table.isColumnHidden(GRADE)
    user.type_in_cell(patients.table, 2, DLT, "y")
    user.type_in_cell(patients.table, 2, GRADE, "5")
    panel = advice_on(user)
    assert "fatal event (grade 5) is recorded for patient 3" in panel.alerts.text()
    user.click(panel.decision.record)
    assert "a death" in panel.decision.messages.text()
    user.type_in(panel.decision.note, "Reviewed by the safety committee")
    user.click(panel.decision.record)
    assert advice_on(user).consulted.advice.alerts == []


def test_the_preview_says_what_it_read_and_importing_confirms_it(user, asked):
    user.open(with_patients("N", designs=DESIGNS[1:]))
    (path := user.folder / "redcap.csv").write_text(
        "record_id,dose_level,first_dose,dlt___1,dlt___2,dlt_review_complete\n"
        "1,1,2025-01-06,0,0,2\n2,1,2025-01-07,0,0,2\n3,1,2025-01-08,0,0,0\n"
    )
    patients, asked.answers = user.go_to("Run the trial").today.patients, [path]
    user.click(patients.load)
    dialog = patients.dialog
    user.qtbot.waitUntil(dialog.accept_button.isEnabled)
    assert dialog.reading.outcome.text() == (
        'DLT is taken from any of "dlt___1" and "dlt___2": Yes for 0 patients, No for 2 and no '
        "outcome for 1."
    )
    assert " ".join(dialog.reading.counts.text().split()) == "10 mg: 0 DLTs in 2, 1 pending."
    user.click(dialog.accept_button)
    assert advice_on(user).consulted.advice.wait
    confirmed = user.document.study.trial.list_answers.confirmed
    assert (confirmed["dlt___2"], confirmed["dlt_review_complete"]) == ("dlt", "form_status")
    user.type_in_cell(patients.table, 2, DLT, "n")
    assert advice_on(user).headline.text() == "Treat 3 patients at 20 mg."


def test_the_window_goes_on_drawing_while_a_list_is_read(user, asked, monkeypatch):
    def review(*arguments):
        assert has_drawn.wait(60)
        return reader.review(*arguments)

    running(user)
    has_drawn, patients = threading.Event(), user.go_to("Run the trial").today.patients
    monkeypatch.setattr(import_dialog, "review", review)
    (path := user.folder / "ward.csv").write_text("level,dlt\n1,0")
    QTimer.singleShot(0, has_drawn.set)
    patients.import_file(path)
    assert "No for 1" in patients.dialog.reading.outcome.text()
    patients.dialog.reject()


def test_the_trial_says_when_nobody_has_chosen_the_design_that_it_follows(user):
    user.new_study()
    page = user.go_to("Run the trial")
    assert page.following.text() == "Unless you choose another, the trial follows BOIN"
