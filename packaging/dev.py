"""Set up Dosecraft's own environment from pinned versions, then run, test or time it.

python packaging/dev.py run [STUDY or command]   open the window, or run a command
python packaging/dev.py test [pytest options]    run the tests
python packaging/dev.py oldest [pytest options]  run them with the oldest packages that we allow
python packaging/dev.py lint                     run ruff, mypy and import-linter
python packaging/dev.py docs                     write the manual's pages of keys and support
python packaging/dev.py bench [options]          measure speed and memory
python packaging/dev.py bundle                   make the portable build in dist/
python packaging/dev.py smoke                    try that build away from the checkout
"""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PINS, PROJECT = ROOT / "packaging" / "requirements.txt", ROOT / "pyproject.toml"
OLDEST_PYTHON = (3, 11)

# Debian package: the library that Qt loads from it.
QT_LIBRARIES = {
    "libdbus-1-3": "libdbus-1.so.3",
    "libegl1": "libEGL.so.1",
    "libfontconfig1": "libfontconfig.so.1",
    "libgl1": "libGL.so.1",
    "libglib2.0-0": "libglib-2.0.so.0",
    "libx11-xcb1": "libX11-xcb.so.1",
    "libxcb-cursor0": "libxcb-cursor.so.0",
    "libxcb-icccm4": "libxcb-icccm.so.4",
    "libxcb-image0": "libxcb-image.so.0",
    "libxcb-keysyms1": "libxcb-keysyms.so.1",
    "libxcb-randr0": "libxcb-randr.so.0",
    "libxcb-render-util0": "libxcb-render-util.so.0",
    "libxcb-shape0": "libxcb-shape.so.0",
    "libxcb-sync1": "libxcb-sync.so.1",
    "libxcb-util1": "libxcb-util.so.1",
    "libxcb-xfixes0": "libxcb-xfixes.so.0",
    "libxcb-xkb1": "libxcb-xkb.so.1",
    "libxkbcommon-x11-0": "libxkbcommon-x11.so.0",
    "libxkbcommon0": "libxkbcommon.so.0",
}


def say(message: str) -> None:
    # Standard output is kept for the command that is being run.
    print(message, file=sys.stderr, flush=True)


def succeeds(*command: str | Path) -> bool:
    try:
        return subprocess.run(command, stdout=sys.stderr, check=False).returncode == 0
    except OSError:
        return False


def missing_qt_packages() -> list[str]:
    import ctypes

    missing = []
    for package, library in QT_LIBRARIES.items():
        try:
            ctypes.CDLL(library)
        except OSError:
            missing.append(package)
    return missing


def install_system_packages(packages: list[str]) -> bool:
    """Install as root, or through a sudo that asks no password. Otherwise print the command."""
    if not shutil.which("apt-get"):
        say(f"Install your system's equivalents of these Debian packages: {' '.join(packages)}")
        return False
    install = ["apt-get", "install", "-y", "--no-install-recommends", *packages]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    as_root = [*([] if is_root else ["sudo", "-n"]), "env", "DEBIAN_FRONTEND=noninteractive"]
    if succeeds(*as_root, "true"):
        succeeds(*as_root, "apt-get", "update", "-qq")
        if succeeds(*as_root, *install):
            return True
    say(
        "Dosecraft needs system packages that it could not install. Run this, then try again:\n\n"
        f"    sudo apt-get update && sudo {shlex.join(install)}\n"
    )
    return False


def program(environment: Path, name: str) -> Path:
    return environment / (f"Scripts/{name}.exe" if os.name == "nt" else f"bin/{name}")


def oldest_requirements() -> list[str]:
    """Each lower bound in pyproject.toml as a pin. The tools for testing keep their own."""
    import tomllib

    project = tomllib.loads(PROJECT.read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    bounded = [*project["dependencies"], *extras["cluster"]]
    tools = set(extras["dev"]) - {each.partition(">=")[0] for each in bounded}
    return [
        *(each.replace(">=", "==") for each in bounded),
        *(pin for pin in PINS.read_text("utf-8").splitlines() if pin.partition("==")[0] in tools),
    ]


def create_environment(environment: Path) -> None:
    import importlib.util

    # Debian ships Python without the part that makes environments.
    if importlib.util.find_spec("ensurepip") is None:
        package = f"python{sys.version_info.major}.{sys.version_info.minor}-venv"
        if not install_system_packages([package]):
            sys.exit(1)
    venv.create(environment, with_pip=True, clear=True, symlinks=os.name != "nt")


def prepare_environment(environment: Path, requirements: list[str]) -> None:
    recipe = f"{sys.version}{ROOT}".encode() + PINS.read_bytes() + PROJECT.read_bytes()
    wanted = hashlib.sha256(recipe).hexdigest()
    python, stamp = program(environment, "python"), environment / "installed.sha256"
    if python.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    say(f"Installing Dosecraft's pinned packages in {environment}. This happens once.")
    create_environment(environment)
    install = (python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    if not (
        # Most of their modules are never imported, and Python compiles the rest on first use.
        succeeds(*install, "--no-compile", *requirements)
        and succeeds(*install, "--no-deps", "--no-build-isolation", "--editable", ROOT)
    ):
        sys.exit("The packages could not be installed. Check pip's message above and try again.")
    stamp.write_text(wanted)


def commands_for(task: str, options: list[str], environment: Path) -> list[list[str | Path]]:
    python = program(environment, "python")
    # An installed program has its bytecode, and each process that is started here should too.
    compiled: list[str | Path] = [python, "-m", "compileall", "-q", "app", "engine", "ui"]
    spread = ["--numprocesses", "auto", "--maxprocesses", "4", "--dist", "worksteal"]
    tests: list[list[str | Path]] = [compiled, [python, "-m", "pytest", *spread, *options]]
    tasks: dict[str, list[list[str | Path]]] = {
        "run": [[python, "-P", "-m", "app", *options]],
        "test": tests,
        "oldest": tests,
        "docs": [[python, ROOT / "packaging" / "reference_pages.py"]],
        "bundle": [[python, ROOT / "packaging" / "bundle.py"]],
        "smoke": [[python, ROOT / "packaging" / "smoke.py", *options]],
        "bench": [compiled, [python, "-m", "tests.benchmarks", *options]],
        "lint": [
            [python, "-m", "ruff", "check"],
            [python, "-m", "ruff", "format", "--check"],
            [python, "-m", "mypy"],
            [program(environment, "lint-imports")],
        ],
    }
    return tasks.get(task, [])


def main(arguments: list[str]) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("Dosecraft needs Python 3.11 or later.")
    task, *options = arguments or [""]
    is_oldest = task == "oldest"
    environment = ROOT / (".venv-oldest" if is_oldest else ".venv")
    commands = commands_for(task, options, environment)
    if not commands:
        say(str(__doc__))
        return 0 if task in ("-h", "--help") else 2
    if sys.platform == "linux" and task != "lint" and (missing := missing_qt_packages()):
        # Carry on without them: the commands need none, and the tests only some.
        install_system_packages(missing)
    prepare_environment(
        environment, oldest_requirements() if is_oldest else ["--requirement", str(PINS)]
    )
    # `run` stays in the caller's folder, so that relative file names work.
    folder = None if task == "run" else ROOT
    # The packages are installed uncompiled, so every process would compile them afresh.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    statuses = [subprocess.run(line, cwd=folder, check=False).returncode for line in commands]
    return next((status for status in statuses if status), 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
