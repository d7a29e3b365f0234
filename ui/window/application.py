"""Starts Qt and opens the window."""

import os
import signal
import sys
from pathlib import Path

from PySide6.QtCore import QEvent, QTimer, Signal
from PySide6.QtGui import QFileOpenEvent, QIcon
from PySide6.QtWidgets import QApplication

from resources import ICONS, __version__
from ui.window.errors import ErrorReporter, start_log
from ui.window.main_window import MainWindow

_SWITCH_SECONDS = 0.0005
_WARM_UP_MS = 10


def open_window(study: Path | None) -> MainWindow:
    """There must be a `QApplication` already."""
    # Each call from Qt into Python waits this long for the simulating thread to give way.
    sys.setswitchinterval(_SWITCH_SECONDS)
    start_log()
    window = MainWindow()
    window.setWindowIcon(QIcon(str(ICONS / "dosecraft.svg")))
    sys.excepthook = ErrorReporter(window, window.autosave)
    room = window.screen().availableGeometry()
    if room.width() <= window.width() + 80 or room.height() <= window.height() + 80:
        window.showMaximized()
    else:
        window.show()

    def begin() -> None:
        window.warm_up()
        window.files.offer_recovery()
        if study is not None:
            window.files.open(study)

    QTimer.singleShot(_WARM_UP_MS, window, begin)
    return window


class _Application(QApplication):
    file_dropped = Signal(Path)

    def event(self, event: QEvent) -> bool:
        # This is how macOS passes on a study that was double-clicked.
        if isinstance(event, QFileOpenEvent):
            self.file_dropped.emit(Path(event.file()))
        return super().event(event)


def run(study: Path | None) -> int:
    application = _Application(sys.argv[:1])
    application.setApplicationName("Dosecraft")
    application.setApplicationVersion(__version__)
    # Ctrl+C in a terminal ends the program as a kill would, and autosave has the work.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    window = open_window(study)
    application.aboutToQuit.connect(window.shut_down)
    application.file_dropped.connect(window.files.open)
    if os.environ.get("DOSECRAFT_SELF_TEST"):
        from ui.window import self_test

        self_test.start(window)
    return application.exec()
