"""The changes that most amendments make: a dose more or fewer, the sizes, the target."""

from collections.abc import Callable

from PySide6.QtWidgets import QLineEdit

from engine.common.problems import InputError, refusal
from engine.common.wording import listed
from engine.study.draft import Draft, is_number
from engine.study.ladder import Ladder
from engine.study.model import Study
from ui.editing import arms, doses, typed
from ui.editing.chosen_design import followed_name, with_design_chosen
from ui.editing.designs import names_in
from ui.forms.editors import Binding, TextEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import (
    STRETCH,
    Picker,
    button,
    card,
    column,
    empty_out,
    holder,
    label,
    row,
    scrolling,
    set_width,
)
from ui.widgets.messages import Messages
from ui.widgets.page import View
from ui.widgets.theme import GAP, WIDE

_FIELDS = {
    "cohort_size": ("Cohort size", typed.WHOLE, "A cohort that is still open takes the new size."),
    "max_patients": ("Maximum patients", typed.WHOLE, "Those who are already in count."),
    "target": ("Target DLT rate", typed.PERCENT, "The prior stays as it was."),
}


class UsualChanges(View):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.drug, self.ladder, self.unit = Picker("Which drug", 8), label(), label(wraps=False)
        self.amount, self.schedule = QLineEdit(maxLength=30), QLineEdit(maxLength=80)
        for line, name, width in (
            (self.amount, "The dose to add", 90),
            (self.schedule, "Its schedule", 150),
        ):
            line.setAccessibleName(name)
            line.returnPressed.connect(self._add)
            set_width(line, width)
        self.schedule.setPlaceholderText("Schedule")
        self.add, self.remove = button("Add", self._add), button("Remove", self._remove)
        self.add_arm = button("Add an arm", lambda: self._change(arms.with_arms, "Add an arm"))
        self.add_arm.setToolTip("Such as a combination. The trial so far becomes the first arm")
        self.unwanted, self.design = Picker("The dose to remove"), Picker("The design to follow")
        self.drug.activated.connect(self.refresh)
        self.design.activated.connect(self._follow)
        self.messages, self.fields = Messages(), dict[str, Field]()
        self._fields = column(spacing=WIDE)
        self._design_row = holder(row(label("The trial follows", "strong"), self.design))
        adding, removing = (
            label(each, "strong", wraps=False) for each in ("Add a dose", "Remove a dose")
        )
        for each in (adding, removing):
            set_width(each, 110)
        of_doses = card(
            row(self.drug, self.ladder),
            row(adding, self.amount, self.unit, self.schedule, self.add, STRETCH),
            row(removing, self.unwanted, self.remove, STRETCH),
            label("A removed dose keeps its patients, and their outcomes still count.", "help"),
            row(self.add_arm, STRETCH),
            self.messages,
            spacing=GAP,
        )
        body = column(of_doses, card(self._fields, self._design_row), STRETCH, margin=GAP)
        self.setLayout(column(scrolling(body)))
        document.changed.connect(self.refresh_if_visible)
        document.opened.connect(self._begin_again)

    def _begin_again(self) -> None:
        self.amount.clear()
        self.messages.say()

    @property
    def _agent(self) -> int:
        return min(max(self.drug.currentIndex(), 0), len(self.document.draft["agents"]) - 1)

    def refresh(self) -> None:
        draft = self.document.draft
        ladders, names = list(map(Ladder.of, draft["agents"])), names_in(draft)
        self.drug.offer(
            [each.name or f"Drug {at}" for at, each in enumerate(ladders, 1)], self._agent
        )
        self.add_arm.setVisible(arms.may_have_arms(draft))
        self.drug.setVisible(len(ladders) == 2)
        ladder = ladders[self._agent]
        steps = list(map(ladder.in_words, ladder.steps))
        self.ladder.setText(f"The doses are {listed(steps)}.")
        self.unit.setText(ladder.unit)
        self.schedule.setVisible(any(map(ladder.schedule, ladder.steps)))
        self.unwanted.offer(["Choose…", *steps], 0)
        self.design.offer(names, position := names.index(followed_name(draft)))
        self._design_row.setVisible(len(names) > 1)
        self._show_fields(position)

    def _show_fields(self, position: int) -> None:
        """A design's own value comes before the study's, so that is the one to change."""
        entry = self.document.draft["designs"][position]
        paths = {key: ("designs", position, key) if key in entry else (key,) for key in _FIELDS}
        is_typing = any(each.editor.hasFocus() for each in self.fields.values())
        if paths != {key: each.path for key, each in self.fields.items()} and not is_typing:
            empty_out(self._fields)
            for key, (name, kind, help_text) in _FIELDS.items():
                usual = Study.model_fields[key].default if key == "cohort_size" else None
                editor = TextEditor(Binding(self.document, paths[key], name, usual), kind)
                self.fields[key] = Field(editor, help_text)
                self._fields.addWidget(self.fields[key])
        for each in self.fields.values():
            each.refresh()

    def _change(self, change: Callable[[Draft], Draft], name: str) -> None:
        try:
            if any(each.path[:1] == ("agents",) for each in self.document.problems):
                raise refusal("Fix the mistake on the Doses tab first.")
            self.document.edit(change(self.document.draft), name)
        except InputError as error:
            self.messages.say([str(error)])
        else:
            self._begin_again()

    def _add(self) -> None:
        amount, schedule = typed.read_number(self.amount.text()), self.schedule.text().strip()
        if not is_number(amount) or amount <= 0:
            self.messages.say(["Enter the amount of the new dose, as a number above 0."])
        elif self.schedule.isVisible() and not schedule:
            self.messages.say(["Enter the new dose's schedule too."])
        else:
            schedule *= self.schedule.isVisible()
            self._change(
                lambda draft: doses.with_dose_placed(draft, self._agent, amount, schedule),
                "Add a dose",
            )

    def _remove(self) -> None:
        if (dose := self.unwanted.currentIndex() - 1) < 0:
            self.messages.say(["Choose the dose to remove."])
        else:
            self._change(
                lambda draft: doses.with_dose_withdrawn(draft, self._agent, dose), "Remove a dose"
            )

    def _follow(self) -> None:
        name = self.design.currentText()
        self._change(lambda draft: with_design_chosen(draft, name), "The trial's design")
