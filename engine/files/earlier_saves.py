"""What a study's file held before each save, in a folder beside it."""

import re
import stat
import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from engine.common.problems import InputError
from engine.files.disk import PRIVATE, read_bytes, share_like, write_atomically
from engine.files.study_file import SUFFIX

MOST_KEPT = 50
_IS_WINDOWS = sys.platform == "win32"
_UNLIMITED = "\\\\?\\"
_STAMP = "%Y-%m-%d %H.%M.%S.%f"
_NAME = re.compile(r"\d{4}-\d\d-\d\d \d\d\.\d\d\.\d\d\.\d{6} UTC")


@dataclass(frozen=True)
class EarlierSave:
    path: Path
    saved: datetime


def folder_of(study: Path) -> Path:
    """Beside the study, so that the copies stay under whatever protects it."""
    folder = study.with_name(f"{study.stem} (earlier saves)")
    return Path(without_length_limit(str(folder.absolute()))) if _IS_WINDOWS else folder


def without_length_limit(path: str) -> str:
    """A whole Windows path, in the form that may pass 260 characters."""
    if path.startswith(_UNLIMITED):
        return path
    return f"{_UNLIMITED}UNC{path[1:]}" if path.startswith("\\\\") else _UNLIMITED + path


def earlier_saves(study: Path) -> list[EarlierSave]:
    """Newest first."""
    files = (each for each in folder_of(study).glob(f"*{SUFFIX}") if _NAME.fullmatch(each.stem))
    return [
        EarlierSave(
            each, datetime.strptime(each.stem[:-4], _STAMP).replace(tzinfo=UTC).astimezone()
        )
        for each in sorted(files, reverse=True)
    ]


def keep_copy(study: Path) -> None:
    """Keep a copy of the file as it is now, if there is one. Raises `OSError`."""
    if not study.is_file():
        return
    try:
        content, status = read_bytes(study), study.stat()
    except InputError as error:
        raise OSError(0, f"Its last version cannot be kept. {error}") from None
    kept = earlier_saves(study)
    if kept and kept[0].path.read_bytes() == content:
        return
    # Those in the study's group may read the copies, if they may read it. Nobody else may.
    mode = stat.S_IMODE(status.st_mode) & 0o660 | PRIVATE
    if not (folder := folder_of(study)).is_dir():
        # On Windows 0o700 would shut out colleagues. Any other mode inherits the share's rights.
        folder.mkdir(0o777 if _IS_WINDOWS else 0o700)
    if not _IS_WINDOWS and mode & 0o040:
        share_like(study, folder, stat.S_IMODE(folder.stat().st_mode) | mode | 0o010)
    saved = datetime.fromtimestamp(status.st_mtime, UTC)
    # A clock that is wrong, or too coarse, must not put this copy behind or over another.
    while kept and saved <= kept[0].saved:
        saved = kept[0].saved.astimezone(UTC) + datetime.resolution
    write_atomically(folder / f"{saved:{_STAMP}} UTC{SUFFIX}", content, mode=mode, group_of=study)
    for each in kept[MOST_KEPT - 1 :]:
        each.path.unlink(missing_ok=True)
