"""The Trial page: what the study is, and the answers that suggest designs."""

from functools import partial
from typing import Any

from PySide6.QtCore import Qt

from engine.designs.catalogue import registry
from engine.designs.contract.design import About
from ui.editing import typed
from ui.editing.designs import (
    follows_suggestions,
    is_plain,
    suggested_methods,
    with_answer,
    with_drugs,
    with_subgroups,
)
from ui.editing.earlier import was_given_before
from ui.editing.scenarios import with_responses
from ui.editing.whole_trial import stated, takers
from ui.forms.editors import AnswerEditor, Binding, NotesEditor, TextEditor, TicksEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import card, column, empty_out, holder, label, row
from ui.widgets.page import Page
from ui.widgets.theme import GAP, SMALL
from ui.wizard.whole_trial import backfill_question, second_stage_question

_NO_OR_YES = {False: "No", True: "Yes"}
_FURTHER = {"grades_matter": "Toxicity grades", "exposure_matters": "Exposure (AUC)"}
_DECISIONS = {
    "undecided": "Not decided: compare both kinds",
    "table": "From a table that is printed in the protocol",
    "model": "From a statistical model, updated at each dose meeting",
}


class TrialPage(Page):
    title = "Trial"
    keys = ("title", "notes", "questions")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.name = Field(
            TextEditor(Binding(document, ("title",), "Title"), typed.TEXT),
            "A name by which you will know this study.",
        )
        drugs = Binding(document, ("drugs",), "How many drugs will have their dose raised?")
        self.drugs = Field(
            AnswerEditor(drugs, {1: "One", 2: "Two, in combination"}, self._set_drugs),
            "Changing this replaces the designs and scenarios. Undo brings them back.",
        )
        self.decisions = self._question(
            "dose_decisions",
            "How will the next dose be chosen?",
            "Your answers suggest designs. You can add any other later.",
            _DECISIONS,
        )
        self.late = self._question(
            "late_toxicity",
            "Will patients arrive faster than their DLTs can be seen?",
            "As with late toxicity, or quick accrual.",
            _NO_OR_YES,
        )
        subgroups = Binding(
            document, ("subgroups",), "Might the right dose differ between groups of patients?"
        )
        self.subgroups = Field(
            AnswerEditor(subgroups, _NO_OR_YES, self._set_subgroups), "Yes adds the Patients page."
        )
        self.response = self._question(
            "response_matters",
            "Should response guide the dose, as well as toxicity?",
            "For a drug whose benefit may level off below the MTD.",
            _NO_OR_YES,
        )
        self.given_before = self._question(
            "given_before",
            "Has this drug been given before?",
            "Yes adds a page for the results of earlier trials, such as those in adults.",
            _NO_OR_YES,
        )
        further = Binding(document, ("questions",), "Should anything else steer the dose?")
        self.further = Field(
            TicksEditor(further, _FURTHER, self._answer),
            "Each adds to what is recorded of a patient.",
        )
        self._questions = (self.subgroups, self.response, self.late, self.further)
        self.backfill, self.second_stage = (
            backfill_question(document),
            second_stage_question(document),
        )
        self.outcome = label(role="muted")
        self._suggested: list[About] = []
        self._suggestions = column(spacing=SMALL)
        suggestions = holder(
            column(self.outcome, self._suggestions, spacing=SMALL, margin=GAP), "note"
        )
        self.notes = Field(
            NotesEditor(Binding(document, ("notes",), "Notes")),
            "Anything that you want to keep with the study.",
        )
        self.lay_out(
            "What is the trial?",
            "Every page starts with a sound choice, so you can go on and come back at any time.",
            card(
                self.name,
                self.drugs,
                self.given_before,
                *self._questions,
                self.backfill,
                self.second_stage,
                self.decisions,
                suggestions,
                self.notes,
                spacing=GAP + 4,
            ),
        )

    def _set_drugs(self, count: int) -> None:
        self.document.edit(with_drugs(self.document.draft, count), "Number of drugs")

    def _question(self, key: str, text: str, help_text: str, answers: dict[Any, str]) -> Field:
        binding = Binding(self.document, ("questions", key), text, next(iter(answers)))
        return Field(AnswerEditor(binding, answers, partial(self._answer, key)), help_text)

    def _answer(self, key: str, value: Any) -> None:
        self.document.edit(with_responses(with_answer(self.document.draft, key, value)), "Answer")

    def _set_subgroups(self, are_wanted: bool) -> None:
        self.document.edit(
            with_responses(with_subgroups(self.document.draft, are_wanted)), "Answer"
        )

    def refresh(self) -> None:
        draft = self.document.draft
        for field in (
            self.name,
            self.decisions,
            self.late,
            self.response,
            self.further,
            self.notes,
        ):
            field.refresh()
        self.given_before.refresh(was_given_before(draft))
        self.drugs.refresh(len(draft["agents"]))
        has_subgroups, has_one_drug = bool(draft.get("covariates")), len(draft["agents"]) == 1
        self.given_before.name.setText(
            f"Has {'this' if has_one_drug else 'either'} drug been given before?"
        )
        self.subgroups.refresh(has_subgroups)
        self.subgroups.setVisible(has_one_drug or has_subgroups)
        uses_response = bool(self.response.editor.binding.value)
        self.late.setVisible(not (has_subgroups and has_one_drug) and not uses_response)
        self.further.setVisible(has_one_drug)
        self.decisions.setVisible(is_plain(draft))
        self.backfill.setVisible(bool(takers(draft, "backfill")))
        self.backfill.refresh(stated(draft, "backfill") is not None)
        self.second_stage.setVisible(bool(takers(draft, "second_stage")))
        self.second_stage.refresh((stated(draft, "second_stage") or {}).get("kind"))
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
                name.setFixedWidth(96)
                name.setAlignment(Qt.AlignmentFlag.AlignTop)
                self._suggestions.addWidget(holder(row(name, label(about.summary, "help"))))
