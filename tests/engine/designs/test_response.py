"""The designs that weigh response against toxicity."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from scipy import special, stats

import engine
from engine.conduct.as_trial import trial_of
from engine.designs.catalogue.building import build_designs
from engine.designs.core.trials import Trials
from engine.patients.virtual import VirtualPatients
from engine.simulation.loop import places_for, run_trials
from engine.simulation.tasks import Simulator
from engine.study.model import Scenario
from engine.study.truth import Truth
from tests.support import advice_for, histories, patients_of, rule_for, study_of

THALL = {
    "method": "efftox",
    "prior_mean": [-7.9593, 1.5482, 0.7367, 3.4181, 0, 0],
    "prior_sd": [3.5487, 3.5018, 2.5423, 2.4406, 0.2, 1],
}
DOSES = [1, 2, 4, 6.6, 10]


@pytest.fixture(scope="module")
def prior_draws():
    uniforms = stats.qmc.Sobol(6, seed=5).random(2**21).T.clip(1e-9, 1 - 1e-9)
    described = engine.describe(study_of("efftox", DOSES))
    means, sds = (np.array(described[key])[:, None] for key in ("prior_mean", "prior_sd"))
    values = means + sds * special.ndtri(uniforms)
    values, z = values[:, values[1] > 0], (np.log(DOSES) - np.log(DOSES).mean())[:, None]
    return (
        special.expit(values[0] + values[1] * z),
        special.expit(values[2] + values[3] * z + values[4] * z**2),
        np.tanh(values[5] / 2),
    )


@settings(max_examples=settings().max_examples // 15)
@given(outcomes=histories("NNEEBT", cohorts=4))
@example(outcomes="1NNN 2NNB 3BBN 3BNN")
@example(outcomes="1TTT 1TTN")
def test_efftox_matches_a_brute_force_posterior_at_both_grades(prior_draws, outcomes):
    toxicity, efficacy, lean = prior_draws
    weights = np.ones(len(lean))
    for patient in patients_of(outcomes):
        p, e, a, b = (
            toxicity[patient.level - 1],
            efficacy[patient.level - 1],
            patient.response,
            patient.dlt,
        )
        weights *= (e if a else 1 - e) * (p if b else 1 - p) + (-1) ** (a + b) * e * (1 - e) * p * (
            1 - p
        ) * lean
    weights /= weights.sum()
    expected = np.array(
        [each @ weights for each in (toxicity, efficacy, toxicity < 0.25, efficacy > 0.5)]
    )
    study = study_of("efftox", DOSES)
    for is_live, tolerance in ((True, 0.005), (False, 0.025)):
        (design,) = build_designs(study, is_live=is_live)
        found = list(
            vars(design.method.fit(trial_of(study, patients_of(outcomes), design))).values()
        )[:4]
        assert np.vstack(found) == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
def test_efftox_finds_the_rates_of_a_large_trial_that_its_prior_did_not_expect():
    advice = advice_for(
        THALL, "1" + "BNNNN" * 80 + " 5" + "BBTEN" * 80, doses=DOSES, max_patients=999
    )
    assert advice.toxicity[::4] == pytest.approx([0.2, 0.6], abs=0.01)
    assert advice.estimates["efficacy"][::4] == pytest.approx([0.2, 0.6], abs=0.02)


@pytest.mark.parametrize(
    ("seed", "fineness", "is_live"), [(1, 1, False), (2, 4, False), (3, 1, True)]
)
@pytest.mark.parametrize("outcomes", ["1TTT 1TTN", "1TTN 2TTB 1TBT"])
def test_efftox_stops_when_the_lowest_doses_are_toxic_at_every_grade(
    outcomes, seed, fineness, is_live
):
    study = study_of(THALL, DOSES, target=0.3, simulation={"seed": seed, "fineness": fineness})
    (design,) = build_designs(study, is_live=is_live)
    assert design.decide(trial_of(study, patients_of(outcomes), design)).stop[0]


def test_calibration_to_an_effective_sample_size_gives_the_published_prior():
    """The example of Thall et al. (2014)."""
    design = {
        "method": "efftox",
        "skeleton": [0.02, 0.04, 0.06, 0.08, 0.1],
        "efficacy_skeleton": [0.2, 0.4, 0.6, 0.8, 0.9],
        "increasing_toxicity": False,
    }
    ours, theirs = (
        engine.describe(study_of(design | each, DOSES)) for each in ({"prior_patients": 0.9}, THALL)
    )
    for key in ("toxicity_prior", "efficacy_prior"):
        assert ours[key]["patients"] == pytest.approx(0.9, abs=0.05)
        assert theirs[key]["patients"] == pytest.approx(0.9, abs=0.15)
        assert ours[key]["mean"] == pytest.approx(theirs[key]["mean"], abs=0.03)
    for key in ("prior_mean", "prior_sd"):
        assert ours[key] == pytest.approx(THALL[key], abs=0.03)


def boin12_by_hand(patients, target=0.25, low=0.1968, high=0.2984):
    rows = [[each for each in patients if each.level == level] for level in range(1, 6)]
    n, y, r = (
        [sum(map(count, each)) for each in rows]
        for count in (bool, lambda p: p.dlt, lambda p: p.response)
    )
    score = [sum([[40, 100], [0, 60]][p.dlt][p.response] for p in each) / 100 for each in rows]
    first_toxic = next(
        (
            k
            for k in range(5)
            if n[k] >= 3 and stats.beta.sf(target, 1 + y[k], 1 + n[k] - y[k]) > 0.95
        ),
        5,
    )
    is_open = [
        k
        for k in range(first_toxic)
        if not (n[k] >= 3 and stats.beta.cdf(0.25, 1 + r[k], 1 + n[k] - r[k]) > 0.9)
    ]
    d = patients[-1].level - 1
    if d >= first_toxic or y[d] / n[d] >= high:
        return max([k for k in is_open if k < d], default=d if d in is_open else -1) + 1
    if n[d] >= 9 and d + 1 in is_open and not n[d + 1]:
        return d + 2
    near = [k for k in is_open if d - 1 <= k <= d + (not (y[d] / n[d] > low and n[d] >= 6))]
    chance = {k: round(stats.beta.sf(0.725, 1 + score[k], 1 + n[k] - score[k]), 9) for k in near}
    return max(near, key=lambda k: (chance[k], k), default=-1) + 1


@settings(max_examples=3 * settings().max_examples)
@given(outcomes=histories("NNNEEEBT", cohorts=12).filter(bool))
@example(outcomes="1NNNNNNNNN 2TTT 1N")
@example(outcomes="2EEEEEEEEE")
def test_boin12_follows_its_rule(outcomes):
    advice = rule_for("boin12", outcomes, max_patients=99)
    assert (advice.next_dose or 0) == boin12_by_hand(patients_of(outcomes))


@pytest.mark.parametrize("method", ["boin12", "efftox"])
def test_a_response_still_to_come_is_waited_for_and_the_dlt_counts_meanwhile(method):
    known = patients_of("1ENE 2NB")
    advice = engine.advise(
        study_of(method),
        [*known[:-1], replace(known[-1], response=None, followup=30)],
        close_cohort=True,
    )
    assert (advice.wait, advice.dlts[1]) == (True, 1)
    assert advice.estimates["efficacy"][1] < advice_for(method, "1ENE 2NB").estimates["efficacy"][1]
    with pytest.raises(engine.InputError, match="patient 5 > response: This is missing"):
        engine.advise(study_of(method), [*known[:-1], replace(known[-1], response=None)])


@pytest.mark.parametrize("method", ["boin12", "efftox"])
@pytest.mark.parametrize(
    ("efficacy", "best"),
    [
        ([0.2, 0.4, 0.6, 0.8, 0.9], [3]),
        ([0.3, 0.7, 0.7, 0.7, 0.7], [1]),
        ([0.3, 0.5, 0.8, 0.5, 0.3], [2]),
        ([0.1] * 5, []),
    ],
)
def test_results_are_judged_by_the_best_safe_dose(method, efficacy, best):
    scenario = {"toxicity": [0.02, 0.05, 0.1, 0.2, 0.4], "efficacy": efficacy}
    found = engine.simulate(study_of(method, scenarios=[scenario]), trials=40).results[0].measures
    assert found.correct_selection == (found.selection[best[0]] if best else found.no_selection)
    assert found.too_high_selection == found.selection[4]


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.8])
def test_correlated_outcomes_keep_their_rates(correlation):
    truth = Truth(Scenario(toxicity=(0.3,), efficacy=(0.6,), correlation=correlation), ())
    virtual, everyone = VirtualPatients(truth, 1, 0, range(4000), 25), np.arange(100_000)
    dlt, response = (
        each(everyone, 0, 0 * everyone) for each in (virtual.has_dlt, virtual.responds)
    )
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(
        special.ndtri([0.3, 0.6])
    )
    assert [dlt.mean(), response.mean(), (dlt & response).mean()] == pytest.approx(
        [0.3, 0.6, both], abs=0.005
    )


def test_efftox_decides_on_its_pilot_sample_only_as_the_full_one_would():
    simulator, seen = Simulator(study_of("efftox", toxicity=[0.05, 0.1, 0.2, 0.35, 0.5])), []
    (design,) = simulator.designs
    patients = simulator.patients(0, range(60), places_for(design))
    run_trials(design, patients, on_decision=lambda known, *_: seen.append(copy.deepcopy(known)))
    trials = Trials.joined(seen)
    quick, full = design.method.fit(trials, only_to_decide=True), design.method.fit(trials)
    assert (quick.toxicity != full.toxicity).any(axis=1).mean() > 0.5
    assert (
        design.method.propose(trials).next_dose == design.method._decided(trials, full).next_dose
    ).all()
