"""The team's decisions, and the one advice that every screen and document then shows."""

import json
from datetime import date, timedelta

import pypdf
from PySide6.QtCore import QPoint, Qt

import engine
from app.main import main
from tests.support import grid_data
from tests.ui.trials import add_patient, advice_on, decide, kinds_in, with_patients
from ui.plots.marks import Role
from ui.protocol import printing


def text_of(path):
    return " ".join(" ".join(each.extract_text() for each in pypdf.PdfReader(path).pages).split())


def summary_of(user, asked):
    asked.answers = [path := user.folder / "meeting.pdf"]
    user.click(advice_on(user).decision.summary)
    return text_of(path)


def printed_by_the_command(user, capsys, *flags):
    assert user.window.files.save()
    assert main(["advise", str(user.document.path), *flags]) == 0
    return capsys.readouterr().out


def test_a_recorded_stop_holds_everywhere_until_it_is_withdrawn(user, asked, capsys):
    user.open(with_patients())
    panel = decide(user, "Stop the trial", "Sponsor withdrew")
    assert panel.headline.text() == "The team has stopped the trial."
    assert printed_by_the_command(user, capsys).startswith("The team has stopped the trial.")
    printed = json.loads(printed_by_the_command(user, capsys, "--json"))
    assert (printed["stop_reason"], printed["next_dose"], printed["rule_dose"]) == ("team", None, 2)
    summary = summary_of(user, asked)
    assert "The team has stopped the trial. Recorded on" in summary
    assert "Advice: Treat" not in summary

    assert decide(user, "Withdraw the stop").headline.text() == "The team has stopped the trial."
    assert "Give the reason" in panel.decision.messages.text()
    assert (
        decide(user, "Withdraw the stop", "Funded").headline.text() == "Treat 3 patients at 20 mg."
    )


def test_an_overrule_leads_the_page_and_the_summary_under_its_alert(user, asked):
    user.open(with_patients())
    panel = decide(user, "40 mg")
    assert "An alert speaks against that: a skipped dose" in panel.decision.messages.text()
    asked.answers = ["Cancel"]
    assert decide(user, "40 mg", "Low exposure").consulted.advice.team_decision is None
    asked.answers = ["Record it anyway"]
    panel = decide(user, "40 mg", "Low exposure")
    assert panel.headline.text() == "The team decided on 40 mg: 3 places left."
    assert "The design alone would treat 3 patients at 20 mg." in panel.reason.text()
    assert "40 mg skips a dose" in panel.alerts.text()
    assert panel.alerts.y() < panel.headline.y()
    summary = summary_of(user, asked)
    order = ["40 mg skips a dose", "The team decided on 40 mg", "Low exposure", "0% (0 to 71%)"]
    order += ["in order of enrolment", "The pathways ahead", "Signature", "Statistician"]
    assert sorted(order, key=summary.index) == order
    assert "To be completed" not in summary


def test_following_the_advice_needs_a_note_if_an_alert_speaks_against_it(user):
    user.open(with_patients("1NNN 2T", target=0.3))
    panel = decide(user, "20 mg")
    assert "a cohort to review" in panel.decision.messages.text()
    assert kinds_in(user) == []
    decide(user, "20 mg", "Reviewed")
    advice, decision = user.document.study.trial.log
    assert "Alert: The known outcomes alone would go down to 10 mg." in advice.text
    assert (decision.until, decision.size, decision.overrules) == (6, 3, False)


def test_the_screen_and_the_summary_agree_on_a_cohort_with_a_pending_patient(user, asked):
    user.open(with_patients())
    decide(user, "20 mg")
    add_patient(user, "20 mg")
    headline = advice_on(user).headline.text()
    assert headline == "The team decided on 20 mg: 2 places left."
    assert headline in summary_of(user, asked)


def test_a_cohort_is_closed_as_it_is_with_a_reason(user, asked, capsys):
    user.open(with_patients("1NNN 2NN"))
    assert advice_on(user).headline.text() == "Fill the cohort: 1 more at 20 mg."
    assert (
        json.loads(printed_by_the_command(user, capsys, "--json", "--close-cohort"))["next_dose"]
        == 3
    )
    asked.answers = ["No third patient"]
    user.click(advice_on(user).close_cohort)
    assert advice_on(user).headline.text() == "Treat 3 patients at 30 mg."
    assert user.document.study.trial.log[-1].text.endswith("2 patients. No third patient")


