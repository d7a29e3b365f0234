"""The Patients page: the characteristics by which patients might differ."""

from functools import partial

from PySide6.QtWidgets import QFrame

from engine.study.draft import Draft
from ui.editing import covariates as edits
from ui.editing import typed
from ui.editing.scenarios import uses_response
from ui.forms.editors import Binding, ChoiceEditor, Line
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, button, column, label, row
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.widgets.theme import GAP, WIDE

_TOXICITY = {"unknown": "Not known", "higher": "More toxicity", "lower": "Less toxicity"}
_RESPONSE = {"unknown": "Not known", "higher": "More response", "lower": "Less response"}


class CovariateCard(QFrame):
    def __init__(self, page: Page, at: int) -> None:
        super().__init__()
        self._page, self._at, self._path = page, at, ("covariates", at)
        document = self._document = page.document
        self.name = Line(
            Binding(document, (*self._path, "name"), "Characteristic"), typed.TEXT, self._rename
        )
        self.remove = button("Remove", partial(self._attempt, edits.without_covariate), "link")
        self.table = EntryTable(document, "Levels")
        self.table.typed.connect(self._type)
        self.table.cleared.connect(self._remove_level)
        self.add_level = button(
            "Add a level", partial(self._attempt, edits.with_level_added), "link"
        )
        self.remove_level = button("Remove a level", self._remove_level, "link")
        self.toxicity, self.response = (
            ChoiceEditor(Binding(document, (*self._path, key), name, "unknown"), choices)
            for key, name, choices in (
                ("toxicity_effect", "Expected effect on toxicity", _TOXICITY),
                ("efficacy_effect", "Expected effect on response", _RESPONSE),
            )
        )
        self.expectation, self.messages = label(role="help"), Messages()
        levels = column(
            self.table, row(self.add_level, self.remove_level, STRETCH), STRETCH, spacing=2
        )
        body = row(
            levels, column(self.expectation, self.toxicity, self.response, STRETCH), spacing=WIDE
        )
        body.setStretch(0, 3)
        body.setStretch(1, 2)
        self.setProperty("role", "card")
        top = row(label("Characteristic", "strong", wraps=False), self.name, self.remove)
        self.setLayout(column(top, body, self.messages, margin=GAP + 4))

    def refresh(self) -> None:
        document = self._document
        covariate = document.value(self._path)
        self.name.show_value(covariate["name"])
        entries = [
            [
                Entry(level, is_name=True, **faults_at(document, (*self._path, "levels", at))),
                Entry(
                    typed.show_percent(share),
                    **faults_at(document, (*self._path, "prevalence", at)),
                ),
            ]
            for at, (level, share) in enumerate(
                zip(covariate["levels"], edits.prevalence_of(covariate), strict=False)
            )
        ]
        self.table.show_entries(
            ["Level", "Patients (%)"], ["Reference", *[""] * (len(entries) - 1)], entries
        )
        self.expectation.setText(
            f"Against “{covariate['levels'][0]}”, you expect the rest to have:"
        )
        self.remove_level.setEnabled(len(entries) > 2)
        self.response.setVisible(uses_response(document.draft))
        for editor in (self.toxicity, self.response):
            editor.refresh()
        problems, cautions = (
            document.problems_under(self._path),
            document.cautions_under(self._path),
        )
        self.messages.say([each.message for each in problems], [each.message for each in cautions])

    def _attempt(self, change: object, *arguments: object, place: object = None) -> None:
        assert callable(change)
        edit = partial(change, self._document.draft, self._at, *arguments)
        self._page.attempt(edit, "Characteristics", self.messages, place and (self._path, place))

    def _rename(self) -> None:
        self._attempt(edits.with_covariate_renamed, self.name.text(), place="name")

    def _type(self, level: int, place: int, text: str) -> None:
        if place:
            self._attempt(edits.with_prevalence, level, typed.read_percent(text), place="share")
        else:
            self._attempt(edits.with_level_renamed, level, text, place="level")

    def _remove_level(self) -> None:
        self._attempt(edits.without_level, max(self.table.selected_rows(), default=-1))


class PatientsPage(Page):
    title = "Patients"
    holds_design = True
    keys = ("covariates",)

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.cards: list[CovariateCard] = []
        self._cards = column()
        self.messages = Messages()
        self.add = button("Add a characteristic", self._add)
        self.lay_out(
            "How might patients differ?",
            "Name what could change the right dose, such as renal impairment. The first level is "
            "the one that the others are compared with. Stating a direction helps the design to "
            "find an effect, but rules out the opposite one.",
            self._cards,
            self.messages,
            row(self.add, STRETCH),
        )

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return bool(draft.get("covariates"))

    def refresh(self) -> None:
        count = len(self.document.draft.get("covariates", ()))
        while len(self.cards) < count:
            self.cards.append(CovariateCard(self, len(self.cards)))
            self._cards.addWidget(self.cards[-1])
        for at, card in enumerate(self.cards):
            card.setVisible(at < count)
            if at < count:
                card.remove.setEnabled(count > 1)
                card.refresh()
        self.messages.say(
            [each.message for each in self.document.problems if each.path == ("covariates",)]
        )

    def _add(self) -> None:
        draft = self.document.draft
        if self.attempt(
            lambda: edits.with_covariate_added(draft), "Add characteristic", self.messages
        ):
            name = self.cards[len(draft["covariates"])].name
            name.setFocus()
            name.selectAll()
