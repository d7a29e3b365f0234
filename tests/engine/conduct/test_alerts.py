"""The net and the alerts, on the histories that each is for."""

from dataclasses import replace

import pytest

import engine
from tests.support import COVARIATES, advice_for, grid_patients, grid_study, patients_of, study_of

NET = {"safety_net": True}
BOIN, GRID_BOIN = {"method": "boin"} | NET, {"method": "boin_combination"} | NET


def texts(advice):
    return {each.code: each.text for each in advice.alerts}


def test_the_net_says_why_it_forbids_an_untried_dose_on_the_way_down():
    advice = advice_for(BOIN, "1NNN 4TTT")
    assert advice.next_dose == 2
    assert "forbids 30 mg, which is untried, because no dose just below it" in advice.reason


@pytest.mark.parametrize("method", ["boin_combination", "copula", "crm_2d", "logistic_combination"])
def test_a_two_drug_design_leaves_a_toxic_dose_although_each_step_down_is_unproven(method):
    study = grid_study({"method": method} | NET, (3, 3))
    advice = engine.advise(study, grid_patients("11NNN 33TTN 33TNN"))
    assert advice.next_dose in ([1, 1], [1, 2], [2, 1])


@pytest.mark.parametrize(
    "own", [{"method": "gboin", "scores": [0, 0, 1, 1]}, {"method": "keyboard"}, {"method": "boin"}]
)
def test_pooled_backfill_never_overrules_a_call_to_go_down(own):
    history = "1NNN 2NNN 3NNN 4TTN 1tt"
    assert advice_for(own, history).next_dose == 4
    assert advice_for(own | NET, history).next_dose == 3
    assert "the safety net takes the lower move" in advice_for(BOIN, history).reason


def test_a_trial_does_not_settle_on_a_dose_that_looks_toxic():
    own, history = {"method": "boin", "stop_at_patients": 6}, "1TNN 1TNN"
    assert advice_for(own, history).stop_reason == "settled"
    advice = advice_for(own | NET, history)
    assert (advice.stop, advice.next_dose) == (False, 1)
    assert "But 2 of 6 patients at 10 mg had a DLT, so the safety net does not let" in advice.reason


def test_a_selection_above_two_dlts_in_two_is_remarked_on():
    advice = advice_for("boin", "1NNN 2TT 3NNN 3NNN", max_patients=11)
    assert (advice.selected_dose, advice.stop) == (3, True)
    assert "Below it, 2 of 2 patients at 20 mg had a DLT." in texts(advice)["estimate_high"]


@pytest.mark.parametrize("method", ["tite_crm", "tite_boin", "boin"])
def test_a_full_trial_selects_only_when_its_last_outcome_is_in(method):
    advice = advice_for(method, "1NNN 2NNN 3NNP", max_patients=9)
    assert (advice.wait, advice.stop) == (True, False)
    assert "an outcome is still awaited for 1 patient" in advice.reason


def with_death(history, row, **changes):
    rows = patients_of(history)
    rows[row] = replace(rows[row], grade=5, **changes)
    return rows


def decided(**keys):
    entry = {"time": "2026-01-01T09:00:00+00:00", "kind": "decision", "text": "Go on"}
    return study_of(trial={"log": [entry | {"action": "treat", "dose": [20], "size": 3} | keys]})


@pytest.mark.parametrize(
    ("study", "is_raised"),
    [
        (study_of(), True),
        (decided(until=9, dlts=1, deaths=1), False),
        (decided(until=9, dlts=1, deaths=0), True),
        # A decision from before deaths were counted knew of those among its own patients.
        (decided(until=9, dlts=1), False),
        (decided(until=9, dlts=0), True),
        (decided(until=6, dlts=0), True),
    ],
)
def test_a_death_is_an_alert_until_the_team_has_decided_with_it_in_view(study, is_raised):
    assert ("death" in texts(engine.advise(study, with_death("1NNN 2NTN", 4)))) == is_raised


def test_a_death_counts_though_not_evaluable_but_not_against_a_lower_dose():
    left_out = engine.advise(study_of(), with_death("1NNN 2NTN", 4, evaluable=False))
    assert {"death", "dlt_left_out"} <= set(texts(left_out))
    assert "death" not in texts(engine.advise(study_of(), with_death("1NNN 2TTT", 4)))


def test_a_toxic_subgroup_is_seen_by_a_design_that_ignores_subgroups():
    rows = [
        replace(each, covariates={"Renal": "Yes" if each.dlt else "No"})
        for each in patients_of("1NNT 1NNT 1NNT 1NNN 1NNN 1NNN")
    ]
    advice = engine.advise(study_of(covariates=COVARIATES[:1]), rows)
    assert texts(advice)["toxic_subgroup"] == (
        "20 mg looks too toxic for patients with Renal: Yes. Of the 3 who had 10 mg, 3 had a DLT, "
        "so the chance that their rate is above the target is 99.6%."
    )


def test_dlts_on_one_drug_alone_close_every_combination_with_as_much():
    rows = grid_patients("20TTT 11NNN")
    advice = engine.advise(grid_study(GRID_BOIN), rows)
    assert (advice.candidates, advice.excluded) == ([[1, 2]], [[2, 1], [2, 2], [2, 3]])
    assert "at least as much as A 20 mg alone: with 3 DLTs in 3" in advice.reason
    found = engine.pathways(grid_study(GRID_BOIN), rows, cohorts=2)
    assert {
        each.next_dose[0] for route in found.root.routes() for each in route if each.next_dose
    } == {1}
    assert engine.advise(grid_study(GRID_BOIN), grid_patients("10TTT")).stop_reason == "too_toxic"


def test_a_drug_that_looks_toxic_alone_is_remarked_on_before_any_combination():
    advice = engine.advise(grid_study("boin_combination"), grid_patients("01TTN"))
    assert texts(advice)["toxic_alone"].startswith("2 of 3 patients at B 100 mg alone had a DLT")


def test_a_second_stage_does_not_open_on_an_unproven_dose():
    design = {"method": "boin", "second_stage": {"kind": "randomised"}}
    bare, netted = (
        advice_for(each, "1NNN 2NNN 4TNN", max_patients=9).whole_trial["second_stage"]["doses"]
        for each in (design, design | NET)
    )
    assert (bare, netted) == ([3, 4], [1, 2])
