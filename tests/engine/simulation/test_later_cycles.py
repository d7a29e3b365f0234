"""Simulated later cycles, rises and step-up DLTs, against formulas and against the advice."""

import re

import numpy as np
import pytest

import engine
from engine.report.blocks import CaptionedTable, Item, Paragraph
from engine.report.protocol import protocol
from engine.results.course import CourseResults
from engine.results.whole_trial import WholeTrial
from engine.simulation.later_cycles import CycleClock
from engine.simulation.loop import places_for, run_trials
from engine.simulation.runner import Run
from engine.simulation.tasks import Simulator
from tests.cycles import APART, CLEARED, NEXT, STEP_UP, cycles_study, rises_of
from tests.support import partly_slow
from tests.untidy import rough_posteriors  # noqa: F401

RATES, FACTORS = np.array([0.03, 0.08, 0.15, 0.25, 0.45]), [0.5, 1, 2]
SCENARIO = {"name": "S", "toxicity": RATES.tolist(), "later_cycles": FACTORS}
BOIN = {"method": "boin"}


def study_with(design, scenario=SCENARIO, trials=2000, **changes):
    sizes = {"simulation": {"trials": trials, "as_run": True}, "max_patients": 18}
    return cycles_study(design, scenarios=[scenario], **sizes | changes)


def printed(*arguments, **changes):
    return engine.simulate(study_with(*arguments, **changes)).to_json()["results"][0]


def test_late_dlts_follow_from_the_patients_who_had_none_in_the_first_cycle():
    found = printed(BOIN, timing={"leave_per_cycle": 0.2})
    at_risk, expected = np.subtract(found["patients"], found["dlts"]), 0
    for factor in FACTORS:
        expected += 0.8 * at_risk @ (1 - (1 - RATES) ** factor)
        at_risk = 0.8 * at_risk * (1 - RATES) ** factor
    assert found["late_dlts"] == pytest.approx(expected, abs=0.12)
    assert found["cumulative_toxicity"] == pytest.approx(1 - (1 - RATES) ** 4.5, abs=1e-5)
    assert found["course_excess_selection"] == pytest.approx(sum(found["selection"][2:]), abs=1e-5)


@pytest.mark.parametrize("method", ["boin", "tite_boin", "accelerated_titration"])
def test_later_cycles_and_rises_move_no_first_cycle_result(method):
    design = {"method": method}
    alone = printed(design, {"toxicity": RATES.tolist()}, 200, cycles=1)
    for found in (printed(design, trials=200), printed(design | NEXT, trials=200)):
        for key in ("selection", "patients", "dlts", "correct_selection", "duration"):
            assert found[key] == alone[key], key


def test_with_no_toxicity_everyone_rises_as_far_as_they_may():
    found = printed(BOIN | NEXT, {"toxicity": [0] * 5, "toxicity_grade2": [0] * 5}, 20)
    assert found["patients"] == [3, 3, 3, 3, 6]
    assert (found["rises"], found["patients_by_highest_dose"]) == (21, [0, 0, 3, 3, 12])


