"""Tick boxes for levels: those of every characteristic, or of the doses."""

from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QWidget

from ui.editing.covariates import When
from ui.forms.editors import Binding, Editor
from ui.widgets.basic import empty_out, label, row, without_mnemonics
from ui.widgets.theme import GAP, WIDE

_ACROSS = 4


class LevelBoxes(QWidget):
    ticked = Signal(dict)
    """The ticked levels of each characteristic that has any."""

    def __init__(self) -> None:
        super().__init__()
        self.boxes: dict[tuple[str, str], QCheckBox] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setHorizontalSpacing(WIDE)
        self._grid.setVerticalSpacing(GAP // 2)
        self._grid.setColumnStretch(_ACROSS + 1, 1)

    def show_levels(self, covariates: list[dict[str, Any]], ticked: When) -> None:
        if list(self.boxes) != [
            (each["name"], level) for each in covariates for level in each["levels"]
        ]:
            self._rebuild(covariates)
        for (name, level), box in self.boxes.items():
            box.setChecked(level in ticked.get(name, ()))

    def _rebuild(self, covariates: list[dict[str, Any]]) -> None:
        empty_out(self._grid)
        self.boxes, line = {}, 0
        for covariate in covariates:
            self._grid.addWidget(label(covariate["name"][:30], "muted", wraps=False), line, 0)
            for at, level in enumerate(covariate["levels"]):
                box = self.boxes[covariate["name"], level] = QCheckBox(
                    without_mnemonics(level[:24])
                )
                box.setAccessibleName(f"{covariate['name']}: {level}")
                box.clicked.connect(self._report)
                self._grid.addWidget(box, line + at // _ACROSS, 1 + at % _ACROSS)
            line += -(-len(covariate["levels"]) // _ACROSS)

    def _report(self) -> None:
        ticked: When = {}
        for (name, level), box in self.boxes.items():
            if box.isChecked():
                ticked.setdefault(name, []).append(level)
        self.ticked.emit(ticked)


class ClosedLevelsEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.levels = LevelBoxes()
        self.levels.ticked.connect(
            lambda when: binding.choose([{name: each} for name, each in when.items()] or None)
        )
        self.setLayout(row(self.levels))

    def refresh(self, usual: Any = None) -> None:
        closed: When = {}
        for when in self.binding.value or ():
            for name, levels in when.items():
                closed.setdefault(name, []).extend(levels)
        self.levels.show_levels(self.binding.document.draft.get("covariates", []), closed)


class OptionalDosesEditor(Editor):
    """A tick box for each dose that lies between two others."""

    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.boxes: dict[int, QCheckBox] = {}
        self._made_for: object = None
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setHorizontalSpacing(WIDE)
        self._grid.setColumnStretch(_ACROSS, 1)

    def _tick(self) -> None:
        ticked = [level for level, box in self.boxes.items() if box.isChecked()]
        self.binding.choose(ticked or self.binding.default)

    def refresh(self, usual: Any = None) -> None:
        labels, ticked = self.binding.levels.labels, self.binding.value
        # A dose that has become the first or the last keeps its box, so that it can be unticked.
        levels = [at for at in range(1, len(labels) + 1) if 1 < at < len(labels) or at in ticked]
        if self._made_for != (labels, levels):
            self._made_for = labels, levels
            empty_out(self._grid)
            self.boxes = {at: QCheckBox(without_mnemonics(labels[at - 1][:24])) for at in levels}
            for place, box in enumerate(self.boxes.values()):
                box.clicked.connect(self._tick)
                self._grid.addWidget(box, *divmod(place, _ACROSS))
        for level, box in self.boxes.items():
            box.setChecked(level in ticked)
