"""Short ways to write a study and a patient list."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import engine
from engine.designs.catalogue import registry
from engine.simulation.loop import places_for, run_trials
from engine.simulation.tasks import Simulator

FOLDER = Path(__file__).parent
SKELETON = [0.05, 0.12, 0.25, 0.4, 0.55]

# Every method, and each variant that takes another route through its code.
PK = {"auc_limit": 60, "clearance": 1, "variability": 0.4}
ADULTS = [
    {"trial": "Adults", "dose": dose, "patients": patients, "dlts": dlts}
    for dose, patients, dlts in [(10, 3, 0), (20, 6, 0), (35, 12, 3), (50, 6, 3)]
]
TABLE = {
    "escalate": [0, 0, 0, 0, 0, 1, 1, 1, 1],
    "deescalate": [1, 2, 2, 2, 2, 3, 3, 3, 4],
    "eliminate": [None, None, 3, 3, 3, 4, 4, 4, 5],
}
VARIANTS = {
    "3+3": {"method": "three_plus_three"},
    "3+3 confirmed": {"method": "three_plus_three", "deescalate": True},
    "BOIN": {"method": "boin"},
    "BOIN strict": {
        "method": "boin",
        "titration": True,
        "extra_safe": True,
        "bound_mtd": True,
        "stop_at_patients": 9,
    },
    "i3+3": {"method": "i3plus3"},
    "CRM": {"method": "crm"},
    "CRM safe": {"method": "crm", "eliminate_above": 0.9, "tried_only": True},
    "CRM logistic": {"method": "crm", "model": "logistic", "eliminate_above": 0.8},
    "CRM logistic2": {"method": "crm", "model": "logistic2", "eliminate_above": 0.9},
    "CRM tanh": {"method": "crm", "model": "tanh", "no_skip": False, "coherent": False},
    "CRM two-stage": {"method": "crm", "estimation": "mle"},
    "TITE-CRM": {"method": "tite_crm", "eliminate_above": 0.9},
    "TITE-CRM two-stage": {"method": "tite_crm", "estimation": "mle", "model": "logistic"},
    "keyboard": {"method": "keyboard"},
    "mTPI": {"method": "mtpi"},
    "own table": {"method": "table", "decision_table": TABLE},
    "accelerated": {"method": "accelerated_titration"},
    "rolling six": {"method": "rolling_six"},
    "TITE-BOIN": {"method": "tite_boin"},
    "TITE-BOIN imputed": {
        "method": "tite_boin",
        "pending_estimate": "imputation",
        "stop_at_patients": 9,
    },
    "BOIN12": {"method": "boin12"},
    "BLRM": {"method": "blrm"},
    "BLRM bold": {
        "method": "blrm",
        "choose": "highest",
        "max_increase": 1,
        "no_skip": False,
        "tried_only": False,
        "stop_at_patients": 9,
    },
    "multi-cycle BLRM": {"method": "cycle_blrm"},
    "EWOC": {"method": "ewoc"},
    "EWOC nearest": {"method": "ewoc", "rounding": "nearest", "mtd_prior": [2, 1.5]},
    "EffTox": {"method": "efftox", "min_efficacy": 0.2},
    "BLRM borrowing": {"method": "blrm", "borrow": {}, "unacceptable": [0.6, 0.05]},
    "CRM borrowing": {"method": "crm", "borrow": {}, "eliminate_above": 0.9},
    "iBOIN": {"method": "iboin"},
    "accelerated by grades": {"method": "accelerated_titration", "grade2_patients": 2},
    "ordinal BLRM": {"method": "blrm_ordinal", "grade2_limit": 0.6},
    "quasi-CRM": {"method": "quasi_crm", "eliminate_above": 0.9},
    "gBOIN": {"method": "gboin"},
    "PK-guided": {"method": "pk_guided", "pk": PK},
    "PK-CRM": {"method": "pk_crm", "pk": PK, "eliminate_above": 0.9},
    "Wages-Tait": {"method": "wages_tait"},
    "bivariate CRM": {"method": "bivariate_crm"},
}
every_variant = pytest.mark.parametrize("design", VARIANTS.values(), ids=VARIANTS)


def data_of(design="boin", doses=5, toxicity=None, **changes):
    design = {"method": design} if isinstance(design, str) else design
    amounts = [10 * level for level in range(1, doses + 1)] if isinstance(doses, int) else doses
    data = {
        "agents": [{"name": "A", "unit": "mg", "doses": amounts}],
        "target": 0.25,
        "max_patients": 30,
        "designs": [design],
    }
    if design.get("borrow") is not None or design.get("method") == "iboin":
        data["earlier_trials"] = ADULTS
    if toxicity is not None:
        data["scenarios"] = [{"name": "S", "toxicity": toxicity}]
        if design.get("method") in ("boin12", "efftox", "wages_tait", "bivariate_crm"):
            data["scenarios"][0]["efficacy"] = np.linspace(0.3, 0.9, len(toxicity)).tolist()
    return data | changes


def study_of(*arguments, **changes):
    return engine.parse_study(data_of(*arguments, **changes))


def patients_of(outcomes):
    """`2NTP` is three patients at level 2: no DLT, a DLT and pending. Lower case is backfill.

    E is a response, and B is both a response and a DLT. M is an event of grade 2, and S a DLT
    of grade 4. Each AUC is 10 a level, or 60 with a DLT.
    """
    return [
        engine.Patient(
            level=int(level),
            dlt=letter in "TtBS",
            grade={"T": 3, "B": 3, "M": 2, "S": 4}.get(letter.upper(), 0),
            auc=60 if letter in "TtBS" else 10 * int(level),
            response=letter in "EB",
            followup=5 if letter in "Pp" else None,
            backfill=letter.islower(),
        )
        for level, letters in re.findall(r"(\d+)([NTPEBMSntpm]+)", outcomes)
        for letter in letters
    ]


def advice_for(design, outcomes, **changes):
    return engine.advise(study_of(design, **changes), patients_of(outcomes))


def rule_for(design, outcomes, **changes):
    """The design's answer on these counts, whatever the sizes of the cohorts were."""
    return engine.advise(study_of(design, **changes), patients_of(outcomes), close_cohort=True)


