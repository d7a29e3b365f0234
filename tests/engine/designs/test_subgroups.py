import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

import engine
from app.main import main
from engine.designs.catalogue.parsing import cautions_about
from engine.designs.catalogue.scenarios import scenarios_of
from engine.designs.methods.subgroups import be_crm_frequentist
from engine.posterior.regressions import chance_of_overexposure, logistic_fit
from engine.simulation.example import example_trial
from engine.simulation.tasks import Simulator
from engine.simulation.workload import Task
from tests.support import COVARIATES, SUBGROUP_VARIANTS, data_of, decisions_of, study_of

every_variant = pytest.mark.parametrize("design", SUBGROUP_VARIANTS.values(), ids=SUBGROUP_VARIANTS)
RENAL = {"name": "Renal", "when": {"Renal": ["Yes"]}}
SCENARIO = {
    "toxicity": [0.02, 0.08, 0.25, 0.5],
    "efficacy": [0.3, 0.7, 0.7, 0.7],
    "subgroups": [RENAL | {"toxicity": [0.25, 0.5, 0.6, 0.7], "efficacy": [0.02] * 4}],
}
PK = SUBGROUP_VARIANTS["optimisation by exposure"]


def subgroup_study(design, scenario=SCENARIO, **changes):
    changes = {"covariates": COVARIATES, "scenarios": [scenario], "max_patients": 21} | changes
    return study_of(design, 4, **changes)


def patient(level, dlt=False, response=False, renal="No", **others):
    return engine.Patient(
        level=level, dlt=dlt, response=response, covariates={"Renal": renal, "Gene": "A"}, **others
    )


@every_variant
@pytest.mark.parametrize(
    "scenario",
    [SCENARIO, *({"toxicity": [x] * 4, "efficacy": [y] * 4} for x, y in ((0, 0), (1, 1)))],
    ids=range(3),
)
def test_shares_add_up_and_nothing_is_nan(design, scenario):
    result = engine.simulate(subgroup_study(design, scenario), trials=6).results[0]
    printed = json.loads(json.dumps(result.to_json(), allow_nan=False))
    for group in (printed, *printed["subgroups"]):
        assert sum(group["selection"]) + group["no_selection"] == pytest.approx(1, abs=1e-5)
    overall = sum(each["prevalence"] * each["correct_selection"] for each in printed["subgroups"])
    assert printed["correct_selection"] == pytest.approx(overall, abs=1e-5)
    assert len(printed["indicator_selection"]) == 3


@every_variant
def test_a_trial_is_the_same_in_any_batch_and_as_the_example(design):
    study = subgroup_study(design)
    whole, first, rest = (
        Simulator(study).run(Task(0, 0, each)) for each in (range(5), range(1), range(1, 5))
    )
    for name, sums in (first + rest).sums.items():
        assert np.array_equal(sums.total, whole.sums[name].total), name
    assert (
        np.bincount(example_trial(study, 0, 0, 0).doses, minlength=4).tolist()
        == first.sums["patients"].total.tolist()
    )


@every_variant
def test_no_dose_is_more_than_one_above_the_highest_given(design):
    study = subgroup_study(
        design, {"toxicity": [0, 0, 0, 0.1], "efficacy": [0, 0.1, 0.3, 0.9]}, cohort_size=9
    )
    doses = np.array(example_trial(study, 0, 0, 1).doses)
    assert (doses[1:] <= np.maximum.accumulate(doses)[:-1] + 1).all()


def test_the_frequentist_advice_repeats_each_simulated_cohort():
    study = subgroup_study(SUBGROUP_VARIANTS["BE-CRM frequentist"], max_patients=42)
    decisions = decisions_of(study, 0)
    everyone = decisions[-1][0]
    for patients, *_ in decisions[:-1]:
        for coming in everyone[len(patients) :][:3]:
            assert (
                engine.advise(study, patients, next_patient=coming.covariates).next_dose
                == coming.level
            )
    assert engine.advise(study, everyone).estimates["selected_indicators"] == ["Renal: Yes"]


def test_a_plain_design_is_judged_by_each_patients_own_mtd():
    measures = engine.simulate(subgroup_study("crm"), trials=500).results[0].measures
    renal, others = measures.subgroups
    assert (renal["prevalence"], renal["correct_selection"]) == pytest.approx(
        (0.4, measures.selection[0])
    )
    assert others["correct_selection"] == pytest.approx(measures.selection[2])
    assert renal["weighted_selection"] == pytest.approx(
        np.dot([1, 0.2 / 0.45, 0.1 / 0.45, 0], measures.selection), abs=1e-5
    )


SPLIT = [patient(1 + at % 3, renal="No") for at in range(15)] + [
    patient(1 + at % 2, dlt=at % 5 > 0, renal="Yes") for at in range(15)
]


