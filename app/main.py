"""The `dosecraft` command: opens the window, or runs a command that needs no display."""

import io
import multiprocessing
import os
import sys
from pathlib import Path

COMMANDS = (
    "simulate",
    "advise",
    "describe",
    "pathways",
    "forecast",
    "retrace",
    "report",
    "sheet",
    "validate",
)
_USE_THE_CONSOLE = (
    "This program opens the window, and takes only the name of a study. Give commands and options "
    "to dosecraft-cli.exe, in the same folder, which shows their answers."
)


def limit_math_threads() -> None:
    """Call before numpy loads. The work is spread over processes, which its threads would crowd."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


def main(arguments: list[str] | None = None) -> int:
    limit_math_threads()
    # A windowed program on Windows has neither stream.
    has_console = sys.stderr is not None
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
    multiprocessing.freeze_support()
    _set_encodings()
    arguments = sys.argv[1:] if arguments is None else arguments
    if not _is_command(arguments):
        from app.window import open_window

        return open_window(*arguments)
    if not has_console:
        return _run_unseen(arguments)
    from app.commands import run_command

    return run_command(arguments)


def _set_encodings() -> None:
    """A file or a pipe gets UTF-8. A console keeps its own code page, which may lack a letter."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")


def _is_command(arguments: list[str]) -> bool:
    """A mistyped command is one too, so that it is answered with the list of them."""
    if any(word in COMMANDS or word.startswith("-") for word in arguments):
        return True
    return len(arguments) > 1 and not Path(arguments[0]).suffix


def _run_unseen(arguments: list[str]) -> int:
    """A command that is given to the windowed program still runs, but must not fail in silence."""
    from app import failure

    try:
        from app.commands import run_command

        status = run_command(arguments)
    except SystemExit:
        # Help and the version end this way too, and they are only there to be read.
        status = 2
    except Exception as error:
        failure.report(type(error).__name__, _USE_THE_CONSOLE)
        return 1
    if status:
        # What the command said may quote a patient, so it stays out of the log.
        failure.report(f"The command ended with status {status}.", _USE_THE_CONSOLE)
    return status
