"""How much a patient counts who is still being watched. Cheung and Chappell, 2000."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from engine.common.arrays import SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, listed, number, percent
from engine.designs.core.details import Detail
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.posterior.watching import Watching
from engine.study.declared import Kind, Setting
from engine.study.values import Number, Share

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
MinFollowup = Annotated[
    Number,
    Field(ge=0),
    Setting(
        Kind.NUMBER,
        "Days to watch a cohort before the next begins",
        "Enrolment pauses until everyone has had a DLT or been watched this long. With 0 it "
        "never pauses.",
    ),
]
WeightPoints = Annotated[
    Annotated[tuple[tuple[Number, Share], ...], Field(max_length=50)] | None,
    Setting(
        Kind.DAY_WEIGHTS,
        "Weight at chosen days",
        "If most DLTs come early. Give each day with its weight in per cent, such as 105: 60, "
        "133: 80.",
        advanced=True,
        applies=lambda values: values["weight"] == "linear",
    ),
]


@dataclass(frozen=True)
class PendingWeights:
    window: float
    is_adaptive: bool
    points: tuple[tuple[float, float], ...] = ()
    """Days and weights through which the weight runs, on its way from 0 to 1."""
    min_followup: float = 0
    """The days for which every patient is watched before the next cohort begins."""

    @classmethod
    def of(cls, settings: Any, window: float) -> Self:
        """Raises `InputError` if the settings do not fit the window."""
        points, is_adaptive = settings.weight_points or (), settings.weight == "adaptive"
        if settings.min_followup > window:
            message = f"The DLT window has only {counted(window, 'day')}. Enter that or less."
            raise refusal(message, "min_followup")
        if points and is_adaptive:
            message = "Adaptive weights come from the DLTs seen. Remove these, or weigh by time."
            raise refusal(message, "weight_points")
        for at, (earlier, (day, share)) in enumerate(pairwise([(0, 0), *points])):
            if not earlier[0] < day < window:
                message = f"Enter a day after {number(earlier[0])} and before {number(window)}."
                raise refusal(message, "weight_points", at)
            if share < earlier[1]:
                raise refusal("A weight cannot fall with time. Raise it.", "weight_points", at)
        return cls(window, is_adaptive, points, settings.min_followup)

    def too_recent(self, trials: Trials) -> Flags:
        """The patients whom the next cohort must wait for, as [trial, patient]."""
        history = trials.history
        if history.pending is None or history.followup is None:
            return np.zeros(history.dose.shape, bool)
        return history.watched() & (history.followup < self.min_followup - SLACK)

    def wait_in_words(self, trial: Trials) -> str:
        """A clause on the patients who are too recent, if there are any."""
        recent, days = int(self.too_recent(trial).sum()), counted(self.min_followup, "day")
        return f"{counted(recent, 'patient')} must first be watched for {days}." if recent else ""

    def pause_in_words(self) -> str:
        if not self.min_followup:
            return "Enrolment does not pause for outcomes."
        return (
            "A cohort begins once every earlier patient has had a DLT or been watched for "
            f"{counted(self.min_followup, 'day')}."
        )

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
    watched = int(trial.watched_by_dose().sum())
    groups = {"still being watched": watched, "who left early": trial.pending[0] - watched}
    named = [f"{counted(count, 'patient')} {who}" for who, count in groups.items() if count]
    return f" It partly counts {listed(named)}." if named else ""


def fast_accrual(plan: Plan, key: str, remedy: str) -> list[Problem]:
    cohorts = plan.timing.accrual_per_day * plan.timing.dlt_window / plan.cohort_size
    message = (
        f"About {cohorts:.0f} cohorts arrive in one DLT window, so the dose can rise that many "
        f"levels before anyone has been watched to the end. {remedy}"
    )
    return [Problem((key,), message, is_met_by_net=True)] * (cohorts > _FAST_ACCRUAL)
