"""Short ways to put a running trial in the window."""

from datetime import date

from tests.support import data_of, patients_of
from ui.editing.patient_entry import Outcome
from ui.widgets.basic import Picker


def with_patients(outcomes="NNN", **changes):
    """In the notation of `patients_of`. With no level, it is the first."""
    rows = patients_of(outcomes if outcomes[:1].isdigit() else f"1{outcomes}")
    patients = [
        {"id": str(at), "dose": [10 * each.level], "dlt": None if each.followup else each.dlt}
        | ({"followup": each.followup} if each.followup else {})
        | ({"backfill": True} if each.backfill else {})
        for at, each in enumerate(rows, 1)
    ]
    return data_of(trial={"patients": patients}, **changes)


def advice_on(user):
    panel = user.go_to("Run the trial").today.advice
    user.qtbot.waitUntil(lambda: "Working" not in panel.headline.text(), timeout=60_000)
    return panel


def kinds_in(user):
    return [each.kind for each in user.document.study.trial.log]


def decide(user, choice, note=""):
    card = advice_on(user).decision
    user.pick(card.choice, choice)
    user.type_in(card.note, note)
    user.click(card.record)
    return advice_on(user)


def fill_in(user, form, outcome=None, when="", **fields):
    """The other fields go by their names, such as `Dose_given`."""
    if outcome:
        user.click(form.outcomes[Outcome(outcome)])
    if when:
        user.type_in(form.when.line, str(when))
    for name, text in fields.items():
        editor = user.named(form, name.replace("_", " "))
        (user.pick if isinstance(editor, Picker) else user.type_in)(editor, str(text))
    user.click(form.save)
    return form


def opened(user, dialog):
    """Offscreen, no window manager hands a dialog the keys."""
    user.qtbot.waitUntil(dialog.isVisible)
    dialog.activateWindow()
    user.qtbot.waitUntil(dialog.isActiveWindow)
    return dialog


def back_in_the_window(user):
    return opened(user, user.window)


def patient_form(user):
    patients = user.go_to("Run the trial").today.patients
    user.click(patients.add)
    return opened(user, patients.form)


def add_patient(user, dose, day=None, outcome=None, **more):
    """They begin today, unless a day is given."""
    fields = {"Dose_given": dose, "Date_of_the_first_dose": day or date.today()}
    form = fill_in(user, patient_form(user), outcome, **fields, **more)
    assert not form.isVisible(), form.messages.text()
    back_in_the_window(user)


def set_as_of(user, day):
    user.type_in(user.go_to("Run the trial").today.patients.as_of, f"{day}\r")


def amendment_sheet(user):
    user.click(user.go_to("Run the trial").today.amend)
    return opened(user, user.workspace.amendment)


def apply_amendment(user, reason):
    sheet = opened(user, user.workspace.amendment)
    user.qtbot.waitUntil(sheet.apply.isEnabled, timeout=60_000)
    if reason:
        user.type_in(sheet.reason, reason)
    user.click(sheet.apply)
    assert not sheet.isVisible(), sheet.messages.text()
    back_in_the_window(user)


def proposed(user):
    """What the sheet says would change, once it is open and has worked that out."""
    sheet = opened(user, user.workspace.amendment)
    user.qtbot.waitUntil(lambda: "Working" not in sheet.changes.text(), timeout=60_000)
    return sheet.changes.text()


def page_to_amend(user, title):
    """From a design page, its bar opens the sheet at that page's copy."""
    user.go_to(title)
    user.click(user.workspace.amend_button)
    return opened(user, user.workspace.amendment).tabs.currentWidget().view


def cancel_amendment(user):
    user.click_text(user.workspace.amendment, "Cancel")
    back_in_the_window(user)
