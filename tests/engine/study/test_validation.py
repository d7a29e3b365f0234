import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.designs.catalogue.parsing import cautions_about
from engine.designs.catalogue.scenarios import scenarios_of
from engine.designs.core.correct_doses import CorrectDoses
from tests.support import FOLDER, SKELETON, data_of, study_of


def crm(**keys):
    return {"designs": [{"method": "crm"} | keys]}


def doses(*lists):
    return {"agents": [{"doses": list(amounts)} for amounts in lists]}


RENAL = {"name": "Renal", "levels": ["No", "Yes"]}
REFUSALS = [
    ({"target": 25}, "target: Enter a value above 0% and below 100%. In a file, write 25% as 0.25"),
    ({"target": "0.25"}, "numbers take no quotes"),
    ({"target": float("nan")}, "target: Enter a finite number"),
    ({"max_patients": True}, "max_patients: Enter a whole number"),
    ({"max_patients": 1001}, "max_patients: The limit is 1,000"),
    ({"simulation": {"trials": 1_000_001}}, "simulation > trials: The limit is 1,000,000"),
    (doses(range(31)), "agents #1 > doses: The limit is 30"),
    (doses(range(8), range(9)), "agents #2 > doses: With two drugs the limit is 8"),
    (doses([10, 30, 20]), "doses #3: Level 3 (20) is not above level 2 (30)"),
    (doses([10]), "at least 2 doses"),
    ({"covariates": [{"name": "G", "levels": list("abcdefghijklmnopqrstuv")}]}, "limit is 20"),
    ({"covariates": [RENAL | {"prevalence": [0.5, 0.4]}]}, "prevalence: These add up to 90%"),
    ({"start": 6}, "start: There is no level 6. Choose one from 1 to 5"),
    ({"start": [1, 1]}, "start: In this study a dose level is one number"),
    ({"cohortsize": 3}, 'cohortsize: This key is not known. Did you mean "cohort_size"?'),
    ({"timing": {"zzz": 3}}, "timing > zzz: This key is not known. Remove it"),
    ({"version": 2, "unheard_of": 1}, "version: A newer Dosecraft saved this study"),
    ({"format": "other"}, "format: This is not a Dosecraft study"),
    ({"designs": []}, "designs: Give at least 1 entry"),
    ({"designs": [{"method": "bion"}]}, 'designs #1 > method: "bion" is not a method. Use '),
    ({"designs": [{"method": "boin", "name": "A"}] * 2}, 'designs #2 > name: "A" is used twice'),
    ({"designs": [{"method": "boin", "interval": [0.25, 0.3]}]}, "interval: The range 25% to 30%"),
    ({"designs": [{"method": "boin", "interval": [0.2]}]}, "interval #2: This is required"),
    (crm(skelton=SKELETON), 'designs #1 > skelton: This key is not known. Did you mean "skeleton"'),
    (crm(skeleton=SKELETON[:4]), "skeleton: Give one value for each of the 5 doses"),
    (crm(skeleton=SKELETON[::-1]), "skeleton #2: 40% is not above the 55% before it"),
    (crm(skeleton=SKELETON, skeletons=[SKELETON]), "not both"),
    (crm(skeletons=[SKELETON], skeleton_weights=[1, 1]), "skeleton_weights: Give 1 weight"),
    (crm(halfwidth=0.25), "halfwidth: For this target, enter less than 25%"),
    (crm(prior_mtd=9), "prior_mtd: There is no level 9"),
    (crm(model="logistic", intercept=0, skeleton=SKELETON), "intercept: With this intercept"),
    (crm(estimation="mle", eliminate_above=0.9), "eliminate_above: This safety rule needs"),
    (crm(estimation="mle", model="tanh"), "model: The two-stage likelihood CRM needs"),
    (crm(initial_sequence=[1, 7]), "initial_sequence #2: There is no level 7"),
    (
        crm(initial_sequence=[1, 2], start=2),
        "initial_sequence: The trial starts at 20 mg (level 2)",
    ),
    ({"scenarios": [{"toxicity": [0.1, 0.2]}]}, "scenarios #1 > toxicity: Give one value for each"),
    (
        {"scenarios": [{"toxicity": [0, 0, 0, 0, 1.2]}]},
        "toxicity #5: Enter a value from 0% to 100%",
    ),
    (
        {
            "covariates": [RENAL],
            "scenarios": [{"toxicity": SKELETON, "subgroups": [{"when": {"Renal": ["Y"]}}]}],
        },
        '"Y" is not a level of "Renal". Use "No" or "Yes"',
    ),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS, ids=[pair[1][:40] for pair in REFUSALS])
def test_a_refusal_names_the_key_and_the_remedy(changes, message):
    with pytest.raises(engine.InputError) as refusal:
        study_of(**changes)
    assert message in str(refusal.value)
    assert len(refusal.value.problems) == 1


@pytest.mark.parametrize("key", ["agents", "target", "max_patients", "designs"])
def test_required_keys(key):
    with pytest.raises(engine.InputError, match=f"{key}: This is required"):
        engine.parse_study({name: value for name, value in data_of().items() if name != key})


def test_the_limits_themselves_are_allowed():
    study = study_of(doses=30, max_patients=1000, simulation={"trials": 1_000_000})
    assert len(engine.describe(study)["decision_table"]["patients"]) == 1000


def test_unnamed_designs_of_one_method_are_numbered():
    study = study_of(designs=[{"method": "boin"}, {"method": "boin", "titration": True}])
    assert engine.describe(study, design="BOIN (2)")["titration"] is True


def test_a_scenario_that_falls_is_flagged_at_the_dose():
    (caution,) = cautions_about(study_of(toxicity=[0.1, 0.3, 0.2, 0.4, 0.5]))
    assert caution.path == ("scenarios", 0, "toxicity", 2)


def places_in(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places_in(value[key])


ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    1e-300,
    0.999999,
    1e308,
    10**400,
    "",
    "x",
    "\ud800",
    [],
    [[]],
    [0],
    {},
    {"a": 1},
]


@settings(max_examples=settings().max_examples * 6)
@given(place=st.integers(0, 10_000), value=st.sampled_from(ODD_VALUES))
def test_any_value_in_any_place_is_either_refused_or_usable(place, value):
    data = json.loads((FOLDER / "samples" / "version-1.dosecraft").read_text(encoding="utf-8"))
    places = list(places_in(data))
    owner, key = places[place % len(places)]
    owner[key] = value
    with contextlib.suppress(engine.InputError):
        study = engine.parse_study(data)
        cautions_about(study)
        assert json.dumps(engine.simulate(study, trials=1).to_json(), allow_nan=False)


@given(count=st.integers(2, 30), target=st.floats(0.01, 0.75).map(lambda rate: round(rate, 3)))
def test_generated_scenarios_have_the_answers_that_their_names_promise(count, target):
    scenarios = scenarios_of(study_of("three_plus_three", doses=count, target=target))
    curves = [np.array(scenario.toxicity) for scenario in scenarios]
    right = [
        np.flatnonzero(CorrectDoses.of(curve, target, None).correct).tolist() for curve in curves
    ]
    assert right == [*([dose] for dose in range(count)), [], [count - 1]]
    assert all((np.diff(curve) >= 0).all() for curve in curves)
    assert curves[-1].max() < target
