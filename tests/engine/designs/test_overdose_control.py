"""BLRM and EWOC against brute-force sums, and their priors from guesses."""

from functools import cache, lru_cache, partial

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from scipy import special, stats

import engine
from tests.support import advice_for, counts_of, data_of, histories, study_of

DOSES = np.array([1, 2.5, 10, 25, 100])
WITHOUT_SHRINKING = Phase.explicit, Phase.generate
LONG = "1NNN 2NNN 3" + "NNNT" * 60 + " 4" + "NT" * 40
slow = partial(pytest.param, marks=pytest.mark.slow)


class BruteForce:
    """A prior's draws, with all that does not depend on the outcomes."""

    def __init__(self, log_odds, log_prior):
        self.rates, self._log_prior = special.expit(log_odds), log_prior
        self._log_odds = log_odds.clip(max=1e4)
        self._log_totals, self._order = np.logaddexp(0, self._log_odds), log_odds.argsort(axis=1)

    def weights(self, outcomes):
        patients, dlts = counts_of(outcomes)
        fit = self._log_prior + dlts @ self._log_odds - patients @ self._log_totals
        weights = np.exp(fit - fit.max())
        return weights / weights.sum()

    def upper(self, weights):
        """The 95% point of each dose's rate."""
        return [
            rates[order[weights[order].cumsum().searchsorted(0.95)]]
            for rates, order in zip(self.rates, self._order, strict=True)
        ]


@cache
def uniforms():
    return stats.qmc.Sobol(2, seed=3).random(2**19).T.clip(1e-12, 1 - 1e-12)


def beta_draws(shapes):
    """Spread at least as widely as a flat prior, with the log weights that make up for it."""
    draws, log_prior = [], 0
    for pair, each in zip(shapes, uniforms(), strict=True):
        wide = np.minimum(pair, 1)
        draws.append(special.betaincinv(*wide, each).clip(1e-200, 1 - 1e-15))
        log_prior += stats.beta.logpdf(draws[-1], *pair) - stats.beta.logpdf(draws[-1], *wide)
    return *draws, log_prior


@lru_cache(maxsize=1)
def blrm_draws(means, sds, correlation):
    scores = first, second = 2 * special.ndtri(uniforms())
    slope = np.exp(means[1] + sds[1] * (correlation * first + np.sqrt(1 - correlation**2) * second))
    log_odds = means[0] + sds[0] * first + slope * np.log(DOSES / 10)[:, None]
    return BruteForce(log_odds, -3 / 8 * (scores**2).sum(axis=0))


@lru_cache(maxsize=1)
def ewoc_draws(shapes):
    share, lowest, log_prior = beta_draws(shapes)
    foot = special.logit(0.25 * lowest)
    log_odds = foot + (special.logit(0.25) - foot) * (DOSES[:, None] - 1) / (174 * share)
    return BruteForce(log_odds, log_prior), 1 + 174 * share


