"""Two drugs in practice: gaps, response and late toxicity, by real clicks."""

import io

import docx
import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLabel

import engine
from engine.report.protocol import protocol
from tests.support import data_of, grid_data
from tests.ui.test_two_drugs import click_dose
from tests.ui.trials import advice_on
from ui.editing import doses
from ui.editing.gaps import with_gap_toggled
from ui.plots.heatmaps import HeatmapPlot
from ui.protocol.files import report_file

WITH_A_GAP = [[0.05, 0.15, None], [0.1, 0.3, 0.6]]


@pytest.mark.slow
def test_a_new_study_with_a_gap_and_response_leads_to_its_heatmaps(user):
    user.new_study()
    workspace = user.workspace
    user.click_text(workspace.trial, "Two, in combination")
    user.click(workspace.trial.unusual.ticks["response"])
    user.click(workspace.next)
    click_dose(user, workspace.doses.grid, 2)
    assert workspace.doses.grid.content.gaps == (2,)
    for _ in range(3):
        user.click(workspace.next)
    page = workspace.scenarios
    user.click_cell(page.table, 0, 0)
    assert page.grid.entry(0, 2).is_hatched
    user.paste_at(page.grid, 0, 0, "5\t10\t-\n10\t15\t40\n24\t40\t60\n")
    user.paste_at(page.response_grid, 0, 0, "10\t20\t\n20\t50\t60\n52\t60\t70\n")
    user.click(workspace.next)
    snapshot, plots = user.wait_for_results(), workspace.results.summary.plots
    assert snapshot.study.unavailable == ((1, 3),)
    assert snapshot.design_names == ["BOIN", "BOIN12", "POCRM I/II"]
    maps = [plots.truth_map.content, selections := plots.selection_map.content]
    user.pick(plots.shown, "Show response rates")
    assert plots.rates_map.isVisible()
    toxicity, response, utility = plots.rates_map.content.panels
    assert toxicity.values[:4] == (0.05, 0.1, None, 0.1)
    assert (response.values[6], response.ringed) == (0.52, (6,))
    assert (utility.values[4], utility.ringed) == (pytest.approx(40 * 0.85 + 60 * 0.5), (4,))
    assert {each.gaps for each in (*maps, plots.rates_map.content)} == {(2,)}
    expected = engine.simulate(snapshot.study).results[len(snapshot.scenarios)].measures
    assert selections.panels[1].values == tuple(np.ravel(expected.selection))
    assert [panel.ringed for panel in selections.panels] == [(6,), (4,), (6,)]
    document = docx.Document(io.BytesIO(report_file(protocol(snapshot, 1), snapshot, ".docx")))
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    assert "Left out" in cells
    assert not [each for each in cells if "nan" in each.split("%")]


def test_late_toxicity_suggests_tite_pocrm_and_takes_its_weights(user):
    user.new_study()
    trial = user.workspace.trial
    user.click_text(trial, "Two, in combination")
    user.click(trial.unusual.ticks["late"])
    form = user.design_form("TITE-POCRM")
    user.click(form.fold.toggle)
    user.type_in(form.fields["weight_points"], "7: 60, 40: 80")
    assert "before 28" in form.fields["weight_points"].messages.text()
    user.type_in(form.fields["weight_points"], "7: 60, 14: 80")
    assert user.document.study.designs[0].weight_points == ((7, 0.6), (14, 0.8))
    assert "60% at day 7" in form.rules.text()


def test_a_gap_that_cannot_be_or_that_cuts_a_dose_off_is_named(user):
    user.open(grid_data("pipe", (3, 2), start=[1, 2]))
    page = user.go_to("Doses")
    for dose, words in ((0, "it is the lowest"), (1, "Choose another starting dose")):
        click_dose(user, page.grid, dose)
        assert words in page.gaps.messages.text()
        assert not user.document.study.unavailable
    menu = page.gaps.editor.menu
    menu.popup(page.pos())
    for key in (Qt.Key.Key_Down, Qt.Key.Key_Down, Qt.Key.Key_Return):
        QTest.keyClick(menu, key)
    assert user.document.study.unavailable == ((2, 1),)
    assert "Put back a combination just below" in page.gaps.messages.text()
    user.shortcut("z")
    assert not user.document.study.unavailable


