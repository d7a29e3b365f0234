"""The changes that a meeting tries on a draft: its size, its toxicity and its accrual."""

from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from engine.common.wording import DAYS_A_MONTH
from engine.study.draft import Draft, with_value
from engine.study.model import GRADE_CURVES, Covariate, Scenario
from engine.study.truth import Truth

_NEAREST_TO_CERTAIN = 0.005
"""A rate of 0 has no odds to multiply."""
_LARGEST_LIFT = 15


def with_max_patients(draft: Draft, patients: int) -> Draft:
    """The draft with this size for every design, so a design's own limit gives way."""
    designs = [
        {key: value for key, value in each.items() if key != "max_patients"}
        for each in draft["designs"]
    ]
    return draft | {"max_patients": patients, "designs": designs}


def with_accrual(draft: Draft, a_month: float) -> Draft:
    return with_value(draft, ("timing", "accrual_per_day"), a_month / DAYS_A_MONTH)


def _lifted(curves: dict[str, Any], lift: float, decimals: int) -> dict[str, Any]:
    def moved(rates: Any) -> Any:
        if isinstance(rates, list):
            return list(map(moved, rates))
        if rates is None:
            return None
        odds = logit(min(max(rates, _NEAREST_TO_CERTAIN), 1 - _NEAREST_TO_CERTAIN))
        return max(round(float(expit(odds + lift)), decimals), rates)

    lifted = {key: moved(curves[key]) for key in ("toxicity", *GRADE_CURVES) if curves.get(key)}
    if subgroups := curves.get("subgroups"):
        lifted["subgroups"] = [_lifted(each, lift, decimals) for each in subgroups]
    return curves | lifted


def more_toxic(
    scenario: Scenario, covariates: tuple[Covariate, ...], dose: int, rate: float
) -> dict[str, Any]:
    """A scenario's data, with all its odds of toxicity multiplied until one dose has `rate`.

    Every dose and subgroup moves by the same factor, so a curve that rose still rises.
    """
    data = scenario.model_dump(mode="json", exclude_none=True, exclude_defaults=True)

    def excess(lift: float) -> float:
        truth = Truth(Scenario.model_validate(_lifted(data, lift, 12)), covariates)
        return float(np.ravel(truth.toxicity)[dose]) - rate

    lift = brentq(excess, 0, _LARGEST_LIFT, xtol=1e-6) if excess(0) < 0 else 0
    return _lifted(data, lift, 3) | {"name": f"{str(scenario.name)[:250]}, more toxic"}
