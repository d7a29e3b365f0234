"""Monotherapy with a combination behind it, from a new study to its final report, by clicks."""

from datetime import date, timedelta

from tests.ui.trials import add_patient, advice_on, back_in_the_window, decide, opened

FIRST_DAY = date.today() - timedelta(900)


def design(user):
    user.new_study()
    trial = user.go_to("Trial")
    user.type_in(trial.name, "Alone and with B")
    user.click(trial.unusual.ticks["arms"])
    user.type_in(trial.patients, "12")
    user.click(trial.unusual.ticks["second_stage"])
    page = user.go_to("Arms")
    user.type_in(page.drugs[0].name, "A")
    user.type_in(page.drugs[1].name, "B")
    user.type_in(page.card.doses[0], "10 20 40\r")
    user.show_arm("Combination")
    user.type_in(page.card.doses[0], "10 20\r")
    user.type_in(page.card.fields["levels"], "1")
    parts = user.go_to("Whole trial").parts
    user.type_in(parts.stage.fields["patients"], "2")
    cohorts = parts.expansions.editor
    user.click(cohorts.add)
    for at, name in enumerate(("Lung", "Bowel")):
        user.type_in_cell(cohorts.table, at, 0, name)
    scenarios = user.go_to("Scenarios")
    user.click(scenarios.fold.toggle)
    user.type_in(scenarios.fields["trials"], "20")
    user.show_arm("Monotherapy")


class Enrolment:
    def __init__(self, user):
        self.user, self.day = user, FIRST_DAY

    def treat(self, arm, dose, outcomes, **more):
        """N is no DLT, and T is a DLT."""
        self.user.show_arm(arm)
        for outcome in outcomes:
            advice_on(self.user)
            self.day += timedelta(15)
            dlt = {"when": self.day + timedelta(9), "What_it_was": "Rash", "Grade": "3"}
            told = dlt if outcome == "T" else {}
            add_patient(self.user, dose, self.day, "DLT" if told else "No DLT", **told, **more)
        return advice_on(self.user).headline.text()

    def advice(self, arm):
        self.user.show_arm(arm)
        return advice_on(self.user).headline.text()

    def expand(self, arm, dose):
        for cohort in ("Lung", "Bowel"):
            said = self.treat(arm, dose, "NN", Expansion_cohort=cohort)
        return said

    def decide(self, arm, choice, note=""):
        self.user.show_arm(arm)
        return decide(self.user, choice, note).headline.text()

    def close(self, arm):
        self.user.show_arm(arm)
        ending = advice_on(self.user).ending
        self.user.click(ending.close_trial)
        form = opened(self.user, ending.form)
        self.user.type_in(form.reason, "As planned.")
        self.user.click(form.close_trial)
        back_in_the_window(self.user)
        return advice_on(self.user).headline.text()
