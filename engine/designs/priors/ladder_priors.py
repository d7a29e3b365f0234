"""Priors worked out from a study's own doses, so that a design behaves alike on any ladder.

The constants are this project's. They were chosen by simulating ladders of 3 to 10 doses, from
even steps to doubling, at targets of 20% to 33%.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from engine.posterior.curves import logit
from engine.study.declared import Kind, Setting
from engine.study.values import Flag

FollowsDoses = Annotated[
    Flag,
    Setting(
        Kind.FLAG,
        "Suit the prior to this study's doses",
        "Works out the prior from your doses and target, and follows them if they change. "
        "Anything that you enter yourself takes its place.",
    ),
]
SWITCHES = ("safety_net", "prior_follows_doses")

_RISE_A_LEVEL, _MOST_RISE = 0.45, 2.5
"""The rise in log odds of the prior's middle curve: from dose to dose, and over the ladder."""


def _log_slope(doses: Sequence[float]) -> float:
    if len(doses) == 1:
        return 0.0
    rise = min(_RISE_A_LEVEL * (len(doses) - 1), _MOST_RISE)
    return math.log(rise / math.log(doses[-1] / doses[0]))


def _means(doses: Sequence[float], reference: float, at_lowest: float) -> tuple[float, float]:
    slope = _log_slope(doses)
    level = at_lowest + math.exp(slope) * math.log(reference / doses[0])
    return round(level, 3), round(slope, 3)


def target_range(target: float) -> tuple[float, float]:
    """
    >>> target_range(0.25)
    (0.16, 0.33)
    """
    low, high = max(target - 0.09, target / 2), min(target + 0.08, (1 + target) / 2)
    return round(low, 4), round(high, 4)


def logistic(doses: Sequence[float], target: float, reference: float | None) -> dict[str, Any]:
    """A logistic prior that is surest of the lowest dose, which was chosen to be safe."""
    reference = reference or doses[0]
    return {
        "reference_dose": reference,
        "prior_mean": _means(doses, reference, float(logit(target)) - 1.4),
        "prior_sd": (0.85, 0.6),
    }


def two_logistics(
    ladders: Sequence[Sequence[float]], target: float, references: Sequence[float] | None
) -> dict[str, Any]:
    pairs = list(zip(ladders, references or [each[0] for each in ladders], strict=True))
    return {
        "reference_dose": tuple(reference for _, reference in pairs),
        "prior_mean": tuple(_means(*pair, float(logit(target)) - 2.3) for pair in pairs),
        "prior_sd": ((1.2, 0.6), (1.2, 0.6)),
        "interaction_sd": min(linear_interaction(ladders, [each for _, each in pairs]), 10),
    }


def across_arms(
    ladders: Sequence[Sequence[float]], target: float, references: Sequence[float] | None
) -> dict[str, Any]:
    """The first drug's prior is nearly that of one drug. The others are added, so are lower."""
    pairs = list(zip(ladders, references or [each[0] for each in ladders], strict=True))
    lowest = [float(logit(target)) - (2.3 if at else 1.6) for at in range(len(pairs))]
    return {
        "reference_dose": tuple(reference for _, reference in pairs),
        "prior_mean": tuple(_means(*pair, each) for pair, each in zip(pairs, lowest, strict=True)),
        "prior_sd": ((0.9, 0.6),) * len(pairs),
        "interaction_sd": 0.35,
    }


def linear_interaction(ladders: Sequence[Sequence[float]], references: Sequence[float]) -> float:
    """The interaction's deviation that gives the same spread at the top of any two ladders."""
    reaches = sorted(doses[-1] / each for doses, each in zip(ladders, references, strict=True))
    return float(f"{0.7 / math.prod(reaches[-2:]):.3g}")


def mtd_range(doses: Sequence[float]) -> tuple[float, float]:
    """EWOC's range. It begins below the lowest dose, so that patients there inform the MTD.

    >>> mtd_range([100, 200, 300])
    (0, 700)
    """
    low = max(2 * doses[0] - doses[1], 0)
    high = max(2 * doses[-1] - low, doses[-1] + 4 * (doses[-1] - doses[-2]))
    return round(low, 12), round(high, 12)


def halfwidth(target: float, ranks_below: int, usual: float) -> float:
    """The usual spacing, or the widest that keeps a skeleton above a fiftieth of the target.

    >>> halfwidth(0.25, 4, 0.05), halfwidth(0.25, 31, 0.05)
    (0.05, 0.0074)
    """
    for steps in range(round(min(usual, target / 2, (1 - target) / 2) * 1e4), 1, -1):
        ratio = math.log(target - steps / 1e4) / math.log(target + steps / 1e4)
        if math.log(target) * ratio**ranks_below >= math.log(target / 50):
            return steps / 1e4
    return 1e-4
