"""Editors of a rate at each dose: a table to type or paste in, and a curve to drag."""

from typing import Any

from engine.common.problems import KeyPath
from engine.study.draft import ABSENT, is_number, tidy_rate, with_value
from ui.editing.typed import PERCENT
from ui.forms.editors import Binding
from ui.forms.table_editors import Rows, TableEditor
from ui.plots.curves import Curve, CurvePlot, Curves, rates_of
from ui.plots.marks import Role
from ui.widgets.basic import button, set_height

_LEAST_STEP = 0.01


class CurveEditor(TableEditor):
    """One rising curve."""

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding, PERCENT)
        self.plot = CurvePlot(binding.label)
        set_height(self.plot, 230)
        self.plot.dragged.connect(self._drag)
        self.plot.released.connect(binding.document.end_gesture)
        self.parts.insertWidget(2, self.plot)

    def headings(self) -> tuple[list[str], list[str]]:
        return list(self.binding.levels.headings), ["%"]

    def _fitted(self, curve: list[Any] | None) -> list[Any]:
        doses = self.binding.levels.size
        return [*(curve or ()), *[""] * doses][:doses]

    def rows(self) -> Rows:
        return [self._fitted(self.given or self.usual)]

    def store(self, rows: Rows) -> None:
        self.binding.set(rows[0])

    def path_of(self, line: int, place: int) -> KeyPath:
        return (*self.binding.path, place)

    def refresh(self, usual: Any = None) -> None:
        super().refresh(usual)
        self._draw()

    def _draw(self) -> None:
        axis, chosen = self.binding.levels, self._chosen()
        drawn = tuple(
            Curve("", Role.EDITED if at == chosen else Role.BACKGROUND, rates_of(curve))
            for at, curve in enumerate(self.rows())
        )
        content = Curves(
            "Drag a point to change it", axis, self.outline.target, drawn, is_full_scale=True
        )
        self.plot.draw(content if axis.size else None)

    def _chosen(self) -> int:
        return min(max(self.table.currentIndex().row(), 0), len(self.rows()) - 1)

    def _drag(self, dose: int, rate: float) -> None:
        """A point stops short of its neighbours, so dragging cannot make the curve fall."""
        curve = self._chosen()
        below, _, above = [0, *self.rows()[curve], 1][dose : dose + 3]
        low, high = below if is_number(below) else 0, above if is_number(above) else 1
        rate = min(max(rate, round(low + _LEAST_STEP, 2)), round(high - _LEAST_STEP, 2))
        if low < rate < high:
            self.store(with_value(self.rows(), (curve, dose), rate))


class CurvesEditor(CurveEditor):
    """Any number of curves. With none, the key is left out."""

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.add = button("Add a curve", self._add, "link")
        self.remove = button("Remove the selected curve", self._remove, "link")
        self.buttons.insertWidget(0, self.add)
        self.buttons.insertWidget(1, self.remove)
        self.table.selectionModel().currentRowChanged.connect(self._draw)

    def headings(self) -> tuple[list[str], list[str]]:
        return list(self.binding.levels.headings), [
            f"Curve {at + 1}" for at in range(len(self.rows()))
        ]

    def rows(self) -> Rows:
        return [self._fitted(curve) for curve in self.given or ()]

    def store(self, rows: Rows) -> None:
        self.binding.set(rows or ABSENT)

    def path_of(self, line: int, place: int) -> KeyPath:
        return (*self.binding.path, line, place)

    def refresh(self, usual: Any = None) -> None:
        super().refresh()
        self.reset.hide()
        for part in (self.table, self.plot, self.remove):
            part.setVisible(bool(self.rows()))

    def _add(self) -> None:
        doses = self.binding.levels.size
        even = [tidy_rate(0.6 * level / doses) for level in range(1, doses + 1)]
        self.binding.choose([*self.rows(), (self.rows() or [even])[-1]])
        self.table.go_to(len(self.rows()) - 1, 0)

    def _remove(self) -> None:
        chosen = self._chosen()
        self.binding.choose([each for at, each in enumerate(self.rows()) if at != chosen] or None)
