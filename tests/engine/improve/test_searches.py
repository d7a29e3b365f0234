import numpy as np
import pytest

import engine
from engine.designs.catalogue.building import build_designs
from engine.improve.design_check import check_designs
from engine.improve.sizes import size_curves
from engine.improve.tuning import tune
from engine.improve.variants import variant
from engine.results.pins import Contrast, pin_of
from engine.results.saved import restored, saved_results
from engine.simulation.random_curves import random_scenarios
from engine.simulation.runner import Run
from engine.simulation.trial_sample import TrialSample
from engine.study.validation import study_data
from tests.support import (
    COVARIATES,
    FOLDER,
    GRID_VARIANTS,
    SKELETON,
    SUBGROUP_VARIANTS,
    VARIANTS,
    grid_study,
    study_of,
)

FEW = {"simulation": {"trials": 300}}


def simulate(study):
    return Run(study).finish()


def test_each_point_of_a_size_curve_is_the_study_at_that_size():
    designs = [{"method": "three_plus_three"}, {"method": "boin"}]
    fixed, curve = size_curves(study_of(toxicity=SKELETON, designs=designs, **FEW), simulate).curves
    assert [each.size for each in curve.points] == list(range(6, 61, 6))
    alone = engine.simulate(study_of(toxicity=SKELETON, max_patients=42, **FEW)).results[0]
    assert curve.points[6].accuracy.value == alone.measures.correct_selection
    reached = curve.smallest(0.55)
    assert all((each.accuracy.value < 0.55) for each in curve.points if each.size < reached.size)
    assert (len(fixed.points), curve.smallest(0.55, overdosing=0.001)) == (1, None)


@pytest.mark.parametrize(("cohort", "goal"), [(1, 0.5), (2, 0.55), (3, 0.6)])
def test_a_goal_narrows_the_smallest_size_to_one_cohort(cohort, goal):
    shared = {"toxicity": SKELETON, "cohort_size": cohort, **FEW}
    designs = [{"method": "three_plus_three"}, {"method": "boin"}]
    study = study_of(designs=designs, max_patients=60, **shared)
    fixed, curve = size_curves(study, simulate, goal).curves
    size = curve.smallest(goal).size
    enough, too_few = (
        engine.simulate(study_of(max_patients=each, **shared)).results[0].measures.correct_selection
        for each in (size, size - cohort)
    )
    assert too_few < goal <= enough
    assert (size % cohort, len(fixed.points)) == (0, 1)
    assert 10 < len(curve.points) < 15


def test_tuning_mends_a_poor_design_within_the_cap_and_confirms_it_on_other_patients():
    seeds = []

    def recording(study):
        seeds.append(study.simulation.seed)
        return simulate(study)

    study = study_of({"method": "crm", "prior_sd": 0.1, "prior_mtd": 1}, toxicity=SKELETON, **FEW)
    found = tune(study, 0, 0.2, recording)
    assert found.winner.overdosing.value <= 0.2
    assert found.accuracy[2].value > 0.3
    assert seeds == [1, 2]
    assert tune(study_of(toxicity=SKELETON, **FEW), 0, 0.001, simulate).winner is None


