"""One study after another in one window, and what someone without the manual must be told."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QScrollArea

from tests.support import COVARIATES, data_of


def test_a_tab_that_the_last_study_lacked_is_drawn(user):
    user.open(data_of())
    user.results_tab("By dose")
    user.open(data_of(covariates=COVARIATES))
    assert user.results_tab("By subgroup") is user.workspace.results.subgroups.view


def test_a_new_study_starts_at_the_top_and_takes_typing_as_its_title(user):
    user.new_study()
    bar = user.workspace.trial.findChild(QScrollArea).verticalScrollBar()
    user.window.resize(1366, 560)
    user.click_text(user.workspace.trial, "Notes")
    user.reach(user.workspace.trial.notes)
    assert bar.value() > 0
    user.click_cell(user.go_to("Doses").agent.table, 1, 1)
    user.window.files.new()
    user.qtbot.waitUntil(user.workspace.trial.isVisible)
    user.write("Mine")
    assert (user.document.name, bar.value()) == ("Mine", 0)
    user.click(user.workspace.next)
    user.write("ABC")
    assert user.document.study.agents[0].name == "ABC"


def test_next_keeps_the_focus_for_someone_who_uses_keys(user):
    user.new_study()
    user.workspace.next.setFocus()
    for _ in range(3):
        user.press(Qt.Key.Key_Space)
    assert user.workspace.page.title == "Designs"
    assert QApplication.focusWidget() is user.workspace.next


def test_the_size_is_called_escalations_once_more_patients_follow(user):
    user.new_study()
    assert user.go_to("Trial").patients.name.text() == "Maximum patients"
    user.click(user.go_to("Trial").unusual.ticks["backfill"])
    assert user.go_to("Trial").patients.name.text() == "Maximum patients in escalation"


def test_the_trial_page_speaks_only_of_what_the_study_has(user):
    user.new_study()
    page = user.go_to("Trial")
    assert page.patients.help.text().endswith("does not limit 3+3.")
    assert page.accrual.help.text().endswith("turned away.")
    user.click(user.go_to("Trial").unusual.ticks["backfill"])
    assert user.go_to("Trial").accrual.help.text().endswith("unless they can be backfilled.")
    user.document.history.setClean()
    user.open(data_of({"method": "boin"}))
    assert user.go_to("Trial").patients.help.text() == "A trial may stop sooner."


def test_the_verdicts_details_are_a_list_of_plain_text_that_is_shown_whole(user):
    name = "<b>A</b> " + "long " * 10 + "name"
    user.open(data_of(designs=[{"method": "boin", "name": name}, {"method": "three_plus_three"}]))
    user.wait_for_verdict()
    details = user.results_tab("Details").support
    assert name in details.text()
    assert details.document().firstBlock().textList().count() == details.text().count("\n") + 1
    assert details.viewport().height() >= details.document().size().height() > 0


def test_the_status_says_why_the_protocol_is_not_there_yet(user):
    said, status = [], user.workspace.status.text
    user.live.state_changed.connect(lambda: said.append((user.live.is_final, status.text())))
    user.open(data_of(designs=[{"method": "boin"}, {"method": "crm"}]))
    user.wait_for_verdict()
    assert {(is_final, "Still checking" in text) for is_final, text in said if "✓" in text} == {
        (False, True),
        (True, False),
    }


def test_adult_data_for_two_drugs_are_typed_row_by_row_and_get_a_comparator(user):
    user.new_study()
    user.click_text(user.workspace.trial.drugs, "Two")
    user.click(user.workspace.trial.unusual.ticks["given_before"])
    page = user.go_to("Earlier trials")
    assert "one drug alone" in page.hint.text()
    user.click_cell(page.table, 0, 0)
    for cells in (("A", "20", "", "6", "0"), ("B", "", "200", "9", "1")):
        for at, text in enumerate(cells, 1):
            user.write(text)
            user.press(Qt.Key.Key_Return if at == len(cells) else Qt.Key.Key_Tab)
            QApplication.processEvents()
    study = user.document.study
    assert [(each.trial, each.patients, each.dlts) for each in study.earlier_trials] == [
        ("A", 6, 0),
        ("B", 9, 1),
    ]
    assert [each.method for each in study.designs] == ["blrm_combination", "boin_combination"]
