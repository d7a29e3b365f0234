"""Designs as the window adds them, on ladders that their published defaults do not suit."""

import json

import numpy as np
import pytest

import engine
from engine.designs.catalogue import registry
from engine.results.saved import restored
from engine.study.generated import stepped
from tests.support import (
    FOLDER,
    METHODS,
    advice_for,
    data_of,
    every_method,
    grid_advice,
    grid_study,
)
from ui.editing.designs import entry_for, methods_for, safer_settings, with_fix

STEPS = {
    "even": lambda level: 100 * (level + 1),
    "narrow": lambda level: 100 + 25 * level,
    "doubling": lambda level: 10 * 2**level,
}
GIVES_UP = ("three_plus_three", "rolling_six")
"""These select nothing in 15% of trials or more when the second level is the MTD, and say so."""
MATCHPOINT = {
    "method": "efftox",
    "min_efficacy": 0.45,
    "contour": [[0.4, 0], [1, 0.7], [0.5, 0.4]],
    "prior_mean": [-5.4317, 3.1761, -0.8442, 1.9857, 0, 0],
    "prior_sd": [2.7643, 2.7703, 1.9786, 1.982, 0.2, 1],
    "eliminate_above": 0.95,
    "futility_above": 0.97,
}


FOR_ONE_DRUG = [each for each in methods_for(1) if each in METHODS]


def added(method, drugs=None, doses=(1, 2, 3, 4, 5)):
    drugs = drugs or registry.method(method).about.drugs
    return entry_for({"agents": [{"doses": doses}] * drugs, "designs": []}, method)


def ladder_figures(method, doses, trials, levels):
    """Whether each dose is reached, and how often nothing is selected: all too toxic, and at most
    with the MTD at one of `levels`."""
    steps, responses = np.arange(len(doses)), [0.7] * len(doses)
    curves = [stepped(0.45, steps), *(stepped(0.25, steps - level + 1) for level in levels)]
    scenarios = [
        {"toxicity": [0] * len(doses), "efficacy": [0] * (len(doses) - 1) + [0.9]},
        *({"toxicity": each.tolist(), "efficacy": responses} for each in curves),
    ]
    scenarios = [each | {"auc": [1] * len(doses)} for each in scenarios]
    size = 60 if registry.method(method).doses_by_subgroup else 30
    study = engine.parse_study(
        data_of(added(method, doses=doses), doses, scenarios=scenarios, max_patients=size)
    )
    clear, toxic, *others = (
        each.measures for each in engine.simulate(study, trials=trials).results
    )
    return min(clear.patients) > 0, toxic.no_selection, max(each.no_selection for each in others)


def check_ladder(method, doses, trials, levels):
    reaches, stops, gives_up = ladder_figures(method, doses, trials, levels)
    assert reaches
    assert stops > 0.5
    if method in GIVES_UP:
        warnings = engine.describe(engine.parse_study(data_of(added(method), doses)))["warnings"]
        assert any("gives up on the drug" in each for each in warnings)
    else:
        assert gives_up < 0.15


def is_slow(method):
    return registry.method(method).doses_by_subgroup or method in ("efftox", "bivariate_crm")


@pytest.mark.parametrize(("kind", "count"), [("narrow", 3), ("even", 10), ("doubling", 10)])
@pytest.mark.parametrize("method", [each for each in FOR_ONE_DRUG if not is_slow(each)])
def test_a_design_works_on_the_hardest_ladders(method, kind, count):
    trials = 2000 if method in ("accelerated_titration", "pk_guided") else 200
    check_ladder(method, list(map(STEPS[kind], range(count))), trials, [2])


@pytest.mark.slow
@pytest.mark.parametrize("count", range(3, 11))
@pytest.mark.parametrize("kind", STEPS)
@pytest.mark.parametrize("method", FOR_ONE_DRUG)
def test_a_design_works_on_every_ladder(method, kind, count):
    trials, levels = (60, [2, count]) if is_slow(method) else (2000, range(2, count + 1))
    check_ladder(method, list(map(STEPS[kind], range(count))), trials, levels)


