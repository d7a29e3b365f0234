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
from engine.results.equal_size import with_equal_sizes
from engine.results.figures import BY_KEY, MEASURES
from engine.results.pins import Contrast, pin_of
from engine.results.robustness import needs_random_curves, with_random_curves
from engine.results.saved import restored, saved_results
from engine.results.subgroup_tables import SubgroupTables
from engine.results.summaries import Remark, remarks_on
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.loop import places_for, run_trials
from engine.simulation.measures import Estimate
from engine.simulation.random_curves import RandomCurves
from engine.simulation.runner import Run
from engine.simulation.tasks import Simulator
from tests.support import (
    COVARIATES,
    FOLDER,
    SECOND_STAGES,
    SKELETON,
    WHOLE_TRIALS,
    grid_study,
    result_for,
    study_data_for,
    study_of,
    whole_data,
)
from ui.editing.designs import new_draft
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


def test_a_lead_that_does_not_hold_on_random_curves_is_pointed_out():
    snapshot, doubt = compared("three_plus_three", "boin"), "BOIN has no clear lead over 3+3."
    assert said(snapshot)[0].startswith("BOIN finds the right dose in")
    assert doubt not in said(with_accuracies(snapshot, 0.4, 0.44))[1]
    for accuracy in (0.42, 0.3):
        assert said(with_accuracies(snapshot, 0.4, accuracy))[1].endswith(doubt)
    twins = with_accuracies(compared("boin", {"method": "boin", "name": "Twin"}), 0.6, 0.4)
    assert said(twins)[0].startswith("BOIN and Twin find the right dose about equally often")
    assert said(twins)[1].endswith("easier to run.")


@pytest.mark.slow
def test_a_lead_from_size_alone_is_called_that_and_its_harm_is_counted_in_people():
    snapshot = run(engine.parse_study(new_draft() | {"designs": new_draft()["designs"][:2]}))
    comparison, checked = Comparison(snapshot), with_equal_sizes(snapshot, run)
    shares, people = (
        [comparison.overall(each, key).value for each in (0, 1)]
        for key in ("treated_above_mtd", "patients_above_mtd")
    )
    assert shares[1] < shares[0]
    assert f"and gives {people[1] - people[0]:.1f} more patients too high" in said(checked)[1]
    assert said(checked)[1].endswith("3+3 is ahead, so the lead comes from size alone.")
    (found,) = checked.equal_sizes
    assert found.accuracy[1].value > found.accuracy[0].value + 0.03
    small = run(engine.parse_study(new_draft() | {"max_patients": 13}))
    alone = Comparison(small).overall(1, "correct_selection")
    assert found.accuracy[0].value == pytest.approx(alone.value, abs=3 * found.accuracy[0].error)
    assert found.patients[0] == pytest.approx(found.patients[1], abs=0.5)
    both = with_random_curves(checked, run)
    saved = both.study.model_copy(update={"results": saved_results(both)})
    assert said(restored(saved)) == said(both)


def test_a_leader_that_ends_by_its_own_rules_is_matched_by_a_larger_rival():
    small = {"method": "boin", "max_patients": 6}
    snapshot = compared(
        "three_plus_three", small, toxicity=[0.01, 0.02, 0.05, 0.1, 0.2], trials=300
    )
    (found,) = with_equal_sizes(snapshot, run).equal_sizes
    assert found.patients[0] == snapshot.result(0, 0).measures.total_patients > 15
    assert found.patients[1] == pytest.approx(found.patients[0], abs=0.6)


def test_ranges_are_the_percentiles_of_single_trials():
    snapshot = compared("three_plus_three", trials=1500)
    simulator = Simulator(snapshot.study)
    design = simulator.designs[0]
    ended = run_trials(design, simulator.patients(0, range(1500), places_for(design)))
    printed = snapshot.result(0, 0).to_json()
    sizes, days = (
        np.percentile(each, [10, 90], method="inverted_cdf").tolist()
        for each in (ended.trials.enrolled, ended.calendar.resolved)
    )
    assert printed["patients_range"] == sizes
    assert printed["duration_range"] == pytest.approx(days, rel=0.01)
    assert printed["patients_above_mtd"] == pytest.approx(sum(printed["patients"][3:]))
    assert printed["too_low_selection"] == pytest.approx(sum(printed["selection"][:2]))


