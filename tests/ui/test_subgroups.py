import pytest

import engine
from tests.support import COVARIATES, data_of
from ui.editing import covariates

SCENARIO = {
    "name": "S",
    "toxicity": [0.05, 0.12, 0.25],
    "efficacy": [0.2, 0.5, 0.5],
    "subgroups": [{"when": {"Renal": ["Yes"], "Gene": ["B", "C"]}, "toxicity": [0.25, 0.4, 0.6]}],
}


def study_data(design="crm", **changes):
    return data_of(design, 3, covariates=COVARIATES, scenarios=[SCENARIO]) | changes


@pytest.mark.slow
def test_a_new_study_with_two_characteristics_leads_to_results_by_subgroup(user):
    user.new_study()
    workspace = user.workspace
    assert workspace.steps.item(5).isHidden()
    user.click(workspace.trial.unusual.ticks["subgroups"])
    for _ in range(3):
        user.click(workspace.next)
    page = workspace.patients
    user.type_in(page.cards[0].name, "Renal impairment")
    user.type_in_cell(page.cards[0].table, 1, 1, "30")
    user.pick(page.cards[0].toxicity.picker, "More toxicity")
    user.click(page.add)
    user.write("Age")
    user.type_in_cell(page.cards[1].table, 1, 0, "Over 75")
    scenarios = user.go_to("Scenarios")
    user.click(scenarios.fold.toggle)
    user.type_in(scenarios.fields["trials"], "12")
    view, snapshot = user.results_tab("By subgroup"), user.wait_for_results()
    assert [(each.name, each.shares) for each in snapshot.study.covariates] == [
        ("Renal impairment", (0.7, 0.3)),
        ("Age", (0.5, 0.5)),
    ]
    bar = user.workspace.results.tabs.tabBar()
    assert bar.isTabVisible(bar.currentIndex())
    assert bar.tabAt(bar.tabRect(bar.currentIndex()).center()) == bar.currentIndex()
    assert "Age lowers the MTD two levels" in snapshot.scenarios
    assert snapshot.design_names == ["CRM", "BE-CRM", "BE-CRM frequentist"]
    assert view.scenario.currentText() == "Renal impairment lowers the MTD two levels"
    expected = engine.simulate(snapshot.study).results[len(snapshot.scenarios) + 2].measures
    assert [[each.text for each in row[:3]] for row in view.accuracy.table.rows] == [
        ["Renal impairment: Yes", "30%", "10 mg"],
        ["Everyone else", "70%", "40 mg"],
    ]
    assert list(view.bars[0].content.series[1].values[:-1]) == expected.subgroups[0]["selection"]
    assert list(view.picked.content.series[0].values) == expected.further["indicator_selection"]
    assert view.picked.content.marked == ((0, "Matters"),)
    assert [each.patients for each in view.stages.content.designs[0][2]] == [24, 36]


@pytest.mark.slow
def test_late_toxicity_suggests_a_design_that_does_not_wait(user):
    user.new_study()
    user.click(user.workspace.trial.unusual.ticks["late"])
    user.type_in(user.go_to("Trial").accrual, "6")
    assert user.document.study.timing.accrual_per_day == pytest.approx(6 / 30.4375)
    user.wait_for_results()
    assert "Months that a trial takes" in user.results_tab("Details").support.text()


def test_prevalences_that_do_not_add_up_are_named(user):
    user.open(study_data())
    card = user.go_to("Patients").cards[1]
    user.type_in_cell(card.table, 2, 1, "15")
    assert "add up to 115%" in card.messages.text()


def test_subgroups_follow_the_names_of_characteristics_and_levels(user):
    user.open(study_data())
    page = user.go_to("Patients")
    user.type_in(page.cards[0].name, "Gene 2")
    user.type_in_cell(page.cards[1].table, 1, 0, "Absent")
    user.click(page.cards[1].remove_level)
    assert user.document.study.scenarios[0].subgroups[0].when == {
        "Gene 2": ("Yes",),
        "Gene": ("Absent",),
    }
    user.click(page.cards[0].remove)
    assert not user.document.study.scenarios[0].subgroups


