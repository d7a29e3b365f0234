import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import engine
from tests.support import grid_data, some_files
from tests.ui.user import LEFT
from ui.editing import doses
from ui.plots import export
from ui.window.start_screen import example_files

PATH = [[1, 1], [1, 2], [2, 2], [2, 3]]
SURFACE = [[0.05, 0.15, 0.45], [0.1, 0.3, 0.6]]


def click_dose(user, plot, dose):
    user.reach(plot)
    QApplication.processEvents()
    QTest.mouseClick(plot.viewport(), LEFT, pos=plot.position_of(dose).toPoint())


@pytest.mark.slow
def test_a_new_two_drug_study_leads_to_its_heatmaps(user):
    user.new_study()
    workspace = user.workspace
    user.click_text(workspace.trial, "Two, in combination")
    user.click(workspace.next)
    user.paste_at(workspace.doses.agent.table, 0, 0, "50\n100")
    user.pick(workspace.doses.start.editor.picker, "50 mg + 200 mg")
    for _ in range(3):
        user.click(workspace.next)
    user.click_cell(workspace.scenarios.table, 0, 0)
    user.paste_at(workspace.scenarios.grid, 0, 0, "5\t15\t45\n10\t30\t60\n")
    user.click(workspace.next)
    snapshot, plots = user.wait_for_results(), workspace.results.summary.plots
    assert (snapshot.study.start, snapshot.design_names) == ((1, 2), ["BOIN", "POCRM", "PIPE"])
    assert plots.selection_map.isVisible()
    assert not plots.selection.isVisible()
    truth = plots.truth_map.content
    assert [axis.ticks for axis in truth.axes] == [("50", "100"), ("100", "200", "400")]
    assert truth.panels[0].values == tuple(np.ravel(SURFACE))
    assert (truth.ringed, truth.above) == ((4,), (False, False, True) * 2)
    expected = engine.simulate(snapshot.study).results[len(snapshot.scenarios)].measures
    assert plots.selection_map.content.panels[1].values == tuple(np.ravel(expected.selection))
    user.pick(plots.shown, "Show patients")
    assert plots.allocation_map.content.panels[1].values == tuple(np.ravel(expected.patients))
    user.go_to("Trial")
    user.click_text(workspace.trial, "One")
    user.shortcut("z")
    assert user.document.study == snapshot.study


def test_a_surface_is_coloured_and_a_fall_is_flagged_at_its_cell(user):
    user.open(grid_data("pipe", toxicity=SURFACE))
    page = user.go_to("Scenarios")
    before = page.grid.entry(0, 2).fill
    user.type_in_cell(page.grid, 0, 2, "70")
    assert page.grid.entry(0, 2).fill != before
    assert page.grid.entry(1, 2).caution
    assert "S, A 20 mg + B 300 mg: This DLT rate is below" in page.messages.text()
    user.paste_at(page.grid, 0, 0, "1\t2\t3\n4\t5")
    assert "Pasted row 2 has 2 values" in page.messages.text()


def test_a_path_is_clicked_out_and_a_backward_step_is_named(user):
    user.open(grid_data("pipe"))
    page = user.add_design("crm")
    field = page.form.fields["path"]
    user.type_in_cell(page.form.fields["skeleton"].editor.table, 0, 3, "50")
    click_dose(user, field.editor.plot, 4)
    for dose in (2, 5):
        click_dose(user, field.editor.plot, dose)
    design = user.document.study.designs[1]
    assert design.path == ((1, 1), (1, 2), (1, 3), (2, 3))
    assert len(design.skeleton) == 4
    click_dose(user, field.editor.plot, 3)
    assert "Step 5: A 20 mg + B 100 mg" in field.messages.text()
    user.type_in(field, "1,1 2,1 2,2 2,3\r")
    assert user.document.study.designs[1].path[1] == (2, 1)


