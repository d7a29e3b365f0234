"""An unexpected error is logged and shown, after the work has been put somewhere safe."""

import logging
import traceback
from logging.handlers import RotatingFileHandler
from pathlib import Path
from types import TracebackType

from PySide6.QtWidgets import QWidget

from resources import __version__
from ui.state.preferences import data_folder
from ui.state.recovery import Autosave
from ui.widgets import dialogs


def log_file() -> Path:
    return data_folder() / "dosecraft.log"


def start_log() -> logging.Handler:
    handler: logging.Handler
    try:
        data_folder().mkdir(parents=True, exist_ok=True)
        handler = RotatingFileHandler(log_file(), "a", 1_000_000, 1, "utf-8")
    except OSError:
        handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"%(asctime)s Dosecraft {__version__} %(message)s"))
    logging.getLogger("dosecraft").addHandler(handler)
    return handler


class ErrorReporter:
    """Takes the place of `sys.excepthook`."""

    def __init__(self, window: QWidget, autosave: Autosave) -> None:
        self._window, self._autosave = window, autosave
        self._is_showing = False

    def __call__(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        stack = "".join(traceback.format_tb(trace))
        # The error's own text may quote a patient's data, so it stays out of the log.
        logging.getLogger("dosecraft").error("%s\n%s", kind.__name__, stack)
        is_safe = self._autosave.write()
        if self._is_showing:
            return
        self._is_showing = True
        try:
            dialogs.tell(
                self._window,
                "Something went wrong inside Dosecraft.",
                f"Your study is still open{', and a recovery copy is kept' * is_safe}. Save it, "
                "and restart Dosecraft before you rely on what is on the screen.\n\nTo report "
                f"this, send the file {log_file()}",
                details=f"{stack}{kind.__name__}: {error}",
            )
        finally:
            self._is_showing = False
