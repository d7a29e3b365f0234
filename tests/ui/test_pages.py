import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QApplication, QLabel

from engine.study.declared import Kind
from tests.support import SKELETON, data_of
from ui.forms.design_form import EDITORS


def doses(user):
    return user.document.draft["agents"][0]["doses"]


def test_designs_follow_the_answer_until_they_are_changed(user):
    user.new_study()
    user.click_text(user.workspace.trial, "printed table")
    assert "crm" not in [each.method for each in user.document.study.designs]
    user.click(user.design_form("BOIN").fields["titration"].editor.box)
    chosen = user.document.study.designs
    user.click_text(user.go_to("Trial"), "statistical model")
    assert user.document.study.designs == chosen


def test_a_decimal_comma_is_read_and_shown_back(user):
    user.open(data_of())
    page = user.go_to("Target")
    user.type_in(page.target, "27,5")
    assert page.target.editor.line.text() == "27,5"
    user.press(Qt.Key.Key_Tab)
    assert (user.document.study.target, page.target.editor.line.text()) == (0.275, "27.5")


def test_a_fraction_in_a_per_cent_field_is_questioned(user):
    user.open(data_of())
    page = user.go_to("Target")
    user.type_in(page.target, "0.25")
    assert "If you meant 25%, type 25" in page.target.messages.text()


def test_a_value_past_its_limit_is_named_and_never_clamped(user):
    user.open(data_of())
    page = user.go_to("Trial")
    user.type_in(page.patients, "1001")
    user.go_to("Doses")
    user.go_to("Trial")
    assert page.patients.editor.line.text() == "1001"
    assert "The limit is 1,000" in page.patients.messages.text()
    assert "⚠" in user.workspace.steps.currentItem().text()


def test_undo_takes_back_a_whole_entry_from_inside_its_field(user):
    user.open(data_of())
    user.type_in(user.go_to("Trial").patients, "120")
    page = user.go_to("Target")
    user.type_in(page.target, "33")
    user.shortcut("z")
    assert (page.target.editor.line.text(), user.document.study.max_patients) == ("25", 120)
    user.shortcut("z")
    assert user.document.study.max_patients == 30
    assert not user.document.is_modified
    user.press("z", Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier)
    assert user.document.study.max_patients == 120


def test_a_dose_out_of_order_is_marked_at_its_cell(user):
    user.open(data_of())
    agent = user.go_to("Doses").agent
    user.type_in_cell(agent.table, 3, 1, "2,5")
    assert "Level 4 (2.5) is not above level 3 (30)" in agent.messages.text()
    assert agent.table.entry(3, 1).problem
    assert agent.table.currentIndex().row() == 4
    user.shortcut("z")
    assert doses(user) == [10, 20, 30, 40, 50]


def test_escape_takes_back_what_was_typed_in_a_cell(user):
    user.open(data_of())
    agent = user.go_to("Doses").agent
    user.type_in_cell(agent.table, 4, 1, "60")
    user.type_in_cell(agent.table, 0, 1, "77", finish=Qt.Key.Key_Escape)
    assert doses(user) == [10, 20, 30, 40, 60]


def test_doses_are_pasted_with_their_heading_and_unit(user):
    user.open(data_of())
    agent = user.go_to("Doses").agent
    QApplication.clipboard().setText("Level\tDose\n1\t0,5 mg/kg\n2\t1 mg/kg\n3\t2 mg/kg\n")
    user.click(agent.paste)
    user.click(agent.add)
    assert (doses(user), user.document.study.agents[0].unit) == ([0.5, 1, 2, 4], "mg/kg")
    user.paste_at(agent.table, 0, 1, "\n".join(map(str, range(1, 32))))
    assert "The limit is 30 doses" in agent.messages.text()
    assert doses(user) == [0.5, 1, 2, 4]


def test_removing_a_dose_keeps_the_start_skeleton_and_scenarios_with_their_doses(user):
    user.open(data_of({"method": "crm", "skeleton": SKELETON}, toxicity=SKELETON, start=3))
    page = user.go_to("Doses")
    user.click_cell(page.agent.table, 1, 0)
    user.click(page.agent.remove)
    study, rest = user.document.study, (0.05, 0.25, 0.4, 0.55)
    assert (study.start, study.designs[0].skeleton, study.scenarios[0].toxicity) == (2, rest, rest)
    assert page.own_curves.isVisible()


def test_the_wheel_does_not_change_a_choice(user):
    user.open(data_of())
    picker = user.go_to("Doses").start.editor.picker
    none = Qt.KeyboardModifier.NoModifier
    turn = (QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, none, Qt.ScrollPhase.NoScrollPhase)
    QApplication.sendEvent(picker, QWheelEvent(QPointF(5, 5), QPointF(5, 5), *turn, False))
    assert not user.document.is_modified


def test_every_kind_of_setting_has_an_editor():
    # A part of a whole trial has a form of its own, made of these editors.
    assert set(EDITORS) == set(Kind) - {Kind.PART}


