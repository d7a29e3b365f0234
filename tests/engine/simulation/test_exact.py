"""Results by enumeration, against simulation and against a walk through every trial."""

import json
from itertools import product

import numpy as np
import pytest

import engine
from app.main import main
from engine.designs.catalogue import registry
from engine.results.comparison import Comparison
from engine.results.figures import MEASURES
from engine.results.pins import Contrast, pin_of
from engine.results.saved import restored, saved_results
from engine.simulation import exact
from engine.simulation.borrowing import BORROWING_GAINS
from engine.simulation.runner import Run
from engine.simulation.tasks import Simulator
from tests.support import COVARIATES, VARIANTS, data_of, study_of

TOXICITY = [0.08, 0.18, 0.3, 0.45, 0.6]
DESIGNS = {
    name: each
    for name, each in VARIANTS.items()
    if registry.method(each["method"]).needs.only_counts and "grade2_patients" not in each
} | {
    "net": {"method": "crm", "safety_net": True, "no_skip": False},
    "sizes": {"method": "keyboard", "cohort_sizes": [1, 2, 3, 4, 4], "min_to_escalate": 3},
    "single patients": {"method": "crm", "titration": True, "titration_up_to": 3},
    "sequence": {
        "method": "crm",
        "initial_sequence": [1, 2, 2, 3],
        "cohort_sizes": [2, 3, 3, 2, 2],
    },
    "limits": {"method": "boin", "max_increase_by_dose": [1, 1, 1, 0.1], "stop_at_any_dose": 9},
    "safety stop": {"method": "crm", "safety_stop": {"rate": 0.3, "above": 0.5}},
    "sentinel": {"method": "boin", "sentinel_days": 7, "stay_at_one_of_three": True},
}


def numbers(data):
    if isinstance(data, dict | list):
        parts = data.values() if isinstance(data, dict) else data
        return [number for each in parts for number in numbers(each)]
    return [np.nan if data is None else data]


def test_exact_results_are_for_nine_methods():
    methods = {"three_plus_three", "accelerated_titration", "boin", "keyboard", "i3plus3", "crm"}
    assert {each["method"] for each in DESIGNS.values()} == methods | {"iboin", "mtpi", "table"}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_exact_and_simulated_results_agree(design):
    timing = {"non_evaluable": 0.2 * ("sentinel_days" in design)}
    study = study_of(design, toxicity=TOXICITY, max_patients=17, timing=timing)
    worked, drawn = (engine.simulate(study, exact=each).results[0] for each in (True, False))
    assert (worked.exact, worked.trials, worked.measures.duration) == (True, None, None)
    # What borrowing changes is simulated in both.
    gains = [
        worked.errors.further.pop(key)
        for key in BORROWING_GAINS
        if "borrow" in design or design["method"] == "iboin"
    ]
    assert all(gains)
    assert not np.nan_to_num(numbers(worked.errors.to_json())).any()
    # A percentile has no error, and can fall on either side of a step in the sizes.
    ranges = [each.measures.further["patients_range"] for each in (worked, drawn)]
    assert ranges[0] == pytest.approx(ranges[1], abs=3)
    aside = {"duration": 0, "duration_range": 0, "patients_range": 0}
    values, means, errors = (
        np.array(numbers(each.to_json() | aside))
        for each in (worked.measures, drawn.measures, drawn.errors)
    )
    # What no simulated trial came to has no error of its own.
    assert (abs(values - means) <= 4.5 * errors + 5e-4)[~np.isnan(means)].all()


@pytest.mark.parametrize("name", ["CRM safe", "single patients", "sequence", "BOIN strict"])
def test_merging_states_loses_nothing_against_asking_for_advice_on_every_history(name):
    study = study_of(DESIGNS[name], toxicity=TOXICITY, max_patients=8)
    selection, tips = np.zeros(6), [([], 1.0)]
    while tips:
        rows, chance = tips.pop()
        if (advice := engine.advise(study, rows)).stop:
            selection[(advice.selected_dose or 6) - 1] += chance
            continue
        rate, size = TOXICITY[advice.next_dose - 1], advice.next_cohort_size
        outcomes = [sum(each) for each in product((0, 1), repeat=size)]
        for dlts in set(outcomes):
            cohort = [engine.Patient(level=advice.next_dose, dlt=at < dlts) for at in range(size)]
            share = outcomes.count(dlts) * rate**dlts * (1 - rate) ** (size - dlts)
            tips.append(([*rows, *cohort], chance * share))
    found = engine.simulate(study, exact=True).results[0].measures
    assert [*found.selection, found.no_selection] == pytest.approx(selection, abs=1e-12)


