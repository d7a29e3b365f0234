"""The model of every cycle, against a plain grid over its parameters."""

import math
import re

import numpy as np
import pytest

import engine
from engine.conduct import advice as advising
from engine.designs.catalogue.building import design_named
from engine.improve.design_check import check_designs
from tests.cycles import DOSES, clear, cycles_study, dlt

CYCLES, REFERENCE = 4, 40
TRIALS = {
    "mixed": clear(1, 112, [1, 2], 3) + dlt(2, 70, [3]) + clear(2, 60, count=2) + dlt(3, 9),
    "late DLTs": clear(1, 112, count=6) + dlt(2, 100, count=5) + clear(2, 30, count=3),
    "no DLT": [each for level in range(1, 6) for each in clear(level, 112, count=6)],
}


def by_grid(rows, trend_sd):
    scores = np.linspace(-6, 6, 121)
    a, b, c = np.ix_(np.arange(-6, 6, 0.04), scores[::2], scores[::5] if trend_sd else [0.0])
    alpha, beta = math.log(-math.log(0.75) / CYCLES) + a, 0.707 * b

    def hazard(level, cycle):
        dose = np.exp(beta) * math.log(DOSES[level - 1] / REFERENCE)
        return np.exp(alpha + dose + trend_sd * c * (cycle - 1) / (CYCLES - 1))

    log_weight = -(a**2 + b**2 + c**2) / 2
    for each in {id(each): each for each in rows}.values():
        last = math.ceil(each.followup / 28) if each.dlt else each.followup // 28
        for cycle in range(1, last + 1):
            own = hazard([each.level, *each.later_levels][:cycle][-1], cycle)
            term = np.log(own) * (each.dlt and cycle == last) - own
            log_weight = log_weight + rows.count(each) * term
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    first = [-np.expm1(-hazard(level, 1)) for level in range(1, 6)]
    rates = [-np.expm1(-sum(hazard(level, at) for at in range(1, 5))) for level in range(1, 6)]
    # The part of each cell of the grid that lies above the limit.
    beyond = (np.log(np.log1p(-each.clip(max=0.999)) / math.log(1 - 0.33)) for each in rates)
    values = {
        "toxicity": rates,
        "overdose": [np.clip(each / 0.04 + 0.5, 0, 1) for each in beyond],
        "first_cycle_toxicity": first,
        "parameter_mean": [alpha, beta],
    }
    return {key: [(weight * each).sum() for each in own] for key, own in values.items()}


@pytest.mark.parametrize("trend_sd", [0, 0.5])
@pytest.mark.parametrize("rows", TRIALS.values(), ids=TRIALS)
def test_the_posterior_of_advice_and_of_simulations_is_that_of_a_grid(rows, trend_sd, monkeypatch):
    design = {"method": "cycle_blrm", "reference_dose": REFERENCE, "trend_sd": trend_sd}
    study, expected = cycles_study(design), by_grid(rows, trend_sd)
    live = engine.advise(study, rows).to_json()
    monkeypatch.setattr(advising, "design_named", lambda study, *_, **__: design_named(study, None))
    simulated = engine.advise(study, rows).to_json()
    for key, values in expected.items():
        assert live[key] == pytest.approx(values, abs=0.003), key
        assert simulated[key] == pytest.approx(values, abs=0.01), key


def test_it_waits_for_first_cycles_only_and_a_cycle_under_way_counts_for_nothing():
    study = cycles_study("cycle_blrm")
    waiting, ended, later = (engine.advise(study, clear(1, e, count=3)) for e in (27, 28, 55))
    assert (waiting.wait, ended.next_dose) == (True, 2)
    assert later.toxicity == ended.toxicity
    assert engine.advise(study, clear(1, None, count=3)).toxicity == ended.toxicity


def test_the_design_check_puts_its_mtd_over_all_cycles():
    scenarios = [{"toxicity": [0.1] * 5}]
    study = cycles_study("cycle_blrm", scenarios=scenarios, simulation={"trials": 40})
    (said,) = (each.text for each in check_designs(study) if "second level" in each.text)
    assert int(re.search(r"(\d+)%", said)[1]) < 50
