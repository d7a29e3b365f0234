"""The verdict, its plot and the pages around it, by real clicks and keys."""

import json

import pytest
from PySide6.QtWidgets import QLabel

from app.main import main
from tests.support import COVARIATES, FOLDER, SKELETON, data_of, grid_data
from ui.wizard.agent_card import DOSE

FIVE = [{"method": each} for each in ("three_plus_three", "boin", "i3plus3", "keyboard", "crm")]


def test_the_lead_is_tried_on_random_curves_and_each_design_has_its_point(user):
    user.open(data_of(toxicity=SKELETON, designs=FIVE[:2]))
    snapshot, summary = user.wait_for_verdict(), user.results_tab("Details")
    assert "Accuracy on 20 random curves" in summary.support.text()
    assert summary.random.isVisible()
    found = [snapshot.result(at, 0).measures for at in (0, 1)]
    assert [each.points for each in summary.balance.content.traces] == [
        ((pytest.approx(sum(each.patients[3:])), pytest.approx(each.correct_selection)),)
        for each in found
    ]
    user.type_in_cell(user.go_to("Scenarios").table, 0, 1, "2")
    assert user.wait_for_results().random_curves is snapshot.random_curves
    user.type_in(user.go_to("Target").target, "30")
    assert user.wait_for_verdict().random_curves is not snapshot.random_curves


def test_an_older_study_shows_its_saved_results_and_gains_the_new_measures(user):
    user.window.files.open(FOLDER / "samples" / "version-1-trial.dosecraft")
    old = user.live.snapshot
    assert (old.is_complete, old.lacks_measures) == (True, True)
    new = user.wait_for_verdict()
    assert new.result(0, 0).measures.selection == old.result(0, 0).measures.selection
    assert "too high a dose" in user.results_tab("Summary").price.text()
    assert not user.document.is_modified


def test_an_older_study_is_offered_the_varied_scenarios_and_a_new_one_has_them(user):
    user.open(data_of())
    page = user.go_to("Scenarios")
    user.click_text(page, "Add steep, flat and cliff-like curves")
    assert "Cliff, MTD at 20 mg" in user.wait_for_results().scenarios
    assert not page.regenerate.isVisible()
    user.shortcut("z")
    user.window.files.new()
    assert user.document.study.generated_scenarios == "varied"


def test_a_protocol_opens_as_its_study_and_is_never_saved_over(user, asked):
    (study := user.folder / "s.dosecraft").write_text(
        json.dumps(data_of(title="T", toxicity=SKELETON, simulation={"trials": 5}))
    )
    word = user.folder / "p.docx"
    assert main(["report", str(study), "-o", str(word), "--part", "section"]) == 0
    before, asked.answers = word.read_bytes(), [word, user.folder / "again.dosecraft"]
    user.window.files.choose_and_open()
    assert (user.document.study.title, user.document.path) == ("T", None)
    assert user.window.files.save()
    assert word.read_bytes() == before


def test_enter_on_the_last_dose_offers_a_row_that_counts_only_once_it_is_typed_in(user):
    user.open(data_of(doses=3))
    table = user.go_to("Doses").agent.table
    user.type_in_cell(table, 2, DOSE, "35")
    assert user.document.study.agents[0].doses == (10, 20, 35)
    for dose in ("50", "75"):
        user.write(f"{dose}\r")
        user.qtbot.waitUntil(lambda: table.state() != table.State.EditingState)
    assert user.document.study.agents[0].doses == (10, 20, 35, 50, 75)
    assert table.currentIndex().row() == 5


def test_with_eight_doses_the_right_one_keeps_its_label(user):
    doses = [1000 * each + 125 for each in range(1, 9)]
    user.open(data_of(doses=doses, designs=FIVE[:3]))
    user.wait_for_results()
    plot = user.results_tab("Summary").plots.selection
    for scenario, dose in enumerate(doses):
        user.live.show_scenario(scenario)
        ticks = dict(plot._ticks[plot.bottom])
        assert (ticks[scenario], len(ticks) < 9) == (str(dose), True)


def test_an_improve_tab_says_what_it_will_show_before_it_is_run(user):
    user.open(data_of(toxicity=SKELETON))
    user.wait_for_results()
    page = user.go_to("Improve")
    for at in range(page.tabs.count()):
        user.open_tab(page.tabs.tabBar(), page.tabs.tabText(at))
        view = page.tabs.currentWidget()
        assert view.answer or any(
            each.isVisible() and "You will" in each.text() for each in view.findChildren(QLabel)
        )
        assert view.standing.table.rows[0][0].text == "BOIN"


def test_a_pin_shows_before_and_after_and_reopens_without_a_rerun(user, monkeypatch):
    user.open(data_of(toxicity=SKELETON))
    before = user.wait_for_results().result(0, 0).measures.correct_selection
    pins = user.results_tab("Details").pins
    assert not pins.unpin.isVisible()
    user.click(pins.pin)
    user.type_in(user.go_to("Target").cohort, "2")
    after = user.wait_for_results().result(0, 0).measures.correct_selection
    user.results_tab("Details")
    cell = pins.table.table.rows[0][1]
    assert cell.text == f"{100 * before:.1f} → {100 * after:.1f}%"
    assert f"{abs(100 * (after - before)):.1f} ±" in cell.note

    assert user.window.files.save()
    with monkeypatch.context() as patch:
        patch.setattr("ui.state.live.Run", None)
        user.window.files.open(user.document.path)
        user.qtbot.waitUntil(user.workspace.results.summary.isVisible)
        user.results_tab("Details")
        assert pins.table.table.rows[0][1] == cell
    user.click(pins.go_back)
    assert (user.document.study.cohort_size, len(user.document.study.pins)) == (3, 1)
    user.click(pins.unpin)
    assert not user.document.study.pins


def test_the_subgroups_of_a_two_drug_scenario_are_added_edited_and_removed(user):
    surface = [[0.1, 0.2, 0.4], [0.2, 0.35, 0.55]]
    user.open(grid_data("boin_combination", toxicity=surface, covariates=COVARIATES))
    page = user.go_to("Scenarios")
    user.click(page.grid_subgroups.add)
    user.type_in_cell(page.grid, 0, 1, "33")
    user.click_text(page.grid_subgroups.who, "A")
    (scenario,) = user.document.study.scenarios
    assert scenario.toxicity[0] == (0.1, 0.2, 0.4)
    assert scenario.subgroups[0].toxicity == ((0.1, 0.33, 0.4), (0.2, 0.35, 0.55))
    assert set(scenario.subgroups[0].when) == {"Renal", "Gene"}
    user.click(page.grid_subgroups.remove)
    assert not user.document.study.scenarios[0].subgroups
    assert page.grid.entry(0, 1).text == "20"
