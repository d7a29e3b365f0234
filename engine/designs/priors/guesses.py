"""Priors from what a clinician can state: a best guess and a plausible range at some doses."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from engine.common.arrays import Floats
from engine.common.problems import Problem, refusal
from engine.common.wording import percent
from engine.posterior.curves import expit, logit
from engine.posterior.weighted_curves import Curves
from engine.study.declared import Kind, Setting
from engine.study.doses import DoseGrid
from engine.study.settings import DesignSettings
from engine.study.values import Rate

LEVELS = (0.05, 0.5, 0.95)
"""The quantiles that a guess's low end, best value and high end stand for."""
_PULL = 0.03
"""Towards the usual prior. It settles only what the guesses leave open."""
_WEIGHTS = np.array([1, 2, 1])


def _in_order(guess: tuple[float, float, float]) -> tuple[float, float, float]:
    if not guess[0] < guess[1] < guess[2]:
        raise ValueError("Put the best guess above the low end and below the high end.")
    return guess


Guesses = tuple[Annotated[tuple[Rate, Rate, Rate], AfterValidator(_in_order)] | None, ...]
Family = Callable[[Floats], Floats]
"""Maps a prior's parameters to equally likely log odds, as [dose, point]."""


def guesses_setting(outcome: str, shown_with: str) -> Setting:
    return Setting(
        Kind.GUESSES,
        f"What {outcome} rates do you expect?",
        "At two or three doses, type your best guess and a range that you are 90% sure of. The "
        "prior is fitted to them. Grey values are the prior as it stands.",
        shown_with=shown_with,
    )


def checked(guesses: Guesses | None, grid: DoseGrid, key: str) -> Guesses | None:
    """`None` if no dose has a guess."""
    if guesses is not None and len(guesses) != grid.size:
        raise refusal(
            f"Give an entry for each of the {grid.size} doses: low, best and high, or null.", key
        )
    return guesses if any(guesses or ()) else None


def refuse_other_priors(settings: DesignSettings, derived: dict[str, Any]) -> None:
    for key, value in derived.items():
        if (given := getattr(settings, key)) is not None and not np.allclose(
            given, value, atol=1e-9
        ):
            raise refusal(
                "The prior is being worked out from your guesses. Empty this, or remove them.", key
            )


def least_squares(
    misses: Callable[[Floats], Floats], usual: Floats, bounds: tuple[Any, Any], pull: float = _PULL
) -> Floats:
    # It is slow to import, and most studies have no guesses.
    from scipy import optimize

    def residuals(parameters: Floats) -> Floats:
        return np.append(misses(parameters), pull * (parameters - usual))

    def slopes(parameters: Floats) -> Floats:
        # Quantiles of a sample are rough up close, so the steps are long.
        steps = 0.01 * np.eye(len(parameters))
        return (
            np.array(
                [residuals(parameters + each) - residuals(parameters - each) for each in steps]
            ).T
            / 0.02
        )

    start = np.clip(usual, *bounds)
    return optimize.least_squares(residuals, start, slopes, bounds, ftol=1e-4, max_nfev=40).x


def fitted(family: Family, guesses: Guesses, usual: Floats, bounds: tuple[Any, Any]) -> Floats:
    """The parameters whose quantiles come nearest the guesses, in log odds."""
    doses = [dose for dose, guess in enumerate(guesses) if guess]
    wanted = logit(np.array([guesses[dose] for dose in doses]))
    return least_squares(
        lambda parameters: (_quantiles(family(parameters)[doses]) - wanted) * _WEIGHTS,
        usual,
        bounds,
    )


def _quantiles(log_odds: Floats) -> Floats:
    ordered, places = np.sort(log_odds, axis=1), np.array(LEVELS) * log_odds.shape[1]
    nearby = places.astype(int)[:, None] + np.arange(-4, 5)
    return ordered[:, nearby].mean(axis=2)


def worth(rates: Floats) -> float:
    """A prior's worth in patients: the mean size of a beta with each dose's moments."""
    mean = rates.mean(axis=1)
    return float((mean * (1 - mean) / np.maximum(rates.var(axis=1), 1e-300) - 1).mean())


def summary_of(log_odds: Floats) -> dict[str, Any]:
    rates = expit(log_odds)
    low, median, high = expit(_quantiles(log_odds)).T.tolist()
    return {
        "low": low,
        "median": median,
        "high": high,
        "mean": rates.mean(axis=1).tolist(),
        "patients": worth(rates),
    }


def summary_of_curves(curves: Curves) -> dict[str, Any]:
    return {
        **dict(zip(("low", "median", "high"), curves.quantiles(LEVELS).tolist(), strict=True)),
        "mean": curves.mean.tolist(),
        "patients": float(curves.worth.mean()),
    }


def misfits(
    guesses: Guesses | None, family: Callable[[], Floats], grid: DoseGrid, key: str
) -> list[Problem]:
    """A caution at each guess that the model's curve cannot follow."""
    cautions = []
    for dose, (guess, given) in enumerate(
        zip(guesses, _quantiles(family()), strict=True) if guesses else ()
    ):
        if (
            guess
            and (
                (abs(logit(np.array(guess)) - given) > 0.6) & (abs(guess - expit(given)) > 0.07)
            ).any()
        ):
            low, median, high = (percent(each, 0) for each in expit(given))
            message = (
                f"The model cannot follow your guess at {grid.in_a_sentence(dose)}. Its prior "
                f"there is {median}, from {low} to {high}."
            )
            cautions.append(Problem((key, dose), message))
    return cautions


def in_words(guesses: Guesses | None, grid: DoseGrid, outcome: str) -> str:
    stated: Sequence[str] = [
        f"{percent(guess[1])} ({percent(guess[0])} to {percent(guess[2])}) at "
        f"{grid.in_a_sentence(dose)}"
        for dose, guess in enumerate(guesses or ())
        if guess
    ]
    return (
        f" The prior was fitted to these expected {outcome} rates, with their 90% ranges: "
        f"{'; '.join(stated)}."
        if stated
        else ""
    )
