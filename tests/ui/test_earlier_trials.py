"""Earlier trials in the window: from pasting them to the protocol and the running trial."""

import docx
import pytest
from PySide6.QtWidgets import QApplication

import engine
from engine.common.problems import InputError
from tests.support import ADULTS, data_of, grid_data
from tests.ui.trials import advice_on, apply_amendment, kinds_in, page_to_amend, with_patients
from ui.editing import earlier
from ui.editing.pasting import cells_of

PASTED = (
    "Study\tDose (mg)\tPatients treated\tDLTs\tDLT rate (%)\n"
    "Adults\t10 mg\t3\t0\t0\n\t20 mg\t6\t0\t0\n\t35 mg\t12\t3\t25\n\t50 mg\t6\t3\t50\n"
    "Total\t\t27\t6\t22\n"
)
BLRM = {"method": "blrm", "borrow": {}}


def prior_on(user):
    page = user.go_to("Earlier trials")
    user.qtbot.waitUntil(
        lambda: "is worth" in page.worth.text() and not page.plots[0].heading.caveat, timeout=60_000
    )
    return page


@pytest.mark.slow
def test_from_a_blank_study_to_a_protocol_with_pasted_adult_data(user, asked):
    user.new_study()
    workspace = user.workspace
    assert workspace.steps.item(3).isHidden()
    user.click(workspace.trial.unusual.ticks["given_before"])
    user.click(workspace.next)
    user.click(workspace.doses.agent.build)
    builder = workspace.doses.agent.builder
    builder.activateWindow()
    user.qtbot.waitUntil(builder.isActiveWindow)
    user.pick(builder.steps, "From the adult dose")
    user.type_in(builder.adult, "30")
    user.click(builder.accept_button)
    assert user.document.study.agents[0].doses == (21, 30, 39, 48)

    user.click(workspace.next)
    QApplication.clipboard().setText(PASTED)
    user.click(workspace.page.paste)
    page = prior_on(user)
    assert user.document.draft["earlier_trials"] == ADULTS
    printed = engine.describe(user.document.study, design="BLRM")
    assert [each.dlts for each in page.plots[0].content.seen] == [0, 0, 3, 3]
    assert [row[-1].value for row in page.prior.table.rows] == pytest.approx(printed["prior_worth"])

    snapshot = user.wait_for_verdict()
    assert "Earlier data are right" in snapshot.scenarios
    answer = user.results_tab("Borrowing").answer.text()
    assert "If the earlier data are right" in answer
    assert "If the drug is more toxic" in answer

    user.choose_design("BLRM")
    protocol = user.go_to("Protocol")
    asked.answers = [path := user.folder / "protocol.docx"]
    user.qtbot.waitUntil(protocol.save_buttons[".docx"].isEnabled, timeout=60_000)
    user.click(protocol.save_buttons[".docx"])
    user.qtbot.waitUntil(path.exists, timeout=60_000)
    text = "\n".join(each.text for each in docx.Document(path).paragraphs)
    assert "The design borrows from the results in the table" in text
    assert engine.load_study(path).earlier_trials == user.document.study.earlier_trials


def test_rows_are_typed_and_a_mistake_is_named_in_its_row(user):
    user.open(data_of("crm", questions={"given_before": True}))
    page = user.go_to("Earlier trials")
    for place, text in enumerate(("Adults", "20", "3", "4")):
        user.type_in_cell(page.table, 0, place, text)
    assert "Row 1, DLTs: There are more DLTs (4) than patients (3)" in page.messages.text()
    assert user.document.study is None
    user.type_in_cell(page.table, 0, 3, "1")
    for place, text in enumerate(("40", "6", "3"), 1):
        user.type_in_cell(page.table, 1, place, text)
    rows = [tuple(each.model_dump().values()) for each in user.document.study.earlier_trials]
    assert rows == [("Adults", 20, 3, 1), ("Adults", 40, 6, 3)]

    user.click(page.borrow)
    assert prior_on(user).worth.text().startswith("The prior of CRM")
    for _ in rows:
        user.click(page.remove)
    assert user.document.study.designs[0].borrow is None


