"""What the program remembers between runs, all in one folder of the user's own."""

import getpass
from pathlib import Path

from PySide6.QtCore import QSettings, QStandardPaths

from resources.own_folder import data_folder

_MOST_RECENT = 8
TEXT_SIZES = 0.9, 1, 1.15, 1.3, 1.5


def _settings() -> QSettings:
    return QSettings(str(data_folder() / "preferences.ini"), QSettings.Format.IniFormat)


def recent_files() -> list[Path]:
    stored = _settings().value("recent") or []
    # An INI file gives a list of one back as its only entry.
    return [Path(str(each)) for each in (stored if isinstance(stored, list) else [stored])]


def remember_file(path: Path) -> None:
    path = path.resolve()
    recent = [path, *(each for each in recent_files() if each != path)]
    _settings().setValue("recent", [str(each) for each in recent[:_MOST_RECENT]])


def usual_folder() -> Path:
    if recent := recent_files():
        return recent[0].parent
    return Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation))


def appearance() -> str:
    return str(_settings().value("appearance", "system"))


def set_appearance(name: str) -> None:
    _settings().setValue("appearance", name)


def text_size() -> float:
    """The size of text, as a multiple of the usual size."""
    stored = str(_settings().value("text_size", 1))
    return next((each for each in TEXT_SIZES if str(each) == stored), 1)


def set_text_size(size: float) -> None:
    _settings().setValue("text_size", str(size))


def shows_patient_table() -> bool:
    """Whether a running trial's patients are shown as a table, and not by cohort."""
    return str(_settings().value("patients", "cohorts")) == "table"


def set_shows_patient_table(is_table: bool) -> None:
    _settings().setValue("patients", "table" if is_table else "cohorts")


def author() -> str:
    """Who is entering data. Until they give a name, it is the one that they logged in with."""
    if name := str(_settings().value("author", "")).strip():
        return name
    try:
        return getpass.getuser()
    except (ImportError, KeyError, OSError):
        return "Unknown"


def set_author(name: str) -> None:
    _settings().setValue("author", name.strip())
