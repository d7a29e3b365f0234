"""What a design answers, for a batch of trials at once."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints, Objects
from engine.designs.core.draws import only
from engine.designs.core.trials import Batch


class Stop(IntEnum):
    """Why a trial ends. The names, in lower case, are keys of the JSON output."""

    NOT_YET = 0
    MAX_PATIENTS = 1
    TOO_TOXIC = 2
    SETTLED = 3
    RULE_COMPLETE = 4
    FUTILE = 5


STOP_LABELS = {
    Stop.MAX_PATIENTS: "Reached the planned size",
    Stop.TOO_TOXIC: "Stopped for toxicity",
    Stop.SETTLED: "Settled on a dose early",
    Stop.RULE_COMPLETE: "Ended by the design's own rule",
    Stop.FUTILE: "Stopped for lack of response",
}


@dataclass
class Decisions(Batch):
    next_dose: Ints
    """`NO_DOSE` where the trial stops or waits."""
    cohort_size: Ints
    stop: Ints
    closed: Flags
    """Doses that a safety rule forbids, as [trial, dose]."""
    candidates: Flags | None = None
    """Where lots are drawn: every dose that they could give."""
    regimens: Objects | None = None
    """For each trial, the `Regimen` by which its next patients are dosed, if it has one."""
    futile: Flags | None = None
    """Those of the closed doses that are closed only for too few responses."""

    @property
    def too_toxic(self) -> Flags:
        return self.closed if self.futile is None else self.closed & ~self.futile

    @property
    def wait(self) -> Flags:
        return (self.next_dose == NO_DOSE) & (self.stop == Stop.NOT_YET)


@dataclass
class Conclusions(Batch):
    """What each trial would conclude if it ended now."""

    selected: Ints
    toxicity: Floats
    """The estimated DLT rate as [trial, dose], NaN where the design has none."""
    recommended: Flags | None = None
    """Where a design recommends several doses: all of them. `selected` is then the foremost."""
    regimens: Objects | None = None
    """Where the advice can depend on the patient: a `Regimen` for each trial."""

    @property
    def doses(self) -> Flags:
        """Every dose that is selected, for anyone."""
        chosen = only(np.maximum(self.selected, NO_DOSE), self.toxicity.shape[1])
        if self.recommended is not None:
            chosen = chosen | self.recommended
        if self.regimens is not None:
            chosen = chosen | [each.doses for each in self.regimens]
        return chosen

    def withdraw(self, trials: Flags) -> None:
        self.selected[trials] = NO_DOSE
        if self.recommended is not None:
            self.recommended[trials] = False
        for row in np.flatnonzero(trials) if self.regimens is not None else ():
            assert self.regimens is not None
            self.regimens[row] = replace(self.regimens[row], chances=0 * self.regimens[row].chances)


def first_stop(*conditions: tuple[Flags, Stop]) -> Ints:
    """In each trial, the first reason whose condition holds."""
    stop = np.zeros(len(conditions[0][0]), np.int8)
    for holds, reason in reversed(conditions):
        stop[holds] = reason
    return stop
