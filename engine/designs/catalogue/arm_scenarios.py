"""Scenarios made from a study's arms, for when it has none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.common.arrays import Floats
from engine.study.arms import Dose, lead_of
from engine.study.generated import NEIGHBOUR_ODDS_RATIO, TOO_TOXIC_EXCESS

DIFFERENCE = 4.0
"""The odds ratio between arms that truly differ."""
_MOST_PLACES = 4
_PARTNER = 0.5
"""The DLT rate of a drug that is only ever added, at its highest amount, against the target."""
_PLATEAU, _NO_RESPONSE = 0.45, 0.05


def _odds(rate: Any) -> Any:
    return rate / (1 - rate)


def _rates(arms: Sequence[Sequence[Dose]], target: float, share: float) -> list[Floats]:
    """Each arm's DLT rates, if the drugs act independently.

    A drug that is some arm's first has the target rate `share` of the way up its amounts.
    """
    every = np.array([dose for each in arms for dose in each], float)
    firsts = {lead_of(each) for each in arms if np.count_nonzero(each[-1]) == 1}
    spared = np.ones(len(every))
    for drug, amounts in enumerate(every.T):
        ladder = np.unique(amounts[amounts > 0])
        is_first, top = drug in firsts | {lead_of(arms[0])}, len(ladder) - 1
        steps = ladder.searchsorted(amounts) - (round(share * top) if is_first else top)
        odds = _odds(target * (1 if is_first else _PARTNER)) * NEIGHBOUR_ODDS_RATIO**steps
        spared /= 1 + odds * (amounts > 0)
    return np.split(1 - spared, np.cumsum(list(map(len, arms)))[:-1])


def _shifted(rates: Floats, odds_ratio: float) -> Floats:
    odds = _odds(np.minimum(rates, 0.999)) * odds_ratio
    return odds / (1 + odds)


def generated_for_arms(
    arms: Sequence[Sequence[Dose]], target: float, with_response: bool
) -> list[dict[str, Any]]:
    """The MTD from low to high, two scenarios in which the arms differ, and one too toxic."""
    names = {1: ["midway"], 2: ["low", "high"], 3: ["low", "midway", "high"]}.get(
        len(arms[0]), ["lowest", "low", "high", "highest"][:_MOST_PLACES]
    )
    found = {
        f"MTD {name}": _rates(arms, target, at / max(len(names) - 1, 1))
        for at, name in enumerate(names)
    }
    first, *others = usual = _rates(arms, target, 0.6)
    for word, ratio in (("more", DIFFERENCE), ("less", 1 / DIFFERENCE)):
        found[f"Later arms {word} toxic"] = [first, *(_shifted(each, ratio) for each in others)]
    if target + TOO_TOXIC_EXCESS < 1:
        found["All doses too toxic"] = _rates(arms, target + TOO_TOXIC_EXCESS, 0)

    def scenario(name: str, rates: list[Floats], plateau: float) -> dict[str, Any]:
        curves = [{"toxicity": np.clip(each, 0.01, 0.95).round(2).tolist()} for each in rates]
        for own, each in zip(curves, rates, strict=True) if with_response else ():
            efficacy = np.clip(plateau * np.sqrt(each / target), _NO_RESPONSE, plateau)
            own["efficacy"] = efficacy.round(2).tolist()
        return {"name": name, "arms": curves}

    scenarios = [scenario(name, rates, _PLATEAU) for name, rates in found.items()]
    return scenarios + [scenario("No dose works", usual, _NO_RESPONSE)] * with_response
