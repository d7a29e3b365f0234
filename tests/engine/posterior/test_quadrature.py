"""The CRM's posteriors against brute force on grids hundreds of times finer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, log_expit, logit, xlog1py, xlogy

from engine.posterior.curves import PowerModel
from engine.posterior.quadrature import GridPosterior
from tests.support import SKELETON, advice_for, counts_of, histories

ACCURACY = 1e-4
HARD = [
    "1" + "T" * 1000,
    "5" + "N" * 1000,
    "3" + "NNNT" * 250,
    "1" + "T" * 200 + " 5" + "N" * 200,
    "1" + "N" * 100 + " 2" + "T" * 100,
]


def curve(model, parameter, intercept=3):
    skeleton = np.array(SKELETON)
    scale = np.exp(np.asarray(parameter))[..., None]
    return (
        expit(intercept + scale * (logit(skeleton) - intercept))
        if model == "logistic"
        else skeleton**scale
    )


def log_likelihood(rates, outcomes):
    patients, dlts = map(np.array, counts_of(outcomes))
    return (xlogy(dlts, rates) + xlog1py(patients - dlts, -rates)).sum(axis=-1)


def check_one_parameter(model, prior_sd, outcomes):
    x = np.linspace(-1, 1, 60_001) * max(22, 8 * prior_sd)
    rates = curve(model, x)
    log_prior = x - np.exp(x) if model == "tanh" else -0.5 * (x / prior_sd) ** 2
    log_density = log_likelihood(rates, outcomes) + log_prior
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    below = np.cumsum(weights) - weights / 2
    parameter = np.exp(x) if model == "tanh" else x
    cuts = [brentq(lambda at, dose=dose: curve(model, at)[dose] - 0.25, -9, 9) for dose in range(5)]
    # Refine each cut's own neighbourhood, where straight lines between nodes are too coarse.
    fine = [np.linspace(x[at - 1], cut, 50) for cut in cuts for at in [np.searchsorted(x, cut)]]
    overdose = [
        np.interp(part[0], x, below)
        + np.trapezoid(np.interp(part, x, weights), part) / (x[1] - x[0])
        for part in fine
    ]
    design = {"method": "crm", "skeleton": SKELETON, "model": model, "prior_sd": prior_sd}

    advice = advice_for(design | {"estimate": "posterior_mean"}, outcomes, max_patients=1000)

    found, mean = advice.estimates, weights @ parameter
    assert advice.toxicity == pytest.approx(weights @ rates, abs=ACCURACY)
    assert found["parameter"] == pytest.approx(mean, abs=ACCURACY)
    assert found["parameter_sd"] ** 2 == pytest.approx(weights @ (parameter - mean) ** 2, rel=1e-3)
    assert found["overdose"] == pytest.approx(overdose, abs=ACCURACY)
    for key, level in (("toxicity_lower", 0.95), ("toxicity_upper", 0.05)):
        assert found[key] == pytest.approx(curve(model, np.interp(level, below, x)), abs=ACCURACY)


@given(
    model=st.sampled_from(["power", "logistic", "tanh"]),
    prior_sd=st.sampled_from([0.3, 1.16, 5]),
    outcomes=histories(cohorts=15),
)
def test_one_parameter_models(model, prior_sd, outcomes):
    check_one_parameter(model, prior_sd, outcomes)


@pytest.mark.parametrize("model", ["power", "logistic", "tanh"])
@pytest.mark.parametrize("prior_sd", [pytest.param(0.1, marks=pytest.mark.slow), 1.16])
@pytest.mark.parametrize("outcomes", HARD, ids=range(len(HARD)))
def test_many_patients_and_data_that_contradict_the_prior(model, prior_sd, outcomes):
    check_one_parameter(model, prior_sd, outcomes)


def check_two_parameters(outcomes, intercept):
    alpha, slope = np.linspace(-14, 14, 4001) + intercept, np.linspace(-7.5, 7.5, 601)
    offsets = np.exp(slope)[:, None] * (logit(SKELETON) - intercept)
    log_density = -((alpha - intercept) ** 2) / 8 - slope[:, None] ** 2 / 2.68
    for offset, patients, dlts in zip(offsets.T, *counts_of(outcomes), strict=True):
        if patients:
            log_odds = alpha + offset[:, None]
            log_density = (
                log_density + patients * log_expit(log_odds) - (patients - dlts) * log_odds
            )
    density = np.exp(log_density - log_density.max())
    below = cumulative_trapezoid(density, initial=0) / density.sum()

    def chance_below(rate, dose):
        cuts = logit(rate) - offsets[:, dose]
        return sum(np.interp(cut, alpha, row) for cut, row in zip(cuts, below, strict=True))

    design = {"method": "crm", "skeleton": SKELETON, "model": "logistic2", "intercept": intercept}
    advice = advice_for(design, outcomes, max_patients=1000)
    for dose in range(5):
        mean = (density * expit(alpha + offsets[:, [dose]])).sum() / density.sum()
        assert advice.toxicity[dose] == pytest.approx(mean, abs=ACCURACY)
        overdose = 1 - chance_below(0.25, dose)
        assert advice.estimates["overdose"][dose] == pytest.approx(overdose, abs=ACCURACY)
        for key, level in (("toxicity_lower", 0.05), ("toxicity_upper", 0.95)):
            bracket = np.clip(advice.estimates[key][dose] + np.array([-1, 1]) * ACCURACY, 0, 1)
            assert chance_below(bracket[0], dose) <= level <= chance_below(bracket[1], dose)


@settings(max_examples=settings().max_examples // 6)
@given(outcomes=histories(cohorts=12), intercept=st.sampled_from([0, 3, -1]))
def test_the_two_parameter_model(outcomes, intercept):
    check_two_parameters(outcomes, intercept)


def test_the_two_parameter_model_with_many_patients():
    check_two_parameters("2" + "NNNNNNNT" * 10 + " 3" + "NNT" * 20, 0)


@given(model=st.sampled_from(["power", "logistic"]), outcomes=histories())
def test_the_likelihood_maximiser_matches_scipys(model, outcomes):
    outcomes += " 2NT"
    best = minimize_scalar(
        lambda x: -log_likelihood(curve(model, x), outcomes),
        bounds=(-10, 3),
        options={"xatol": 1e-9},
    )
    design = {"method": "crm", "skeleton": SKELETON, "model": model, "estimation": "mle"}
    assert advice_for(design, outcomes).toxicity == pytest.approx(curve(model, best.x), abs=1e-5)


def test_a_maximum_beyond_the_bounds_stops_at_them():
    design = {"method": "crm", "skeleton": SKELETON, "model": "logistic", "estimation": "mle"}
    advice = advice_for(design, "1" + "T" * 28 + "N")
    assert advice.estimates["parameter"] == pytest.approx(-10)


@pytest.mark.parametrize("prior_sd", [0.3, 1.16, 5])
def test_the_coarser_grid_for_the_mean_alone_loses_nothing(prior_sd):
    random, model = (
        np.random.default_rng(1),
        PowerModel(np.array([[0.001, 0.1, 0.3, 0.8]]), prior_sd),
    )
    patients = random.integers(0, random.choice([2, 5, 20, 200], (400, 1)), (400, 4))
    dlts = random.binomial(patients, random.choice([0, 0.1, 0.5, 1], (400, 1)))
    coarse, fine = (
        GridPosterior(model, [], with_rates=each).summarise(patients, dlts)
        for each in (False, True)
    )
    assert coarse.parameter == pytest.approx(fine.parameter, abs=1e-6)
    assert coarse.log_evidence == pytest.approx(fine.log_evidence, abs=1e-6)
