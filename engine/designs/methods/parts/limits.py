"""Safety rules. Each is a mask over doses, so that they combine in any order."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from engine.common.arrays import SLACK, Flags, Ints
from engine.common.wording import listed
from engine.designs.core.draws import up_to
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, highest
from engine.study.declared import Kind, Setting
from engine.study.values import Flag

NoSkip = Annotated[
    Flag,
    Setting(
        Kind.FLAG,
        "Never skip a dose on the way up",
        "The next dose is at most one level above the current one.",
    ),
]
TriedOnly = Annotated[
    Flag,
    Setting(
        Kind.FLAG,
        "Never select above the highest dose given",
        "Without this, the model may recommend a dose that no patient has had.",
    ),
]

UP_TO_SELECTED = "It must be no higher than the dose that the known outcomes would select."
"""A model's test of a dose for backfill."""


@dataclass(frozen=True)
class Limit:
    allows: Flags
    """The doses that the limit allows, as [trial, dose]."""
    reason: str
    """Ends the sentence "The dose goes no higher because ..."."""


def no_skipping(trials: Trials, plan: Plan) -> Limit:
    allows = up_to(plan.steps.without_skipping(trials), trials.patients.shape[1])
    return Limit(allows, "no level may be skipped on the way up")


def coherence(
    trials: Trials, target: float, cohort_size: int | Ints, measure: str = "DLT rate"
) -> Limit:
    doses = trials.patients.shape[1]
    patients, dlts = trials.last_cohort(cohort_size)
    toxic = (dlts > 0) & (dlts >= (target - SLACK) * patients)
    allows = up_to(np.where(toxic, trials.current, doses), doses)
    return Limit(allows, f"the last cohort's {measure} was at or above the target")


def held_in_words(wanted: int, given: int, limits: Iterable[Limit]) -> str:
    """A sentence on why a dose is below the one wanted, if it is."""
    held = [each.reason for each in limits if given < wanted and not each.allows[0, given + 1]]
    return f" The dose is held lower because {listed(held)}." if held else ""


def highest_allowed(wanted: Ints, closed: Flags, limits: Iterable[Limit] = ()) -> Ints:
    """The highest open dose, at or below the one wanted, that every limit allows."""
    allowed = ~closed & up_to(wanted, closed.shape[1])
    for limit in limits:
        allowed &= limit.allows
    return highest(allowed)


def skipping_in_words(forbids_skipping: bool) -> str:
    """A sentence on whether levels may be skipped, with a space before it."""
    if forbids_skipping:
        return " The dose rises by at most one level at a time."
    return " By this rule, levels may be skipped on the way up."
