"""Starts Qt and opens the window."""

import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QEvent, QTimer, QtMsgType, Signal, qInstallMessageHandler
from PySide6.QtGui import QFileOpenEvent, QIcon
from PySide6.QtWidgets import QApplication

from engine.common.wording import listed
from resources import ICONS, __version__
from resources.own_folder import start_log
from ui.widgets import dialogs
from ui.window.errors import ErrorReporter
from ui.window.main_window import MainWindow

_SWITCH_SECONDS = 0.0005
_WARM_UP_MS = 10


def open_window(study: Path | None = None, *others: Path) -> MainWindow:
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
        window.files.begin(study)
        if others:
            dialogs.tell(
                window,
                "A window holds one study, so only the first file was taken.",
                f"Left unopened: {listed(each.name for each in others)}. Open another study with "
                "File › Open. Import a patient list under Run the trial.",
            )

    QTimer.singleShot(_WARM_UP_MS, window, begin)
    return window


class _Application(QApplication):
    file_dropped = Signal(Path)

    def event(self, event: QEvent) -> bool:
        # This is how macOS passes on a study that was double-clicked.
        if isinstance(event, QFileOpenEvent):
            self.file_dropped.emit(Path(event.file()))
        return super().event(event)


def _application(give_up: Callable[[str], None]) -> _Application:
    """Make the application. With no plugin for the screen, Qt says so in messages, and aborts."""
    said: list[str] = []
    # On Windows it would first show a dialog of its own, unless it has other plugins to try.
    has_one_try = sys.platform == "win32" and ";" not in os.environ.get("QT_QPA_PLATFORM", "")

    def hear(kind: QtMsgType, _context: object, message: str) -> None:
        said.append(message.strip())
        if kind == QtMsgType.QtFatalMsg or (has_one_try and "Qt platform plugin" in message):
            give_up("\n".join(said))

    qInstallMessageHandler(hear)
    try:
        return _Application(sys.argv[:1])
    finally:
        qInstallMessageHandler(None)


def start(studies: list[Path], give_up: Callable[[str], None]) -> Callable[[], int]:
    """Shows the window, and gives what runs it until it is closed."""
    application = _application(give_up)
    application.setApplicationName("Dosecraft")
    application.setApplicationVersion(__version__)
    # Ctrl+C in a terminal ends the program as a kill would, and autosave has the work.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    window = open_window(*studies)
    application.aboutToQuit.connect(window.shut_down)
    application.file_dropped.connect(window.files.open)
    if os.environ.get("DOSECRAFT_SELF_TEST"):
        from ui.window import self_test

        self_test.start(window)
    return application.exec
