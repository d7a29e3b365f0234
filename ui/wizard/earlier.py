"""The Earlier trials page: their results, how alike the patients are, and the prior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QHeaderView

from engine.common.arrays import Floats
from engine.common.cancelling import Cancelled
from engine.common.problems import Problem
from engine.designs.catalogue.building import build_designs
from engine.designs.priors.earlier import worth_in_words
from engine.results.prior import Prior, fitted_alone
from engine.study.doses import DoseGrid
from engine.study.draft import Draft, value_at
from engine.study.model import Study
from ui.editing import earlier, scenarios, typed
from ui.editing.designs import names_in, with_borrowing, with_earlier_rows
from ui.editing.pasting import cells_of
from ui.forms.editors import Binding, PickedAnswer
from ui.forms.field import Field
from ui.plots.earlier import EarlierData, EarlierPlot
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Answerer
from ui.widgets.basic import (
    STRETCH,
    Picker,
    button,
    card,
    column,
    holder,
    label,
    row,
    set_column_width,
    set_height,
)
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.messages import Messages, texts_of
from ui.widgets.page import Page
from ui.widgets.theme import GAP, WIDE

_KEY = "earlier_trials"
_OWN = "As set in the design's own figures"


@dataclass(frozen=True)
class _Drawing:
    study: Study
    fitted: list[Floats | None]
    prior: Prior | None
    is_sketch: bool

    @classmethod
    def of(
        cls, study: Study, design: int | None, cancelled: Cancelled, is_sketch: bool = False
    ) -> "_Drawing":
        prior = None
        if design is not None:
            prior = Prior.of(build_designs(study)[design], design, cancelled, in_haste=is_sketch)
        return cls(study, fitted_alone(study), prior, is_sketch)


class EarlierPage(Page):
    title = "Earlier trials"
    holds_design = True
    keys = (_KEY,)
    manual_place = "earlier-trials.md"
    has_preview = False

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.table = EntryTable(document, "Earlier trials", most_rows=9, has_spare_row=True)
        self.table.typed.connect(self._type)
        self.table.pasted.connect(lambda at, place, text: self._paste((at, place), text))
        self.table.cleared.connect(lambda: self._remove(self.table.selected_rows()))
        self.messages = Messages(most=4)
        self.paste = button("Paste", lambda: self._paste(None, QGuiApplication.clipboard().text()))
        self.paste.setToolTip("Replace the rows with a table copied from Word or Excel")
        self.remove = button("Remove", self._remove_selected)
        self.remove.setToolTip("Remove the selected rows, or else the last")
        self.borrow = button("Let the designs borrow", self._borrow, "primary")
        self.add_scenarios = button(
            "Add scenarios in which these data are right and wrong", self._add_scenarios, "link"
        )
        answers: dict[int | None, str] = dict(enumerate(earlier.LIKENESS))
        likeness = PickedAnswer(
            Binding(document, ("likeness",), "How alike are the patients?"),
            lambda: answers | {None: _OWN},
            self._set_likeness,
        )
        likeness.is_wide = True
        self.likeness = Field(
            likeness,
            "Those of the earlier trials and of this one, with their schedules and their "
            "definitions of a DLT. The more alike, the more is borrowed.",
        )
        self.design = Picker("Design whose prior is shown")
        self.design.activated.connect(self.refresh)
        self._chooser = holder(
            row(label("The prior of", "strong", wraps=False), self.design, STRETCH)
        )
        self.plots = [
            EarlierPlot("Earlier trials and the prior"),
            EarlierPlot("The second drug's earlier trials"),
        ]
        self.worth, self.prior = label(), ResultTable("The prior", most_rows=12)
        self._answerer = Answerer(self)
        self._answerer.answered.connect(self._draw)
        self.hint = label(role="help")
        left = column(
            card(
                column(label("Results", "strong"), self.hint, spacing=2),
                self.table,
                self.messages,
                row(self.paste, self.remove, STRETCH, self.borrow),
                spacing=GAP,
            ),
            card(self.likeness, row(self.add_scenarios, STRETCH), spacing=GAP),
            STRETCH,
        )
        sides = row(
            left,
            column(self._chooser, row(*self.plots), self.worth, self.prior, STRETCH),
            spacing=WIDE,
        )
        for side in range(2):
            sides.setStretch(side, 1)
        self.lay_out(
            "What did earlier trials find?",
            "The designs start from these results. Earlier patients never count towards this "
            "trial's size.",
            sides,
        )

    @classmethod
    def applies_to(cls, draft: Draft) -> bool:
        return earlier.was_given_before(draft) and "within" not in draft

    def _headings(self) -> list[str]:
        agents = self.document.draft["agents"]
        names = (
            ["Dose"]
            if len(agents) == 1
            else [each.get("name", "").strip() or f"Drug {at}" for at, each in enumerate(agents, 1)]
        )
        doses = (
            f"{name} ({unit})" if (unit := each.get("unit", "").strip()) else name
            for name, each in zip(names, agents, strict=True)
        )
        return ["Trial", *doses, "Patients", "DLTs"]

    def _entries(self) -> list[list[Entry]]:
        draft = self.document.draft
        paths, rows = earlier.paths_in(draft), earlier.rows_of(draft)
        entries = [
            [
                Entry(
                    typed.show_number(value_at(each, path)),
                    is_name=not place,
                    **faults_at(self.document, (_KEY, at, path[0])),
                )
                for place, path in enumerate(paths)
            ]
            for at, each in enumerate(rows)
        ]
        spare = Entry(
            "", is_name=True, placeholder="next row, if any" if rows else "such as Adults"
        )
        return [*entries, [spare, *[Entry("")] * (len(paths) - 1)]]

    @property
    def _borrowers(self) -> list[int]:
        return [
            at for at, each in enumerate(self.document.draft["designs"]) if earlier.borrows(each)
        ]

    def refresh(self) -> None:
        draft, borrowers = self.document.draft, self._borrowers
        has_rows, names = bool(earlier.rows_of(draft)), names_in(draft)
        self.table.show_entries(self._headings(), (), self._entries())
        self.table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Fixed)
        set_column_width(self.table.horizontalHeader(), 0, 150)
        self.hint.setText(
            "A row for each dose of each trial, in this study's unit. A patient with several "
            "DLTs counts once."
            + (
                " Each row is for one drug alone: leave the other empty."
                if len(draft["agents"]) == 2
                else ""
            )
        )
        self._say()
        self.remove.setEnabled(has_rows)
        self.borrow.setVisible(has_rows and not borrowers)
        self.likeness.refresh(earlier.likeness_of(draft))
        self.likeness.setEnabled(bool(borrowers))
        self.add_scenarios.setVisible(
            bool(has_rows and draft.get("scenarios") and scenarios.scenarios_of_earlier_data(draft))
        )
        chosen = min(max(self.design.currentIndex(), 0), len(borrowers) - 1)
        if self.design.count() != len(borrowers):
            chosen = next(
                (
                    at
                    for at, each in enumerate(borrowers)
                    if draft["designs"][each]["method"] == "blrm"
                ),
                chosen,
            )
        self.design.offer([names[each] for each in borrowers], chosen)
        self._chooser.setVisible(len(borrowers) > 1)
        if (study := self.document.study) and has_rows:
            design = borrowers[chosen] if borrowers else None
            work = partial(_Drawing.of, study, design)
            sketch = partial(work, is_sketch=True) if self.document.is_preparing else None
            self._answerer.ask((study.essence(), design), work, sketch)
        self._draw()

    def _say(self) -> None:
        document = self.document
        names, columns = (
            names_in(document.draft),
            {"dose": "dose", "patients": "patients", "dlts": "DLTs"},
        )

        def place(problem: Problem) -> str:
            if problem.path[0] == "designs":
                return names[int(problem.path[1])]
            cell = [f"Row {int(at) + 1}" for at in problem.path[1:2]]
            return ", ".join(cell + [columns.get(str(each), "trial") for each in problem.path[2:3]])

        problems, cautions = (
            [each for each in found if each.path[:1] == (_KEY,) or each.path[2:3] == ("borrow",)]
            for found in (document.problems, document.cautions)
        )
        self.messages.say(texts_of(problems, place), texts_of(cautions, place))

    def _draw(self) -> None:
        document, drawing = self.document, self._answerer.answer
        has_rows, has_two = (
            bool(earlier.rows_of(document.draft)),
            len(document.draft["agents"]) == 2,
        )
        is_stale = has_rows and (document.study is None or drawing is None)
        caveat = (
            "Out of date" if is_stale else ("First look" if drawing and drawing.is_sketch else "")
        )
        is_dimmed = is_stale and document.study is None
        self.prior.mark(caveat, is_dimmed)
        for drug, plot in enumerate(self.plots):
            plot.mark(caveat, is_dimmed)
            plot.setVisible(has_rows and drug <= has_two)
            set_height(plot, 250 if has_two else 290)
        if is_stale or not has_rows:
            self.prior.setVisible(has_rows and bool(self.prior.table.rows))
            waiting = (
                "Working out the prior…"
                if document.study
                else "The prior follows once the mistakes are fixed."
            )
            self.worth.setText(
                waiting if has_rows else "Type or paste the results, and the prior appears here."
            )
            return
        study, prior = drawing.study, drawing.prior
        for drug, (plot, fitted) in enumerate(zip(self.plots, drawing.fitted, strict=False)):
            plot.draw(EarlierData.of(study, drug, fitted, None if has_two else prior))
        self.prior.setVisible(prior is not None)
        self.worth.setText(
            f"The prior of {prior.name} is worth {worth_in_words(prior.worth)}." if prior else ""
        )
        if prior:
            self.prior.show_table(
                prior.table(DoseGrid.of(study)), "Before the first patient of this trial"
            )

    def _change(self, rows: Callable[[Draft], list[earlier.Row]], place: Any = None) -> None:
        draft = self.document.draft
        self.attempt(
            lambda: with_earlier_rows(draft, rows(draft)), "Earlier trials", self.messages, place
        )

    def _type(self, at: int, place: int, text: str) -> None:
        self._change(lambda draft: earlier.with_cell(draft, at, place, text), (_KEY, at, place))

    def _paste(self, cell: tuple[int, int] | None, text: str) -> None:
        self._change(lambda draft: earlier.pasted(draft, cells_of(text), cell))

    def _remove_selected(self) -> None:
        count = len(earlier.rows_of(self.document.draft))
        self._remove([at for at in self.table.selected_rows() if at < count] or [count - 1])

    def _remove(self, gone: list[int]) -> None:
        self._change(
            lambda draft: [each for at, each in enumerate(earlier.rows_of(draft)) if at not in gone]
        )

    def _set_likeness(self, likeness: int | None) -> None:
        if likeness is not None:
            self.document.edit(earlier.with_likeness(self.document.draft, likeness), "Likeness")
        self.refresh()

    def _borrow(self) -> None:
        self.document.edit(with_borrowing(self.document.draft), "Borrow")

    def _add_scenarios(self) -> None:
        draft = self.document.draft
        added = scenarios.with_scenarios_added(draft, scenarios.scenarios_of_earlier_data(draft))
        self.document.edit(added, "Add scenarios")
