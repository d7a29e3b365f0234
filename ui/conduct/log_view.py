"""The Log tab of the Run the trial page."""

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtWidgets import (
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTreeWidget,
    QTreeWidgetItem,
)

from engine.common.tables import Cell, Table
from engine.conduct.seal import outside_edits
from ui.conduct.views import TreeView
from ui.editing.log import log_of
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import column, label, row, tooltip
from ui.widgets.entry_table import Index
from ui.widgets.messages import Messages
from ui.widgets.theme import GAP

_KINDS = {
    "entry": "Entry",
    "correction": "Correction",
    "advice": "Advice",
    "decision": "Decision",
    "design": "Design changed",
    "notice": "Notice",
}


class _Wrapping(QStyledItemDelegate):
    """Gives a row the height that its text needs, which a tree does not do by itself."""

    def __init__(self, tree: QTreeWidget) -> None:
        super().__init__(tree)
        self._tree = tree
        tree.header().sectionResized.connect(tree.scheduleDelayedItemsLayout)

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        room = QRect(0, 0, max(self._tree.columnWidth(index.column()) - 2 * GAP, 100), 0)
        needed = self._tree.fontMetrics().boundingRect(room, Qt.TextFlag.TextWordWrap, index.data())
        return QSize(room.width(), needed.height() + GAP)


class LogView(TreeView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live, "Log", ["When", "Who", "What", "Details"])
        self.tree.setRootIsDecorated(False)
        self.tree.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.tree.header().setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        self.tree.setItemDelegateForColumn(3, _Wrapping(self.tree))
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
                each["text"],
                each.get("reason", ""),
                each.get("hash", ""),
            ]
            for each in log_of(self.document.draft)
        ]
        headings = "When", "Who", "What", "Details", "Reason", "Hash"
        return Table(list(map(Cell, headings)), [list(map(Cell, each)) for each in rows])

    def refresh(self) -> None:
        draft = self.document.draft
        edits = [
            *outside_edits(draft),
            *(each["text"] for each in log_of(draft) if each["kind"] == "notice"),
        ]
        self.messages.say(edits[-1:])
        seal = self.document.value(("trial", "seal", "log"))
        self.hint.setText(
            "Newest first. Nothing is ever taken out: a correction is a new entry."
            + (f" The last has the hash {seal[:16]}." if seal else "")
        )
        self.tree.clear()
        for time, author, kind, details, reason, _ in reversed(self.table().rows):
            text = details.text + (f" Reason: {reason}" if reason.text else "")
            when = time.text[:16].replace("T", "  ")
            item = QTreeWidgetItem(
                self.tree, [f"{when}   ", f"{author.text[:30]}   ", f"{kind}   ", text]
            )
            item.setToolTip(3, tooltip(text))
