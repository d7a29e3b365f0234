"""Wages-Tait and the bivariate CRM, beyond their reference cases."""

import numpy as np
import pytest
from scipy.special import logit
from scipy.stats import beta

import engine
from tests.support import advice_for, rule_for, study_of

UNIFORMS = {"method": "wages_tait", "randomised_patients": 20}


def test_the_first_of_tied_response_skeletons_is_taken():
    found = advice_for("wages_tait", "1EEN").estimates
    chances = found["skeleton_probabilities"]
    assert chances[0] == pytest.approx(chances[-1]) == max(chances)
    assert found["efficacy_skeleton"] == 1


def test_the_lot_is_in_proportion_to_response_and_is_the_same_twice():
    advice = advice_for(UNIFORMS, "1NNN 2NEN")
    efficacy = np.array(advice.estimates["efficacy"][:3])
    assert advice.candidates == [1, 2, 3]
    assert advice.estimates["allocation"] == pytest.approx([*efficacy / efficacy.sum(), 0, 0])
    assert advice == advice_for(UNIFORMS, "1NNN 2NEN")


@pytest.mark.parametrize("rule", [{"min_to_escalate": 4}, {"max_increase": 0.4}], ids=str)
def test_a_dose_that_a_cohort_rule_forbids_gives_its_chance_to_the_one_below(rule):
    free, held = (advice_for(each, "1NNN 2NEN") for each in (UNIFORMS, UNIFORMS | rule))
    first, second, third, *_ = free.estimates["allocation"]
    assert held.candidates == [1, 2]
    assert held.estimates["allocation"] == pytest.approx([first, second + third, 0, 0, 0])


def test_an_open_cohort_is_filled_and_not_drawn_again():
    advice = advice_for(UNIFORMS, "1NNN 2N")
    assert (advice.next_dose, advice.candidates, advice.estimates["allocation"]) == (
        2,
        [2],
        [0, 1, 0, 0, 0],
    )


@pytest.mark.parametrize("patients", [16, 17])
def test_futility_goes_by_the_exact_interval_once_the_lots_are_over(patients):
    design = {"method": "wages_tait", "efficacy_skeletons": [[0.6, 0.5, 0.4, 0.3, 0.2]]}
    advice = rule_for(design, "1" + "N" * patients)
    assert advice.stop == (beta.ppf(0.975, 1, patients) < 0.2) == (patients == 17)
    assert advice.selected_dose == (None if advice.stop else 1)
    assert not rule_for(design | {"randomised_patients": 20}, "1" + "N" * patients).stop


def test_the_bivariate_posterior_against_random_draws():
    random, count = np.random.default_rng(1), 1_000_000
    described = engine.describe(study_of("bivariate_crm"))
    labels = 3 + (logit(described["skeleton"]) + logit(described["efficacy_skeleton"]))[:, None] / 2
    toxic, active = (np.exp(-3 + each * labels) for each in random.exponential(size=(2, count)))
    link = random.beta(2, 2, count)
    neither, response, dlt, both = np.array(
        [toxic**0, active, toxic * link / (1 - link), toxic * active]
    ) / (1 + active + toxic * link / (1 - link) + toxic * active)
    weights = neither[0] ** 2 * response[0] * dlt[1] * both[1] * response[1]
    advice = advice_for("bivariate_crm", "1NNE 2TBE")
    assert advice.toxicity == pytest.approx(np.average(dlt + both, 1, weights), abs=0.003)
    assert advice.estimates["efficacy"] == pytest.approx(
        np.average(response + both, 1, weights), abs=0.003
    )
    assert advice.estimates["overdose"] == pytest.approx(
        np.average(dlt + both > 0.25, 1, weights), abs=0.005
    )


def test_what_is_unconfirmed_is_said_only_where_it_is_used():
    assert (
        "claims none of his results" in engine.describe(study_of("bivariate_crm"))["unconfirmed"][0]
    )
    assert engine.describe(study_of("blrm"))["unconfirmed"] == []
    assert engine.describe(study_of({"method": "blrm", "unacceptable": [0.6, 0.05]}))["unconfirmed"]
