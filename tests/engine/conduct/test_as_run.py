"""In a trial simulated as it is run, every patient gets the dose that the advice gives that day."""

import os

import numpy as np
import pytest

import engine
from engine.conduct import trial_data
from engine.conduct.as_trial import trial_of
from engine.designs.catalogue import registry
from engine.designs.core.draws import UNIFORMS
from engine.simulation.as_run import Cohorts
from engine.simulation.example import Part, example_trial
from engine.simulation.loop import places_for, run_trials
from engine.simulation.pending_patients import PendingPatients
from engine.simulation.tasks import Simulator
from tests.random_rules import effects_for, random_rules
from tests.support import (
    COSTLY,
    WHOLE_TRIALS,
    data_of,
    every_method_costly_ones_slow,
    every_method_one_of_a_family_quick,
    partly_slow,
    study_data_for,
    whole_data,
    with_and_without_net,
)

pytestmark = pytest.mark.usefixtures("same_grade")
MORE = int(os.environ.get("DOSECRAFT_REPLAYS", "1"))
STEEP = [0.1, 0.45, 0.6, 0.7, 0.8]


def as_run(data):
    return data | {"simulation": data.get("simulation", {}) | {"as_run": True}}


def listed_on(day, example):
    """The patients of a simulated trial, as a list would have them that day."""
    timing, rows = example.timing, []
    for each in (each for each in example.patients if each.enrolled_on < day):
        dlt, responded, is_gone = (
            on is not None and on <= day + 1e-9
            for on in (each.dlt_on, each.response_on, each.replaced_on)
        )
        watched = day - each.enrolled_on + 1e-9
        is_assessed = responded or watched >= timing.response_window
        rows.append(
            engine.Patient(
                level=example.grid.patient_level(each.dose),
                dlt=dlt,
                followup=each.dlt_on - each.enrolled_on if dlt else watched,
                watched=watched if dlt else None,
                response=responded if is_assessed else None,
                backfill=each.part is Part.BACKFILL,
                second_stage=each.part is Part.SECOND_STAGE,
                evaluable=not is_gone,
                covariates=each.characteristics,
                grade=each.grade if not is_gone and (dlt or watched >= timing.dlt_window) else None,
                auc=each.auc,
            )
        )
    return rows


def with_the_same_lots(study, number, monkeypatch):
    """The advice draws the simulated trial's lots, and keeps its particles as that does."""
    simulator, kept = Simulator(study), {}
    places = places_for(simulator.designs[0])
    virtual = simulator.patients(0, range(number, number + 1), places + 40)

    def with_memory(*arguments):
        trial = trial_of(*arguments)
        trial.memory = kept.setdefault("memory", trial.memories())
        return trial

    lots = virtual.decision_uniforms
    monkeypatch.setattr(trial_data, "uniforms_for_rows", lambda _, rows: lots(rows, UNIFORMS))
    if study.covariates:
        monkeypatch.setattr(trial_data, "trial_of", with_memory)


def cohorts_begun(study, number):
    """The size of each simulated cohort, by the patients before it."""
    simulator, sizes = Simulator(study), {}
    design = simulator.designs[0]
    virtual = simulator.patients(0, range(number, number + 1), places_for(design))

    def note(known, decision, _):
        if decision.next_dose[0] >= 0 and not (decision.fills is not None and decision.fills[0]):
            size = Cohorts(design, virtual).sizes(known, np.zeros(1, int), decision)
            sizes[int(known.enrolled[0])] = int(size[0])

    run_trials(design, virtual, on_decision=note)
    return sizes


def replay(data, trials, monkeypatch, *, records=False):
    """Gives the number of cohorts that were left early. The team `records` each one's size."""
    first, left_early = engine.parse_study(as_run(data)), 0
    for number in range(trials * MORE):
        study, log, example = first, [], example_trial(first, 0, 0, number)
        with_the_same_lots(study, number, monkeypatch)
        sizes = cohorts_begun(study, number) if records else {}
        for at, patient in enumerate(example.patients):
            rows = listed_on(patient.enrolled_on, example)
            advice = engine.advise(study, rows, next_patient=patient.characteristics)
            assert advice.next_dose == example.grid.level(patient.dose), (number, advice.reason)
            left_early += "do not fill the cohort" in example.beliefs[at].account
            if size := sizes.get(at):
                entry = {"time": "", "kind": "decision", "text": "", "action": "treat"}
                log.append(
                    entry
                    | example.grid.as_recorded(patient.dose)
                    | {"size": size, "until": at + size}
                )
                study = engine.parse_study(as_run(data) | {"trial": {"log": log}})
    return left_early


@every_method_costly_ones_slow
@with_and_without_net
def test_each_patient_gets_the_dose_that_the_advice_gives_on_the_day(method, net, monkeypatch):
    data = study_data_for(method, timing={"accrual_per_day": 0.05})
    data["designs"][0]["safety_net"] = net
    scenario = data["scenarios"][0]
    scenario["toxicity"] = STEEP if len(data["agents"]) == 1 else [STEEP[:3], STEEP[1:4]]
    replay(data, 1 if method in COSTLY else 3, monkeypatch)


def test_cohorts_are_left_early_and_the_example_trial_says_why(monkeypatch):
    assert replay(data_of("boin", toxicity=STEEP, max_patients=18), 4, monkeypatch) >= 4