def test_rates_of_none_and_all_are_exact_and_the_seed_has_no_effect():
    study = study_of("three_plus_three", toxicity=[0, 0, 1, 1, 1])
    first, second = (engine.simulate(study, exact=True, seed=each).results[0] for each in (1, 2))
    assert first == second
    assert (first.measures.selection, first.measures.patients) == ([0, 1, 0, 0, 0], [3, 3, 3, 0, 0])


def test_whatever_has_no_exact_result_is_simulated_and_named(tmp_path, capsys):
    mixed = {"when": {"Renal": ["Yes"]}, "toxicity": [0.3] * 5}
    data = data_of(
        designs=[
            {"method": "boin"},
            {"method": "rolling_six"},
            {"method": "boin", "backfill": {"needs_response": False}},
            {"method": "boin", "max_patients": 120},
        ],
        covariates=COVARIATES[:1],
        scenarios=[
            {"toxicity": TOXICITY},
            {"name": "Mixed", "toxicity": TOXICITY, "subgroups": [mixed]},
        ],
    )
    (path := tmp_path / "study.dosecraft").write_text(json.dumps(data))
    assert main(["simulate", str(path), "--exact", "--trials", "50", "--json", "--jobs", "1"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [each["exact"] for each in printed["results"]] == [True] + [False] * 7
    assert [each["trials"] for each in printed["results"]] == [None] + [50] * 7
    wanted = ("#2: Exact results are for", "#3: Backfill", "use fewer patients", '"Mixed"')
    assert all(part in each for part, each in zip(wanted, printed["warnings"], strict=False))
    assert main(["simulate", str(path), "--exact", "--trials", "50", "--jobs", "1"]) == 0
    assert "Results are exact for BOIN." in " ".join(capsys.readouterr().out.split())


def test_a_hopeless_enumeration_is_given_up_early_and_a_possible_one_never(monkeypatch):
    steps, step = [], exact._step
    monkeypatch.setattr(exact, "_step", lambda *given: steps.append(1) or step(*given))
    small, large = (
        Simulator(study_of(doses=6, max_patients=size)).designs[0] for size in (39, 150)
    )
    assert exact.enumerated(large, exact.MOST_STATES) is None
    assert len(steps) < 12
    assert exact.enumerated(small, 28_767) is not None
    assert exact.enumerated(small, 28_766) is None


def test_where_quick_enumerates_small_designs_and_still_gives_their_length():
    designs = [{"method": "boin"}, {"method": "boin", "max_patients": 60}]
    simulation = {"exact": "where_quick", "trials": 300}
    study = study_of(toxicity=TOXICITY, designs=designs, simulation=simulation)
    seen = []
    snapshot = Run(study, publish=seen.append, shown_scenario=0).finish()
    assert not seen[0].is_complete
    assert not seen[0].exact_designs
    assert (snapshot.exact_designs, snapshot.warnings) == ([0], [])
    assert snapshot.result(0, 0) == engine.simulate(study).results[0]
    assert snapshot.result(0, 0).errors.duration > 0
    assert "exact for BOIN, except for months" in Comparison(snapshot).error_note()


def test_exact_results_are_saved_and_pinned():
    snapshot = Run(study_of(toxicity=TOXICITY, simulation={"exact": True})).finish()
    reopened = restored(snapshot.study.model_copy(update={"results": saved_results(snapshot)}))
    assert reopened.result(0, 0) == snapshot.result(0, 0)
    assert Comparison(reopened).overview(MEASURES).rows[0][-1].text == "–"
    contrast = Contrast(pin_of(snapshot, "Before"), reopened)
    assert contrast.change(0, [0], "correct_selection")[2].error == 0
    assert contrast.change(0, [0], "duration") is None
