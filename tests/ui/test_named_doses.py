"""Levels -1, 1, 2a and 2b, from the Doses page through import and advice to the protocol."""

import datetime
import json

import docx
import openpyxl
import pytest
from openpyxl.styles import Font
from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QApplication

import engine
from engine.conduct.seal import outside_edits
from tests.lists import NAMED_DOSES, workbook
from tests.support import FOLDER, data_of
from tests.ui.trials import advice_on, apply_amendment, decide, page_to_amend
from tests.ui.user import LEFT
from ui.wizard.agent_card import DOSE, LEVEL, SCHEDULE

HEADINGS = ["Study no.", "Dose level", "DLT in cycle 1?", "Began", "Site", "Zählt"]


def week(*rows, struck=0):
    def change(sheet):
        for cell in sheet[struck] if struck else ():
            cell.font = Font(strike=True)

    today = datetime.date.today()
    lines = [
        [name, level, dlt, today - datetime.timedelta(age), 1, counts]
        for name, level, dlt, age, counts in rows
    ]
    return workbook(change, Patients=[HEADINGS, *lines])


def preview(user, asked, content):
    patients = user.go_to("Run the trial").today.patients
    (path := user.folder / "week.xlsx").write_bytes(content)
    asked.answers = [path]
    user.click(patients.load)
    user.qtbot.waitUntil(patients.dialog.isVisible)
    return patients.dialog


def accept(user, dialog):
    user.qtbot.waitUntil(dialog.accept_button.isEnabled)
    user.click(dialog.accept_button)
    user.window.activateWindow()
    user.qtbot.waitUntil(user.window.isActiveWindow)
    return advice_on(user)


@pytest.mark.slow
def test_named_doses_go_from_the_doses_page_to_the_protocol(user, asked):
    user.open(data_of(doses=[10, 20, 30]))
    card = user.go_to("Doses").agent
    user.type_in(card.name, "Velo")
    for row, text in enumerate(("100 mg once daily", "200 mg 21 of 28 days", "200 mg twice daily")):
        user.type_in_cell(card.table, row, DOSE, text)
    user.type_in_cell(card.table, 1, LEVEL, "2a")
    user.type_in_cell(card.table, 2, LEVEL, "Level 2b")
    user.click(card.fallback)
    assert (user.document.draft["agents"], user.document.study.start) == ([NAMED_DOSES], 2)

    rows = [("01", 1, "N", 90, "ja"), ("02", 1, "N", 89, "nein"), ("03", 1, "N", 80, "ja")]
    rows += [("04", 1, "N", 70, "ja"), ("05", "2a", "N", 40, "ja"), ("06", "2b", "Y", 39, "ja")]
    rows += [("07", "2a", "N", 38, "ja"), ("08", "2a", "N", 3, "ja")]
    dialog = preview(user, asked, week(*rows, struck=7))
    for words, answer in (
        ("row 7 struck", "Leave them out"),
        ("Began", "first dose"),
        ("Zählt", "means evaluable"),
    ):
        assert not dialog.accept_button.isEnabled()
        assert words in dialog.questions.text.text()
        user.click_text(dialog.questions, answer)
    assert 'Read from the sheet "Patients"' in dialog.messages.text()
    advice = accept(user, dialog).consulted.advice
    assert (advice.wait, advice.patients, advice.pending) == (True, [0, 3, 2, 0], [0, 0, 1, 0])

    path = user.document.path
    user.shortcut("s")
    user.window.files.open(path)
    rows[-1] = ("08", "2a", "N", 30, "ja")
    dialog = preview(user, asked, week(*rows, struck=7))
    assert not dialog.questions.isVisible()
    panel = accept(user, dialog)
    assert panel.headline.text() == "Treat 3 patients at 200 mg twice daily (level 2b)."
    assert user.wait_for_results().scenarios[:2] == ["MTD at level -1", "MTD at level 1"]

    page = user.go_to("Protocol")
    asked.answers = [target := user.folder / "protocol.docx"]
    user.qtbot.waitUntil(page.save_buttons[".docx"].isEnabled, timeout=60_000)
    user.click(page.save_buttons[".docx"])
    user.qtbot.waitUntil(target.exists, timeout=60_000)
    document = docx.Document(target)
    assert [[cell.text for cell in row.cells] for row in document.tables[0].rows[1:]] == [
        ["-1", "50 mg once daily", ""],
        ["1", "100 mg once daily", "Starting dose"],
        ["2a", "200 mg, 21 of 28 days", ""],
        ["2b", "200 mg twice daily", ""],
    ]
    assert any("starts at 100 mg once daily (level 1)" in each.text for each in document.paragraphs)


