"""Editors of routes through a two-drug grid: a path to click out, orderings and gaps."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu, QPushButton

from engine.common.problems import Problem
from engine.common.wording import counted
from engine.study.draft import with_value
from ui.editing.designs import usual_path_for
from ui.editing.doses import with_path
from ui.editing.outline import Outline
from ui.forms.editors import Binding, Editor, Line
from ui.plots.heatmaps import HeatmapPlot, Heatmaps, Panel
from ui.widgets.basic import STRETCH, Fold, button, column, holder, label, row
from ui.widgets.entry_table import Entry, EntryTable, faults_at
from ui.widgets.theme import SMALL


def _panel(outline: Outline, levels: list[Any], title: str = "") -> Panel:
    doses = [outline.dose_at(level) for level in levels]
    steps = {dose: str(step) for step, dose in enumerate(doses, start=1)}
    notes = tuple(steps.get(dose, "") for dose in range(len(outline.labels)))
    return Panel(title, notes=notes, route=tuple(dose for dose in doses if dose is not None))


class GapsEditor(Editor):
    """The way to leave a combination out by keyboard: a menu with a tick for each."""

    is_wide = True

    def __init__(self, binding: Binding, toggle: Callable[[int], None]) -> None:
        super().__init__(binding)
        self.button, self.menu = QPushButton(), QMenu(self)
        self.button.setAccessibleName(binding.label)
        self.button.setMenu(self.menu)
        self.menu.aboutToShow.connect(self._fill)
        self.menu.triggered.connect(lambda action: toggle(action.data()))
        self.setFocusProxy(self.button)
        self.setLayout(row(self.button, STRETCH))

    def _fill(self) -> None:
        outline = Outline(self.binding.document.draft)
        self.menu.clear()
        for dose, name in list(enumerate(outline.labels))[1:]:
            action = self.menu.addAction(name.replace("&", "&&"))
            action.setData(dose)
            action.setCheckable(True)
            action.setChecked(dose in outline.gaps)

    def refresh(self, usual: Any = None) -> None:
        count = len(self.binding.value or ())
        self.button.setText(counted(count, "combination") if count else "None")


class PathEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.plot = HeatmapPlot(binding.label)
        self.plot.least_height = 230
        self.plot.clicked.connect(self._click)
        self.plot.viewport().setCursor(Qt.CursorShape.PointingHandCursor)
        self.line = Line(binding, binding.pairs, self._type)
        self.line.editingFinished.connect(lambda: self._store(binding.value or []))
        self.clear = button("Clear", lambda: self._store([]), "link")
        self.reset = button("Use the usual path", self._reset, "link")
        self.setFocusProxy(self.line)
        levels = label("Or type the levels", "muted", wraps=False)
        self.setLayout(
            column(self.plot, row(levels, self.line, self.clear, self.reset), spacing=SMALL)
        )

    def refresh(self, usual: Any = None) -> None:
        outline, path = Outline(self.binding.document.draft), self.binding.value or []
        title = "Click to add a step. Click a step to remove it and all after it"
        self.plot.draw(
            Heatmaps(title, tuple(outline.axes), (_panel(outline, path),), gaps=outline.gaps)
        )
        self.line.show_value(path or None)

    def place_of(self, problem: Problem) -> str:
        return "".join(f"Step {int(step) + 1}" for step in problem.path[3:4])

    def _store(self, path: list[Any]) -> None:
        document = self.binding.document
        document.edit(with_path(document.draft, int(self.binding.path[1]), path), "Path")

    def _type(self) -> None:
        # Half-typed text must not cut the design's own curves short.
        self.binding.set(self.line.typed or [])

    def _click(self, dose: int) -> None:
        outline = Outline(self.binding.document.draft)
        if dose in outline.gaps:
            return
        path, level = self.binding.value or [], outline.levels[dose]
        self._store(
            path[: path.index(list(level))] if list(level) in path else [*path, list(level)]
        )

    def _reset(self) -> None:
        draft = self.binding.document.draft
        self._store(usual_path_for(draft, draft["designs"][self.binding.path[1]].get("start")))


class OrderingsEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self._usual: list[Any] = []
        self.plot = HeatmapPlot(binding.label)
        self.table = EntryTable(binding.document, binding.label)
        self.table.typed.connect(self._type)
        self.table.pasted.connect(self._type)
        self.table.cleared.connect(self._remove)
        self.add = button("Add", self._add, "link")
        self.remove = button("Remove the selected one", self._remove, "link")
        self.reset = button("Use the usual ones again", lambda: binding.choose(None), "link")
        buttons = row(self.add, self.remove, self.reset, STRETCH, spacing=SMALL)
        self.fold = Fold("Change the orderings", holder(column(self.table, buttons, spacing=SMALL)))
        self.setLayout(column(self.plot, self.fold, spacing=SMALL))

    @property
    def _orderings(self) -> list[Any]:
        return self.binding.value or self._usual

    def refresh(self, usual: Any = None) -> None:
        document = self.binding.document
        outline = Outline(document.draft)
        if self.binding.value is None:
            self._usual = usual or outline.standard_orderings
        names = [f"Ordering {at + 1}" for at in range(len(self._orderings))]
        panels = tuple(_panel(outline, *pair) for pair in zip(self._orderings, names, strict=True))
        maps = Heatmaps("From least to most toxic", tuple(outline.axes), panels, gaps=outline.gaps)
        self.plot.draw(maps if outline.has_two_drugs else None)
        self.plot.setVisible(outline.has_two_drugs)
        entries = [
            [
                Entry(
                    self.binding.pairs.show(each),
                    is_name=True,
                    **faults_at(document, (*self.binding.path, at)),
                )
            ]
            for at, each in enumerate(self._orderings)
        ]
        heading = "Levels of the first and second drug" if outline.has_two_drugs else "Levels"
        self.table.show_entries([heading], names, entries)
        self.reset.setVisible(self.binding.value is not None)
        self.remove.setEnabled(len(names) > 1)
        if document.problems_under(self.binding.path) or not outline.has_two_drugs:
            self.fold.unfold()

    def place_of(self, problem: Problem) -> str:
        return "".join(f"Ordering {int(step) + 1}" for step in problem.path[3:4])

    def _type(self, at: int, _: int, text: str) -> None:
        self.binding.set(with_value(self._orderings, (at,), self.binding.pairs.read(text)))

    def _add(self) -> None:
        self.binding.choose([*self._orderings, *self._orderings[-1:]])

    def _remove(self) -> None:
        chosen = self.table.selected_rows() or [len(self._orderings) - 1]
        self.binding.choose(
            [each for at, each in enumerate(self._orderings) if at not in chosen] or None
        )
