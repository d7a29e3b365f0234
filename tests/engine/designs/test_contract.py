"""What must hold for every design, on any data."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import engine
from engine.designs.catalogue import registry
from engine.designs.methods.response import efftox
from tests.support import (
    GRID_VARIANTS,
    METHODS,
    SUBGROUP_VARIANTS,
    VARIANTS,
    advice_for,
    costly_ones_slow,
    decisions_of,
    every_variant,
    histories,
    result_for,
    study_of,
)

TOXICITY = [0.1, 0.2, 0.3, 0.45, 0.6]


def test_every_registered_method_is_under_test():
    assert {
        design["method"]
        for design in (*VARIANTS.values(), *GRID_VARIANTS.values(), *SUBGROUP_VARIANTS.values())
    } == set(METHODS)


@pytest.mark.parametrize("name", registry.method_names())
def test_every_setting_has_a_label_and_help(name):
    settings_class = registry.method(name).Settings
    declared = settings_class.declared()
    # These are the CRM's keys, which a file may state, but which can have no effect here.
    idle = {"pk_crm": {"estimation"}, "quasi_crm": {"estimation", "accuracy", "odds_ratio"}}
    assert set(declared) == set(settings_class.model_fields) - {
        "name",
        "method",
        "by_arm",
        *idle.get(name, ()),
    }
    assert all(setting.label and setting.help for setting in declared.values())


@costly_ones_slow(VARIANTS)
@settings(max_examples=settings().max_examples // 2)
@given(outcomes=histories("NNNEETTBPnt"))
def test_a_closed_dose_is_never_offered_and_a_missing_one_has_a_reason(design, outcomes):
    advice = advice_for(design, outcomes, start=2, max_patients=24)
    assert advice.next_dose not in advice.excluded
    assert advice.selected_dose not in advice.excluded
    assert (advice.next_dose is None) == (advice.stop or advice.wait)
    assert (advice.next_cohort_size > 0) == (advice.next_dose is not None)
    assert not (advice.stop and advice.wait)
    assert advice.reason.endswith(".")
    json.dumps(advice.to_json(), allow_nan=False)


@every_variant
def test_with_no_patients_the_next_dose_is_the_start(design):
    advice = advice_for(design, "", start=2)
    assert (advice.next_dose, advice.candidates, advice.stop) == (2, [2], False)
    json.dumps(advice.to_json(), allow_nan=False)


@every_variant
def test_six_dlts_at_the_lowest_dose_stop_any_design_with_a_safety_rule(design):
    advice = advice_for(design, "1TTT 1TTT")
    if design["method"] == "crm" and "borrow" in design:
        assert {"toxic_dose", "earlier_conflict"} <= {each.code for each in advice.alerts}
        assert any("slow to close a toxic dose" in each for each in advice.warnings)
        assert advice_for(design | {"safety_net": True}, "1TTT").stop
    elif design["method"] not in ("crm", "tite_crm") or "eliminate_above" in design:
        assert (advice.stop, advice.next_dose, advice.selected_dose) == (True, None, None)
        assert advice.excluded == [1, 2, 3, 4, 5]
    else:
        assert advice.next_dose == 1
        warnings = engine.describe(study_of(design))["warnings"]
        assert any("never stops for toxicity" in warning for warning in warnings)


@every_variant
def test_a_pending_patient_is_used_or_else_waited_for(design):
    waiting, without = advice_for(design, "1NNN 2NTP"), advice_for(design, "1NNN 2NT")
    if registry.method(design["method"]).needs.pending:
        assert waiting.next_dose or waiting.wait
    else:
        assert (waiting.wait, waiting.stop, waiting.next_dose) == (True, False, None)
        assert waiting.toxicity == without.toxicity


@every_variant
@pytest.mark.parametrize("rate", [0, 1])
def test_certain_outcomes_simulate_and_every_trial_has_a_stop_reason(design, rate):
    measures = result_for(design, [rate] * 4, trials=50).measures
    assert sum(measures.stop_reasons.values()) == pytest.approx(1)
    assert sum(measures.selection) + measures.no_selection == pytest.approx(1)
    assert measures.total_dlts == rate * measures.total_patients


@every_variant
def test_each_patient_has_the_outcome_of_their_own_dose(design):
    measures = result_for(design, [0, 0, 1, 1], trials=50).measures
    assert measures.dlts == [0, 0, *measures.patients[2:]]
    assert sum(measures.patients[2:]) > 0


@costly_ones_slow(VARIANTS)
@pytest.mark.parametrize("doses", [2, 17, 30])
def test_few_doses_and_many(design, doses):
    measures = result_for(design, np.linspace(0.02, 0.6, doses).tolist(), trials=30).measures
    assert len(measures.selection) == doses
    assert sum(measures.selection) + measures.no_selection == pytest.approx(1)


@pytest.mark.slow
@every_variant
def test_advice_repeats_every_decision_of_a_simulated_trial(design, monkeypatch):
    monkeypatch.setattr(efftox, "_LIVE_POINTS", efftox._POINTS)
    timing = {"accrual_per_day": 0.15}
    study = study_of(design, toxicity=TOXICITY, max_patients=14, start=2, timing=timing)
    for number in range(4):
        for patients, decision, _ in decisions_of(study, number):
            advice = engine.advise(study, patients)
            assert (advice.next_dose or 0, advice.next_cohort_size) == (
                decision.next_dose[0] + 1,
                decision.cohort_size[0],
            )
            assert (advice.stop, advice.wait) == (bool(decision.stop[0]), decision.wait[0])
            assert not [each for each in advice.warnings if "departed from" in each]


@every_variant
def test_a_description_can_be_used_as_the_design(design):
    described = engine.describe(study_of(design))
    keys = registry.method(design["method"]).Settings.model_fields
    explicit = {key: described[key] for key in keys if key != "by_arm"}
    found, usual = (result_for(each, TOXICITY, 100).measures for each in (explicit, design))
    # With its skeleton stated, iBOIN no longer reads the earlier trials, so it has no twin.
    assert replace(found, further={}) == replace(usual, further={})
    assert found.further == usual.further or design["method"] == "iboin"