def test_patients_and_a_recorded_cohort_keep_their_dose_when_it_is_renamed(user, asked):
    patients = [{"dose": [200], "regimen": ["twice daily"], "dlt": False}] * 3
    user.open(data_of(agents=[NAMED_DOSES], start=2, trial={"patients": patients}))
    decide(user, "200 mg, 21 of 28 days (level 2a)", "Low-grade rash")
    card = page_to_amend(user, "Doses").agent
    user.type_in_cell(card.table, 2, SCHEDULE, "days 1-21")
    user.type_in_cell(card.table, 3, SCHEDULE, "BID")
    user.type_in_cell(card.table, 2, LEVEL, "2")
    user.click(card.fallback)
    apply_amendment(user, "The protocol's own names")
    panel = advice_on(user)
    assert panel.headline.text().startswith("The team decided on 200 mg days 1-21 (level 2)")
    assert panel.consulted.advice.patients == [0, 0, 0, 0, 3]
    assert "from twice daily to BID" in user.document.study.trial.log[-1].text
    assert not outside_edits(user.document.draft)
    table = user.workspace.conduct.today.patients.table
    asked.answers = ["Wrong arm"]
    user.type_in_cell(table, 0, 1, "2")
    assert [table.entry(row, 1).text[:10] for row in range(2)] == ["2: 200 mg ", "2b: 200 mg"]


def test_a_study_saved_with_names_and_answers_opens_whole():
    study = engine.load_study(path := FOLDER / "samples" / "version-1-named.dosecraft")
    assert not outside_edits(json.loads(path.read_text(encoding="utf-8")))
    assert study.agents[0].recorded_as
    assert study.trial.list_answers.rows == {"struck": "skip"}
    assert engine.advise(study, engine.recorded_patients(study)).patients == [0, 3, 3, 0]


def test_a_ladder_is_built_and_undone_in_one_step(user):
    user.new_study()
    card, before = user.go_to("Doses").agent, user.document.draft
    user.click(card.build)
    builder = card.builder
    builder.activateWindow()
    user.qtbot.waitUntil(builder.isActiveWindow)
    user.type_in(builder.first, "50")
    user.type_in(builder.tablet, "20")
    assert "not a whole number of tablets" in builder.messages.text()
    assert not builder.accept_button.isEnabled()
    user.type_in(builder.tablet, "25")
    user.click(builder.fallback)
    assert not builder.rise.isVisible()
    user.press(Qt.Key.Key_Return)
    (agent,) = user.document.study.agents
    assert (agent.doses, agent.labels[:2]) == ((25, 50, 100, 175, 250, 350), ("-1", "1"))
    assert user.document.study.start == 2
    user.document.undo()
    assert user.document.draft == before


def test_the_blank_sheet_is_saved_from_the_window(user, asked):
    user.open(data_of(agents=[NAMED_DOSES], start=2))
    asked.answers = [path := user.folder / "site.xlsx"]
    user.click(user.go_to("Run the trial").today.patients.blank)
    assert openpyxl.load_workbook(path)["Choices"]["A2"].value == "50 mg once daily (level -1)"


def test_a_double_click_answers_only_one_question(user, asked):
    user.open(data_of(agents=[NAMED_DOSES], start=2))
    rows = [("01", 1, "N", 90, "ja"), ("02", 1, "N", 89, "nein"), ("03", 1, "N", 80, "ja")]
    dialog = preview(user, asked, week(*rows, struck=4))
    for time in (1000, 1100):
        QApplication.processEvents()
        target = dialog.questions.buttons[1]
        for kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonRelease):
            event = QMouseEvent(kind, QPointF(9, 9), QPointF(), LEFT, LEFT, Qt.KeyboardModifier(0))
            event.setTimestamp(time)
            QApplication.sendEvent(target, event)
    assert (dialog.answers.rows, dialog.answers.columns) == ({"struck": "skip"}, {})
    dialog.reject()


def test_a_second_sheet_is_asked_about_and_a_fault_on_it_is_brought_into_view(user, asked):
    user.open(data_of())
    headings = ["ID", "Level", "DLT"]
    content = workbook(One=[headings, ["a", 1, "N"]], Two=[headings, ["b", 9, "Y"]])
    dialog = preview(user, asked, content)
    user.click_text(dialog.questions, "in turn")
    assert 'Sheet "Two", row 2, Level: There is no level 9' in dialog.messages.text()
    assert (dialog.sheet.currentText(), dialog.table.item(1, 0).text()) == ("Two", "b")
    user.click(dialog.forget)
    user.click_text(dialog.questions, '"One" alone')
    accept(user, dialog)
    assert user.document.study.trial.list_answers.sheets == {"One": "read", "Two": "skip"}
