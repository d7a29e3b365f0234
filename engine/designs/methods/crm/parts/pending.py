"""How much a patient counts who is still being watched. Cheung and Chappell, 2000."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem
from engine.common.wording import counted, listed, number, percent
from engine.designs.core.details import Detail
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.posterior.watching import Watching
from engine.study.declared import Kind, Setting

_FAST_ACCRUAL = 1.5
"""Cohorts in a DLT window, past which the dose can run well ahead of the data."""

Weight = Annotated[
    Literal["linear", "adaptive"],
    Setting(
        Kind.CHOICE,
        "How much a pending patient counts",
        "By the share of the DLT window that has passed, or by how many of the DLTs seen so "
        "far had come by that day.",
        choices={"linear": "By time watched", "adaptive": "By the DLT days seen"},
    ),
]


@dataclass(frozen=True)
class PendingWeights:
    window: float
    is_adaptive: bool
    points: tuple[tuple[float, float], ...] = ()
    """Days and weights through which the weight runs, on its way from 0 to 1."""

    def watching(self, trials: Trials, least: float = 0) -> Watching | None:
        history = trials.history
        if history.pending is None or history.followup is None or not trials.pending.any():
            return None
        trial, place = np.divmod(np.flatnonzero(history.pending), history.pending.shape[1])
        days = history.followup[trial, place]
        if self.is_adaptive:
            weights = self._adaptive(trials, trial, days)
        elif self.points:
            weights = np.interp(days, *np.transpose([(0, 0), *self.points, (self.window, 1)]))
        else:
            weights = days / self.window
        return Watching.of(len(trials), trial, history.dose[trial, place], weights.clip(least))

    def _adaptive(self, trials: Trials, trial: Ints, days: Floats) -> Floats:
        history, window = trials.history, self.window
        assert history.followup is not None
        dlt, dlt_days = history.dlt[trial], np.minimum(history.followup[trial], window)
        passed = dlt & (dlt_days <= days[:, None])
        before = np.where(passed, dlt_days, 0).max(axis=1)
        after = np.where(dlt & ~passed, dlt_days, window).min(axis=1)
        return (passed.sum(axis=1) + (days - before) / (after - before)) / (dlt.sum(axis=1) + 1)

    def in_words(self) -> str:
        weight = f"the share of the {number(self.window)}-day window that has passed"
        if self.is_adaptive:
            weight = "how many of the DLTs seen so far had come by that day"
        elif self.points:
            weight = f"how much of the {number(self.window)}-day window has passed: " + listed(
                f"{percent(share)} at day {number(day)}" for day, share in self.points
            )
        return (
            f"A patient who is still being watched counts in part, by {weight}. The final "
            "selection waits for every window to close."
        )

    def details(self) -> list[Detail]:
        opening = (
            "A patient with no DLT after t days of the window of T = "
            f"{counted(self.window, 'day')} multiplies L by 1 − w p."
        )
        if self.points:
            return [
                f"{opening} The weight w runs in straight lines from 0 at day 0, through the "
                "points in the rules, to 1 at day T."
            ]
        if not self.is_adaptive:
            return [f"{opening} The weight is:", Formula("w = {t}/{T}")]
        return [
            f"{opening} Sort the days of the z DLTs seen so far at any dose, with day 0 before "
            "them and day T after them. If j of the DLTs came on or before day t, the weight is:",
            Formula("w = {j + (t − t_j)/(t_{j + 1} − t_j)}/{z + 1}"),
        ]


def partly_counted(trial: Trials) -> str:
    """A sentence on the pending patients who count in part, with a space before it."""
    watched = f" It partly counts {counted(trial.pending[0], 'patient')} still being watched."
    return watched if trial.pending[0] else ""


def fast_accrual(plan: Plan, key: str, remedy: str) -> list[Problem]:
    cohorts = plan.timing.accrual_per_day * plan.timing.dlt_window / plan.cohort_size
    message = (
        f"About {cohorts:.0f} cohorts arrive in one DLT window, so the dose can rise that many "
        f"levels before anyone has been watched to the end. {remedy}"
    )
    return [Problem((key,), message, is_met_by_net=True)] * (cohorts > _FAST_ACCRUAL)
