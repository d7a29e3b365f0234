"""The manual, read from the same Markdown files as the project's documentation."""

import re
from collections.abc import Iterator
from functools import cache

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import (
    QBrush,
    QColor,
    QImage,
    QKeySequence,
    QShortcut,
    QTextBlock,
    QTextCharFormat,
    QTextCursor,
    QTextDocument,
    QTextFrameFormat,
    QTextTable,
)
from PySide6.QtWidgets import (
    QDialog,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QTextBrowser,
    QWidget,
)

from resources import MANUAL
from ui.widgets import theme
from ui.widgets.basic import STRETCH, button, column, holder, row, set_width
from ui.widgets.theme import GAP, WIDE

CONTENTS = "README.md"
_LINK = re.compile(r"\[([^\]]+)\]\(([\w/-]+\.md)\)")
_PICTURE = re.compile(r"!\[[^\]]*\]\(([\w-]+\.png)\)")
_LEAST_PICTURE = 400
_PARTS = {
    "": "Guides",
    "designs": "Methods",
    "reference": "Reference",
    "development": "Development",
}


def slug(heading: str) -> str:
    """A heading's anchor, as Markdown sites make it."""
    return re.sub(r"[^\w\- ]", "", heading.casefold()).replace(" ", "-")


@cache
def text_of(page: str) -> str:
    return (MANUAL / page).read_text("utf-8")


@cache
def pages() -> dict[str, str]:
    """Each page's title, in the order of the contents."""
    names = dict.fromkeys([CONTENTS, *(name for _, name in _LINK.findall(text_of(CONTENTS)))])
    return {name: text_of(name).partition("\n")[0].lstrip("# ") for name in names}


def _folder(page: str) -> str:
    return page.rpartition("/")[0]


def _heading(title: str, contents: QListWidget) -> QListWidgetItem:
    heading, font = QListWidgetItem(title.upper(), contents), contents.font()
    font.setBold(True)
    heading.setFont(font)
    heading.setFlags(Qt.ItemFlag.NoItemFlags)
    return heading


