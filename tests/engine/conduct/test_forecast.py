"""The rest of a running trial, against the whole trial's simulation and against arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import engine
from engine.conduct.advice import consult
from engine.conduct.posterior import model_of, posterior_of
from tests.support import (
    RESPONSES,
    SKELETON,
    WHOLE_TRIALS,
    every_method_costly_ones_slow,
    later,
    partly_slow,
    patients_of,
    study_data_for,
    study_of,
    whole_data,
)

pytestmark = pytest.mark.usefixtures("same_grade")
TRUTH = [0.1, 0.4, 0.5, 0.6, 0.7]
CLOCKS = {
    "after outcomes": {"method": "boin"},
    "at each cohort": {"method": "tite_crm"},
    "at each arrival": {"method": "boin", "sentinel_days": 7},
    "with grades": {"method": "gboin"},
}
some_whole_trials = pytest.mark.parametrize(
    "name", partly_slow(WHOLE_TRIALS, lambda name: name in ("BOIN", "CRM", "3+3 with backfill"))
)


def watched(patient, days):
    return replace(patient, dlt=False, followup=days, grade=None, response=None)


@pytest.mark.parametrize(("late_share", "passed"), [(0.5, 0.5), (0.8, 0.2)])
@pytest.mark.parametrize("design", CLOCKS.values(), ids=CLOCKS)
def test_a_pending_outcome_is_drawn_given_no_dlt_so_far(design, late_share, passed):
    scenario = {"name": "S", "toxicity": TRUTH, "late_share": late_share}
    study = study_of(design, scenarios=[scenario], max_patients=6)
    *known, last = patients_of("1NNN 2NTN")
    found = engine.forecast(study, [*known, watched(last, 14)], trials=4000).results[0].measures
    chance = 0.4 * (1 - passed) / (1 - 0.4 * passed)
    assert found.patients == [3, 3, 0, 0, 0]
    assert found.dlts == pytest.approx([0, 1 + chance, 0, 0, 0], abs=0.025)
    assert 14 * (1 - chance) < found.duration < 14


def test_as_the_data_suggest_comes_last_and_draws_from_the_designs_posterior():
    study = study_of({"method": "crm", "skeleton": SKELETON}, toxicity=TRUTH, max_patients=9)
    found = engine.forecast(study, patients_of("1NNN 2NNN 3T"), trials=8000)
    assert [each.scenario for each in found.results] == ["S", "As the data suggest"]
    assert found.truth_from == "design"
    grid = np.linspace(-8, 8, 4001)
    rates = np.array(SKELETON)[:, None] ** np.exp(grid)
    weights = norm.pdf(grid, scale=1.34**0.5) * ((1 - rates[0]) * (1 - rates[1])) ** 3 * rates[2]
    weights /= weights.sum()
    measures = found.results[-1].measures
    assert measures.patients == [3, 3, 3, 0, 0]
    assert measures.dlts[2] == pytest.approx(1 + 2 * rates[2] @ weights, abs=0.02)
    # Each trial is judged by its own curve.
    selects = [
        engine.advise(study, patients_of(f"1NNN 2NNN 3T{each}")).selected_dose - 1
        for each in ("NN", "NT", "TT")
    ]
    chances = [(1 - rates[2]) ** 2, 2 * rates[2] * (1 - rates[2]), rates[2] ** 2]
    mtd = np.where(rates[0] > 0.35, -1, abs(rates - 0.25).argmin(axis=0))
    right = sum((mtd == dose) * each for dose, each in zip(selects, chances, strict=True)) @ weights
    assert measures.correct_selection == pytest.approx(right, abs=0.02)


def test_a_design_with_no_posterior_takes_a_blrms_and_says_so():
    rows = patients_of("1NNN 2NTN")
    found = engine.forecast(study_of("boin", max_patients=9), rows, trials=8000)
    blrm = engine.advise(study_of({"method": "blrm", "prior_follows_doses": True}), rows)
    assert found.truth_from == "blrm"
    assert "a BLRM whose prior follows the doses" in found.notes[0]
    assert found.results[-1].measures.dlts[0] == pytest.approx(3 * blrm.toxicity[0], abs=0.02)


@every_method_costly_ones_slow
def test_each_design_goes_on_from_todays_advice_in_an_untidy_trial(method):
    study = engine.parse_study(study_data_for(method, simulation={"trials": 6, "as_run": True}))
    traits = {each.name: each.levels[0] for each in study.covariates}
    level = 1 if len(study.agents) == 1 else (1, 1)
    first, second, third, gone = (
        replace(each, level=level, covariates=traits) for each in patients_of("1NEMN")
    )
    rows = [first, second, third, replace(gone, evaluable=False), watched(gone, 9)]
    today = consult(study, rows, None, {})
    so_far = today.data.trial.patients[0] + today.data.trial.pending_by_dose()[0]
    for each in engine.forecast(study, rows).results:
        treated = np.ravel(each.measures.patients)
        assert (treated >= so_far).all()
        assert today.step.dose < 0 or treated[today.step.dose] >= so_far[today.step.dose] + 1
        assert today.data.design.fills_own_cohorts or treated.sum() <= study.max_patients + 1e-9
    if model := model_of(today.data.design):
        curves = posterior_of(today).curves
        above = model.chances_above(today.data.trial, 0.3)[0]
        assert (curves.rates > 0.3) @ curves.weights == pytest.approx(above, abs=0.02)


@some_whole_trials
def test_from_no_patients_it_is_the_simulation_itself(name):
    study = engine.parse_study(whole_data(WHOLE_TRIALS[name], simulation={"trials": 60}))
    whole, ahead = engine.simulate(study).results[0], engine.forecast(study, []).results[0]
    for key in (
        "selection",
        "patients",
        "dlts",
        "duration",
        "correct_selection",
        "go",
        "whole_patients",
    ):
        assert ahead.measures.get(key) == pytest.approx(whole.measures.get(key)), key


@some_whole_trials
def test_backfill_and_pending_patients_carry_on_in_a_whole_trial(name):
    study = engine.parse_study(whole_data(WHOLE_TRIALS[name], simulation={"trials": 30}))
    *known, backfilled, last = patients_of("1NEN 2NEN 1n 3N")
    rows = [*known, watched(backfilled, 20), watched(last, 3)]
    for each in engine.forecast(study, rows).results:
        assert (np.array(each.measures.patients) >= [4, 3, 1, 0, 0]).all()
        assert each.measures.duration > 0


def test_a_second_stage_goes_on_from_its_own_patients():
    stage = {"kind": "expansion", "patients": 6, "eliminate_above": None}
    scenario = {"name": "S", "toxicity": TRUTH, "efficacy": RESPONSES}
    study = study_of(
        {"method": "boin", "second_stage": stage}, scenarios=[scenario], max_patients=9
    )
    rows = [*patients_of("1NNN 2NNN 2NTN"), *later("2NT")]
    found = engine.forecast(study, rows, trials=3000).results[0].measures
    assert found.patients == [3, 6, 0, 0, 0]
    assert found.get("second_stage_patients") == [0, 6, 0, 0, 0]
    assert found.get("second_stage_dlts")[1] == pytest.approx(1 + 4 * 0.4, abs=0.06)


def test_it_carries_out_the_teams_decision_and_a_stopped_trial_enrols_nobody():
    decision = {"time": "2026-01-05", "kind": "decision", "text": "", "overrules": True}
    treat = decision | {"action": "treat", "dose": [10], "until": 6, "size": 3}
    for entry, patients in ((treat, [6, 0]), (decision | {"action": "stop"}, [3, 0])):
        study = study_of("boin", 2, [0.1, 0.2], max_patients=6, trial={"log": [entry]})
        assert (
            engine.forecast(study, patients_of("1NNN"), trials=20).results[0].measures.patients
            == patients
        )


@pytest.mark.slow
def test_workers_change_no_number():
    study, rows = study_of("efftox", toxicity=TRUTH), patients_of("1NEN 2ETN")
    alone, shared = (engine.forecast(study, rows, trials=400, jobs=each) for each in (1, 2))
    assert alone.to_json()["results"] == shared.to_json()["results"]
