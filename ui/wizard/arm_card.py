"""One arm's name, doses, gate and size."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QFormLayout, QWidget

from engine.designs.catalogue.arm_studies import drugs_in, names_in
from engine.study import limits
from engine.study.draft import ABSENT, with_value
from engine.study.model import Study
from ui.editing import arms, typed
from ui.forms.editors import Binding, LevelEditor, PickedAnswer, TextEditor
from ui.forms.field import Field
from ui.forms.finished_line import FinishedLine
from ui.state.document import WHOLE
from ui.widgets.basic import STRETCH, Fold, button, column, holder, label, row
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.widgets.theme import GAP, WIDE

_SIZES = {
    "max_patients": ("Maximum patients in this arm", typed.WHOLE),
    "cohort_size": ("Cohort size in this arm", typed.WHOLE),
    "target": ("Target DLT rate in this arm", typed.PERCENT),
}


class ArmCard(QWidget):
    def __init__(self, page: Page, position: int) -> None:
        super().__init__()
        self._page, self._document, self._position = page, page.document, position
        document, self._path = page.document, (WHOLE, "arms", position)
        self.name = FinishedLine(document, "The arm's name", self._take_name)
        self.name.setMaxLength(80)
        self.doses = [
            FinishedLine(document, f"Doses of drug {at + 1}", self._take_doses)
            for at in range(limits.MAX_DRUGS_IN_ARMS)
        ]
        self._drugs = [label(role="strong", wraps=False) for _ in self.doses]
        self._form = QFormLayout(horizontalSpacing=WIDE, verticalSpacing=GAP)
        self._form.addRow(label("Name", "strong", wraps=False), self.name)
        for words, line in zip(self._drugs, self.doses, strict=True):
            line.setPlaceholderText("Not given in this arm")
            self._form.addRow(words, line)
        self.messages, self._hint = Messages(), label(role="help")
        self.fields = {
            "behind": self._gate(
                "behind", "Stays behind", "It gives only what that arm has cleared."
            ),
            "levels": self._field(
                ("behind", "levels"), "By how many levels", typed.WHOLE, "0 allows the same dose."
            ),
            "start": Field(
                LevelEditor(Binding(document, ("start",), "Starting dose"), "The lowest"), ""
            ),
            "schedule": self._field(
                ("schedule",),
                "Schedule",
                typed.WORD,
                "DLTs warn only the other arms that have the same schedule.",
            ),
            "after": self._gate(
                "after", "Opens after", "It opens once that arm has selected a dose."
            ),
            **{key: self._field((key,), *each, "") for key, each in _SIZES.items()},
            "share": self._field(
                ("share",),
                "Share of the patients who come",
                typed.PERCENT,
                "Only if the arms take different patients, such as adults and children.",
            ),
        }
        first, more = list(self.fields.values())[:4], list(self.fields.values())[4:]
        self.fold = Fold("More about this arm", holder(column(*more, spacing=GAP + 4)))
        self.remove = button("Remove this arm", self._remove, "link")
        ending = row(STRETCH, self.remove)
        self.setLayout(
            column(
                self._form, self._hint, self.messages, *first, self.fold, ending, spacing=GAP + 2
            )
        )

    def _field(self, path: tuple[str, ...], name: str, kind: typed.Format, words: str) -> Field:
        return Field(TextEditor(Binding(self._document, (*self._path, *path), name), kind), words)

    def _gate(self, key: str, name: str, words: str) -> Field:
        def answers() -> dict[Any, str]:
            names = names_in(self._document.whole)
            return {None: "No arm"} | {e: e for at, e in enumerate(names) if at != self._position}

        def answer(other: str | None) -> None:
            old = self._document.value((*self._path, key)) or {"levels": 1}
            value = other and (old | {"arm": other} if key == "behind" else other)
            self._document.edit(with_value(self._document.whole, path, value or ABSENT), name)

        path = "arms", self._position, key
        editor = PickedAnswer(Binding(self._document, (WHOLE, *path), name), answers, answer)
        editor.picker.setMinimumContentsLength(16)
        return Field(editor, words)

    def _change(self, change: Any, name: str, *more: Any) -> bool:
        self._document.end_gesture()
        edit = partial(change, self._document.whole, self._position, *more)
        return self._page.attempt(edit, name, self.messages)

    def _take_name(self) -> bool:
        return self._change(arms.with_name, "Name of the arm", self.name.text())

    def _take_doses(self) -> bool:
        lines = self.doses[: len(self._document.whole["agents"])]
        amounts = [typed.NUMBERS.read(each.text()) for each in lines]
        if is_taken := self._change(arms.with_typed_doses, "Doses", amounts):
            for each in lines:
                each.give_up()
            self.refresh()
        return is_taken

    def _remove(self) -> None:
        self._change(arms.without_arm, "Remove arm")

    def refresh(self) -> None:
        document, whole = self._document, self._document.whole
        arm, drugs = whole["arms"][self._position], drugs_in(whole)
        self.name.show_text(arm["name"])
        for at, (words, line) in enumerate(zip(self._drugs, self.doses, strict=True)):
            self._form.setRowVisible(line, at < len(drugs))
            for name, unit in drugs[at : at + 1]:
                words.setText(f"{name[:24] or 'Doses'}{f' ({unit[:12]})' * bool(unit)}")
                line.show_text(typed.NUMBERS.show(arms.amounts_in(arm, at)))
        fixed = " One amount is given at every level." * (len(drugs) > 1)
        self._hint.setText(
            f"Type the amounts from the lowest level up, with spaces between.{fixed}"
        )
        usual = {"cohort_size": Study.model_fields["cohort_size"].default} | whole
        usual |= {
            "behind": document.value((*self._path, "behind", "arm")),
            "after": arm.get("after"),
        }
        for key, field in self.fields.items():
            field.refresh(1 if key in ("levels", "start") else usual.get(key))
            if field.has_problem and self.fold.isAncestorOf(field):
                self.fold.unfold()
        self.fields["levels"].setVisible("behind" in arm)
        if not any(each.is_unfinished for each in (self.name, *self.doses)):
            found = document.problems_under(self._path), document.cautions_under(self._path)
            shown = {*self.fields} - {"start"}
            problems, cautions = (
                [e.message for e in own if not shown & {*e.path[2:3]}] for own in found
            )
            self.messages.say(problems, cautions)
