"""One drug on the Doses page: its name, and a table of its levels, amounts and schedules."""

from collections.abc import Callable

from PySide6.QtGui import QAction, QGuiApplication
from PySide6.QtWidgets import QFrame, QHeaderView

from engine.common.problems import Problem
from engine.study.draft import Draft, is_number
from engine.study.ladder import Ladder
from ui.editing import doses as edits
from ui.editing import typed
from ui.editing.dose_table import are_levels, label_in, rung_of
from ui.editing.ladders import rise_in_words
from ui.editing.pasting import cells_of
from ui.forms.editors import Binding, TextEditor
from ui.forms.field import Field
from ui.widgets.basic import STRETCH, button, column, label, row, set_width
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.messages import Messages, texts_of
from ui.widgets.page import Page
from ui.widgets.theme import SMALL, WIDE
from ui.wizard.ladder_builder import LadderBuilder

LEVEL, DOSE, SCHEDULE, STEP = range(4)


class AgentCard(QFrame):
    def __init__(self, page: Page, agent: int) -> None:
        super().__init__()
        self._page, self._agent, self._path = page, agent, ("agents", agent)
        document = self._document = page.document
        name = Binding(document, (*self._path, "name"), "Second drug" if agent else "Drug")
        unit = Binding(document, (*self._path, "unit"), "Unit")
        self.name = Field(TextEditor(name, typed.TEXT), "Its name or code.")
        self.unit = Field(TextEditor(unit, typed.TEXT), "Such as mg/m².")
        set_width(self.unit, 110)
        self.builder: LadderBuilder | None = None
        self.table = EntryTable(document, "Doses")
        self.table.typed.connect(self._type)
        self.table.finished.connect(self._finish)
        self.table.pasted.connect(self._paste)
        self.table.cleared.connect(self._clear)
        self.table.ran_out.connect(self._offer_row)
        self._spare_row: int | None = None
        """An empty last row, which becomes a dose only once it is typed in."""
        self.table.addAction(insert := QAction("Insert a dose before this one", self))
        insert.triggered.connect(self._insert)
        self.messages = Messages()
        self.add = button("Add", self._add)
        self.remove = button("Remove", self._remove)
        self.paste = button(
            "Paste", lambda: self._paste(0, DOSE, QGuiApplication.clipboard().text())
        )
        self.fallback = button("", self._add_fallback, "link")
        self.build = button("Build a ladder…", self._build, "link")
        self.add.setToolTip("Add a dose at the top. Right-click a row to insert one before it")
        self.remove.setToolTip("Remove the selected doses, or else the highest")
        self.paste.setToolTip("Replace the doses with a table copied from Word or Excel")
        self.fallback.setToolTip("A lower dose to fall back to. The starting dose stays as it is")
        self.setProperty("role", "card")
        hint = label(
            "Least toxic first. Click a cell and type, or paste the protocol's table.", "help"
        )
        self.setLayout(
            column(
                row(self.name, self.unit),
                column(
                    column(label("Doses", "strong"), hint, spacing=2),
                    self.table,
                    self.messages,
                    row(self.add, self.remove, self.paste, STRETCH),
                    row(self.fallback, self.build, STRETCH, spacing=SMALL),
                ),
                STRETCH,
                spacing=WIDE,
                margin=WIDE,
            )
        )

    @property
    def _ladder(self) -> Ladder:
        return Ladder.of(self._document.value(self._path))

    def refresh(self) -> None:
        document, ladder, path = self._document, self._ladder, self._path
        is_narrow = len(document.draft["agents"]) == 2
        self.name.name.setText(("First drug", "Second drug")[self._agent] if is_narrow else "Drug")
        self.name.refresh()
        self.unit.refresh()
        entries = [
            [
                Entry(ladder.label(at), **faults_at(document, (*path, "labels", at))),
                Entry(typed.show_number(dose), **faults_at(document, (*path, "doses", at))),
                Entry(
                    ladder.schedule(at),
                    is_name=is_narrow,
                    placeholder="optional" if not at and not ladder.schedules else "",
                    **faults_at(document, (*path, "schedules", at)),
                ),
                Entry(rise_in_words(ladder, at), is_editable=False),
            ]
            for at, dose in enumerate(ladder.doses)
        ]
        if self._spare_row == len(entries):
            spare = Entry("", placeholder="next dose, if any")
            entries.append(
                [spare if at == DOSE else Entry("", is_editable=False) for at in range(4)]
            )
        else:
            self._spare_row = None
        unit, is_new = ladder.unit.strip(), not self.table.model().rowCount()
        headings = ["Level", f"Dose ({unit})" if unit else "Dose", "Schedule", "Increase"]
        self.table.show_entries(headings, (), entries)
        self.table.setColumnHidden(STEP, is_narrow and bool(ladder.schedules))
        for place in (LEVEL, DOSE, STEP):
            self.table.horizontalHeader().setSectionResizeMode(
                place,
                QHeaderView.ResizeMode.ResizeToContents
                if is_narrow
                else QHeaderView.ResizeMode.Stretch,
            )
        if is_new:
            self.table.go_to(0, DOSE)
            self.table.clearSelection()
        self.fallback.setText(f"Add level {edits.fallback_label(ladder)}")
        problems, cautions = (
            [each for each in found if each.path[2:3] not in (("name",), ("unit",), ("step_up",))]
            for found in (document.problems_under(path), document.cautions_under(path))
        )
        self.messages.say(texts_of(problems, self._place), texts_of(cautions, self._place))

    def _place(self, problem: Problem) -> str:
        at = problem.path[-1]
        if not is_number(at) or problem.names_its_place:
            return ""
        return f"Row {int(at) + 1}" if "labels" in problem.path else self._ladder.heading(int(at))

    def _attempt(self, change: Callable[[Draft], Draft], name: str, place: object = None) -> bool:
        return self._page.attempt(lambda: change(self._document.draft), name, self.messages, place)

    def _type(self, at: int, place: int, text: str, *, is_finished: bool = False) -> None:
        """A schedule that follows an amount waits, since half of a unit looks like one."""
        ladder = self._ladder
        is_new = at == len(ladder.doses)
        rung = rung_of(text, ladder.unit)
        changes = {
            LEVEL: {"label": label_in(text) if is_finished else text},
            DOSE: {"amount": rung.amount_in(ladder.unit)}
            | ({"schedule": rung.schedule} if is_finished and rung.schedule else {}),
            SCHEDULE: {"schedule": text},
        }[place]

        def change(draft: Draft) -> Draft:
            draft = edits.with_dose_added(draft, self._agent) if is_new else draft
            draft = edits.with_cell(draft, self._agent, at, **changes)
            return edits.with_usual_start(draft) if is_finished and place == LEVEL else draft

        self._attempt(change, "Dose", (self._agent, at, place))

    def _finish(self, at: int, place: int, text: str) -> None:
        self._type(at, place, text, is_finished=True)

    def _offer_row(self, place: int) -> None:
        if place == DOSE:
            self._spare_row = len(self._ladder.doses)
            self.refresh()

    def _selected_doses(self) -> list[int]:
        return [at for at in self.table.selected_rows() if at != self._spare_row]

    def _show_row(self, at: int) -> None:
        self.table.go_to(at, DOSE)
        self.table.setFocus()

    def _add(self) -> None:
        if self._attempt(lambda draft: edits.with_dose_added(draft, self._agent), "Add dose"):
            self._show_row(self.table.model().rowCount() - 1)

    def _insert(self) -> None:
        at = min(max(self.table.currentIndex().row(), 0), len(self._ladder.doses) - 1)
        if self._attempt(
            lambda draft: edits.with_dose_inserted(draft, self._agent, at), "Add dose"
        ):
            self._show_row(at)

    def _add_fallback(self) -> None:
        if self._attempt(lambda draft: edits.with_fallback(draft, self._agent), "Add dose"):
            self._show_row(0)

    def _remove(self) -> None:
        rows = self._selected_doses() or [len(self._ladder.doses) - 1]
        self._attempt(lambda draft: edits.without_doses(draft, self._agent, rows), "Remove dose")

    def _clear(self) -> None:
        if self.table.selected_rows() == [self._spare_row]:
            self._spare_row = None
            self.refresh()
            return
        if {each.column() for each in self.table.selectedIndexes()} != {SCHEDULE}:
            self._remove()
            return
        blanks = dict.fromkeys(self._selected_doses(), "")
        self._attempt(
            lambda draft: edits.with_column(draft, self._agent, "schedule", blanks), "Schedule"
        )

    def _paste(self, first: int, place: int, text: str) -> None:
        def pasted(draft: Draft) -> Draft:
            block = cells_of(text)
            cells = dict(enumerate((each[0] for each in block), start=first))
            if max(map(len, block)) == 1 and place == SCHEDULE:
                return edits.with_column(draft, self._agent, "schedule", cells)
            # Amounts that are pasted one column too far left are still amounts.
            if max(map(len, block)) == 1 and place == LEVEL and are_levels(list(cells.values())):
                labels = {at: label_in(each) for at, each in cells.items()}
                return edits.with_usual_start(
                    edits.with_column(draft, self._agent, "label", labels)
                )
            return edits.with_doses_pasted(draft, self._agent, first, block)

        self._attempt(pasted, "Paste doses")

    def _build(self) -> None:
        if self.builder is not None:
            self.builder.deleteLater()
        builder = self.builder = LadderBuilder(self, self._document, self._agent)
        builder.accepted.connect(lambda: self._attempt(lambda _: builder.draft, "Build a ladder"))
        builder.open()