def result_for(design, toxicity, trials=2000, **changes):
    study = study_of(design, len(toxicity), toxicity, **changes)
    return engine.simulate(study, trials=trials).results[0]


def histories(letters="NNT", doses=5, cohorts=8):
    cohort = st.builds(
        "{}{}".format, st.integers(1, doses), st.text(letters, min_size=1, max_size=4)
    )
    return st.lists(cohort, max_size=cohorts).map(" ".join)


def counts_of(outcomes, doses=5):
    patients, dlts = [0] * doses, [0] * doses
    for patient in patients_of(outcomes):
        patients[patient.level - 1] += 1
        dlts[patient.level - 1] += patient.dlt
    return patients, dlts


GRID_WITH_RESPONSE = ("boin12_combination", "pocrm_efficacy")
GRID_VARIANTS = {
    "BOIN": {"method": "boin_combination"},
    "BOIN strict": {
        "method": "boin_combination",
        "titration": True,
        "extra_safe": True,
        "bound_mtd": True,
        "avoid_toxic_neighbours": True,
        "stop_at_patients": 6,
    },
    "waterfall": {"method": "boin_waterfall"},
    "POCRM": {"method": "pocrm"},
    "POCRM safe": {
        "method": "pocrm",
        "estimation": "bayes",
        "moves": "neighbours",
        "diagonal": False,
        "eliminate_above": 0.9,
        "stop_at_patients": 9,
    },
    "CDP": {"method": "cdp", "eliminate_above": 0.95, "stop_at_patients": 9},
    "copula": {"method": "copula", "sideways": True},
    "BLRM": {"method": "blrm_combination", "max_increase": 1},
    "PIPE": {"method": "pipe"},
    "PIPE random": {
        "method": "pipe",
        "choose": "weighted_random",
        "admissible": "adjacent",
        "moves": "one_above_tried",
        "stop_lowest_above": 0.9,
        "stop_at_patients": 9,
    },
    "latent table": {"method": "copula", "model": "latent_table"},
    "POCRM I/II": {"method": "pocrm_efficacy", "moves": "neighbours", "stop_at_patients": 9},
    "BOIN12": {"method": "boin12_combination", "titration": True, "stop_at_patients": 9},
    "TITE-POCRM": {"method": "tite_pocrm", "min_followup": 14, "eliminate_above": 0.9},
    "logistic": {"method": "logistic_combination", "stop_at_patients": 9},
    "2D CRM": {"method": "crm_2d", "eliminate_above": 0.9, "min_to_escalate": 4},
    "up-and-down": {"method": "up_and_down"},
    "generalised CRM": {"method": "gcrm"},
    "hierarchical": {"method": "hierarchical"},
}
every_grid_variant = pytest.mark.parametrize("design", GRID_VARIANTS.values(), ids=GRID_VARIANTS)


