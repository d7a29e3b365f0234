"""Two trials that look beyond one dose and one window, from a new study to their end."""

from datetime import date, timedelta

from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from tests.ui.trials import add_patient, advice_on, back_in_the_window, fill_in, opened, set_as_of

FIRST_DAY = date.today() - timedelta(400)


def day(number):
    return FIRST_DAY + timedelta(number)


def tick(user, *keys):
    for key in keys:
        user.click(user.go_to("Trial").unusual.ticks[key])


def lines_of(user):
    """Each patient's line of the cohort view, by their ID."""
    advice_on(user)
    view = user.go_to("Run the trial").today.patients.cohorts
    groups = (view.topLevelItem(at) for at in range(view.topLevelItemCount()))
    # While an outcome is overdue there is no advice, and so there are no cohorts.
    lines = (
        own for each in groups for own in [*map(each.child, range(each.childCount()))] or [each]
    )
    return {each.text(0): each for each in lines}


def record_of(user, name):
    patients, line = user.go_to("Run the trial").today.patients, lines_of(user)[name]
    view = patients.cohorts
    view.scrollToItem(line)
    QTest.mouseClick(
        view.viewport(), Qt.MouseButton.LeftButton, pos=view.visualItemRect(line).center()
    )
    view.setFocus()
    user.press(Qt.Key.Key_Return)
    return opened(user, patients.form)


def update(user, name, outcome=None, **fields):
    form = fill_in(user, record_of(user, name), outcome, **fields)
    assert not form.isVisible(), form.messages.text()
    back_in_the_window(user)


def few_trials(user):
    page = user.go_to("Scenarios")
    user.click(page.fold.toggle)
    user.type_in(page.fields["trials"], "100")
    user.click(page.fold.toggle)


def design_titration(user, look):
    user.new_study()
    tick(user, "cycles", "rises")
    look()
    user.pick(user.go_to("Target").cycles.editor.picker, "5 cycles")
    look()
    field = user.design_form("Accelerated").fields["within_patient"]
    user.pick(field.editor.fields["to"].editor.picker, "The next dose")
    look()
    few_trials(user)
    look()
    user.wait_for_results()
    user.choose_design("Accelerated titration")
    look()
    user.results_tab("Later cycles")
    look()


def run_titration(user, look):
    """Patient 1 goes up twice. Patient 2 goes up, and has a late DLT."""
    set_as_of(user, day(0))
    add_patient(user, "10 mg", day(0))
    set_as_of(user, day(28))
    update(user, "1", "No DLT", Grade=0)
    said = [advice_on(user).rises.text()]
    update(user, "1", Dose_in_cycle_2="20 mg")
    add_patient(user, "20 mg", day(28))
    said.append(advice_on(user).rises.text())
    set_as_of(user, day(56))
    update(user, "2", "No DLT", Grade=1)
    said.append(advice_on(user).rises.text())
    look()
    update(user, "1", Dose_in_cycle_3="40 mg")
    update(user, "2", Dose_in_cycle_2="40 mg")
    add_patient(user, "40 mg", day(56))
    set_as_of(user, day(100))
    update(user, "2", "DLT", when=day(96), What_it_was="Neutropenia", Grade=4)
    update(user, "3", "No DLT", Grade=2)
    add_patient(user, "60 mg", day(90))
    said.append(advice_on(user).rises.text())
    look()
    return said


def design_step_up(user, look):
    user.new_study()
    tick(user, "step_up")
    card = user.go_to("Doses").step_up
    user.paste_at(card.table, 1, 1, "1\t2\n1\t2\n1\t4")
    user.click_cell(card.table, 3, 1)
    user.click(card.copy)
    look(card)
    user.pick(user.design_form("BOIN").fields["step_up_dlts"].editor.picker, "Is kept apart")
    look()
    few_trials(user)
    look()
    user.wait_for_results()
    user.choose_design("BOIN")
    look()
    user.results_tab("Step-up doses")
    look()


def run_step_up(user, look):
    """The larger second step brings three DLTs, which close every level that has it."""
    for dose, first in (("1 → 2 → 10 mg", 0), ("1 → 2 → 20 mg", 40)):
        set_as_of(user, day(first + 35))
        for at in range(3):
            add_patient(user, dose, day(first + at), "No DLT")
    set_as_of(user, day(100))
    said = []
    for at in range(3):
        add_patient(
            user,
            "1 → 4 → 40 mg",
            day(80 + at),
            "DLT",
            when=day(88 + at),
            What_it_was="CRS",
            Grade=3,
        )
        said.append(advice_on(user).headline.text())
        if at != 1:
            look()
    return said
