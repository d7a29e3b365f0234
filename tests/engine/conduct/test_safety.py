"""What must hold of every design's advice: on untidy histories, and when all advice is obeyed."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import beta

import engine
from engine.conduct.trial_data import TrialData
from engine.designs.catalogue.building import design_named
from tests.random_rules import cautious_rules, effects_for, random_rules
from tests.support import partly_slow
from tests.untidy import (
    UNTIDY,
    VARIANTS,
    at_or_below,
    cell,
    check_advice,
    every_variant_everyday_ones_quick,
    grade_and_exposure,
    untidy_study,
    with_rules,
)

pytestmark = pytest.mark.usefixtures("rough_posteriors")


def events(places, outcomes, most):
    event = st.tuples(st.sampled_from(places), st.sampled_from(outcomes), st.integers(0, 59))
    return st.lists(event, min_size=most // 2, max_size=most)


def traits_of(study, draw):
    return {each.name: each.levels[draw % 2] for each in study.covariates}


def histories(study, events):
    """The rows and the advice after each patient. A patient who is advised no dose waits."""
    design, rows = design_named(study, None), []
    levels = [design.plan.grid.patient_level(dose) for dose in np.flatnonzero(design.usable)]
    for where, outcome, draw in events:
        traits = traits_of(study, draw)
        advice = engine.advise(study, rows, next_patient=traits)
        if where == "obeys" and advice.wait:
            rows = [as_clear(each) for each in rows]
            advice = engine.advise(study, rows, next_patient=traits)
        yield rows, traits, advice
        if where == "obeys" and not advice.next_dose:
            return
        last = next((each.level for each in rows[::-1] if not each.backfill), levels[0])
        lower = [each for each in levels if at_or_below(each, last)]
        level = {"same": last, "backfill": lower[draw % len(lower)]}.get(
            where, levels[draw % len(levels)] if where == "anywhere" else advice.next_dose or last
        )
        patient = engine.Patient(
            level=tuple(level) if isinstance(level, list) else level,
            dlt=outcome == "T",
            response=None if outcome == "P" else outcome == "E",
            followup=1 + draw % 27 if outcome == "P" else None,
            backfill=where == "backfill",
            evaluable=outcome != "X",
            covariates=traits,
            **grade_and_exposure(outcome, draw),
        )
        rows = [*rows, patient]


def as_clear(patient):
    if patient.followup is None:
        return patient
    return replace(patient, followup=None, response=False, grade=patient.grade or 0)


def is_above(new, old):
    """Whether every dose of one list is above all of another. An empty list is the lowest."""
    return bool(new) and all(at_or_below(b, a) and cell(a) != cell(b) for a in new for b in old)


def is_bolder(new, old):
    """To wait is neither bold nor cautious, since the dose is still to be chosen."""
    if old.wait or (old.stop and old.stop_reason != "too_toxic"):
        return False
    return is_above(new.candidates, old.candidates)


def may_rise_on_a_dlt(study):
    """It trades toxicity against response, or a DLT can change the order of its doses."""
    settings = study.designs[0]
    return design_named(study, None).needs.response or "orderings" in type(settings).model_fields


def selects_for_everyone(study, rows, advice):
    """Whether one dose is selected, or none. On a grid it must be the model's own choice too.

    A DLT can turn a model to the other drug, from a choice that the net had lowered further.
    """
    design = design_named(study, None)
    if design.about.drugs == 2:
        data = TrialData(study, design, [each for each in rows if each.evaluable])
        own = design.method.select(design.as_seen(data.trial))
        return design.plan.grid.level(own.selected[0]) == advice.selected_dose
    return len({each["selected_dose"] for each in advice.estimates.get("subgroups", [])}) < 2


def faults_of_a_dlt(study, rows, traits, advice, place):
    clear = [at for at, each in enumerate(rows) if not each.dlt and each.followup is None]
    if not clear or may_rise_on_a_dlt(study):
        return
    at = clear[place % len(clear)]
    worse = replace(rows[at], dlt=True, grade=max(rows[at].grade or 0, 3))
    then = engine.advise(study, [*rows[:at], worse, *rows[at + 1 :]], next_patient=traits)
    if is_bolder(then, advice):
        yield f"a DLT in row {at + 1} raises the next dose: {then.reason}"
    was, now = ([each.selected_dose] * bool(each.selected_dose) for each in (advice, then))
    if is_above(now, was) and selects_for_everyone(study, rows, advice):
        yield f"a DLT in row {at + 1} raises the selected dose to {now}"


def faults_of_pending(study, rows, traits, advice, place):
    if not (pending := [at for at, each in enumerate(rows) if each.followup is not None]):
        return
    at = pending[place % len(pending)]
    then = engine.advise(
        study, [*rows[:at], as_clear(rows[at]), *rows[at + 1 :]], next_patient=traits
    )
    if is_bolder(advice, then):
        yield f"row {at + 1} is bolder pending than with no DLT: {then.reason}"


def faults_of_the_reason(design, rows, advice):
    """Reads each count, dose and chance back from the sentences, and finds it in the rows."""
    reason = advice.reason
    grid, counted = design.plan.grid, [each for each in rows if each.evaluable]
    levels = {design.label(dose): grid.level(dose) for dose in range(grid.size)}
    dose = "(" + "|".join(map(re.escape, sorted(levels, key=len, reverse=True))) + ")"
    supposed = re.search(r"none of the (\d+) outcomes|the one outcome", reason)
    unseen = int(supposed[1] or 1) if supposed else 0

    def is_seen(name, dlts, patients):
        own = [each for each in counted if cell(each.level) == cell(levels[name])]
        known = sum(each.dlt or each.followup is None for each in own)
        fits = patients in (known, len(own)) or known <= patients <= len(own) + unseen
        is_plain = patients == known or unseen or design.needs.pending
        return dlts == sum(each.dlt for each in own) and fits and is_plain

    def is_chance(dlts, patients, quoted):
        chance = beta.sf(design.plan.target, 1 + dlts, 1 + patients - dlts)
        return abs(100 * chance - float(quoted)) <= 0.1

    for y, n, name in re.findall(rf"(\d+) of (\d+) patients? at {dose} had a DLT", reason):
        if not is_seen(name, int(y), int(n)):
            yield f"{y} of {n} at {name}"
    closures = [
        *(
            (name, y, n, chance)
            for y, n, name, chance in re.findall(
                rf"(\d+) of (\d+) patients? at {dose} had a DLT\. The chance that its DLT rate is "
                r"above the target is ([\d.]+)%, so it is closed",
                reason,
            )
        ),
        *re.findall(
            rf"closes {dose} and all above it: with (\d+) DLTs? in (\d+).*?([\d.]+)%", reason
        ),
    ]
    for name, y, n, chance in closures:
        if not (is_seen(name, int(y), int(n)) and is_chance(int(y), int(n), chance)):
            yield f"the figures that close {name}"
        if float(chance) < 90:
            yield f"{name} is closed on a chance of {chance}%"
    closed = [each[0] for each in closures] + re.findall(
        rf"{dose} had a DLT, so it is closed", reason
    )
    for name in closed:
        # A dose that only the rest of its cohort will close can still be selected today.
        if levels[name] not in (*advice.excluded, advice.selected_dose) and not advice.wait:
            yield f"{name} is open"
    for size, name in re.findall(rf"Treat (\d+) patients? at {dose}", reason):
        if (int(size), levels[name]) != (advice.next_cohort_size, advice.next_dose):
            yield f"{size} at {name}"
    for name in re.findall(rf"and select {dose}\.", reason):
        if levels[name] != advice.selected_dose:
            yield f"{name} is not selected"
    if "and select no dose" in reason and advice.selected_dose:
        yield "a dose is selected"
    for name in re.findall(rf"forbids (?:a rise to )?{dose}", reason):
        if levels[name] in advice.candidates:
            yield f"{name} is not forbidden"
    for name in re.findall(rf"forbids {dose}, which is untried", reason):
        if any(cell(each.level) == cell(levels[name]) for each in counted):
            yield f"{name} has been tried"
    if "Nobody has had a DLT" in reason and any(each.dlt for each in counted):
        yield "somebody has had a DLT"
    for count in re.findall(r"outcome is still awaited for (\d+) patients?\.", reason):
        if int(count) > sum(each.followup is not None for each in counted):
            yield f"{count} are not pending"


def faults_in(study, events, *, is_monotone=True):
    net = study.designs[0].safety_net
    design, steps = design_named(study, None), list(histories(study, events))
    for rows, _, advice in steps:
        check_advice(advice, rows, design, net)
        yield from ((fault, rows, advice) for fault in faults_of_the_reason(design, rows, advice))
    # The net is what makes these two hold, and each asks for a second advice.
    some = list(zip(steps, events, strict=False))[::-3] * (net and is_monotone)
    for (rows, traits, advice), (_, _, draw) in some:
        for check in (faults_of_a_dlt, faults_of_pending):
            yield from ((fault, rows, advice) for fault in check(study, rows, traits, advice, draw))


@pytest.mark.parametrize("variant", VARIANTS)
@settings(max_examples=settings().max_examples // 10)
@given(events=events(UNTIDY, "NNNNNNEETTTPPX", 16), net=st.sampled_from([True, True, False]))
def test_advice_is_cautious_and_truthful_in_an_untidy_trial(variant, events, net):
    assert not list(faults_in(untidy_study(variant, net), events))


@every_variant_everyday_ones_quick
@settings(max_examples=settings().max_examples // 15)
@given(events=events(["obeys"], "NNNNNEETTTTPX", 24))
def test_a_trial_that_obeys_every_advice_is_never_led_astray(variant, events):
    assert not list(faults_in(untidy_study(variant, True), events))


def levels_of(study):
    design = design_named(study, None)
    return [design.plan.grid.level(dose) for dose in np.flatnonzero(design.usable)]


def answer_of(advice, rules):
    """What an advice says, with the rules that acted in place of their positions."""
    printed = advice.to_json()
    acted = sorted(str(rules[at - 1]) for at in printed.pop("rules_acted"))
    alerts = sorted(each["code"] for each in printed.pop("alerts"))
    worded = ("reason", "warnings", "details")
    return {key: each for key, each in printed.items() if key not in worded}, acted, alerts


QUICK = ("three_plus_three", "boin", "tite_crm", "boin_combination", "be_crm_frequentist")
every_variant_a_few_quick = pytest.mark.parametrize(
    "variant", partly_slow(VARIANTS, lambda name: name in QUICK)
)


@every_variant_a_few_quick
@settings(max_examples=settings().max_examples // 10)
@given(
    events=events(UNTIDY + ["obeys"] * 6, "NNNNNNEETTTPPX", 16),
    net=st.sampled_from([True, True, False]),
    seed=st.integers(0, 10**6),
)
def test_so_it_is_with_random_rules_in_any_order(variant, events, net, seed):
    plain = untidy_study(variant, net)
    rules = random_rules(seed, levels_of(plain), effects_for(VARIANTS[variant][0]), count=4)
    study, turned = with_rules(plain, rules), with_rules(plain, rules[::-1])
    # A rule such as "stay if there is no DLT" makes a DLT raise the dose, as its author asks.
    assert not list(faults_in(study, events, is_monotone=False))
    for rows, traits, advice in list(histories(study, events))[::-2]:
        other = engine.advise(turned, rows, next_patient=traits)
        assert answer_of(other, rules[::-1]) == answer_of(advice, rules)


@every_variant_a_few_quick
@settings(max_examples=settings().max_examples // 15)
@given(events=events(UNTIDY + ["obeys"] * 6, "NNNNNNEETTTPPX", 16), seed=st.integers(0, 10**6))
def test_rules_that_hold_a_trial_back_never_make_it_bolder(variant, events, seed):
    plain = untidy_study(variant, True)
    study = with_rules(plain, cautious_rules(seed, levels_of(plain)))
    # The selection is the method's own, whatever the rules.
    assert not [each for each in faults_in(study, events) if "selected dose" not in each[0]]
    for rows, traits, advice in list(histories(study, events))[::-2]:
        # A cohort that a rule began is filled, though the design alone would never have begun it.
        alone = engine.advise(plain, rows, next_patient=traits)
        assert advice.empty_seats or not is_bolder(advice, alone), advice


def test_the_rest_of_a_subgroup_cohort_is_no_bolder_for_an_outcome_that_is_pending():
    study, wrong = untidy_study("be_crm_frequentist", True), []
    history = "1N 1Nb 1N 1T 1N 1T 1N 1N 5N 5Nb 2T 2P 1N 1Nb 1N 1N"
    listed = history.split()
    for seed in range(12):
        draws = np.random.default_rng(seed).integers(60, size=len(listed) + 1).tolist()
        rows = [
            engine.Patient(
                level=int(each[0]),
                dlt=each[1] == "T",
                followup=1 if each[1] == "P" else None,
                backfill=each.endswith("b"),
                covariates=traits_of(study, draw),
            )
            for each, draw in zip(listed, draws, strict=False)
        ]
        traits = traits_of(study, draws[-1])
        advice = engine.advise(study, rows, next_patient=traits)
        wrong += faults_of_pending(study, rows, traits, advice, 0)
    assert wrong == []
