"""The particles, against plain weighting of a great many draws from the prior."""

import numpy as np
import pytest

from engine.posterior.particles import Cloud, Swarm, posteriors
from engine.posterior.spike_and_slab import Outcomes, ResponseModel, ToxicityModel

COVARIATE, SIGNS, DRAWS = np.array([0, 1, 1]), np.array([0, -1, 0]), 300_000


def outcomes_of(trials, seed):
    random = np.random.default_rng(seed)
    gene = random.integers(3, size=(trials, 24))
    indicators = np.dstack([random.random((trials, 24)) < 0.5, gene == 1, gene == 2])
    events = random.random((trials, 24)) < np.where(indicators[..., 0], 0.7, 0.2)
    watched = np.where(events | (np.arange(24) < 20), 1, random.random((trials, 24)))
    labels = random.choice(np.float32([0.3, 0.6, 1.2]), (trials, 24))
    return Outcomes(labels, indicators, events, watched)


def by_weighting(is_response, outcomes):
    """The chance of each indicator, and the mean rate of the first patient."""
    random = np.random.default_rng(1)
    inside = random.random((3, DRAWS)) < 0.5
    if is_response:
        inside &= (random.random((2, DRAWS)) < 0.5)[COVARIATE]
    spike, slab, sd = (0, 5**0.5, 5**0.5) if is_response else (0.2, 0.6, 1.34**0.5)
    effects = random.normal(size=(3, DRAWS)) * np.where(inside, slab, spike)
    effects[1] = -abs(effects[1])
    level, height = random.normal(0, sd, (2, DRAWS))
    rates = np.exp(-outcomes.labels[:, None] * np.exp(level + outcomes.indicators @ effects))
    rates = np.exp(-np.exp(height)) * (1 - rates) if is_response else rates
    chances = np.where(outcomes.events[:, None], rates, 1 - outcomes.watched[:, None] * rates)
    return np.average(np.vstack([inside, rates[0]]), axis=1, weights=chances.prod(axis=0))


def model_of(is_response):
    kind, sds = (ResponseModel, (0, 5**0.5)) if is_response else (ToxicityModel, (0.2, 0.6))
    return kind(COVARIATE, SIGNS, *sds)


@pytest.mark.parametrize("is_response", [False, True])
def test_particles_that_follow_a_trial_agree_with_weighting_the_prior(is_response):
    model, outcomes = model_of(is_response), outcomes_of(1, 3)
    cloud = Cloud(model, Swarm(16_384, 3, 0.5), seed=1)
    for size in (9, 15, 24):
        sample = posteriors([cloud], outcomes[:, :size])
    rate = model.rates(sample.values, outcomes.labels[:, :1], outcomes.indicators[0, :1])
    found = np.append(sample.inclusion, sample.mean(rate))
    assert found == pytest.approx(by_weighting(is_response, outcomes[0]), abs=0.02)


@pytest.mark.parametrize("is_response", [False, True])
def test_a_trial_has_the_same_particles_in_any_batch(is_response):
    model, outcomes = model_of(is_response), outcomes_of(5, 4)

    def sample_of(trials):
        clouds = [Cloud(model, Swarm(256, 1, 0.5), seed) for seed in trials]
        posteriors(clouds, outcomes[trials, :15])
        return posteriors(clouds, outcomes[trials])

    together, alone = sample_of([0, 1, 2, 3, 4]), sample_of([3])
    assert np.array_equal(together.values[3:4], alone.values)
    assert np.array_equal(together.inclusion[3:4], alone.inclusion)
