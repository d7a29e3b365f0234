"""The fields for how a scenario's toxicity goes on after the first cycle."""

from dataclasses import dataclass
from typing import Any

from PySide6.QtWidgets import QFrame

from engine.common.wording import listed, percent
from engine.study.cycles import SHAPES, factors_of, shape_of
from engine.study.draft import is_number
from ui.editing import scenarios as edits
from ui.editing import typed
from ui.editing.course import cycles_in
from ui.forms.editors import Binding, TextEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, Picker, column, empty_out, label, row, set_width
from ui.widgets.theme import SMALL, WIDE

_KEY, _LABEL = "later_cycles", "After the first cycle, toxicity is"
_OWN = "as the factors say"


@dataclass(frozen=True)
class _OfScenario(Binding):
    def set(self, value: Any) -> None:
        draft = edits.with_truth_changed(self.document.draft, int(self.path[1]), (_KEY,), value)
        self.document.edit(draft, "Later cycles", self.path)


class LaterCyclesCard(QFrame):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__()
        self._document, self._live, self._position = document, live, -1
        self.shape = Picker(_LABEL, 16)
        self.shape.activated.connect(self._choose)
        self.rates, self._holder = label(role="help"), column()
        self.field: Field
        self.setProperty("role", "card")
        top = row(label(_LABEL, "strong", wraps=False), self.shape, STRETCH)
        self.setLayout(column(top, self.rates, self._holder, margin=WIDE, spacing=SMALL + 2))

    def _choose(self, at: int) -> None:
        if at < len(SHAPES):
            self._live.show_scenario(self._position)
            self.field.editor.binding.choose(
                factors_of(SHAPES[at], cycles_in(self._document.draft))
            )

    def show_scenario(self, position: int, scenario: dict[str, Any]) -> None:
        draft = self._document.draft
        if position != self._position:
            self._position = position
            empty_out(self._holder)
            binding = _OfScenario(self._document, ("scenarios", position, _KEY), "Factors")
            editor = TextEditor(binding, typed.DECIMALS, is_wide=False)
            set_width(editor, 200)
            self.field = Field(editor, "Each later cycle's risk, as a multiple of the first's.")
            editor.line.textEdited.connect(lambda: self._live.show_scenario(position))
            self._holder.addWidget(self.field)
        factors = edits.factors_in(draft, scenario)
        shape = shape_of(factors)
        self.shape.offer([*SHAPES, *[_OWN] * (not shape)], (*SHAPES, None).index(shape))
        self.field.refresh(factors)
        first, text = scenario["toxicity"], ""
        if all(is_number(each) and 0 <= each <= 1 for each in first):
            rates = (percent(each, 0) for each in edits.cumulative_rates(draft, scenario, first))
            text = f"Over all {cycles_in(draft)} cycles, the DLT rates are then {listed(rates)}."
        self.rates.setText(text)
