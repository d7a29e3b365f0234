"""Advice on particular untidy histories, each worked out by hand."""

from dataclasses import replace

import pytest

import engine
from tests.support import COVARIATES, advice_for, grid_advice, patients_of, study_of

NET = {"safety_net": True}


def step_of(advice):
    return (
        "stop"
        if advice.stop
        else "wait"
        if advice.wait
        else (advice.next_dose, advice.next_cohort_size)
    )


def codes_of(advice):
    return {each.code for each in advice.alerts}


def decided(outcomes, *entries, design="boin", **changes):
    log = [
        {"time": "2026-03-01T09:00:00+00:00", "kind": "decision", "text": ""} | each
        for each in entries
    ]
    return advice_for(design, outcomes, trial={"log": log}, **changes)


@pytest.mark.parametrize(
    ("design", "outcomes", "changes", "step"),
    [
        ("boin", "1NNN 2NNT 2N", {"target": 0.3}, (2, 2)),
        ("boin", "1NNN 2NNT 2NN", {"target": 0.3}, (2, 1)),
        ("boin", "1NNN 2NNN 2P", {}, "wait"),
        ("boin", "1NNN 2TTP", {}, "wait"),
        ("boin", "1TT", {"target": 0.2}, "stop"),
        ("boin", "1TT", {}, (1, 1)),
        ("boin", "1NNN 2N", {"max_patients": 5}, (2, 1)),
        ("boin", "1NNN 2TT", {"max_patients": 6}, (1, 1)),
        ("boin", "1NNN 2N 2nn", {}, (2, 2)),
        ({"method": "boin", "stop_at_patients": 4}, "1NNN 2NNT 2N", {"target": 0.3}, (2, 2)),
        ({"method": "blrm", "prior_follows_doses": True}, "1T", {}, (1, 2)),
        ("tite_crm", "1NNN 2P", {}, (2, 2)),
        ("three_plus_three", "1NNN 2P", {}, (2, 2)),
        ("three_plus_three", "1NNN 2NTP", {}, "wait"),
        ("accelerated_titration", "1N 2P", {}, "wait"),
        ("rolling_six", "1NNNN", {}, (2, 1)),
        # Too few responses is no reason to leave a cohort that could still have some.
        ({"method": "boin12", "min_efficacy": 0.6}, "1EEE 2N", {}, (2, 2)),
    ],
)
def test_the_open_cohort(design, outcomes, changes, step):
    assert step_of(advice_for(design, outcomes, **changes)) == step


@pytest.mark.parametrize(
    ("design", "outcomes", "step"),
    [
        # 4 of 7 with 0 of 3 pool to 40%, and 20 mg alone is too toxic as well.
        ("boin", "1NNN 2NNN 3NNN 2tttt", (1, 3)),
        ("keyboard", "1NNN 2NNN 3NNN 2ttt", (1, 3)),
        ("i3plus3", "1NNN 2NNN 3NNN 2tttt", (1, 3)),
        ("tite_boin", "1NNN 2NNN 3NNN 2ttt", (1, 3)),
        ("boin12", "1EEE 2EEE 3EEE 2ttt", (1, 3)),
        # 2 of 5 with 0 of 3 pool to 25%, which is a stay.
        ("boin", "1NNN 2NNN 3NNN 2tt", (3, 3)),
        ("boin", "1NNN 2NNN 3NNN 2nt", (4, 3)),
        # Down, to the highest dose that is clear when pooled from the conflict up.
        ("boin", "1NNN 2NNN 3TTN 1tt", (2, 3)),
        ({"method": "boin", "titration": True}, "1N 2N 1nn", (3, 1)),
        ({"method": "boin", "titration": True}, "1N 2N 3N 1nnnnt", (3, 2)),
        ("accelerated_titration", "1N 2N 1nn", (3, 1)),
        ({"method": "crm", "initial_sequence": [1, 2, 3, 4]}, "1N 1nn", (2, 1)),
    ],
)
def test_backfill_rows(design, outcomes, step):
    assert step_of(advice_for(design, outcomes)) == step


def test_a_closed_combination_is_left_downwards_and_never_sideways():
    advice = grid_advice("blrm_combination", "11NNN 12NNN 21NNN 13NNN 22TT", (3, 3))
    assert advice.next_dose in ([1, 1], [1, 2], [2, 1])


def test_a_stop_before_the_cohorts_end_selects_nothing():
    advice = advice_for("boin", "1TT", target=0.2)
    assert (advice.stop_reason, advice.selected_dose, advice.excluded) == (
        "too_toxic",
        None,
        [1, 2, 3, 4, 5],
    )


def test_a_design_that_uses_pending_patients_fills_the_cohort_that_it_began_on_less_follow_up():
    def advised(*days):
        rows = [engine.Patient(level=1, dlt=False, followup=each) for each in days]
        return step_of(engine.advise(study_of({"method": "tite_crm"} | NET), rows))

    assert advised(26, 25, 24, 20) == (1, 2)
    assert advised(70, 65, 60, 20) == (2, 3)


def test_a_second_stage_cohort_keeps_the_doses_with_which_it_began():
    study = study_of(
        {"method": "be_crm_frequentist", "stage1_patients": 9}, covariates=COVARIATES[:1]
    )
    rows = [replace(each, covariates={"Renal": "No"}) for each in patients_of("1NNN 2NNN 3NNN 4N")]
    advice = engine.advise(study, rows)
    assert step_of(advice) == (4, 2)
    assert [each["next_dose"] for each in advice.estimates["subgroups"]] == [4]


