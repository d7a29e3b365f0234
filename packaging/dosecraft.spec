# The one-folder build, for Linux, Windows and macOS. `python packaging/dev.py bundle` runs it.
import sys
from pathlib import Path

from PyInstaller.utils.hooks import collect_submodules

ROOT = Path(SPECPATH).parent
sys.path[:0] = [str(ROOT), SPECPATH]

import bundle
import inventory
from resources import __version__

analysis = Analysis(
    [str(ROOT / "app" / "__main__.py")],
    pathex=[str(ROOT)],
    datas=bundle.data_files(),
    # The registry finds methods by name, at run time.
    # pyreadstat's compiled parts import their neighbours, and narwhals its part for pandas.
    hiddenimports=[
        name
        for package in ("engine.designs", "pyreadstat", "narwhals._pandas_like")
        for name in collect_submodules(package)
    ],
    excludes=bundle.LEFT_OUT,
    # These reach their templates by "..", so their own folders must exist in the build.
    module_collection_mode={"docx.parts": "pyz+py", "pptx.oxml": "pyz+py"},
)
binaries = bundle.needed_binaries(analysis.binaries)
datas = bundle.needed_data(analysis.datas, binaries)
inventory.write_licences(bundle.LICENCES, analysis.pure, binaries)
archive = PYZ(analysis.pure)


def program(name, has_console):
    icon = None if sys.platform == "linux" else str(bundle.icon())
    version = bundle.version_resource(name) if sys.platform == "win32" else None
    return EXE(
        archive,
        analysis.scripts,
        exclude_binaries=True,
        name=name,
        console=has_console,
        icon=icon,
        version=version,
        upx=False,
    )


# Windows and macOS tell a windowed program from one with a console. Linux does not.
programs = [program("dosecraft", True)]
if sys.platform != "linux":
    programs = [program("Dosecraft", False), program("dosecraft-cli", True)]
folder = COLLECT(*programs, binaries, datas, name="dosecraft", upx=False)

if sys.platform == "darwin":
    BUNDLE(
        folder,
        name="Dosecraft.app",
        icon=str(bundle.icon()),
        version=__version__,
        bundle_identifier="org.dosecraft.Dosecraft",
        info_plist={
            "CFBundleExecutable": "Dosecraft",
            "LSBackgroundOnly": False,
            "NSHighResolutionCapable": True,
            "CFBundleDocumentTypes": [
                {
                    "CFBundleTypeName": "Dosecraft study",
                    "CFBundleTypeExtensions": ["dosecraft"],
                    "CFBundleTypeRole": "Editor",
                }
            ],
        },
    )
