"""One rule of a protocol in the window: as a sentence with blanks, or condition by condition."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

from PySide6.QtWidgets import QCheckBox, QLayout, QWidget

from engine.common.problems import KeyPath, Problem
from engine.designs.rules.own_rules.words import MOVES, PLACES
from engine.study.draft import ABSENT, value_at, with_value
from engine.study.limits import MAX_CONDITION_DEPTH
from ui.editing import own_rules as edits
from ui.editing import typed
from ui.editing.outline import Outline
from ui.editing.own_rules import GROUPS, Blank, Sentence
from ui.editing.scenarios import with_responses
from ui.forms.editors import Binding, Line, fraction_doubts
from ui.widgets.basic import STRETCH, Picker, button, column, holder, label, row, set_width
from ui.widgets.messages import Messages, texts_of
from ui.widgets.theme import SMALL, WIDE

_COUNTED = {"patients": "patients", "dlts": "DLTs", "responses": "responses", "events": "events"}
_GRADES = {grade: f"of grade {grade}+" for grade in (1, 2, 3, 4)} | {5: "of grade 5 (death)"}
_BLANK = 46


def _words(text: str) -> QWidget:
    return label(text, wraps=False)


class RuleBuilder(QWidget):
    """Made for one outline of a rule. `refresh` shows its figures."""

    def __init__(
        self,
        binding: Binding,
        sentence: Sentence | None,
        on_target: Callable[[], Sequence[float]],
        effects: Mapping[str, str],
    ) -> None:
        super().__init__()
        self._binding, self._on_target, self._effects = binding, on_target, effects
        self._title = f"Rule {int(binding.path[-1]) + 1}"
        self.lines: dict[KeyPath, Line] = {}
        self._names: dict[KeyPath, str] = {}
        self._percentages: list[Line] = []
        self._messages: dict[KeyPath, Messages] = {}
        self._conditions = 0
        body = self._sentence(sentence) if sentence else self._parts()
        self.setLayout(column(*body, spacing=SMALL + 2))

    def refresh(self) -> None:
        for path, line in self.lines.items():
            line.show_value(value_at(self._binding.value, path))

    def show_problems(self, problems: Sequence[Problem]) -> list[Problem]:
        """Show each problem under its condition. Gives those that belong to none."""
        rest, depth = list(problems), len(self._binding.path)
        for path, messages in self._messages.items():
            own = [each for each in rest if each.path[depth:][: len(path)] == path]
            messages.say(texts_of(own, self.place_of))
            rest = [each for each in rest if each not in own]
        return rest

    def doubts(self) -> list[str]:
        return fraction_doubts(*(each.typed for each in self._percentages))

    def place_of(self, problem: Problem) -> str:
        """The name of the blank or the condition that a problem is about."""
        path = problem.path[len(self._binding.path) :]
        around = (path[:end] for end in range(len(path), 0, -1))
        return next((self._names[each] for each in around if each in self._names), "")

    def _change(self, path: KeyPath, change: Callable[[Any], Any]) -> None:
        document, whole = self._binding.document, (*self._binding.path, *path)
        draft = with_value(document.draft, whole, change(document.value(whole)))
        document.end_gesture()
        document.edit(with_responses(draft), self._binding.label)

    def _blank(self, blank: Blank) -> Line:
        binding = replace(self._binding, path=(*self._binding.path, *blank.path))
        # An emptied blank is a mistake to point out, and must not change the rule's outline.
        line: Line = Line(
            binding, blank.kind, lambda: binding.set("" if line.typed is None else line.typed)
        )
        line.setAccessibleName(f"{self._title}: {blank.name}")
        set_width(line, _BLANK)
        self.lines[blank.path], self._names[blank.path] = line, blank.name
        self._percentages += [line] * (blank.kind is typed.PERCENT)
        return line

    def _picker(
        self, name: str, choices: Mapping[Any, str], chosen: Any, choose: Callable[[Any], None]
    ) -> Picker:
        picker, keys = Picker(f"{self._title}: {name}", 6), list(choices)
        picker.offer(list(choices.values()), keys.index(chosen) if chosen in keys else -1)
        picker.activated.connect(lambda at: choose(keys[at]))
        return picker

    def _link(self, text: str, name: str, path: KeyPath, change: Callable[[Any], Any]) -> QWidget:
        link = button(text, partial(self._change, path, change), "link")
        link.setAccessibleName(f"{self._title}: {name}")
        return link

    def _sentence(self, sentence: Sentence) -> list[QLayout]:
        return [
            row(
                *(_words(each) if isinstance(each, str) else self._blank(each) for each in line),
                STRETCH,
                spacing=SMALL,
            )
            for line in sentence.lines
        ]

    def _parts(self) -> list[QWidget | QLayout]:
        effect = self._binding.value["do"]
        picker = self._picker(
            "What is done",
            {**self._effects, effect: edits.EFFECTS[effect]},
            effect,
            lambda chosen: self._change((), partial(edits.with_effect, effect=chosen)),
        )
        figures: list[QWidget] = []
        if effect == "limit":
            figures = [
                self._blank(Blank(("max_increase",), "The largest increase", typed.PERCENT)),
                _words("%"),
            ]
        elif effect == "cohort":
            figures = [self._blank(Blank(("size",), "The cohort's size")), _words("patients")]
        then = row(label("Then", "strong", wraps=False), picker, *figures, STRETCH, spacing=SMALL)
        return [label("If", "strong"), self._condition(("when",), 1), then]

    def _condition(self, path: KeyPath, depth: int, *, can_go: bool = False) -> QLayout:
        inner, nots = edits.without_not(value_at(self._binding.value, path))
        own, kind, depth = (*path, *["not"] * nots), edits.kind_of(inner), depth + nots
        self._conditions += 1
        name = self._names[path] = f"Condition {self._conditions}"
        denial = QCheckBox("not")
        denial.setChecked(nots % 2 == 1)
        denial.setAccessibleName(f"{self._title}: {name}, not")
        denial.clicked.connect(lambda: self._deny(path, denial.isChecked()))
        may_nest = depth < MAX_CONDITION_DEPTH or kind in GROUPS
        kinds = {key: text for key, text in edits.KINDS.items() if may_nest or key not in GROUPS}
        picker = self._picker(f"{name}, kind", kinds, kind, partial(self._make, own))
        links = [self._link("Remove", f"{name}, remove", path, lambda _: ABSENT)] if can_go else []
        if path == ("when",) and (nots or kind not in GROUPS):
            links = [
                self._link(f"+ {word}", f"{name}, {word}", path, partial(_grouped, group))
                for word, group in (("and", "all"), ("or", "any"))
            ]
        top = row(
            label(f"{self._conditions}.", "muted", wraps=False),
            denial,
            picker,
            STRETCH,
            *links,
            spacing=SMALL,
        )
        if kind in GROUPS:
            parts = range(len(inner[kind]))
            below: list[Any] = [
                self._condition((*own, kind, at), depth + 1, can_go=len(parts) > 1) for at in parts
            ]
            add = self._link(
                "+ Add a condition", f"{name}, add", (*own, kind), lambda old: [*old, edits.A_DLT]
            )
            below.append(row(add, STRETCH))
        else:
            below = [row(*line, STRETCH, spacing=SMALL) for line in self._test(own, inner, name)]
            below.append(self._messages.setdefault(path, Messages()))
        inside = column(*below, spacing=SMALL)
        inside.setContentsMargins(WIDE, 0, 0, 0)
        return column(top, holder(inside, "nested" if kind in GROUPS else ""), spacing=SMALL)

    def _deny(self, path: KeyPath, is_denied: bool) -> None:
        def changed(old: Any) -> Any:
            inner = edits.without_not(old)[0]
            return {"not": inner} if is_denied else inner

        self._change(path, changed)

    def _make(self, path: KeyPath, kind: str) -> None:
        self._change(path, partial(edits.as_kind, kind=kind, on_target=self._on_target()))

    def _choice(
        self, path: KeyPath, name: str, choices: Mapping[Any, str], usual: Any = None
    ) -> Picker:
        def choose(value: Any) -> None:
            self._change(path, lambda _: list(value) if isinstance(value, tuple) else value)

        chosen, self._names[path] = value_at(self._binding.value, path, usual), name
        return self._picker(
            name, choices, tuple(chosen) if isinstance(chosen, list) else chosen, choose
        )

    def _test(self, path: KeyPath, test: dict[str, Any], name: str) -> list[list[QWidget]]:
        if "next" in test:
            return [[_words("It is"), self._choice((*path, "next"), f"{name}, the move", MOVES)]]
        outline = Outline(self._binding.document.draft)
        doses = dict(
            compress(zip(outline.levels, outline.labels, strict=True), outline.blank_grid.available)
        )
        if "chance" in test:
            places = {key: PLACES[key] for key in ("next", "current")} | doses
            low, high = (
                self._blank(
                    Blank((*path, "chance", end), f"{name}, the {which} rate", typed.PERCENT)
                )
                for end, which in enumerate(("lower", "higher"))
            )
            least = self._blank(Blank((*path, "at_least"), f"{name}, the chance", typed.PERCENT))
            place = self._choice((*path, "at"), f"{name}, the dose", places, "next")
            return [
                [_words("At"), place, _words("it is at least"), least, _words("% likely")],
                [_words("that the DLT rate is from"), low, _words("to"), high, _words("%")],
            ]
        place = self._choice((*path, "at"), f"{name}, where", PLACES | doses, "trial")
        least = self._blank(Blank((*path, "at_least"), f"{name}, the number"))
        counted = self._picker(
            f"{name}, what is counted",
            _COUNTED,
            test["count"],
            lambda what: self._change(path, partial(edits.counting, what=what)),
        )
        lines = [[place, _words("has at least"), least, counted]]
        if "grade" in test:
            lines.append(
                [
                    self._choice((*path, "grade"), f"{name}, the grade", _GRADES),
                    label("Each patient counts once.", "muted", wraps=False),
                ]
            )
        return lines


def _grouped(group: str, condition: Any) -> Any:
    return {group: [condition, edits.A_DLT]}
