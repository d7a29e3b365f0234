"""The measures and scenarios by which designs are compared, and when one is called the winner."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from engine.designs.catalogue.scenarios import scenarios_of
from engine.improve.tuning import Outcome, Tuning
from engine.results.comparison import Comparison
from engine.results.figures import BY_KEY
from engine.results.pins import Contrast, pin_of
from engine.results.robustness import needs_random_curves, with_random_curves
from engine.results.saved import restored, saved_results
from engine.results.subgroup_tables import SubgroupTables
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.measures import Estimate
from engine.simulation.random_curves import RandomCurves
from engine.simulation.runner import Run
from tests.support import (
    COVARIATES,
    FOLDER,
    SKELETON,
    WHOLE_TRIALS,
    grid_study,
    result_for,
    study_data_for,
    study_of,
    whole_data,
)
from ui.plots.grid_contents import by_design

CLIFF = [0.01, 0.03, 0.46, 0.7]


def run(study):
    return Run(study).finish()


def compared(*methods, toxicity=SKELETON, trials=2000, **changes):
    designs = [{"method": each} if isinstance(each, str) else each for each in methods]
    study = study_of(
        "boin", len(toxicity), toxicity, designs=designs, simulation={"trials": trials}, **changes
    )
    return run(study)


def said(snapshot):
    return verdict_of(WholeTrial(snapshot)).sentences


def with_accuracies(snapshot, *means):
    values = np.array(means)[:, None] + np.zeros(50)
    return replace(snapshot, random_curves=RandomCurves(100, {"correct_selection": values}))


def test_an_excessive_dose_counts_even_when_it_is_the_right_one():
    snapshot = compared("boin", toxicity=CLIFF)
    found = snapshot.result(0, 0).measures
    assert found.treated_above_mtd == pytest.approx(found.patients[3] / found.total_patients)
    assert found.treated_at_excess == pytest.approx(sum(found.patients[2:]) / found.total_patients)
    assert found.excess_selection == pytest.approx(sum(found.selection[2:]))
    assert found.treated_at_excess > 0.35 > 0.05 > found.treated_above_mtd
    assert "counts as right is itself excessive in “S” (30 mg, at 46%)." in said(snapshot)[-1]
    assert Comparison(snapshot).by_dose(0, "selection").rows[2][0].note == "(right dose, excessive)"


def test_excess_is_over_ten_points_above_the_studys_target_whatever_the_designs_own():
    found = result_for({"method": "boin", "target": 0.4}, [0.1, 0.35, 0.351, 0.5]).measures
    assert found.excess_selection == pytest.approx(sum(found.selection[2:]))


def test_excess_agrees_with_enumeration_and_with_a_sum_by_hand():
    study = study_of("three_plus_three", 2, [0.0, 0.5])
    exact, simulated = (engine.simulate(study, exact=each).results[0] for each in (True, False))
    # The top dose gets 3 patients, and 3 more after 1 DLT. It passes on 0 of 3, or on 1 and then 0.
    assert exact.measures.treated_at_excess == pytest.approx((3 + 9 / 8) / (6 + 9 / 8))
    assert exact.measures.excess_selection == pytest.approx(1 / 8 + 3 / 64)
    for key in ("treated_at_excess", "excess_selection"):
        found = simulated.estimate(key)
        assert 0 < abs(found.value - exact.estimate(key).value) < 4 * found.error


def test_with_subgroups_each_patient_is_judged_by_their_own_rates():
    subgroup = {"when": {"Renal": ["Yes"]}, "toxicity": [0.36] * 3}
    scenarios = [{"toxicity": [0.1, 0.15, 0.2], "subgroups": [subgroup]}]
    study = study_of("crm", 3, covariates=COVARIATES[:1], scenarios=scenarios)
    found = engine.simulate(study, trials=1000).results[0].measures
    assert found.excess_selection == pytest.approx(0.4)
    assert found.treated_at_excess == pytest.approx(0.4, abs=0.015)


def test_a_whole_trial_counts_the_patients_of_both_stages():
    study = engine.parse_study(whole_data(WHOLE_TRIALS["BOIN"]))
    found = engine.simulate(study, trials=100).results[0].measures
    everyone = np.add(found.patients, found.further["second_stage_patients"])
    assert found.further["whole_treated_at_excess"] == pytest.approx(
        everyone[3:].sum() / everyone.sum()
    )


def test_a_file_that_does_not_ask_for_varied_scenarios_keeps_its_own():
    even, varied = scenarios_of(study_of()), scenarios_of(study_of(generated_scenarios="varied"))
    assert even[2].toxicity == (0.08, 0.14, 0.25, 0.4, 0.57)
    assert (len(even), varied[:7]) == (7, even)
    assert {each.name: each.toxicity for each in varied[7::2]} == {
        "Steep, MTD at 20 mg": (0.08, 0.25, 0.57, 0.84, 0.95),
        "Flat, MTD at 20 mg": (0.19, 0.25, 0.32, 0.4, 0.48),
        "Cliff, MTD at 20 mg": (0.09, 0.12, 0.55, 0.63, 0.71),
    }


@given(doses=st.integers(2, 30), target=st.integers(5, 90))
def test_a_varied_scenario_rises_and_has_its_mtd_where_its_name_says(doses, target):
    study = study_of("three_plus_three", doses, target=target / 100, generated_scenarios="varied")
    for scenario in scenarios_of(study):
        assert (np.diff(scenario.toxicity) >= 0).all()
        if ", MTD at" in scenario.name:
            nearest = abs(np.array(scenario.toxicity) - study.target)
            assert nearest[int(scenario.name.split()[-2]) // 10 - 1] == nearest.min()


@pytest.mark.parametrize("method", ["be_crm_bayes", "dose_optimization", "pocrm"])
def test_every_characteristic_gets_generated_scenarios(method):
    data = study_data_for(method) | {"covariates": COVARIATES, "scenarios": []}
    found = scenarios_of(engine.parse_study(data | {"generated_scenarios": "varied"}))
    named = [name for each in found for group in each.subgroups for name in group.when]
    assert named.count("Renal") == named.count("Gene") > 0
    assert {"Steep", "Flat", "Cliff"} <= {each.name.split()[0] for each in found}


def test_a_winner_must_lead_by_enough_both_here_and_on_random_curves():
    snapshot = compared("three_plus_three", "boin")
    assert said(snapshot)[0].startswith("In these scenarios BOIN selects the right dose more often")
    assert "yet to be confirmed" in said(snapshot)[1]
    assert said(with_accuracies(snapshot, 0.4, 0.44))[0].startswith(
        "BOIN selects the right dose most often"
    )
    for accuracy in (0.42, 0.3):
        headline = said(with_accuracies(snapshot, 0.4, accuracy))[0]
        assert "no clear lead on random curves" in headline
        assert "the choice turns on" in headline
    twins = with_accuracies(compared("boin", {"method": "boin", "name": "Twin"}), 0.6, 0.4)
    assert said(twins)[0].startswith("BOIN and Twin select the right dose about equally often")


def test_a_design_that_trails_only_in_the_chosen_scenarios_stays_in_the_choice():
    snapshot = compared("three_plus_three", "boin", {"method": "boin", "name": "Twin"})
    assert "3+3" not in said(with_accuracies(snapshot, 0.4, 0.5, 0.5))[0]
    headline = said(with_accuracies(snapshot, 0.5, 0.5, 0.5))[0]
    assert "have no clear lead over 3+3 on random curves" in headline
    assert "with 3+3" in headline.split("the choice turns on")[1]


def test_the_crm_does_not_win_on_scenarios_of_its_own_shape():
    designs = [{"method": "boin"}, {"method": "crm"}]
    snapshot = run(study_of(doses=6, designs=designs, simulation={"trials": 1000}))
    comparison = Comparison(snapshot)
    boin, crm = (comparison.overall(each, "correct_selection").value for each in (0, 1))
    checked = with_random_curves(snapshot, run)
    assert crm > boin
    assert abs(checked.random_curves.mean("correct_selection", 1, less=0).value) < 0.03
    assert "most often" not in said(checked)[0]
    assert "excessive dose" in said(checked)[0]
    saved = checked.study.model_copy(update={"results": saved_results(checked)})
    assert said(restored(saved)) == said(checked)


def test_a_design_that_gives_up_on_a_good_drug_is_named():
    snapshot = compared("boin", "blrm", toxicity=[0.25, 0.4, 0.55, 0.7])
    lost = BY_KEY["no_selection"].cell(snapshot.average(1, "no_selection", [0])).text
    assert f"Selecting no dose throws away a good drug in “S”: {lost} with BLRM." in said(snapshot)


def test_designs_with_different_goals_are_neither_ranked_nor_labelled_alike():
    scenarios = [{"toxicity": SKELETON, "efficacy": [0.6] * 5}]
    bold = {"method": "crm", "target": 0.4}
    snapshot = compared("boin", bold, "boin12", trials=100, scenarios=scenarios)
    comparison, tags = Comparison(snapshot), ["MTD for 25%", "MTD for 40%", "Best for BOIN12"]
    assert not needs_random_curves(snapshot)
    for sentence in said(snapshot):
        assert sum(name in f" {sentence} " for name in (" BOIN ", " CRM", " BOIN12")) <= 1
    tables = (
        comparison.overview(),
        comparison.by_scenario(BY_KEY["correct_selection"]),
        comparison.by_dose(0, "selection"),
        SubgroupTables(snapshot, 0).accuracy(),
    )
    assert (
        "right dose"
        not in " ".join([*said(snapshot), *(each.as_text() for each in tables)]).lower()
    )
    assert [row[1].text for row in tables[0].rows] == tags
    notes = [row[0].note for row in tables[2].rows]
    assert [notes[at] for at in (2, 3, 0)] == [
        f"({tags[0]})",
        f"({tags[1]}, excessive)",
        f"({tags[2]})",
    ]


def test_a_design_that_recommends_several_is_drawn_by_its_first_choice():
    snapshot = run(grid_study("pipe", (3, 3), simulation={"trials": 200}))
    found, (panel,) = snapshot.result(0, 2).measures, by_design(snapshot, 2, "selection").panels
    assert np.sum(found.selection) > 1.3
    assert sum(panel.values) + found.no_selection == pytest.approx(1)
    assert panel.title == "PIPE, 1st choice"
    assert "more than 100%" in Comparison(snapshot).selection_note(2)


def test_a_share_of_patients_is_not_called_a_share_of_trials():
    data = study_data_for("dose_optimization", simulation={"trials": 2})
    data["designs"][0] |= {"use_covariates": False, "knows_population": True}
    snapshot = run(engine.parse_study(data))
    assert "of future patients" in Comparison(snapshot).worded(BY_KEY["no_selection"]).help
    assert "of future patients" in said(snapshot)[0]
    assert any("is told who can benefit" in each for each in said(snapshot))


@pytest.mark.parametrize(
    ("gain", "rise", "before", "outcome"),
    [
        (0.004, 0.028, 0.15, Outcome.TOO_SMALL),
        (0.04, 0.028, 0.15, Outcome.TRADE),
        (0.04, 0.001, 0.15, Outcome.BETTER),
        (0.001, 0, 0.15, Outcome.UNCONFIRMED),
        (0.04, 0.2, 0.15, Outcome.UNCONFIRMED),
        (-0.02, -0.1, 0.3, Outcome.MEETS_THE_CAP),
    ],
)
def test_tuning_weighs_a_gain_against_its_overdosing(gain, rise, before, outcome):
    def change(first, more):
        return [Estimate(each, 0.001) for each in (first, first + more, more)]

    assert Tuning(0, 0.25, (), None, change(0.6, gain), change(before, rise)).outcome is outcome


def test_results_and_pins_of_format_1_open_and_gain_the_new_measures():
    study = engine.load_study(FOLDER / "samples" / "version-1-trial.dosecraft")
    old = restored(study)
    new = Run(study, earlier=old).finish()
    assert (old.lacks_measures, new.lacks_measures) == (True, False)
    assert old.result(0, 0).measures.selection == new.result(0, 0).measures.selection
    assert Comparison(old).cell(0, BY_KEY["treated_at_excess"], [0]).text == "–"
    assert (
        old.sample(0, 0).row("total_dlts").tolist() == new.sample(0, 0).row("total_dlts").tolist()
    )
    change = Contrast(pin_of(new, "Now"), new).change(0, [0], "treated_at_excess")
    assert change[0] == change[1] == new.result(0, 0).estimate("treated_at_excess")
