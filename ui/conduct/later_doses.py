"""The patient form's doses of the cycles after the first."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QWidget

from ui.widgets.basic import Picker, label

_SAME = "As before"
_ACROSS = 3


class LaterDoses(QWidget):
    changed = Signal()

    def __init__(self, doses: list[str], cycles: int, stated: str) -> None:
        """`stated` is the patient table's cell."""
        super().__init__()
        self._given = [each.strip() for each in stated.split(";") if each.strip()]
        self._first, self._shown = "", 0
        self._choices = [_SAME, *dict.fromkeys([*doses, *self._given])]
        self.pickers = [Picker(f"Dose in cycle {at}", 9) for at in range(2, cycles + 1)]
        self._names = [label(f"Cycle {at}", "muted", wraps=False) for at in range(2, cycles + 1)]
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setColumnStretch(2 * _ACROSS, 1)
        for at, (name, picker) in enumerate(zip(self._names, self.pickers, strict=True)):
            picker.offer(self._choices, self._choices.index([*self._given[at:], _SAME][0]))
            picker.activated.connect(lambda: self.changed.emit())
            grid.addWidget(name, at // _ACROSS, 2 * (at % _ACROSS))
            grid.addWidget(picker, at // _ACROSS, 2 * (at % _ACROSS) + 1)

    def offer(self, first_dose: str, begun: int) -> bool:
        """Show the cycles that have begun or are stated. Says whether there is any."""
        self._first, self._shown = first_dose, max(begun - 1, len(self._given))
        for at, parts in enumerate(zip(self._names, self.pickers, strict=True)):
            for each in parts:
                each.setVisible(at < self._shown)
        return self._shown > 0

    def text(self) -> str:
        chosen = [each.currentText() for each in self.pickers[: self._shown]]
        while chosen[-1:] == [_SAME]:
            chosen.pop()
        doses = [self._first]
        for each in chosen:
            doses.append(doses[-1] if each == _SAME else each)
        return "; ".join(doses[1:])