def grid_data(design, shape=(2, 3), toxicity=None, **changes):
    agents = [
        {"name": name, "unit": "mg", "doses": [step * level for level in range(1, count + 1)]}
        for name, step, count in zip("AB", (10, 100), shape, strict=True)
    ]
    data = data_of(design, toxicity=toxicity) | {"agents": agents, "target": 0.3}
    if toxicity is not None and data["designs"][0].get("method") in GRID_WITH_RESPONSE:
        data["scenarios"][0]["efficacy"] = (
            np.linspace(0.3, 0.8, math.prod(shape)).reshape(shape).tolist()
        )
    return data | changes


def grid_study(*arguments, **changes):
    return engine.parse_study(grid_data(*arguments, **changes))


def grid_patients(outcomes):
    """`12NNT` is three patients at level 1 of the first drug and level 2 of the second."""
    return [replace(each, level=divmod(each.level, 10)) for each in patients_of(outcomes)]


def grid_advice(design, outcomes, shape=(2, 3), **changes):
    return engine.advise(grid_study(design, shape, **changes), grid_patients(outcomes))


SUBGROUP_VARIANTS = {
    "BE-CRM": {"method": "be_crm_bayes", "stage1_patients": 9, "stage2_cohort_size": 2},
    "BE-CRM frequentist": {"method": "be_crm_frequentist", "stage1_patients": 9},
    "optimisation": {"method": "dose_optimization", "stage1_patients": 9},
    "optimisation by exposure": {
        "method": "dose_optimization",
        "stage1_patients": 9,
        "pk": {"auc_limit": 40, "clearance": 1, "variability": 0.3},
    },
    "naive": {
        "method": "dose_optimization",
        "stage1_patients": 9,
        "use_covariates": False,
        "knows_population": True,
    },
}
COVARIATES = [
    {"name": "Renal", "levels": ["No", "Yes"], "prevalence": [0.6, 0.4]},
    {"name": "Gene", "levels": ["A", "B", "C"], "prevalence": [0.3, 0.7, 0]},
]


def decisions_of(study, number):
    """Each decision of one simulated trial, with the patient list as it stood, and its lots."""
    simulator, seen = Simulator(study), []
    design = simulator.designs[0]

    def on_decision(trial, decision, calendar):
        history, patients = trial.history, []
        for at in ((0, place) for place in range(trial.enrolled[0])):
            levels = () if history.levels is None else history.levels[at]
            patients.append(
                engine.Patient(
                    level=simulator.grid.patient_level(history.dose[at]),
                    dlt=bool(history.dlt[at]),
                    followup=None if history.followup is None else float(history.followup[at]),
                    response=None if history.response is None else bool(history.response[at]),
                    auc=None if history.log_auc is None else math.exp(history.log_auc[at]),
                    grade=None if history.grade is None else int(history.grade[at]),
                    covariates={
                        each.name: each.levels[level]
                        for each, level in zip(study.covariates, levels, strict=False)
                    },
                )
            )
        seen.append((patients, decision, trial.uniforms))

    run_trials(
        design,
        simulator.patients(0, range(number, number + 1), places_for(design)),
        on_decision=on_decision,
    )
    return seen