def test_an_exact_range_is_that_worked_by_hand():
    # Nobody has a DLT at the first dose. The second takes 6 patients in 3 trials of 8, or else 3.
    (exact,) = engine.simulate(study_of("three_plus_three", 2, [0.0, 0.5]), exact=True).results
    assert (exact.measures.get("patients_range"), exact.measures.get("duration_range")) == (
        [6, 9],
        None,
    )


def test_a_blrm_is_also_judged_by_its_own_range():
    design = {"method": "blrm", "interval": [0.16, 0.33]}
    snapshot = compared(design, toxicity=[0.05, 0.17, 0.25, 0.32, 0.5], trials=300)
    found = snapshot.result(0, 0).measures
    inside = sum(found.selection[1:4])
    assert found.get("interval_selection") == pytest.approx(inside)
    assert inside > found.correct_selection + 0.2
    (remark,) = remarks_on(WholeTrial(snapshot), 0)
    assert remark.text == f"{round(100 * inside)}% select within its range, 16% to 33%"


def test_a_trial_that_ends_in_simons_test_is_judged_by_the_mtd_and_not_by_a_utility():
    flat, idle = ({"toxicity": SKELETON, "efficacy": [rate] * 5} for rate in (0.5, 0.1))
    design = {"method": "boin", "second_stage": SECOND_STAGES["simon"]}
    snapshot = compared(design, trials=300, scenarios=[flat, idle])
    works, fails = (snapshot.result(0, each).measures.further for each in (0, 1))
    assert works["best_selection"] == pytest.approx(works["final_selection"][0])
    assert works["sought_selection"] == pytest.approx(works["final_selection"][2])
    assert fails["sought_selection"] == pytest.approx(1 - fails["go"])
    assert (
        f"right phase II dose in {round(100 * works['sought_selection'])} of" in said(snapshot)[0]
    )


def test_a_card_warns_of_a_design_that_seldom_stops():
    scenarios = [{"toxicity": SKELETON}, {"toxicity": [0.5, 0.6, 0.7, 0.8, 0.9]}]
    bold = {"method": "boin", "name": "Bold", "eliminate_above": None}
    snapshot = compared("boin", bold, trials=200, scenarios=scenarios)
    size = round(snapshot.result(0, 1).measures.total_patients)
    assert [remarks_on(WholeTrial(snapshot), each) for each in (0, 1)] == [
        [Remark(f"If all are too toxic, it stops after {size} patients")],
        [Remark("If all are too toxic, it usually picks a dose", is_warning=True)],
    ]


def test_the_crm_does_not_win_on_scenarios_of_its_own_shape():
    designs = [{"method": "boin"}, {"method": "crm"}]
    snapshot = run(study_of(doses=6, designs=designs, simulation={"trials": 1000}))
    comparison = Comparison(snapshot)
    boin, crm = (comparison.overall(each, "correct_selection").value for each in (0, 1))
    checked = with_random_curves(snapshot, run)
    assert crm > boin
    assert abs(checked.random_curves.mean("correct_selection", 1, less=0).value) < 0.03
    assert "about equally" in said(checked)[0] or "no clear lead" in said(checked)[1]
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
    assert said(snapshot)[1].startswith("Designs that seek different doses are not ranked.")
    for sentence in said(snapshot)[2:]:
        assert sum(name in f" {sentence} " for name in (" BOIN ", " CRM", " BOIN12")) <= 1
    tables = (
        comparison.overview(MEASURES),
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
    assert "of 100 future patients" in said(snapshot)[0]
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
