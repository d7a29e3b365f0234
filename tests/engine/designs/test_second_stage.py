"""The searches for a second stage's boundaries, against plain enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, multivariate_normal, norm

import engine
from engine.designs.catalogue.building import design_named
from tests.support import SECOND_STAGES, study_of


def staged(**stage):
    return study_of({"method": "boin", "second_stage": stage})


def plan_of(**stage):
    return engine.describe(staged(**stage))["second_stage_plan"]


@pytest.mark.parametrize(
    ("null", "good", "alpha", "power"),
    [(0.05, 0.35, 0.05, 0.8), (0.2, 0.55, 0.1, 0.9), (0.6, 0.9, 0.1, 0.8), (0.3, 0.9, 0.2, 0.6)],
)
def test_simons_designs_are_the_best_of_all_that_there_are(null, good, alpha, power):
    feasible = []
    for total, first in ((n, m) for n in range(2, 21) for m in range(1, n)):
        seen, lasts = np.arange(first + 1), np.arange(total)[:, None]
        false, true = (
            binom.pmf(seen, first, rate) * binom.sf(lasts - seen, total - first, rate)
            for rate in (null, good)
        )
        for early in range(first):
            size = round(first + (total - first) * binom.sf(early, first, null), 10)
            fits = (false[:, early + 1 :].sum(1) <= alpha) & (true[:, early + 1 :].sum(1) >= power)
            feasible += [
                (size, total, first, -last, early) for last in np.flatnonzero(fits) if last >= early
            ]
    rates = {"null_efficacy": null, "good_efficacy": good, "alpha": alpha, "power": power}
    for criterion, order in (("optimal", None), ("minimax", lambda each: (each[1], *each))):
        _, total, first, last, early = min(feasible, key=order)
        found = plan_of(kind="simon", patients=20, criterion=criterion, **rates)
        assert (found["looks"], found["futility"]) == ([first, total], [early, -last])


def arm_table(size, toxicity, efficacy, correlation):
    spread = [[1, correlation], [correlation, 1]]
    both = multivariate_normal(cov=spread).cdf(norm.ppf([toxicity, efficacy]))
    chances = {(1, 1): both, (1, 0): toxicity - both, (0, 1): efficacy - both}
    chances[0, 0], table = 1 - sum(chances.values()), np.zeros((size + 1, size + 1))
    table[0, 0] = 1
    for _ in range(size):
        table = sum(chance * np.roll(table, shift, (0, 1)) for shift, chance in chances.items())
    return table


@pytest.mark.parametrize(("kind", "correlation"), [("only_good", 0.5), ("any_good", -0.3)])
def test_merit_is_the_smallest_design_of_all_that_there_are(kind, correlation):
    def designs(size):
        tables = {
            name: arm_table(size, *rates, correlation)
            for name, rates in zip("GFTB", product((0.2, 0.65), (0.6, 0.15)), strict=True)
        }
        y, x, upper_y, upper_x = np.indices((size + 1,) * 4)
        for most, least in product(range(size + 1), repeat=2):
            mean_y, mean_x = (y + upper_y) / 2, (x + upper_x) / 2
            lower = (np.minimum(y, mean_y) <= most) & (np.minimum(x, mean_x) >= least)
            upper = (np.maximum(upper_y, mean_y) <= most) & (np.maximum(upper_x, mean_x) >= least)

            def chance(pair, event):
                return np.multiply.outer(tables[pair[0]], tables[pair[1]])[event].sum()

            error = max(
                chance(pair, lower | upper) for pair in ("FF", "FB", "FT", "BB", "BT", "TT")
            )
            is_strict = kind == "only_good"
            power = min(
                chance("GG", lower | upper),
                chance("GT", lower & ~(upper & is_strict)),
                chance("FG", upper & ~(lower & is_strict)),
            )
            if error <= 0.15 and power >= 0.7:
                yield size, -power, most, least, error

    size, power, most, least, error = next(
        filter(None, (min(designs(n), default=None) for n in range(1, 12)))
    )
    rates = {
        "toxicity_limit": 0.2,
        "null_toxicity": 0.65,
        "null_efficacy": 0.15,
        "good_efficacy": 0.6,
    }
    found = plan_of(
        kind="merit", alpha=0.15, power=0.7, power_kind=kind, correlation=correlation, **rates
    )
    assert list(found.values()) == pytest.approx([size, most, least, error, -power], abs=1e-4)


@pytest.mark.parametrize("stage", SECOND_STAGES.values(), ids=SECOND_STAGES)
def test_a_described_stage_can_be_used_as_the_stage_and_has_its_words(stage):
    described = engine.describe(staged(**stage))
    assert (
        engine.describe(staged(**described["second_stage"]))["second_stage_plan"]
        == described["second_stage_plan"]
    )
    design = design_named(staged(**stage), None).second_stage
    assert [each for each in described["rules"] if each in design.in_words()] == design.in_words()
    assert design.boundaries().rows
    assert described["second_stage"]["toxicity_limit"] == 0.3


@pytest.mark.parametrize(
    ("stage", "best"),
    [
        ({"kind": "expansion"}, [3]),
        ({"kind": "randomised"}, [2]),
        ({"kind": "randomised", "utilities": {"both": 100, "neither": 0}}, [3]),
        ({"kind": "randomised", "choose": "noninferiority", "margin": 0.15}, [1]),
        ({"kind": "randomised", "min_efficacy": 0.5}, []),
        ({"kind": "simon", "null_efficacy": 0.4, "good_efficacy": 0.7}, [3]),
    ],
)
def test_the_best_dose_is_the_stages_own(stage, best):
    toxicity, efficacy = np.array([[0.05, 0.1, 0.25, 0.4, 0.5], [0.3, 0.4, 0.45, 0.9, 0.9]])
    correct_doses = design_named(staged(**stage), None).second_stage.correct_doses(
        toxicity, efficacy, None
    )
    assert (
        (np.flatnonzero(correct_doses.correct) + 1).tolist(),
        correct_doses.none_is_correct,
    ) == (
        best,
        not best,
    )


def test_a_weak_test_and_a_limit_below_the_target_are_questioned():
    rates = {"null_efficacy": 0.2, "good_efficacy": 0.3, "toxicity_limit": 0.2}
    low, weak = engine.describe(staged(kind="bop2", **rates))["warnings"]
    assert "below the target" in low
    assert "Enrol more patients" in weak
