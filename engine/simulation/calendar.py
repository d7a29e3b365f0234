"""The clock of each simulated trial, and what is known of its patients at a moment.

Day 0 is the first enrolment. A decision is taken when a cohort's first patient arrives, and anyone
who arrives during a wait is turned away.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.designs.core.trials import Batch, Trials
from engine.patients.virtual import hashed
from engine.study.model import Timing

_LOOKS_A_WINDOW = 200
"""A waiting trial is asked again at each arrival, but no more often than this."""


@dataclass
class EventDays(Batch):
    """Each is [trial, patient]. An event's day counts from that patient's own enrolment."""

    enrolled_on: Floats
    days: dict[str, Floats]
    """The days of each kind of event, by its name in `History`."""


@dataclass
class Calendar(Batch):
    now: Floats
    resolved: Floats
    """When the last outcome of the patients so far comes in."""
    waits: Ints
    event_days: EventDays | None

    @classmethod
    def opening(cls, trials: int, places: int, keeps_event_days: bool) -> Self:
        event_days = EventDays(np.zeros((trials, places)), {}) if keeps_event_days else None
        return cls(np.zeros(trials), np.zeros(trials), np.zeros(trials, np.intp), event_days)

    def known(self, trials: Trials, timing: Timing, dates_dlts: bool) -> Trials:
        """The trials as they stand now. No event that is still to come shows in them."""
        assert self.event_days is not None
        history, event_days = trials.history, self.event_days
        watched = self.now[:, None] - event_days.enrolled_on
        seen: dict[str, Any] = {
            key: getattr(history, key) & (day <= watched) for key, day in event_days.days.items()
        }
        dlt = seen.get("dlt", history.dlt)
        pending = (history.dose != NO_DOSE) & ~dlt & (watched < timing.dlt_window - SLACK)
        trial, place = np.divmod(np.flatnonzero(pending), pending.shape[1])
        cells, size = (
            trial * trials.patients.shape[1] + history.dose[trial, place],
            trials.patients.size,
        )

        def without(counts: Ints, hidden: Ints) -> Ints:
            return counts - np.bincount(hidden, minlength=size).astype(np.int16).reshape(
                counts.shape
            )

        if history.grade is not None:
            seen["grade"] = history.grade * ~pending
        followup = np.where(dlt, event_days.days.get("dlt", 0), watched) if dates_dlts else watched
        return replace(
            trials,
            history=replace(history, pending=pending, followup=followup, **seen),
            patients=without(trials.patients, cells),
            dlts=without(trials.dlts, cells[history.dlt[trial, place]]),
            pending=np.bincount(trial, minlength=len(trials)),
        )

    def arrivals(self, gaps: Floats) -> Floats:
        """The days of a cohort's seats, as [seat, trial], with a gap before each but the first."""
        days = np.empty((len(gaps) + 1, len(self.now)))
        days[0] = self.now
        for seat, gap in enumerate(gaps):
            days[seat + 1] = days[seat] + gap
        return days

    def admit(
        self,
        where: tuple[Ints, Ints],
        seated: Flags,
        days: Floats,
        days_to_outcome: Floats,
        days_of_events: dict[str, Floats],
    ) -> None:
        """Enrol a cohort on its `days`. Each table is [seat, trial]."""
        for seat in range(len(seated)):
            self.now = np.where(seated[seat], days[seat], self.now)
            np.maximum(
                self.resolved,
                (days[seat] + days_to_outcome[seat]) * seated[seat],
                out=self.resolved,
            )
        if (event_days := self.event_days) is not None:
            event_days.enrolled_on[where] = days
            for key, day in days_of_events.items():
                if key not in event_days.days:
                    event_days.days[key] = np.zeros_like(event_days.enrolled_on)
                event_days.days[key][where] = day

    def await_outcomes(self, timing: Timing, gap: Floats) -> None:
        """Go on to the first arrival after the last outcome."""
        if timing.accrual == "fixed":
            self.now = self.now + gap * np.maximum(
                np.ceil((self.resolved - self.now) / gap - SLACK), 1
            )
        else:
            # Arrivals have no memory, so those who were turned away need not be drawn.
            self.now = self.resolved + gap

    def fresh_gaps(self, timing: Timing, rows: Ints, gap: Floats) -> Floats:
        """The next patient's gap has been used, so some trials scramble it into another."""
        self.waits[rows] += 1
        if timing.accrual == "fixed":
            return gap[rows]
        uniforms = hashed(gap[rows].astype(float).view(np.uint64), self.waits[rows])
        return -(1 / timing.accrual_per_day) * np.log(uniforms)

    def gap_after_wait(self, timing: Timing, waiting: Flags, gap: Floats) -> Floats:
        rows, gaps = np.flatnonzero(waiting), gap.copy()
        gaps[rows] = days_skipped(timing, timing.dlt_window) + self.fresh_gaps(timing, rows, gap)
        return gaps


def days_skipped(timing: Timing, window: float) -> float:
    """The days skipped after someone is turned away: 0 unless hundreds come in one window."""
    mean = 1 / timing.accrual_per_day
    return float(mean * np.floor(window / _LOOKS_A_WINDOW / mean))
