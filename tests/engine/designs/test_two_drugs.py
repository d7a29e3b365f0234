import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import binomtest

import engine
from engine.designs.catalogue.parsing import cautions_about
from engine.designs.catalogue.scenarios import scenarios_of
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.draws import drawn
from tests.support import advice_for, data_of, grid_advice, grid_data, grid_study, result_for

PATH = [[1, 1], [1, 2], [2, 2], [2, 3]]
ORDER = [[1, 1], [1, 2], [1, 3], [2, 1], [2, 2], [2, 3]]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (grid_data("boin"), "designs #1 > path: BOIN is for one drug, so it needs a path"),
        (data_of("pipe"), "designs #1 > method: This PIPE is for two drugs"),
        (grid_data({"method": "pipe", "path": PATH}), "path: Only a one-drug design"),
        (
            grid_data({"method": "boin", "path": [[1, 2], [1, 1]]}),
            "path #2: A 10 mg + B 100 mg (level [1, 1]) cannot be more toxic",
        ),
        (grid_data({"method": "boin", "path": [[1, 1], [1, 1]]}), "listed twice"),
        (grid_data({"method": "boin", "path": [[1, 1], [3, 1]]}), "path #2: There is no level 3"),
        (
            grid_data({"method": "boin", "path": [[1, 1], 2]}),
            "path #2: Enter a combination as two levels",
        ),
        (grid_data({"method": "boin", "path": PATH}, start=[2, 1]), "Put that on the path"),
        (grid_data({"method": "crm", "path": PATH, "skeleton": [0.1, 0.2]}), "each of the 4 doses"),
        (
            grid_data({"method": "pocrm", "orderings": [ORDER[:-1]]}),
            "orderings #1: An ordering holds every combination once. Add A 20 mg + B 300 mg",
        ),
        (grid_data({"method": "cdp", "orderings": [ORDER, ORDER[::-1]]}), "orderings #2 #2:"),
        (grid_data({"method": "pocrm", "ordering_weights": [1]}), "Give 5 weights"),
        (grid_data({"method": "pocrm", "skeleton": [0.1, 0.2]}), "each of the 6 combinations"),
        (
            grid_data({"method": "pipe", "skeleton": [[0.1] * 3, [0.2] * 2]}),
            "skeleton #2: This row has 2 values",
        ),
        (grid_data("pipe", toxicity=[[0.1] * 3, [0.2] * 4]), "toxicity #2: This row has 4 values"),
        (grid_data({"method": "cdp", "prior_upper": 0.2}), "prior_upper: At A 10 mg + B 100 mg"),
        (grid_data({"method": "copula", "escalate_above": 0.5}), "add up to more than 100%"),
        (
            grid_data({"method": "copula", "skeleton": [[0.1], [0.1, 0.2, 0.3]]}),
            "skeleton #1: Give one rate",
        ),
        (grid_data({"method": "boin_waterfall", "subtrial_patients": [9]}), "Give 2 numbers"),
        (
            grid_data({"method": "boin_waterfall", "titration": True}),
            "titration: Waterfall does not support",
        ),
        (grid_data("boin_waterfall", start=[1, 2]), "begins at the lowest combination"),
        (grid_data("blrm_combination", agents=[{"doses": [0, 1]}] * 2), "Remove the dose of 0"),
        (grid_data("pipe", (9, 2)), "the limit is 8 doses of each"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_bad_input_is_named_with_its_remedy(data, words):
    with pytest.raises(engine.InputError) as refusal:
        engine.parse_study(data)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("data", "key", "words"),
    [
        (grid_data("pocrm"), "moves", "may jump"),
        (grid_data("cdp"), "eliminate_above", "never stops"),
        (
            grid_data({"method": "pipe", "skeleton": 0.9, "prior_patients": 1}),
            "skeleton",
            "closes the starting dose",
        ),
        (
            grid_data({"method": "blrm_combination", "prior_mean": [[1, 0]] * 2}),
            "overdose_limit",
            "closes the starting dose",
        ),
        (
            grid_data({"method": "blrm_combination", "reference_dose": [1, 200]}),
            "reference_dose",
            "outside",
        ),
        (grid_data("boin_waterfall", max_patients=12), "subtrial_patients", "may need 27"),
        (grid_data({"method": "boin", "path": [[1, 2], [2, 1]]}), "path", "an assumption"),
        (
            grid_data(
                {"method": "boin", "path": PATH}, toxicity=[[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]
            ),
            "path",
            'off the path, and so cannot be found, in "S"',
        ),
    ],
    ids=range(8),
)
def test_a_doubtful_design_draws_a_caution_that_its_fix_clears(data, key, words):
    def matching():
        return [each for each in cautions_about(engine.parse_study(data)) if words in each.message]

    (caution,) = matching()
    assert caution.path[:3] == ("designs", 0, key)
    if caution.fix:
        data = data | {"designs": [data["designs"][0] | dict(caution.fix.changes)]}
        assert not matching()


@pytest.mark.parametrize("method", ["three_plus_three", "boin", "crm"])
def test_a_design_on_a_path_gives_its_one_drug_numbers(method):
    grid = [[0.05, 0.15, 0.45], [0.1, 0.3, 0.6]]
    along = engine.simulate(grid_study({"method": method, "path": PATH}, toxicity=grid), trials=500)
    alone = result_for(method, [0.05, 0.15, 0.3, 0.6], 500, target=0.3).measures
    first, second = along.results[0].measures.patients
    assert [*first[:2], *second[1:]] == alone.patients
    assert (first[2], second[0]) == (0, 0)
    advice = grid_advice({"method": method, "path": PATH}, "11NNN 12NNN")
    assert (
        advice.next_dose == PATH[advice_for(method, "1NNN 2NNN", doses=4, target=0.3).next_dose - 1]
    )
    assert advice.toxicity[1][0] is None


def test_a_patient_off_the_path_is_refused():
    with pytest.raises(
        engine.InputError, match=r"patient 4: A 20 mg \+ B 100 mg .* is off the path"
    ):
        grid_advice({"method": "boin", "path": PATH}, "11NNN 21N")


def test_boin_leaves_a_dose_whose_lower_neighbours_are_all_closed():
    advice = grid_advice("boin_combination", "11NNN 22TTT 33N", (3, 3))
    assert sorted(advice.candidates) == [[1, 3], [3, 1]]


def test_boins_titration_climbs_by_lot_and_then_fills_the_cohort():
    design = {"method": "boin_combination", "titration": True}
    climbing, filling = grid_advice(design, "11N"), grid_advice(design, "11N 12T")
    assert (sorted(climbing.candidates), climbing.next_cohort_size) == ([[1, 2], [2, 1]], 1)
    assert (filling.candidates, filling.next_cohort_size) == ([[1, 2]], 2)


def test_the_waterfall_says_when_it_recommends_an_untried_dose():
    design = {"method": "boin_waterfall", "subtrial_patients": [12, 3]}
    advice = grid_advice(design, "11NNN 21NNN 22NNN 23NNT")
    assert (advice.next_dose, advice.estimates["selected_doses"]) == ([1, 3], [[1, 3], [2, 3]])
    assert "although nobody has had it" in advice.warnings[0]
    assert advice.selected_dose == [2, 3]


def test_symmetric_data_leave_a_sampled_design_an_exact_tie():
    agents = [{"doses": [10, 20, 40]}] * 2
    for design in ({"method": "copula", "start_up": False}, "blrm_combination"):
        advice = grid_advice(design, "11NNNNNN", agents=agents)
        assert sorted(advice.candidates) == [[1, 2], [2, 1]]


def test_lots_fall_in_proportion_to_the_weights():
    uniforms = (np.arange(1200) + 0.5) / 1200
    weights = np.tile([0, 1.0, 0, 3.0], (len(uniforms), 1))
    assert np.bincount(drawn(weights, uniforms)).tolist() == [0, 300, 0, 900]
    assert np.bincount(drawn(weights > 0, uniforms)).tolist() == [0, 600, 0, 600]


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (3, 5), (8, 8)], ids=str)
@pytest.mark.parametrize("target", [0.1, 0.3])
def test_generated_surfaces_rise_with_each_drug_and_have_an_mtd_on_target(shape, target):
    *with_mtd, toxic, safe = (
        np.array(each.toxicity) for each in scenarios_of(grid_study("pipe", shape, target=target))
    )
    for surface in (*with_mtd, toxic, safe):
        assert min(np.diff(surface, axis=axis).min(initial=0) for axis in (0, 1)) >= 0
    assert all(target in surface for surface in with_mtd)
    assert CorrectDoses.of(toxic.ravel(), target, None).none_is_correct
    assert safe.max() < 0.6 * target


