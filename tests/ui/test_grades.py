"""Grades and exposure in the window, and the list of designs."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from engine.designs.catalogue import registry
from tests.support import PK, data_of
from tests.ui.trials import advice_on, with_patients


def headings_of(table):
    model = table.model()
    return [model.headerData(at, Qt.Orientation.Horizontal) for at in range(model.columnCount())]


@pytest.mark.slow
def test_ticks_suggest_designs_and_the_results_plot_grades_and_exposure(user):
    user.new_study()
    for key in ("grades", "exposure"):
        user.click(user.workspace.trial.unusual.ticks[key])
    assert {"blrm_ordinal", "pk_crm"} <= {each.method for each in user.document.study.designs}
    assert any("stand-ins" in str(each) for each in user.document.cautions)
    user.wait_for_results()
    view = user.results_tab("Grades and exposure")
    assert view.grades.isVisible()
    assert view.exposure.content.limit == 100
    for _, *cells in view.table.table.rows:
        assert 0 < sum(each.value for each in cells) <= 30 + 1e-9


def test_a_scenarios_grades_and_exposures_are_assumed_until_they_are_typed(user):
    designs = [{"method": "gboin"}, {"method": "pk_crm", "pk": PK}]
    user.open(data_of(toxicity=[0.05, 0.1, 0.25, 0.4, 0.5], designs=designs))
    curves = user.go_to("Scenarios").curves
    user.type_in_cell(curves.table, 1, 2, "2")
    assert "cannot be below the DLT rate" in str(user.document.problems[0])
    user.type_in_cell(curves.table, 1, 2, "15")
    user.paste_at(curves.table, 3, 2, "12\t24\t36\t48\t60")
    (scenario,) = user.document.study.scenarios
    assert scenario.toxicity_grade2[:3] == pytest.approx((0.15, 0.19, 0.414), abs=1e-3)
    assert (scenario.toxicity_grade4, scenario.auc) == (None, (12, 24, 36, 48, 60))
    assert curves.exposure.isVisible()
    user.click_cell(curves.table, 1, 2)
    user.press(Qt.Key.Key_Delete)
    assert user.document.study.scenarios[0].toxicity_grade2 is None


def test_grades_are_typed_for_patients_and_steer_the_advice(user, asked):
    user.open(with_patients("NNN", design="gboin"))
    patients = user.workspace.conduct.today.patients
    grade, event, dlt = map(headings_of(patients.table).index, ("Grade", "Event", "DLT"))
    assert advice_on(user).consulted is None
    assert "Enter the worst treatment-related grade" in advice_on(user).messages.text()
    for row, text in enumerate("220"):
        user.type_in_cell(patients.table, row, grade, text)
    user.type_in_cell(patients.table, 0, event, "=Rash")
    panel = advice_on(user)
    assert panel.headline.text() == "Treat 3 patients at 10 mg."
    assert panel.beliefs.grades.isVisible()
    assert user.document.study.trial.patients[0].event == "=Rash"

    asked.answers = ["Found at source check"]
    user.type_in_cell(patients.table, 2, dlt, "y")
    assert advice_on(user).consulted is None
    assert "grade 0 means that there was no event" in advice_on(user).messages.text()


def test_a_plain_trial_has_no_columns_or_tabs_for_them(user):
    user.open(with_patients())
    table = user.workspace.conduct.today.patients.table
    in_view = {each for at, each in enumerate(headings_of(table)) if not table.isColumnHidden(at)}
    assert not {"Grade", "Event", "AUC"} & in_view
    tabs = user.go_to("Results").tabs
    shown = [tabs.tabText(at) for at in range(tabs.count()) if tabs.isTabVisible(at)]
    assert not {"Borrowing", "Grades and exposure"} & {*shown}


def test_the_list_shows_a_few_designs_and_folds_the_rest_with_their_checks(user):
    user.new_study()
    page = user.go_to("Designs")
    user.open_tab(page.tabs, "+ Add")
    buttons = page.offers.add_buttons
    assert {*buttons} == {
        key
        for key, each in registry.all_methods().items()
        if (each.about.drugs == 1 or each.has_orderings)
        and not (each.models_all_arms or each.needs.later_cycles)
    }
    assert sum(each.isVisible() for each in buttons.values()) == 3
    *_, doubtful = page.offers.groups.values()
    assert doubtful.isAncestorOf(buttons["bivariate_crm"])
    assert any("Unconfirmed:" in each.text() for each in doubtful.findChildren(QLabel))
    user.add_design("bivariate_crm")
    assert "Unconfirmed" in page.form.checks.text()
