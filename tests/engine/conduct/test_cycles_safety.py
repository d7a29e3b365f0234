"""Untidy trials with later cycles, rises and step-up doses, checked by a separate calculation."""

import math
import os
import random
from collections import Counter
from dataclasses import replace

import pytest
from scipy.stats import beta

import engine
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import design_named
from tests.cycles import APART, DOSES, STEP_UP, codes_of, cycles_data, rises_of
from tests.support import COSTLY, METHODS, partly_slow, study_data_for
from tests.untidy import check_advice

pytestmark = pytest.mark.usefixtures("rough_posteriors")

DESIGNS = {name: {"method": name} for name in METHODS if registry.method(name).about.drugs == 1} | {
    "titration by grades": {"method": "accelerated_titration", "grade2_patients": 2},
    "trend": {"method": "cycle_blrm", "trend_sd": 0.5},
    "backfill": {"method": "boin", "backfill": {"needs_response": False}},
    "expansion": {
        "method": "boin",
        "max_patients": 9,
        "second_stage": {"kind": "expansion", "patients": 9, "looks": [3], "eliminate_above": 0.7},
    },
}
QUICK = ("boin", "accelerated_titration", "tite_boin", "cycle_blrm", "expansion")
ROUNDS = int(os.environ.get("DOSECRAFT_EXAMPLES", "60")) // 30
TARGET, HIGH_RATE, CYCLE, FULL_DAY = 0.25, 0.29839, 28, STEP_UP["full_day"]


def random_study(design, rng):
    """The study, and the same one with a single cycle."""
    usual = study_data_for(design["method"])
    design = usual["designs"][0] | design | {"safety_net": rng.random() < 0.6}
    if rng.random() < 0.4 and not registry.method(design["method"]).doses_by_subgroup:
        design |= APART
    more = {"covariates": usual.get("covariates", []), "max_patients": 24, "step_up": STEP_UP}
    rule = {"to": rng.choice(("next", "cleared")), "most": rng.randint(1, 3)}
    whole = cycles_data(design | {"within_patient": rule}, rng.randint(2, 6), **more)
    return engine.parse_study(whole), engine.parse_study(cycles_data(design, 1, **more))


def cycle_of(patient):
    return max(math.ceil(patient.followup / CYCLE), 1)


def level_in(patient, cycle):
    return [patient.level, *patient.later_levels][:cycle][-1]


def is_late(patient):
    return patient.dlt and cycle_of(patient) > 1


def is_toxic(patients, dlts):
    return patients >= 3 and beta.sf(TARGET, 1 + dlts, 1 + patients - dlts) > 0.95


def some_days_on(study, rows, rises, rng, steepness):
    """Most who may go up do, and now and then somebody's dose changes against the advice."""
    days, last, found = rng.choice((7, 14, 28, 28)), CYCLE * study.timing.cycles, []
    for row, each in enumerate(rows, start=1):
        if not (each.dlt or each.left or each.followup >= last):
            cycle, day = each.followup // CYCLE + 1, min(each.followup + days, last)
            level = rng.randint(1, 5) if rng.random() < 0.04 else rises.get(row)
            if level and 1 < cycle > len(each.later_levels) + 1 and rng.random() < 0.8:
                later = [level_in(each, at) for at in range(2, cycle)]
                each = replace(each, later_levels=(*later, level))
            chance = rng.random() / (steepness * level_in(each, cycle) * days / CYCLE)
            if chance < 1:
                each = replace(each, dlt=True, grade=3)
                day = rng.randint(each.followup + 1, day)
            elif chance < 1.5:
                each = replace(each, grade=2)
            elif day > CYCLE and rng.random() < 0.05:
                each = replace(each, left=True)
            each = replace(each, followup=day)
        found.append(each)
    return found


def with_newcomers(study, rows, advice, rng):
    is_later = "second_stage" in advice.whole_trial
    level = rng.randint(1, 5) if rng.random() < 0.08 and not is_later else advice.next_dose
    for _ in range(rng.randint(1, max(advice.next_cohort_size, 1)) if level else 0):
        patient = engine.Patient(
            level=level,
            dlt=False,
            followup=1,
            grade=0,
            auc=10 * level,
            response=rng.random() < 0.5,
            evaluable=rng.random() > 0.05,
            second_stage=is_later,
            covariates={each.name: rng.choice(each.levels) for each in study.covariates},
        )
        rows = [*rows, patient]
    return rows


def first_cycles(rows):
    return [
        replace(each, dlt=each.dlt and not is_late(each), left=False, later_levels=())
        for each in rows
    ]


def is_known(patient):
    return patient.dlt or patient.followup >= CYCLE


def rises_by_hand(study, rows, advice):
    rule = study.designs[0].within_patient
    counted = [each for each in rows if each.evaluable and not each.second_stage]
    current = next((each.level for each in reversed(counted)), 0)
    for row, each in enumerate(rows, start=1):
        levels = [each.level, *each.later_levels]
        to, rises = levels[-1] + 1, sum(map(int.__lt__, levels, levels[1:]))
        is_well = each.evaluable and not (each.dlt or each.left or each.grade >= 2)
        is_due = 1 <= each.followup // CYCLE < study.timing.cycles and rises < rule.most
        known = [e for e in first_cycles(counted) if e.level == to and is_known(e)]
        is_cleared = to < current and sum(e.dlt for e in known) < HIGH_RATE * len(known)
        is_open = to <= len(DOSES) and to not in advice.excluded
        if is_well and is_due and is_open and (is_cleared or rule.to == "next"):
            yield row, to


