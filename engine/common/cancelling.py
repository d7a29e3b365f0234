"""How long work learns that its caller no longer wants it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Cancelled = Callable[[], bool]


class CancelledError(Exception):
    """Work was given up because its caller no longer wants it."""


def never() -> bool:
    return False


@contextmanager
def cancelled_by_ctrl_c() -> Iterator[Cancelled]:
    """Keeps `KeyboardInterrupt` back until the work has stopped. A second Ctrl+C raises it at once.

    Raised just anywhere, it can leave a lock held for which another thread then waits for ever.
    """
    usual = signal.default_int_handler
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not usual:
        yield never
        return
    was_pressed = False

    def note(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        yield lambda: was_pressed
    finally:
        signal.signal(signal.SIGINT, usual)
        if was_pressed:
            raise KeyboardInterrupt from None
