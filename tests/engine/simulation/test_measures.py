import numpy as np
import pytest
from scipy.stats import binom, multinomial

import engine
from engine.designs.core.correct_doses import CorrectDoses
from engine.results.comparison import Comparison
from engine.results.figures import MEASURES
from engine.simulation.example import example_trial
from engine.simulation.runner import Run
from tests.support import result_for, study_of

TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]


@pytest.mark.parametrize(
    ("toxicity", "within", "correct", "too_high", "none"),
    [
        ([0.05, 0.15, 0.35, 0.5], None, [2, 3], [4], False),
        ([0.1, 0.21, 0.26, 0.3, 0.4], 0.05, [2, 3, 4], [5], False),
        ([0.01, 0.1, 0.6], 0.05, [2], [3], False),
        ([0.35, 0.5], None, [1], [2], False),
        ([0.36, 0.5], None, [], [1, 2], True),
        ([0, 0, 1, 1], None, [1, 2], [3, 4], False),
    ],
)
def test_which_selections_are_right(toxicity, within, correct, too_high, none):
    correct_doses = CorrectDoses.of(np.array(toxicity, float), 0.25, within)
    assert (np.flatnonzero(correct_doses.correct) + 1).tolist() == correct
    assert (np.flatnonzero(correct_doses.too_high) + 1).tolist() == too_high
    assert correct_doses.none_is_correct == none


def test_summary_measures_add_up_from_those_by_dose():
    measures = result_for("three_plus_three", TOXICITY).measures
    assert measures.correct_selection == measures.selection[2]
    assert measures.too_high_selection == pytest.approx(sum(measures.selection[3:]))
    assert measures.total_patients == pytest.approx(sum(measures.patients))
    assert measures.treated_above_mtd == pytest.approx(
        sum(measures.patients[3:]) / measures.total_patients
    )
    assert measures.stop_reasons["too_toxic"] == measures.no_selection


def test_a_design_is_judged_against_its_own_target():
    measures = result_for({"method": "boin", "target": 0.4}, TOXICITY).measures
    assert measures.correct_selection == measures.selection[3]


@pytest.mark.parametrize(
    "measure", ["correct_selection", "treated_above_mtd", "total_patients", "total_dlts"]
)
def test_monte_carlo_errors_match_the_spread_between_seeds(measure):
    study = study_of("three_plus_three", toxicity=TOXICITY)
    runs = [engine.simulate(study, trials=300, seed=seed).results[0] for seed in range(120)]
    estimates = [run.estimate(measure) for run in runs]
    spread = np.std([each.value for each in estimates], ddof=1)
    assert np.mean([each.error for each in estimates]) == pytest.approx(spread, rel=0.2)


def test_the_benchmark_matches_exact_enumeration():
    size, exact = 12, 0.0
    for low in range(size + 1):
        for high in range(low, size + 1):
            chance = multinomial.pmf([low, high - low, size - high], size, [0.25, 0.15, 0.6])
            lower_wins = low >= 3 if low == high else abs(low - 3) <= abs(high - 3)
            exact += chance * lower_wins
    study = study_of(doses=2, toxicity=[0.25, 0.4], max_patients=size)
    benchmark = engine.simulate(study, trials=100_000).benchmark[0].correct_selection
    assert benchmark.value == pytest.approx(exact, abs=4 * benchmark.error)


def test_the_benchmark_has_no_accuracy_where_no_dose_is_right():
    simulation = engine.simulate(study_of(doses=2, toxicity=[0.6, 0.8]), trials=10)
    assert simulation.to_json()["benchmark"][0]["correct_selection"] is None


def test_patients_take_the_curve_of_their_first_matching_subgroup():
    covariates = [
        {"name": "Renal", "levels": ["No", "Yes"], "prevalence": [0.8, 0.2]},
        {"name": "Gene", "levels": ["A", "B", "C"], "prevalence": [0.5, 0.25, 0.25]},
    ]
    subgroups = [
        {"when": {"Gene": ["C"]}},
        {"when": {"Renal": ["Yes"], "Gene": ["A", "C"]}, "toxicity": [1, 1]},
    ]
    scenarios = [{"toxicity": [0, 0], "subgroups": subgroups}]
    study = study_of(doses=2, covariates=covariates, scenarios=scenarios, max_patients=3)
    snapshot = Run(study).finish()
    assert snapshot.toxicity(0) == pytest.approx([0.1, 0.1])
    measures = snapshot.result(0, 0).measures
    assert measures.total_dlts == pytest.approx(binom.mean(3, 0.1), abs=0.02)


def test_an_example_is_one_of_the_trials_that_were_counted():
    study = study_of("crm", toxicity=TOXICITY, max_patients=12)
    examples = [example_trial(study, 0, 0, number) for number in range(4)]
    measures = engine.simulate(study, trials=4).results[0].measures
    doses = np.concatenate([example.doses for example in examples])
    assert (np.bincount(doses, minlength=5) / 4).tolist() == measures.patients
    assert len(examples[0].beliefs) == 13
    assert "Stop, and select" in examples[0].beliefs[-1].account


def test_averages_leave_out_the_scenario_with_no_right_dose():
    snapshot = Run(study_of(doses=3, simulation={"trials": 200})).finish()
    comparison = Comparison(snapshot)
    expected = np.mean(
        [snapshot.result(0, each).measures.correct_selection for each in (0, 1, 2, 4)]
    )
    assert comparison.overview(MEASURES).rows[0][1].value == pytest.approx(expected)
    assert comparison.scope() == "Averaged over the 4 scenarios that have a right dose"
