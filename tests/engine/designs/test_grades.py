"""The designs that use grades, the grades of virtual patients, and those of real ones."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit, logit
from scipy.stats import beta

import engine
from engine.conduct.pathways import pathways
from engine.study.truth import Truth
from tests.support import (
    COVARIATES,
    advice_for,
    data_of,
    histories,
    patients_of,
    result_for,
    study_of,
)

TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]
TITRATION = {"method": "accelerated_titration", "grade2_patients": 2}
GRADED = [TITRATION, *({"method": each} for each in ("blrm_ordinal", "quasi_crm", "gboin"))]
every_graded = pytest.mark.parametrize("design", GRADED, ids=lambda each: each["method"])


@pytest.mark.parametrize(("scored", "plain"), [("gboin", "boin"), ("quasi_crm", "crm")])
@given(outcomes=histories("NNMTSnt"))
def test_scores_that_count_only_dlts_give_the_plain_design(scored, plain, outcomes):
    settings = {"eliminate_above": 0.9}
    found = advice_for({"method": scored, "scores": [0, 0, 2, 2], **settings}, outcomes)
    usual = advice_for({"method": plain, **settings}, outcomes)
    keys = "next_dose", "next_cohort_size", "stop", "selected_dose", "excluded"
    assert [getattr(found, key) for key in keys] == [getattr(usual, key) for key in keys]
    assert found.estimates["score"] == pytest.approx([each and 2 * each for each in usual.toxicity])


def test_a_sum_of_scores_is_not_rounded_to_close_a_dose():
    design, aim = {"method": "gboin", "target_score": 0.47}, 0.47 / 1.5
    for outcomes, total in (("1NNN 2TTM", 5 / 3), ("1NNN 2TTT", 2), ("1NNN 2STT", 7 / 3)):
        is_toxic = beta.sf(aim, 1 + total, 4 - total) > 0.95
        assert (2 in advice_for(design, outcomes).excluded) == is_toxic == (total > 2)


def test_the_net_counts_dlts_where_scores_would_carry_on():
    design = {"method": "gboin", "scores": [0, 0, 1, 10], "target_score": 3}
    bare, held = (advice_for(design | {"safety_net": net}, "1NNN 2TTT") for net in (False, True))
    assert (bare.next_dose, held.next_dose) == (3, 1)
    assert {"toxic_dose", "up_after_dlts"} <= {each.code for each in bare.alerts}


def test_the_ordinal_posterior_against_a_plain_grid():
    alpha, slope, gap = np.meshgrid(*[np.linspace(-5, 5, 101)] * 3, indexing="ij")
    weights = np.exp(-(alpha**2 + slope**2 + gap**2) / 2)
    log_odds = [
        logit(0.25) + 2 * alpha + np.exp(slope) * np.log(dose / 30) for dose in (10, 20, 30, 40, 50)
    ]
    p, q = expit(log_odds), expit(log_odds + np.exp(0.7 * gap))
    weights *= (1 - q[0]) ** 2 * (q[0] - p[0]) * (q[1] - p[1]) ** 2 * p[1]
    advice = advice_for("blrm_ordinal", "1NNM 2MMS")
    for found, curves in ((advice.toxicity, p), (advice.estimates["toxicity_grade2"], q)):
        assert found == pytest.approx(
            [np.average(each, weights=weights) for each in curves], abs=0.001
        )


def test_each_limit_of_the_ordinal_blrm_closes_a_dose_and_says_so():
    design = {"method": "blrm_ordinal", "overdose_limit": 0.45}
    assert 3 not in advice_for(design, "1NNN 2NNM").excluded
    for limit, said in (
        ({"grade2_limit": 0.3}, "30 mg has a rate of grade 2 or worse above 30%"),
        ({"unacceptable": [0.6, 0.02]}, "30 mg has a DLT rate above 60%"),
    ):
        advice = advice_for(design | limit, "1NNN 2NNM")
        assert (advice.excluded[0], said in advice.reason) == (3, True), advice.reason


def test_the_climb_ends_at_the_second_patient_with_grade_2():
    first, second = (advice_for(TITRATION, each) for each in ("1M 2N", "1M 2N 3M"))
    assert [(each.next_dose, each.next_cohort_size) for each in (first, second)] == [(3, 1), (3, 2)]
    assert second.reason.startswith("2 patients had an event of grade 2 or more")
    assert advice_for(TITRATION, "1M 2N 3MMM").next_dose == 4
    assert advice_for("accelerated_titration", "1M 2N 3M").next_dose == 4


@every_graded
def test_a_grade_that_is_missing_or_contradicts_the_dlt_is_refused(design):
    study, (clear, toxic, pending) = study_of(design), patients_of("1NTP")
    for wrong, said in (
        (
            replace(clear, grade=None),
            "patient 2 > grade: This is missing.* or 0 if there was no event",
        ),
        (replace(toxic, grade=None), "patient 2 > grade: This is missing"),
        (
            replace(toxic, grade=0),
            "patient 2 > grade: This patient had a DLT, but grade 0.* correct the DLT",
        ),
        (replace(clear, grade=6), "patient 2 > grade: Give a whole number from 0 to 5"),
    ):
        with pytest.raises(engine.InputError, match=said):
            engine.advise(study, [clear, wrong])
    ungraded = [replace(pending, grade=None), replace(clear, grade=None, evaluable=False)]
    assert engine.advise(study, [clear, *ungraded]).patients[0] == 1


def test_an_odd_grade_is_queried_under_any_design():
    clear, toxic = patients_of("1NT")
    said = engine.advise(
        study_of(), [replace(clear, grade=4), replace(toxic, grade=1), toxic]
    ).warnings
    assert said == [
        "The grade of patient 1 is 4, but no DLT is recorded. Check both. The advice counts no "
        "DLT.",
        "The grade of patient 2 is 1, but a DLT is recorded. Check both. The advice counts the "
        "DLT.",
    ]


def test_an_open_cohort_is_left_on_grades_alone_once_its_end_is_certain():
    design = {"method": "gboin", "scores": [0, 1, 1, 1], "target_score": 0.25}
    one, two = (advice_for(design, each) for each in ("1NNN 2NNN 3N", "1NNN 2NNN 3MM"))
    assert (one.next_dose, one.empty_seats) == (3, 2)
    assert (two.next_dose, two.next_cohort_size) == (2, 3)


@pytest.mark.parametrize("timing", [{}, {"non_evaluable": 0.3}], ids=["cohorts", "one by one"])
def test_virtual_patients_have_the_grades_that_the_scenario_states(timing):
    scenario = {"toxicity": [0.2] * 3, "toxicity_grade2": [0.5] * 3, "toxicity_grade4": [0.05] * 3}
    study = study_of(
        {"method": "gboin", "eliminate_above": None}, 3, scenarios=[scenario], timing=timing
    )
    found = engine.simulate(study, trials=2000).results[0].measures
    assert np.divide(found.get("categories"), 30) == pytest.approx(
        [0.5, 0.3, 0.15, 0.05], abs=0.007
    )
    assert sum(found.get("categories")[2:]) == pytest.approx(found.total_dlts)
    assert not any("they are assumed" in each for each in engine.describe(study)["warnings"])


def test_grades_move_no_result_of_a_design_that_ignores_them():
    scenario = {"name": "S", "toxicity": TOXICITY, "toxicity_grade2": [0.9] * 5}
    graded = engine.simulate(study_of(scenarios=[scenario]), trials=200).results[0]
    assert graded == result_for("boin", TOXICITY, 200)
    assert any(
        "they are assumed" in each for each in engine.describe(study_of("gboin"))["warnings"]
    )


def test_a_subgroup_with_its_own_dlt_rates_does_not_take_the_scenarios_grades():
    subgroups = [{"when": {"Renal": ["Yes"]}, "toxicity": [0.6, 0.7]}, {"when": {"Gene": ["A"]}}]
    scenario = {"toxicity": [0.1, 0.2], "toxicity_grade2": [0.3, 0.4], "subgroups": subgroups}
    study = study_of("gboin", 2, scenarios=[scenario], covariates=COVARIATES)
    grade2, _ = Truth(study.scenarios[0], study.covariates).grade_curves
    assert grade2 == pytest.approx(
        np.array([expit(logit([0.6, 0.7]) + 0.75), [0.3, 0.4], [0.3, 0.4]])
    )


def test_a_scored_design_is_judged_by_the_true_mean_score():
    scenario = {"toxicity": TOXICITY, "toxicity_grade2": [0.68, 0.9, 0.9, 0.9, 0.9]}
    study = study_of(scenarios=[scenario], designs=[{"method": "gboin"}, {"method": "boin"}])
    scored, plain = (each.measures for each in engine.simulate(study, trials=200).results)
    assert (scored.correct_selection, plain.correct_selection) == (
        scored.selection[0],
        plain.selection[2],
    )


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (
            data_of(doses=2, scenarios=[{"toxicity": [0.1, 0.3], "toxicity_grade2": [0.2, 0.2]}]),
            "toxicity_grade2 #2: This includes every DLT",
        ),
        (
            data_of(doses=2, scenarios=[{"toxicity": [0.1, 0.3], "toxicity_grade4": [0.2, 0.2]}]),
            "toxicity_grade4 #1: These are some of the DLTs",
        ),
        (
            data_of(doses=2, scenarios=[{"toxicity": [0.1, 0.3], "auc": [1]}]),
            "auc: Give one value for each",
        ),
        (
            data_of({"method": "gboin", "scores": [0, 1, 0.5, 2]}),
            "scores: Begin with 0, let no score fall",
        ),
        (data_of({"method": "gboin", "scores": [0, 1]}), "scores: Give four scores"),
        (
            data_of({"method": "quasi_crm", "target_score": 1.5}),
            "target_score: Enter less than the top score",
        ),
        (
            data_of({"method": "blrm", "unacceptable": [0.05, 0.6]}),
            "unacceptable: Enter a rate above",
        ),
    ],
)
def test_bad_input_is_named_with_its_remedy(data, said):
    with pytest.raises(engine.InputError, match=said):
        engine.parse_study(data)


@pytest.mark.parametrize(("design", "count"), list(zip(GRADED, (3, 10, 20, 20), strict=True)))
def test_pathways_branch_on_grades_and_each_is_the_advice(design, count):
    study = study_of(design)
    branches = pathways(study, cohorts=1).root.branches
    assert len({each.outcome for each in branches}) == count
    for each in branches:
        assert each.next_dose == engine.advise(study, each.patients).next_dose


def test_a_pending_patients_grade_can_only_get_worse():
    *known, pending = patients_of("1NNP")
    found = pathways(study_of("gboin"), [*known, replace(pending, grade=2)], cohorts=1)
    assert [(each.patients[-1].dlt, each.patients[-1].grade) for each in found.root.branches] == [
        (False, 2),
        (True, 3),
        (True, 4),
    ]


def read(tmp_path, text, design="gboin"):
    (path := tmp_path / "list.csv").write_text(text, encoding="utf-8")
    return engine.load_patients(path, study_of(design)).patients


def test_a_list_may_write_grades_in_the_usual_ways(tmp_path):
    text = (
        "Dose,DLT,Tumour grade,Worst CTCAE grade,Adverse event\n10,no,3,None,\n10,no,3,G1,Nausea\n"
        "10,no,2,Grade 2,=Rash\n20,yes,1,IV,Fever\n20,no,1,2.0,\n"
    )
    assert [(each.grade, each.event) for each in read(tmp_path, text)] == [
        (0, ""),
        (1, "Nausea"),
        (2, "=Rash"),
        (4, "Fever"),
        (2, ""),
    ]


@pytest.mark.parametrize("cell", ["2-3", "7", "1.5", "severe"])
def test_a_grade_that_cannot_be_read_is_refused_unless_nothing_uses_it(tmp_path, cell):
    text = f"level,dlt,grade\n1,0,0\n1,0,{cell}\n"
    with pytest.raises(engine.InputError, match=r"row 3 > grade: .* one whole number from 0 to 5"):
        read(tmp_path, text)
    assert [each.grade for each in read(tmp_path, text, "boin")] == [0, None]


def test_an_alert_does_not_pass_off_a_seen_rate_as_a_scored_designs_estimate():
    alerts = {each.code: each.text for each in advice_for("quasi_crm", "1NNN 2T").alerts}
    assert alerts["estimate_high"].startswith("The DLT rate seen at 20 mg is 100%")