STUDIES = {
    **{name: study_of(each) for name, each in VARIANTS.items()},
    **{f"two-drug {name}": grid_study(each) for name, each in GRID_VARIANTS.items()},
    **{name: study_of(each, covariates=COVARIATES) for name, each in SUBGROUP_VARIANTS.items()},
}


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_what_a_design_offers_to_tune_is_valid_and_no_safety_rule(study):
    options = build_designs(study)[0].text.tuning()
    assert not options.keys() & {"eliminate_above", "overdose_limit", "no_skip", "moves"}
    assert variant(
        study, 0, {key: values[len(values) // 2] for key, values in options.items()}, "X"
    )


def test_random_curves_rise_and_put_the_mtd_everywhere():
    rates = np.array([each.toxicity for each in random_scenarios(study_of(), 300)])
    assert (np.diff(rates) >= 0).all()
    assert np.bincount(abs(rates - 0.25).argmin(axis=1)).min() > 35
    surfaces = np.array([each.toxicity for each in random_scenarios(grid_study("pipe"), 50)])
    assert min(np.diff(surfaces, axis=axis).min() for axis in (1, 2)) >= 0


@pytest.mark.parametrize(
    ("design", "changes", "concern"),
    [
        ({"method": "crm"}, {}, "it never stops"),
        (
            {"method": "boin"},
            {},
            "straight after",
        ),
        ({"method": "crm", "eliminate_above": 0.9, "prior_sd": 0.2}, {}, "prior dominates"),
        ({"method": "boin"}, {"max_patients": 9}, "never gave 40 mg or 50 mg"),
        ({"method": "crm", "eliminate_above": 0.9, "safety_net": True}, {}, None),
        ({"method": "ewoc"}, {}, "The safety net prevents these"),
        ({"method": "rolling_six"}, {}, "gives up on the drug"),
        ({"method": "blrm", "max_increase": 0.5}, {}, "never go above its starting dose"),
    ],
    ids=range(8),
)
def test_the_design_check_finds_each_fault(design, changes, concern):
    concerns = [
        each.text for each in check_designs(study_of(design, **FEW, **changes)) if each.is_concern
    ]
    assert any(concern in each for each in concerns) if concern else not concerns


def test_the_paired_error_is_the_spread_of_the_difference_over_seeds():
    changes = []
    for seed in range(40):
        before, after = (
            simulate(
                study_of(
                    toxicity=SKELETON, max_patients=size, simulation={"trials": 400, "seed": seed}
                )
            )
            for size in (30, 27)
        )
        contrast = Contrast(pin_of(before, "Before"), after)
        changes.append(
            [contrast.change(0, [0], key) for key in ("correct_selection", "treated_above_mtd")]
        )
    for each in zip(*changes, strict=True):
        first, _, difference = each[0]
        assert difference.error == pytest.approx(
            np.std([change[2].value for change in each]), rel=0.3
        )
        assert difference.error < first.error


def test_another_seed_is_not_taken_for_the_same_patients():
    before, after = (
        simulate(study_of(toxicity=SKELETON, simulation={"trials": 400, "seed": seed}))
        for seed in (1, 2)
    )
    first, second, difference = Contrast(pin_of(before, "Before"), after).change(
        0, [0], "correct_selection"
    )
    assert difference.error == pytest.approx(np.hypot(first.error, second.error))


def test_saved_results_serve_only_the_study_that_gave_them():
    study = study_of("crm", covariates=COVARIATES, **FEW)
    snapshot = simulate(study)
    data = study_data(study) | {"results": saved_results(snapshot).model_dump(), "title": "Renamed"}
    assert engine.Simulation.of(restored(engine.parse_study(data)), 0) == engine.Simulation.of(
        snapshot, 0
    )
    assert restored(engine.parse_study(data | {"max_patients": 33})) is None
    assert (
        restored(engine.parse_study(data | {"results": data["results"] | {"packed": "AAAA"}}))
        is None
    )


def test_a_frozen_pin_can_still_be_compared_trial_by_trial():
    study = engine.load_study(FOLDER / "samples" / "version-1-trial.dosecraft")
    (pin,) = study.pins
    assert engine.parse_study(pin.study).essence() == study.essence()
    assert all(TrialSample.from_text(each.sample) for each in pin.results)
    assert Contrast(pin, simulate(study)).change(0, [0], "total_patients")


def test_the_design_check_and_the_results_agree_on_how_often_3_plus_3_gives_up():
    # The lowest dose, at 14%, fails unless it has 0 DLTs in 3, or 1 and then 0.
    fails = 1 - 0.86**3 * (1 + 3 * 0.14 * 0.86**2)
    study = study_of("three_plus_three")
    assert engine.simulate(study, exact=True).results[1].measures.no_selection == pytest.approx(
        fails
    )
    assert any(
        f"gives up on the drug in {fails:.0%} of trials" in each.text
        for each in check_designs(study)
    )
