"""The one folder of the user's that the program writes to unasked, and the log in it.

A start that fails must find these when no installed package will load, so this imports none.
"""

import logging
import os
import sys
from logging.handlers import RotatingFileHandler
from pathlib import Path

from resources import __version__


def data_folder() -> Path:
    if chosen := os.environ.get("DOSECRAFT_HOME"):
        return Path(chosen)
    variable, usual = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("", "Library/Application Support"),
    }.get(sys.platform, ("XDG_DATA_HOME", ".local/share"))
    named = Path(os.environ.get(variable, ""))
    return (named if named.is_absolute() else Path.home() / usual) / "Dosecraft"


def log_file() -> Path:
    return data_folder() / "dosecraft.log"


def start_log() -> logging.Handler:
    """It goes to standard error if the folder cannot be written."""
    handler: logging.Handler
    try:
        data_folder().mkdir(parents=True, exist_ok=True)
        handler = RotatingFileHandler(log_file(), "a", 1_000_000, 1, "utf-8", errors="replace")
    except (OSError, RuntimeError):
        handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"%(asctime)s Dosecraft {__version__} %(message)s"))
    log = logging.getLogger("dosecraft")
    for earlier in log.handlers[:]:
        log.removeHandler(earlier)
        earlier.close()
    log.addHandler(handler)
    return handler
