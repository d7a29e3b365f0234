"""The true rates of one two-drug scenario, in a grid that is coloured as it changes."""

from typing import Any

from PySide6.QtCore import Signal

from engine.common.problems import InputError, KeyPath
from engine.study.draft import with_value
from ui.editing import scenarios as edits
from ui.editing.outline import Outline
from ui.editing.pasting import cells_of
from ui.editing.typed import PERCENT
from ui.forms.table_editors import pasted_into, toxicity_fill
from ui.state.document import Document
from ui.widgets.entry_table import LEFT_OUT, Entry, EntryTable, faults_at


class ScenarioGrid(EntryTable):
    has_news = Signal(str, bool)
    """A message about a paste, and whether it is a refusal."""
    about_to_edit = Signal(int)

    def __init__(self, document: Document, key: str = "toxicity", outcome: str = "DLT") -> None:
        super().__init__(document, f"True {outcome} rates of the selected scenario")
        self._scenario, self._key = 0, key
        self._rates: list[list[Any]] = []
        self._owner: KeyPath = ()
        self.typed.connect(self._type)
        self.pasted.connect(self._paste)

    def show_scenario(
        self, position: int, scenario: dict[str, Any], subgroup: int | None = None
    ) -> None:
        """A subgroup with no rates of its own shows everyone else's, until one is changed."""
        document, self._scenario = self._document, position
        self._owner = () if subgroup is None else ("subgroups", subgroup)
        own = scenario if subgroup is None else scenario["subgroups"][subgroup]
        scenario = scenario | {key: each for key, each in own.items() if each}
        self._rates, outline = scenario.get(self._key) or [], Outline(document.draft)
        path = ("scenarios", position, *self._owner, self._key)
        correct = edits.judge_of(document.draft)(scenario)
        entries = [
            [
                LEFT_OUT
                if row * len(rates) + column in outline.gaps
                else Entry(
                    PERCENT.show(rate),
                    is_bold=row * len(rates) + column in correct,
                    fill=toxicity_fill(rate, outline.target) if self._key == "toxicity" else "",
                    **faults_at(document, (*path, row, column)),
                    is_usual=not own.get(self._key),
                )
                for column, rate in enumerate(rates)
            ]
            for row, rates in enumerate(self._rates)
        ]
        self.show_entries(outline.axes[1].headings, outline.axes[0].labels, entries)
        self.name_axes(outline.axes)

    def _store(self, cell: tuple[int, ...], value: Any) -> None:
        document, scenario = self._document, self._scenario
        rates = with_value(self._rates, cell, value) if cell else value
        self.about_to_edit.emit(scenario)
        document.edit(
            edits.with_truth_changed(document.draft, scenario, (*self._owner, self._key), rates),
            "Scenario",
            (scenario, self._owner, cell),
        )

    def _type(self, row: int, column: int, text: str) -> None:
        self._store((row, column), PERCENT.read(text))

    def _paste(self, row: int, column: int, text: str) -> None:
        try:
            rates, notice = pasted_into(
                self._rates,
                (row, column),
                cells_of(text),
                PERCENT,
                Outline(self._document.draft).gaps,
            )
        except InputError as error:
            self.has_news.emit(str(error), True)
            return
        self._document.end_gesture()
        self._store((), rates)
        self.has_news.emit(notice, False)
