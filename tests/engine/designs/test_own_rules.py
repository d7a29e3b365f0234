"""A protocol's own rules: their conditions, their effects, their words and their mistakes."""

import json
import random
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import engine
from engine.designs.catalogue.building import design_named
from engine.report.flow import flow_of
from engine.results.own_rules import OwnRuleEffects
from engine.simulation.runner import Run
from tests.random_rules import holds_by_hand, random_condition, random_rules
from tests.support import (
    SKELETON,
    advice_for,
    data_of,
    grid_advice,
    grid_patients,
    patients_of,
    result_for,
    study_data_for,
    study_of,
)

DOSES = [10, 20, 30, 40, 80]
TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]


def count(what, least, at="trial", **more):
    return {"count": what, "at": at, "at_least": least} | more


def rule(do, when, **more):
    return {"do": do, "when": when} | more


def boin(*rules, **keys):
    return {"method": "boin", "own_rules": list(rules)} | keys


def step_of(advice):
    printed = advice.to_json()
    outcome = printed["stop_reason"] or ("pause" if printed["pause"] else printed["next_dose"])
    return outcome, printed["next_cohort_size"], printed["rules_acted"]


A_DLT, ANYONE = count("dlts", 1), count("patients", 1)
A_DEATH = count("events", 1, grade=5)
COHORTS = st.lists(
    st.builds("{}{}".format, st.integers(1, 5), st.text("NNNNEMTS", min_size=3, max_size=3)),
    min_size=1,
    max_size=6,
).map(" ".join)


@given(history=COHORTS, seed=st.integers(0, 10**6))
def test_a_condition_holds_when_it_does_row_by_row(history, seed):
    when, rows = random_condition(random.Random(seed), (1, 2, 3)), patients_of(history)
    plain = advice_for({"method": "boin", "eliminate_above": None}, history)
    found = advice_for(boin(rule("stop", when), eliminate_above=None), history)
    assert found.stop == holds_by_hand(when, rows, plain.next_dose, 5)


@pytest.mark.parametrize(
    ("rules", "history", "expected"),
    [
        ([rule("stop", A_DLT)], "1NNN 2NNT", ("too_toxic", 0, [1])),
        ([rule("stop", A_DLT)], "1NNN 2TP", ("too_toxic", 0, [1])),
        ([rule("stop", A_DLT)], "1NNN 2NNN 1t", ("too_toxic", 0, [1])),
        ([rule("stop", count("patients", 0))], "", (1, 3, [])),
        ([rule("stop", count("patients", 5))], "1NNN 2NP", (2, 1, [])),
        ([rule("stop", count("patients", 5))], "1NNN 2NN", ("too_toxic", 0, [1])),
        ([rule("stop", {"next": "lower"})], "1NNN 2T", ("too_toxic", 0, [1])),
        ([rule("stay", A_DLT)], "1NNT 1NNN", (1, 3, [1])),
        ([rule("stay", A_DLT)], "1NNN 2NTT", (1, 3, [])),
        ([rule("limit", ANYONE, max_increase=0.5)], "1NNN 2NNN", (3, 3, [])),
        ([rule("limit", ANYONE, max_increase=0.49)], "1NNN 2NNN", (2, 3, [1])),
        ([rule("end", count("patients", 3))], "1NNN", ("settled", 0, [1])),
        ([rule("end", count("patients", 2))], "1NN", (1, 1, [])),
        ([rule("pause", A_DLT)], "1NNN 2T", ("pause", 0, [1])),
        ([rule("cohort", A_DLT, size=2), rule("cohort", ANYONE, size=5)], "1NNT", (1, 5, [2])),
        ([rule("cohort", ANYONE, size=3)], "1NNN", (2, 3, [])),
        # An end goes by the dose that the limits leave, and a stop by the one proposed.
        (
            [rule("end", {"next": "same"}), rule("stay", ANYONE)],
            "1NNN",
            ("settled", 0, [1, 2]),
        ),
        ([rule("stop", {"next": "same"}), rule("stay", ANYONE)], "1NNN", (1, 3, [2])),
        ([rule("end", A_DLT), rule("stop", A_DLT)], "1NNT", ("too_toxic", 0, [2])),
    ],
)
def test_each_effect_acts_in_its_turn(rules, history, expected):
    advice = advice_for(boin(*rules), history, doses=DOSES)
    assert step_of(advice) == expected
    assert (advice.selected_dose is None) == (expected[0] == "too_toxic" or not history)


def test_a_stop_acts_at_the_last_patient_too_and_an_end_does_not():
    for do, expected in (("stop", ("too_toxic", 0, [1])), ("end", ("max_patients", 0, []))):
        assert step_of(advice_for(boin(rule(do, A_DLT)), "1NNN 2NNT", max_patients=6)) == expected


