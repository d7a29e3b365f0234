"""Ranges of cohort size, optional doses, staggering, late onset and patients who leave."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import beta

import engine
from engine.designs.catalogue import registry
from engine.simulation.example import example_trial
from tests.support import (
    COSTLY,
    SKELETON,
    TABLE,
    advice_for,
    partly_slow,
    patients_of,
    result_for,
    rule_for,
    study_data_for,
    study_of,
)

TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]


def step_of(advice):
    return advice.stop_reason or advice.next_dose, advice.next_cohort_size


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ("1NN", (1, 1)),
        ("1NNN", (2, 3)),
        ("1NNNN", (2, 3)),
        ("1NNNP", (None, 0)),
        ("1NNNNN 2NNNNT", (2, 3)),
        ("1NNN 2NNN 3NNN 4NNN 5NNNNNN 5N", (5, 2)),
    ],
)
def test_a_cohort_of_3_to_6_is_complete_with_three_outcomes_and_nobody_pending(history, expected):
    advice = advice_for({"method": "boin", "cohort_up_to": 6}, history)
    assert step_of(advice) == expected
    assert advice.to_json()["cohort_up_to"] == 6


def test_a_simulation_draws_each_size_of_cohort_evenly():
    # With no toxicity each lower dose has one cohort.
    found = result_for({"method": "boin", "cohort_up_to": 6}, [0.0] * 5, max_patients=40)
    assert found.to_json()["patients"][:4] == pytest.approx([4.5] * 4, abs=0.08)


@pytest.mark.parametrize(
    ("history", "expected"),
    [("1M", (2, 1)), ("1M 2N", (3, 1)), ("1M 2N 3M", (3, 2)), ("1N 2T", (2, 2))],
)
def test_two_events_of_grade_2_end_single_patients(history, expected):
    design = {"method": "keyboard", "titration": True, "grade2_patients": 2}
    assert step_of(advice_for(design, history)) == expected


@pytest.mark.parametrize("method", ["three_plus_three", "boin", "crm", "tite_boin", "blrm"])
def test_an_optional_dose_is_passed_over_until_a_dlt_and_that_is_no_skip(method):
    design = {"method": method, "optional_levels": [2, 4], "safety_net": True}
    doses = [10, 12, 15, 18, 20]
    advice = advice_for(design, "1NNN", doses=doses)
    assert (advice.next_dose, advice.alerts) == (3, [])
    assert advice_for(design, "1NNT 1NNN 1NNN", doses=doses).next_dose in (1, 2)


def test_after_a_dlt_an_optional_dose_is_the_way_down():
    assert advice_for({"method": "boin", "optional_levels": [2]}, "1NNN 3NTT").next_dose == 2


WITH_OPTIONAL = [
    name
    for name, each in registry.all_methods().items()
    if "optional_levels" in each.supported_keys(1) and each.about.drugs == 1
]


@pytest.mark.parametrize("method", partly_slow(WITH_OPTIONAL, lambda name: name not in COSTLY))
def test_no_design_gives_an_optional_dose_before_a_dlt(method):
    data = study_data_for(method)
    data["designs"][0]["optional_levels"] = [2, 4]
    data["scenarios"][0]["toxicity"] = [0.0] * 5
    patients = engine.simulate(engine.parse_study(data)).results[0].to_json()["patients"]
    assert patients[1] == patients[3] == 0


def test_a_rise_can_count_from_the_highest_dose_given():
    design = {"method": "crm", "skeleton": [0.01, 0.02, 0.04, 0.08, 0.15]}
    history = "1NNN 2NNN 3NNN 1NNN"
    assert advice_for(design, history).next_dose == 2
    assert advice_for(design | {"rise_from": "highest"}, history).next_dose == 4
    limited = design | {"rise_from": "highest", "max_increase": 0.3}
    assert advice_for(limited, history).next_dose == 3


@pytest.mark.parametrize(
    ("watched", "days", "seats"),
    [([10], 18, 0), ([28], 0, 3), ([33, 5], 9, 0), ([42, 14], 0, 2), ([50, 20, 4], 10, 0)],
)
def test_patients_at_a_new_dose_are_staggered_and_the_last_gap_repeats(watched, days, seats):
    study = study_of(
        {"method": "boin", "stagger_days": [28, 14]}, cohort_size=4, timing={"dlt_window": 60}
    )
    rows = patients_of("1NNNN") + [engine.Patient(level=2, dlt=False, followup=x) for x in watched]
    printed = engine.advise(study, rows).to_json()
    assert (printed["wait_days"], printed["next_cohort_size"]) == (days, seats)


def test_simulated_patients_keep_the_gaps_at_a_new_dose_only():
    study = study_of(
        {"method": "boin", "stagger_days": [20, 10]}, 2, [0.0, 0.0], timing={"accrual_per_day": 2}
    )
    days = np.array([each.enrolled_on for each in example_trial(study, 0, 0, 0).patients])
    first, second, later = np.diff(days[:9].reshape(3, 3))
    assert (np.array([first, second]) >= [20, 10]).all()
    assert later.sum() < 10


def test_late_onset_puts_its_share_of_dlts_in_the_second_half_of_the_window():
    scenario = {"toxicity": [1.0, 1.0], "late_share": 0.8}
    study = study_of(
        {"method": "boin", "eliminate_above": None}, 2, scenarios=[scenario], max_patients=600
    )
    days = np.array([x.dlt_on - x.enrolled_on for x in example_trial(study, 0, 0, 0).patients])
    assert (days > 14).mean() == pytest.approx(0.8, abs=0.05)
    assert days.max() <= 28


LEAVER = engine.Patient(level=2, dlt=False, followup=14, left=True)


def test_a_patient_who_left_keeps_their_weight_in_tite_crm_and_is_not_waited_for():
    design = {"method": "tite_crm", "skeleton": SKELETON, "min_followup": 21}
    rows = patients_of("1NNN 2NN")
    staying = engine.advise(study_of(design), [*rows, replace(LEAVER, left=False)])
    gone = engine.advise(study_of(design), [*rows, LEAVER])
    assert (staying.wait, gone.wait, gone.pending) == (True, False, [0] * 5)
    assert gone.toxicity == pytest.approx(staying.toxicity)


def test_tite_boin_does_not_rise_on_patients_who_have_all_left():
    advice = engine.advise(study_of("tite_boin"), [replace(LEAVER, level=1)] * 3)
    assert step_of(advice) == (1, 3)
    assert "but 3 of them had only a part of the DLT window, which calls for stay" in advice.reason


def test_for_a_design_that_waits_they_count_only_if_watched_for_the_whole_window():
    rows = patients_of("1NNN 2NN")
    assert step_of(engine.advise(study_of(), [*rows, LEAVER])) == (2, 1)
    assert step_of(engine.advise(study_of(), [*rows, replace(LEAVER, followup=28)])) == (3, 3)


def test_a_list_says_who_left(tmp_path):
    path = tmp_path / "patients.csv"
    path.write_text("level,dlt,followup,left\n1,0,28,0\n1,0,10,1\n1,1,5,1\n")
    listed = engine.load_patients(path, study_of("tite_crm"))
    assert [(each.left, each.dlt) for each in listed.patients] == [(0, 0), (1, 0), (0, 1)]


def test_tite_crm_weighs_a_pending_patient_by_the_protocols_own_points():
    def toxicity(days, **keys):
        rows = [*patients_of("1NNN 2NT"), engine.Patient(level=2, dlt=False, followup=days)]
        return engine.advise(study_of({"method": "tite_crm"} | keys), rows).toxicity

    assert toxicity(7, weight_points=[[7, 0.75]]) == pytest.approx(toxicity(21))


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ("1NNN 2NNN 1t", (3, 3)),
        ("1NNN 2NNN 1nnnntt", (3, 3)),
        ("1NNN 2NNN 1ntt", ("too_toxic", 0)),
        ("1NNN 2NNN 3NNN 2ttn", ("rule_complete", 0)),
    ],
)
def test_backfill_closes_a_dose_of_3_plus_3_at_two_dlts_that_are_a_third(history, expected):
    assert step_of(advice_for({"method": "three_plus_three", "backfill": {}}, history)) == expected


@pytest.mark.parametrize("method", ["three_plus_three", "tite_boin", "tite_crm", "boin12"])
def test_four_more_designs_backfill_and_heed_its_dlts(method):
    design = {"method": method, "backfill": {"needs_response": False}, "safety_net": True}
    design |= {"min_followup": 21} if method == "tite_crm" else {}
    open_doses = advice_for(design, "1NNN 2NNN 3PPP").to_json()["backfill_doses"]
    assert open_doses == [1, 2]
    toxic = advice_for(design, "1NNN 2NNN 3NNN 2tttttt")
    assert toxic.next_dose in (1, None)
    assert 2 not in toxic.to_json()["backfill_doses"]


def test_mtpi_takes_the_interval_with_the_most_chance_for_its_length():
    table = engine.describe(study_of("mtpi", target=0.3, max_patients=12))["decision_table"]
    edges = np.array([0, 0.25, 0.35, 1])
    for at, patients in enumerate(table["patients"]):
        moves = [
            (np.diff(beta.cdf(edges, 1 + dlts, 1 + patients - dlts)) / np.diff(edges)).argmax()
            for dlts in range(patients + 1)
        ]
        down = min(moves.index(2), table["eliminate"][at] or 99)
        assert (table["escalate"][at], table["deescalate"][at]) == (moves.count(0) - 1, down)
    assert rule_for("mtpi", "1NNN 2NNNTTT", target=0.3).next_dose == 2
    assert rule_for("keyboard", "1NNN 2NNNTTT", target=0.3).next_dose == 1


def test_boins_table_as_the_protocols_own_gives_boins_trials():
    table = engine.describe(study_of("boin"))["decision_table"]
    own, usual = (
        result_for(each, TOXICITY, 300).to_json()
        for each in ({"method": "table", "decision_table": table}, "boin")
    )
    assert (own["selection"], own["patients"]) == (usual["selection"], usual["patients"])


@pytest.mark.parametrize(("dlts", "dose"), [(2, 3), (3, 2), (7, 2), (8, 1)])
def test_past_the_end_of_a_table_its_last_rates_go_on(dlts, dose):
    """The last row is for 9 patients: up at 1, down at 4 and closed at 5."""
    history = f"1NNN 2{'T' * dlts}{'N' * (18 - dlts)}"
    assert rule_for({"method": "table", "decision_table": TABLE}, history).next_dose == dose


def table_with(key, at, value):
    changed = [*TABLE[key][:at], value, *TABLE[key][at + 1 :]]
    return {"method": "table", "decision_table": TABLE | {key: changed}}


@pytest.mark.parametrize(
    ("design", "said"),
    [
        (table_with("escalate", 2, 2), "More DLTs must not lead to a bolder move"),
        (table_with("escalate", 0, 1), "goes up even if all have a DLT"),
        (table_with("deescalate", 0, 0), "goes down with no DLT"),
        (table_with("deescalate", 8, 6), "more DLTs could lead to a bolder move. Enter 4 or less"),
        ({"method": "table", "decision_table": TABLE | {"eliminate": [3]}}, "Give 9 entries"),
        ({"method": "boin", "cohort_up_to": 2}, "cohort_up_to: A cohort has at least 3"),
        ({"method": "boin", "optional_levels": [5]}, "Only a dose between two others"),
        ({"method": "boin", "optional_levels": [2], "start": 2}, "starting dose cannot be"),
        ({"method": "boin", "stagger_days": [7], "sentinel_days": 7}, "Remove one or the other"),
        ({"method": "boin", "stagger_days": [-1]}, "stagger_days #1: "),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_setting_is_refused_with_a_remedy(design, said):
    with pytest.raises(engine.InputError, match=said):
        study_of(design)
