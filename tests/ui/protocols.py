"""Two protocols with rules of their own, stated through the window alone."""

from PySide6.QtCore import Qt


def _begin(user, title, patients, a_month, doses):
    user.new_study()
    workspace = user.workspace
    user.type_in(workspace.trial.name, title)
    user.type_in(workspace.trial.patients, str(patients))
    user.type_in(workspace.trial.accrual, str(a_month))
    user.click(workspace.next)
    user.paste_at(workspace.doses.agent.table, 0, 0, "\n".join(map(str, doses)))
    return workspace


def _only(user, method):
    page = user.add_design(method)
    while len(user.document.draft["designs"]) > 1:
        user.open_tab(page.tabs, page.tabs.tabText(0))
        user.click(page.remove)
    user.open_tab(page.tabs, page.tabs.tabText(0))
    user.click(page.form.fold.toggle)
    return page.form


def add_rule(user, form, offer, name=""):
    editor = form.fields["own_rules"].editor
    user.choose_from(editor.add, offer)
    user.qtbot.waitUntil(editor.cards[-1].isVisible)
    if name:
        user.type_in(editor.cards[-1].name, name)
        user.press(Qt.Key.Key_Return)
    return editor.cards[-1]


def state_the_blrm(user):
    title = "BLRM with the protocol's own rules"
    workspace = _begin(user, title, 45, 3, (10, 15, 20, 30, 40, 60, 80, 120))
    user.type_in(workspace.doses.agent.name, "Study drug")
    form = _only(user, "blrm")
    user.click(form.fields["no_skip"].editor.box)
    user.click(form.fields["max_increase"].editor.switch)
    user.click(form.fields["cohort_up_to"].editor.switch)
    for level in (2, 4):
        user.click(form.fields["optional_levels"].editor.boxes[level])
    add_rule(user, form, "After a DLT, rise", "Smaller steps")
    add_rule(user, form, "Declare the MTD", "MTD")
    return form


def state_the_cell_therapy(user):
    workspace = _begin(user, "Cell therapy, staggered, with a pause", 18, 2, (25, 50, 150, 450))
    user.type_in(workspace.doses.agent.name, "CAR T cells")
    user.type_in(workspace.doses.agent.unit, "million cells")
    user.type_in(user.go_to("Target").target, "30")
    form = _only(user, "boin")
    user.type_in(form.fields["stagger_days"], "28 14")
    add_rule(user, form, "Pause after a death", "Safety review")
    add_rule(user, form, "End when the top dose", "Top dose")
    return form
