"""How many of the computer's cores a piece of work may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_limit: ContextVar[int | None] = ContextVar("cores", default=None)


def available_cores() -> int:
    """The cores that this process may run on, and no more than an enclosing `at_most` allows."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return min(cores, _limit.get() or cores)


@contextmanager
def at_most(cores: int | None) -> Iterator[None]:
    """Limit the cores of the work that this thread does meanwhile. `None` sets no limit."""
    token = _limit.set(cores)
    try:
        yield
    finally:
        _limit.reset(token)
