"""A trial of 24 evaluable patients, run through the window from its first patient to its end."""

from datetime import date, timedelta

from tests.support import data_of
from tests.ui.trials import (
    add_patient,
    advice_on,
    amendment_sheet,
    apply_amendment,
    back_in_the_window,
    decide,
    fill_in,
    opened,
    set_as_of,
)

STUDY = data_of(
    doses=[10, 20, 40, 80, 160],
    title="Drug A in solid tumours",
    max_patients=24,
    protocol_design="BOIN",
    designs=[
        {"method": "boin", "safety_net": True},
        {"method": "crm", "safety_net": True, "eliminate_above": 0.9},
    ],
)
_DLTS = {"a": ("ALT increased", 3, 9), "n": ("Neutropenia", 4, 15), "r": ("Rash", 3, 21)}


class Life:
    def __init__(self, user, look=lambda moment: None):
        """`look` is told of each moment that is worth a screenshot."""
        self.user, self.look, self.day, self.count = user, look, date(2025, 1, 6), 0

    def _wait(self, days):
        self.day += timedelta(days)
        set_as_of(self.user, self.day)

    def _treat(self, dose, outcomes):
        """N is no DLT, R that with a response, L a patient who leaves, and the rest are DLTs."""
        starts = [self.day + timedelta(2 + 3 * at) for at in range(len(outcomes))]
        self._wait(3 * len(outcomes) + 2)
        first = self.count
        for start in starts:
            self.count += 1
            add_patient(self.user, dose, start, Patient_ID=f"{self.count:03}")
        advice_on(self.user)
        self.look(f"waiting {self.count}")
        self._wait(28)
        for row, (start, letter) in enumerate(zip(starts, outcomes, strict=True), first):
            self._enter(row, start, letter)

    def _enter(self, row, start, letter):
        user = self.user
        patients = user.go_to("Run the trial").today.patients
        advice_on(user)
        user.click(patients.edit)
        form = opened(user, patients.form)
        assert form.name.text() == f"{row + 1:03}"
        if letter in _DLTS:
            event, grade, day = _DLTS[letter]
            when = start + timedelta(day)
            fill_in(user, form, "DLT", when, What_it_was=event, Grade=grade, Response="No")
        elif letter == "L":
            fill_in(user, form, "Left early", start + timedelta(11), Why="Disease progression")
        else:
            fill_in(user, form, "No DLT", Response="Yes" if letter == "R" else "No")
        assert not form.isVisible(), form.messages.text()
        back_in_the_window(user)

    def _cohort(self, dose, outcomes, note=""):
        decide(self.user, dose, note)
        level = dose.partition(" (level ")[2].rstrip(")")
        self._treat(f"{level}: {dose.partition(' (')[0]}" if level else dose, outcomes)

    def run(self):
        user = self.user
        user.open(STUDY)
        self._wait(0)
        self._cohort("10 mg", "NNN")
        self._cohort("20 mg", "NLN")
        self._cohort("20 mg", "N")
        self._cohort("40 mg", "NRN")
        self._cohort("80 mg", "aRn")
        assert advice_on(user).headline.text() == "Treat 3 patients at 40 mg."
        sheet = amendment_sheet(user)
        user.type_in(sheet.usual.amount, "60\r")
        self.look("added dose")
        apply_amendment(user, "Two DLTs at 80 mg, and none at 40 mg")
        assert advice_on(user).headline.text() == "Treat 3 patients at 60 mg (level 3a)."
        self._cohort("60 mg (level 3a)", "RrN")
        self._cohort("60 mg (level 3a)", "NRN", "The rash resolved within a week")
        sheet = amendment_sheet(user)
        user.type_in(sheet.usual.fields["cohort_size"], "2")
        for dose in ("160 mg (level 5)", "80 mg (level 4)"):
            user.pick(sheet.usual.unwanted, dose)
            user.click(sheet.usual.remove)
        self.look("new size")
        apply_amendment(user, "Slow accrual, and 80 mg will not be developed")
        self._cohort("60 mg (level 3a)", "Na")
        self._cohort("60 mg (level 3a)", "RN")
        self._cohort("60 mg (level 3a)", "NN")
        ending = advice_on(user).ending
        self.look("complete")
        user.click(ending.close_trial)
        form = opened(user, ending.form)
        user.type_in(form.reason, "The planned 24 patients have been evaluated")
        self.look("closing")
        user.click(form.close_trial)
        back_in_the_window(user)
        return advice_on(user)
