"""The joint BLRM, against quadrature and its manual page."""

import re

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm

import engine
from engine.conduct.arms import consult_arms
from engine.report.standing import todays_headline
from resources import MANUAL
from tests.arms import ALONE, LADDER, WITH_B, arms_data, arms_study, in_arms

SUITED = {"method": "joint_blrm", "prior_follows_doses": True}


def test_pooled_arms_of_one_drug_have_the_posterior_of_one_curve():
    data = arms_data({"method": "joint_blrm", "heterogeneity": [0, 0]}, {})
    data["agents"].pop()
    for arm in data["arms"]:
        arm["doses"] = [[each] for each in LADDER]
    advice = engine.advise(engine.parse_study(data), in_arms("1NNN 2NTN", "1NNN 2NNN 3TTN"))
    scores = np.linspace(-6, 6, 801)
    a, b = np.meshgrid(logit(0.25) + 2 * scores, scores)
    odds = a[..., None] + np.exp(b)[..., None] * np.log(np.divide(LADDER, 20))
    patients, dlts = np.array([6, 6, 3, 0]), np.array([0, 1, 2, 0])
    weights = np.exp((dlts * odds - patients * np.logaddexp(0, odds)).sum(axis=2))
    weights *= np.outer(norm.pdf(scores), norm.pdf(scores))
    mean, overdose = (
        np.tensordot(weights, each, 2) / weights.sum() for each in (expit(odds), odds > logit(0.33))
    )
    for each in advice.arms.values():
        assert each.toxicity == pytest.approx(mean, abs=0.003)
        assert each.estimates["overdose"] == pytest.approx(overdose, abs=0.005)


def test_the_pages_example_is_the_programs_advice():
    page = (MANUAL / "designs" / "joint_blrm.md").read_text("utf-8")
    rows = re.findall(r"^\| (0 DLTs.*) \| (.*) \|", page, re.M)
    assert len(rows) == 2
    for seen, expected in rows:
        dlts = map(int, re.findall(r"(\d)(?: DLTs)? in 3", seen))
        alone = " ".join(f"{at}{'T' * each:N<3}" for at, each in enumerate(dlts, start=1))
        consulted = consult_arms(arms_study(SUITED, {}), in_arms(alone, "1NNN 2NNN"), None)
        assert todays_headline(consulted.arms[1]) == expected


def test_an_arm_does_not_open_on_a_dose_that_anothers_patients_have_closed():
    advice = engine.advise(arms_study(SUITED, {}), in_arms("1TTT"))
    assert advice.arms[ALONE].stop_reason == "too_toxic"
    assert (advice.open[WITH_B], advice.arms[WITH_B].next_dose) == (False, None)


def test_the_gain_over_separate_arms_is_the_difference_of_two_runs():
    rates = [0.03, 0.06, 0.12, 0.25], [0.3, 0.5, 0.65]
    designs = [SUITED, SUITED | {"shares_data": False, "name": "Apart"}]
    study = arms_study(gate={}, rates=rates, designs=designs, max_patients=9)
    joint, apart = (
        each.arms[WITH_B].measures for each in engine.simulate(study, trials=60).results
    )
    gain = joint.further["sharing_gain_correct_selection"]
    assert gain == pytest.approx(joint.correct_selection - apart.correct_selection, abs=1e-6)
    assert joint.further["sharing_gain_total_dlts"] == pytest.approx(
        joint.total_dlts - apart.total_dlts, abs=1e-6
    )
    assert "sharing_gain_total_dlts" not in apart.further
