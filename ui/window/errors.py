"""An unexpected error is logged and shown, after the work has been put somewhere safe."""

import logging
import traceback
from types import TracebackType

from PySide6.QtWidgets import QWidget

from resources.own_folder import log_file
from ui.state.recovery import Autosave
from ui.widgets import dialogs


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
                f"Your study is still open{', and a recovery copy is kept' if is_safe else ''}. "
                "Save it, and restart Dosecraft before you rely on what is on the screen.\n\nTo "
                f"report this, send the file {log_file()}",
                details=f"{stack}{kind.__name__}: {error}",
            )
        finally:
            self._is_showing = False
