"""Later cycles, rises within a patient and step-up doses, through clicks and keys."""

import json

import pytest

from tests.support import FOLDER
from tests.ui import courses
from tests.ui.courses import lines_of, tick
from tests.ui.trials import advice_on, apply_amendment, kinds_in, page_to_amend, proposed
from ui.conduct.cycle_bars import BAR, Bar

pytestmark = pytest.mark.by_cohort


def no_look(*_):
    pass


def test_a_plain_study_shows_none_of_it_and_a_tick_that_is_taken_back_leaves_nothing(user):
    user.new_study()
    before = user.document.whole
    assert user.workspace.trial.unusual.ticks["rises"].isHidden()
    assert not user.go_to("Doses").step_up.isVisible()
    assert not user.go_to("Target").cycles.isVisible()
    assert not any(
        user.design_form("BOIN").fields[key].isVisible()
        for key in ("within_patient", "step_up_dlts")
    )
    tick(user, "cycles", "rises", "step_up")
    study = user.document.study
    assert (study.timing.cycles, study.step_up.full_day) == (4, 15)
    assert all(each.within_patient for each in study.designs)
    tick(user, "cycles", "step_up")
    assert user.document.whole | {"simulation": None} == before | {"simulation": None}


def bar_of(user, name):
    line = lines_of(user)[name]
    found = (line.data(at, BAR) for at in range(line.columnCount()))
    return next(each for each in found if isinstance(each, Bar))


def test_each_patient_has_a_bar_of_cycles_and_a_rise_is_recorded(user):
    user.open(json.loads((FOLDER / "samples" / "version-1-cycles.dosecraft").read_bytes()))
    assert advice_on(user).rises.text().startswith("Patient 2 may go up from 10 mg to 20 mg")
    assert bar_of(user, "1") == Bar(105 / 28, "watched", ("1", "1", "1", "2"), 0.5)
    assert bar_of(user, "3") == Bar(66 / 28, "dlt", ("1", "1", "1", ""), 0.5)
    courses.update(user, "2", Dose_in_cycle_4="20 mg")
    assert bar_of(user, "2").levels == ("1", "1", "1", "2")
    assert advice_on(user).rises.text() == "No patient's own dose may rise today."
    assert "correction" not in kinds_in(user)


@pytest.mark.slow
def test_titration_with_rises_is_designed_and_run(user):
    courses.design_titration(user, no_look)
    assert courses.run_titration(user, no_look) == [
        "Patient 1 may go up from 10 mg to 20 mg, at the start of a cycle.",
        "Patient 1 may go up from 20 mg to 40 mg, once cycle 2 has ended with no DLT.",
        "Patients 1 and 2 may go up from 20 mg to 40 mg, at the start of a cycle.",
        "No patient's own dose may rise today.",
    ]


@pytest.mark.slow
def test_a_trial_with_two_step_up_doses_is_designed_and_run(user):
    courses.design_step_up(user, no_look)
    said = courses.run_step_up(user, no_look)
    assert said == [
        *["Treat 3 patients at 1 → 4 → 40 mg."] * 2,
        "Treat 3 patients at 1 → 2 → 20 mg.",
    ]
    card = page_to_amend(user, "Doses").step_up
    user.type_in_cell(card.table, 3, 2, "3")
    assert proposed(user) == "Step-up doses before 40 mg: from 1 → 4 mg to 1 → 3 mg."
    apply_amendment(user, "Three cases of CRS")
    advice = advice_on(user).consulted.advice
    assert advice.excluded[0] == 4
    assert "patients 7, 8 and 9 (1 → 4 mg, with the full dose on day 15)" in str(advice.warnings)
    assert lines_of(user)["7"].parent().text(0) == "Kept apart · 1 → 4 → 40 mg"
