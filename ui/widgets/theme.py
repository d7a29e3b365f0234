"""Colours, spacing and type, in light and dark."""

import re
from dataclasses import asdict, dataclass
from functools import cache
from string import Template

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFont, QFontDatabase, QPalette
from PySide6.QtWidgets import QApplication

from resources import FOLDER, FONTS, ICONS

SMALL, GAP, WIDE = 4, 8, 16
"""The spacing scale, in pixels."""


@dataclass(frozen=True)
class Theme:
    name: str
    window: str
    surface: str
    text: str
    muted: str
    border: str
    outline: str
    grid: str
    accent: str
    on_accent: str
    tint: str
    error: str
    error_tint: str
    caution: str
    caution_tint: str
    designs: tuple[str, ...]
    """The designs' colours, after Okabe and Ito. They stay apart in common colour blindness."""


LIGHT = Theme(
    name="light",
    window="#F3F5F8",
    surface="#FFFFFF",
    text="#1B2430",
    muted="#586474",
    border="#DCE1E8",
    outline="#AEB8C5",
    grid="#ECEFF3",
    accent="#1D5FC2",
    on_accent="#FFFFFF",
    tint="#E4EDFB",
    error="#B3261E",
    error_tint="#FCE9E7",
    caution="#835400",
    caution_tint="#FFF3D6",
    designs=("#E69F00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#77702B"),
)
DARK = Theme(
    name="dark",
    window="#161A20",
    surface="#20262E",
    text="#E7EBF0",
    muted="#A0ACBB",
    border="#343D49",
    outline="#566272",
    grid="#2B333D",
    accent="#7DB0FF",
    on_accent="#0E1B2E",
    tint="#283850",
    error="#FF9C93",
    error_tint="#4A2826",
    caution="#F0C264",
    caution_tint="#41361B",
    designs=("#E69F00", "#3D96DB", "#1FB88C", "#D98BB6", "#9AD5F7", "#F0762B", "#F0E442"),
)


def current() -> Theme:
    return DARK if QApplication.palette().window().color().lightness() < 128 else LIGHT


@cache
def _font_family() -> str:
    identifiers = [QFontDatabase.addApplicationFont(str(file)) for file in FONTS.glob("*.otf")]
    families = sorted(name for each in identifiers for name in _families(each))
    return families[0] if families else QApplication.font().family()


def _families(identifier: int) -> list[str]:
    return list(QFontDatabase.applicationFontFamilies(identifier))


@cache
def font(pixels: int = 13, *, is_bold: bool = False) -> QFont:
    chosen = QFont(_font_family())
    chosen.setPixelSize(pixels)
    chosen.setWeight(QFont.Weight.DemiBold if is_bold else QFont.Weight.Normal)
    chosen.setHintingPreference(QFont.HintingPreference.PreferVerticalHinting)
    # Inter's raised signs have no character code, so text copied from a PDF would lose them.
    chosen.setFeature(QFont.Tag("calt"), 0)
    return chosen


def text_size() -> float:
    """The size of text, as a multiple of the usual."""
    application = QApplication.instance()
    return float((application and application.property("text_size")) or 1)


def scaled(pixels: float) -> int:
    """A size that grows with the text."""
    return round(pixels * text_size())


def apply(appearance: str, size: float = 1) -> None:
    """`appearance` is "light", "dark" or "system". `size` is that of text, where 1 is usual."""
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    system_is_dark = application.styleHints().colorScheme() == Qt.ColorScheme.Dark
    theme = {"light": LIGHT, "dark": DARK}.get(appearance, DARK if system_is_dark else LIGHT)
    template = Template((FOLDER / "style.qss").read_text("utf-8"))
    sheet = template.substitute(asdict(theme), icons=ICONS.as_posix())
    sheet = re.sub(r"(?<=font-size: )\d+", lambda found: str(round(int(found[0]) * size)), sheet)
    if sheet == application.styleSheet():
        return
    is_resized = size != text_size()
    application.setProperty("text_size", size)
    if is_first := not application.styleSheet():
        application.setStyle("Fusion")
    application.setPalette(_palette(theme))
    if is_resized and not is_first:
        # Widgets under a style sheet take a new font only as the sheet is set.
        application.setFont(font(scaled(13)))
    application.setStyleSheet(sheet)
    if is_first:
        # Last, since each new style brings back the system's own fonts for tables and menus.
        application.setFont(font(scaled(13)))


def _palette(theme: Theme) -> QPalette:
    palette, role = QPalette(QColor(theme.surface), QColor(theme.window)), QPalette.ColorRole
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)
    colours = {
        theme.text: texts,
        theme.muted: (role.PlaceholderText,),
        theme.accent: (role.Highlight, role.Link, role.Accent),
        theme.window: (role.Window, role.AlternateBase),
    }
    for colour, roles in colours.items():
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.Base, role.Button, role.ToolTipBase):
        palette.setColor(each, QColor(theme.surface))
    palette.setColor(role.HighlightedText, QColor(theme.on_accent))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.outline))
    return palette


def ink_on(fill: str) -> str:
    """The colour of text that can be read on a fill."""
    colour = QColor(fill)
    brightness = 0.3 * colour.redF() + 0.59 * colour.greenF() + 0.11 * colour.blueF()
    return LIGHT.text if brightness > 0.52 else LIGHT.surface
