"""Simulated studies with arms, in scenarios whose outcome can be told beforehand."""

import numpy as np
import pytest

import engine
from tests.arms import ALONE, BEHIND, WITH_B, arms_study
from tests.support import partly_slow, study_of

SAFE, RISING = ([0] * 4, [0] * 3), ([0.05, 0.12, 0.25, 0.45], [0.15, 0.3, 0.5])
STAGE = {"kind": "expansion", "patients": 3, "cohorts": [{"name": "Lung"}, {"name": "Bowel"}]}


def result_of(*arguments, trials=40, **changes):
    return engine.simulate(arms_study(*arguments, **changes), trials=trials).results[0]


@pytest.mark.parametrize("as_run", [False, True])
def test_the_arm_behind_stops_one_level_short_of_a_cliff(as_run):
    result = result_of(rates=([0, 0, 0, 1], [0] * 3), simulation={"as_run": as_run})
    assert result.arms[ALONE].measures.selection == [0, 0, 1, 0]
    assert result.arms[WITH_B].measures.selection == [0, 1, 0]
    assert result.arms[WITH_B].measures.patients == [3, 12, 0]
    assert result.whole["total_patients"] == 30


@pytest.mark.parametrize("gate", [BEHIND, {"after": ALONE}])
def test_an_arm_never_opens_if_its_leader_is_too_toxic(gate):
    behind = result_of(gate=gate, rates=([1] * 4, [0] * 3)).arms[WITH_B].measures
    assert (behind.total_patients, behind.stop_reasons["not_opened"]) == (0, 1)


def test_arms_with_no_gate_are_trials_of_their_own():
    found = result_of(gate={}, rates=RISING, trials=3000).arms[ALONE].measures
    alone = study_of("boin", 4, RISING[0], max_patients=15)
    exact = engine.simulate(alone, exact=True).results[0].measures
    assert found.selection == pytest.approx(exact.selection, abs=0.03)
    assert found.patients == pytest.approx(exact.patients, abs=0.2)


def test_an_arm_that_opens_after_another_adds_its_length():
    together, after = (result_of(gate=each, rates=SAFE) for each in ({}, {"after": ALONE}))
    lengths = [each.measures.duration for each in after.arms.values()]
    assert after.whole["duration"] > sum(lengths) > together.whole["duration"]


VARIANTS = {
    "expansions": {"method": "boin", "second_stage": STAGE},
    "late": {"method": "tite_boin"},
    "3+3": {"method": "three_plus_three"},
    "backfill": {"method": "boin", "backfill": {"needs_response": False}},
    "sentinel": {"method": "crm", "sentinel_days": 5},
    "rolling": {"method": "rolling_six", "by_arm": {WITH_B: {"method": "tite_crm"}}},
    "joint": {"method": "joint_blrm", "prior_follows_doses": True, "second_stage": STAGE},
}


@pytest.mark.parametrize("name", partly_slow(VARIANTS, ("expansions", "late").__contains__))
@pytest.mark.parametrize("as_run", [False, True])
def test_every_trial_ends_and_the_arms_add_up_to_the_whole(name, as_run):
    changes = {"timing": {"non_evaluable": 0.1}, "simulation": {"as_run": as_run}}
    result = result_of(VARIANTS[name] | {"safety_net": True}, rates=RISING, **changes)
    arms = [each.measures for each in result.arms.values()]
    sizes = [each.further.get("whole_patients", each.total_patients) for each in arms]
    assert result.whole["total_patients"] == pytest.approx(sum(sizes))
    for each in arms:
        assert sum(each.stop_reasons.values()) == pytest.approx(1)
        assert np.sum(each.selection) + each.no_selection == pytest.approx(1)
