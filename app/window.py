"""Opens the window, or says plainly why this machine cannot."""

import gc
import os
import sys
from pathlib import Path

_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def open_window(*studies: str) -> int:
    # Qt aborts the process when it finds no display.
    if sys.platform == "linux" and not any(map(os.environ.get, _DISPLAY_VARIABLES)):
        print(_without_display(studies), file=sys.stderr)
        return 2
    # Loading makes no garbage worth looking for. The workspace takes over the collecting.
    gc.disable()
    try:
        from ui.window.application import start

        run = start([*map(Path, studies)], _give_up)
    except Exception as error:
        from app import failure

        failure.report_error(error)
        return 1
    return run()


def _give_up(cause: str) -> None:
    """Qt would abort once this returned."""
    from app import failure

    failure.report(cause, failure.remedy_for_a_missing_part())
    os._exit(1)


def _without_display(studies: tuple[str, ...]) -> str:
    from engine import InputError, load_study

    try:
        for study in studies:
            load_study(study)
    except InputError as error:
        return str(error)
    return "There is no display for the window. See `dosecraft --help` for commands that need none."
