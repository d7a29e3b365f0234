"""The two-drug posteriors, against brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit

from engine.designs.core.orderings import standard_orderings
from engine.posterior import staircases, surfaces
from engine.posterior.beta_priors import with_median, with_upper_limit
from engine.posterior.hwang_peddada import hwang_peddada
from engine.posterior.sobol import sobol
from engine.posterior.weighted_points import Grade, SurfaceModel, WeightedPoints
from engine.study.doses import DoseGrid
from engine.study.model import Agent

shapes = st.tuples(st.integers(1, 4), st.integers(1, 4))
seeds = st.integers(0, 10_000)


def lower_sets(rows, columns):
    lengths = (
        each
        for each in product(range(columns + 1), repeat=rows)
        if sorted(each)[::-1] == list(each)
    )
    return np.array([np.arange(columns) < np.array(each)[:, None] for each in lengths])


@given(shapes, seeds)
def test_contours_are_weighed_as_by_listing_them_all(shape, seed):
    costs, sets = np.random.default_rng(seed).normal(0, 4, shape), lower_sets(*shape)
    totals = (sets * costs).sum(axis=(1, 2))
    assert (staircases.lightest(costs[..., None])[..., 0] == sets[totals.argmin()]).all()
    expected = np.average(~sets, axis=0, weights=np.exp(-totals))
    assert staircases.share_outside(costs[..., None])[..., 0] == pytest.approx(expected)


@given(shapes, seeds)
def test_the_grid_fit_is_the_max_min_of_means_over_upper_and_lower_sets(shape, seed):
    random = np.random.default_rng(seed)
    values, weights = (
        random.integers(0, 4, (*shape, 3)) / 3,
        random.choice([0.1, 3.1, 90], (*shape, 3)),
    )
    fit, sets = staircases.isotonic_grids(values, weights), lower_sets(*shape)
    for cell, trial in product(np.ndindex(shape), range(3)):
        inside = sets[(slice(None), *cell)]
        mass = sets[inside] * ~sets[~inside][:, None] * weights[..., trial]
        means = (mass * values[..., trial]).sum(axis=(2, 3)) / mass.sum(axis=(2, 3))
        assert fit[(*cell, trial)] == pytest.approx(means.min(axis=1).max(), abs=1e-9)


def one_by_one(values, weights, ordering, below):
    def pooled(doses):
        return dict(
            zip(
                doses,
                optimize.isotonic_regression(values[doses], weights=weights[doses]).x,
                strict=True,
            )
        )

    tried, comparable = [dose for dose in ordering if weights[dose]], below | below.T
    nodal, fit = [dose for dose in tried if comparable[dose, tried].all()], pooled(tried)
    under = {x: [dose for dose in nodal if below[x, dose]] for x in tried}
    for x in set(tried) - set(nodal):
        peers = [
            dose
            for dose in tried
            if comparable[x, dose] and dose not in nodal and under[dose] == under[x]
        ]
        floor = max((fit[dose] for dose in under[x]), default=0)
        ceiling = min((fit[dose] for dose in nodal if below[dose, x]), default=1)
        fit[x] = min(max(pooled(peers)[x], floor), ceiling)
    return [fit.get(dose, np.nan) for dose in range(len(values))]


@given(shapes, seeds)
def test_hwang_peddada_agrees_with_working_dose_by_dose(shape, seed):
    grid, random = (
        DoseGrid(tuple(Agent(doses=tuple(range(count))) for count in shape)),
        np.random.default_rng(seed),
    )
    values, weights = random.random((4, grid.size)), random.choice([0.0, 0, 1, 5], (4, grid.size))
    weights[:, 0] += 1
    orderings, below = standard_orderings(grid), grid.lattice.at_or_below
    expected = [
        np.mean([one_by_one(*row, each, below) for each in orderings], axis=0)
        for row in zip(values, weights, strict=True)
    ]
    assert hwang_peddada(values, weights, orderings, below | below.T) == pytest.approx(
        np.array(expected), nan_ok=True
    )


def test_beta_priors_have_the_stated_points():
    rates = np.array([0.02, 0.3, 0.7])
    assert stats.beta(*with_median(rates, np.array([0.1, 1, 50]))).median() == pytest.approx(rates)
    prior = stats.beta(*with_upper_limit(rates, rates + 0.04))
    assert (prior.mean(), prior.ppf(0.95)) == (pytest.approx(rates), pytest.approx(rates + 0.04))


def test_sobol_points_are_scipys():
    ours = np.hstack([sobol(9, first, 256, seed=None) for first in range(0, 1024, 256)]).T
    theirs = stats.qmc.Sobol(9, scramble=False).random(1024)
    assert np.unique(ours.round(6), axis=0) == pytest.approx(np.unique(theirs, axis=0), abs=1e-6)


def test_the_clayton_model_is_its_textbook_formula():
    scores = np.array([[0.3], [-0.8], [1.4]])
    alpha, beta = stats.gamma(2, scale=0.5).ppf(stats.norm.cdf(scores[:2, 0]))
    gamma = stats.gamma(0.1, scale=10).ppf(stats.norm.cdf(1.4))
    model = surfaces.copula("clayton", (np.array([0.1]), np.array([0.25])), (2, 2), (0.1, 0.1))
    expected = 1 - ((1 - 0.1**alpha) ** -gamma + (1 - 0.25**beta) ** -gamma - 1) ** (-1 / gamma)
    assert np.exp(model.log_rates(scores)[0]).item() == pytest.approx(expected, abs=1e-5)


def independent_doses(scores):
    return -np.logaddexp(0, -2 * scores), -np.logaddexp(0, 2 * scores)


@pytest.mark.parametrize(("patients", "dlts"), [(3, 1), (30, 29), (250, 75)])
def test_live_posteriors_are_right_however_far_the_data_are_from_the_prior(patients, dlts):
    x = np.linspace(-8, 8, 400_001)
    rate = expit(2 * x)
    weights = stats.norm.pdf(x) * stats.binom.pmf(dlts, patients, rate)
    posterior = WeightedPoints(
        SurfaceModel(independent_doses, (1, 0, 3, 2)), [0.3], Grade.of(0, 4, True, 1)
    )
    mean, above = posterior.summarise(np.full((1, 4), patients), np.full((1, 4), dlts))
    assert mean == pytest.approx(np.average(rate, weights=weights), abs=0.003)
    assert above == pytest.approx(np.average(rate > 0.3, weights=weights), abs=0.003)


def test_a_posterior_does_not_depend_on_the_others_in_its_batch():
    random = np.random.default_rng(0)
    patients = random.integers(0, 5, (70, 4))
    dlts = random.binomial(patients, 0.3)

    def summarise(rows):
        model = SurfaceModel(independent_doses, (1, 0, 3, 2))
        return WeightedPoints(model, [0.3], Grade((2**13,), 10)).summarise(
            patients[rows], dlts[rows]
        )

    together = summarise(slice(None))
    for rows in (slice(0, 1), slice(13, 20), slice(37, 70)):
        assert (summarise(rows) == together[:, rows]).all()
