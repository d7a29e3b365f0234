"""The switch by which a design borrows from earlier trials, with the figures behind it."""

from collections.abc import Mapping
from typing import Any

from PySide6.QtWidgets import QCheckBox

from engine.common.problems import Problem
from engine.study.draft import ABSENT, value_at, with_value
from ui.editing import typed
from ui.forms.editors import Binding, Editor, Line
from ui.widgets.basic import STRETCH, Fold, column, holder, label, row, set_width
from ui.widgets.theme import SMALL


def _flat(values: Any) -> list[Any]:
    return (
        [leaf for each in values for leaf in _flat(each)] if isinstance(values, list) else [values]
    )


_FIGURES = typed.Format(
    typed.ONE_OR_EACH.read,
    lambda values: " ".join(map(typed.show_number, _flat(values))),
    is_long=True,
)


class BorrowEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding, names: Mapping[str, str]) -> None:
        super().__init__(binding)
        self._names = names
        self.switch = QCheckBox("Borrow")
        self.switch.setAccessibleName(binding.label)
        self.switch.clicked.connect(lambda is_on: self._store({} if is_on else None))
        self.lines = {key: Line(binding, _FIGURES, self._edit) for key in names}
        has_two = len(binding.document.draft["agents"]) == 2
        figures = column(
            *[label("Give the first drug's, and then the second's.", "help")] * has_two,
            spacing=SMALL,
        )
        for key, line in self.lines.items():
            line.setAccessibleName(names[key])
            set_width(line, 170)
            figures.addLayout(row(label(names[key], "muted", wraps=False), STRETCH, line))
        self.fold = Fold("In figures", holder(figures))
        self.setFocusProxy(self.switch)
        self.setLayout(column(self.switch, self.fold, spacing=SMALL))

    def _store(self, value: dict[str, Any] | None) -> None:
        """An empty set of figures means the usual ones, so it must not be dropped as a blank."""
        document, (*design, key) = self.binding.document, self.binding.path
        entry = with_value(document.value(tuple(design)), (key,), ABSENT)
        draft = with_value(
            document.draft, tuple(design), entry if value is None else entry | {key: value}
        )
        document.edit(draft, self.binding.label, self.binding.path)

    def _edit(self) -> None:
        given = {key: line.typed for key, line in self.lines.items() if line.typed is not None}
        spread = given.get("heterogeneity")
        if (
            len(self.binding.document.draft["agents"]) == 2
            and isinstance(spread, list)
            and spread[2:]
        ):
            given["heterogeneity"] = [spread[:2], spread[2:]]
        self._store(given)

    def refresh(self, usual: Any = None) -> None:
        given = self.binding.value
        self.switch.setChecked(given is not None)
        self.fold.setVisible(given is not None)
        for key, line in self.lines.items():
            value = value_at(given, (key,))
            line.show_value(
                _flat(value) if isinstance(value, list) else value, value_at(usual, (key,))
            )

    def place_of(self, problem: Problem) -> str:
        return self._names.get(str(value_at(problem.path, (3,))), "")
