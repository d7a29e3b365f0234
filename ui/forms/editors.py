"""Editors of one value each. None is a spin box: those turn 2,5 into 25, and clamp silently."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QFocusEvent, QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QButtonGroup,
    QCheckBox,
    QLineEdit,
    QPlainTextEdit,
    QRadioButton,
    QWidget,
)

from engine.common.problems import KeyPath, Problem
from engine.study.draft import ABSENT, is_number, value_at
from engine.study.ladder import Ladder
from ui.editing.outline import DoseAxis, Outline
from ui.editing.scenarios import with_responses
from ui.editing.typed import PERCENT, Format, show_percent
from ui.editing.typed_levels import pairs_format
from ui.editing.whole_trial import with_shared
from ui.state.document import Document
from ui.widgets.basic import STRETCH, Picker, column, label, row, set_height, set_width
from ui.widgets.theme import SMALL

_SHORT_FIELD = 92
_SUFFIX = 32
_SHORT_ANSWERS = 70
"""Answers with fewer characters in all share a line."""


@dataclass(frozen=True)
class Binding:
    """One key of the open study."""

    document: Document
    path: KeyPath
    label: str
    default: Any = None

    @property
    def value(self) -> Any:
        return self.document.value(self.path, self.default)

    @property
    def levels(self) -> DoseAxis:
        """The levels of the one-drug design that the key belongs to."""
        return Outline(self.document.draft).axis_for(self.document.value(self.path[:2]))

    @property
    def pairs(self) -> Format:
        return pairs_format(lambda: list(map(Ladder.of, self.document.draft["agents"])))

    def set(self, value: Any) -> None:
        self.document.set(self.path, value, self.label)

    def choose(self, value: Any) -> None:
        """Set it as a whole step of undo. The default is left out of the file."""
        self.document.end_gesture()
        self.set(ABSENT if value == self.default else value)
        self.document.end_gesture()


@dataclass(frozen=True)
class SharedBinding(Binding):
    """A key of a whole trial. It shows one design's value, and sets that of several."""

    among: Sequence[int] | None = None

    def set(self, value: Any) -> None:
        draft = with_shared(self.document.draft, self.path[2:], value, self.among)
        self.document.edit(with_responses(draft), self.label, self.path)


class Editor(QWidget):
    is_wide = False
    """Whether it goes below its label, and not beside it."""

    def __init__(self, binding: Binding) -> None:
        super().__init__()
        self.binding = binding

    def refresh(self, usual: Any = None) -> None:
        """Show the study's value. `usual` is the one that holds while the key is left out."""
        raise NotImplementedError

    def doubts(self) -> list[str]:
        return []

    def place_of(self, problem: Problem) -> str:
        return ""

    def shows(self, problem_path: KeyPath) -> bool:
        """Whether it shows a problem itself, nearer to its place than the field could."""
        return False


def _is_for_the_window(event: QKeyEvent) -> bool:
    """The study has one undo history. Alt with a letter is a shortcut, except on a Mac."""
    keys, is_alt = QKeySequence.StandardKey, event.modifiers() == Qt.KeyboardModifier.AltModifier
    is_shortcut = is_alt and event.text().isalpha() and sys.platform != "darwin"
    return event.matches(keys.Undo) or event.matches(keys.Redo) or is_shortcut


def _shortened(usual: Any) -> Any:
    if isinstance(usual, list):
        return [_shortened(each) for each in usual]
    return float(f"{usual:.4g}") if isinstance(usual, float) else usual


class Line(QLineEdit):
    """Shows a value, but leaves the user's own spelling of it alone while they type."""

    def __init__(self, binding: Binding, kind: Format, on_edit: Callable[[], None]) -> None:
        super().__init__()
        self._binding, self._kind, self._value = binding, kind, None
        self.setAccessibleName(binding.label)
        if not kind.is_long:
            set_width(self, _SHORT_FIELD)
        self.textEdited.connect(lambda: on_edit())
        self.editingFinished.connect(self._finish)

    @property
    def typed(self) -> Any:
        return self._kind.read(self.text()) if self.text().strip() else None

    def show_value(self, value: Any, usual: Any = None) -> None:
        self._value = value
        self.setPlaceholderText(self._kind.show(_shortened(usual)))
        if self.typed != (None if value == "" else value):
            self.setText(self._kind.show(value))
            self.setCursorPosition(len(self.text()) if self.hasFocus() else 0)

    def _finish(self) -> None:
        if (shown := self._kind.show(self._value)) != self.text():
            self.setText(shown)
        self._binding.document.end_gesture()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if _is_for_the_window(event):
            event.ignore()
        else:
            super().keyPressEvent(event)


def _suffix(kind: Format) -> list[QWidget]:
    if kind.is_long:
        return []
    text = label(kind.suffix, "muted", wraps=False)
    set_width(text, _SUFFIX)
    return [text]