@pytest.mark.parametrize(("patients", "dlts"), [(3, 3), (6, 4), (6, 5), (9, 6), (9, 7)])
def test_the_hierarchical_model_stops_once_the_exact_interval_is_above_the_target(patients, dlts):
    lower = binomtest(dlts, patients).proportion_ci().low
    outcomes = "11" + "N" * (patients - dlts) + "T" * dlts
    assert grid_advice("hierarchical", outcomes).stop == (lower > 0.3)


@pytest.mark.parametrize(("patients", "dlts"), [(3, 1), (3, 3), (6, 3), (6, 5)])
def test_the_generalised_crm_stops_by_the_chance_that_the_lowest_is_too_toxic(patients, dlts):
    design = {"method": "gcrm", "skeleton": [[0.1, 0.2], [0.1, 0.2, 0.3]]}
    alpha, slope = np.ix_(np.linspace(-14, -2, 601), np.linspace(0.001, 8, 2000))
    rate = expit(alpha + slope * (logit(1 - 0.9 * 0.9) + 8))
    weight = np.exp(-((alpha + 8) ** 2) / 2 - slope) * rate**dlts * (1 - rate) ** (patients - dlts)
    advice = grid_advice(design, "11" + "N" * (patients - dlts) + "T" * dlts)
    assert advice.stop == (weight[rate > 0.3].sum() / weight.sum() > 0.95)
    assert advice.toxicity[0][0] == pytest.approx((weight * rate).sum() / weight.sum(), abs=0.005)
