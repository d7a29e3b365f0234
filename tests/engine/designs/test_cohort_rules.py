"""The rules that wrap any one-drug design, and the keys that a design refuses."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import beta, norm

import engine
from engine.designs.catalogue import registry
from tests.support import COVARIATES, PK, SKELETON, advice_for, data_of, grid_data, study_of

WITH_COHORTS = [
    key
    for key, each in registry.all_methods().items()
    if each.about.drugs == 1
    and not (each.doses_by_subgroup or each.models_all_arms)
    and "titration" in each.supported_keys(1)
]


def step(design, outcomes, **changes):
    advice = advice_for(design, outcomes, **changes)
    return advice.next_dose, advice.next_cohort_size


@pytest.mark.parametrize("method", WITH_COHORTS)
def test_any_method_can_start_with_single_patients(method):
    design = {"method": method, "titration": True, "titration_up_to": 2}
    design |= {"pk": PK} if method == "pk_crm" else {}
    assert step(design, "") == (1, 1)
    assert advice_for(design, "1P").wait
    # Overdose control may close the next dose, and the cohort is then filled.
    is_closed = 2 in advice_for(design, "1E").excluded
    assert step(design, "1E") == ((1, 2) if is_closed else (2, 1))
    assert (
        "one patient is treated at each dose up to 20 mg"
        in engine.describe(study_of(design))["rules"][1]
    )


def test_single_patients_end_at_a_dlt_a_limit_or_a_step_that_is_too_large():
    design = {"method": "boin", "titration": True, "titration_up_to": 2}
    assert step(design, "1N 2T") == (2, 2)
    assert step(design, "1N 2N") == (3, 3)
    assert step(design, "", start=3) == (3, 3)
    assert step(design | {"max_increase": 0.9}, "1N") == (1, 2)


def test_backfill_dlts_take_a_model_down_from_a_single_patient():
    design = {"method": "crm", "skeleton": SKELETON, "titration": True}
    assert step(design, "1N 2N 3N 1n") == (4, 1)
    assert step(design, "1N 2N 3N 1ttt") == (1, 3)


def test_the_limit_on_increases_can_differ_by_dose():
    design = {"method": "crm", "no_skip": False, "max_increase_by_dose": [2, 0.5, 0.2, 1]}
    assert [step(design, f"{level}{'N' * 12}")[0] for level in (1, 2, 3)] == [3, 3, 3]
    assert "From 30 mg the dose may rise by at most 20%" in advice_for(design, "3NNN").reason
    assert (
        "from 30 mg to 40 mg is larger than the limit"
        in engine.describe(study_of(design))["warnings"][-1]
    )


def test_a_stop_at_so_many_patients_on_any_dose_holds_even_on_the_way_up():
    design = {"method": "boin", "stop_at_any_dose": 6, "backfill": {}}
    advice = advice_for(design, "1NNN 2NNT 1NNN")
    assert (advice.stop_reason, advice.selected_dose) == ("settled", 2)
    assert not advice_for(design, "1NNN 2NNN 1nnn").stop
    assert not advice_for({"method": "boin", "stop_at_patients": 6}, "1NNN 2NNT 1NNN").stop


def test_a_cohort_that_is_held_back_does_not_make_an_opening_sequence_leap():
    design = {"method": "crm", "initial_sequence": [1, 2, 3, 4, 5], "min_to_escalate": 2}
    assert step(design, "1N") == (1, 1)
    assert step(design, "1NN") == (2, 1)


@pytest.mark.parametrize("outcomes", ["1TNN", "1TTN", "1TTT", "1TNN 1TTN", "1NNN 2TTT 1TTT"])
def test_a_safety_stop_against_another_rate_uses_the_models_own_posterior(outcomes):
    rows = [
        (SKELETON[int(each[0]) - 1], letter) for each in outcomes.split() for letter in each[1:]
    ]

    def density(slope):
        rates = (rate ** np.exp(slope) for rate, _ in rows)
        terms = [p if letter == "T" else 1 - p for p, (_, letter) in zip(rates, rows, strict=True)]
        return np.prod(terms) * norm.pdf(slope, scale=1.34**0.5)

    edge = np.log(np.log(0.3) / np.log(SKELETON[0]))
    chance = quad(density, -12, edge)[0] / quad(density, -12, 6, points=[edge])[0]
    for above, stops in ((chance - 0.002, True), (chance + 0.002, False)):
        design = {
            "method": "crm",
            "skeleton": SKELETON,
            "safety_stop": {"rate": 0.3, "above": above},
        }
        advice = advice_for(design, outcomes)
        assert (advice.stop_reason == "too_toxic", advice.selected_dose is None) == (stops, stops)


def test_a_design_with_no_model_judges_that_stop_by_the_lowest_dose_alone():
    design = {
        "method": "boin",
        "eliminate_above": None,
        "safety_stop": {"rate": 0.3, "above": 0.72},
    }
    assert beta.sf(0.3, 2, 3) < 0.72 < beta.sf(0.3, 3, 2)
    assert not advice_for(design, "1TNN").stop
    assert "above 30% is 91.6%" in advice_for(design, "1TTN").reason
    assert not engine.describe(study_of(design))["warnings"]


def test_staying_at_one_of_three_is_in_the_advice_and_in_the_table():
    design = {"method": "boin", "stay_at_one_of_three": True}
    assert (step(design, "1NNN 2TNN")[0], step("boin", "1NNN 2TNN")[0]) == (2, 1)
    assert engine.describe(study_of(design))["decision_table"]["deescalate"][:4] == [1, 1, 2, 2]


def boin(**keys):
    return data_of({"method": "boin"} | keys)


def staged(kind, **keys):
    return boin(second_stage={"kind": kind} | keys)


RATES = {"null_efficacy": 0.2, "good_efficacy": 0.4}
SUBGROUPS = {"method": "be_crm_bayes", "stage1_patients": 9}


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (data_of({"method": "three_plus_three", "titration": True}), r"titration: 3\+3 does not"),
        (data_of({"method": "rolling_six", "backfill": {}}), "backfill: .* BOIN, "),
        (data_of(SUBGROUPS | {"sentinel_days": 3}, covariates=COVARIATES), "sentinel_days: "),
        (
            data_of(SUBGROUPS, covariates=COVARIATES, timing={"accrual": "uniform"}),
            "accrual: A des",
        ),
        (grid_data({"method": "pipe", "backfill": {}}), "backfill: This is for a trial of one"),
        (data_of({"method": "keyboard", "stay_at_one_of_three": True}), "stay_at_one_of_three: "),
        (data_of({"method": "crm", "estimation": "mle", "titration": True}), "titration: .* seq"),
        (data_of(timing={"non_evaluable": 0.6}), "non_evaluable: The limit is 50%"),
        (data_of(simulation={"exact": "yes"}), "exact: Use true, false or"),
        (boin(titration_up_to=2), "titration_up_to: .* Turn that on"),
        (boin(titration=True, titration_up_to=9), "titration_up_to: "),
        (boin(titration=True, cohort_sizes=[1] * 5), "cohort_sizes: .* Remove one"),
        (boin(cohort_sizes=[1, 2]), "cohort_sizes: "),
        (boin(max_increase_by_dose=[1]), "max_increase_by_dose: Give 4"),
        (boin(sentinel_days=29), "sentinel_days: The DLT window has only 28"),
        (boin(safety_stop={"rate": 0.3}), "safety_stop > above: This is required"),
        (boin(backfill={"from_level": 5}), "backfill > from_level: .* Choose a lower"),
        (boin(backfill={"capp": 5}), 'Did you mean "cap"'),
        (boin(backfill={}) | {"scenarios": [{"toxicity": SKELETON}]}, "efficacy: "),
        (boin(second_stage={}), "second_stage > kind: This is required"),
        (staged("expansion", arms=3), 'arms: This is only for the kind "randomised"'),
        (staged("expansion", looks=[10, 5]), "looks: Make these numbers rise"),
        (staged("expansion", looks=[25]), "looks: This stage has only 20"),
        (staged("expansion", highest_level=6), "second_stage > highest_level: "),
        (staged("randomised", patients=600), "patients: The limit is 500"),
        (staged("simon", null_efficacy=0.2), "good_efficacy: This kind"),
        (
            staged("simon", null_efficacy=0.4, good_efficacy=0.2),
            "good_efficacy: Enter a rate above",
        ),
        (staged("simon", patients=15, **RATES), "second_stage > patients: No design .* Allow more"),
        (staged("bop2", patients=1, **RATES), "patients: With 1 patient, no boundary"),
        (staged("merit", null_toxicity=0.3, **RATES), "null_toxicity: Enter a rate above the 30%"),
        (staged("merit", null_toxicity=0.35, **RATES), "patients: No size of up to 100"),
    ],
)
def test_bad_input_is_named_with_its_remedy(data, said):
    with pytest.raises(engine.InputError, match=said):
        engine.parse_study(data)


def test_a_rule_that_is_off_may_stand_in_any_design():
    off = {"method": "three_plus_three", "backfill": None, "titration": False, "sentinel_days": 0}
    assert study_of(off).essence() == study_of("three_plus_three").essence()
