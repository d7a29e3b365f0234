"""Advice for trials with later cycles, rises within a patient and step-up doses."""

import pytest

import engine
from engine.conduct.advice import consult
from tests.cycles import (
    APART,
    CLEARED,
    DOSES,
    NEXT,
    STEP_UP,
    clear,
    codes_of,
    cycles_data,
    cycles_study,
    dlt,
    rises_of,
)
from tests.support import FOLDER, advice_for, grid_data

BOIN = {"method": "boin"}


def advise(design, rows, **changes):
    return engine.advise(cycles_study(design, **changes), rows)


def step_up(design, rows):
    return advise(design, rows, cycles=1, step_up=STEP_UP)


def test_a_study_with_one_cycle_prints_none_of_it():
    assert not {"late_dlts", "may_rise", "step_up_dlts"} & set(advice_for("boin", "1N").to_json())


@pytest.mark.parametrize(("day", "first", "late"), [(28, 1, 0), (29, 0, 1), (112, 0, 1)])
def test_a_dlt_on_a_cycles_last_day_is_in_it(day, first, late):
    printed = advise(BOIN, clear(1, count=2) + dlt(1, day)).to_json()
    assert (printed["dlts"][0], printed["late_dlts"][0]) == (first, late)
    assert printed["next_dose"] == 1 + late


def test_a_late_dlt_counts_at_the_level_of_its_cycle_and_the_patient_counts_once():
    advice = advise(BOIN, dlt(1, 60, [2, 3, 4], count=3) + clear(2, count=3))
    assert advice.to_json()["late_dlts"] == [0, 0, 3, 0, 0]
    (alert,) = advice.alerts
    assert (advice.next_dose, alert.code) == (3, "late_dlts")
    assert "3 of 3" in alert.text
    assert not advise(BOIN, dlt(1, 60, [2, 3], count=3)).alerts


def test_a_cleared_level_is_below_the_current_one_and_has_few_dlts():
    first = clear(1, 84, count=3)
    assert rises_of(advise(BOIN | CLEARED, first + clear(2, count=3))) == []
    then = first + clear(2, 56, count=3) + clear(3, 3)
    assert rises_of(advise(BOIN | CLEARED, then)) == [(1, 2), (2, 2), (3, 2)]
    assert rises_of(advise(BOIN | CLEARED, first + dlt(2, 9) + then[4:])) == []


@pytest.mark.parametrize(
    "patient",
    [
        clear(1, 27),
        clear(1, 112),
        clear(1, 56, grade=2),
        clear(1, 56, left=True),
        clear(1, 56, evaluable=False),
        clear(1, 84, [2, 3]),
        clear(5, 56),
        dlt(1, 40),
    ],
)
def test_who_may_not_go_up(patient):
    assert rises_of(advise(BOIN | NEXT, clear(1, 56) + patient)) == [(1, 2)]


def test_nobody_goes_up_to_a_closed_dose_and_those_still_on_one_are_named():
    rows = clear(1, 56, count=2) + clear(1, 56, [2]) + dlt(2, 9, count=3)
    advice = advise(BOIN | NEXT, rows)
    assert (advice.excluded, rises_of(advice)) == ([2, 3, 4, 5], [])
    assert "a dose that is now closed: patient 3. Review" in " ".join(advice.warnings)


def test_a_rise_to_a_dose_that_looks_toxic_is_withheld_by_the_net_or_else_has_an_alert():
    rows = clear(1, 56, count=3) + dlt(2, 9, count=2) + clear(2, 56, grade=2)
    bare = advise(BOIN | NEXT | {"eliminate_above": None}, rows)
    assert len(rises_of(bare)) == 3
    assert "2 of 3 patients" in next(e.text for e in bare.alerts if e.code == "rise_in_doubt")
    assert rises_of(advise(BOIN | NEXT | {"safety_net": True}, rows)) == []


def test_the_words_say_when_each_patient_may_go_up():
    rows = clear(1, 30, [2]) + clear(1, 30, grade=None)
    found = consult(cycles_study(BOIN | NEXT), rows, None, {})
    assert found.later.rises_in_words() == [
        "Patient 1 may go up from 20 mg to 40 mg, once cycle 2 has ended with no DLT.",
        "Patient 2 may go up from 10 mg to 20 mg, at the start of a cycle.",
        "No grade is recorded for patient 2. First check that there was no event of grade 2 or "
        "more.",
    ]