def list_on(day, trial, ended, courses):
    """One simulated trial's patients, with what is known of them as a cycle begins on that day."""
    history, notes = ended.trials.history, ended.notes
    for at in ((trial, place) for place in range(ended.trials.enrolled[trial])):
        if (watched := day - notes.enrolled_on[at]) <= 1e-6:
            return
        has_dlt, ends_on = history.dlt[at], notes.due[at]
        if courses.dlt[at]:
            has_dlt, ends_on = True, courses.ends_on[at][courses.begun[at] - 1]
        has_dlt = bool(has_dlt and ends_on <= day)
        begun = min(int((watched - 1e-6) // 28), courses.begun[at])
        yield engine.Patient(
            level=int(history.dose[at]) + 1,
            later_levels=tuple((courses.dose[at][:begun] + 1).tolist()),
            dlt=has_dlt,
            followup=round(ends_on - notes.enrolled_on[at] if has_dlt else watched, 6),
            watched=watched,
            grade=3 * has_dlt,
        )


RISING = {
    "BOIN": BOIN | CLEARED,
    "titration": {"method": "accelerated_titration", "safety_net": True} | NEXT,
    "3+3": {"method": "three_plus_three"} | NEXT,
    "CRM": {"method": "crm", "eliminate_above": 0.8} | NEXT,
    "TITE-BOIN": {"method": "tite_boin", "safety_net": True} | CLEARED,
    "BLRM": {"method": "blrm"} | NEXT,
    "multi-cycle BLRM": {"method": "cycle_blrm", "safety_net": True} | NEXT,
}


@pytest.mark.usefixtures("rough_posteriors")
@pytest.mark.parametrize("name", partly_slow(RISING, ("BOIN", "titration").__contains__))
def test_a_simulated_patient_rises_exactly_when_the_advice_of_that_day_allows_it(name):
    scenario = SCENARIO | {"toxicity_grade2": RATES.tolist()}
    # An interval between patients makes the simulation keep each one's days.
    study = study_with(RISING[name] | {"sentinel_days": 1}, scenario, max_patients=12)
    simulator, rises = Simulator(study), 0
    design = simulator.designs[0]
    patients = simulator.patients(0, range(6), places_for(design))
    ended = run_trials(design, patients)
    courses = CycleClock(design, patients).to_the_end(ended)
    for trial, place, cycle in np.argwhere(courses.dose >= 0):
        levels = [ended.trials.history.dose[trial, place], *courses.dose[trial, place]]
        day = ended.notes.enrolled_on[trial, place] + 28 * (cycle + 1)
        advice = engine.advise(study, list(list_on(day, trial, ended, courses)))
        has_risen = levels[cycle + 1] > levels[cycle]
        assert ((place + 1, levels[cycle] + 2) in rises_of(advice)) == has_risen, advice
        rises += has_risen
    assert rises


def test_step_up_dlts_are_replaced_and_their_levels_are_never_the_right_ones():
    steps = np.array([0.1, 0.1, 0.6, 0.6, 0.6])
    scenario = {"toxicity": RATES.tolist(), "step_up_toxicity": steps.tolist()}
    found = printed(BOIN | APART, scenario, cycles=1, step_up=STEP_UP)
    began = np.add(found["patients"], found["step_up_dlts"])
    assert found["step_up_dlts"] == pytest.approx(steps * began, abs=0.12)
    assert found["total_step_up_dlts"] == pytest.approx(sum(found["step_up_dlts"]), abs=1e-4)
    assert found["correct_selection"] == found["selection"][1] > 0.5


@pytest.fixture(scope="module")
def snapshot():
    scenario = SCENARIO | {"step_up_toxicity": [0.1] * 5}
    designs = [BOIN | NEXT | APART, {"method": "cycle_blrm"}]
    return Run(study_with(BOIN, scenario, 40, designs=designs, step_up=STEP_UP)).finish()


def test_the_sentences_have_the_results_figures(snapshot):
    found = engine.Simulation.of(snapshot, 0).results[0].to_json()
    said = " ".join(CourseResults(WholeTrial(snapshot)).sentences(0))
    keys = ["late_dlts", "rises", "rise_gain_reach_mtd", "rise_gain_above_mtd"]
    keys += ["rise_gain_late_dlts", "total_step_up_dlts"]
    assert re.findall(r"\d+\.\d", said) == [f"{abs(found[key]):.1f}" for key in keys]
    assert f"In {round(100 * sum(found['selection'][2:]))} of 100 trials" in said
    moved = np.subtract(found["patients_by_highest_dose"], found["patients"])
    assert found["rise_gain_reach_mtd"] == pytest.approx(moved[3:].sum(), abs=1e-4)


def test_the_protocol_states_each_part_and_marks_each_goal_on_its_own_rates(snapshot):
    blocks = protocol(snapshot, 0).blocks
    text = " ".join(each.text for each in blocks if isinstance(each, Paragraph | Item))
    for words in (
        "Step-up doses are given on days 1 and 8, and the first full dose on day 15.",
        "up to 4 such cycles",
        "fewer than 2 earlier rises",
        "a dose that nobody has had",
        "factors of 0.5, 1 and 2",
    ):
        assert words in text
    tables = (e.table for e in blocks if isinstance(e, CaptionedTable) and e.name == "Scenarios")
    marks = [[cell.note for cell in row[1:]] for row in next(tables).rows]
    assert marks == [["", "", "", "*", ""], ["", "†", "", "", ""], [""] * 5]