def fraction_doubts(*values: Any) -> list[str]:
    return [
        f"This is {show_percent(value)}%, which is under 1 in 100. If you meant "
        f"{show_percent(100 * value)}%, type {show_percent(100 * value)}."
        for value in values
        if is_number(value) and 0 < value < 0.01
    ]


class TextEditor(Editor):
    """Emptied, it leaves the key out."""

    def __init__(self, binding: Binding, kind: Format, *, is_wide: bool | None = None) -> None:
        super().__init__(binding)
        self._kind = kind
        self.is_wide = kind.is_long if is_wide is None else is_wide
        self.line = Line(binding, kind, self._edit)
        self.setFocusProxy(self.line)
        self.setLayout(row(self.line, *_suffix(kind)))

    def _edit(self) -> None:
        self.binding.set(ABSENT if self.line.typed is None else self.line.typed)

    def refresh(self, usual: Any = None) -> None:
        given = self.binding.document.value(self.binding.path)
        self.line.show_value(given, self.binding.default if usual is None else usual)

    def doubts(self) -> list[str]:
        return fraction_doubts(self.binding.value) if self._kind is PERCENT else []


class SwitchedEditor(Editor):
    """A rule that can be off, with its number."""

    def __init__(self, binding: Binding, kind: Format, when_on: Any) -> None:
        super().__init__(binding)
        self._kind, self._when_on = kind, when_on
        self.switch = QCheckBox()
        self.switch.setAccessibleName(f"Use the rule: {binding.label}")
        self.switch.clicked.connect(lambda on: binding.choose(self._when_on if on else None))
        self.line = Line(binding, kind, self._edit)
        self.setFocusProxy(self.switch)
        self.setLayout(row(self.switch, self.line, *_suffix(kind)))

    def _edit(self) -> None:
        # An emptied field is a mistake to point out. It must not switch a safety rule off.
        self.binding.set("" if self.line.typed is None else self.line.typed)

    def refresh(self, usual: Any = None) -> None:
        value = self.binding.value
        if is_number(value):
            self._when_on = value
        self.switch.setChecked(value is not None)
        self.line.setEnabled(value is not None)
        self.line.show_value(value, "Off" if value is None else None)

    def doubts(self) -> list[str]:
        return fraction_doubts(self.binding.value) if self._kind is PERCENT else []


class PairEditor(Editor):
    """Two numbers that are given together. One that is left empty takes its usual value."""

    def __init__(self, binding: Binding, kind: Format, between: str) -> None:
        super().__init__(binding)
        self._kind = kind
        self._usual: Any = None
        self.lines = [Line(binding, kind, self._edit) for _ in range(2)]
        for line, place in zip(self.lines, ("first", "second"), strict=True):
            line.setAccessibleName(f"{binding.label}, {place} value")
            set_width(line, 64)
        self.setFocusProxy(self.lines[0])
        joint = label(between, "muted", wraps=False)
        self.setLayout(row(self.lines[0], joint, self.lines[1], *_suffix(kind)))

    def _edit(self) -> None:
        typed = [line.typed for line in self.lines]
        filled = [
            value_at(self._usual, (end,), "") if value is None else value
            for end, value in enumerate(typed)
        ]
        self.binding.set(ABSENT if typed == [None, None] else filled)

    def refresh(self, usual: Any = None) -> None:
        given = self.binding.document.value(self.binding.path)
        if given is None:
            self._usual = usual or self.binding.default
        for end, line in enumerate(self.lines):
            value, usual_value = value_at(given, (end,)), value_at(self._usual, (end,))
            is_left_empty = line.typed is None and value == usual_value
            line.show_value(None if is_left_empty else value, usual_value)

    def doubts(self) -> list[str]:
        return fraction_doubts(*(self.binding.value or ())) if self._kind is PERCENT else []


class GroupEditor(Editor):
    """Several numbers that are given together, or else all left out."""

    is_wide = True

    def __init__(self, binding: Binding, names: Mapping[str, str], kind: Format) -> None:
        super().__init__(binding)
        self._names = names
        self.lines = {key: Line(binding, kind, self._edit) for key in names}
        parts: list[QWidget] = []
        for key, line in self.lines.items():
            line.setAccessibleName(names[key])
            set_width(line, 72)
            parts += [label(names[key], "muted", wraps=False), line]
        self.setLayout(row(*parts, STRETCH))

    def _edit(self) -> None:
        given = {key: line.typed for key, line in self.lines.items() if line.typed is not None}
        self.binding.set(given or ABSENT)

    def refresh(self, usual: Any = None) -> None:
        given = self.binding.document.value(self.binding.path)
        for key, line in self.lines.items():
            line.show_value(value_at(given, (key,)), value_at(usual, (key,)))

    def place_of(self, problem: Problem) -> str:
        return self._names.get(str(problem.path[-1]), "")