def test_a_closure_follows_its_level():
    design = {"method": "dose_optimization", "closed_subgroups": [{"Gene": ["B"]}]}
    renamed = covariates.with_level_renamed(study_data(design), 1, 1, "X")
    assert renamed["designs"][0]["closed_subgroups"] == [{"Gene": ["X"]}]
    assert "closed_subgroups" not in covariates.without_level(renamed, 1, 1)["designs"][0]


def test_a_subgroups_curves_are_edited_and_its_best_dose_is_marked(user):
    user.open(study_data("dose_optimization", simulation={"trials": 1}))
    editor = user.go_to("Scenarios").curves
    assert [editor.table.entry(3, place).is_marked for place in (2, 3, 4)] == [False, True, False]
    user.click(editor.add)
    user.click(editor.who.boxes["Renal", "No"])
    user.type_in_cell(editor.table, 3, 4, "80")
    added = user.document.study.scenarios[0].subgroups[1]
    assert (added.when, added.efficacy, added.toxicity) == (
        {"Renal": ("No",), "Gene": ("C",)},
        (0.2, 0.5, 0.8),
        None,
    )
    assert editor.table.entry(3, 4).is_marked
    user.click_cell(editor.table, 0, 2)
    user.drag(editor.plot, 2, 0.6, 0.8)
    assert user.document.study.scenarios[0].subgroups[0].toxicity[2] == pytest.approx(
        0.8, abs=0.011
    )
    user.click(editor.remove)
    assert user.document.study.scenarios[0].subgroups == (added,)


def test_exposure_and_closures_are_set_in_the_form(user):
    user.open(study_data("dose_optimization", simulation={"trials": 1}))
    form = user.design_form("Dose")
    exposure = form.fields["pk"]
    user.type_in(exposure.editor.lines["auc_limit"], "46")
    assert "Clearance: This is required" in exposure.messages.text()
    user.type_in(exposure.editor.lines["clearance"], "19,6")
    user.type_in(exposure.editor.lines["variability"], "0.3")
    user.click(form.fold.toggle)
    user.click(form.fields["closed_subgroups"].editor.levels.boxes["Renal", "Yes"])
    design = user.document.study.designs[0]
    assert (design.pk.clearance, design.closed_subgroups) == (19.6, ({"Renal": ("Yes",)},))


@pytest.mark.parametrize("method", ["be_crm_bayes", "be_crm_frequentist", "dose_optimization"])
def test_the_example_trial_shows_a_timeline_and_what_is_learnt(user, method):
    user.open(study_data({"method": method, "stage1_patients": 12}, simulation={"trials": 1}))
    user.wait_for_results()
    view = user.results_tab("Example trial")
    user.qtbot.waitUntil(lambda: view.trial is not None, timeout=60_000)
    days = []
    for size in range(view.slider.maximum() + 1):
        view.slider.setValue(size)
        days.append(view.timeline.content.today)
    assert days == sorted(days)
    assert view.inclusion.content.categories == ("Renal", "B", "C")
    assert not user.window.grab().isNull()


@pytest.mark.slow
def test_a_long_run_says_how_much_is_left_once_it_has_settled(user, monkeypatch):
    monkeypatch.setattr("ui.state.live._SETTLED_SECONDS", 3600)
    user.open(study_data("be_crm_bayes", simulation={"trials": 1_000_000}))
    user.qtbot.waitUntil(lambda: user.live.snapshot is not None, timeout=60_000)
    user.qtbot.wait(2100)
    assert "left" not in user.workspace.status.text.text()
    monkeypatch.setattr("ui.state.live._SETTLED_SECONDS", 2)
    user.qtbot.waitUntil(lambda: " left" in user.workspace.status.text.text(), timeout=60_000)
    assert user.workspace.results.summary.plots.selection.content.series
