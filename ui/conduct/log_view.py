"""The Log tab of the Run the trial page."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QHeaderView,
    QTreeWidgetItem,
)

from engine.common.tables import Cell, Table
from engine.conduct.seal import outside_edits
from engine.study.draft import value_at
from ui.conduct.views import TreeView
from ui.editing.log import log_of
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import column, label, row, tooltip
from ui.widgets.messages import Messages
from ui.widgets.wrapping import Wrapping

_KINDS = {
    "entry": "Entry",
    "correction": "Correction",
    "advice": "Advice",
    "decision": "Decision",
    "design": "Design changed",
    "amendment": "Amendment",
    "notice": "Notice",
}


class LogView(TreeView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live, "Log", ["When", "Who", "What", "Details"])
        self.tree.setRootIsDecorated(False)
        self.tree.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.tree.header().setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        self.tree.setItemDelegateForColumn(3, Wrapping(self.tree))
        self.hint, self.messages = label(role="muted"), Messages()
        top = row(self.hint, self.copy, self.save)
        top.setStretch(0, 1)
        self.setLayout(column(top, self.messages, self.tree))

    def table(self) -> Table:
        rows = [
            [
                each["time"],
                each.get("author", ""),
                _KINDS[each["kind"]],
                f"{each['arm']}. {each['text']}" if each.get("arm") else each["text"],
                each.get("reason", ""),
                each.get("hash", ""),
            ]
            for each in log_of(self.document.whole)
        ]
        headings = "When", "Who", "What", "Details", "Reason", "Hash"
        return Table(list(map(Cell, headings)), [list(map(Cell, each)) for each in rows])

    def refresh(self) -> None:
        draft = self.document.whole
        edits = [
            *outside_edits(draft),
            *(each["text"] for each in log_of(draft) if each["kind"] == "notice"),
        ]
        self.messages.say(edits[-1:])
        seal = value_at(draft, ("trial", "seal", "log"))
        self.hint.setText(
            "Newest first. Nothing is ever taken out: a correction is a new entry."
            + (f" The last has the hash {seal[:16]}." if seal else "")
        )
        self.tree.clear()
        for time, author, kind, details, reason, _ in reversed(self.table().rows):
            text = details.text + f" Reason: {reason}" * (reason.text not in details.text)
            when = time.text[:16].replace("T", "  ")
            item = QTreeWidgetItem(
                self.tree, [f"{when}   ", f"{author.text[:30]}   ", f"{kind}   ", text]
            )
            item.setToolTip(3, tooltip(text))