def test_the_rate_that_was_seen_comes_before_the_smoothed_one(user):
    user.open(with_patients("1NNN 2TTTTNNN 3NNN"))
    panel = advice_on(user)
    assert [cell.text for cell in panel.doses.table.rows[1][:3]] == [
        "20 mg",
        "4 of 7 (57%)",
        "7.9%",
    ]
    seen, own_range, *_ = panel.beliefs.curves.content.curves
    assert (seen.kind, seen.rates[1]) == (Role.OBSERVED, 4 / 7)
    assert own_range.band[0][1] < seen.rates[1] < own_range.band[1][1]


def test_the_counts_are_in_view_and_pathways_count_the_dlt_that_the_cohort_has_had(user):
    user.open(with_patients("1NNN 2TP", target=0.3))
    user.window.resize(1366, 700)
    panel = advice_on(user)
    user.reach(panel.decision)
    assert panel.standing.text() == "So far at 20 mg: 1 DLT in 1 (100%), and 1 pending."
    assert panel.standing.visibleRegion().boundingRect() == panel.standing.rect()
    page = user.workspace.conduct
    user.open_tab(page.tabs.tabBar(), "Pathways")
    user.qtbot.waitUntil(page.pathways.copy.isEnabled)
    today = page.pathways.tree.topLevelItem(0)
    assert [today.child(at).text(0).strip() for at in range(3)] == [
        "1 DLT in 3 (none new)",
        "2 DLTs in 3 (1 new)",
        "3 DLTs in 3 (2 new)",
    ]
    assert "known outcomes alone" in page.pathways.messages.text()


def test_the_summary_prints_as_it_saves(user, asked, monkeypatch):
    def choose(parent, printer):
        printer.setOutputFileName(str(user.folder / "printed.pdf"))
        return True

    monkeypatch.setattr(printing, "choose_printer", choose)
    user.open(with_patients("1NNN 2NN"))
    user.click(advice_on(user).decision.printout)
    printed = text_of(user.folder / "printed.pdf")
    assert "Advice: Fill the cohort: 1 more at 20 mg." in printed
    assert "Medical monitor" in printed


def test_the_meeting_view_shows_the_live_trial_from_run_the_trial(user):
    data = with_patients("1NNN 2T", target=0.3)
    for at, each in enumerate(data["trial"]["patients"]):
        each["start_date"] = str(date.today() - timedelta(90 - 10 * at))
    user.open(data)
    panel = advice_on(user)
    user.click(user.workspace.meeting_button)
    meeting = user.window.trial_meeting
    user.qtbot.waitUntil(meeting.isVisible)
    assert meeting.headline.text() == panel.headline.text()
    assert meeting.alerts.text() == panel.alerts.text() != ""
    assert (
        meeting.alerts.mapTo(meeting, QPoint()).y() < meeting.headline.mapTo(meeting, QPoint()).y()
    )
    stays = meeting.patients.content.stays
    assert [(each.start, each.outcome) for each in stays[2:]] == [(20, "No DLT"), (30, "DLT")]
    assert meeting.curves.content.curves[0].rates[:2] == (0, 1)
    user.press(Qt.Key.Key_Escape)
    assert user.workspace.isVisible()


def test_the_meeting_view_of_a_two_drug_trial_has_a_row_for_each_combination_given(user):
    rows = [{"dose": [10, amount], "dlt": False} for amount in (100, 100, 100, 200)]
    user.open(grid_data("boin_combination", trial={"patients": rows}))
    advice_on(user)
    user.click(user.workspace.meeting_button)
    meeting = user.window.trial_meeting
    user.qtbot.waitUntil(meeting.surface.isVisible)
    assert meeting.patients.content.labels == ("A 10 mg + B 100 mg", "A 10 mg + B 200 mg")
    assert (
        engine.advise(
            user.document.study, engine.recorded_patients(user.document.study)
        ).empty_seats
        == 2
    )
