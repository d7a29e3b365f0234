"""Makes the portable build and its archive. The spec file takes its lists from here."""

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import sealing
from inventory import LIST_NAME, Entry

from resources import __version__

ROOT = Path(__file__).resolve().parent.parent
WORK, DIST = ROOT / "build", ROOT / "dist"
FOLDER, LICENCES = DIST / "dosecraft", WORK / "licences"

_QT_UNUSED = (
    "Concurrent DBus Designer Help Network Qml Quick QuickWidgets Sql SvgWidgets Test UiTools Xml"
)
LEFT_OUT = [
    *(f"PySide6.Qt{each}" for each in _QT_UNUSED.split()),
    *[
        "dask",
        "distributed",
        "tornado",
        "yaml",
        "psutil",
        "click",
        "rich",
        "pygments",
        "jinja2",
        "tests",
        "pytest",
        "hypothesis",
        "mypy",
        "setuptools",
        "xlwt",
    ],
    *[
        "tkinter",
        "readline",
        "curses",
        "sqlite3",
        "ssl",
        "_ssl",
        "_hashlib",
        "pydantic.v1",
        "pydantic.mypy",
    ],
    *[
        "pyqtgraph.examples",
        "pyqtgraph.opengl",
        "scipy.stats",
        "scipy.ndimage",
        "scipy.signal",
        "scipy.interpolate",
        "scipy.integrate",
    ],
]
_PLUGINS_IN_USE = re.compile(
    r"q(xcb|offscreen|windows|cocoa|svg|svgicon|macstyle|modernwindowsstyle)\.|(compose|ibus)platforminputcontext"
    r"|cupsprintersupport"
)
# Each Windows that we support has the last three, and keeps its own copies up to date.
_UNWANTED_LIBRARIES = re.compile(
    r"Qt6?(Network|Pdf|Qml|Quick|VirtualKeyboard)|opengl32sw|ucrtbase|api-ms-win-|icuuc\.dll"
)


def data_files() -> list[tuple[str, str]]:
    resources = ROOT / "resources"
    own = [
        each
        for each in resources.rglob("*")
        if each.is_file() and each.suffix not in (".py", ".pyc")
    ]
    return [
        *((str(each), str(each.parent.relative_to(ROOT))) for each in own),
        (str(ROOT / "docs"), "resources/manual"),
        (str(ROOT / "tests" / "reference" / "*.json"), "resources/reference"),
    ]


def needed_binaries(entries: Iterable[Entry]) -> list[Entry]:
    """Drop the plugins that go unused, and then each library that nothing left links to."""
    from PyInstaller.depend.bindepend import get_imports

    entries = [
        each
        for each in entries
        if "plugins" not in Path(each[0]).parts or _PLUGINS_IN_USE.search(Path(each[0]).name)
    ]
    if sys.platform != "linux":
        return [each for each in entries if not _UNWANTED_LIBRARIES.search(each[0])]
    wanted = [
        each
        for each in entries
        if each[2] == "EXTENSION" or "plugins" in each[0] or "libpython" in each[0]
    ]
    for _, source, _ in wanted:
        linked = {Path(name).name for name, _ in get_imports(source)}
        wanted += [each for each in entries if Path(each[0]).name in linked and each not in wanted]
    return wanted


def needed_data(entries: Iterable[Entry], binaries: list[Entry]) -> list[Entry]:
    names = {Path(each[0]).name for each in binaries}
    return [
        (name, source, kind)
        for name, source, kind in entries
        if "translations" not in Path(name).parts
        and (kind != "SYMLINK" or Path(name).name in names)
    ]


def icon() -> Path:
    from PySide6.QtGui import QGuiApplication, QIcon

    path = WORK / {"win32": "dosecraft.ico", "darwin": "dosecraft.icns"}.get(
        sys.platform, "dosecraft.png"
    )
    application = QGuiApplication.instance() or QGuiApplication(
        ["bundle", "-platform", "offscreen"]
    )
    WORK.mkdir(exist_ok=True)
    if (
        not QIcon(str(ROOT / "resources" / "icons" / "dosecraft.svg"))
        .pixmap(256, 256)
        .save(str(path))
    ):
        sys.exit(f"Qt could not write {path}.")
    application.processEvents()
    return path


def version_resource(program: str) -> Any:
    """What Windows shows under Properties, and what a rule that allows a publisher matches."""
    from PyInstaller.utils.win32 import versioninfo as windows

    numbers = (*map(int, re.findall(r"\d+", __version__)[:3]), 0)
    lines = (ROOT / "LICENSE").read_text("utf-8").splitlines()
    texts = {
        "CompanyName": "Dosecraft",
        "ProductName": "Dosecraft",
        "FileDescription": "Dosecraft" + " commands" * program.endswith("-cli"),
        "InternalName": program,
        "OriginalFilename": f"{program}.exe",
        "FileVersion": __version__,
        "ProductVersion": __version__,
        "LegalCopyright": next(each for each in lines if each.startswith("Copyright")),
    }
    english, unicode = 0x409, 1200
    table = windows.StringTable(
        f"{english:04X}{unicode:04X}", [windows.StringStruct(*each) for each in texts.items()]
    )
    return windows.VSVersionInfo(
        windows.FixedFileInfo(numbers, numbers),
        [
            windows.StringFileInfo([table]),
            windows.VarFileInfo([windows.VarStruct("Translation", [english, unicode])]),
        ],
    )


def main() -> None:
    options = [
        "--noconfirm",
        "--log-level",
        "ERROR",
        "--distpath",
        str(DIST),
        "--workpath",
        str(WORK),
    ]
    subprocess.run(
        [sys.executable, "-m", "PyInstaller", *options, str(ROOT / "packaging" / "dosecraft.spec")],
        check=True,
    )
    shutil.copytree(LICENCES, FOLDER / "licences")
    if sys.platform != "darwin":
        shutil.copy(icon(), FOLDER)
    sealing.seal_folder(FOLDER)
    packed = FOLDER.name
    if sys.platform == "darwin":
        packed = "Dosecraft.app"
        shutil.copytree(LICENCES, DIST / packed / "Contents" / "Resources" / "licences")
        # Adding files breaks the signature without which Apple's processors run nothing.
        subprocess.run(["codesign", "--force", "--deep", "--sign", "-", DIST / packed], check=True)
    name = f"dosecraft-{__version__}-{platform.system()}-{platform.machine()}".lower()
    # Outside Windows the folder holds symbolic links, which a zip file would lose.
    archive = shutil.make_archive(
        str(DIST / name), "zip" if os.name == "nt" else "gztar", DIST, packed
    )
    size = sum(each.lstat().st_size for each in FOLDER.rglob("*"))
    print(f"{FOLDER}: {size / 1e6:.0f} MB")
    sealing.seal_file(Path(archive))
    shutil.copy(LICENCES / LIST_NAME, DIST / f"{name}-{LIST_NAME}")


if __name__ == "__main__":
    main()
