"""What the earlier trials say by themselves, and what every design that borrows has in common."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from engine.common.arrays import Floats
from engine.common.problems import refusal
from engine.common.wording import counted, number
from engine.designs.core.plan import Plan
from engine.posterior.curves import logit
from engine.posterior.dose_curves import LogDoseModel
from engine.posterior.quadrature import GridPosterior
from engine.posterior.weighted_curves import Curves
from engine.study.declared import Kind, Setting
from engine.study.doses import DoseGrid
from engine.study.earlier import Earlier, Totals

_POINTS = 2_048


def borrow_setting(help_text: str, **labels: str) -> Setting:
    return Setting(Kind.BORROWING, "Borrow from the earlier trials", help_text, choices=labels)


def require_earlier(plan: Plan) -> None:
    if not plan.earlier:
        raise refusal(
            "There are no earlier trials to borrow from. Enter them, or turn this off.", "borrow"
        )


@lru_cache(maxsize=16)
def fit_alone(totals: Totals, doses: tuple[float, ...], target: float) -> Curves:
    """The curves that one drug's earlier totals point to, at one drug's doses."""
    amounts, patients, dlts = np.array([*totals, *((each, 0, 0) for each in doses)]).T
    log_ratios = np.log(amounts / doses[(len(doses) - 1) // 2])
    model = LogDoseModel(log_ratios, (logit(target), 0), (2, 1), 0)
    counts = (each[None].astype(np.int16) for each in (patients, dlts))
    fitted = next(GridPosterior(model, []).points_of(*counts)).rates(model)
    return Curves(fitted.rates[len(totals) :], fitted.weights)


def can_be_fitted(grid: DoseGrid) -> bool:
    """The curve is in the logarithm of the amounts, so they must be above 0 and must rise."""
    return all((np.diff(each.doses, prepend=0) > 0).all() for each in grid.agents)


def pooled_fit(earlier: Sequence[Earlier], grid: DoseGrid, target: float) -> Curves:
    """A default BLRM, fitted to all the rows pooled. Two drugs are taken to act independently."""
    first, *others = (
        fit_alone(each.pooled, agent.doses, target)
        for each, agent in zip(earlier, grid.agents, strict=True)
    )
    if not others:
        return first
    one, other = (1 - each.resampled(_POINTS).rates for each in (first, *others))
    spared = one[:, None] * other[:, np.random.default_rng(1).permutation(_POINTS)]
    return Curves(1 - spared.reshape(grid.size, -1), np.full(_POINTS, 1 / _POINTS))


def size_in_words(earlier: Sequence[Earlier]) -> str:
    return counted(sum(each.patients for each in earlier), "earlier patient")


def worth_in_words(worth: Floats) -> str:
    """
    >>> worth_in_words(np.array([3.6, 4.3, 2.6])), worth_in_words(np.array([2.0, 2.0]))
    ('2.6 to 4.3 patients at each dose', '2 patients at each dose')
    """
    low, high = (number(round(float(each), 1)) for each in (worth.min(), worth.max()))
    span = low if low == high else f"{low} to {high}"
    return f"{span} patient{'s' if span != '1' else ''} at each dose"


def worth_remark(worth: Floats) -> str:
    return f"With the earlier trials, the prior is worth {worth_in_words(worth)}."