@every_method
def test_every_added_design_has_the_net_and_stops_on_a_toxic_lowest_dose(method):
    entry, traits = added(method), {}
    assert entry["safety_net"] is True
    if registry.method(method).about.drugs == 2:
        advice = grid_advice(entry, "11TTT")
    else:
        advice = advice_for(
            entry | ({"use_covariates": False} if "optim" in method else traits), "1TTT"
        )
    assert (advice.stop_reason, advice.selected_dose) == ("too_toxic", None)
    assert not [each for each in advice.warnings if "never stops" in each]


def test_the_added_pocrm_skips_no_dose():
    bold = {"method": "pocrm", "estimation": "bayes"}
    assert [each.code for each in grid_advice(bold, "11NNN", (4, 4)).alerts] == ["skips"]
    candidates = grid_advice(bold | added("pocrm"), "11NNN", (4, 4)).candidates
    assert {tuple(each) for each in candidates} <= {(1, 2), (2, 1)}


def test_the_added_ewoc_learns_from_the_lowest_dose():
    doses, prior_only = [100, 200, 300], added("ewoc") | {"safety_net": False}
    assert [each.code for each in advice_for("ewoc", "1NNN", doses=doses).alerts] == ["stuck"]
    assert advice_for(prior_only, "1NNN", doses=doses).next_dose == 2
    assert advice_for("ewoc", "1TTN").next_dose == 2
    assert advice_for(prior_only, "1TTN").next_dose == 1


def test_the_added_blrm_goes_on_after_one_dlt_in_three_on_a_narrow_ladder():
    doses = [100, 125, 150, 175]
    assert advice_for("blrm", "1NNT", doses=doses).stop
    assert advice_for(added("blrm"), "1NNT", doses=doses).next_dose == 1
    assert ladder_figures("blrm", doses, 500, [2])[2] < 0.05


def test_a_prior_that_follows_the_doses_gives_way_to_what_is_typed():
    def described(doses, **own):
        return engine.describe(engine.parse_study(data_of(added("blrm") | own, doses, target=0.3)))

    usual = described([10, 20, 40])
    assert (usual["reference_dose"], usual["interval"]) == (10, [0.21, 0.38])
    assert usual["prior_mean"] == described([1, 2, 4])["prior_mean"]
    moved = described([10, 20, 40], reference_dose=40, interval=[0.16, 0.33])
    assert moved["interval"] == [0.16, 0.33]
    assert moved["prior_mean"][0] == pytest.approx(usual["prior_mean"][0] + 0.9, abs=0.002)


def test_the_added_efftox_steps_down_as_matchpoint_did():
    def advised(own, outcomes):
        return advice_for(MATCHPOINT | own, outcomes, doses=[7.5, 15, 30, 45], target=0.4, start=3)

    assert advised({}, "3TTT").next_dose == 1
    assert advised({"no_skip": True}, "3TTT").next_dose == 2
    assert advised(added("efftox"), "3TTT").next_dose == 2
    # With the next dose down closed for futility, it must still leave the toxic one.
    assert advised({"no_skip": True, "futility_above": 0.95}, "3TTT").next_dose == 1

    falling = {"increasing_toxicity": False}
    assert advised(falling, "3NNN 2TTT 1TTT").next_dose == 4
    assert advised(falling | {"no_skip": True}, "3NNN 2TTT 1TTT").stop_reason == "too_toxic"


def test_the_added_pocrm_has_no_vanishing_rate_on_the_largest_grid():
    old = engine.describe(grid_study("pocrm", (8, 8), target=0.25))
    assert old["skeleton"].count(0) == 10
    assert any("as good as 0" in each for each in old["warnings"])
    new = engine.describe(grid_study(added("pocrm"), (8, 8), target=0.25))
    assert 0.005 <= new["skeleton"][0] < new["skeleton"][-1] < 0.9
    assert not any("as good as 0" in each for each in new["warnings"])


def test_a_saved_study_keeps_its_meaning_and_is_offered_the_safer_settings():
    data = json.loads((FOLDER / "samples" / "version-1-trial.dosecraft").read_bytes())
    study = engine.parse_study(data)
    assert not any(each.safety_net for each in study.designs)
    assert study.results is None or restored(study) is not None
    for offer in safer_settings(study):
        data = with_fix(data, offer)
    assert all(each["safety_net"] for each in data["designs"])
    assert not safer_settings(engine.parse_study(data))
