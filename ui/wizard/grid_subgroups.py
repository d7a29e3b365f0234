"""Chooses whose rates a two-drug scenario's grid shows, and edits its subgroups."""

from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from engine.common.problems import KeyPath
from engine.study.draft import ABSENT, with_value
from engine.study.indicators import when_in_words
from ui.editing import scenarios as edits
from ui.editing.covariates import When
from ui.forms.level_boxes import LevelBoxes
from ui.state.document import Document
from ui.widgets.basic import STRETCH, Picker, button, column, label, row
from ui.widgets.theme import SMALL
from ui.wizard.scenario_curves import membership_card


class GridSubgroups(QWidget):
    about_to_edit = Signal(int)
    chose = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._position = document, 0
        self._scenario: dict[str, Any] = {}
        self.subgroup: int | None = None
        """`None` for everyone else."""
        self.picker, self.who = Picker("Whose rates are shown", 20), LevelBoxes()
        self.picker.activated.connect(self._choose)
        self.who.ticked.connect(self._redefine)
        self.add = button("Add a subgroup", self._add, "link")
        self.remove = button("Remove it", self._remove, "link")
        self._who = membership_card(self.who)
        top = row(label("Rates for", wraps=False), self.picker, self.add, self.remove, STRETCH)
        self.setLayout(column(top, self._who, spacing=SMALL))

    def show_scenario(self, position: int, scenario: dict[str, Any]) -> None:
        subgroups, covariates = (
            scenario.get("subgroups", []),
            self._document.draft.get("covariates"),
        )
        if position != self._position or (self.subgroup or 0) >= len(subgroups):
            self.subgroup = None
        self._position, self._scenario = position, scenario
        names = [each.get("name") or when_in_words(each["when"]) for each in subgroups]
        self.picker.offer(
            ["Everyone else" if names else "Everyone", *names],
            0 if self.subgroup is None else self.subgroup + 1,
        )
        self.setVisible(bool(covariates or subgroups))
        self.add.setVisible(bool(covariates))
        for part in (self.remove, self._who):
            part.setVisible(self.subgroup is not None)
        if self.subgroup is not None:
            self.who.show_levels(covariates or [], subgroups[self.subgroup]["when"])

    def _choose(self, place: int) -> None:
        self.subgroup = place - 1 if place else None
        self.chose.emit()

    def _store(self, path: KeyPath, value: Any) -> None:
        self.about_to_edit.emit(self._position)
        draft = edits.with_truth_changed(self._document.draft, self._position, path, value)
        self._document.edit(draft, "Scenario")

    def _add(self) -> None:
        subgroups = edits.subgroups_with_another(self._document.draft, self._scenario)
        self._store(("subgroups",), subgroups)
        self._choose(len(subgroups))

    def _remove(self) -> None:
        if (at := self.subgroup) is not None:
            self.subgroup = None
            self._store(
                ("subgroups",), with_value(self._scenario["subgroups"], (at,), ABSENT) or ABSENT
            )

    def _redefine(self, when: When) -> None:
        if (at := self.subgroup) is not None:
            self._store(("subgroups", at), edits.redefined(self._scenario["subgroups"][at], when))
