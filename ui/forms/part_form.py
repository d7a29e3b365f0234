"""The form of one part of a whole trial, made from its declared settings."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from PySide6.QtWidgets import QWidget

from engine.study.declared import Setting
from ui.forms.design_form import EDITORS
from ui.forms.editors import Binding
from ui.forms.field import Field
from ui.widgets.basic import Fold, column, holder
from ui.widgets.theme import WIDE


class PartForm(QWidget):
    def __init__(
        self, settings: Mapping[str, Setting], bind: Callable[[str, Setting], Binding]
    ) -> None:
        super().__init__()
        self._settings = settings
        self.fields = {
            key: Field(EDITORS[each.kind](bind(key, each), each), each.help)
            for key, each in settings.items()
        }
        basic, advanced = (
            [field for key, field in self.fields.items() if settings[key].advanced == is_advanced]
            for is_advanced in (False, True)
        )
        self.fold = Fold("Advanced", holder(column(*advanced, spacing=WIDE)))
        self.setLayout(column(*basic, self.fold, spacing=WIDE))
        self.fold.setVisible(bool(advanced))

    def refresh(self, offered: Collection[str], usual: Mapping[str, Any]) -> None:
        values = {key: field.editor.binding.value for key, field in self.fields.items()}
        for key, field in self.fields.items():
            setting = self._settings[key]
            is_shown = field.has_problem or (key in offered and setting.applies(values))
            field.setVisible(bool(is_shown))
            if is_shown:
                field.refresh(usual.get(key))
            if field.has_problem and setting.advanced:
                self.fold.unfold()