def test_a_safety_rule_goes_off_only_by_its_switch(user):
    user.open(data_of())
    field = user.design_form("BOIN").fields["eliminate_above"]
    user.type_in(field, "")
    assert user.document.study is None
    user.click(field.editor.switch)
    assert user.document.study.designs[0].eliminate_above is None
    assert "never stops for toxicity" in field.messages.text()


def test_one_end_of_a_range_can_be_changed_alone(user):
    user.open(data_of())
    field = user.design_form("BOIN").fields["interval"]
    user.type_in(field.editor.lines[1], "40")
    assert user.document.study.designs[0].interval == (0.15, 0.4)
    user.type_in(field.editor.lines[1], "")
    assert user.document.study.designs[0].interval is None


def test_a_setting_that_no_longer_applies_stays_in_view_while_it_is_a_mistake(user):
    user.open(data_of({"method": "crm", "eliminate_above": 0.9}))
    form = user.design_form("CRM")
    user.click(form.fold.toggle)
    user.pick(form.fields["estimation"].editor.picker, "Two-stage likelihood")
    rule = form.fields["eliminate_above"]
    assert "Turn it off" in rule.messages.text()
    user.click(rule.editor.switch)
    assert not rule.isVisible()
    assert user.document.study.designs[0].estimation == "mle"


def test_a_skeleton_is_typed_dragged_pasted_and_reset(user):
    def skeleton():
        return user.document.study.designs[0].skeleton

    user.open(data_of("crm"))
    editor = user.design_form("CRM").fields["skeleton"].editor
    user.type_in_cell(editor.table, 0, 4, "70")
    assert skeleton() == (0.057, 0.136, 0.25, 0.382, 0.7)
    user.drag(editor.plot, 3, 0.382, 0.45, 0.5)
    assert skeleton()[3] == pytest.approx(0.5, abs=0.011)
    user.shortcut("z")
    assert skeleton()[3] == 0.382
    user.drag(editor.plot, 3, 0.382, 0.95)
    assert skeleton()[3] == 0.69
    user.paste_at(editor.table, 0, 0, "\n".join(map(str, SKELETON)))
    assert skeleton() == tuple(SKELETON)
    assert "read as fractions" in editor.notice.text()
    user.click(editor.reset)
    assert skeleton() is None


def test_several_skeletons_are_averaged(user):
    user.open(data_of("crm"))
    form = user.design_form("CRM")
    user.click(form.fold.toggle)
    editor = form.fields["skeletons"].editor
    user.click(editor.add)
    user.click(editor.add)
    user.type_in_cell(editor.table, 1, 0, "1")
    user.type_in(form.fields["skeleton_weights"], "2 1")
    design = user.document.study.designs[0]
    assert ([each[0] for each in design.skeletons], design.skeleton_weights) == (
        [0.12, 0.01],
        (2, 1),
    )
    assert "averaged" in form.rules.text()


def test_scenarios_follow_the_target_until_one_is_dragged(user):
    user.open(data_of())
    user.type_in(user.go_to("Target").target, "30")
    page = user.go_to("Scenarios")
    assert page.table.entry(1, 2).text == "30"
    user.click_cell(page.table, 1, 0)
    user.drag(page.plot, 1, 0.3, 0.2)
    edited = user.document.study.scenarios[1]
    assert edited.toxicity[1] == pytest.approx(0.2, abs=0.011)
    assert edited.name == "MTD at 20 mg, edited"
    assert user.wait_for_results().scenarios[user.live.scenario] == edited.name
    user.click(page.regenerate)
    assert not user.document.study.scenarios


def test_scenarios_are_pasted_and_a_fall_is_flagged_at_its_cell(user):
    user.open(data_of(doses=3))
    page = user.go_to("Scenarios")
    QApplication.clipboard().setText("Flat\t10%\t12%\t14%\nOdd\t5%\t30%\t20%\n")
    user.click(page.paste)
    assert [(each.name, each.toxicity) for each in user.document.study.scenarios] == [
        ("Flat", (0.1, 0.12, 0.14)),
        ("Odd", (0.05, 0.3, 0.2)),
    ]
    assert page.table.entry(1, 3).caution
    assert "Odd, 30 mg: This DLT rate is below" in page.messages.text()
    user.paste_at(page.table, 0, 2, "1\t2\t3")
    assert "does not fit" in page.messages.text()
    user.click(page.add)
    user.click_cell(page.table, 0, 0)
    user.press(Qt.Key.Key_Delete)
    assert [each.name for each in user.document.study.scenarios] == ["Odd", "Scenario 3"]


def test_users_text_is_never_taken_for_markup(user):
    name = "<b>A & B</b>"
    scenario = {"name": name, "toxicity": SKELETON}
    user.open(data_of({"method": "boin", "name": name}, title=name, scenarios=[scenario]))
    user.wait_for_results()
    assert name in user.workspace.results.summary.answer.text()
    assert user.go_to("Designs").tabs.tabText(0) == "<b>A && B</b>"
    labels = [each for each in user.window.findChildren(QLabel) if name in each.text()]
    assert {each.textFormat() for each in labels} == {Qt.TextFormat.PlainText}