@every_method_one_of_a_family_quick
def test_so_they_do_with_random_rules_of_the_protocol(method, monkeypatch):
    data = study_data_for(method, timing={"accrual_per_day": 0.06})
    levels = (1, 2, 3) if len(data["agents"]) == 1 else ([1, 1], [1, 2], [2, 2])
    for seed in range(2 * MORE):
        # A simulated trial goes straight on after a pause.
        effects = [each for each in effects_for(method) if each != "pause"]
        rules = random_rules(f"{method}{seed}", levels, effects)
        data["designs"][0] |= {"own_rules": rules, "safety_net": bool(seed % 2)}
        # A list does not date responses, so it cannot say which of them a past decision saw.
        is_undated = "responses" in str(rules) and "cohort" in effects_for(method)
        replay(data, 1, monkeypatch, records=is_undated)


KEYS = {
    "staggered": {"method": "boin", "stagger_days": [21, 10]},
    "staggered 3+3": {"method": "three_plus_three", "stagger_days": [35]},
    "optional": {"method": "crm", "optional_levels": [2, 4], "rise_from": "highest"},
    "by grades": {"method": "keyboard", "titration": True, "grade2_patients": 1},
    "watched first": {"method": "tite_crm", "min_followup": 14, "weight_points": [[7, 0.6]]},
    "two-stage": {"method": "crm", "estimation": "mle"},
    "sized": {"method": "boin", "cohort_sizes": [1, 2, 5, 4, 4]},
}


@pytest.mark.parametrize("design", KEYS.values(), ids=KEYS)
@with_and_without_net
def test_so_they_do_with_the_everyday_keys(design, net, monkeypatch):
    data = data_of(
        design | {"safety_net": net}, toxicity=[0.1, 0.2, 0.45, 0.6, 0.7], max_patients=15
    )
    replay(data, 2, monkeypatch)


@pytest.mark.parametrize("method", ["crm", "boin", "pocrm"])
@with_and_without_net
def test_so_they_do_in_cohorts_of_3_to_6_whose_sizes_are_recorded(method, net, monkeypatch):
    data = study_data_for(method, max_patients=24)
    data["designs"][0] |= {"cohort_up_to": 6, "safety_net": net}
    replay(data, 2, monkeypatch, records=True)


def offered_by(advice):
    whole = advice.whole_trial
    if advice.wait:
        return [(Part.BACKFILL, level) for level in whole.get("backfill_doses", ())]
    part = Part.SECOND_STAGE if whole.get("stage") == 2 else Part.COHORT
    return [(part, level) for level in advice.candidates]


QUICK = ("BOIN", "CRM", "3+3 with backfill", "TITE-CRM", "BOIN12 with backfill", "rolling six")


@pytest.mark.parametrize("name", partly_slow(WHOLE_TRIALS, lambda name: name in QUICK))
@with_and_without_net
def test_each_arrival_of_a_whole_trial_goes_where_the_advice_sends_them(name, net, monkeypatch):
    """Those who were turned away too, for as long as escalation enrols."""
    design = WHOLE_TRIALS[name]
    data, days = as_run(whole_data(design | {"safety_net": net})), set()
    arrive = PendingPatients.await_arrival

    def noting(pending, rows, was_turned_away):
        days.add(float(pending._running.calendar.now[0]))
        arrive(pending, rows, was_turned_away)

    monkeypatch.setattr(PendingPatients, "await_arrival", noting)
    if registry.method(design["method"]).needs.pending:
        # Its cohorts overlap, so a list does not say which one a replaced patient has left.
        data["timing"]["non_evaluable"] = 0
    study = engine.parse_study(data)
    # A team records the end of escalation, so that a late backfill outcome cannot reopen it.
    ending = {"time": "", "kind": "decision", "text": "", "action": "advance"}
    advanced = engine.parse_study(data | {"trial": {"log": [ending]}})
    for number in range(MORE):
        days.clear()
        example = example_trial(study, 0, 0, number)
        with_the_same_lots(study, number, monkeypatch)
        came = {each.enrolled_on: each for each in example.patients}
        last = max(day for day, each in came.items() if each.part is not Part.SECOND_STAGE)
        for day in sorted(each for each in days if each <= last or each in came):
            advice = engine.advise(advanced if day > last else study, listed_on(day, example))
            offered, patient = offered_by(advice), came.get(day)
            if patient is None:
                assert not offered, (number, day, advice.reason)
                assert not advice.stop or advice.stop_reason != "too_toxic", (number, advice.reason)
                continue
            part = Part.COHORT if patient.part in (Part.SINGLE, Part.SENTINEL) else patient.part
            assert (part, patient.dose + 1) in offered, (number, day, patient, advice.reason)
        if any(each.part is Part.SECOND_STAGE for each in example.patients):
            end = engine.advise(advanced, listed_on(1e6, example)).whole_trial
            said = f"with {10 * end['final_dose']} mg as" if end["go"] else "no go"
            assert said in example.beliefs[-1].account


@pytest.mark.parametrize("method", ["boin", "tite_boin", "three_plus_three"])
def test_a_batch_of_trials_is_run_as_each_would_be_alone(method):
    rules = random_rules(method, effects=effects_for(method))
    for design in ({}, {"own_rules": rules}, {"own_rules": rules, "stagger_days": [10]}):
        data = as_run(data_of({"method": method, "safety_net": True} | design, toxicity=STEEP))
        simulator = Simulator(engine.parse_study(data))
        built, places = simulator.designs[0], places_for(simulator.designs[0])
        together = run_trials(built, simulator.patients(0, range(8), places))
        for row, number in enumerate(together.number.tolist()):
            alone = run_trials(built, simulator.patients(0, range(number, number + 1), places))
            assert (
                alone.trials.history.dose[0].tolist() == together.trials.history.dose[row].tolist()
            )
            assert alone.calendar.resolved[0] == pytest.approx(together.calendar.resolved[row])
