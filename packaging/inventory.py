"""What ended up in a build: each package with its version and licence, and the licences' texts."""

import csv
import os
import platform
import re
import shutil
import struct
import subprocess
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from resources import FONTS, __version__

ROOT = Path(__file__).resolve().parent.parent
LIST_NAME = "packages.csv"
Entry = tuple[str, str, str]
"""PyInstaller's record of a file: its name in the build, its source and its kind."""

_SEE_FILE = "See its licence file"
_BOOTLOADER = "GPL-2.0-or-later WITH Bootloader-exception"
_MICROSOFT = re.compile(r"(vcruntime|msvcp).*\.dll", re.I)
_IN_WHEELS = {
    "openblas": "BSD-3-Clause",
    "gfortran": "GPL-3.0-or-later WITH GCC-exception-3.1",
    "quadmath": "LGPL-2.1-or-later",
    "libicu": "Unicode-3.0",
}
"""Libraries that come inside another package, by a part of their file's name."""


class Package(NamedTuple):
    name: str
    version: str
    licence: str
    licence_file: str


def write_licences(folder: Path, modules: Iterable[Entry], binaries: list[Entry]) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "packaging" / "licences", folder)
    packages = [
        *_own(folder),
        *_python_packages(folder, [*modules, *binaries]),
        *_libraries_within(binaries),
        *_system_libraries(folder, binaries),
    ]
    with (folder / LIST_NAME).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([Package._fields, *packages])


def _own(folder: Path) -> Iterator[Package]:
    from PySide6.QtCore import qVersion

    homes = Path(os.__file__).parent, Path(sys.base_prefix)
    python = next(each for home in homes for each in home.glob("LICENSE*"))
    for name, version, licence, text in (
        ("Dosecraft", __version__, "MIT", ROOT / "LICENSE"),
        ("Python", platform.python_version(), "PSF-2.0", python),
        ("Inter", _font_version(FONTS / "Inter-Regular.otf"), "OFL-1.1", FONTS / "LICENSE.txt"),
    ):
        shutil.copy(text, folder / f"{name}.txt")
        yield Package(name, version, licence, f"{name}.txt")
    yield Package("Qt", str(qVersion()), "LGPL-3.0-only", "LGPL-3.0.txt")


def _font_version(font: Path) -> str:
    found = re.search(rb"Version (\d+\.\d+)", font.read_bytes().replace(b"\0", b""))
    assert found, f"{font} states no version"
    return found[1].decode()


def _python_packages(folder: Path, entries: list[Entry]) -> Iterator[Package]:
    owners = metadata.packages_distributions()
    tops = {re.split(r"[./\\]", each[0])[0] for each in entries}
    names = {"pyinstaller", *(owner for top in tops for owner in owners.get(top, ()))}
    for name in sorted(names - {"dosecraft"}, key=str.casefold):
        package = metadata.distribution(name)
        texts = [
            each.read_binary()
            for each in package.files or ()
            if re.match("LICEN[CS]E|COPYING|NOTICE", each.name, re.I)
        ]
        (folder / f"{name}.txt").write_bytes(b"\n\n".join(texts) or b"See NOTICE.txt.\n")
        licence = _BOOTLOADER if name == "pyinstaller" else licence_of(package)
        yield Package(name, package.version, licence, f"{name}.txt")


def licence_of(package: metadata.Distribution) -> str:
    """Packages state it in one of three places, and some put its whole text in the second."""
    facts = package.metadata.json
    stated = str(facts.get("license_expression") or facts.get("license") or "").strip()
    classified = " or ".join(
        each.rpartition(" :: ")[2]
        for each in facts.get("classifier", ())
        if each.startswith("License ::")
    )
    is_a_name = 0 < len(stated) < 120 and "\n" not in stated
    return stated if is_a_name else classified or _SEE_FILE


def _libraries_within(binaries: list[Entry]) -> Iterator[Package]:
    """The libraries that Python or a wheel brings along. They go with its version."""
    for name, source, kind in sorted(binaries):
        file, top = Path(name).name, re.split(r"[./\\]", name)[0]
        if kind != "BINARY" or _is_the_systems(source):
            continue
        if _MICROSOFT.fullmatch(file):
            terms = "Microsoft Visual C++ redistributable terms"
            yield Package(Path(name).as_posix(), dll_version(source), terms, "Python.txt")
        elif file.startswith("libffi"):
            yield Package(file, "as in Python", "MIT", "Python.txt")
        for licence in (each for part, each in _IN_WHEELS.items() if part in file):
            text = "NOTICE.txt" if top == "PySide6" else f"{top}.txt"
            yield Package(file, f"as in {top}", licence, text)


def dll_version(source: str) -> str:
    """The four numbers that follow the mark with which every version resource begins."""
    found = re.search(rb"\xbd\x04\xef\xfe\0\0\x01\0(.{8})", Path(source).read_bytes(), re.S)
    if found is None:
        return "not stated"
    minor, major, revision, build = struct.unpack("<4H", found[1])
    return f"{major}.{minor}.{build}.{revision}"


def _is_the_systems(source: str) -> bool:
    return source.startswith(("/lib", "/usr/lib"))


def _system_libraries(folder: Path, binaries: list[Entry]) -> Iterator[Package]:
    files = sorted(Path(source).name for _, source, _ in binaries if _is_the_systems(source))
    if not (files and shutil.which("dpkg-query")):
        for each in files:
            yield Package(each, "as in the system that made the build", "That system's", "")
        return
    found = _dpkg("--search", *(f"*/{each}" for each in files))
    for name in sorted({line.partition(":")[0] for line in found.splitlines()}):
        version = _dpkg("--show", "--showformat=${Version}\n", name).partition("\n")[0]
        text = Path("/usr/share/doc", name, "copyright")
        (folder / f"{name}.txt").write_bytes(text.read_bytes() if text.exists() else b"")
        # Debian states the licences of a whole source tree, which may not be the library's own.
        yield Package(name, version, _SEE_FILE, f"{name}.txt")


def _dpkg(*options: str) -> str:
    query = ["dpkg-query", *options]
    return subprocess.run(query, capture_output=True, text=True, check=False).stdout
