"""Grids with combinations left out, against the definitions worked by hand."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.designs.catalogue.parsing import cautions_about
from engine.designs.core.dose_view import usual_path
from engine.designs.core.orderings import as_levels, rising_route
from engine.posterior.staircases import share_outside
from engine.posterior.weighted_points import Grade
from engine.study.doses import DoseGrid
from tests.support import GRID_VARIANTS, costly_ones_slow, grid_advice, grid_data, grid_study

DESIGNS = {key: each for key, each in GRID_VARIANTS.items() if key != "waterfall"}
every_design = costly_ones_slow(DESIGNS)
NET_CODES = {"toxic_dose", "up_after_dlts", "skips", "thin_evidence"}


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr(Grade, "of", lambda *_, **__: Grade((2**12,), 20))


@st.composite
def grids(draw):
    """A shape, its gaps and the combinations that are left."""
    shape = draw(st.sampled_from([(1, 4), (2, 3), (3, 2), (3, 3), (3, 4)]))
    cells = [list(each) for each in product(*(range(1, count + 1) for count in shape))]
    gaps = draw(
        st.lists(st.sampled_from(cells[1:]), min_size=1, max_size=len(cells) - 2, unique_by=tuple)
    )
    return shape, gaps, [each for each in cells if each not in gaps]


def is_at_or_below(low, high):
    return low[0] <= high[0] and low[1] <= high[1]


def neighbours(dose, doses, sign):
    related = [each for each in doses if each != dose and is_at_or_below(*[dose, each][::sign])]
    distances = [abs(sum(each) - sum(dose)) for each in related]
    return [each for each, far in zip(related, distances, strict=True) if far == min(distances)]


def at_gaps(rows, gaps):
    return {rows[i - 1][j - 1] for i, j in gaps}


@given(case=grids())
def test_neighbours_orderings_and_the_usual_path_pass_the_gaps(case):
    shape, gaps, doses = case
    study = grid_study("cdp", shape, unavailable=gaps)
    grid = DoseGrid.of(study)
    for dose in doses:
        assert grid.levels(grid.lattice.upper_neighbours[grid.index(dose)]) == neighbours(
            dose, doses, 1
        )
        assert grid.levels(grid.lattice.lower_neighbours[grid.index(dose)]) == neighbours(
            dose, doses, -1
        )
        (path,) = as_levels(usual_path(grid, grid.index(dose))[None], grid)
        assert dose in path
        assert len(rising_route(path, grid)) >= 2
    orderings = engine.describe(study)["orderings"]
    assert all(sorted(each) == doses and orderings.count(each) == 1 for each in orderings)


@given(case=grids(), seed=st.integers(0, 99))
def test_a_contour_counts_once_however_many_staircases_give_it(case, seed):
    shape, _, doses = case
    costs, available = np.zeros(shape), np.zeros(shape, bool)
    cells = tuple(np.transpose(doses) - 1)
    costs[cells], available[cells] = np.random.default_rng(seed).normal(size=len(doses)), True
    relation = np.array([[is_at_or_below(low, high) for high in doses] for low in doses])
    sets = np.array(list(product([False, True], repeat=len(doses))))
    sets = sets[((sets @ relation.T) == sets).all(axis=1)]
    weights = np.exp(-(sets @ costs[cells]))
    found = share_outside(costs[..., None], available)[..., 0]
    assert found[cells] == pytest.approx(weights @ ~sets / weights.sum())


@every_design
@settings(max_examples=settings().max_examples // 3)
@given(case=grids(), net=st.booleans(), data=st.data())
def test_advice_never_names_a_gap_in_an_untidy_trial(design, case, net, data):
    shape, gaps, doses = case
    cohort = st.tuples(st.sampled_from(doses), st.text("NNNEETTBPnt", min_size=1, max_size=4))
    cohorts = data.draw(st.lists(cohort, max_size=6))
    outcomes = " ".join(f"{i}{j}{letters}" for (i, j), letters in cohorts)
    advice = grid_advice(design | {"safety_net": net}, outcomes, shape, unavailable=gaps)
    chosen = [advice.selected_dose, *advice.candidates, *advice.estimates.get("selected_doses", [])]
    assert all(each is None or each in doses for each in (*chosen, *advice.excluded))
    assert not any(each in advice.excluded for each in chosen)
    assert (advice.stop_reason == "too_toxic") <= (advice.excluded == doses)
    assert (advice.next_dose in advice.candidates) == (not advice.stop and not advice.wait)
    for key in {"efficacy", "overdose", "on_target", "contour", "allocation"} & {*advice.estimates}:
        assert at_gaps(advice.estimates[key], gaps) == {None}
    assert at_gaps(advice.toxicity, gaps) == {None}
    codes, tried = {each.code for each in advice.alerts}, [dose for dose, _ in cohorts]
    assert not (net and codes & NET_CODES)
    leading = [dose for dose, letters in cohorts if not letters.islower()]
    if (dose := advice.next_dose) and leading and not is_at_or_below(dose, leading[-1]):
        is_prepared = any(each in tried for each in (dose, *neighbours(dose, doses, -1)))
        assert ("skips" in codes) != is_prepared
    json.dumps(advice.to_json(), allow_nan=False)


@every_design
@settings(max_examples=settings().max_examples // 8)
@given(case=grids())
def test_a_simulation_ignores_whatever_stands_at_a_gap(design, case):
    shape, gaps, _ = case
    found = []
    for filler in (None, 0.3):
        rates = (0.05 + 0.11 * np.add.outer(*map(np.arange, shape))).tolist()
        for i, j in gaps:
            rates[i - 1][j - 1] = filler
        study = grid_study(design, shape, rates, unavailable=gaps, max_patients=15)
        found.append(engine.simulate(study, trials=30).to_json() | {"seconds": 0})
    assert found[0] == found[1]
    (result,) = found[0]["results"]
    assert all(at_gaps(result[key], gaps) == {0} for key in ("selection", "patients", "dlts"))
    assert at_gaps(result["estimated_toxicity"], gaps) == {None}
    json.dumps(found[0], allow_nan=False)


def test_the_right_dose_is_the_nearest_of_those_in_use():
    study = grid_study("boin_combination", (2, 2), [[0, 0.3], [0, 1]], unavailable=[[1, 2]])
    measures = engine.simulate(study, trials=50).results[0].measures
    assert measures.selection == [[0, 0], [1, 0]]
    assert measures.correct_selection == 1


def test_closing_passes_through_a_gap():
    advice = grid_advice("boin_combination", "11NNN 12TTT", (2, 4), unavailable=[[1, 3], [2, 2]])
    assert advice.excluded == [[1, 2], [1, 4], [2, 3], [2, 4]]


def test_a_step_over_a_gap_meets_the_limits_on_moves_but_not_that_on_increases():
    gap = {"unavailable": [[1, 2]]}
    design = {"method": "pipe", "moves": "one_above_tried", "skeleton": [[0.01, None, 0.05]]}
    assert grid_advice(design, "11NNN", (1, 3), **gap).next_dose == [1, 3]
    held = grid_advice(design | {"max_increase": 1}, "11NNN", (1, 3), **gap)
    assert held.next_dose == [1, 1]
    assert "may rise by at most 100%" in held.reason
    assert any("can never take it" in each for each in held.warnings)


@pytest.mark.parametrize(
    ("design", "changes", "place", "words"),
    [
        ("pipe", {"unavailable": [[1, 1]]}, ("unavailable", 0), "lowest combination cannot"),
        ("pipe", {"unavailable": [[2, 2], [2, 2]]}, ("unavailable", 1), "listed twice"),
        ("pipe", {"unavailable": [[3, 1]]}, ("unavailable", 0), "no level 3"),
        ("pipe", {"unavailable": [[1, 2], [2, 1], [2, 2]]}, ("unavailable",), "at least 2"),
        ("pipe", {"start": [1, 2]}, ("start",), "put this one back"),
        ("boin_waterfall", {}, ("designs", 0, "method"), "whole rows"),
        ({"method": "boin", "path": [[1, 1], [1, 2]]}, {}, ("designs", 0, "path", 1), "left out"),
        (
            {"method": "pocrm", "initial_sequence": [[1, 1], [1, 2]]},
            {},
            ("designs", 0, "initial_sequence", 1),
            "left out",
        ),
        (
            {"method": "cdp", "orderings": [[[1, 1], [1, 2], [2, 1], [2, 2]]]},
            {},
            ("designs", 0, "orderings", 0, 1),
            "left out",
        ),
        (
            {"method": "pocrm", "skeleton": [0.1, 0.2, 0.3, 0.4]},
            {},
            ("designs", 0, "skeleton"),
            "3 combinations in use",
        ),
        (
            "pipe",
            {"scenarios": [{"toxicity": [[0.1, None], [None, 0.4]]}]},
            ("scenarios", 0, "toxicity", 1, 0),
            "Enter a value",
        ),
        ("boin", {"agents": [{"doses": [1, 2]}]}, ("unavailable",), "for two drugs"),
    ],
)
def test_a_fault_about_a_gap_is_named_with_its_remedy(design, changes, place, words):
    with pytest.raises(engine.InputError, match=words) as error:
        engine.parse_study(grid_data(design, (2, 2), unavailable=[[1, 2]]) | changes)
    assert error.value.problems[0].path == place


def test_a_patient_at_a_gap_is_named_with_the_remedy(tmp_path):
    study, sheet = grid_study("pipe", unavailable=[[1, 2]]), tmp_path / "list.csv"
    sheet.write_text("level_1,level_2,dlt\n1,1,0\n1,2,0\n")
    with pytest.raises(engine.InputError, match=r"row 3.*B 200 mg.*left out.*put this one back"):
        engine.load_patients(sheet, study)
    with pytest.raises(engine.InputError, match=r"patient 4.*left out"):
        grid_advice("pipe", "11NNN 12N", unavailable=[[1, 2]])


@pytest.mark.parametrize(
    ("shape", "gaps", "words"),
    [
        ((2, 3), [[1, 3]], None),
        (
            (2, 4),
            [[1, 2], [2, 2], [2, 3], [2, 4]],
            "no steps lead from the start to A 10 mg + B 300",
        ),
        ((3, 2), [[2, 1]], "to A 30 mg + B 100 mg comes down from a higher"),
        ((1, 3), [[1, 2]], "skips a level: from A 10 mg + B 100 mg to A 10 mg + B 300 mg"),
        ((2, 2), [[1, 2], [2, 1]], "raises both drugs at once"),
    ],
)
def test_a_cut_off_dose_and_a_long_step_are_warned_of_everywhere(shape, gaps, words):
    study = grid_study("boin_combination", shape, unavailable=gaps)
    everywhere = (
        list(map(str, cautions_about(study))),
        engine.describe(study)["warnings"],
        engine.advise(study, []).warnings,
    )
    for warnings in everywhere:
        assert words in " ".join(warnings) if words else not warnings
