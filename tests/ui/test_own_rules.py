"""A protocol's own rules and its own table, stated and carried out in the window."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QLabel

import engine
from resources import EXAMPLES
from tests.support import data_of
from tests.ui.protocols import add_rule, state_the_blrm, state_the_cell_therapy
from tests.ui.trials import advice_on, decide, with_patients
from ui.editing.decision_table import pasted_table
from ui.editing.pasting import cells_of
from ui.widgets.messages import Messages

A_DLT = {"count": "dlts", "at_least": 1}
TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]


def design_in(user, position=0):
    return user.document.draft["designs"][position]


def advanced_form(user, name, data):
    user.open(data)
    form = user.design_form(name)
    user.click(form.fold.toggle)
    return form


@pytest.mark.parametrize(
    ("name", "state"),
    [
        pytest.param("blrm-own-rules", state_the_blrm, marks=pytest.mark.slow),
        ("cell-therapy", state_the_cell_therapy),
    ],
)
def test_each_example_can_be_stated_through_the_window(user, name, state):
    state(user)
    stated, example = user.document.study, engine.load_study(EXAMPLES / f"{name}.dosecraft")
    assert engine.describe(stated) == engine.describe(example)
    assert stated.simulation.as_run


def test_a_rule_is_built_from_and_or_and_not_and_a_mistake_stands_at_its_condition(user):
    form = advanced_form(user, "BOIN", data_of(toxicity=TOXICITY))
    card = add_rule(user, form, "Another rule")

    def part(name):
        return user.named(card, f"Rule 1: {name}")

    user.click(part("Condition 1, or"))
    user.click(part("Condition 3, not"))
    user.pick(part("Condition 3, what is counted"), "patients")
    user.type_in(part("Condition 3, the number"), "2.5")
    user.press(Qt.Key.Key_Return)
    said = [each.text() for each in card.builder.findChildren(Messages) if each.isVisible()]
    assert len(said) == 1
    assert "Condition 3, the number" in said[0]
    assert "Enter a whole number" in said[0]
    assert user.document.study is None

    user.type_in(part("Condition 3, the number"), "6")
    user.pick(part("What is done"), "Raise the dose by at most")
    user.type_in(part("The largest increase"), "40")
    user.press(Qt.Key.Key_Return)
    few = {"not": {"count": "patients", "at_least": 6}}
    when = {"any": [A_DLT | {"at": "last_cohort"}, few]}
    assert design_in(user)["own_rules"] == [{"do": "limit", "max_increase": 0.4, "when": when}]
    user.click(card.remove)
    assert "own_rules" not in design_in(user)


def test_a_sentences_blanks_change_its_rule_and_the_results_say_what_it_does(user):
    designs = [{"method": "boin"}, {"method": "three_plus_three"}]
    form = advanced_form(user, "BOIN", data_of(toxicity=TOXICITY, designs=designs))
    tabs = user.workspace.results.tabs
    assert not tabs.isTabVisible(tabs.indexOf(user.workspace.results.own_rules))
    card = add_rule(user, form, "After a DLT, rise", "<b>Slow</b> & sure")
    user.type_in(user.named(card, "Rule 1: The largest increase"), "40")
    user.press(Qt.Key.Key_Return)
    user.click(form.fields["own_rules"].editor.share)
    rule = {"name": "<b>Slow</b> & sure", "do": "limit", "max_increase": 0.4, "when": A_DLT}
    assert design_in(user)["own_rules"] == design_in(user, 1)["own_rules"] == [rule]

    view = user.results_tab("Own rules")
    acted = user.wait_for_results().result(0, 0).to_json()["rules_acted"][0]
    user.qtbot.waitUntil(lambda: f"It acts in {100 * acted:.0f} of 100" in view.answer.text())
    assert "BOIN: Rule 1 (“<b>Slow</b> & sure”). If the trial has" in view.answer.text()
    assert view.answer.textFormat() == Qt.TextFormat.PlainText


def test_a_pause_holds_until_the_team_ends_it(user, asked):
    rule = {"name": "<i>Review</i>", "do": "pause", "when": A_DLT}
    user.open(with_patients("1NNN 2T", designs=[{"method": "crm", "own_rules": [rule]}]))
    panel = advice_on(user)
    assert "Rule 1 (“<i>Review</i>”) applies: the trial has 1 DLT." in panel.reason.text()
    showing = [each for each in panel.findChildren(QLabel) if "<i>Review" in each.text()]
    assert {each.textFormat() for each in showing} == {Qt.TextFormat.PlainText}
    assert decide(user, "Wait", "Meeting next week").consulted.step.is_paused
    assert not decide(user, "End the pause", "Unrelated").consulted.step.is_paused
    assert panel.consulted.advice.next_dose is not None


def test_an_old_study_is_offered_the_trial_as_it_is_run_and_late_onset_is_a_scenarios(user):
    user.open(data_of(toxicity=TOXICITY, simulation={"trials": 200, "exact": True}))
    page = user.go_to("Scenarios")
    user.click(page.run_as_run)
    assert user.document.draft["simulation"] == {"trials": 200, "as_run": True}
    assert not page.run_as_run.isVisible()
    user.click(page.fold.toggle)
    user.type_in(page.onset.field, "80")
    user.press(Qt.Key.Key_Return)
    assert user.document.study.scenarios[0].late_share == 0.8


ROWS = (
    "Patients\tEscalate if DLTs ≤\tDe-escalate if DLTs ≥\tEliminate if DLTs ≥\n"
    "1\t0\t1\tNA\n2\t0\t1\tNA\n3\t0\t2\t3\n"
)
COLUMNS = (
    "Number of evaluable patients\t1\t2\t3\nEscalate if # of DLT <\t1\t1\t1\n"
    "De-escalate if # of DLT >=\t1\t1\t2\nEliminate if # of DLT >=\t\t–\t3\n"
)
LETTERS = "DLTs\t1\t2\t3\n0\tE\tE\tE\n1\tD\tD\tS\n2\t\tD\tD\n3\t\t\tDU\n"
PRINTED = (
    "Patients\tGo up\tStay\tGo down\tGo down and close this dose\n"
    "1\t0\t–\t1\t–\n2\t0\t–\t1 or more\t–\n3\t0\t1\t2\t3\n"
)
READ = {"escalate": [0, 0, 0], "deescalate": [1, 1, 2], "eliminate": [None, None, 3]}


@pytest.mark.parametrize("text", [ROWS, COLUMNS, LETTERS, PRINTED], ids=range(4))
def test_a_table_is_read_in_each_usual_layout(text):
    assert pasted_table(cells_of(text)).table == READ


def test_sizes_that_a_table_lacks_are_filled_in_cautiously_and_that_is_said():
    found = pasted_table(cells_of("N\tEscalate\tDe-escalate\n3\t0\t2\n6\t1\t3\n"))
    assert found.table["escalate"] == [None, None, 0, 0, 0, 1]
    assert found.table["deescalate"] == [None, 2, 2, 2, 2, 3]
    assert "It lacked 4 rows" in found.notice


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Dose\tRate\n10\t0.1\n", "Copy it with its headings"),
        (ROWS.replace("3\t0\t2", "3\tsome\t2"), "for 3 patients, is not the most DLTs"),
        (ROWS.replace("2\t0\t1", "1\t0\t1"), "has 1 patient twice"),
        (LETTERS.replace("2\t\tD\tD", "2\t\tD\tE"), "For 3 patients, the moves must run"),
    ],
    ids=range(4),
)
def test_cells_that_are_no_table_are_refused_with_a_remedy(text, said):
    with pytest.raises(engine.InputError, match=said):
        pasted_table(cells_of(text))


def test_a_table_is_pasted_or_begun_from_another_design_and_a_bold_entry_is_marked(user):
    user.open(data_of("table", toxicity=TOXICITY))
    field = user.design_form("Own table").fields["decision_table"]
    editor = field.editor
    user.choose_from(editor.start, "Keyboard")
    keyboard = engine.describe(engine.parse_study(data_of("keyboard")))["decision_table"]
    assert design_in(user)["decision_table"]["escalate"] == keyboard["escalate"]
    QApplication.clipboard().setText(ROWS)
    user.click(editor.paste)
    assert design_in(user)["decision_table"] == READ
    user.type_in_cell(editor.table, 2, 0, "2")
    assert user.document.study is None
    assert "More DLTs must not lead to a bolder move" in field.messages.text()
