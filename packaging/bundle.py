"""Makes the portable build and its archive. The spec file takes its lists from here."""

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORK, DIST = ROOT / "build", ROOT / "dist"
FOLDER, LICENCES = DIST / "dosecraft", WORK / "licences"
Entry = tuple[str, str, str]
"""PyInstaller's record of a file: its name in the build, its source and its kind."""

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
        return [
            each
            for each in entries
            if not re.search(r"Qt6?(Network|Pdf|Qml|Quick|VirtualKeyboard)|opengl32sw", each[0])
        ]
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


def write_licences(modules: Iterable[Entry], binaries: list[Entry]) -> None:
    """Those of whatever ended up in the build."""
    shutil.rmtree(LICENCES, ignore_errors=True)
    shutil.copytree(ROOT / "packaging" / "licences", LICENCES)
    shutil.copy(ROOT / "LICENSE", LICENCES / "Dosecraft.txt")
    shutil.copy(ROOT / "resources" / "fonts" / "LICENSE.txt", LICENCES / "Inter.txt")
    shutil.copy(
        next(
            each
            for folder in (Path(os.__file__).parent, Path(sys.base_prefix))
            for each in folder.glob("LICENSE*")
        ),
        LICENCES / "Python.txt",
    )
    owners, lines = metadata.packages_distributions(), []
    tops = {re.split(r"[./\\]", each[0])[0] for each in (*modules, *binaries)}
    for name in sorted(
        {"pyinstaller", *(owner for top in tops for owner in owners.get(top, ()))} - {"dosecraft"}
    ):
        package = metadata.distribution(name)
        texts = [
            each
            for each in package.files or ()
            if re.match("LICEN[CS]E|COPYING|NOTICE", each.name, re.I)
        ]
        (LICENCES / f"{name}.txt").write_bytes(
            b"\n\n".join(each.read_binary() for each in texts) or b"See NOTICE.txt.\n"
        )
        lines.append(f"{name} {package.version}")
    lines += _system_licences(
        [source for _, source, _ in binaries if source.startswith(("/lib", "/usr/lib"))]
    )
    with (LICENCES / "NOTICE.txt").open("a", encoding="utf-8") as notice:
        notice.write("\n".join(["", *lines, ""]))


def _system_licences(libraries: list[str]) -> list[str]:
    if not (libraries and shutil.which("dpkg-query")):
        return [f"{Path(each).name}, from the system that made the build" for each in libraries]
    query = ["dpkg-query", "--search", *(f"*/{Path(each).name}" for each in libraries)]
    found = subprocess.run(query, capture_output=True, text=True, check=False).stdout
    packages = sorted({line.partition(":")[0] for line in found.splitlines()})
    for each in packages:
        if (text := Path("/usr/share/doc", each, "copyright")).exists():
            shutil.copy(text, LICENCES / f"{each}.txt")
    return [
        f"{each} (Debian package; `apt-get source {each}` gives its source)" for each in packages
    ]


def main() -> None:
    from resources import __version__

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
    if sys.platform == "linux":
        shutil.copy(icon(), FOLDER)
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
    print(f"{FOLDER}: {size / 1e6:.0f} MB\n{archive}: {Path(archive).stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
