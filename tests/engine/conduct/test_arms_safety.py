"""Untidy trials with arms, in which no advice may pass a gate or another arm's DLTs."""

import os
import random
from dataclasses import replace

import pytest

import engine
from engine.designs.catalogue import registry
from tests.arms import ALONE, BEHIND, LADDER, arms_data, check_arms
from tests.support import COSTLY, METHODS, partly_slow

STAGE = {"kind": "expansion", "patients": 4, "cohorts": [{"name": "Lung"}, {"name": "Bowel"}]}
NEEDS_MORE = ("iboin", "pk_guided", "pk_crm", "cycle_blrm")
DESIGNS = {
    name: {"method": name}
    for name in METHODS
    for method in [registry.method(name)]
    if method.about.drugs == 1 and not method.doses_by_subgroup and name not in NEEDS_MORE
} | {
    "joint_blrm": {"method": "joint_blrm", "prior_follows_doses": True},
    "backfill": {"method": "boin", "backfill": {"needs_response": False}},
    "expansions": {"method": "boin", "second_stage": STAGE, "max_patients": 9},
    "mixed": {"method": "three_plus_three", "by_arm": {"With B": {"method": "tite_crm"}}},
}
QUICK = ("boin", "three_plus_three", "tite_boin", "expansions")
GATES = (BEHIND, {"behind": {"arm": ALONE, "levels": 0}}, {"after": ALONE}, {})
ROUNDS = int(os.environ.get("DOSECRAFT_EXAMPLES", "60")) // 30


def random_study(design, rng):
    data = arms_data(design | {"safety_net": rng.random() < 0.7}, rng.choice(GATES))
    if rng.random() < 0.4:
        third = {
            "name": "Weekly",
            "doses": [[each, 0] for each in LADDER[1:]],
            "schedule": "weekly",
        }
        data["arms"].append(third | rng.choice([{}, BEHIND]))
    return engine.parse_study(data)


def outcome(rng, rate):
    dlt = rng.random() < rate
    return {"dlt": dlt, "grade": 3 * dlt, "response": rng.random() < 0.4}


def one_more(study, rows, advice, rng, steepness):
    """Outcomes come in, and then somebody is enrolled, now and then against the advice."""
    rows = [
        replace(each, followup=None, **outcome(rng, steepness * each.level))
        if each.followup and rng.random() < 0.6
        else each
        for each in rows
    ]
    arm = rng.choice([e for e in study.arms if advice.arms[e.name].next_dose] or study.arms)
    own = advice.arms[arm.name]
    level, whole = own.next_dose, own.whole_trial
    if rng.random() < 0.06 and "second_stage" not in whole:
        level = rng.randint(1, len(arm.doses))
    if level is None:
        return rows
    more = {"second_stage": True, "expansion": rng.choice(("Lung", "Bowel"))}
    for _ in range(rng.randint(1, max(own.next_cohort_size, 1))):
        seen = outcome(rng, steepness * level)
        if rng.random() < 0.25:
            seen = {"dlt": False, "followup": rng.choice((3, 20)), "grade": 0}
        seen |= {"evaluable": seen["dlt"] or rng.random() > 0.05}
        seen |= more if "second_stage" in whole else {}
        rows.append(engine.Patient(level=level, arm=arm.name, **seen))
    return rows


@pytest.mark.parametrize("name", partly_slow(DESIGNS, QUICK.__contains__))
def test_no_arm_is_advised_a_dose_that_its_gate_or_anothers_dlts_forbid(name):
    is_costly, checked = name in COSTLY or name == "joint_blrm", 0
    for seed in range(ROUNDS if is_costly else 2 * ROUNDS):
        rng = random.Random(f"{name} {seed}")
        study, rows, steepness = random_study(DESIGNS[name], rng), [], rng.choice((0.03, 0.1, 0.2))
        for _ in range(22):
            check_arms(study, rows, advice := engine.advise(study, rows))
            checked += 1
            if advice.stop:
                break
            rows = one_more(study, rows, advice, rng, steepness)
    assert checked > 2 * ROUNDS
