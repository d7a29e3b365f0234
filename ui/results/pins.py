"""Keeps a result, and shows how a later one differs from it."""

from collections.abc import Callable

from engine.common.problems import InputError
from engine.results.figures import BY_KEY
from engine.results.pins import Contrast
from engine.results.whole_trial import WholeTrial
from engine.simulation.snapshot import Snapshot
from engine.study.draft import Draft
from engine.study.model import Pin
from ui.editing import pins as edits
from ui.plots.result_table import ResultTable
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import STRETCH, Picker, button, column, label, row
from ui.widgets.messages import Messages

_CAPTION = "Pinned → now, then the difference ± its paired error."


class Pins(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.pin, self.unpin = (
            button("Pin this result", self._pin),
            button("Remove pin", self._unpin),
        )
        self.go_back = button("Go back to it", self._go_back)
        self.picker = Picker("Pinned result to compare with", 32)
        self.picker.activated.connect(self.refresh)
        self._hint = label(
            "A pin keeps these figures, to compare after a change.", "help", wraps=False
        )
        self.messages, self.table = (
            Messages(1),
            ResultTable("Against the pinned result", narrowest=170),
        )
        self.marked.append(self.table)
        controls = row(self.pin, self._hint, self.picker, self.go_back, self.unpin, STRETCH)
        self.setLayout(column(controls, self.messages, self.table))
        document.changed.connect(self.refresh_if_visible)

    @property
    def _place(self) -> int:
        """The position of the pin that is compared with, or -1."""
        return self.picker.currentIndex() - 1

    def refresh(self) -> None:
        names, chosen = [each["name"] for each in self.document.value(("pins",), ())], self._place
        is_same = self.picker.count() == len(names) + 1
        choices = ["No comparison", *(f"Against: {name}" for name in names)]
        self.picker.offer(choices, chosen + 1 if is_same else len(names))
        self.picker.setVisible(bool(names))
        self._hint.setVisible(not names)
        for part in (self.go_back, self.unpin, self.table):
            part.setVisible(self._place >= 0)
        super().refresh()

    def draw(self, snapshot: Snapshot) -> None:
        if self._place < 0:
            return
        group = WholeTrial(snapshot).groups[0]
        by, comparison = group.by, group.comparison
        measures = [BY_KEY[key] for key in (by.accuracy, by.overdosed, by.patients, by.length)]
        pin = Pin.model_validate(self.document.draft["pins"][self._place])
        table = Contrast(pin, snapshot).table(comparison.averaged, measures)
        self.table.show_table(table, f"{comparison.scope()}. {_CAPTION}")

    def mark(self) -> None:
        super().mark()
        self.pin.setEnabled(self.live.state is State.COMPLETE)

    def _edit(self, change: Callable[[Draft], Draft], name: str) -> None:
        try:
            self.document.edit(change(self.document.draft), name)
        except InputError as error:
            self.messages.say([str(error)])
        else:
            self.messages.say()

    def _pin(self) -> None:
        if snapshot := self.live.snapshot:
            self._edit(lambda draft: edits.with_pin(draft, snapshot), "Pin")

    def _unpin(self) -> None:
        self._edit(lambda draft: edits.without_pin(draft, self._place), "Remove pin")

    def _go_back(self) -> None:
        self._edit(lambda draft: edits.as_pinned(draft, self._place), "Go back to pin")
