"""Sentences as a list, in which a long one wraps under its own first word."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QSizeF, Qt
from PySide6.QtGui import QTextCursor, QTextListFormat
from PySide6.QtWidgets import QTextBrowser

from ui.widgets.theme import WIDE


class Bullets(QTextBrowser):
    """Plain text that can be selected, and is as tall as it needs to be."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setProperty("role", "bullets")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.document().setDocumentMargin(0)
        self.document().setIndentWidth(WIDE)
        self.document().documentLayout().documentSizeChanged.connect(self._fit)

    def text(self) -> str:
        return self.toPlainText()

    def say(self, sentences: Sequence[str]) -> None:
        if (text := "\n".join(sentences)) == self.text():
            return
        self.setPlainText(text)
        if text:
            everything = QTextCursor(self.document())
            everything.select(QTextCursor.SelectionType.Document)
            everything.createList(QTextListFormat.Style.ListDisc)

    def _fit(self, size: QSizeF) -> None:
        self.setFixedHeight(math.ceil(size.height()))
