"""Autosave. Each window keeps its unsaved draft in a file that it holds a lock on."""

import json
import logging
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from PySide6.QtCore import QLockFile, QObject, QTimer, Signal

from engine.files.disk import HASTY, PRIVATE, remove_leftovers, write_atomically
from engine.study.draft import Draft
from resources.own_folder import data_folder
from ui.state.document import Document

_VERSION = 1
_DELAY_MS, _STALE_MS = 400, 5_000


def _folder() -> Path:
    return data_folder() / "recovery"


def _make_private_folder() -> None:
    _folder().mkdir(0o700, parents=True, exist_ok=True)
    # The first release left it open to others. Some drives have no permissions to set.
    with suppress(PermissionError):
        _folder().chmod(0o700)


def _lock_of(file: Path) -> QLockFile:
    lock = QLockFile(str(file.with_suffix(".lock")))
    # Qt can look for the owner only on this computer, so a lock from another must lapse with age.
    # That frees no living window's lock, since the system holds that one too.
    lock.setStaleLockTime(_STALE_MS)
    return lock


class Autosave(QObject):
    failed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self._file = _folder() / f"{uuid.uuid4().hex}.json"
        self._lock = _lock_of(self._file)
        self._timer = QTimer(self, singleShot=True, interval=_DELAY_MS)
        self._timer.timeout.connect(self.write)
        self.works = True
        document.changed.connect(self._schedule)
        document.file_changed.connect(self._schedule)

    def _schedule(self) -> None:
        # Not restarted, so that unbroken typing is saved too.
        if not self._timer.isActive():
            self._timer.start()

    def write(self) -> bool:
        """Bring the file up to date, and say whether that worked."""
        document, worked = self._document, self.works
        try:
            if document.is_modified:
                _make_private_folder()
                if not self._lock.isLocked():
                    self._lock.tryLock(0)
                path = document.path and str(document.path)
                record = {
                    "version": _VERSION,
                    "path": path,
                    "fingerprint": document.fingerprint,
                    "draft": document.whole,
                }
                content = json.dumps(record).encode()
                # Nobody asked for this save, so it must not hold up their typing.
                write_atomically(self._file, content, sync=False, mode=PRIVATE, patience=HASTY)
            else:
                self._file.unlink(missing_ok=True)
            self.works = True
        except OSError as error:
            logging.getLogger("dosecraft").warning("Autosave failed: %s", error.strerror)
            self.works = not document.is_modified
        if worked and not self.works:
            self.failed.emit()
        return self.works

    def close(self) -> None:
        self._timer.stop()
        self._document.changed.disconnect(self._schedule)
        self._document.file_changed.disconnect(self._schedule)
        if self._lock.isLocked():
            # Its folder may have gone, which must not keep the window from closing.
            with suppress(OSError):
                self._file.unlink()
            self._lock.unlock()


@dataclass(frozen=True)
class Orphan:
    """Unsaved work of a window that is gone."""

    draft: Draft
    path: Path | None
    written: datetime
    file: Path
    fingerprint: str

    def discard(self) -> None:
        self.file.unlink(missing_ok=True)


def orphans() -> Iterator[Orphan]:
    """Each is locked while the caller considers it. A file that cannot be read is left alone."""
    if _folder().is_dir():
        with suppress(OSError):
            _make_private_folder()
        remove_leftovers(_folder())
    for file in sorted(_folder().glob("*.json")):
        lock = _lock_of(file)
        if not lock.tryLock(0):
            continue
        try:
            if orphan := _read(file):
                yield orphan
        finally:
            lock.unlock()


def _read(file: Path) -> Orphan | None:
    try:
        record = json.loads(file.read_bytes())
        draft, path = record["draft"], record["path"]
        if record["version"] > _VERSION or not (draft["agents"][0]["doses"] and draft["designs"]):
            return None
        return Orphan(
            draft,
            path and Path(path),
            datetime.fromtimestamp(file.stat().st_mtime),
            file,
            str(record.get("fingerprint", "")),
        )
    except (OSError, ValueError, LookupError, TypeError):
        logging.getLogger("dosecraft").warning("The recovery file %s is damaged.", file.name)
        return None
