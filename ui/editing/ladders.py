"""Ladders of doses, by the steps that protocols use."""

import math
from collections.abc import Iterable
from itertools import chain, islice, repeat

from engine.common.problems import refusal
from engine.common.wording import number
from engine.study.draft import is_number
from engine.study.ladder import Ladder

_FIBONACCI = (1, 2 / 3, 1 / 2, 2 / 5)


def fibonacci_rises() -> Iterable[float]:
    return chain(_FIBONACCI, repeat(1 / 3))


def _tidy(amount: float) -> float:
    tidy = float(f"{amount:.10g}")
    return int(tidy) if tidy.is_integer() else tidy


def _rounded(amount: float, tablet: float | None) -> float:
    """A tie goes down, which is the safer. With no tablet, to three figures."""
    size = tablet or 10.0 ** (math.floor(math.log10(amount)) - 2)
    return _tidy(size * math.ceil(amount / size - 0.5 - 1e-9))


def ladder(first: float, count: int, rises: Iterable[float], tablet: float | None) -> list[float]:
    """Rounding does not build up from step to step, and each is of one tablet at least.

    >>> ladder(10, 6, fibonacci_rises(), None), ladder(50, 5, repeat(0.2), 25)
    ([10, 20, 33.3, 50, 70, 93.3], [50, 75, 100, 125, 150])
    """
    if tablet and not math.isclose(_rounded(first, tablet), first):
        raise refusal(
            f"{number(first)} is not a whole number of tablets of {number(tablet)}. Change one."
        )
    doses, exact = [_tidy(first)], first
    for rise in islice(rises, count - 1):
        exact *= 1 + rise
        doses.append(max(_rounded(exact, tablet), _tidy(doses[-1] + (tablet or 0))))
    return doses


def in_tablets(doses: Iterable[float], tablet: float | None) -> list[float]:
    """Doses that round to the same number of tablets become one."""
    return list(dict.fromkeys(_rounded(each, tablet) if tablet else each for each in doses))


def dose_below(lowest: float, tablet: float | None = None) -> float:
    """Half of it, as nearly as tablets allow."""
    if lowest <= (tablet or 0):
        raise refusal(f"No dose can be made below {number(lowest)}. Start higher.")
    return max(_rounded(lowest / 2, tablet), tablet or 0)


def rise_in_words(doses: Ladder, dose: int) -> str:
    """The step makes a slip of the finger, such as 1500 for 150, stand out."""
    lower, higher = doses.doses[dose - 1], doses.doses[dose]
    is_comparable = dose and doses.schedule(dose) == doses.schedule(dose - 1)
    if is_comparable and is_number(lower) and is_number(higher) and 0 < lower < higher:
        return f"{100 * (higher / lower - 1):,.0f}%"
    return ""