class FlagEditor(Editor):
    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.box = QCheckBox()
        self.box.setAccessibleName(binding.label)
        # In line with the switches of rules that have a number.
        set_width(self.box, self.box.sizeHint().width() + _SHORT_FIELD + _SUFFIX + 4 * SMALL)
        self.box.clicked.connect(binding.choose)
        self.setFocusProxy(self.box)
        self.setLayout(row(self.box))

    def refresh(self, usual: Any = None) -> None:
        self.box.setChecked(bool(self.binding.value))


class ChoiceEditor(Editor):
    def __init__(self, binding: Binding, choices: Mapping[Any, str]) -> None:
        super().__init__(binding)
        self._choices = choices
        self.picker = Picker(binding.label, max([14, *map(len, choices.values())]) - 2)
        self.picker.activated.connect(self._choose)
        self.setFocusProxy(self.picker)
        self.setLayout(row(self.picker))

    def _choose(self, position: int) -> None:
        value = list(self._choices)[position]
        self.binding.choose(list(value) if isinstance(value, tuple) else value)

    def refresh(self, usual: Any = None) -> None:
        keys, value = list(self._choices), self.binding.value
        value = tuple(value) if isinstance(value, list) else value
        self.picker.offer(list(self._choices.values()), keys.index(value) if value in keys else -1)


class PickedAnswer(ChoiceEditor):
    """A question with too many answers to have them all in view."""

    def __init__(
        self,
        binding: Binding,
        answers: Callable[[], Mapping[Any, str]],
        on_answer: Callable[[Any], None],
    ) -> None:
        super().__init__(binding, {})
        self._answers, self._on_answer = answers, on_answer
        self.picker.setMinimumContentsLength(30)

    def _choose(self, position: int) -> None:
        self._on_answer(list(self._choices)[position])

    def refresh(self, usual: Any = None) -> None:
        self._choices = self._answers()
        keys = list(self._choices)
        self.picker.offer(list(self._choices.values()), keys.index(usual) if usual in keys else -1)


class LevelEditor(ChoiceEditor):
    """Picks a dose, or else the one that `unset` describes."""

    def __init__(self, binding: Binding, unset: str) -> None:
        super().__init__(binding, {})
        self._unset = unset
        self.picker.setMinimumContentsLength(22)

    def refresh(self, usual: Any = None) -> None:
        outline = Outline(self.binding.document.draft)
        labels = dict(
            compress(zip(outline.levels, outline.labels, strict=True), outline.blank_grid.available)
        )
        if self.binding.path[-1] != "start":
            labels = dict(enumerate(self.binding.levels.labels, start=1))
        usual = tuple(usual) if isinstance(usual, list) else usual
        known = f" ({labels[usual]})" if self.binding.value is None and usual in labels else ""
        unset = {None: self._unset + known} if self.binding.default is None else {}
        self._choices = {**unset, **labels}
        super().refresh()


class AnswerEditor(Editor):
    """A question whose every answer is in view."""

    is_wide = True

    def __init__(
        self, binding: Binding, answers: Mapping[Any, str], on_answer: Callable[[Any], None]
    ) -> None:
        super().__init__(binding)
        self.buttons = {key: QRadioButton(text) for key, text in answers.items()}
        self._group = QButtonGroup(self)
        for position, each in enumerate(self.buttons.values()):
            self._group.addButton(each, position)
        self._group.idClicked.connect(lambda position: on_answer(list(answers)[position]))
        if sum(map(len, answers.values())) < _SHORT_ANSWERS:
            self.is_wide = False
            self.setLayout(row(*self.buttons.values(), spacing=4 * SMALL))
        else:
            self.setLayout(
                column(*(row(each, STRETCH) for each in self.buttons.values()), spacing=SMALL)
            )

    def refresh(self, usual: Any = None) -> None:
        self.buttons[self.binding.value if usual is None else usual].setChecked(True)


class NotesEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.box = _Notes(binding)
        self.setFocusProxy(self.box)
        self.setLayout(row(self.box))

    def refresh(self, usual: Any = None) -> None:
        if self.box.toPlainText() != (text := self.binding.value or ""):
            self.box.blockSignals(True)
            self.box.setPlainText(text)
            self.box.blockSignals(False)


class _Notes(QPlainTextEdit):
    def __init__(self, binding: Binding) -> None:
        super().__init__(tabChangesFocus=True, undoRedoEnabled=False)
        self._binding = binding
        self.setAccessibleName(binding.label)
        set_height(self, 78)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.textChanged.connect(lambda: binding.set(self.toPlainText() or ABSENT))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if _is_for_the_window(event):
            event.ignore()
        else:
            super().keyPressEvent(event)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._binding.document.end_gesture()
        super().focusOutEvent(event)
