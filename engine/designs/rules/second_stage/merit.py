"""The size and the two boundaries of MERIT. Yang et al., Stat Med 2024;43:2972."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtri

from engine.common.arrays import Floats
from engine.designs.rules.second_stage.binomial import ROUNDING, at_least

_GOOD, _FUTILE, _TOXIC, _BAD = range(4)
_NULLS = (
    (_FUTILE, _FUTILE),
    (_FUTILE, _BAD),
    (_FUTILE, _TOXIC),
    (_BAD, _BAD),
    (_BAD, _TOXIC),
    (_TOXIC, _TOXIC),
)


@dataclass(frozen=True)
class Merit:
    patients: int
    max_dlts: int
    min_responses: int
    type_one_error: float
    power: float


def _chance_of_both(toxicity: float, efficacy: float, correlation: float) -> float:
    """The bivariate normal distribution, by Sheppard's integral over the angle."""
    (first, second), half = ndtri([toxicity, efficacy]), np.arcsin(correlation) / 2
    nodes, weights = np.polynomial.legendre.leggauss(96)
    angle = half * (nodes + 1)
    distance = first**2 + second**2 - 2 * first * second * np.sin(angle)
    area = half * weights @ np.exp(-distance / (2 * np.cos(angle) ** 2))
    return float(toxicity * efficacy + area / (2 * np.pi))


def _with_one_more(table: Floats, toxicity: float, efficacy: float, both: float) -> Floats:
    grown = np.zeros((len(table) + 1,) * 2)
    grown[:-1, :-1] += (1 - toxicity - efficacy + both) * table
    grown[1:, :-1] += (toxicity - both) * table
    grown[:-1, 1:] += (efficacy - both) * table
    grown[1:, 1:] += both * table
    return grown


class _Arms:
    """Two arms of one size. Each kind of arm has a table of chances, as [DLTs, responses]."""

    def __init__(self, tables: list[Floats]) -> None:
        self._tables, self.size = tables, len(tables[0]) - 1
        # At [a + 1, b]: the chance of at most a DLTs and at least b responses.
        self._corners = [
            np.pad(each.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1], ((1, 0), (0, 1)))
            for each in tables
        ]

    def admissible(self, pair: tuple[int, int], dlts: int, responses: int) -> Floats:
        """The chance that the lower arm is, that the upper is, and that both are."""
        seen, size = np.arange(self.size + 1), self.size
        # Given the lower arm's counts, pooling makes each event a corner of the upper's table.
        most = [np.where(seen <= dlts, size, 2 * dlts - seen), np.minimum(dlts, 2 * dlts - seen)]
        least = [
            np.where(seen >= responses, 2 * responses - seen, size + 1),
            np.minimum(responses, 2 * responses - seen),
        ]
        corners = zip((*most, np.minimum(*most)), (*least, np.maximum(*least)), strict=True)
        lower, upper = self._tables[pair[0]], self._corners[pair[1]]
        return np.array(
            [
                np.vdot(lower, upper.take(a + 1, 0, mode="clip").take(b, 1, mode="clip"))
                for a, b in corners
            ]
        )

    def type_one_error(self, *boundaries: int) -> float:
        return max(float(self.admissible(pair, *boundaries) @ [1, 1, -1]) for pair in _NULLS)

    def power(self, is_strict: bool, *boundaries: int) -> float:
        events = {
            (_GOOD, _GOOD): [1, 1, -1],
            (_GOOD, _TOXIC): [1, 0, -is_strict],
            (_FUTILE, _GOOD): [0, 1, -is_strict],
        }
        return min(
            float(self.admissible(pair, *boundaries) @ each) for pair, each in events.items()
        )


@lru_cache(maxsize=64)
def merit(
    toxicities: tuple[float, float],
    efficacies: tuple[float, float],
    correlation: float,
    errors: tuple[float, float],
    most: int,
    *,
    is_strict: bool,
) -> Merit | None:
    """Each pair of rates has the good one first. `errors` are alpha and the power."""
    alpha, power = errors
    kinds = [
        (*each, _chance_of_both(*each, correlation)) for each in product(toxicities, efficacies)
    ]
    tables: list[Floats] = [np.ones((1, 1))] * len(kinds)
    for size in range(1, most + 1):
        tables = [_with_one_more(table, *kind) for table, kind in zip(tables, kinds, strict=True)]
        arms, found = _Arms(tables), []
        # Stricter boundaries than these would fail a good arm too often on one outcome alone.
        fewest_dlts = int((1 - at_least(size, toxicities[0])[1:] < power - 1e-9).sum())
        most_responses = int((at_least(size, efficacies[0]) >= power - 1e-9).sum()) - 1
        for dlts in range(fewest_dlts, size + 1):
            # The type I error only grows as either boundary is loosened.
            for responses in range(most_responses, -1, -1):
                if (error := arms.type_one_error(dlts, responses)) > alpha + ROUNDING:
                    break
                attained = arms.power(is_strict, dlts, responses)
                found.append(Merit(size, dlts, responses, error, attained))
            if not found or found[-1].max_dlts != dlts:
                break
        if (top := max((each.power for each in found), default=0)) >= power - ROUNDING:
            best = (each for each in found if each.power >= top - ROUNDING)
            return min(best, key=lambda each: (each.max_dlts, each.min_responses))
    return None
