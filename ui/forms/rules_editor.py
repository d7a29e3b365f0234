"""The list of a design's own rules, and the way to add one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QApplication, QFrame, QWidget

from engine.designs.catalogue import registry
from engine.designs.priors.ladder_priors import target_range
from engine.study.draft import ABSENT, with_value
from ui.editing import own_rules as edits
from ui.editing import typed
from ui.editing.designs import built_alone
from ui.editing.outline import Outline
from ui.editing.scenarios import with_responses
from ui.forms.editors import Binding, Editor, Line
from ui.forms.rule_builder import RuleBuilder
from ui.widgets.basic import STRETCH, button, column, empty_out, label, menu_button, row
from ui.widgets.messages import Messages, texts_of
from ui.widgets.theme import GAP, SMALL

_ADD, _ANOTHER = "Add a rule…", "Another rule, with and, or and not"


class RuleCard(QFrame):
    def __init__(self, editor: "RulesEditor", position: int) -> None:
        super().__init__()
        self.setProperty("role", "rule")
        self._editor, title = editor, f"Rule {position + 1}"
        self._binding = replace(editor.binding, path=(*editor.binding.path, position))
        naming = replace(self._binding, path=(*self._binding.path, "name"))
        self.name: Line = Line(naming, typed.TEXT, lambda: naming.set(self.name.typed or ABSENT))
        self.name.setAccessibleName(f"{title}: Name")
        self.in_parts = button("Change the conditions", self._take_apart, "link")
        self.remove = button("Remove", lambda: editor.remove(position), "link")
        self.remove.setAccessibleName(f"Remove rule {position + 1}")
        self.is_in_parts = False
        self._made_for: object = None
        self._body, self.messages = column(), Messages()
        self.builder: RuleBuilder
        top = row(label(title, "strong", wraps=False), self.name, self.in_parts, self.remove)
        self.setLayout(column(top, self._body, self.messages, spacing=SMALL + 2, margin=GAP))

    def _take_apart(self) -> None:
        self.is_in_parts = True
        self.refresh()

    def refresh(self) -> None:
        document, rule, path = self._binding.document, self._binding.value, self._binding.path
        sentence = None if self.is_in_parts else edits.sentence_for(rule)
        # A rule must not turn into a sentence under the hands of someone who is building it.
        self.is_in_parts = sentence is None
        outline = edits.outline_of(rule), sentence, Outline(document.draft).labels
        if outline != self._made_for:
            self._made_for = outline
            self._rebuild(sentence)
        self.builder.refresh()
        self.in_parts.setVisible(sentence is not None)
        self.name.show_value(rule.get("name"), "A name, if you like")
        place = self.builder.place_of
        self.messages.say(
            texts_of(self.builder.show_problems(document.problems_under(path)), place),
            [each.message for each in document.cautions_under(path)] + self.builder.doubts(),
        )

    def _rebuild(self, sentence: edits.Sentence | None) -> None:
        focused = QApplication.focusWidget()
        name = focused.accessibleName() if focused and self.isAncestorOf(focused) else ""
        empty_out(self._body)
        editor = self._editor
        self.builder = RuleBuilder(self._binding, sentence, editor.on_target, editor.effects)
        self._body.addWidget(self.builder)
        self.builder.show()
        for each in self.builder.findChildren(QWidget) if name else ():
            if each.accessibleName() == name:
                each.setFocus()


class RulesEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding)
        self.cards: list[RuleCard] = []
        self._list = column()
        offers = {each.offer: partial(self._add, each) for each in edits.SENTENCES}
        self.add = menu_button(_ADD, offers | {_ANOTHER: partial(self._add, None)})
        self.share = button("Give the other designs these rules", self._share, "link")
        self.setFocusProxy(self.add)
        self.setLayout(column(self._list, row(self.add, STRETCH, self.share), spacing=SMALL))
        self.effects = self._effects_of(binding.document.value(binding.path[:2]))

    @staticmethod
    def _effects_of(design: dict[str, Any]) -> dict[str, str]:
        sizes_own = registry.method(design["method"]).sizes_own_cohorts
        return {
            key: text for key, text in edits.EFFECTS.items() if key != "cohort" or not sizes_own
        }

    def on_target(self) -> Sequence[float]:
        """The design's own target range if it has one, and else the usual one."""
        draft, position = self.binding.document.draft, int(self.binding.path[1])
        design = built_alone(with_value(draft, self.binding.path, ABSENT), position)
        target = design.plan.target if design else Outline(draft).target or 0.25
        return (design and design.text.sought_interval) or target_range(target)

    def _store(self, draft: dict[str, Any], name: str) -> None:
        self.binding.document.end_gesture()
        self.binding.document.edit(with_responses(draft), name)

    def _with(self, rules: list[Any]) -> dict[str, Any]:
        return with_value(self.binding.document.draft, self.binding.path, rules or ABSENT)

    def _add(self, usual: edits.Sentence | None) -> None:
        rule = usual.made_for(self.on_target()) if usual else edits.NEW_RULE
        self._store(self._with([*self.binding.value, rule]), "Add a rule")

    def remove(self, position: int) -> None:
        rules = list(self.binding.value)
        self._store(self._with(rules[:position] + rules[position + 1 :]), "Remove a rule")

    def _shared(self) -> dict[str, Any]:
        """The draft in which every other design has these rules too, where it can take them."""
        draft, rules = self.binding.document.draft, self.binding.value
        for at, design in enumerate(draft["designs"]):
            own, effects = design.get("own_rules", []), self._effects_of(design)
            added = [each for each in rules if each["do"] in effects and each not in own]
            draft = with_value(draft, ("designs", at, "own_rules"), [*own, *added] or ABSENT)
        return draft

    def _share(self) -> None:
        self._store(self._shared(), "Share the rules")

    def refresh(self, usual: Any = None) -> None:
        count = len(self.binding.value)
        if count != len(self.cards):
            kept = [each.is_in_parts for each in self.cards] if count > len(self.cards) else []
            empty_out(self._list)
            self.cards = [RuleCard(self, at) for at in range(count)]
            for card, is_in_parts in zip(self.cards, kept, strict=False):
                card.is_in_parts = is_in_parts
            for card in self.cards:
                self._list.addWidget(card)
        for card in self.cards:
            card.refresh()
        self.share.setVisible(count > 0 and self._shared() != self.binding.document.draft)

    def shows(self, problem_path: tuple[str | int, ...]) -> bool:
        return len(problem_path) > len(self.binding.path)
