"""How long work learns that its caller no longer wants it."""

from collections.abc import Callable

Cancelled = Callable[[], bool]


class CancelledError(Exception):
    """Work was given up because its caller no longer wants it."""


def never() -> bool:
    return False
