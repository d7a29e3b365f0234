"""How trials end: with no dose, too low a dose, the right one or too high a one."""

from dataclasses import dataclass

from engine.results.summaries import Summary
from ui.widgets.theme import Theme

_TOO_LOW = {"light": "#B4CDF0", "dark": "#41608F"}


@dataclass(frozen=True)
class Ending:
    name: str
    colour: str
    is_hatched: bool = False
    """Whether the part is hatched, so that an overdose is not told by colour alone."""


def endings(colours: Theme, *, weighs_response: bool) -> list[Ending]:
    """The ways to end, as in `shares_of`. With response, a safe dose can be wrong and not low."""
    return [
        Ending("No dose", colours.outline),
        Ending("Not the best" if weighs_response else "Too low", _TOO_LOW[colours.name]),
        Ending("Right", colours.accent),
        Ending("Too high", colours.error, is_hatched=True),
    ]


def shares_of(summary: Summary) -> tuple[float, ...]:
    return summary.none, summary.too_low, summary.right, summary.too_high