def closed_by_step_ups(rows):
    pools, steps = {}, [tuple(each) for each in STEP_UP["doses"]]
    for each in rows:
        is_early = each.dlt and each.followup < FULL_DAY
        if is_early or each.followup >= FULL_DAY:
            pools.setdefault(steps[each.level - 1], []).append(is_early)
    toxic = [amounts for amounts, own in pools.items() if is_toxic(len(own), sum(own))]
    closed = [
        level
        for level, own in enumerate(steps, start=1)
        if any(all(map(int.__ge__, own, amounts)) for amounts in toxic)
    ]
    return set(range(min(closed, default=9), len(DOSES) + 1))


def toxic_only_with_late_dlts(rows):
    def lowest(cases):
        patients, dlts = Counter(at for at, _ in cases), Counter(at for at, dlt in cases if dlt)
        return {at for at in patients if is_toxic(patients[at], dlts[at])}

    known = [each for each in rows if each.evaluable and is_known(each)]
    whole = [(level_in(e, cycle_of(e)) if e.dlt else e.level, e.dlt) for e in known]
    return lowest(whole) - lowest([(e.level, e.dlt and not is_late(e)) for e in known])


def check_cycles(study, single, rows, advice, traits):
    design, printed = design_named(single, None), advice.to_json()
    has_net, is_apart = study.designs[0].safety_net, design.step_up_apart is not None
    if is_apart:
        closed = closed_by_step_ups(rows)
        assert closed <= set(advice.excluded)
        assert not closed & {advice.next_dose, advice.selected_dose}
    own = [
        replace(e, evaluable=False) if is_apart and e.dlt and e.followup < FULL_DAY else e
        for e in rows
    ]
    late = Counter(level_in(e, cycle_of(e)) for e in own if is_late(e) and e.evaluable)
    assert printed["late_dlts"] == [late[level] for level in range(1, 6)]

    offered, allowed = rises_of(advice), list(rises_by_hand(study, own, advice))
    assert not {to for _, to in offered} & set(advice.excluded), advice
    assert set(offered) <= set(allowed), advice
    # In mid-cohort, a rise goes by the known outcomes and `excluded` by the best that may come.
    is_whole = all(map(is_known, rows)) and not (advice.empty_seats or "Suppose" in advice.reason)
    if is_whole and not (has_net or advice.stop or design.second_stage):
        assert offered == allowed, advice
    if all(map(is_known, rows)) and not design.second_stage:
        lowest = min(toxic_only_with_late_dlts(own), default=9)
        if max(advice.next_dose or 0, advice.selected_dose or 0) >= lowest:
            assert "late_dlts" in codes_of(advice), advice
        assert lowest < 9 or "late_dlts" not in codes_of(advice), advice
        if any(to >= lowest for _, to in offered):
            assert not has_net, advice
            assert "rise_in_doubt" in codes_of(advice), advice

    if not design.second_stage:
        undated = [replace(e, followup=None) if is_known(e) else e for e in first_cycles(own)]
        check_advice(advice, undated, design, has_net)
    if not (design.needs.later_cycles or design.needs.grades or design.needs.response):
        # A late DLT hides the days since the first dose, from which overlapping cohorts are told.
        asked = {"next_patient": traits, "close_cohort": design.needs.pending}
        alone = engine.advise(single, first_cycles(rows), **asked)
        advice = engine.advise(study, rows, **asked) if design.needs.pending else advice
        for key in ("next_dose", "next_cohort_size", "selected_dose", "excluded", "stop_reason"):
            assert getattr(alone, key) == getattr(advice, key), (alone.reason, advice.reason)


def check_one_more_late_dlt(study, rows, advice, traits, rng):
    """It never raises the next dose, and never lets anyone else go up."""
    clear = [at for at, e in enumerate(rows) if e.followup > CYCLE and not (e.dlt or e.left)]
    # The ordinal BLRM takes it as a lesser event, which can widen the gap between its curves.
    is_ordinal = study.designs[0].method == "blrm_ordinal"
    if clear and not (is_ordinal or design_named(study, None).needs.response):
        at = rng.choice(clear)
        worse = [*rows[:at], replace(rows[at], dlt=True, grade=3), *rows[at + 1 :]]
        then = engine.advise(study, worse, next_patient=traits)
        assert advice.wait or (then.next_dose or 0) <= (advice.next_dose or 9 * advice.stop), then
        assert set(rises_of(then)) <= set(rises_of(advice)), then


@pytest.mark.parametrize("name", partly_slow(DESIGNS, QUICK.__contains__))
def test_advice_is_safe_and_no_patient_is_offered_a_rise_to_a_closed_dose(name):
    offered = 0
    for seed in range(ROUNDS if name in COSTLY - {*QUICK} else 2 * ROUNDS):
        rng = random.Random(f"{name} {seed}")
        (study, single), rows = random_study(DESIGNS[name], rng), []
        steepness = rng.choice((0.02, 0.06, 0.15))
        traits = {each.name: each.levels[0] for each in study.covariates}
        for _ in range(16):
            advice = engine.advise(study, rows, next_patient=traits)
            check_cycles(study, single, rows, advice, traits)
            if rng.random() < 0.3:
                check_one_more_late_dlt(study, rows, advice, traits, rng)
            offered += len(rises := dict(rises_of(advice)))
            rows = with_newcomers(study, rows, advice, rng)
            rows = some_days_on(study, rows, rises, rng, steepness)
    assert offered or name not in QUICK
