"""The designs that can be added: a few that are suggested, and the rest folded away by purpose."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QPushButton, QWidget

from engine.designs.catalogue import registry
from engine.selfcheck.coverage import checks_in_words
from engine.study.draft import Draft
from ui.editing.designs import other_methods, suggested_methods
from ui.widgets.basic import Fold, button, column, empty_out, holder, label, row
from ui.widgets.theme import GAP


class DesignOffers(QWidget):
    def __init__(self, on_add: Callable[[str], None]) -> None:
        super().__init__()
        self._on_add = on_add
        self.add_buttons: dict[str, QPushButton] = {}
        self.groups: dict[str, Fold] = {}
        self._offered: list[str] = []
        self._parts = column()
        self.setLayout(self._parts)

    def show_for(self, draft: Draft) -> None:
        if (suggested := suggested_methods(draft)) == self._offered:
            return
        self._offered, self.groups, self.add_buttons = suggested, {}, {}
        empty_out(self._parts)
        self._parts.addWidget(label("Suggested by your answers on the Trial page", "strong"))
        for key in suggested:
            self._parts.addWidget(self._offer(key))
        for heading, keys in other_methods(draft).items():
            cards = holder(column(*map(self._offer, keys)))
            self.groups[heading] = Fold(f"{heading} ({len(keys)})", cards)
        folds = column(
            label("Other designs, by purpose", "strong"), *self.groups.values(), spacing=0
        )
        self._parts.addWidget(holder(folds))

    def _offer(self, key: str) -> QWidget:
        about = registry.method(key).about
        add = self.add_buttons[key] = button("Add", partial(self._on_add, key))
        add.setAccessibleName(f"Add {about.title}")
        words = column(
            label(f"{about.title}  ·  {about.full_name}", "strong"),
            label(about.summary),
            label(f"It assumes {about.assumes} {checks_in_words(key)}", "help"),
            *(
                label(f"Unconfirmed: {each}", "caution" if about.is_doubtful else "help")
                for each in about.unconfirmed
            ),
            spacing=2,
        )
        line = row(words, add, margin=GAP + 4)
        line.setStretch(0, 1)
        return holder(line, "card")