def test_the_studys_own_lists_follow_a_gap_out_and_back():
    ordering = [[1, 1], [1, 2], [2, 1], [2, 2], [2, 3]]
    designs = [
        {"method": "pocrm", "orderings": [ordering], "skeleton": [0.05, 0.1, 0.2, 0.3, 0.4]},
        {"method": "pipe", "skeleton": WITH_A_GAP},
        {
            "method": "crm",
            "path": [[1, 1], [1, 2], [2, 1], [2, 2]],
            "skeleton": [0.1, 0.2, 0.3, 0.4],
        },
    ]
    draft = grid_data("pipe", toxicity=WITH_A_GAP, unavailable=[[1, 3]], designs=designs)
    whole = engine.parse_study(with_gap_toggled(draft, 2))
    assert whole.scenarios[0].toxicity[0][2] == 0.375
    assert whole.designs[0].orderings[0][4] == (1, 3)
    fewer = engine.parse_study(with_gap_toggled(draft, 3))
    assert (len(fewer.designs[0].skeleton), len(fewer.designs[2].path)) == (4, 3)
    assert fewer.scenarios[0].toxicity[1][0] == 0.1
    assert engine.parse_study(doses.without_doses(draft, 1, [1])).unavailable == ((1, 2),)
    assert not engine.parse_study(doses.without_doses(draft, 1, [2])).unavailable
    assert engine.parse_study(doses.with_dose_added(draft, 0)).unavailable == ((1, 3),)


def test_one_drugs_schedules_take_a_partial_order_design(user):
    agent = {"doses": [10, 20, 20, 40], "labels": ["1", "2a", "2b", "3"]}
    user.open(data_of(agents=[agent]))
    form = user.add_design("pocrm").form
    table = form.fields["orderings"].editor.table
    assert table.entry(1, 0).text.split() == ["1", "2b", "2a", "3"]
    assert "diagonal" not in form.fields
    user.type_in_cell(table, 1, 0, "1 2a 3 2b")
    assert user.document.study.designs[1].orderings[1] == (1, 2, 4, 3)
    edited = doses.without_doses(doses.with_dose_added(user.document.draft, 0), 0, [1])
    assert engine.parse_study(edited).designs[1].orderings == ((1, 2, 3, 4), (1, 3, 2, 4))
    assert user.wait_for_results().design_names == ["BOIN", "POCRM"]


def test_two_drugs_take_an_expansion_but_no_comparison(user):
    user.open(grid_data("boin_combination", toxicity=WITH_A_GAP, unavailable=[[1, 3]]))
    user.click((unusual := user.go_to("Trial").unusual).ticks["second_stage"])
    picker = unusual.second_stage.editor.picker
    assert not [at for at in range(picker.count()) if "randomised" in picker.itemText(at)]
    user.pick(picker, "An expansion cohort, watched for toxicity")
    user.go_to("Whole trial")
    user.go_to("Results")
    snapshot = user.wait_for_results()
    assert snapshot.result(0, 0).measures.get("final_selection")[0][2] == 0
    assert report_file(protocol(snapshot, 0), snapshot, ".docx")


def test_a_running_trial_shows_benefit_and_names_a_patient_at_a_gap(user):
    rows = [{"dose": [10, 100], "dlt": False, "response": each} for each in (True, True, False)]
    data = grid_data("boin12_combination", unavailable=[[1, 2]], trial={"patients": rows})
    user.open(data)
    panel = advice_on(user)
    (benefit,) = (
        each for each in panel.findChildren(HeatmapPlot) if each.content and each.content.ringed
    )
    assert (benefit.content.ringed, benefit.content.gaps) == ((0,), (1,))
    assert [each.title for each in benefit.content.panels] == ["Response (%)", "Utility (0 to 100)"]
    user.open(data | {"trial": {"patients": [*rows, rows[0] | {"dose": [10, 200]}]}})
    advice_on(user)
    said = " ".join(each.text() for each in user.workspace.findChildren(QLabel) if each.isVisible())
    assert "is left out of this study. Choose another combination" in said
