"""The Protocol page: a preview of the protocol section, and its files."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QGuiApplication, QImage, QTextDocument
from PySide6.QtWidgets import QTextBrowser

from engine.files.disk import write_atomically
from engine.report.blocks import Figure, Report
from engine.report.protocol import protocol, protocol_design
from engine.simulation.snapshot import Snapshot
from ui.protocol.figures import picture
from ui.protocol.files import KINDS, report_file
from ui.protocol.rich_text import text_document
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Worker
from ui.widgets import dialogs
from ui.widgets.basic import STRETCH, Picker, button, label, row
from ui.widgets.messages import Messages
from ui.widgets.page import Page

_PAPER_WIDTH = 820
_TOO_LONG = (
    "With this many designs and scenarios the section runs to hundreds of pages. There is no "
    "preview, and saving it can hold up the window for minutes. Keep only those that the protocol "
    "needs."
)


class ProtocolPage(Page):
    title = "Protocol"
    manual_place = "protocol.md"
    keys = ("protocol_design",)
    has_preview = False

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.report: Report | None = None
        self._snapshot: Snapshot | None = None
        self._pictures: dict[Figure, QImage] = {}
        self._shown: QTextDocument | None = None
        self.design = Picker("The trial's design", 22)
        self.design.activated.connect(
            lambda: document.set(("protocol_design",), self.design.currentText(), "Design")
        )
        self.save_buttons = {
            suffix: button(f"Save as {name}…", partial(self._save, suffix))
            for suffix, name in KINDS.items()
        }
        self.messages = Messages()
        self.paper = QTextBrowser(openLinks=False)
        self.paper.setAccessibleName("Preview of the protocol section")
        self.paper.setProperty("role", "paper")
        self.paper.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.paper.setMaximumWidth(_PAPER_WIDTH)
        self._writer = Worker(self)
        self._writer.succeeded.connect(self._receive)
        self._timer = QTimer(self, interval=0)
        self._timer.timeout.connect(self._draw_next_figure)
        paper = row(STRETCH, self.paper, STRETCH)
        paper.setStretch(1, 100)
        self.lay_out(
            "The protocol section",
            "It is written from the design's own settings. Yellow marks what only you can add.",
            row(
                label("The trial will use", "strong", wraps=False),
                self.design,
                STRETCH,
                *self.save_buttons.values(),
            ),
            self.messages,
            paper,
            scrolls=False,
        )
        live.state_changed.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        study, snapshot = self.document.study, self.live.snapshot
        is_ready = self.live.is_final and study is not None and snapshot is not None
        for part in (self.design, *self.save_buttons.values()):
            part.setEnabled(is_ready)
        if not is_ready or study is None or snapshot is None:
            self.report = self._snapshot = None
            self._writer.cancel()
            self.design.offer(["Waiting for the results"], 0)
            self._show(QTextDocument(self))
            self.messages.say(note="The section appears once the simulation is complete.")
            return
        snapshot = snapshot.retitled(study)
        design = protocol_design(study, snapshot.rules)
        self.design.offer(snapshot.designs, design)
        if self._snapshot is None or self._snapshot.study != study:
            self.messages.say(cautions=[_TOO_LONG] * snapshot.is_large)
            self._snapshot, self.report = snapshot, None
            self._show(QTextDocument("Too long to preview." if snapshot.is_large else "", self))
            self._writer.submit(
                None if snapshot.is_large else lambda *_: protocol(snapshot, design)
            )
        self._enable_saving()

    def _enable_saving(self) -> None:
        is_large = self._snapshot is not None and self._snapshot.is_large
        for each in self.save_buttons.values():
            each.setEnabled(self.report is not None or is_large)

    def _receive(self, report: Report) -> None:
        self.report, self._pictures = report, {}
        self._enable_saving()
        self._timer.start()

    def _draw_next_figure(self) -> None:
        """One at each turn of the event loop, so that the window stays alive."""
        if self.report is None or self._snapshot is None:
            self._timer.stop()
        elif figure := next(
            (each for each in self.report.figures if each not in self._pictures), None
        ):
            self._pictures[figure] = picture(
                figure, self.report, self._snapshot, 1.5 * self.devicePixelRatioF()
            )
        else:
            self._timer.stop()
            self._show(text_document(self.report, self._pictures, self))

    def _show(self, text: QTextDocument) -> None:
        text.setDocumentMargin(36)
        self.paper.setDocument(text)
        if self._shown is not None:
            self._shown.deleteLater()
        self._shown = text

    def _save(self, suffix: str) -> None:
        report, snapshot = self.report, self._snapshot
        if snapshot is None:
            return

        def write(path: Path) -> None:
            QGuiApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
            try:
                whole = report or protocol(snapshot, self.design.currentIndex())
                write_atomically(path, report_file(whole, snapshot, suffix))
            finally:
                QGuiApplication.restoreOverrideCursor()
            self.messages.say(note=f"Saved as {path}")

        def choose() -> Path | None:
            return dialogs.file_to_write(
                self, "Save the protocol section", self.document.name, {suffix: KINDS[suffix]}
            )

        dialogs.write_somewhere(self, write, choose)
