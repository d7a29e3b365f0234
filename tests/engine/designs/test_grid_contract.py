"""What must hold for every two-drug design, on grids of any shape."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.conduct.as_trial import trial_of
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import design_named
from engine.designs.core.draws import uniforms_for_rows
from engine.posterior.weighted_points import Grade
from engine.simulation.loop import places_for, run_trials
from engine.simulation.tasks import Simulator
from tests.support import (
    GRID_VARIANTS,
    costly_ones_slow,
    every_grid_variant,
    grid_advice,
    grid_patients,
    grid_study,
)

SHAPES = [(1, 2), (1, 4), (3, 1), (2, 2), (2, 3), (4, 2), (3, 3), (5, 3)]


def rising(shape, low=0.05, high=0.6):
    steps = np.add.outer(*map(np.arange, shape))
    return (low + (high - low) * steps / steps.max()).tolist()


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    """These rules hold at any grade of integration, so the quickest will do."""
    monkeypatch.setattr(Grade, "of", lambda *_, **__: Grade((2**12,), 20))


@st.composite
def grid_histories(draw):
    shape = draw(st.sampled_from(SHAPES))
    levels = (st.integers(1, count) for count in shape)
    cohort = st.builds("{}{}{}".format, *levels, st.text("NNNNNNTTTPnt", min_size=1, max_size=4))
    return shape, " ".join(draw(st.lists(cohort, max_size=7)))


@costly_ones_slow(GRID_VARIANTS)
@settings(max_examples=settings().max_examples // 2)
@given(case=grid_histories())
def test_no_closed_dose_is_offered_and_a_safety_stop_closes_all(design, case):
    shape, outcomes = case
    advice = grid_advice(design, outcomes, shape, max_patients=21)
    chosen = [advice.selected_dose, *advice.candidates, *advice.estimates.get("selected_doses", [])]
    assert not any(dose in advice.excluded for dose in chosen)
    assert (advice.next_dose is None) == (advice.stop or advice.wait)
    assert (advice.next_dose in advice.candidates) == (advice.next_cohort_size > 0)
    assert (advice.stop_reason == "too_toxic") == (len(advice.excluded) == np.prod(shape))
    assert advice.reason.endswith(".")
    assert advice == grid_advice(design, outcomes, shape, max_patients=21)
    json.dumps(advice.to_json(), allow_nan=False)


@every_grid_variant
@pytest.mark.parametrize("shape", [*SHAPES, (8, 8)], ids=str)
def test_any_shape_simulates(design, shape):
    study = grid_study(design, shape, rising(shape), max_patients=15)
    measures = engine.simulate(study, trials=40).results[0].measures
    assert np.shape(measures.selection) == shape
    assert np.sum(measures.selection) == pytest.approx(measures.doses_recommended)
    assert np.sum(measures.patients) == pytest.approx(measures.total_patients)
    assert measures.total_patients <= 15
    assert measures.correct_selection <= measures.any_correct_selection


@every_grid_variant
@pytest.mark.parametrize("rate", [0, 1])
def test_certain_outcomes_simulate(design, rate):
    study = grid_study(design, (3, 2), [[rate] * 2] * 3)
    measures = engine.simulate(study, trials=20).results[0].measures
    assert sum(measures.stop_reasons.values()) == pytest.approx(1)
    assert measures.total_dlts == rate * measures.total_patients
    assert measures.no_selection == (rate and design != {"method": "pocrm"})


@every_grid_variant
def test_with_no_patients_the_next_dose_is_the_start(design):
    start = [1, 1] if design["method"] == "boin_waterfall" else [2, 1]
    advice = grid_advice(design, "", start=start)
    assert (advice.next_dose, advice.candidates, advice.stop) == (start, [start], False)


@every_grid_variant
def test_a_pending_patient_is_waited_for(design):
    assert grid_advice(design, "11NNP").wait


@every_grid_variant
def test_advice_offers_every_dose_of_a_simulated_trial(design):
    study = grid_study(design, (3, 3), rising((3, 3), 0.03, 0.5), max_patients=14, cohort_size=2)
    simulator = Simulator(study)
    built = simulator.designs[0]
    trials = run_trials(built, simulator.patients(0, range(8), places_for(built))).trials
    responses = trials.history.dlt if trials.history.response is None else trials.history.response
    for doses, *outcomes, size in zip(
        trials.history.dose, trials.history.dlt, responses, trials.enrolled, strict=True
    ):
        levels = (tuple(simulator.grid.level(dose)) for dose in doses[:size])
        patients = [
            engine.Patient(level=level, dlt=bool(dlt), response=bool(response))
            for level, dlt, response in zip(levels, *outcomes, strict=False)
        ]
        warnings = engine.advise(study, patients).warnings
        assert not [each for each in warnings if "departed from" in each]


@pytest.mark.parametrize("method", ["boin_waterfall", "pipe", "copula", "blrm_combination"])
@settings(max_examples=settings().max_examples // 4)
@given(case=grid_histories())
def test_exchanging_the_drugs_exchanges_the_advice(method, case):
    (rows, columns), outcomes = case
    if rows == columns:
        return
    design = {"method": method} | ({"start_up": False} if method == "copula" else {})
    study = grid_study(design, (rows, columns))
    exchanged = study.model_copy(update={"agents": study.agents[::-1]})
    patients = grid_patients(outcomes)
    mirrored = [engine.Patient(**vars(each) | {"level": each.level[::-1]}) for each in patients]
    found = []
    for each, rows_of_patients in ((study, patients), (exchanged, mirrored)):
        trial = trial_of(each, rows_of_patients)
        trial.uniforms = uniforms_for_rows(1, trial.enrolled)
        found.append(design_named(each, None).recommend(trial).toxicity)
    tolerance = 0.05 if method in ("copula", "blrm_combination") else 1e-9
    assert found[0].reshape(rows, columns) == pytest.approx(
        found[1].reshape(columns, rows).T, abs=tolerance, nan_ok=True
    )


@every_grid_variant
def test_a_description_can_be_used_as_the_design(design):
    described = engine.describe(grid_study(design))
    explicit = {
        key: described[key]
        for key in registry.method(design["method"]).Settings.model_fields
        if key != "by_arm"
    }
    first, second = (
        engine.simulate(grid_study(each, (2, 3), rising((2, 3))), trials=60).results
        for each in (design, explicit)
    )
    assert first == second
