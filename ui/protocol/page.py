"""The Protocol page: a preview of the protocol section, and its files."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QGuiApplication, QImage, QKeyEvent, QTextDocument
from PySide6.QtWidgets import QTextBrowser

from engine.files.disk import write_atomically
from engine.report.blocks import Figure, Report
from engine.report.protocol import Part, protocol, protocol_design
from engine.simulation.snapshot import Snapshot
from engine.study.model import Study
from ui.editing.design_log import with_design_chosen
from ui.protocol.figures import picture
from ui.protocol.files import KINDS, deck_file, report_file
from ui.protocol.rich_text import for_screen, text_document
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Worker
from ui.widgets import dialogs
from ui.widgets.basic import STRETCH, Picker, button, holder, label, row
from ui.widgets.design_viewer import DesignViewer
from ui.widgets.messages import Messages
from ui.widgets.page import Page
from ui.widgets.theme import GAP

_PAPER_WIDTH = 820
_PARTS = {
    Part.BOTH: "Section and appendix",
    Part.SECTION: "Short section alone",
    Part.APPENDIX: "Appendix alone",
}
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
        self.design = DesignViewer(document, "The design whose protocol is shown")
        self.design.activated.connect(self.refresh)
        self.choose, self.aside = (
            button("Use this design", self._choose, "primary"),
            label(role="strong"),
        )
        self._looking = holder(row(self.aside, self.choose, margin=GAP), "question")
        self._looking.layout().setStretch(0, 1)  # type: ignore[union-attr]
        self.part = Picker("What the document holds", 20)
        self.part.offer(list(_PARTS.values()), 0)
        self.part.activated.connect(self.refresh)
        self._written: tuple[Study, Part, int] | None = None
        self.save_buttons = {
            suffix: button(f"{name}…", partial(self._save, suffix))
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
            "It is written from the design's own settings. Yellow marks what only you can add. "
            "PowerPoint gives slides for the protocol meeting.",
            row(
                label("Written for", "strong", wraps=False),
                self.design,
                self.part,
                STRETCH,
                label("Save as", "strong", wraps=False),
                *self.save_buttons.values(),
            ),
            self._looking,
            self.messages,
            paper,
            scrolls=False,
        )
        live.state_changed.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        study, snapshot = self.document.study, self.live.snapshot
        is_ready = self.live.is_final and study is not None and snapshot is not None
        for control in (self.design, self.part, *self.save_buttons.values()):
            control.setEnabled(is_ready)
        if not is_ready or study is None or snapshot is None:
            self.report = self._snapshot = None
            self._writer.cancel()
            self._looking.hide()
            self.design.offer(["Waiting for the results"], 0)
            self._show(QTextDocument(self))
            self.messages.say(
                note="The section appears once the simulation, and its check on random curves, is "
                "complete."
            )
            return
        snapshot = snapshot.retitled(study)
        own = snapshot.designs[protocol_design(study, snapshot.rules)]
        name = self.design.show_designs(snapshot.designs, own)
        design, own = snapshot.designs.index(name), study.trial.design or own
        self._looking.setVisible(name != own)
        self.aside.setText(f"You are looking at {name}. The trial's design is still {own}.")
        if self._snapshot is None or self._written != (study, self._part, design):
            self._written, part = (study, self._part, design), self._part
            self.messages.say(cautions=[_TOO_LONG] * snapshot.is_large)
            self._snapshot, self.report = snapshot, None
            self._show(
                QTextDocument("Too long to preview." if snapshot.is_large else "Writing…", self)
            )
            self._writer.submit(
                None if snapshot.is_large else lambda *_: protocol(snapshot, design, part)
            )
        self._enable_saving()

    def _choose(self) -> None:
        chosen = with_design_chosen(self.document.draft, self.design.currentText())
        self.document.edit(chosen, "The trial's design")

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_PageUp, Qt.Key.Key_PageDown):
            self.paper.keyPressEvent(event)
        else:
            super().keyPressEvent(event)

    @property
    def _part(self) -> Part:
        return list(_PARTS)[self.part.currentIndex()]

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
            dots = self.devicePixelRatioF()
            drawn = picture(figure, self.report.design, self._snapshot, 1.5 * dots)
            self._pictures[figure] = for_screen(drawn, dots)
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
                design = self.design.currentIndex()
                if suffix == ".pptx":
                    write_atomically(path, deck_file(snapshot, design))
                else:
                    whole = report or protocol(snapshot, design, self._part)
                    write_atomically(path, report_file(whole, snapshot, suffix))
            finally:
                QGuiApplication.restoreOverrideCursor()
            self.messages.say(note=f"Saved as {path}")

        def choose() -> Path | None:
            return dialogs.file_to_write(
                self, "Save the protocol section", self.document.name, {suffix: KINDS[suffix]}
            )

        dialogs.write_somewhere(self, write, choose)
