"""Tests a build: with DOSECRAFT_SELF_TEST set, the window visits every page and quits."""

import os
import sys
import traceback
from collections.abc import Iterator

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication, QTabWidget

from ui.state.live import State
from ui.window.main_window import MainWindow


def _tour(window: MainWindow) -> Iterator[None]:
    while (
        window.document.study is None
        or window.workspace.live.state is not State.COMPLETE
        or not window.workspace.live.pool.is_ready
    ):
        yield
    for page in window.workspace.each_page():
        window.workspace.show_page(page)
        for tabs in page.findChildren(QTabWidget):
            for at in range(tabs.count()):
                tabs.setCurrentIndex(at)
                yield
        yield
    window.show_manual()
    yield
    window.show_selfcheck()
    yield
    print("The window showed results, every page and the manual, and its workers started.")
    QApplication.exit(0)


def start(window: MainWindow) -> None:
    def fail(*error: object) -> None:
        traceback.print_exception(*error)  # type: ignore[call-overload]
        os._exit(1)

    sys.excepthook, tour, timer = fail, _tour(window), QTimer(window, interval=100)
    timer.timeout.connect(lambda: next(tour, None))
    timer.start()
