"""Reading users' files within a size limit, and writing them whole or not at all."""

import atexit
import codecs
import hashlib
import os
import re
import stat
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from engine.common.problems import InputError, refusal
from engine.study.limits import MAX_FILE_BYTES

if sys.platform != "win32":
    import fcntl

PRIVATE, NOT_PUBLIC = 0o600, 0o660
"""Permissions for a file that holds patients: its owner's alone, or its group's too."""
PATIENT, HASTY = 8.0, 0.5
"""Seconds to wait for a file that a virus scanner or a sync client holds."""
_PAUSE_SECONDS = 0.1
_ACCESS_LIST = "system.posix_acl_access"
_FILES_CAN_BE_HELD = sys.platform == "win32"
_Result = TypeVar("_Result")
_TEMPORARY = re.compile(r"\.(?P<ours>dosecraft-)?[0-9a-f]{12}\.tmp")
_OPENINGS = (b'{\n  "format": "dosecraft-study"', b'{"version": 1, "path"')
"""The first release left its name off its temporary files, so they are known by how they begin."""


def _when_free(action: Callable[[], _Result], patience: float) -> _Result:
    """Windows refuses a file that another program holds just as it does a forbidden one."""
    for _ in range(round(patience / _PAUSE_SECONDS)):
        with suppress(PermissionError):
            return action()
        time.sleep(_PAUSE_SECONDS)
    return action()


def read_bytes(path: Path, most: int = MAX_FILE_BYTES) -> bytes:
    patience = 4 * HASTY if _FILES_CAN_BE_HELD and os.path.isfile(path) else 0  # noqa: PTH113
    try:
        with _when_free(lambda: path.open("rb"), patience) as file:
            content = file.read(most + 1)
    except FileNotFoundError:
        raise refusal("There is no such file. Check its name and folder.") from None
    except OSError as error:
        raise refusal(
            f"It cannot be read ({error.strerror}). Check that it is a file that you may open, "
            "and close other programs that use it."
        ) from None
    if len(content) > most:
        megabytes = most // 1_000_000
        raise refusal(
            f"It is larger than the limit of {megabytes} MB. Check that it is the right file."
        )
    return content


def fingerprint_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def fingerprint_at(path: Path) -> str:
    """Empty if there is no file."""
    try:
        return fingerprint_of(read_bytes(path))
    except InputError:
        return "unreadable" if os.path.lexists(path) else ""


