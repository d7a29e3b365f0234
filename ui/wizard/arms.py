"""The Arms page: the usual shapes, the ladders with their gates, the drugs, and one arm."""

from functools import partial
from string import ascii_uppercase

from PySide6.QtWidgets import QWidget

from engine.common.problems import Problem
from engine.report.ladders import ladders_of
from engine.study import limits
from engine.study.draft import Draft
from ui.editing import arms, typed
from ui.editing.earlier import was_given_before
from ui.forms.editors import Binding, TextEditor
from ui.plots.ladders import LaddersPlot
from ui.state.document import WHOLE, Document
from ui.state.live import LiveResults
from ui.widgets.basic import (
    STRETCH,
    button,
    card,
    column,
    empty_out,
    holder,
    label,
    menu_button,
    row,
)
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.widgets.theme import GAP
from ui.wizard.arm_card import ArmCard
from ui.wizard.arms_earlier import EarlierResults


class _Drug(QWidget):
    def __init__(self, page: "ArmsPage", position: int) -> None:
        super().__init__()
        self.name, self.unit = (
            TextEditor(Binding(page.document, (WHOLE, "agents", position, key), words), kind)
            for key, words, kind in (
                ("name", f"Name of drug {position + 1}", typed.TEXT),
                ("unit", f"Unit of drug {position + 1}", typed.WORD),
            )
        )
        removal = partial(arms.without_drug, drug=position)
        self.remove = button("Remove", partial(page.change, removal, "Remove drug"), "link")
        line = row(self.name, label("in", "muted", wraps=False), self.unit, self.remove)
        line.setStretch(0, 1)
        self.setLayout(line)


class ArmsPage(Page):
    title = "Arms"
    holds_design = True
    manual_place = "arms.md"
    keys = ("arms", "agents", "start", "earlier_trials")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        shapes = {
            each.title: partial(
                self.change, partial(arms.with_shape, shape=each), "Shape of the trial"
            )
            for each in arms.SHAPES
        }
        self.shapes, self.add = (
            menu_button("Use a usual shape", shapes),
            button("Add an arm", self._add),
        )
        self.shapes.setToolTip("The first arm keeps its doses, and a second replaces the others")
        self.diagram, self.messages = LaddersPlot("The arms"), Messages()
        self.drugs = [_Drug(self, at) for at in range(limits.MAX_DRUGS_IN_ARMS)]
        self.add_drug = button(
            "Add a drug", partial(self.change, arms.with_drug_added, "Add drug"), "link"
        )
        self.earlier = EarlierResults(self)
        self._holder, self._made_for = column(), -1
        self.card: ArmCard
        self.lay_out(
            "What are the arms?",
            "Each arm is a ladder of doses with its own MTD. Choose the one to edit at the top.",
            row(self.shapes, self.add, STRETCH),
            self.messages,
            self.diagram,
            card(
                label("The drugs", "strong"), *self.drugs, row(self.add_drug, STRETCH), spacing=GAP
            ),
            holder(column(self._holder, margin=2 * GAP), "card"),
            self.earlier,
        )

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return "within" in draft

    def change(self, change: arms.Change, name: str) -> bool:
        self.document.about_to_save.emit()
        self.document.end_gesture()
        return self.attempt(partial(change, self.document.whole), name, self.messages)

    def _add(self) -> None:
        if self.change(arms.with_arm_added, "Add arm"):
            self.document.show_arm(len(self.document.whole["arms"]) - 1)

    def refresh(self) -> None:
        document, whole = self.document, self.document.whole
        if not document.has_arms:
            return
        if self._made_for != document.arm:
            self._made_for, self.card = document.arm, ArmCard(self, document.arm)
            empty_out(self._holder)
            self._holder.addWidget(self.card)
        self.card.refresh()
        for at, each in enumerate(self.drugs):
            each.setVisible(at < len(whole["agents"]))
            each.remove.setVisible(len(whole["agents"]) > 1)
            each.name.refresh(f"Drug {ascii_uppercase[at]}")
            each.unit.refresh()
        self.add_drug.setVisible(len(whole["agents"]) < len(self.drugs))
        self.shapes.setVisible(arms.may_change_shape(whole))
        self.earlier.setVisible(was_given_before(whole))
        self.earlier.refresh()
        problems = document.problems_under((WHOLE, "arms"))
        self.messages.say(
            [self._placed(each) for each in problems if each.path[1:2] != (document.arm,)]
            + [each.message for each in document.problems_under((WHOLE, "agents"))]
        )
        # The last diagram stays through a mistake, so that the fields below it do not jump.
        self.diagram.mark("Out of date" * bool(problems), is_dimmed=bool(problems))
        if not problems and document.whole_study:
            self.diagram.show_ladders(ladders_of(whole))

    def _placed(self, problem: Problem) -> str:
        names = [self.document.whole["arms"][at]["name"] for at in problem.path[1:2]]
        return ": ".join([*names, problem.message])