@pytest.mark.parametrize(
    "prior",
    [((-1.1, 0), (2, 1), 0), ((-2, 0.5), (1, 0.3), -0.8), slow(((0, -0.5), (3, 1.5), 0.5))],
    ids=str,
)
@settings(max_examples=settings().max_examples // 12, phases=WITHOUT_SHRINKING)
@given(outcomes=histories())
@example(outcomes="1NNN")
@example(outcomes="1TTT 1TTT")
@example(outcomes="1NNN 2NNN 3NNN 4NNN 5TTT")
@example(outcomes=LONG)
def test_blrm_matches_a_brute_force_posterior(prior, outcomes):
    (means, sds, correlation), draws = prior, blrm_draws(*prior)
    weights, rates = draws.weights(outcomes), draws.rates
    design = {
        "method": "blrm",
        "prior_mean": means,
        "prior_sd": sds,
        "prior_correlation": correlation,
    }
    advice = advice_for(design, outcomes, doses=DOSES.tolist(), max_patients=999).to_json()
    assert advice["toxicity"] == pytest.approx(rates @ weights, abs=1e-3)
    assert advice["overdose"] == pytest.approx((rates > 0.33) @ weights, abs=2e-3)
    assert advice["underdose"] == pytest.approx((rates <= 0.16) @ weights, abs=2e-3)
    assert advice["toxicity_upper"] == pytest.approx(draws.upper(weights), abs=5e-3)


@pytest.mark.parametrize(
    "shapes", [([1, 1], [1, 1]), slow(([0.4, 0.7], [0.3, 2])), ([8, 5], [6, 3])], ids=str
)
@settings(max_examples=settings().max_examples // 12, phases=WITHOUT_SHRINKING)
@given(outcomes=histories())
@example(outcomes="1NNN 2TTT")
@example(outcomes="1NNN 2NNN 3NNN 4NNN 5NNNNNNNNN")
@example(outcomes=LONG)
def test_ewoc_matches_a_brute_force_posterior(shapes, outcomes):
    draws, mtd = ewoc_draws(tuple(map(tuple, shapes)))
    weights, rates = draws.weights(outcomes), draws.rates
    design = {"method": "ewoc", "mtd_prior": shapes[0], "lowest_toxicity_prior": shapes[1]}
    advice = advice_for(design, outcomes, doses=DOSES.tolist(), max_patients=999).to_json()
    assert advice["toxicity"] == pytest.approx(rates @ weights, abs=1e-3)
    assert advice["overdose"] == pytest.approx((mtd < DOSES[:, None]) @ weights, abs=2e-3)
    assert [
        (mtd < advice[key]) @ weights for key in ("mtd_quantile", "mtd_median")
    ] == pytest.approx([0.25, 0.5], abs=3e-3)
    assert advice["toxicity_upper"] == pytest.approx(draws.upper(weights), abs=5e-3)


@pytest.mark.parametrize(
    ("rounding", "limit", "level"),
    [("down", 0.25, 2), ("down", 0.249, 1), ("nearest", 0.375, 2), ("nearest", 0.376, 3)],
)
def test_a_quantile_that_falls_exactly_on_a_boundary_is_rounded_by_the_rule(rounding, limit, level):
    """Patients at the lowest amount say nothing of the MTD, so it is still flat on 10 to 50."""
    design = {"method": "ewoc", "rounding": rounding, "overdose_limit": limit, "no_skip": False}
    assert advice_for(design, "1NNT", doses=4).next_dose == level


def test_blrm_stays_at_the_top_when_no_dose_could_be_on_target():
    assert advice_for("blrm", "4NNN 5" + "N" * 300, max_patients=999).next_dose == 5


def test_blrm_names_the_limit_that_holds_it_back():
    advice = advice_for({"method": "blrm", "max_increase": 0.5}, "1" + "N" * 12)
    assert (advice.next_dose, "at most 50%" in advice.reason) == (1, True)


def test_a_derived_reference_dose_follows_the_doses_and_a_typed_one_is_questioned():
    assert [
        engine.describe(study_of("blrm", doses))["reference_dose"]
        for doses in ([0.5, 1, 2], [35, 70, 140])
    ] == [1, 70]
    typed = engine.describe(study_of({"method": "blrm", "reference_dose": 1}, [35, 70, 140]))
    assert any("lies outside the doses" in each for each in typed["warnings"])


@pytest.mark.parametrize(
    ("method", "prior"),
    [
        ("blrm", {"prior_mean": [-1.6, 0.3], "prior_sd": [0.9, 0.5]}),
        ("ewoc", {"mtd_prior": [3, 2], "lowest_toxicity_prior": [2, 5]}),
        ("efftox", {"prior_mean": [-1.5, 1, 0, 1, 0, 0], "prior_sd": [1, 0.7, 1, 1, 0.2, 1]}),
    ],
)
def test_guesses_taken_from_a_prior_give_that_prior_back(method, prior):
    known = engine.describe(study_of({"method": method} | prior))["toxicity_prior"]
    guesses = [
        list(each) if at % 2 == 0 else None
        for at, each in enumerate(zip(known["low"], known["median"], known["high"], strict=True))
    ]
    described = engine.describe(study_of({"method": method, "toxicity_guesses": guesses}))
    for key in ("low", "median", "high"):
        assert described["toxicity_prior"][key] == pytest.approx(known[key], abs=0.015)
    assert not [each for each in described["warnings"] if "cannot follow" in each]
    assert "fitted to these expected DLT rates" in " ".join(described["specification"])
    keys = type(study_of(method).designs[0]).model_fields.keys() - {"by_arm"}
    assert engine.describe(study_of({key: described[key] for key in keys})) == described


def test_a_prior_is_worth_the_size_of_the_beta_distribution_that_it_matches():
    design = {"method": "blrm", "prior_mean": [0, -15], "prior_sd": [0.1, 0.01]}
    # The log odds of Beta(200, 200) have a variance of 1/200 + 1/200.
    assert engine.describe(study_of(design))["toxicity_prior"]["patients"] == pytest.approx(
        400, rel=0.02
    )


def test_a_guess_that_the_model_cannot_follow_is_pointed_out():
    design = {"method": "ewoc", "toxicity_guesses": [[0.3, 0.5, 0.7], None, None, None, None]}
    assert any(
        "cannot follow your guess at 10 mg" in each
        for each in engine.describe(study_of(design))["warnings"]
    )


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (
            {"method": "blrm", "toxicity_guesses": [[0.2, 0.1, 0.3], *[None] * 4]},
            "guesses #1: Put the best guess",
        ),
        ({"method": "blrm", "toxicity_guesses": [None]}, "each of the 5 doses"),
        (
            {
                "method": "blrm",
                "toxicity_guesses": [[0.01, 0.1, 0.3], *[None] * 4],
                "prior_sd": [1, 1],
            },
            "prior_sd: The prior is being",
        ),
        ({"method": "blrm", "interval": [0.3, 0.2]}, "interval: Enter the lower"),
        ({"method": "ewoc", "dose_range": [20, 60]}, "dose_range: The doses run from 10 to 50"),
        (
            {"method": "efftox", "contour": [[0.5, 0], [1, 0.65], [0.4, 0.2]]},
            "contour: Put the third",
        ),
        ({"method": "efftox", "prior_mean": [0, 1]}, "prior_mean: Give at least 6"),
        ({"method": "efftox", "efficacy_skeleton": [0.2]}, "efficacy_skeleton: Give one value"),
        ({"method": "boin12", "utilities": {"bothh": 5}}, 'Did you mean "both"'),
        ({"method": "tite_boin", "max_pending": 1}, "max_pending: Enter a number below 1"),
        ({"method": "efftox", "backfill": {}}, "backfill: EffTox does not support"),
    ],
)
def test_bad_settings_are_named_with_a_remedy(design, words):
    with pytest.raises(engine.InputError, match=words):
        engine.parse_study(data_of(design))
