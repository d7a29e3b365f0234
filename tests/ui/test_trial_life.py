"""Amending a running trial, asking what if, looking ahead and closing it, in the window."""

import docx
import pytest

import engine
from engine.conduct.seal import outside_edits
from tests.support import FOLDER, grid_data
from tests.ui.trials import (
    advice_on,
    amendment_sheet,
    apply_amendment,
    back_in_the_window,
    cancel_amendment,
    kinds_in,
    opened,
    page_to_amend,
    proposed,
    with_patients,
)
from tests.ui.whole_life import Life

pytestmark = pytest.mark.by_cohort


def test_a_design_page_only_shows_and_its_copy_asks_nothing_while_one_types(user, asked):
    user.open(with_patients())
    assert not user.go_to("Target").target.editor.line.isEnabled()
    user.type_in(page_to_amend(user, "Target").target, "40")
    assert proposed(user) == "Target DLT rate: from 25% to 40%."
    sheet = user.workspace.amendment
    user.click(sheet.apply)
    assert "Give the reason for the amendment." in sheet.messages.text()
    assert (asked.shown, user.document.is_modified) == ([], False)
    apply_amendment(user, "The committee's wish")
    (amendment,) = user.document.study.trial.amendments
    assert (amendment.version, amendment.after_patients) == ("2", 3)
    assert (amendment.before, user.document.study.target) == ({"target": 0.25}, 0.4)
    assert (kinds_in(user), outside_edits(user.document.draft)) == (["amendment"], [])


def test_the_preview_shows_the_advice_before_and_after_and_no_departure_follows(user):
    user.open(with_patients("1NNN 2NNN 3TTN"))
    sheet = amendment_sheet(user)
    user.type_in(sheet.usual.amount, "25\r")
    assert proposed(user) == "Dose added: 25 mg (level 2a)."
    user.qtbot.waitUntil(lambda: "of 100" in sheet.forecasts[1].text(), timeout=60_000)
    after = "Treat 3 patients at 25 mg (level 2a)."
    assert [each.text() for each in sheet.advice] == ["Treat 3 patients at 20 mg.", after]
    apply_amendment(user, "A step between")
    panel = advice_on(user)
    assert (panel.headline.text(), panel.consulted.advice.warnings) == (after, [])


def test_an_unused_dose_leaves_a_typed_skeleton_and_its_estimates_as_they_were(user):
    design = {"method": "crm", "skeleton": [0.05, 0.12, 0.25, 0.4, 0.55]}
    user.open(with_patients("1NTN 1NNN 2NNN", design=design))
    before = advice_on(user).consulted.advice
    user.type_in(amendment_sheet(user).usual.amount, "800\r")
    assert "prior" not in proposed(user).lower()
    apply_amendment(user, "Room above")
    after = advice_on(user).consulted.advice
    assert after.toxicity[:5] == pytest.approx(before.toxicity)
    assert after.next_dose == before.next_dose


def test_a_dose_is_added_to_the_second_of_two_drugs(user):
    rows = [{"dose": [10, 100], "dlt": False}] * 3
    user.open(grid_data("boin_combination", trial={"patients": rows}))
    usual = amendment_sheet(user).usual
    user.pick(usual.drug, usual.drug.itemText(1))
    user.type_in(usual.amount, "0\r")
    assert "a number above 0" in usual.messages.text()
    user.type_in(usual.amount, "150\r")
    assert "150" in proposed(user)
    cancel_amendment(user)
    assert not user.document.is_modified
    amendment_sheet(user)
    assert proposed(user) == "Nothing yet."
    cancel_amendment(user)


def test_what_ifs_and_the_forecast_change_and_log_nothing(user):
    user.open(with_patients("1NNN 2NTP", design="crm", max_patients=9))
    page = user.go_to("Run the trial")
    user.open_tab(page.tabs.tabBar(), "What if")
    view = page.what_if.view
    user.qtbot.waitUntil(lambda: "6" in view.pickers, timeout=60_000)
    user.pick(view.pickers["6"], "has a DLT")

    def answers():
        return {row[0].text: row[2].text for row in view.table().rows}

    user.qtbot.waitUntil(lambda: len(answers()) == 5, timeout=60_000)
    assert answers()["The trial's advice"].startswith("Wait for patient 6")
    assert answers()["Your own question"].startswith("Treat 3 patients at 10 mg.")
    user.open_tab(page.tabs.tabBar(), "Forecast")
    answer = page.forecast.view.answer
    user.qtbot.waitUntil(lambda: "of 100" in answer.text(), timeout=60_000)
    assert "3.0 more patients" in answer.text()
    assert (user.document.is_modified, kinds_in(user)) == (False, [])


def test_a_finished_trial_is_closed_with_its_doses_and_then_its_report_is_final(user, asked):
    def report():
        asked.answers = [path := user.folder / "report.docx"]
        user.click(advice_on(user).ending.report)
        return " ".join(each.text for each in docx.Document(path).paragraphs)

    user.open(with_patients("1NNN 2NTN 2NNN 3TTN", max_patients=12))
    panel = advice_on(user)
    assert panel.headline.text().startswith("Trial complete")
    assert "Interim: the team has not closed the trial" in report()
    user.click(panel.ending.close_trial)
    form = opened(user, panel.ending.form)
    assert (form.mtd.currentText(), form.close_trial.isEnabled()) == ("20 mg", False)
    user.pick(form.phase_two, "30 mg")
    assert "You would declare" in form.messages.text()
    user.pick(form.phase_two, "10 mg")
    user.type_in(form.reason, "Exposure is enough at 10 mg")
    user.click(form.close_trial)
    back_in_the_window(user)
    entry = user.document.study.trial.log[-1]
    assert (entry.action, entry.dose, entry.phase_two.dose) == ("finish", (20,), (10,))
    assert advice_on(user).headline.text().startswith("Trial complete")
    assert "Withdraw" not in panel.decision.choice.currentText()
    assert "Interim" not in (text := report())
    assert "Exposure is enough at 10 mg" in text


@pytest.mark.slow
def test_a_whole_trial_run_in_the_window_leaves_the_record_that_the_reports_are_tested_on(user):
    def essentials(trial):
        decisions = [(each.advised, each.chosen, each.day) for each in trial.log if each.chosen]
        return trial.patients, trial.amendments, decisions

    assert Life(user).run().headline.text().startswith("Trial complete")
    kept = engine.load_study(FOLDER / "samples" / "version-1-amended.dosecraft")
    assert essentials(user.document.study.trial) == essentials(kept.trial)
    assert "correction" not in kinds_in(user)
