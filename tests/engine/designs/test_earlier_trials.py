"""Borrowing from earlier trials: the three priors, what they change, and their bad input."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit, logit
from scipy.stats import binom

import engine
from app.main import main
from engine.designs.catalogue.building import build_designs
from engine.designs.catalogue.parsing import cautions_about
from engine.designs.catalogue.scenarios import scenarios_of
from engine.posterior.weighted_curves import Curves
from engine.results.borrowing import LACKING, Borrowing
from engine.results.prior import Prior
from engine.simulation.runner import timed_run
from tests.support import (
    ADULTS,
    advice_for,
    data_of,
    grid_advice,
    grid_data,
    histories,
    patients_of,
    result_for,
    study_of,
)

BLRM, CRM = {"method": "blrm", "borrow": {}}, {"method": "crm", "borrow": {}}
TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]


def rows(*totals, trial=""):
    return [{"trial": trial, "dose": x, "patients": n, "dlts": y} for x, n, y in totals]


def test_only_a_first_look_is_rough_and_it_is_close():
    study = study_of(BLRM, earlier_trials=ADULTS)
    rough, full = (Prior.of(build_designs(study)[0], 0, in_haste=each) for each in (True, False))
    assert full.worth.tolist() == pytest.approx(engine.describe(study)["prior_worth"], abs=1e-6)
    assert rough.worth.tolist() != full.worth.tolist()
    assert rough.worth == pytest.approx(full.worth, rel=0.01)
    assert rough.mean == pytest.approx(full.mean, abs=0.002)


def test_the_prior_is_that_of_the_joint_model_sampled_with_no_grid():
    earlier = rows((20, 6, 0), (40, 6, 2), trial="A") + rows((30, 8, 1), trial="B")
    random, count = np.random.default_rng(1), 600_000
    usual, sds = np.array([[logit(0.25)], [0]]), np.array([[2], [1]])
    mean = usual + sds * random.standard_normal((2, count))
    spread = np.array([[0.5], [0.25]]) * np.exp(0.354 * random.standard_normal((2, count)))
    correlation = random.uniform(-1, 1, count)

    def a_trial():
        first, second = random.standard_normal((2, count))
        return mean + spread * [first, correlation * first + np.sqrt(1 - correlation**2) * second]

    def rate(curve, dose):
        return expit(curve[0] + np.exp(curve[1]) * np.log(dose / 30))

    curves, weights = {"A": a_trial(), "B": a_trial()}, np.ones(count)
    for each in earlier:
        weights *= binom.pmf(
            each["dlts"], each["patients"], rate(curves[each["trial"]], each["dose"])
        )
    both = np.hstack([a_trial(), usual + sds * random.standard_normal((2, count))])
    weights = np.append(0.8 * weights / weights.sum(), np.full(count, 0.2 / count))
    weights *= (1 - rate(both, 10)) ** 3 * rate(both, 20) ** 2 * (1 - rate(both, 20))
    weights /= weights.sum()

    advice = advice_for(BLRM, "1NNN 2TTN", earlier_trials=earlier)
    rates = np.array([rate(both, dose) for dose in (10, 20, 30, 40, 50)])
    assert advice.toxicity == pytest.approx(rates @ weights, abs=0.003)
    assert advice.estimates["overdose"] == pytest.approx((rates > 0.33) @ weights, abs=0.006)
    assert advice.estimates["borrowed"] == pytest.approx(weights[:count].sum(), abs=0.005)


def test_a_prior_that_is_all_robust_is_the_designs_own():
    own = {"method": "blrm", "prior_correlation": 0.4}
    plain, robust = (
        advice_for(each, "1NNN 2NTT") for each in (own, own | {"borrow": {"robust_weight": 1}})
    )
    assert robust.toxicity == pytest.approx(plain.toxicity, abs=1e-4)
    assert robust.estimates["overdose"] == pytest.approx(plain.estimates["overdose"], abs=1e-4)
    assert robust.estimates["borrowed"] == 0


def test_of_two_drugs_one_with_no_rows_keeps_its_prior():
    earlier = [each | {"dose": [each["dose"], 0]} for each in ADULTS]
    design = {"method": "blrm_combination", "prior_correlation": [0.4, 0]}
    plain = grid_advice(design, "11NNN 12NTN")
    robust = grid_advice(
        design | {"borrow": {"robust_weight": [1, 0.2]}}, "11NNN 12NTN", earlier_trials=earlier
    )
    assert np.array(robust.toxicity) == pytest.approx(np.array(plain.toxicity), abs=0.003)
    assert robust.estimates["borrowed"] == [0, None]


@pytest.mark.parametrize("weight", [0, 0.2])
def test_a_trial_far_from_the_earlier_data_still_gets_advice(weight):
    design = BLRM | {"borrow": {"robust_weight": weight, "heterogeneity": [0.125, 0.0625]}}
    advice = advice_for(design, "1" + "T" * 30, earlier_trials=rows((10, 200, 1), (50, 200, 4)))
    assert advice.stop
    assert advice.estimates["borrowed"] == pytest.approx(float(not weight), abs=0.01)


@pytest.mark.parametrize(
    "design", [BLRM, CRM, {"method": "iboin"}], ids=lambda each: each["method"]
)
def test_rows_may_come_in_any_order_or_in_parts_and_count_as_nobody_here(design):
    parts = rows((50, 2, 1), (35, 12, 3), (20, 6, 0), (50, 4, 2), (10, 3, 0), trial="Adults")
    assert engine.describe(study_of(design, earlier_trials=parts)) == engine.describe(
        study_of(design)
    )
    opening, advice = advice_for(design, ""), advice_for(design, "1NNN")
    assert (opening.next_dose, opening.patients) == (1, [0] * 5)
    assert (advice.next_dose, advice.patients) == (2, [3, 0, 0, 0, 0])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": "logistic"},
        {"model": "logistic2"},
        {"model": "tanh"},
        {"skeletons": [TOXICITY, [0.1, 0.2, 0.3, 0.4, 0.5]]},
        {"method": "tite_crm"},
    ],
    ids=str,
)
def test_at_half_weight_earlier_patients_count_as_half_as_many_of_ours(settings):
    design, now = {"method": "crm"} | settings, "1NNN 2NTP" if "method" in settings else "1NNN 2NTN"
    borrowed = advice_for(
        design | {"borrow": {"discount": 0.5}}, now, earlier_trials=rows((20, 6, 0), (40, 8, 4))
    )
    own = advice_for(design, f"2NNN 4NNTT {now}")
    assert borrowed.toxicity == pytest.approx(own.toxicity, abs=1e-5)
    assert borrowed.estimates["overdose"] == pytest.approx(own.estimates["overdose"], abs=1e-4)


@given(outcomes=histories("NNNTnt"))
def test_iboin_with_no_weight_is_boin(outcomes):
    plain, informed = (
        advice_for(each, outcomes) for each in ("boin", {"method": "iboin", "prior_patients": 0})
    )
    keys = "next_dose", "stop", "selected_dose", "excluded", "toxicity"
    assert [getattr(informed, key) for key in keys] == [getattr(plain, key) for key in keys]


def test_iboin_warns_of_a_prior_that_outweighs_a_first_cohort():
    design = {"method": "iboin", "skeleton": [0.01, 0.1, 0.25, 0.6, 0.8], "prior_patients": 40}
    said = " ".join(engine.describe(study_of(design))["warnings"])
    assert "at 10 mg or 20 mg, the table would go up even if all of them had a DLT" in said
    assert "40 mg or 50 mg, the table would go down even if none had a DLT" in said
    assert not engine.describe(study_of(design | {"prior_patients": 1}))["warnings"]


@pytest.mark.parametrize(
    "design", [BLRM, CRM, {"method": "iboin"}], ids=lambda each: each["method"]
)
def test_what_borrowing_changes_is_the_difference_between_two_simulations(design):
    plain = {"method": design["method"].removeprefix("i")}
    own, other = (result_for(each, TOXICITY, 200).measures for each in (design, plain))
    for key in ("correct_selection", "too_high_selection", "total_dlts"):
        assert own.get(f"borrowing_gain_{key}") == pytest.approx(own.get(key) - other.get(key))
    assert own.get("borrowing_gain_patients_above_mtd") == pytest.approx(
        sum(own.patients[3:]) - sum(other.patients[3:])
    )
    assert other.get("borrowing_gain_total_dlts") is None


def test_scenarios_are_generated_in_which_the_earlier_data_are_right_and_wrong():
    study = study_of(CRM, simulation={"trials": 400})
    *usual, right, worse, better = scenarios_of(study)
    assert usual == list(scenarios_of(study_of("crm")))
    assert right.toxicity == pytest.approx(
        engine.describe(study_of("iboin"))["skeleton"], abs=0.005
    )
    assert logit(worse.toxicity[2]) - logit(right.toxicity[2]) == pytest.approx(np.log(4), abs=0.05)
    assert better.toxicity < right.toxicity
    found = Borrowing(timed_run(study, 1)[0])
    gain, cost = found.sentences()
    first, second, *_ = found.table(10).rows
    assert first[2].value > 0 < second[4].value
    assert f"by {first[2].text} points" in gain
    assert f"given too high a dose changes by {second[4].text}" in cost


def test_own_scenarios_that_lack_them_are_pointed_out():
    snapshot = timed_run(
        study_of(CRM, toxicity=[0.3, 0.4, 0.5, 0.6, 0.7], simulation={"trials": 20}), 1
    )[0]
    assert list(Borrowing(snapshot).sentences()) == [LACKING]


def test_the_chance_of_each_count_of_dlts():
    curves, patients = Curves(np.array([[0.1, 0.3], [0.2, 0.7]]), np.array([0.25, 0.75])), [3, 4]
    expected = np.zeros(8)
    for point, first, second in product(range(2), range(4), range(5)):
        chances = binom.pmf([first, second], patients, curves.rates[:, point])
        expected[first + second] += curves.weights[point] * chances.prod()
    assert curves.chances_of_dlts(np.array(patients)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "design", [BLRM, CRM, {"method": "iboin"}], ids=lambda each: each["method"]
)
def test_a_running_trial_says_when_it_conflicts_with_the_earlier_ones(design):
    usual, worse = (advice_for(design, each) for each in ("1NNN 2NNT", "1NTT"))
    assert not usual.estimates["earlier_check"]["conflicts"]
    assert "earlier_conflict" not in {each.code for each in usual.alerts}
    (text,) = (each.text for each in worse.alerts if each.code == "earlier_conflict")
    assert "looks more toxic here. This trial has 2 DLTs in 3 patients" in text
    better = advice_for(design, "1NNN 2NNN 3NNN 4NNN 5NNNNNNNNN")
    assert any("looks less toxic here" in each for each in better.warnings)
    assert not better.alerts


def test_a_design_that_does_not_borrow_is_only_told_of_a_conflict():
    advice = advice_for("boin", "1NTT", earlier_trials=ADULTS)
    assert any("looks more toxic here" in each for each in advice.warnings)
    assert "earlier_conflict" not in [each.code for each in advice.alerts]
    assert "No design borrows" in str(cautions_about(study_of("boin", earlier_trials=ADULTS))[-1])


def test_the_adult_dose_gives_the_ladder_unless_doses_are_given():
    def doses(**agent):
        return engine.describe(study_of(agents=[agent]))["doses"]

    assert doses(adult_dose=1 / 3) == [[0.233333, 0.333333, 0.433333, 0.533333]]
    assert doses(adult_dose=100, doses=[5, 10]) == [[5, 10]]


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (
            data_of(earlier_trials=rows((10, 3, 0), (20, 3, 4))),
            r"earlier_trials #2 > dlts: There are more DLTs \(4\) than patients \(3\). Correct",
        ),
        (
            data_of(earlier_trials=rows((0, 3, 0))),
            "earlier_trials #1 > dose: Enter the dose as an amount above 0",
        ),
        (data_of(earlier_trials=rows(([10, 0], 3, 0))), "#1 > dose: This study has one drug"),
        (grid_data("pipe", earlier_trials=rows((10, 3, 0))), "#1 > dose: This study has two drugs"),
        (
            grid_data("pipe", earlier_trials=rows(([10, 5], 3, 0))),
            "Only results of each drug alone",
        ),
        (grid_data("pipe", earlier_trials=rows(([0, 0], 3, 0))), "for the drug that was given"),
        (data_of(BLRM, earlier_trials=[]), "borrow: There are no earlier trials to borrow from"),
        (data_of(CRM, earlier_trials=[]), "borrow: There are no earlier trials to borrow from"),
        (data_of("iboin", earlier_trials=[]), "skeleton: Enter the DLT rate that you expect"),
        (data_of(CRM | {"estimation": "mle"}), "borrow: This borrowing needs a posterior"),
        (data_of(CRM, doses=[0, 10, 20]), "borrow: To place the earlier doses"),
        (
            data_of(CRM | {"model": "logistic"}, earlier_trials=rows((5000, 3, 3))),
            "Raise the intercept",
        ),
        (data_of(BLRM | {"borrow": {"heterogeneity": [3, 1]}}), "heterogeneity #1: The limit is 2"),
        (
            grid_data(CRM | {"path": [[1, 1], [1, 2]]}, earlier_trials=rows(([10, 0], 3, 0))),
            "on a path cannot borrow",
        ),
        (data_of({"method": "blrm_ordinal", "borrow": {}}), "borrow: This key is not known"),
        (data_of({"method": "iboin", "titration": True}), "titration: iBOIN does not support"),
        (data_of(agents=[{"adult_dose": "100"}]), "adult_dose: Enter the adult dose as a number"),
    ],
)
def test_bad_input_is_named_with_its_remedy(data, said):
    with pytest.raises(engine.InputError, match=said):
        engine.parse_study(data)


def test_doses_in_another_unit_and_a_repeated_row_are_queried():
    said = " ".join(
        map(str, cautions_about(study_of(CRM, earlier_trials=rows(*[(5000, 3, 0)] * 2))))
    )
    assert "Check that they are in the same unit" in said
    assert "earlier_trials #2 > dose: This row repeats" in said


def test_trials_in_sharp_conflict_are_refused_by_every_command_until_they_may_differ(
    tmp_path, capsys
):
    earlier = rows((30, 300, 6), trial="A") + rows((30, 300, 240), trial="B")
    data = data_of(BLRM | {"borrow": {"heterogeneity": [0.125, 0.0625]}}, earlier_trials=earlier)
    (path := tmp_path / "s.dosecraft").write_text(json.dumps(data))
    (patients := tmp_path / "p.csv").write_text("level,dlt\n1,0\n")
    for command in (["describe"], ["simulate"], ["advise", patients], ["retrace", patients]):
        assert main([command[0], str(path), *map(str, command[1:])]) == 2
        said = capsys.readouterr().err
        assert (
            "designs #1 > borrow > heterogeneity: The earlier trials conflict too sharply" in said
        )
        assert "allow more heterogeneity" in said
    study = study_of(BLRM | {"borrow": {"heterogeneity": [2, 1]}}, earlier_trials=earlier)
    assert engine.advise(study, patients_of("1N")).next_dose == 1