def _blocks(document: QTextDocument) -> Iterator[QTextBlock]:
    block = document.begin()
    while block.isValid():
        yield block
        block = block.next()


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Dosecraft manual")
        self.page = CONTENTS
        self._visited: list[tuple[str, int]] = []
        self.search = QLineEdit(placeholderText="Search", clearButtonEnabled=True)
        self.search.setAccessibleName("Search the manual")
        self.search.textChanged.connect(self._filter)
        self.search.returnPressed.connect(self._find_next)
        self.contents = QListWidget()
        self.contents.setAccessibleName("Pages of the manual")
        self.contents.setProperty("role", "contents")
        self.contents.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._items: dict[str, QListWidgetItem] = {}
        self._headings: dict[str, QListWidgetItem] = {}
        for name, title in pages().items():
            if (folder := _folder(name)) not in self._headings:
                self._headings[folder] = _heading(_PARTS[folder], self.contents)
            self._items[name] = QListWidgetItem(title, self.contents)
            self._items[name].setData(Qt.ItemDataRole.UserRole, name)
        self.contents.currentItemChanged.connect(self._open_item)
        self.text = QTextBrowser(openLinks=False)
        self.text.setAccessibleName("The manual")
        self.text.setProperty("role", "manual")
        self.text.anchorClicked.connect(self._follow)
        self.back, close = button("Back", self._go_back), button("Close", self.close)
        for each in (self.back, close):
            each.setAutoDefault(False)
        side = holder(column(self.search, self.contents, row(self.back, STRETCH, close)))
        set_width(side, 270)
        self.setLayout(row(side, self.text, margin=GAP + 4, spacing=GAP + 4))
        QShortcut(QKeySequence.StandardKey.Find, self, self.search.setFocus)
        self.resize(min(1080, parent.width() - 60), parent.height() - 60)

    def open_at(self, place: str) -> None:
        """`place` is a page, and perhaps "#" and a heading."""
        page, _, anchor = place.partition("#")
        if not self.text.document().isEmpty():
            self._visited.append((self.page, self.text.verticalScrollBar().value()))
        self._show(page if page in pages() else CONTENTS)
        headings = (
            each for each in _blocks(self.text.document()) if each.blockFormat().headingLevel()
        )
        if found := next((each for each in headings if slug(each.text()) == anchor), None):
            top = self.text.document().documentLayout().blockBoundingRect(found).top()
            self.text.verticalScrollBar().setValue(int(top) - GAP)
        elif self.search.text():
            self._find_next()

    def _open_item(self, item: QListWidgetItem | None) -> None:
        if item and (page := item.data(Qt.ItemDataRole.UserRole)):
            self.open_at(page)

    def _show(self, page: str) -> None:
        self.page = page
        self.contents.blockSignals(True)
        self.contents.setCurrentItem(self._items[page])
        self.contents.blockSignals(False)
        self.back.setEnabled(bool(self._visited))
        self.text.setMarkdown(text_of(page))
        self._add_pictures(page)
        _style(self.text.document())
        self.text.moveCursor(QTextCursor.MoveOperation.Start)
        # The scroll bar knows its range only once the whole page is laid out.
        self.text.document().size()

    def _add_pictures(self, page: str) -> None:
        """Add a page's pictures at the text's width. Qt would not find them, nor smooth them."""
        document, dots = self.text.document(), self.devicePixelRatioF()
        width = round(max(self.text.viewport().width() - 4 * WIDE, _LEAST_PICTURE) * dots)
        for name in _PICTURE.findall(text_of(page)):
            whole = QImage(str((MANUAL / page).with_name(name)))
            picture = whole.scaledToWidth(
                min(width, whole.width()), Qt.TransformationMode.SmoothTransformation
            )
            picture.setDevicePixelRatio(dots)
            document.addResource(
                QTextDocument.ResourceType.ImageResource.value, QUrl(name), picture
            )

    def _follow(self, link: QUrl) -> None:
        target = QUrl(f"file:///{self.page}").resolved(link)
        self.open_at(f"{target.path().lstrip('/')}#{target.fragment()}")

    def _go_back(self) -> None:
        page, position = self._visited.pop()
        self._show(page)
        self.text.verticalScrollBar().setValue(position)

    def _filter(self, words: str) -> None:
        for name, item in self._items.items():
            text = " ".join(text_of(name).casefold().split())
            item.setHidden(words.strip().casefold() not in text)
        found = {_folder(name) for name, item in self._items.items() if not item.isHidden()}
        for folder, heading in self._headings.items():
            heading.setHidden(folder not in found)

    def _find_next(self) -> None:
        """Find the words on this page, or else on the next that has the words."""
        if self.text.find(self.search.text().strip()):
            return
        names = list(pages())
        after = names.index(self.page) + 1
        for name in names[after:] + names[:after]:
            if not self._items[name].isHidden():
                self._show(name)
                self.text.find(self.search.text().strip())
                return


def _style(document: QTextDocument) -> None:
    """Qt's Markdown ignores style sheets, and comes out cramped."""
    colours, cursor = theme.current(), QTextCursor(document)
    cursor.beginEditBlock()
    document.setDocumentMargin(WIDE + GAP)
    for block in _blocks(document):
        spacing, place = block.blockFormat(), QTextCursor(block)
        if place.currentTable() is None and not spacing.nonBreakableLines():
            spacing.setTopMargin(WIDE + GAP if spacing.headingLevel() > 1 else 3)
            spacing.setBottomMargin(3 if block.textList() else GAP)
            spacing.setLineHeight(112, 1)
            place.setBlockFormat(spacing)
        for part in block.textFormats():
            look = QTextCharFormat()
            if (
                part.format.fontFixedPitch()
                or part.format.fontFamilies()
                or spacing.nonBreakableLines()
            ):
                look.setProperty(QTextCharFormat.Property.FontPixelSize, 12)
            if part.format.fontWeight() > 500:
                look.setFontWeight(600)
            if part.format.isAnchor():
                look.setForeground(QColor(colours.accent))
            place.setPosition(block.position() + part.start)
            place.setPosition(
                block.position() + part.start + part.length, QTextCursor.MoveMode.KeepAnchor
            )
            place.mergeCharFormat(look)
    for table in (
        each for each in document.rootFrame().childFrames() if isinstance(each, QTextTable)
    ):
        ruling = table.format()
        ruling.setCellPadding(5)
        ruling.setBorder(1)
        ruling.setBorderCollapse(True)
        ruling.setBorderStyle(QTextFrameFormat.BorderStyle.BorderStyle_Solid)
        ruling.setBorderBrush(QBrush(QColor(colours.border)))
        ruling.setBottomMargin(GAP)
        table.setFormat(ruling)
    cursor.endEditBlock()