def test_a_step_up_dlt_counts_as_any_other_unless_it_is_kept_apart():
    rows = clear(1, count=3) + clear(2, count=2) + dlt(2, 14)
    counted, apart = step_up(BOIN, rows), step_up(BOIN | APART, rows)
    assert [(e.next_dose, e.next_cohort_size) for e in (counted, apart)] == [(1, 3), (2, 1)]
    for each in (counted, apart):
        assert (each.to_json()["step_up_dlts"], codes_of(each)) == (
            [0, 1, 0, 0, 0],
            {"step_up_dlt"},
        )
    assert not step_up(BOIN | APART, [*rows[:-1], *dlt(2, 15)]).alerts
    assert not step_up(BOIN, rows + clear(1, count=3)).alerts


@pytest.mark.parametrize(("level", "closed"), [(2, 1), (3, 3), (4, 4), (5, 5)])
def test_toxic_step_up_doses_close_each_level_with_as_much_and_all_above(level, closed):
    advice = step_up(BOIN | APART, dlt(level, 8, count=3))
    assert advice.excluded == list(range(closed, 6))
    assert advice.stop == (closed == 1)


def test_those_who_reached_the_full_dose_at_another_level_are_in_the_pool():
    rows = clear(1, count=6) + dlt(2, 8, count=3)
    assert step_up(BOIN | APART, rows).excluded == []


@pytest.mark.parametrize(
    ("more", "is_pooled"),
    [
        ({"evaluable": False}, False),
        ({"left": True, "followup": 14}, False),
        ({"left": True, "followup": 15}, True),
    ],
)
def test_one_who_is_not_evaluable_is_pooled_only_if_seen_to_reach_the_full_dose(more, is_pooled):
    first = {"dose": [10], "start_date": "2026-01-01"}
    patients = [*[first | {"dlt": False} | more] * 4, *[first | {"dlt": True, "followup": 8}] * 3]
    trial = {"as_of": "2026-06-01", "patients": patients}
    study = cycles_study(BOIN | APART, 1, STEP_UP, trial=trial)
    assert engine.advise(study, engine.recorded_patients(study)).stop != is_pooled


def test_the_frozen_sample_gives_its_advice():
    study = engine.load_study(FOLDER / "samples" / "version-1-cycles.dosecraft")
    advice = engine.advise(study, engine.recorded_patients(study))
    printed = advice.to_json()
    assert (printed["late_dlts"], printed["step_up_dlts"]) == ([1, 0, 0, 0, 0], [0, 1, 0, 0, 0])
    assert (advice.next_dose, rises_of(advice)) == (3, [(2, 2)])


def test_nobody_goes_up_to_a_removed_dose_and_its_late_dlts_still_count():
    later = {"dose": [10], "later_doses": [{"dose": [40]}], "dlt": True, "followup": 40}
    patients = [*[later] * 3, *[{"dose": [20], "dlt": False, "followup": 60}] * 3]
    before = {"agents": cycles_data()["agents"]}
    amendment = {"version": "2", "date": "2026-06-01", "reason": "Why", "before": before}
    trial = {"patients": patients, "amendments": [amendment | {"after_patients": 6}]}
    data = cycles_data(BOIN | NEXT | {"safety_net": True}, trial=trial)
    data["agents"][0]["doses"] = [each for each in DOSES if each != 40]
    study = engine.parse_study(data)
    advice = engine.advise(study, engine.recorded_patients(study))
    assert (advice.next_dose, rises_of(advice)) == (3, [])
    assert "3 of 3" in next(each.text for each in advice.alerts if each.code == "late_dlts")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (cycles_data(cycles=13), "cycles"),
        (cycles_data(BOIN | NEXT, 1), "2 or more cycles"),
        (cycles_data(BOIN | APART), "no step-up doses"),
        (cycles_data(step_up=STEP_UP | {"full_day": 29}), "full_day"),
        (cycles_data(step_up=STEP_UP | {"days": [8, 1]}), "from the earliest"),
        (cycles_data(step_up=STEP_UP | {"doses": [[1, 2]]}), "doses"),
        (cycles_data(scenarios=[{"toxicity": [0.1] * 5, "later_cycles": [1]}]), "later_cycles"),
        (grid_data("pipe", timing={"cycles": 2}), "one drug"),
    ],
)
def test_a_mistaken_study_is_refused_with_its_place(data, words):
    with pytest.raises(engine.InputError, match=words):
        engine.parse_study(data)