def test_a_limit_lowers_a_rise_to_the_highest_dose_within_it():
    design = {"method": "crm", "no_skip": False, "skeleton": [0.01, 0.02, 0.04, 0.08, 0.15]}
    assert advice_for(design, "1NNN", doses=DOSES).next_dose == 5
    design["own_rules"] = [rule("limit", ANYONE, max_increase=2)]
    assert step_of(advice_for(design, "1NNN", doses=DOSES)) == (3, 3, [1])


def test_a_limit_holds_for_each_of_two_drugs_and_a_count_can_name_a_combination():
    design = {"method": "boin_combination"}
    assert grid_advice(design, "12NNN").next_dose in ([2, 2], [1, 3])
    design["own_rules"] = [rule("limit", count("patients", 3, [1, 2]), max_increase=0.5)]
    assert grid_advice(design, "12NNN").candidates == [[1, 3]]
    assert grid_advice(design, "11NNN").to_json()["rules_acted"] == []


def test_the_net_does_not_let_a_rule_end_the_trial_on_a_dose_that_looks_toxic():
    design = {"method": "crm", "own_rules": [rule("end", count("patients", 6))]}
    advice = advice_for(design | {"safety_net": True}, "1NNN 2TTT")
    assert advice.selected_dose in (None, 1)
    assert not advice.alerts


def test_an_event_counts_in_a_patient_who_is_pending_or_not_evaluable():
    study, rows = study_of(boin(rule("pause", A_DEATH))), patients_of("1NNN 2NP")
    for change in ({}, {"evaluable": False}, {"evaluable": False, "followup": None}):
        advice = engine.advise(study, [*rows[:-1], replace(rows[-1], grade=5, **change)])
        assert step_of(advice) == ("pause", 0, [1])
        assert "pause" in [each.code for each in advice.alerts]


def chance_in(reason):
    return float(re.search(r"DLT rate of .* is ([\d.]+)%\. So", reason)[1]) / 100


def test_the_crms_chance_is_that_of_its_posterior_even_at_an_untried_dose():
    patients, dlts = np.array([[3, 3, 6, 0, 0], [0, 0, 2, 0, 0]])

    def density(beta):
        rates = np.array(SKELETON) ** np.exp(beta)
        return np.prod(rates**dlts * (1 - rates) ** (patients - dlts)) * np.exp(-(beta**2) / 2)

    ends = np.log(np.log([0.4, 0.16]) / np.log(SKELETON[3]))
    expected = quad(density, *ends)[0] / quad(density, -8, 8)[0]
    for margin, stops in ((-0.002, True), (0.002, False)):
        when = {"chance": [0.16, 0.4], "at": 4, "at_least": expected + margin}
        design = {"method": "crm", "skeleton": SKELETON, "prior_sd": 1}
        advice = advice_for(design | {"own_rules": [rule("stop", when)]}, "1NNN 2NNN 3NTT 3NNN")
        assert advice.stop == stops
        assert not stops or chance_in(advice.reason) == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize("method", ["blrm", "ewoc", "blrm_combination"])
def test_a_models_chance_of_an_overdose_is_the_one_that_it_prints(method):
    data = study_data_for(method)
    is_grid = len(data["agents"]) == 2
    rows = grid_patients("11NNN 12NNT") if is_grid else patients_of("1NNN 2NNT")
    plain = engine.advise(engine.parse_study(data), rows)
    limit = design_named(engine.parse_study(data), None).text.sought_interval
    when = {"chance": [0.25 if method == "ewoc" else limit[1], 1], "at_least": 0.001}
    data["designs"][0]["own_rules"] = [rule("stop", when | {"at": [1, 3] if is_grid else 3})]
    found = chance_in(engine.advise(engine.parse_study(data), rows).reason)
    assert found == pytest.approx(np.ravel(plain.estimates["overdose"])[2], abs=0.002)


def test_without_a_model_a_dose_with_no_patient_has_no_chance():
    when = {"chance": [0, 1], "at_least": 0.5}
    assert not advice_for(boin(rule("stop", when)), "1NNN").stop
    assert advice_for(boin(rule("stop", when | {"at": "current"})), "1NNN").stop


def decision(action, **more):
    return {"time": "2026-05-04T10:00", "kind": "decision", "text": "", "action": action} | more


