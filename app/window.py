"""Opens the window, or says plainly why this machine cannot."""

import gc
import os
import sys
from pathlib import Path

_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def open_window(study: str | None) -> int:
    # Qt aborts the process when it finds no display.
    if sys.platform == "linux" and not any(map(os.environ.get, _DISPLAY_VARIABLES)):
        print(_without_display(study), file=sys.stderr)
        return 2
    # Loading makes no garbage worth looking for. The workspace takes over the collecting.
    gc.disable()
    try:
        from ui.window.application import run
    except ImportError as error:
        print(
            f"The window cannot open: {error}. Install Qt's system libraries; from a checkout, "
            "`python packaging/dev.py run` names them.",
            file=sys.stderr,
        )
        return 1
    return run(None if study is None else Path(study))


def _without_display(study: str | None) -> str:
    from engine import InputError, load_study

    try:
        if study is not None:
            load_study(study)
    except InputError as error:
        return str(error)
    return "There is no display for the window. See `dosecraft --help` for commands that need none."
