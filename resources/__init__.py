"""Files that ship with the program: examples, icons, the font, the manual and reference cases."""

from pathlib import Path

__version__ = "0.3.0"
OLDEST_WINDOWS = "Windows 10 version 1809 or Windows Server 2019"
OLDEST_WINDOWS_BUILD = 17763
"""Qt supports nothing older. The installers check it, and so does a start that fails."""

FOLDER = Path(__file__).parent
EXAMPLES = FOLDER / "examples"
FONTS = FOLDER / "fonts"
ICONS = FOLDER / "icons"


def _shipped(name: str, source: str) -> Path:
    """A wheel or a build has its own copy of what a checkout keeps elsewhere."""
    return FOLDER / name if (FOLDER / name).is_dir() else FOLDER.parent / source


MANUAL = _shipped("manual", "docs")
REFERENCE = _shipped("reference", "tests/reference")