def test_a_pause_holds_until_a_decision_and_comes_again_only_when_a_count_grows():
    design = boin(rule("pause", {"any": [A_DEATH, count("events", 2, grade=4)]}))

    def is_paused(history, *log):
        return advice_for(design, history, trial={"log": list(log)}).to_json()["pause"]

    seen = engine.advise(study_of(design), patients_of("1NNN 2NSS"))
    assert (seen.wait, seen.next_dose, seen.rule_dose) == (True, None, None)
    assert "2 patients with an event of grade 4 or more" in seen.reason
    assert "the design would treat 3 patients at 10 mg" in seen.reason
    go_on = decision("treat", dose=[10], size=3, until=9, dlts=2)
    assert is_paused("1NNN 2NSS", decision("wait"))
    assert not is_paused("1NNN 2NSS", go_on)
    assert not is_paused("1NNN 2NSS 1NNT", go_on)
    assert is_paused("1NNN 2NSS 1S", go_on)
    # A decision from before the events has not reviewed them.
    assert is_paused("1NNN 2NSS", decision("treat", dose=[20], size=3, until=6, dlts=0))


def test_the_pathways_follow_the_rules():
    rules = [rule("pause", count("dlts", 2)), rule("cohort", A_DLT, size=4), rule("stay", A_DLT)]
    study = study_of(boin(*rules))
    tips = engine.pathways(study, patients_of("1NNN"), cohorts=2).root.branches
    tips += [each for tip in tips for each in tip.branches]
    for tip in tips:
        advice = engine.advise(study, tip.patients)
        assert (tip.next_dose, tip.next_cohort_size, tip.wait, tip.stop) == (
            advice.next_dose,
            advice.next_cohort_size,
            advice.wait,
            advice.stop,
        )
    assert {(each.wait, each.next_cohort_size) for each in tips} >= {(True, 0), (False, 4)}


def test_the_protocol_the_chart_and_the_reason_state_the_same_rule():
    when = {"all": [count("dlts", 1, "last_cohort"), {"not": count("patients", 9, "current")}]}
    design = boin(rule("limit", when, max_increase=0.25, name="Go\nslowly"))
    clause = "the last cohort has at least 1 DLT, and the current dose has fewer than 9 patients"
    sentence = f"f {clause}, then the dose rises by at most 25%."
    assert f"Rule 1 (“Go slowly”). I{sentence}" in engine.describe(study_of(design))["rules"]
    assert f"Rule 1: i{sentence}" in flow_of(design_named(study_of(design), None)).limits
    assert (
        "Rule 1 (“Go slowly”) applies: the last cohort has 1 DLT and 10 mg has 6 patients. So the "
        "dose rises by at most 25%. Treat 3 patients at 10 mg."
    ) in advice_for(design, "1NNN 1NNT").reason


def nested(depth):
    return A_DLT if depth == 1 else {"not": nested(depth - 1)}


