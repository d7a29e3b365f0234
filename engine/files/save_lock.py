"""One save of a file at a time, among windows, commands and the computers that share a drive.

The lock is a file beside the study that only one program can create, which holds on network
drives too. Its holder also keeps it open under the system's own lock, as a sign of life.
"""

import errno
import hashlib
import os
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from engine.files.disk import can_write_in, take_system_lock, time_in

_PATIENCE, _PAUSE = 10.0, 0.05
_ABANDONED_SECONDS = 60
"""No save takes this long, so another computer's lock is then taken for that of a crash."""


def lock_file_of(path: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(path.name.casefold())).hexdigest()
    return path.with_name(f".dosecraft-{digest[:8]}.lock")


def _this_computer() -> bytes:
    return f"{socket.gethostname()}\n".encode()


def _holder_of(lock: Path) -> bytes:
    try:
        return lock.read_bytes()
    except OSError:
        return b""


def _remove_if_abandoned(lock: Path) -> None:
    with suppress(OSError), lock.open("rb") as file:
        holder, written = file.read(), os.fstat(file.fileno()).st_mtime
        # The drive's own clock is used, since two computers' clocks may differ.
        is_old = time_in(lock.parent) - written > _ABANDONED_SECONDS
        if not (holder.startswith(_this_computer()) or is_old):
            return
        if take_system_lock(file.fileno()) and _holder_of(lock) == holder:
            if sys.platform == "win32":
                file.close()
            lock.unlink()


def _created(lock: Path) -> int:
    deadline = time.monotonic() + _PATIENCE
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    while time.monotonic() < deadline:
        try:
            return os.open(lock, flags, 0o644)
        except FileExistsError:
            _remove_if_abandoned(lock)
        except PermissionError:
            # Windows says this too while the last holder's file is being removed.
            if not can_write_in(lock.parent):
                raise
        time.sleep(_PAUSE)
    raise OSError(errno.EBUSY, "Someone else is saving it. Wait a minute, and try again")


@contextmanager
def saving_alone(path: Path) -> Iterator[Callable[[], None]]:
    """Hold off every other save of a file. Raises `OSError` if one does not end.

    It gives a check to call just before writing, which raises if the lock has been taken away.
    """
    lock, token = lock_file_of(path.resolve()), _this_computer() + uuid.uuid4().hex.encode()

    def check() -> None:
        if _holder_of(lock) != token:
            raise OSError(errno.EBUSY, "The save took so long that someone else began one")

    descriptor = _created(lock)
    try:
        take_system_lock(descriptor)
        try:
            os.write(descriptor, token)
            os.fsync(descriptor)
        except OSError:
            token = _holder_of(lock)
            raise
        yield check
    finally:
        is_ours = _holder_of(lock) == token
        if sys.platform == "win32":
            os.close(descriptor)
        if is_ours:
            with suppress(OSError):
                lock.unlink()
        if sys.platform != "win32":
            os.close(descriptor)