def test_pocrm_shows_its_orderings_and_takes_its_missing_rules_in_one_click(user):
    user.open(grid_data("pocrm"))
    form = user.design_form("POCRM")
    orderings = form.fields["orderings"].editor
    assert [panel.route for panel in orderings.plot.content.panels[:2]] == [
        (0, 1, 2, 3, 4, 5),
        (0, 3, 1, 4, 2, 5),
    ]
    user.click(form.fields["eliminate_above"].messages.fix_buttons[0])
    user.click(user.results_tab("Details").cautions.fix_buttons[0])
    design = user.document.study.designs[0]
    assert (design.eliminate_above, design.moves, design.diagonal) == (
        0.95,
        "one_above_current",
        False,
    )
    user.design_form("POCRM")
    user.click(orderings.fold.toggle)
    user.click(orderings.remove)
    assert len(user.document.study.designs[0].orderings) == 4
    user.paste_at(orderings.table, 1, 0, "11 12")
    assert (
        "Ordering 2: An ordering holds every combination"
        in form.fields["orderings"].messages.text()
    )


def test_a_prior_grid_takes_one_value_or_one_for_each_cell(user):
    user.open(grid_data("pipe"))
    editor = user.design_form("PIPE").fields["skeleton"].editor
    user.type_in(editor.line, "20")
    assert user.document.study.designs[0].skeleton == 0.2
    user.type_in_cell(editor.table, 1, 2, "40")
    assert user.document.study.designs[0].skeleton == ((0.2, 0.2, 0.2), (0.2, 0.2, 0.4))


@pytest.mark.parametrize(
    ("method", "words"),
    [("pipe", "above the contour"), ("copula", "an overdose"), ("cdp", "Estimated")],
)
def test_the_example_trial_crosses_the_grid(user, method, words):
    user.open(grid_data(method, toxicity=SURFACE, simulation={"trials": 5}, max_patients=12))
    user.wait_for_results()
    view = user.results_tab("Example trial")
    user.qtbot.waitUntil(lambda: view.trial is not None, timeout=30_000)
    view.slider.setValue(6)
    assert view.route_map.content.panels[0].route[0] == 0
    assert view.route_map.content.panels[0].notes[0].endswith(("of 3", "of 6"))
    assert words in view.belief_map.content.title
    assert b"Trial 1" in export.file_content(view.route_map, ".svg")


@pytest.mark.parametrize(
    "path",
    some_files(example_files(), "paediatric-2x3", "first-in-human"),
)
def test_every_example_draws_every_page(user, path):
    user.open(json.loads(path.read_bytes()) | {"simulation": {"trials": 1}})
    assert user.wait_for_results().is_complete
    for page in list(user.workspace.each_page()):
        user.workspace.show_page(page)
        assert not user.window.grab().isNull()
    assert not user.document.is_modified


@given(st.lists(st.tuples(st.integers(0, 1), st.none() | st.integers(1, 7)), max_size=6))
def test_a_two_drug_study_stays_valid_as_doses_come_and_go(steps):
    order = [[1, 1], [1, 2], [1, 3], [2, 1], [2, 2], [2, 3]]
    designs = [
        {"method": "crm", "path": PATH, "skeleton": [0.1, 0.2, 0.3, 0.4], "prior_mtd": 4},
        {
            "method": "pocrm",
            "orderings": [order],
            "skeleton": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6],
            "start": [2, 3],
        },
        {"method": "pipe", "skeleton": SURFACE, "prior_patients": [[1] * 3] * 2},
        {"method": "copula", "skeleton": [[0.1, 0.2], [0.1, 0.2, 0.3]]},
    ]
    draft = grid_data("pipe", toxicity=SURFACE, designs=designs)
    for drug, removed in steps:
        count = len(draft["agents"][drug]["doses"])
        if removed is None and count < 4:
            draft = doses.with_dose_added(draft, drug)
        elif removed and count > 2:
            draft = doses.without_doses(draft, drug, [2 + removed % (count - 2)])
    study = engine.parse_study(draft)
    assert study.designs[2].skeleton == study.scenarios[0].toxicity
