"""Colour scales. Neither relies on telling red from green."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtGui import QColor

from engine.common.arrays import Floats
from ui.widgets.theme import Theme

_TOXICITY = {
    "light": ("#8FBCE0", "#FBF6EC", "#EE9A55", "#A5301F"),
    "dark": ("#1F5A8A", "#4A4F55", "#A8622C", "#F0906F"),
}
_AMOUNT = {"light": ("#F4F7FC", "#8DB4E8", "#12408A"), "dark": ("#262E39", "#2F62A8", "#B9D6FF")}
_OVERDOSE = {"light": ("#FDEEE6", "#EE9A78", "#A5301F"), "dark": ("#3D2B29", "#A5503A", "#FFB9A3")}


@dataclass(frozen=True)
class Scale:
    highest: float
    is_share: bool = True
    pivot: float | None = None
    """The target DLT rate, at which cool colours turn to warm."""
    decimals: int = 1

    def colour(self, value: float, theme: Theme, *, is_overdose: bool = False) -> str:
        stops, colours = [0, 0.5, 1], (_OVERDOSE if is_overdose else _AMOUNT)[theme.name]
        if self.pivot is not None:
            turn = self.pivot / self.highest
            stops, colours = [0, turn, turn + (1 - turn) / 3, 1], _TOXICITY[theme.name]  # type: ignore[assignment]
        channels = [[int(each[at : at + 2], 16) for each in colours] for at in (1, 3, 5)]
        return QColor(
            *(round(np.interp(value / self.highest, stops, each)) for each in channels)
        ).name()

    def drawable(self, values: Floats) -> tuple[float | None, ...]:
        return tuple(None if np.isnan(each) else each for each in values.tolist())

    def text(self, value: float) -> str:
        return f"{100 * value:.0f}" if self.is_share else f"{value:.{self.decimals}f}"

    def tick(self, value: float) -> str:
        return f"{100 * value:.3g}%" if self.is_share else f"{value:.3g}"


RESPONSE_SCALE = Scale(1)
UTILITY_SCALE = Scale(100, is_share=False, decimals=0)


def toxicity_scale(target: float | None) -> Scale:
    return Scale(1, pivot=target or 0.3)