@pytest.mark.slow
def test_patients_who_are_less_alike_make_every_prior_worth_less(user):
    designs = [BLRM, {"method": "crm", "borrow": {}}, {"method": "iboin"}]
    user.open(data_of(BLRM, designs=designs))

    def worths():
        study = user.document.study
        return [
            sum(engine.describe(study, design=name)["prior_worth"])
            for name in ("BLRM", "CRM", "iBOIN")
        ]

    page, usual, said = prior_on(user), worths(), prior_on(user).worth.text()
    user.pick(page.likeness.editor.picker, "Very different")
    assert prior_on(user).worth.text() != said
    assert all(now < before for now, before in zip(worths(), usual, strict=True))

    editor = user.design_form("BLRM").fields["borrow"].editor
    user.click(editor.fold.toggle)
    user.type_in(editor.lines["heterogeneity"], "0.3 0.2")
    assert user.document.study.designs[0].borrow.heterogeneity == (0.3, 0.2)
    assert "own figures" in prior_on(user).likeness.editor.picker.currentText()
    user.click(user.design_form("BLRM").fields["borrow"].editor.switch)
    assert user.document.study.designs[0].borrow is None


@pytest.mark.slow
def test_trials_in_sharp_conflict_stop_the_study_until_the_patients_may_differ(user):
    user.open(data_of(BLRM | {"borrow": {"heterogeneity": [0.125, 0.0625]}}))
    page = prior_on(user)
    QApplication.clipboard().setText("A\t30\t300\t6\nB\t30\t300\t240")
    user.click(page.paste)
    user.qtbot.waitUntil(lambda: "conflict too sharply" in page.messages.text(), timeout=60_000)
    assert user.document.study is None
    assert len(user.document.draft["earlier_trials"]) == 2
    user.pick(page.likeness.editor.picker, "Very different")
    assert "conflict" not in prior_on(user).messages.text()


def test_each_of_two_drugs_has_its_own_rows_and_plot(user):
    user.open(grid_data("blrm_combination", questions={"given_before": True}))
    page = user.go_to("Earlier trials")
    user.paste_at(page.table, 0, 0, "A alone\t20\t-\t1/6\nB alone\t\t100\t0/3\nBoth\t20\t100\t1/3")
    assert "Row 3, dose: Only results of each drug alone" in page.messages.text()
    user.click_cell(page.table, 2, 0)
    user.click(page.remove)
    user.click(page.borrow)
    first, second = (plot.content.seen for plot in prior_on(user).plots)
    assert [(each.amount, each.patients) for each in (*first, *second)] == [(20, 6), (100, 3)]


def test_a_conflict_with_the_earlier_trials_is_an_alert_and_an_edit_to_them_is_logged(user):
    user.open(with_patients("1NTT", design={"method": "crm", "borrow": {}}))
    assert "conflict with the earlier trials" in advice_on(user).alerts.text()
    user.type_in_cell(page_to_amend(user, "Earlier trials").table, 0, 3, "2")
    apply_amendment(user, "The paper was corrected")
    assert kinds_in(user) == ["amendment"]
    assert "conflict with the earlier trials" not in advice_on(user).alerts.text()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("20\t6\t1", [("", 20, 6, 1)]),
        ("A\t20 mg\t1/6 (17%)\n\t2,5\t0 of 3", [("A", 20, 6, 1), ("A", 2.5, 3, 0)]),
        ("DLTs\tN\tDose\n1\t6\t20", [("", 20, 6, 1)]),
        ("A\t20 mg/kg\t6\t1", [("A", "20 mg/kg", 6, 1)]),
    ],
)
def test_a_pasted_table_is_read_however_it_is_laid_out(text, rows):
    found = earlier.pasted(data_of(), cells_of(text), None)
    assert [tuple(each.values()) for each in found] == rows


@pytest.mark.parametrize("text", ["20\t6", "Dose\tTreated\tEvaluable\tDLTs\n20\t7\t6\t1"])
def test_a_pasted_table_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match="Copy"):
        earlier.pasted(data_of(), cells_of(text), None)
