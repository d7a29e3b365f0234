"""When a simulated trial is looked at. A design pays only for the looks that it needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.designs.contract.decider import Decider
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.trials import Batch, Trials
from engine.simulation.calendar import Calendar


@dataclass
class Running(Batch):
    """Trials with every outcome filled in, and what no design may see of them."""

    trials: Trials
    calendar: Calendar
    number: Ints
    """Each trial's place among the virtual patients' trials."""
    curve: Ints | None
    """Each patient's true subgroup, as [trial, patient], if the scenario has any."""
    stop: Ints
    empty_seats: Decisions | None = None
    """What is left of each trial's last decision, where patients are seated one by one."""


class AfterOutcomes:
    """Skips from a cohort to the first arrival after its last outcome, so nothing is hidden."""

    keeps_diary = False

    def __init__(self, design: Decider[Any]) -> None:
        self._design, self._timing = design, design.plan.timing

    def known(self, running: Running) -> Trials:
        return running.trials

    def decide(self, running: Running, known: Trials) -> Decisions:
        """Who is enrolled before the next look."""
        return self._design.decide(known)

    def advance(self, running: Running, gap: Floats, waiting: Flags) -> None:
        running.calendar.await_outcomes(self._timing, gap)


class AtEachCohort(AfterOutcomes):
    """Looks when a cohort's first patient arrives, and at each arrival while the design waits."""

    keeps_diary = True

    def known(self, running: Running) -> Trials:
        return running.calendar.known(running.trials, self._timing, not self._design.uses_response)

    def advance(self, running: Running, gap: Floats, waiting: Flags) -> None:
        calendar = running.calendar
        if waiting.any():
            gap = calendar.gap_after_wait(self._timing, waiting, gap)
        # A full trial takes no more decisions until its last outcome is in.
        is_full = self._design.room_in(running.trials) <= 0
        calendar.now = np.where(is_full, calendar.resolved + 1e-6, calendar.now + gap)


class AtEachArrival(AtEachCohort):
    """Seats patients one by one, so that the design's rule for arrivals can act on each."""

    def decide(self, running: Running, known: Trials) -> Decisions:
        design, calendar, seats = self._design, running.calendar, running.empty_seats
        assert design.at_arrival is not None
        if seats is None:
            seats = running.empty_seats = design.decide(known)
        else:
            is_ready = design.uses_pending | (calendar.now >= calendar.resolved)
            if len(asked := np.flatnonzero((seats.cohort_size == 0) & is_ready)):
                seats.put(asked, design.decide(known.take(asked)))
        enters = (seats.stop == Stop.NOT_YET) & (seats.cohort_size > 0)
        enters &= design.at_arrival.admits(known, seats.next_dose)
        seats.cohort_size = seats.cohort_size - enters
        return replace(
            seats,
            next_dose=np.where(enters, seats.next_dose, NO_DOSE),
            cohort_size=enters.astype(np.intp),
        )


def clock_for(design: Decider[Any]) -> AfterOutcomes:
    if design.at_arrival is not None:
        return AtEachArrival(design)
    return AtEachCohort(design) if design.uses_pending else AfterOutcomes(design)
