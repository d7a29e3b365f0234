"""Lets the cells of a tree hold sentences, and wrap."""

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtWidgets import QStyledItemDelegate, QStyleOptionViewItem, QTreeWidget

from ui.widgets.entry_table import Index
from ui.widgets.theme import GAP


class Wrapping(QStyledItemDelegate):
    """Gives a row the height that its text needs, which a tree does not do by itself."""

    def __init__(self, tree: QTreeWidget) -> None:
        super().__init__(tree)
        self._tree = tree
        tree.header().sectionResized.connect(tree.scheduleDelayedItemsLayout)

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        room = QRect(0, 0, max(self._tree.columnWidth(index.column()) - 2 * GAP, 100), 0)
        text = index.data() or ""
        needed = self._tree.fontMetrics().boundingRect(room, Qt.TextFlag.TextWordWrap, text)
        return QSize(room.width(), needed.height() + GAP)
