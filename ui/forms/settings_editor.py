"""A rule that is off, or else on with a few settings of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

from PySide6.QtWidgets import QCheckBox

from engine.common.problems import KeyPath
from engine.designs.catalogue import registry
from engine.study.declared import Setting, declared_in
from engine.study.draft import ABSENT
from ui.forms.editors import Binding, Editor
from ui.forms.field import Field
from ui.widgets.basic import column, holder
from ui.widgets.theme import SMALL


class SettingsEditor(Editor):
    is_wide = True

    def __init__(self, binding: Binding, editor_of: Callable[[Binding, Setting], Editor]) -> None:
        super().__init__(binding)
        method = registry.method(binding.document.value((*binding.path[:2], "method")))
        model = get_args(method.Settings.model_fields[str(binding.path[-1])].annotation)[0]
        usual = {key: each.default for key, each in model.model_fields.items()}
        self.switch = QCheckBox("Allow it")
        self.switch.setAccessibleName(binding.label)
        self.switch.clicked.connect(lambda is_on: binding.choose(usual if is_on else None))
        self.fields = {
            key: Field(
                editor_of(
                    _Part(binding.document, (*binding.path, key), each.label, usual[key]), each
                ),
                each.help,
            )
            for key, each in declared_in(model).items()
        }
        self._parts = holder(column(*self.fields.values()))
        self.setFocusProxy(self.switch)
        self.setLayout(column(self.switch, self._parts, spacing=SMALL))

    def refresh(self, usual: Any = None) -> None:
        self.switch.setChecked(is_on := self.binding.value is not None)
        self._parts.setVisible(is_on)
        for each in self.fields.values() if is_on else ():
            each.refresh()

    def shows(self, problem_path: KeyPath) -> bool:
        return len(problem_path) > len(self.binding.path)


@dataclass(frozen=True)
class _Part(Binding):
    """With none of its settings stated the rule would be off, so a default is written out."""

    def set(self, value: Any) -> None:
        super().set(self.default if value is ABSENT and self._is_alone else value)

    @property
    def _is_alone(self) -> bool:
        return {*self.document.value(self.path[:-1])} <= {self.path[-1]}
