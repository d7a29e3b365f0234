"""Help > Validate this installation."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QDialog, QProgressBar, QWidget

from engine.files.disk import write_atomically
from engine.selfcheck.report import SelfCheck, validate
from ui.plots.result_table import ResultTable
from ui.protocol.files import document_file
from ui.state.worker import Worker
from ui.widgets import dialogs
from ui.widgets.basic import STRETCH, button, column, label, row
from ui.widgets.theme import GAP, WIDE

_STEPS = 1000


class SelfCheckDialog(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Validate this installation")
        self.selfcheck: SelfCheck | None = None
        self.worker = Worker(self)
        self.worker.progressed.connect(self._progress)
        self.worker.succeeded.connect(self._show)
        self.worker.failed.connect(self._stop)
        self.finished.connect(self._stop)
        self.full = QCheckBox("Add the slow simulations, which take much longer")
        self.bar = QProgressBar(maximum=_STEPS, textVisible=False)
        self.bar.setAccessibleName("Progress of the validation")
        self.verdict, self.table = label(role="lead"), ResultTable("Summary of the validation")
        self.run, self.save = (
            button("Validate", self._run_or_stop, "primary"),
            button("Save the report…", self._save),
        )
        self.run.setDefault(True)
        words = label(
            "Dosecraft works through its reference cases, and compares each result with other "
            "programs, published tables and separate code of our own. It takes a few minutes.",
            "muted",
        )
        buttons = row(self.save, STRETCH, button("Close", self.reject), self.run)
        self.setLayout(
            column(
                label("Validate this installation", "heading"),
                words,
                self.full,
                self.bar,
                self.verdict,
                self.table,
                STRETCH,
                buttons,
                margin=WIDE,
                spacing=GAP + 4,
            )
        )
        self.resize(640, 390)
        self._show(None)

    def _run_or_stop(self) -> None:
        if not self.full.isEnabled():
            self._stop()
            return
        is_full = self.full.isChecked()
        self._show(None, is_running=True)
        self.worker.submit(
            lambda cancelled, publish: validate(
                is_full=is_full, cancelled=cancelled, progress=publish
            )
        )

    def _stop(self) -> None:
        self.worker.cancel()
        self._show(self.selfcheck)

    def _progress(self, share: float) -> None:
        self.bar.setValue(int(_STEPS * share))

    def _show(self, selfcheck: SelfCheck | None, is_running: bool = False) -> None:
        self.selfcheck = selfcheck
        self.run.setText("Stop" if is_running else "Validate")
        self.full.setEnabled(not is_running)
        self.bar.setValue(0)
        self.bar.setVisible(is_running)
        self.save.setEnabled(selfcheck is not None)
        self.table.setVisible(selfcheck is not None)
        self.verdict.setText(selfcheck.verdict if selfcheck else "")
        if selfcheck:
            self.table.show_table(selfcheck.summary(), f"On {selfcheck.time:%Y-%m-%d at %H:%M}")

    def _save(self) -> None:
        if (selfcheck := self.selfcheck) is None:
            return

        def write(path: Path) -> None:
            write_atomically(path, document_file(selfcheck.report(), {}, path.suffix.lower()))

        kinds = {".pdf": "PDF", ".html": "Web page"}
        dialogs.write_somewhere(
            self,
            write,
            partial(dialogs.file_to_write, self, "Save the report", selfcheck.file_name, kinds),
        )