def partly_slow(values, is_quick, name=str):
    """Parameters of which only some are in the quick tests. `-m slow` runs the others."""
    return [
        pytest.param(each, id=name(each), marks=() if is_quick(each) else pytest.mark.slow)
        for each in values
    ]


def some_files(paths, *quick):
    assert {*quick} <= {each.stem for each in paths}
    return partly_slow(paths, lambda path: path.stem in quick, lambda path: path.stem)


# The window gives every design the safety net, so the quick tests do too.
with_and_without_net = pytest.mark.parametrize(
    "net", partly_slow([False, True], bool, lambda net: "net" if net else "bare")
)
METHODS = [name for name, each in registry.all_methods().items() if not each.models_all_arms]
"""All but those that need a study with arms, which have tests of their own."""
every_method = pytest.mark.parametrize("method", METHODS)

# These methods' posteriors are slow to work out. The quick tests keep them in the safety
# properties, one replay, the reference cases of advice and the test of a new rule.
COSTLY = {
    "bivariate_crm",
    "blrm",
    "blrm_combination",
    "blrm_ordinal",
    "boin12_combination",
    "copula",
    "crm_2d",
    "cycle_blrm",
    "efftox",
    "ewoc",
    "gcrm",
    "hierarchical",
    "logistic_combination",
    "pocrm_efficacy",
    "wages_tait",
}
every_method_costly_ones_slow = pytest.mark.parametrize(
    "method", partly_slow(METHODS, lambda name: name not in COSTLY)
)
ONE_OF_EACH_FAMILY = {
    each.method.__module__.split(".")[-2]: name
    for name, each in reversed(registry.all_methods().items())
}.values()
every_method_one_of_a_family_quick = pytest.mark.parametrize(
    "method", partly_slow(METHODS, lambda name: name in ONE_OF_EACH_FAMILY)
)


def quick_among(designs):
    """The names of the designs whose posterior is not costly, and one BLRM for the rest."""
    return {name for name, each in designs.items() if each["method"] not in COSTLY} | {"BLRM"}


def costly_ones_slow(designs):
    quick = quick_among(designs)
    cases = [
        pytest.param(design, id=name, marks=() if name in quick else pytest.mark.slow)
        for name, design in designs.items()
    ]
    return pytest.mark.parametrize("design", cases)


def study_data_for(method, **changes):
    """A small study that suits any method, with what that method needs."""
    kind, design = registry.method(method), {"method": method}
    if "stage1_patients" in kind.Settings.model_fields:
        design["stage1_patients"], changes["covariates"] = 9, COVARIATES[:1]
    if method.startswith("pk_"):
        design["pk"] = PK
    if kind.about.drugs == 2:
        data = grid_data(design, toxicity=[[0.1, 0.2, 0.4], [0.2, 0.35, 0.55]])
    else:
        data = data_of(design, toxicity=[0.1, 0.2, 0.3, 0.45, 0.6])
        data["scenarios"][0]["efficacy"] = [0.3, 0.5, 0.6, 0.7, 0.7]
    return data | {"max_patients": 15, "simulation": {"trials": 12}} | changes


RESPONSES = [0.2, 0.35, 0.45, 0.5, 0.5]
TEST_OF_RESPONSE = {"null_efficacy": 0.2, "good_efficacy": 0.5}
SECOND_STAGES = {
    "expansion": {"kind": "expansion", "patients": 8, "looks": [4], "eliminate_above": 0.7},
    "pooled expansion": {"kind": "expansion", "patients": 6, "use_stage_one": True},
    "simon": {"kind": "simon", **TEST_OF_RESPONSE},
    "bop2": {"kind": "bop2", "patients": 12, "looks": [6], **TEST_OF_RESPONSE},
    "randomised": {"kind": "randomised", "patients": 5, "looks": [4], "futility_above": 0.6},
    "bard": {"kind": "randomised", "patients": 8, "arms": 3, "use_stage_one": True},
    "merit": {"kind": "merit", "null_toxicity": 0.8, "null_efficacy": 0.1, "good_efficacy": 0.6},
}