@pytest.mark.parametrize(
    ("stated", "said"),
    [
        (rule("limit", A_DLT), "#1 > max_increase: Enter the largest increase"),
        (rule("cohort", A_DLT), "#1 > size: Enter the number of patients"),
        (rule("stay", A_DLT, size=3), 'size: This is only for a rule that does "cohort"'),
        (rule("halt", A_DLT), "#1 > do: "),
        (rule("stop", {}), "when: This condition is empty"),
        (rule("stop", {"any": []}), "any: This group has no condition"),
        (rule("stop", A_DLT | {"next": "same"}), "Make each a condition"),
        (rule("stop", {"all": [A_DLT, count("events", 1)]}), "all #2 > grade: Say from which"),
        (rule("stop", count("dlts", 1, grade=3)), 'grade: Only a count of "events"'),
        (rule("stop", count("dlts", 1.5)), "at_least: Enter a whole number"),
        (rule("stop", count("dlts", 1, "top")), 'at: Use "trial", "next"'),
        (rule("stop", {"not": count("dlts", 1, 9)}), "not > at: "),
        (rule("stop", {"chance": [0.3, 0.2], "at_least": 0.5}), "chance: Enter the lower"),
        (rule("stop", {"chance": [0.2, 0.3], "at_least": 50}), "at_least: Enter a chance"),
        (rule("stop", {"chance": [0.2, 0.3], "at_least": 0.5, "at": "trial"}), "of one dose"),
        (rule("stop", nested(5)), "at most 4 deep. Split this rule"),
        (rule("stop", nested(900)), "at most 4 deep"),
        (rule("stop", {"any": [A_DLT] * 40}), "40 conditions and groups"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_rule_is_refused_with_its_place_and_a_remedy(stated, said):
    with pytest.raises(engine.InputError, match=said):
        study_of(boin(stated))


def test_the_largest_rules_are_taken_and_3_plus_3_keeps_its_own_cohorts():
    assert study_of(boin(rule("stop", nested(4)), rule("stay", {"any": [A_DLT] * 35})))
    with pytest.raises(engine.InputError, match="sets the size of its own cohorts"):
        study_of({"method": "three_plus_three", "own_rules": [rule("cohort", A_DLT, size=4)]})


@pytest.mark.parametrize(
    ("stated", "said"),
    [
        (rule("end", count("patients", 31)), "can never hold"),
        (rule("end", count("dlts", 4, "last_cohort")), "can never hold"),
        (rule("end", {"all": [{"next": "same"}, {"next": "higher"}]}), "can never hold"),
        (rule("end", {"all": [count("dlts", 2, "next"), {"not": A_DLT}]}), "can never hold"),
        (rule("end", {"any": [A_DLT, {"not": A_DLT}]}), "always holds"),
        (rule("pause", ANYONE), "always holds"),
        (rule("stay", {"next": "lower"}), "holds only when there is none"),
        (rule("limit", A_DLT, max_increase=4), "so this rule never acts"),
        (rule("limit", A_DLT, max_increase=0.5), "step from 10 mg to 20 mg is over 50%"),
        (rule("pause", A_DEATH), "not simulated, since the scenarios do not draw deaths"),
        (rule("end", count("responses", 2)), "do not draw responses"),
        (rule("end", count("patients", 30)), None),
        (rule("end", {"all": [A_DLT, {"not": count("dlts", 1, "next")}]}), None),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_rule_that_is_of_no_use_gets_a_caution(stated, said):
    found = engine.describe(study_of(boin(stated), toxicity=TOXICITY))["warnings"]
    own = [each for each in found if "own_rules" in each]
    assert any(said in each for each in own) if said else not own


@given(history=COHORTS, seed=st.integers(0, 10**6))
def test_no_trial_belies_a_caution_that_a_rule_never_or_always_holds(history, seed):
    when = random_condition(random.Random(seed), (1, 2))
    when = {random.Random(seed).choice(["all", "any"]): [when, {"not": A_DLT}]}
    design = boin(rule("stop", when), eliminate_above=None)
    said, stops = (
        str(engine.describe(study_of(design))["warnings"]),
        advice_for(design, history).stop,
    )
    assert ("can never hold" if stops else "always holds") not in said


def test_a_simulated_rule_acts_as_often_as_the_binomial_says():
    # Both doses have the same rate, and a pause changes nothing.
    design = boin(rule("pause", count("dlts", 2)), rule("pause", A_DEATH), eliminate_above=None)
    found = result_for(design, [0.2, 0.2], trials=4000, max_patients=12).to_json()
    # No decision follows the last cohort.
    expected = 1 - 0.8**9 - 9 * 0.2 * 0.8**8
    assert found["rules_acted"] == [pytest.approx(expected, abs=0.025), 0]
    assert found["total_patients"] == 12


def in_order(printed, order):
    if not isinstance(printed, dict):
        return printed
    return {
        key: each[::order] if key.startswith(("rules_", "rule_gain")) else in_order(each, order)
        for key, each in printed.items()
    }


@pytest.mark.parametrize("method", ["boin", "tite_crm", "pocrm"])
def test_the_order_of_the_rules_changes_no_simulated_figure(method):
    data = study_data_for(method) | {"simulation": {"trials": 60, "as_run": True}}
    levels = (1, 2, 3) if len(data["agents"]) == 1 else ([1, 1], [1, 2])

    def figures(rules, order):
        data["designs"][0]["own_rules"] = rules[::order]
        printed = engine.simulate(engine.parse_study(data)).results[0].to_json()
        return json.dumps(in_order(printed, order))

    for seed in range(2):
        rules = random_rules(seed, levels, count=4)
        assert figures(rules, 1) == figures(rules, -1)


def test_what_is_said_of_a_rule_is_the_difference_from_the_design_without_it():
    ending, idle = rule("end", count("patients", 9, "next")), rule("stop", count("dlts", 29))
    designs = [boin(ending, idle, rule("pause", A_DLT)), {"method": "boin", "name": "Plain"}]
    simulation = {"trials": 200, "as_run": True}
    data = data_of(toxicity=TOXICITY, designs=designs, simulation=simulation)
    snapshot = Run(engine.parse_study(data)).finish()
    ruled, plain = (snapshot.result(at, 0).to_json() for at in (0, 1))
    gains = {
        key: ruled[key] - plain[key]
        for key in ("total_patients", "patients_above_mtd", "correct_selection", "total_dlts")
    }
    for key, gain in gains.items():
        assert ruled[f"rule_gain_{key}"] == pytest.approx([gain, 0, 0], abs=1e-9)
    first, second, third = OwnRuleEffects(snapshot).sentences(0)
    assert f"Rule 1 acts in {100 * ruled['rules_acted'][0]:.0f} of 100 trials." in first
    assert f"has {-gains['total_patients']:.1f} fewer patients" in first
    assert f"too high a dose to {-gains['patients_above_mtd']:.1f} fewer patients" in first
    assert f"found in {-100 * gains['correct_selection']:.0f} fewer of 100 trials" in first
    assert second == "Rule 2 acts in no simulated trial."
    assert "the time of the review is not counted" in third
