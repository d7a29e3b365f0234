import numpy as np
import pytest
from hypothesis import given

import engine
from tests.support import SKELETON, advice_for, histories, patients_of, rule_for, study_of

CRM = {"method": "crm", "skeleton": SKELETON}
TWO_STAGE = CRM | {"estimation": "mle"}


def test_estimates_equally_far_from_the_target_go_to_the_lower_dose():
    advice = advice_for(CRM | {"skeleton": [0.15, 0.35]}, "", doses=2)
    assert advice.estimates["model_dose"] == 1


def test_estimates_too_small_to_tell_apart_give_the_highest_dose():
    design = CRM | {"prior_sd": 20}
    advice = advice_for(design, "1NNN 2NNN 3NNN 4NNN 5NNN")
    assert max(advice.toxicity) < 1e-20
    assert advice.selected_dose == 5


@given(outcomes=histories())
def test_the_dose_never_skips_nor_rises_after_a_toxic_cohort(outcomes):
    patients, advice = patients_of(outcomes), rule_for(CRM, outcomes, max_patients=40)
    if not patients:
        return
    current, cohort = patients[-1].level, []
    for patient in reversed(patients[-3:]):
        if patient.level != current:
            break
        cohort.append(patient.dlt)
    ceiling = current + (np.mean(cohort) < 0.25)
    nearest = 1 + np.argmin(abs(np.array(advice.toxicity) - 0.25))
    assert advice.next_dose == min(nearest, ceiling)
    assert advice.selected_dose == nearest


def test_a_backfill_patient_does_not_hide_the_last_cohorts_dlt():
    advice = rule_for(CRM, "1NNN 1NNN 2NNN 2NNN 2NNN 2T 1n 2NN")
    assert advice.estimates["model_dose"] > 2
    assert advice.next_dose == 2
    assert "last cohort" in advice.reason


def test_tried_only_caps_the_selection():
    assert advice_for(CRM, "1NNN").selected_dose == 4
    assert advice_for(CRM | {"tried_only": True}, "1NNN").selected_dose == 1


def test_a_closed_dose_can_reopen():
    design = CRM | {"eliminate_above": 0.9}
    assert 3 in advice_for(design, "1NNN 2NTN 3TTN").excluded
    assert 3 not in advice_for(design, "1NNN 2NTN 3TTN 2NNN 2NNN").excluded


def test_a_prior_that_closes_the_start_is_warned_of_and_the_trial_still_begins():
    design = CRM | {"eliminate_above": 0.6}
    advice = advice_for(design, "", start=5)
    assert (advice.next_dose, advice.excluded) == (5, [])
    assert "closes the starting dose" in engine.describe(study_of(design, start=5))["warnings"][0]


@pytest.mark.parametrize(
    ("outcomes", "next_dose", "selected"), [("2NNN", 3, 2), ("2TTT", 1, 1), ("2TTT 1T", 1, 1)]
)
def test_the_two_stage_design_has_no_estimate_until_outcomes_differ(outcomes, next_dose, selected):
    advice = advice_for(TWO_STAGE, outcomes, start=2)
    assert (advice.next_dose, advice.selected_dose) == (next_dose, selected)
    assert advice.toxicity == [None] * 5


@pytest.mark.parametrize("design", [CRM, TWO_STAGE])
@pytest.mark.parametrize(
    ("outcomes", "next_dose", "size"),
    [("", 1, 1), ("1N", 2, 2), ("1N 2NN", 3, 3), ("1N 2NN 3NNN", 3, 3)],
)
def test_an_initial_sequence_sets_each_patients_dose(design, outcomes, next_dose, size):
    advice = advice_for(design | {"initial_sequence": [1, 2, 2, 3]}, outcomes)
    assert (advice.next_dose, advice.next_cohort_size) == (next_dose, size)


def test_a_skeleton_with_all_the_weight_is_the_only_one_that_counts():
    skeletons = [[0.2, 0.3, 0.4, 0.5, 0.6], SKELETON]
    design = {"method": "crm", "skeletons": skeletons, "skeleton_weights": [0, 5]}
    averaged = advice_for(design, "1NNN 2NTN")
    alone = advice_for(CRM | {"estimate": "posterior_mean"}, "1NNN 2NTN")
    assert averaged.toxicity == pytest.approx(alone.toxicity)
    assert averaged.estimates["skeleton_probabilities"] == pytest.approx([0, 1])


def test_the_sample_size_is_called_rough_outside_its_fitted_range():
    warnings = engine.describe(study_of("crm", target=0.4))["warnings"]
    assert any("targets of 10% to 30%" in warning for warning in warnings)
