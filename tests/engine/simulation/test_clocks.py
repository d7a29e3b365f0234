"""The clock that stops for each patient: sentinels, replaced patients, backfill and two stages."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.designs.core.decisions import Stop
from engine.simulation.example import Part, example_trial
from engine.simulation.loop import places_for, run_trials
from engine.simulation.runner import Run
from engine.simulation.tasks import Simulator
from resources import EXAMPLES
from tests.support import SECOND_STAGES, SKELETON, every_whole_trial, study_of, whole_data

INSTANT = 1e-6


def ended(method, trials=300, sentinel_days=0, **timing):
    design = {"method": method, "sentinel_days": sentinel_days}
    simulator = Simulator(study_of(design, toxicity=SKELETON, max_patients=18, timing=timing))
    (built,) = simulator.designs
    running = run_trials(built, simulator.patients(0, range(trials), places_for(built)))
    return running.take(running.number.argsort())


def simulated(design, trials=2000, **changes):
    return engine.simulate(
        engine.parse_study(whole_data(design, **changes)), trials=trials
    ).results[0]


@pytest.mark.parametrize(
    "method", ["three_plus_three", "rolling_six", "boin", "crm", "boin12", "tite_crm", "tite_boin"]
)
def test_taking_patients_one_by_one_changes_no_trial(method):
    plain, stepped = (ended(method, 300, days, accrual="fixed") for days in (0, INSTANT))
    assert stepped.notes is not None
    assert (plain.trials.history.dose == stepped.trials.history.dose).all()
    assert (plain.stop == stepped.stop).all()
    assert plain.calendar.resolved == pytest.approx(stepped.calendar.resolved)


def test_random_arrivals_take_as_long_one_by_one():
    plain, stepped = (ended("boin", 4000, days).calendar.resolved for days in (0, INSTANT))
    assert abs(plain.mean() - stepped.mean()) < 4 * (plain - stepped).std() / 4000**0.5


def test_uniform_gaps_have_the_same_mean_and_a_limit():
    days = ended("tite_crm", 1000, accrual="uniform", accrual_per_day=0.1).notes.enrolled_on
    gaps = np.diff(days[:, :18])
    assert 0 < gaps.min() < gaps.max() < 20
    assert (gaps.mean(), gaps.std()) == pytest.approx((10, 20 / 12**0.5), abs=0.15)


def test_a_sentinel_holds_its_cohort_back_until_its_days_or_its_dlt():
    plain, held = (ended("boin", 300, days, accrual_per_day=0.5) for days in (INSTANT, 14))
    assert (plain.trials.history.dose == held.trials.history.dose).all()
    has_dlt, (first, second) = held.trials.history.dlt[:, 0], held.notes.enrolled_on[:, :2].T
    assert (second - first)[~has_dlt].min() >= 14 > (second - first)[has_dlt].min()
    assert (second >= np.minimum(held.notes.due[:, 0], 14)).all()


@pytest.mark.parametrize("method", ["three_plus_three", "boin", "crm", "boin12"])
def test_replacing_patients_takes_longer_and_changes_no_dose(method):
    plain, lossy = (ended(method, 2000, non_evaluable=share) for share in (0, 0.4))
    assert (plain.trials.history.dose == lossy.trials.history.dose).all()
    assert (plain.trials.history.dlt == lossy.trials.history.dlt).all()
    assert lossy.notes.replaced.sum() / lossy.trials.enrolled.sum() == pytest.approx(
        2 / 3, abs=0.03
    )
    assert lossy.calendar.resolved.mean() > 1.2 * plain.calendar.resolved.mean()


def test_rolling_six_selects_a_dose_only_with_six_evaluable_patients():
    running = ended("rolling_six", 2000, non_evaluable=0.4, accrual_per_day=0.3)
    (design,) = Simulator(study_of("rolling_six")).designs
    rows = np.flatnonzero(running.stop == Stop.RULE_COMPLETE)
    selected = design.recommend(running.trials).selected[rows]
    assert len(rows) > 1500
    assert (running.trials.patients[rows, selected] == 6).all()


@every_whole_trial
def test_the_counts_of_a_whole_trial_add_up(design):
    study = engine.parse_study(whole_data(design))
    simulator = Simulator(study)
    (built,) = simulator.designs
    running = run_trials(built, simulator.patients(0, range(300), places_for(built)))
    trials, history = running.trials, running.trials.history
    assert not trials.pending.any()
    assert (history.by_dose(history.dose >= 0, 5) == trials.patients).all()
    assert (history.by_dose(history.dlt, 5) == trials.dlts).all()
    assert built.fills_own_cohorts or trials.in_cohorts().max() <= 15
    if built.backfill:
        assert 0 < history.backfill.sum(axis=1).max() <= built.backfill.most_patients
    found = engine.simulate(study, trials=300).results[0].to_json()
    if built.second_stage:
        assert found["go"] + sum(found["no_go"].values()) == pytest.approx(1)
        assert found["go"] == pytest.approx(sum(found["final_selection"]))
        assert found["no_go"]["not_started"] == found["no_selection"]
        more = sum(found["second_stage_patients"])
        assert found["whole_patients"] == pytest.approx(found["total_patients"] + more)
        assert found["whole_duration"] > found["duration"]
        assert found.keys() - found["errors"].keys() == {
            "design",
            "scenario",
            "trials",
            "exact",
            "errors",
        }


def test_a_second_stage_leaves_escalation_as_it_was():
    plain, staged = (
        simulated({"method": "boin"} | more).measures
        for more in ({}, {"second_stage": SECOND_STAGES["simon"]})
    )
    assert replace(staged, further={}) == replace(plain, further={})


def test_a_simulated_test_of_response_has_its_exact_chance_of_a_go():
    stage = SECOND_STAGES["simon"] | {"eliminate_above": None}
    data = whole_data({"method": "boin", "second_stage": stage}, toxicity=[0] * 5)
    data["scenarios"][0]["efficacy"] = [0.5] * 5
    study = engine.parse_study(data)
    go = engine.simulate(study).results[0].estimate("go")
    assert abs(go.value - engine.describe(study)["second_stage_plan"]["power"]) < 4 * go.error


def test_what_backfill_buys_is_the_difference_from_the_design_without_it():
    stage = {"method": "boin", "second_stage": SECOND_STAGES["bard"]}
    plain, backfilled = (simulated(stage | more, 200) for more in ({}, {"backfill": {}}))
    for key in ("correct_selection", "best_selection", "whole_patients", "whole_duration"):
        gain = backfilled.estimate(key).value - plain.estimate(key).value
        assert backfilled.estimate(f"backfill_gain_{key}").value == pytest.approx(gain, abs=0.01)
    assert backfilled.estimate("backfill_gain_whole_duration").value < 0


def test_a_whole_trial_gives_the_same_numbers_however_it_is_cut_into_tasks():
    design = {"method": "boin", "backfill": {}, "second_stage": SECOND_STAGES["randomised"]}
    study = engine.parse_study(whole_data(design, simulation={"trials": 2500}))
    assert Run(study).finish().result(0, 0) == Run(study, shown_scenario=0).finish().result(0, 0)


def test_thousands_of_arrivals_in_a_window_do_not_hold_the_clock_up():
    timing = {"accrual_per_day": 1000, "dlt_window": 100}
    found = simulated({"method": "boin", "sentinel_days": 10}, 20, timing=timing, toxicity=[0] * 5)
    assert found.measures.duration == pytest.approx(5 * 110, rel=0.01)


def test_the_example_trials_have_every_kind_of_patient():
    study = engine.load_study(EXAMPLES / "first-in-human.dosecraft")
    trials = [example_trial(study, 0, 0, number) for number in range(3)]
    assert {each.part for trial in trials for each in trial.patients} == set(Part)
    assert any(each.replaced_on for trial in trials for each in trial.patients)
    assert all(len(each.beliefs) == len(each.patients) + 1 for each in trials)
    assert "go" in trials[0].beliefs[-1].account


@pytest.mark.slow
def test_backfill_boin_reproduces_its_published_table():
    """Zhao, Yuan, Korn and Freidlin 2024, Table 4, as simFastBOIN's validation transcribes it."""
    correct = [79.9, 57.8, 57.6, 56.7, 62.8, 57.5, 57.1, 57.0, 62.9, 57.2, 57.0, 62.8]
    patients = [17.0, 25.5, 30.9, 33.8, 34.4, 26.2, 32.3, 36.7, 36.7, 34.2, 37.5, 37.1]
    months = [8.4, 12.1, 14.3, 15.6, 15.5, 12.1, 14.3, 15.6, 15.5, 14.3, 15.6, 15.5]
    study = engine.load_study(EXAMPLES / "backfill-boin.dosecraft")
    found = [each.measures for each in engine.simulate(study).results[:12]]
    assert [100 * each.correct_selection for each in found] == pytest.approx(correct, abs=2.5)
    assert [each.total_patients for each in found] == pytest.approx(patients, abs=0.5)
    assert [each.duration / 30 for each in found] == pytest.approx(months, abs=0.25)