ANYONE = {"needs_response": False}
# Each method that has backfill, each kind of second stage, and each cohort rule.
WHOLE_TRIALS = {
    "BOIN": {
        "method": "boin",
        "titration": True,
        "titration_up_to": 2,
        "sentinel_days": 7,
        "stop_at_patients": 9,
        "backfill": {},
        "second_stage": SECOND_STAGES["randomised"],
    },
    "keyboard": {
        "method": "keyboard",
        "cohort_sizes": [1, 2, 3, 3, 4],
        "min_to_escalate": 2,
        "backfill": {"needs_response": False, "cap": 6, "choose": "lowest"},
        "second_stage": SECOND_STAGES["bard"],
    },
    "i3+3": {
        "method": "i3plus3",
        "backfill": {"needs_response": False, "choose": "random", "max_patients": 5},
    },
    "CRM": {
        "method": "crm",
        "titration": True,
        "safety_stop": {"rate": 0.3, "above": 0.72},
        "backfill": {"needs_response": False},
        "second_stage": SECOND_STAGES["simon"],
    },
    "BLRM": {
        "method": "blrm",
        "max_increase_by_dose": [1, 0.5, 0.5, 0.1],
        "backfill": {"from_level": 2, "needs_response": False},
        "second_stage": SECOND_STAGES["pooled expansion"],
    },
    "EWOC": {"method": "ewoc", "stop_at_any_dose": 9, "backfill": {}},
    "iBOIN": {"method": "iboin", "min_to_escalate": 3, "backfill": {"needs_response": False}},
    "gBOIN": {"method": "gboin", "stop_at_patients": 9, "backfill": {"needs_response": False}},
    "quasi-CRM": {"method": "quasi_crm", "titration": True, "backfill": {"needs_response": False}},
    "ordinal BLRM": {
        "method": "blrm_ordinal",
        "safety_stop": {"rate": 0.3, "above": 0.72},
        "backfill": {"needs_response": False},
    },
    "PK-CRM": {"method": "pk_crm", "pk": PK, "titration": True, "backfill": {}},
    "PK-guided": {"method": "pk_guided", "pk": PK, "second_stage": SECOND_STAGES["expansion"]},
    "Wages-Tait": {"method": "wages_tait", "min_to_escalate": 4, "randomised_patients": 9},
    "3+3": {
        "method": "three_plus_three",
        "sentinel_days": 14,
        "second_stage": SECOND_STAGES["bop2"],
    },
    "3+3 with backfill": {"method": "three_plus_three", "deescalate": True, "backfill": ANYONE},
    "mTPI": {"method": "mtpi", "stagger_days": [10, 5], "backfill": ANYONE},
    "own table": {"method": "table", "decision_table": TABLE, "backfill": ANYONE},
    "TITE-BOIN with backfill": {"method": "tite_boin", "backfill": ANYONE},
    "TITE-CRM": {"method": "tite_crm", "min_followup": 21, "backfill": ANYONE},
    "BOIN12 with backfill": {"method": "boin12", "backfill": {}},
    "rolling six": {"method": "rolling_six", "second_stage": SECOND_STAGES["expansion"]},
    "TITE-BOIN": {"method": "tite_boin", "titration": True, "second_stage": SECOND_STAGES["merit"]},
    "BOIN12": {"method": "boin12", "sentinel_days": 7, "second_stage": SECOND_STAGES["bard"]},
}
every_whole_trial = pytest.mark.parametrize("design", WHOLE_TRIALS.values(), ids=WHOLE_TRIALS)


def whole_data(design, toxicity=(0.08, 0.15, 0.3, 0.45, 0.6), **changes):
    scenario = {"name": "S", "toxicity": list(toxicity), "efficacy": RESPONSES}
    timing = {"accrual_per_day": 0.12, "non_evaluable": 0.1}
    return data_of(design, scenarios=[scenario], max_patients=15, timing=timing) | changes


def later(outcomes):
    """Patients of a second stage, in the notation of `patients_of`."""
    return [replace(each, second_stage=True) for each in patients_of(outcomes)]