def test_a_dose_that_depends_on_the_patient_asks_for_them(tmp_path, capsys):
    data = data_of(
        {"method": "be_crm_bayes", "stage1_patients": 9}, 4, covariates=COVARIATES, max_patients=60
    )
    (study := tmp_path / "s.dosecraft").write_text(json.dumps(data))
    rows = [f"{each.level},{each.dlt:d},{each.covariates['Renal'].upper()},A" for each in SPLIT]
    (patients := tmp_path / "p.csv").write_text("\n".join(["level,dlt,Renal,Gene", *rows]))

    def advice(*options):
        assert main(["advise", str(study), str(patients), "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)

    unknown = advice()
    assert (unknown["next_dose"], unknown["stop"], unknown["wait"]) == (None, False, False)
    assert "Give their Renal" in unknown["reason"]
    assert unknown["inclusion"][0] > 0.95
    for subgroup in unknown["subgroups"]:
        described = [
            f"--next-patient={name}={levels[0]}" for name, levels in subgroup["when"].items()
        ]
        assert advice(*described)["next_dose"] == subgroup["next_dose"]
    assert unknown["subgroups"][0]["next_dose"] > unknown["subgroups"][-1]["next_dose"] == 1
    assert main(["advise", str(study), str(patients), "--next-patient", "Renal=Maybe"]) == 2
    assert 'Use "No" or "Yes"' in capsys.readouterr().err


def test_separation_leaves_the_frequentist_fit_finite():
    study = subgroup_study(SUBGROUP_VARIANTS["BE-CRM frequentist"], max_patients=60)
    advice = engine.advise(
        study, [replace(each, dlt=each.covariates["Renal"] == "Yes") for each in SPLIT]
    )
    assert advice.next_dose or advice.estimates["subgroups"]
    json.dumps(advice.to_json(), allow_nan=False)


def test_rounding_does_not_choose_between_characteristics_that_always_go_together(monkeypatch):
    twins = [COVARIATES[0], COVARIATES[0] | {"name": "Liver"}]
    study = subgroup_study(
        SUBGROUP_VARIANTS["BE-CRM frequentist"], covariates=twins, max_patients=60
    )
    patients = [
        replace(each, dlt=each.dlt or at == 2, covariates={"Renal": renal, "Liver": renal})
        for at, each in enumerate(SPLIT)
        for renal in [each.covariates["Renal"]]
    ]
    selected = []
    for seed in range(6):
        random = np.random.default_rng(seed)

        def on_another_computer(*arguments, random=random):
            estimates, p_values = logistic_fit(*arguments)
            return estimates, p_values * random.normal(1, 1e-12, p_values.shape)

        monkeypatch.setattr(be_crm_frequentist, "logistic_fit", on_another_computer)
        selected.append(engine.advise(study, patients).estimates["selected_indicators"])
    assert len(selected[0]) == 1
    assert selected == selected[:1] * 6


FUTILE = [patient(4, response=at % 2 == 0, renal=("No", "Yes")[at % 2]) for at in range(24)]


def test_a_futility_check_proposes_a_closure_and_the_user_records_it():
    design = {"method": "dose_optimization"}
    proposing = engine.advise(
        subgroup_study(design, max_patients=60), FUTILE, next_patient={"Renal": "Yes"}
    )
    assert proposing.estimates["proposed_closure"] == {"Renal": ["Yes"]}
    assert proposing.next_dose is not None
    closed = subgroup_study(design | {"closed_subgroups": [{"Renal": ["Yes"]}]}, max_patients=60)
    refused = engine.advise(closed, FUTILE, next_patient={"Renal": "Yes"})
    assert (refused.next_dose, refused.stop) == (None, False)
    assert refused.reason.startswith("Do not enrol")
    assert refused.estimates["inclusion"][0] == 0


def test_a_closed_subgroup_enrols_nobody_in_a_simulation():
    study = subgroup_study(
        {
            "method": "dose_optimization",
            "stage1_patients": 9,
            "closed_subgroups": {"Renal": ["Yes"]},
        }
    )
    assert {
        each.characteristics["Renal"] for each in example_trial(study, 0, 0, 0).patients[9:]
    } == {"No"}


def test_the_second_stage_waits_for_the_first_stages_windows():
    study = subgroup_study(SUBGROUP_VARIANTS["optimisation"])
    assert engine.advise(study, [*FUTILE[:7], patient(4, followup=3)]).next_dose
    assert engine.advise(study, [*FUTILE[:8], patient(4, followup=3)]).wait


def test_high_exposure_lowers_the_safe_doses():
    def highest_safe(auc_a_mg):
        patients = [
            patient(1 + at % 4, auc=auc_a_mg * 10 * (1 + at % 4) * (0.8, 1, 1.25)[at % 3])
            for at in range(9)
        ]
        return engine.advise(subgroup_study(PK), patients).estimates["highest_safe_dose"]

    assert (highest_safe(0.85), highest_safe(1.7)) == (4, 2)


@pytest.mark.parametrize(
    ("design", "row", "words"),
    [
        (PK, patient(1), "patient 9 > auc: This is missing"),
        (PK, patient(1, auc=9, response=None), "patient 9 > response: This is missing"),
        ("be_crm_bayes", engine.Patient(level=1, dlt=False), "patient 9 > Renal: This is missing"),
        ("be_crm_bayes", patient(1, renal="Mild"), '"Mild" is not one of its levels'),
    ],
    ids=range(4),
)
def test_a_row_that_lacks_what_the_design_needs_is_named(design, row, words):
    with pytest.raises(engine.InputError, match=words):
        engine.advise(subgroup_study(design, max_patients=60), [*[patient(1, auc=9)] * 8, row])


@pytest.mark.parametrize(
    ("design", "scenario", "words"),
    [
        (
            "be_crm_bayes",
            SCENARIO,
            "stage1_patients: The first stage has 24 patients, but the whole trial has 21",
        ),
        (PK, {"toxicity": [0.1] * 4}, "efficacy: A design uses response"),
        (PK | {"pk": {"auc_limit": 1}}, SCENARIO, "pk > clearance: This is required"),
        (PK | {"closed_subgroups": [{"Gene": ["D"]}]}, SCENARIO, 'no level "D"'),
        (PK | {"closed_subgroups": [{"Gene": ["A", "B"]}]}, SCENARIO, "nobody to enrol"),
    ],
    ids=range(5),
)
def test_a_bad_study_is_named(design, scenario, words):
    with pytest.raises(engine.InputError, match=words):
        subgroup_study(design, scenario)


def test_a_common_reference_level_draws_a_caution():
    covariates = [{"name": "Gene", "levels": ["A", "B", "C"], "prevalence": [0.6, 0.2, 0.2]}]
    assert any(
        "most common" in each.message for each in cautions_about(study_of(covariates=covariates))
    )


@pytest.mark.parametrize("method", ["be_crm_bayes", "dose_optimization"])
@pytest.mark.parametrize("effect", ["higher", "lower"])
def test_generated_scenarios_shift_the_right_dose_by_one_level_and_by_two(method, effect):
    covariates = [COVARIATES[0] | {"toxicity_effect": effect, "efficacy_effect": effect}]
    simulator = Simulator(study := study_of(method, covariates=covariates))
    shifts = {}
    for at, scenario in enumerate(scenarios_of(study)):
        best = [each.correct.argmax() for each in simulator.correct_by_curve(0, at)]
        shifts[scenario.name[-9:]] = int(best[0] - best[-1])
    step = -1 if effect == "higher" else 1
    assert (shifts["one level"], shifts["wo levels"]) == (step, 2 * step)


def test_the_logistic_fit_agrees_with_a_general_optimiser():
    random = np.random.default_rng(3)
    design = np.column_stack([random.uniform(-6, -2, 50), random.integers(0, 2, 50)])
    events = random.random(50) < expit(3 + design @ [1, 1])
    best = optimize.minimize(
        lambda b: -stats.bernoulli.logpmf(events, expit(3 + design @ b)).sum(), [1, 0], tol=1e-7
    ).x
    rates = expit(3 + design @ best)
    errors = np.sqrt(np.linalg.inv(design.T * rates * (1 - rates) @ design).diagonal())
    estimates, p_values = logistic_fit(design[None], events[None], np.ones((1, 50)), 3)
    assert estimates[0] == pytest.approx(best, abs=1e-3)
    assert p_values[0] == pytest.approx(2 * stats.norm.sf(abs(best) / errors), abs=1e-4)


def test_the_exposure_model_agrees_with_a_ratio_of_joint_densities():
    given, seen = np.log([10.0, 10, 20, 20, 40]), np.log([9.0, 13, 17, 26, 35])
    rows, prior = np.column_stack([np.ones(6), [*given, np.log(30)]]), np.array([-np.log(1.2), 1])
    shape = np.eye(6) + 1000 * rows @ rows.T
    new = np.linspace(-4, 11, 3001)
    points = np.column_stack([np.tile(seen, (len(new), 1)), new])
    density = sum(
        stats.multivariate_normal(rows @ prior, sigma**2 * shape).pdf(points)
        for sigma in np.linspace(0.005, 0.995, 100)
    )
    found = chance_of_overexposure(np.log([30.0]), given, seen, 33, 1.2)
    assert found[0] == pytest.approx(density[new > np.log(33)].sum() / density.sum(), abs=0.005)
