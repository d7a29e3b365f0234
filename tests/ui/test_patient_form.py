"""The patient form and the view by cohort, which make it hard to enter something false."""

from datetime import date, timedelta

import pytest
from PySide6.QtCore import Qt

from engine.conduct.seal import outside_edits
from tests.support import data_of
from tests.ui.trials import (
    add_patient,
    advice_on,
    back_in_the_window,
    decide,
    fill_in,
    kinds_in,
    opened,
    patient_form,
    set_as_of,
    with_patients,
)

pytestmark = pytest.mark.by_cohort


def lines_of(user):
    advice_on(user)
    tree = user.workspace.conduct.today.patients.cohorts
    return {
        each.text(0): [each.child(at).text(2) for at in range(each.childCount())]
        for each in map(tree.topLevelItem, range(tree.topLevelItemCount()))
    }


def test_the_form_assumes_no_dose_and_no_date_and_refuses_what_cannot_be(user):
    user.open(with_patients())
    form, today = patient_form(user), date.today()
    assert user.named(form, "Dose given").currentText() == "Choose…"
    assert form.first_dose.line.text() == ""
    steps = [
        ({}, "Choose the dose"),
        ({"Dose_given": "40 mg"}, "Enter the date of the first dose"),
        ({"Date_of_the_first_dose": today + timedelta(1)}, "in the future"),
        ({"Date_of_the_first_dose": today - timedelta(40)}, "window has ended"),
        ({"Date_of_the_first_dose": today - timedelta(9), "outcome": "No DLT"}, "window lasts"),
        ({"outcome": "Not evaluable"}, "Say why"),
        ({"outcome": "DLT", "when": today - timedelta(10)}, "from the first dose on"),
        ({"when": today}, "Say what the DLT was"),
        ({"What_it_was": "=Rash"}, "Choose the DLT's grade"),
        ({"Grade": 3, "Patient_ID": "2"}, 'There is a patient "2" already'),
    ]
    for fields, words in steps:
        assert words in fill_in(user, form, **fields).messages.text()
    assert "40 mg skips a dose" in form.cautions.text()
    assert (kinds_in(user), user.document.is_modified) == ([], False)
    fill_in(user, form, Patient_ID="4", Dose_given="20 mg")
    back_in_the_window(user)
    assert kinds_in(user) == ["entry"]
    assert lines_of(user) == {
        "Cohort 2 · 20 mg": ["DLT, day 9: grade 3 =Rash"],
        "Cohort 1 · 10 mg": ["No DLT"] * 3,
    }
    assert not outside_edits(user.document.draft)


def test_a_past_cohort_takes_one_entry_each_and_the_as_of_date_dates_the_decision(user):
    user.open(data_of())
    set_as_of(user, "2025-03-01")
    add_patient(user, "10 mg", "2025-01-06", "DLT", when="2025-01-09", What_it_was="ALT", Grade=3)
    add_patient(user, "10 mg", "2025-02-20")
    add_patient(user, "10 mg", "2025-01-08", "No DLT")
    trial = user.document.study.trial
    assert [each.start_date[5:] for each in trial.patients] == ["01-06", "01-08", "02-20"]
    assert (trial.as_of, kinds_in(user)) == ("2025-03-01", ["entry"] * 4)
    name = trial.patients[-1].id
    assert advice_on(user).headline.text() == f"Wait for patient {name}, until 20 March."
    assert lines_of(user)["Cohort 1 · 10 mg"][1:] == ["No DLT", "Day 9 of 28"]

    set_as_of(user, "2025-03-21")
    patients = user.workspace.conduct.today.patients
    advice_on(user)
    patients.cohorts.setFocus()
    user.press(Qt.Key.Key_Home)
    user.press(Qt.Key.Key_Return)
    fill_in(user, opened(user, patients.form), "No DLT")
    back_in_the_window(user)
    decide(user, "10 mg")
    assert "correction" not in kinds_in(user)
    assert str(user.document.study.trial.log[-1].dated) == "2025-03-21"


def test_the_as_of_date_moves_only_when_that_is_ticked(user):
    user.open(data_of())
    set_as_of(user, "2025-03-01")
    fields = {"Dose_given": "10 mg", "Date_of_the_first_dose": "2025-03-04"}
    form = fill_in(user, patient_form(user), **fields)
    assert "after the As of date, 2025-03-01" in form.messages.text()
    user.click(form.moves_day)
    fill_in(user, form)
    assert user.document.study.trial.as_of == "2025-03-04"
