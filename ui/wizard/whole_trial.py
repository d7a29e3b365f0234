"""The Whole trial page: its diagram, and the settings of each of its parts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from PySide6.QtWidgets import QWidget

from engine.common.problems import Problem
from engine.common.wording import listed
from engine.designs.catalogue import registry
from engine.designs.catalogue.description import description_of
from engine.designs.design import Design
from engine.designs.statement import Statement
from engine.report.schema import mean_backfill, schema_of
from engine.study.declared import Setting, declared_in
from engine.study.draft import Draft
from engine.study.second_stage import COMPARISONS, KINDS, SEARCHED, SecondStage, keys_of
from engine.study.values import Frozen
from engine.study.whole_trial import Backfill
from ui.editing import typed
from ui.editing import whole_trial as edits
from ui.editing.designs import built_alone, names_in
from ui.editing.scenarios import with_responses
from ui.forms.cohorts_editor import CohortsEditor
from ui.forms.editors import AnswerEditor, Binding, PickedAnswer, SharedBinding, TextEditor
from ui.forms.field import Field
from ui.forms.part_form import PartForm
from ui.plots.result_table import ResultTable
from ui.plots.schema import SchemaPlot
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import STRETCH, Picker, card, column, empty_out, holder, label, row
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.widgets.theme import GAP

_OF_COHORTS = [key for key in edits.SHARED if key not in edits.PARTS]


def _size_question(stage: dict[str, Any]) -> tuple[str, str]:
    kind = stage["kind"]
    where = " at each dose" if kind in COMPARISONS else " in each cohort" * ("cohorts" in stage)
    if kind in SEARCHED:
        return f"Maximum patients{where}", "The size is worked out, up to this."
    return f"Patients{where}", "A look may end it early."


def backfill_question(document: Document, among: Sequence[int] | None = None) -> Field:
    def answer(is_wanted: bool) -> None:
        draft = edits.with_backfill(document.draft, is_wanted, among)
        document.edit(with_responses(draft), "Backfill")

    binding = Binding(document, ("backfill",), "May spare patients go to lower doses?")
    return Field(
        AnswerEditor(binding, {False: "No", True: "Yes"}, answer),
        "This is backfill, for those who come while a cohort is watched.",
    )


def second_stage_question(
    document: Document, among: Sequence[int] | None = None, *, offers_none: bool = True
) -> Field:
    def answer(kind: str | None) -> None:
        draft = edits.with_second_stage(document.draft, kind, among)
        document.edit(with_responses(draft), "Second stage")

    def answers() -> dict[Any, str]:
        draft = document.draft
        methods = [
            draft["designs"][at]["method"] for at in edits.supporting(draft, "second_stage", among)
        ]
        compares = not all(edits.is_partly_ordered(each, len(draft["agents"])) for each in methods)
        kinds = {key: words for key, words in KINDS.items() if compares or key not in COMPARISONS}
        return {None: "Nothing: the trial ends at the MTD", **kinds} if offers_none else kinds

    binding = Binding(document, ("second_stage",), "What follows escalation?")
    return Field(
        PickedAnswer(binding, answers, answer),
        "A second stage picks the phase II dose.",
    )


def replaced_field(document: Document) -> Field:
    binding = Binding(document, ("timing", "non_evaluable"), "Patients who must be replaced", 0)
    return Field(
        TextEditor(binding, typed.PERCENT),
        "The share whom you expect to be not evaluable for DLT. They make the trial longer.",
    )


class _Parts(QWidget):
    """Shows one design's parts, and edits those of the designs `among`, or else of all."""

    def __init__(self, document: Document, design: int, among: Sequence[int] | None) -> None:
        super().__init__()
        self._document, self._path = document, ("designs", design)

        def binder(model: type[Frozen], *part: str) -> Callable[[str, Setting], Binding]:
            return lambda key, setting: SharedBinding(
                document,
                (*self._path, *part, key),
                setting.label,
                model.model_fields[key].default,
                among,
            )

        of_all = registry.shared_settings()
        shared, of_stage = of_all.declared(), declared_in(SecondStage)
        of_cohorts = {key: replace(shared[key], advanced=False) for key in _OF_COHORTS}
        del of_stage["kind"]
        self.cohorts = PartForm(of_cohorts, binder(of_all))
        self.backfill = PartForm(declared_in(Backfill), binder(Backfill, "backfill"))
        self.stage = PartForm(of_stage, binder(SecondStage, "second_stage"))
        self.has_backfill = backfill_question(document, among)
        self.kind, self.replaced = second_stage_question(document, among), replaced_field(document)
        self.boundaries, self.rules = ResultTable("Boundaries", most_rows=64), label()
        self._backfill_card = card(self.has_backfill, self.backfill)
        self._rules_card = card(
            label("The second stage's rules, as they now stand", "strong"),
            self.rules,
            self.boundaries,
            spacing=GAP,
        )
        path = (*self._path, "second_stage", "cohorts")
        self.expansions = Field(
            CohortsEditor(SharedBinding(document, path, "Several expansion cohorts", None, among)),
            "Such as tumour types. Response is judged in each, and toxicity in all together. "
            "Grey values are those above.",
        )
        self._stage_card = card(self.kind, self.stage, self.expansions)
        parts = card(self.cohorts, self.replaced), self._backfill_card, self._stage_card
        self.setLayout(column(*parts, self._rules_card, spacing=GAP + 4))

    def refresh(self, design: Design | None) -> None:
        document = self._document
        entry, usual = document.value(self._path), description_of(design) if design else {}
        taken = [
            key for key in edits.SHARED if edits.supporting(document.draft, key, self._path[1:])
        ]
        backfill, stage = (entry.get(key) for key in edits.PARTS)
        self.cohorts.refresh(taken, usual)
        self.replaced.refresh()
        self._backfill_card.setVisible("backfill" in taken)
        self.has_backfill.refresh(backfill is not None)
        self.backfill.setVisible(backfill is not None)
        self.backfill.refresh(Backfill.model_fields, {})
        self._stage_card.setVisible("second_stage" in taken)
        self.kind.refresh(stage and stage["kind"])
        self.stage.setVisible(stage is not None)
        keys = set(keys_of(stage["kind"]) if stage else ())
        if edits.is_partly_ordered(entry["method"], len(document.draft["agents"])):
            keys.discard("highest_level")
        if stage and stage.get("boundaries"):
            keys -= {"patients", "power", "criterion"}
        self.stage.refresh(keys, usual.get("second_stage") or {})
        self.expansions.setVisible("cohorts" in keys)
        if "cohorts" in keys:
            self.expansions.refresh()
        if stage:
            self.stage.fields["patients"].reword(*_size_question(stage))
        self._rules_card.setVisible(bool(design and design.second_stage))
        if design and (second_stage := design.second_stage):
            self.rules.setText("\n\n".join(Statement(design).second_stage()))
            self.boundaries.show_table(second_stage.boundaries(), second_stage.boundaries_caption)