def _encoding_of(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no mark, UTF-16 shows itself by a zero beside each plain letter.
    even, odd = (content[first:200:2].count(0) for first in range(2))
    if bool(even) == bool(odd) or 8 * (even + odd) < len(content[:200]):
        return "utf-8-sig"
    return "utf-16-le" if odd else "utf-16-be"


def decode(content: bytes) -> str:
    """Text in any form of Unicode."""
    try:
        text = content.decode(_encoding_of(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise refusal(f"Line {line} is not UTF-8 text. Save the file again as UTF-8.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise refusal(
            f"It is not plain text: line {line} has a NUL character. Save the file again as UTF-8."
        )
    if not text.strip():
        raise refusal("It is empty. Choose another file, or restore this one from a copy.")
    return text


def write_atomically(
    path: Path,
    content: bytes,
    *,
    sync: bool = True,
    mode: int = 0o666,
    patience: float = PATIENT,
    group_of: Path | None = None,
) -> None:
    """Raises `OSError` and leaves the old file as it was, unless the new one is complete.

    Without `sync` the new file survives a killed program, but perhaps not a power cut. A file
    that exists keeps its permissions and its group. A new one has `mode`, less what the user's
    mask takes off, or else exactly `mode` and the group of the file `group_of`.
    """
    path = path.resolve()
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(13, "The file is read-only", str(path))
    remove_leftovers(path.parent)
    temporary = _temporary_in(path.parent)
    if path.exists():
        mode, group_of = stat.S_IMODE(path.stat().st_mode), path
    writing = content, sync, PRIVATE if group_of else mode
    try:
        with _written_unseen(temporary, *writing) or _written(temporary, *writing) as file:
            if group_of:
                share_like(group_of, temporary, mode)
            if sys.platform == "win32":
                file.close()
            _when_free(lambda: temporary.replace(path), patience)
    finally:
        _discard(temporary)


def share_like(model: Path, path: Path, mode: int) -> None:
    """Give a file or a folder these permissions and another's group, where the drive has them."""
    if sys.platform != "win32":
        # Only a member of a group may give a file to it.
        with suppress(OSError):
            os.chown(path, -1, model.stat().st_gid)
    if sys.platform == "linux" and path.is_file():
        with suppress(OSError):
            os.setxattr(path, _ACCESS_LIST, os.getxattr(model, _ACCESS_LIST))
    with suppress(PermissionError):
        path.chmod(mode)


def time_in(folder: Path) -> float:
    """The time by the clock of the drive that holds a folder. Raises `OSError`."""
    temporary = _temporary_in(folder)
    try:
        with _written(temporary, b"", False, PRIVATE) as file:
            return os.fstat(file.fileno()).st_mtime
    finally:
        _discard(temporary)


def can_write_in(folder: Path) -> bool:
    """Found by trying. On Windows, `os.access` says yes of every folder."""
    try:
        time_in(folder)
    except OSError:
        return False
    return True


def _temporary_in(folder: Path) -> Path:
    return folder / f".dosecraft-{uuid.uuid4().hex[:12]}.tmp"


def _discard(temporary: Path) -> None:
    """One that a scanner still holds goes at the next save there, or when the program ends."""
    try:
        _when_free(lambda: temporary.unlink(missing_ok=True), HASTY * os.path.lexists(temporary))
    except OSError:
        atexit.register(remove_leftovers, temporary.parent)


def _filled(descriptor: int, content: bytes, sync: bool) -> BinaryIO:
    """The written file, still open and locked so that no other window takes it for a leftover."""
    file = os.fdopen(descriptor, "wb", buffering=0)
    try:
        take_system_lock(descriptor)
        rest = memoryview(content)
        while rest:
            rest = rest[file.write(rest) :]
        if sync:
            os.fsync(descriptor)
    except BaseException:
        file.close()
        raise
    return file


def _written(temporary: Path, content: bytes, sync: bool, mode: int) -> BinaryIO:
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    return _filled(os.open(temporary, flags, mode), content, sync)


def _written_unseen(temporary: Path, content: bytes, sync: bool, mode: int) -> BinaryIO | None:
    """Where the drive allows, the file has no name until it is whole, so a kill leaves nothing."""
    if sys.platform == "linux":
        with suppress(OSError), ExitStack() as cleanup:
            descriptor = os.open(temporary.parent, os.O_TMPFILE | os.O_WRONLY, mode)
            file = cleanup.enter_context(_filled(descriptor, content, sync))
            # Only when it is given some descriptor does Python have the link followed.
            os.link(f"/proc/self/fd/{descriptor}", temporary, src_dir_fd=descriptor)
            cleanup.pop_all()
            return file
    return None


def take_system_lock(descriptor: int) -> bool:
    """Says whether no other program holds the file. Windows lets nobody remove an open one."""
    if sys.platform != "win32":
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:
            pass
    return True


def remove_leftovers(folder: Path) -> None:
    """Remove the temporary files of saves that were killed. They may hold patients."""
    for each in folder.glob(".*.tmp"):
        if not (name := _TEMPORARY.fullmatch(each.name)):
            continue
        with suppress(OSError):
            with each.open("rb") as file:
                is_ours = name["ours"] or file.read(64).startswith(_OPENINGS)
                is_left = take_system_lock(file.fileno())
            if is_ours and is_left:
                each.unlink()