def test_a_stop_in_the_first_format_holds_until_a_later_decision():
    stop, cohort = {"text": "Stop the trial, against the advice."}, {"dose": [20], "until": 6}
    advice = decided("1NNN", cohort, stop)
    assert (advice.stop_reason, advice.rule_dose, advice.selected_dose) == ("team", 2, 1)
    assert step_of(decided("1NNN 2NNN", stop)) == "stop"
    assert step_of(decided("1NNN", stop, cohort)) == (2, 3)
    assert step_of(decided("1NNN", {"text": "Wait, as advised."})) == (2, 3)


def test_a_pause_lasts_until_the_next_patient():
    pause = {"action": "wait", "overrules": True, "until": 3}
    assert step_of(decided("1NNN", pause)) == "wait"
    assert step_of(decided("1NNN 2N", pause)) == (2, 2)


def test_a_recorded_cohort_takes_the_place_of_the_walk():
    assert step_of(decided("1NNN 1N", {"dose": [10], "until": 6, "dlts": 0})) == (1, 2)
    assert step_of(decided("1NNN 2NN", {"dose": [20], "until": 5, "size": 2})) == (3, 3)
    assert step_of(decided("1NNN 2NNN", {"dose": [20], "until": 8, "size": 5})) == (2, 2)
    # A patient who was given more by mistake does not move the rest of the cohort.
    assert step_of(decided("1NNN 3N", {"dose": [20], "until": 6, "size": 3})) == (2, 2)


def test_a_recorded_cohort_gives_way_to_toxicity_and_to_nothing_less():
    cohort = {"dose": [20], "until": 6, "dlts": 0, "size": 3}
    one = decided("1NNN 2T", cohort, target=0.3)
    assert (step_of(one), "review" in codes_of(one)) == ((2, 2), True)
    two = decided("1NNN 2TT", cohort, target=0.3)
    assert (step_of(two), codes_of(two), two.team_decision) == ((1, 3), {"decision_unsafe"}, None)
    assert step_of(decided("1NNN 2TT 1N", cohort | {"until": 7}, target=0.3)) == (1, 2)
    assert step_of(decided("1NNN 2TT", cohort, design="three_plus_three")) == "stop"


def test_a_dlt_after_the_decision_is_pointed_out_and_the_net_holds_the_rise():
    cohort = {"dose": [20], "until": 6, "dlts": 0, "size": 3}
    bare = decided("1NNT", cohort)
    assert (bare.next_dose, bare.rule_dose, codes_of(bare)) == (2, 1, {"new_dlt", "up_after_dlts"})
    assert decided("1NNT", cohort, design={"method": "boin"} | NET).next_dose == 1
    # The team may overrule the net on what it knew.
    assert decided("1NNT", cohort | {"dlts": 1}, design={"method": "boin"} | NET).next_dose == 2


def test_imagined_patients_never_raise_the_dose_in_place_of_a_recorded_cohort():
    advice = decided("1NNN 2NTT", {"dose": [50], "until": 9, "dlts": 2, "size": 3}, design="crm")
    assert advice.next_dose == advice.rule_dose <= 2


def test_the_net_goes_by_known_outcomes_but_waits_for_those_that_could_clear_it():
    crm = {"method": "crm"} | NET
    assert step_of(advice_for(crm, "1TNN 1TT")) == "stop"
    assert step_of(advice_for(crm, "1TNN 1TTP")) == "wait"
    assert step_of(advice_for({"method": "tite_crm"} | NET, "1TTT 1PPP")) == "wait"
    assert step_of(advice_for({"method": "tite_crm"} | NET, "1PPP")) == (1, 3)


def test_the_net_is_simulated_stated_and_ends_a_3_plus_3_that_it_holds():
    low = study_of({"method": "three_plus_three"} | NET, toxicity=[0.15] * 5, target=0.1)
    assert max(engine.simulate(low, trials=500).results[0].measures.patients) <= 6
    assert step_of(engine.advise(low, patients_of("1NNN 2NTNNNN"))) == "stop"
    bare, held = (
        engine.simulate(study_of({"method": "crm"} | each, toxicity=[0.6] * 5), trials=200).results[
            0
        ]
        for each in ({}, NET)
    )
    assert (bare.measures.no_selection, held.measures.no_selection > 0.9) == (0, True)
    assert "safety net" in engine.describe(study_of({"method": "crm"} | NET))["rules"][-1]


def test_cautions_about_the_design_come_with_its_advice():
    assert any("never stops" in each for each in advice_for("crm", "1NNN").warnings)
    assert not advice_for({"method": "crm"} | NET, "1NNN").warnings


def test_pathways_begin_with_the_same_advice_and_flag_the_branches_that_raise_alerts():
    found = engine.pathways(study_of("ewoc"), patients_of("1T"), cohorts=1)
    assert (found.root.next_dose, found.root.next_cohort_size) == (1, 2)
    flagged = {each.outcome: [alert.code for alert in each.alerts] for each in found.root.branches}
    assert flagged["2 DLTs in 3 (1 new)"] == ["up_after_dlts", "estimate_high"]
    assert "Alert: a rise after DLTs. Up to 20 mg" in found.table().as_text()
