"""The field for how late a scenario's DLTs come."""

from dataclasses import dataclass
from typing import Any

from PySide6.QtWidgets import QWidget

from engine.study.draft import ABSENT
from engine.study.model import EVEN_ONSET
from ui.editing import typed
from ui.editing.scenarios import with_scenario_value
from ui.forms.editors import Binding, TextEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, button, column, empty_out, row
from ui.widgets.theme import SMALL

_KEY, _LABEL = "late_share", "DLTs that come in the second half of the window"


@dataclass(frozen=True)
class _OfScenario(Binding):
    """A generated scenario becomes the user's own when it is edited."""

    def set(self, value: Any) -> None:
        draft = with_scenario_value(self.document.draft, int(self.path[1]), (_KEY,), value)
        self.document.edit(draft, "Late onset", self.path)


class LateOnset(QWidget):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__()
        self._document, self._live = document, live
        self._position, self._count = -1, 0
        self._holder = column()
        self.field: Field
        self.everywhere = button("Use it in every scenario", self._spread, "link")
        self.setLayout(column(self._holder, row(self.everywhere, STRETCH), spacing=SMALL))

    def _spread(self) -> None:
        draft, share = self._document.draft, self._document.value(self.field.path, ABSENT)
        for at in range(self._count):
            draft = with_scenario_value(draft, at, (_KEY,), share)
        self._document.end_gesture()
        self._document.edit(draft, "Late onset")

    def show_scenario(self, position: int, scenarios: list[dict[str, Any]], name: str) -> None:
        if position != self._position:
            self._position = position
            empty_out(self._holder)
            binding = _OfScenario(self._document, ("scenarios", position, _KEY), _LABEL, EVEN_ONSET)
            self.field = Field(editor := TextEditor(binding, typed.PERCENT), "")
            editor.line.textEdited.connect(lambda: self._live.show_scenario(position))
            self._holder.addWidget(self.field)
        self._count = len(scenarios)
        self.field.reword(_LABEL, f"In “{name}”. With 50%, a DLT is as likely on any day.")
        self.field.refresh()
        self.everywhere.setVisible(len({repr(each.get(_KEY)) for each in scenarios}) > 1)
