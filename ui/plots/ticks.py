"""The labels of an axis, which may have several lines."""

import re
from collections.abc import Iterable

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontMetrics

LINE = 14


def widest_line(metrics: QFontMetrics, ticks: Iterable[str]) -> int:
    return max(metrics.horizontalAdvance(line) for each in ticks for line in each.split("\n"))


def most_lines(ticks: Iterable[str]) -> int:
    return 1 + max((each.count("\n") for each in ticks), default=0)


def fitted(metrics: QFontMetrics, tick: str, width: float, most: int = 4) -> str:
    """Broken between words to fit the width, and cut short where that is not enough."""
    lines: list[str] = []
    for line in (given := tick.split("\n")):
        first, *words = re.split(r"(?<!\(level) ", line) if len(given) < most else [line]
        lines.append(first)
        for word in words:
            if metrics.horizontalAdvance(joined := f"{lines[-1]} {word}") <= width:
                lines[-1] = joined
            else:
                lines.append(word)
    lines[most - 1 :] = [" ".join(lines[most - 1 :])] * (len(lines) >= most)
    return "\n".join(
        line
        if metrics.horizontalAdvance(line) <= width
        else metrics.elidedText(line, Qt.TextElideMode.ElideRight, int(width))
        for line in lines
    )
