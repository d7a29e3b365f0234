"""The Protocol page: a preview of the protocol section, and its files."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QGuiApplication, QImage, QKeyEvent, QTextDocument
from PySide6.QtWidgets import QTextBrowser

from engine.files.disk import write_atomically
from engine.report.blocks import Figure, Report
from engine.report.protocol import Part, protocol, protocol_design
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot
from engine.study.choice import chosen_design
from engine.study.model import Study
from ui.editing.chosen_design import with_design_chosen
from ui.protocol.blanks import Blanks
from ui.protocol.earlier_version import save_earlier_version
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
from ui.widgets.theme import GAP, WIDE

_PAPER_WIDTH, _BLANKS_WIDTH = 820, 300
_PAUSE_MS = 400
"""The pause in typing, after which the preview is written again."""
_UNCHOSEN = "No design is in the protocol until you choose one."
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
    keys = ("protocol_design", "protocol_text")
    has_preview = False

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.report: Report | None = None
        self._snapshot: Snapshot | ArmsSnapshot | None = None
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
        self.earlier = button("Save an earlier version…", self._save_earlier, "link")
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
        self._pause = QTimer(self, singleShot=True)
        self._pause.timeout.connect(self._begin_writing)
        self._has_choice, self.blanks = False, Blanks(document)
        self.blanks.setMinimumWidth(_BLANKS_WIDTH)
        paper = row(self.paper, self.blanks, spacing=WIDE)
        paper.setStretch(0, 5)
        paper.setStretch(1, 2)
        self.lay_out(
            "The protocol section",
            "It is written from the design's own settings. Yellow marks what only you can add: "
            "type it on the right. PowerPoint gives slides for the protocol meeting.",
            row(
                label("Written for", "strong", wraps=False),
                self.design,
                self.part,
                STRETCH,
                label("Save as", "strong", wraps=False),
                *self.save_buttons.values(),
            ),
            row(self.earlier, STRETCH),
            self._looking,
            self.messages,
            paper,
            scrolls=False,
        )
        live.state_changed.connect(self.refresh_if_visible)
        document.opened.connect(lambda: self.blanks.show_blanks({}))

    def refresh(self) -> None:
        study, snapshot = self.document.whole_study, self.live.whole or self.live.snapshot
        is_ready = self.live.is_final and study is not None and snapshot is not None
        for control in (self.design, self.part, *self.save_buttons.values()):
            control.setEnabled(is_ready)
        self.earlier.setVisible(study is not None and bool(study.trial.amendments))
        self.blanks.show_blanks()
        if not is_ready or study is None or snapshot is None:
            self.report = self._snapshot = None
            self._writer.cancel()
            self._looking.hide()
            self.design.offer(["Waiting for the results"], 0)
            self._show(QTextDocument(self))
            self.messages.say(note="The section appears once the results are complete and checked.")
            return
        snapshot = snapshot.retitled(study)
        usual = snapshot.design_names[protocol_design(study, snapshot.designs)]
        name = self.design.show_designs(snapshot.design_names, usual)
        design, chosen = (
            snapshot.design_names.index(name),
            chosen_design(study, snapshot.design_names),
        )
        self._has_choice, own = chosen is not None, study.trial.design or chosen
        self._looking.setVisible(name != own)
        standing = f"The trial's design is still {own}." if own else _UNCHOSEN
        self.aside.setText(f"You are looking at {name}. {standing}")
        if self._snapshot is None or self._written != (study, self._part, design):
            self._write(snapshot, design)
        self._enable_saving()

    def _write(self, snapshot: Snapshot | ArmsSnapshot, design: int) -> None:
        """While only a blank is typed in, the old text and its figures stay in view."""
        study, part, written = snapshot.study, self._part, self._written
        is_typing = (
            self._snapshot is not None
            and written is not None
            and written[1:] == (part, design)
            and written[0].essence() == study.essence()
        )
        self._written, self._snapshot, self.report = (study, part, design), snapshot, None
        cautions = self.document.cautions_under(("designs", design))
        said = [each.message for each in cautions if each.concerns_the_trial]
        self.messages.say(cautions=[_TOO_LONG] * snapshot.is_large + said)
        if not is_typing:
            self._pictures = {}
            self._show(
                QTextDocument("Too long to preview." if snapshot.is_large else "Writing…", self)
            )
        self._writer.cancel()
        self._pause.start(_PAUSE_MS * is_typing)

    def _begin_writing(self) -> None:
        if (snapshot := self._snapshot) and self._written and not snapshot.is_large:
            _, part, design = self._written
            self._writer.submit(lambda *_: protocol(snapshot, design, part))

    def _choose(self) -> None:
        chosen = with_design_chosen(self.document.whole, self.design.currentText())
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
            each.setEnabled(self._has_choice and (self.report is not None or is_large))

    def _receive(self, report: Report) -> None:
        self.report = report
        self.blanks.show_blanks(report.blanks)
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
            bar = self.paper.verticalScrollBar()
            place = bar.value()
            self._show(text_document(self.report, self._pictures, self))
            # Qt lays out a long text in steps, and the bar would be too short for the old place.
            self.paper.document().documentLayout().documentSize()
            bar.setValue(place)

    def _show(self, text: QTextDocument) -> None:
        text.setDocumentMargin(36)
        self.paper.setDocument(text)
        if self._shown is not None:
            self._shown.deleteLater()
        self._shown = text

    def _save_earlier(self) -> None:
        if (study := self.document.whole_study) and (
            path := save_earlier_version(self, study, self._part)
        ):
            self.messages.say(note=f"Saved as {path}")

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
