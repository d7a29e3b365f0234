"""The Trial page: how many drugs, how many patients and how fast, and what is unusual."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QBoxLayout

from engine.common.problems import Problem
from engine.common.wording import listed
from engine.designs.catalogue import registry
from engine.designs.core.about import About
from engine.study.draft import Draft
from engine.study.model import Timing
from ui.editing import typed
from ui.editing.designs import follows_suggestions, suggested_methods, with_drugs
from ui.editing.whole_trial import has_parts, stated
from ui.forms.editors import AnswerEditor, Binding, NotesEditor, TextEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import Fold, card, column, empty_out, holder, label, row, set_width
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.widgets.theme import GAP, SMALL, WIDE
from ui.wizard.unusual import Unusual

_SIZE, _ACCRUAL = "Maximum patients", ("timing", "accrual_per_day")


def _size_in_words(draft: Draft) -> tuple[str, str]:
    extra = "Any backfill and second stage come on top." * has_parts(draft)
    if within := draft.get("within"):
        is_own = "max_patients" in within["arms"][within["position"]]
        return f"{_SIZE} in {'this' if is_own else 'each'} arm", extra or "An arm may stop sooner."
    if extra:
        return f"{_SIZE} in escalation", extra
    methods = (registry.method(each["method"]) for each in draft["designs"])
    own = dict.fromkeys(
        each.about.title for each in methods if "max_patients" in each.needs.ignores
    )
    exception = f" This number does not limit {listed(own, 'or')}." if own else ""
    return _SIZE, f"A trial may stop sooner.{exception}"


def _accrual_help(draft: Draft) -> str:
    unless = ", unless they can be backfilled" if stated(draft, "backfill") is not None else ""
    return f"Those who come while enrolment is paused are turned away{unless}."


class TrialPage(Page):
    title = "Trial"
    holds_design = True
    keys = ("title", "notes", "questions", "max_patients")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.name = TextEditor(Binding(document, ("title",), "Title"), typed.TEXT)
        self._name_problems = Messages()
        drugs = Binding(document, ("drugs",), "How many drugs will have their dose raised?")
        self.drugs = Field(
            AnswerEditor(drugs, {1: "One", 2: "Two, in combination"}, self._set_drugs),
            "A change replaces the designs and scenarios.",
        )
        self.patients = Field(
            TextEditor(Binding(document, ("max_patients",), _SIZE), typed.WHOLE), ""
        )
        accrual = Binding(
            document, _ACCRUAL, "Patients who could enrol each month", Timing().accrual_per_day
        )
        self.accrual = Field(TextEditor(accrual, typed.MONTHLY), "")
        self.unusual = Unusual(document)
        self.notes = Field(
            NotesEditor(Binding(document, ("notes",), "Notes")),
            "Anything that you want to keep with the study.",
        )
        self._notes_fold = Fold("Notes", self.notes)
        self.outcome = label(role="strong")
        self._suggested: list[About] = []
        self._suggestions = column(spacing=2)
        title = row(label("Title", "strong", wraps=False), self.name, spacing=WIDE)
        self.lay_out(
            "What is the trial?",
            "Every page starts with a sound choice, so you can go on and come back at any time.",
            card(
                title,
                self._name_problems,
                self.drugs,
                self.patients,
                self.accrual,
                self.unusual,
                spacing=GAP + 2,
            ),
            self._notes_fold,
        )
        # Below the part that scrolls, so that each answer's effect is always in view.
        footer = column(
            holder(column(self.outcome, self._suggestions, spacing=SMALL, margin=GAP), "note")
        )
        footer.setContentsMargins(WIDE, 0, WIDE, GAP)
        layout = self.layout()
        assert isinstance(layout, QBoxLayout)
        layout.addLayout(footer)

    @classmethod
    def mends(cls, problem: Problem) -> bool:
        return super().mends(problem) or problem.path == _ACCRUAL

    def reveal(self, problem: Problem) -> None:
        if problem.path == ("notes",):
            self._notes_fold.unfold()

    def _set_drugs(self, count: int) -> None:
        self.document.edit(with_drugs(self.document.draft, count), "Number of drugs")

    def refresh(self) -> None:
        draft = self.document.draft
        for part in (self.name, self.patients, self.accrual, self.notes, self.unusual):
            part.refresh()
        self._name_problems.say([each.message for each in self.document.problems_under(("title",))])
        self.drugs.refresh(len(draft["agents"]))
        self.drugs.setVisible(not self.document.has_arms)
        self.patients.reword(*_size_in_words(draft))
        self.accrual.reword(self.accrual.name.text(), _accrual_help(draft))
        suggested = [registry.method(key).about for key in suggested_methods(draft)]
        self.outcome.setText(
            "These designs will be compared"
            if follows_suggestions(draft)
            else "Suggested designs. Yours, on the Designs page, stay as they are."
        )
        if suggested != self._suggested:
            self._suggested = suggested
            empty_out(self._suggestions)
            for about in suggested:
                name = label(about.title, "strong")
                set_width(name, 96)
                name.setAlignment(Qt.AlignmentFlag.AlignTop)
                self._suggestions.addWidget(holder(row(name, label(about.summary, "help"))))