class WholeTrialPage(Page):
    title = "Whole trial"
    holds_design = True
    manual_place = "whole-trial.md"

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.scope = Picker("The designs that these settings are for", 18)
        self.scope.activated.connect(self.refresh)
        self._scope_row = holder(
            row(label("These settings are for", "strong", wraps=False), self.scope, STRETCH)
        )
        self.diagram, self.messages = SchemaPlot("The whole trial"), Messages(4)
        self._made_for: tuple[int, list[int] | None] = -1, None
        self._design: Design | None = None
        self._holder = column()
        self.parts: _Parts
        self.lay_out(
            "How does the whole trial run?",
            "Escalation finds the MTD. Backfill and a second stage help to find the phase II dose, "
            "which may be lower.",
            self.diagram,
            self._scope_row,
            self.messages,
            self._holder,
        )
        live.state_changed.connect(self._draw)
        document.opened.connect(lambda: self.scope.setCurrentIndex(0))

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return edits.has_parts(draft)

    @classmethod
    def mends(cls, problem: Problem) -> bool:
        return edits.is_about_a_part(problem.path)

    def reveal(self, problem: Problem) -> None:
        if edits.differing(self.document.draft):
            self.scope.setCurrentIndex(int(problem.path[1]) + 1)
            self.refresh()

    def refresh(self) -> None:
        draft = self.document.draft
        names, chosen = names_in(draft), self.scope.currentIndex()
        chosen = chosen if 0 < chosen <= len(names) > 1 else 0
        self.scope.offer(["Every design", *names], chosen)
        self._scope_row.setVisible(len(names) > 1)
        shown, among = (chosen - 1, [chosen - 1]) if chosen else (edits.leader(draft), None)
        if self._made_for != (shown, among):
            self._made_for, self.parts = (shown, among), _Parts(self.document, shown, among)
            empty_out(self._holder)
            self._holder.addWidget(self.parts)
        self._design = built_alone(draft, shown)
        self.parts.refresh(self._design)
        self._draw()
        self.messages.say(self._others_problems(shown), note="" if chosen else self._note(shown))

    def _draw(self) -> None:
        design, live = self._design, self.live
        # The last diagram stays through a mistake, so that the fields below it do not jump.
        self.diagram.mark("" if design else "Out of date", is_dimmed=design is None)
        if design is None or not self.isVisible():
            return
        snapshot = live.snapshot if live.state is State.COMPLETE else None
        is_current = (
            snapshot and not snapshot.is_large and self._made_for[0] < len(snapshot.designs)
        )
        means = mean_backfill(snapshot, self._made_for[0]) if snapshot and is_current else ()
        schema = schema_of(design, means)
        self.diagram.setFixedHeight(self.diagram.height_for(schema, self.width()))
        self.diagram.draw(schema)

    def _others_problems(self, shown: int) -> list[str]:
        """The problems that no field here shows."""
        names, problems = names_in(self.document.draft), self.document.problems_under(("designs",))
        own = {(each.path[2:], each.message) for each in problems if each.path[1:2] == (shown,)}
        return [
            f"{names[int(each.path[1])]}: {each.message}"
            for each in problems
            if {*each.path[2:3]} & {*edits.SHARED} and (each.path[2:], each.message) not in own
        ]

    def _note(self, shown: int) -> str:
        draft = self.document.draft
        names, lacking = names_in(draft), dict[str, list[str]]()
        for key, part in (("titration", "single patients"), ("backfill", "backfill")):
            others = [
                name for at, name in enumerate(names) if at not in edits.supporting(draft, key)
            ]
            if others and edits.stated(draft, key) not in (None, False):
                lacking.setdefault(listed(others), []).append(part)
        notes = [f"{who} cannot have {listed(parts, 'or')}." for who, parts in lacking.items()]
        if edits.differing(draft):
            notes.append(f"The designs differ here. These are the settings of {names[shown]}.")
        return " ".join(notes)
