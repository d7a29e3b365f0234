"""A background thread that does the latest job given to it, and drops all before."""

import gc
import threading
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QObject, Qt, QThread, QTimer, Signal

from engine.common.cancelling import Cancelled, CancelledError
from engine.common.problems import InputError

Job = Callable[[Cancelled, Callable[[Any], None]], Any]
"""Takes a check for cancellation and a way to publish partial results. Returns the whole."""
_MOST_UNFROZEN = 300_000


class Worker(QThread):
    """A thread for jobs. Its public signals come on the main thread, for the latest job only."""

    progressed = Signal(object)
    succeeded = Signal(object)
    failed = Signal()
    _arrived = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._changed = threading.Condition()
        self._ticket = 0
        self._job: Job | None = None
        self._latest: tuple[int, str, Any] | None = None
        self._is_closed = False
        self._arrived.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def submit(self, job: Job | None) -> None:
        with self._changed:
            self._ticket += 1
            self._job = job
            self._changed.notify()
        if job is not None and not self._is_closed and not self.isRunning():
            self.start()

    def cancel(self) -> None:
        self.submit(None)

    def close(self) -> None:
        self._is_closed = True
        self.cancel()
        self.wait()

    def run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._job or self._is_closed)
                job, ticket, self._job = self._job, self._ticket, None
            if job is None or self._is_closed:
                return
            self._do(job, ticket)

    def _do(self, job: Job, ticket: int) -> None:
        try:
            whole = job(
                lambda: ticket != self._ticket,
                lambda part: self._send(ticket, "part", part),
            )
            self._send(ticket, "whole", whole)
        except CancelledError:
            pass
        except Exception as error:
            self._send(ticket, "error", error)

    def _send(self, ticket: int, kind: str, payload: Any) -> None:
        # Only the latest is kept, so a slow screen skips frames and never falls behind.
        with self._changed:
            self._latest = ticket, kind, payload
        self._arrived.emit()

    def _deliver(self) -> None:
        with self._changed:
            latest, self._latest = self._latest, None
        if latest is None or latest[0] != self._ticket:
            return
        _, kind, payload = latest
        if kind == "error":
            self.failed.emit()
            raise payload
        (self.progressed if kind == "part" else self.succeeded).emit(payload)


class MainThreadCollector(QTimer):
    """Python collects garbage on any thread, but Qt crashes if a widget dies on the wrong one."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent, interval=500)
        self._ticks = self._grown = 0
        self.timeout.connect(self._collect)
        gc.disable()
        self.start()

    def _collect(self) -> None:
        self._ticks += 1
        self._grown += gc.get_count()[0]
        if self._grown > _MOST_UNFROZEN:
            # A very large study's results would make every full collection a stall.
            gc.collect()
            gc.freeze()
            self._grown = 0
        elif self._ticks % 120:
            gc.collect(0 if self._ticks % 10 else 1)
        else:
            gc.collect()
            self._grown = 0

    def close(self) -> None:
        self.stop()
        gc.enable()


class Answerer(QObject):
    """Works out the answer to the latest question, off the window's thread."""

    answered = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.answer: Any = None
        """`None` while it is being worked out, so that an old one never passes for new."""
        self.refusal: InputError | None = None
        self._question: object = None
        self._worker = Worker(self)
        self._worker.progressed.connect(self._receive)
        self._worker.succeeded.connect(self._receive)

    def ask(
        self,
        question: object,
        work: Callable[[Cancelled], Any],
        sketch: Callable[[Cancelled], Any] | None = None,
    ) -> None:
        """What `sketch` gives stands as the answer until `work` is done."""
        if question == self._question:
            return
        self._question, self.answer, self.refusal = question, None, None

        def job(cancelled: Cancelled, publish: Callable[[Any], None]) -> Any:
            try:
                if sketch:
                    publish(sketch(cancelled))
                return work(cancelled)
            except InputError as error:
                return error

        self._worker.submit(job)

    def _receive(self, answer: Any) -> None:
        self.answer, self.refusal = (
            (None, answer) if isinstance(answer, InputError) else (answer, None)
        )
        self.answered.emit()
