"""Says why Dosecraft did not start, to someone who may have no console. It needs no Qt."""

import logging
import os
import platform
import shutil
import subprocess
import sys
import traceback
from contextlib import suppress

from resources import OLDEST_WINDOWS, OLDEST_WINDOWS_BUILD
from resources.own_folder import log_file, start_log

_ERROR_BOX_IN_FRONT = 0x10 | 0x10000
_LINUX_DIALOGS = (
    ("zenity", "--error", "--no-markup", "--title=Dosecraft", "--text"),
    ("kdialog", "--title", "Dosecraft", "--error"),
    ("xmessage", "-center"),
)
_MAC_DIALOG = ("on run words", 'display alert "Dosecraft" message (item 1 of words)', "end run")


def windows_build() -> int | None:
    if sys.platform == "win32":
        return sys.getwindowsversion().build
    return None


def remedy_for_a_missing_part() -> str:
    if (build := windows_build()) is not None and build < OLDEST_WINDOWS_BUILD:
        return (
            f"This Windows is too old: it is build {build}. Dosecraft needs {OLDEST_WINDOWS} "
            f"(build {OLDEST_WINDOWS_BUILD}), or later. Use a newer computer, or ask IT to update "
            "this one."
        )
    if sys.platform == "linux":
        return (
            "Install a desktop's usual X11 and OpenGL libraries, or unpack Dosecraft again. From a "
            "checkout, `python packaging/dev.py run` names the libraries."
        )
    return (
        "One of its files may be missing or blocked. Install Dosecraft again, or unpack the whole "
        "archive before you start it. If that does not help, ask IT to allow every file in its "
        "folder."
    )


def report_error(error: BaseException) -> None:
    """No study has been read yet, so the error's own text can hold no patient's data."""
    cause = f"{type(error).__name__}: {str(error).strip()[:400]}"
    remedy = remedy_for_a_missing_part()
    if isinstance(error, MemoryError):
        remedy = "The computer is short of memory. Close other programs, and try again."
    report(cause, remedy, "".join(traceback.format_exception(error)))


def report(cause: str, remedy: str, details: str = "") -> None:
    has_log = isinstance(start_log(), logging.FileHandler)
    logging.getLogger("dosecraft").error(
        "did not start on %s. %s\n%s\n%s", platform.platform(), remedy, cause, details
    )
    where = f"\n\nTo report this, send the file {log_file()}" if has_log else ""
    text = f"Dosecraft could not start.\n\n{remedy}\n\nWhat went wrong: {cause}{where}"
    print(text, file=sys.stderr, flush=True)
    # Nobody is there to dismiss a dialog when a build tests itself.
    if not os.environ.get("DOSECRAFT_SELF_TEST"):
        with suppress(OSError):
            show_dialog(text)


def show_dialog(text: str) -> None:
    """Show a dialog by the system's own means, since Qt may be what failed."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, text, "Dosecraft", _ERROR_BOX_IN_FRONT)
    elif sys.platform == "darwin":
        script = [word for line in _MAC_DIALOG for word in ("-e", line)]
        subprocess.run(["osascript", *script, text], check=False)
    elif not sys.stderr.isatty():
        for command in [each for each in _LINUX_DIALOGS if shutil.which(each[0])][:1]:
            subprocess.run([*command, text], check=False)
