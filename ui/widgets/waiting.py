"""Work that the user must wait for, done on a thread so that the window goes on drawing."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QDialog, QProgressBar, QWidget

from ui.widgets.basic import column, label
from ui.widgets.theme import WIDE

Result = TypeVar("Result")
_UNNOTICED_SECONDS, _POLL_MS = 0.15, 20


def waiting_for(parent: QWidget, text: str, work: Callable[[], Result]) -> Result:
    """Gives what `work` returns or raises. If that takes a while, a notice stands meanwhile."""
    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(work)
        if not wait([result], _UNNOTICED_SECONDS).done:
            notice = QDialog(parent)
            notice.setWindowTitle("Dosecraft")
            bar = QProgressBar(maximum=0, textVisible=False)
            notice.setLayout(column(label(text, "strong", wraps=False), bar, margin=WIDE))
            timer = QTimer(notice, interval=_POLL_MS)
            timer.timeout.connect(lambda: notice.accept() if result.done() else None)
            timer.start()
            while not result.done():
                notice.exec()
            timer.stop()
            notice.deleteLater()
        return result.result()
