"""The `dosecraft` command: opens the window, or runs a command that needs no display."""

import multiprocessing
import os
import sys
from pathlib import Path

COMMANDS = ("simulate", "advise", "describe", "pathways", "retrace", "report", "sheet", "validate")


def limit_math_threads() -> None:
    """Call before numpy loads. The work is spread over processes, which its threads would crowd."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


def main(arguments: list[str] | None = None) -> int:
    limit_math_threads()
    for name in ("stdout", "stderr"):
        # A windowed program on Windows has neither. Errors go to the window's own log.
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
    multiprocessing.freeze_support()
    arguments = sys.argv[1:] if arguments is None else arguments
    if len(arguments) > 1 or any(word in COMMANDS or word.startswith("-") for word in arguments):
        from app.commands import run_command

        return run_command(arguments)
    from app.window import open_window

    return open_window(arguments[0] if arguments else None)
