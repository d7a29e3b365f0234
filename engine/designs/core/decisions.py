"""What a design answers, for a batch of trials at once."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints, Objects
from engine.designs.core.draws import only, shares
from engine.designs.core.trials import Batch, at


class Stop(IntEnum):
    """Why a trial ends. The names, in lower case, are keys of the JSON output."""

    NOT_YET = 0
    MAX_PATIENTS = 1
    TOO_TOXIC = 2
    SETTLED = 3
    RULE_COMPLETE = 4
    FUTILE = 5
    NOT_OPENED = 6
    """Only an arm ends so."""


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
    """The `Regimen` by which each trial's next patients are dosed, if it has one."""
    futile: Flags | None = None
    """The closed doses that are closed only for too few responses."""
    acted: dict[str, Flags] = field(default_factory=dict)
    """The trials in which each rule stepped in, by the rule's key."""
    grounds: Objects | None = None
    """The `Grounds` from which the reason is written. Only a batch of one has them."""
    fills: Flags | None = None
    """The trials whose next patients take empty seats, if any was asked in mid-cohort."""

    def acted_by(self, key: str) -> Flags:
        return self.acted[key] if key in self.acted else np.zeros(len(self.stop), bool)

    def give(self, trials: Flags, dose: Ints) -> None:
        """Give another dose in some trials, with no other left to draw."""
        self.next_dose = np.where(trials, dose, self.next_dose)
        if self.candidates is not None:
            alone = only(self.next_dose, self.closed.shape[1])
            self.candidates = np.where(trials[:, None], alone, self.candidates)

    def replace_with(self, trials: Flags, dose: Any, size: Any, stop: Any = Stop.NOT_YET) -> None:
        """Take another decision in some trials. Its dose is open, whatever their data alone say."""
        self.next_dose = np.where(trials, dose, self.next_dose)
        self.cohort_size = np.where(trials, size, self.cohort_size)
        self.stop = np.where(trials, stop, self.stop).astype(np.int8)
        given = only(np.maximum(self.next_dose, NO_DOSE), self.closed.shape[1]) & trials[:, None]
        self.closed = self.closed & ~given
        self.acted = {key: each & ~trials for key, each in self.acted.items()}
        if self.candidates is not None:
            self.candidates = np.where(trials[:, None], given, self.candidates)
        for row in np.flatnonzero(trials) if self.regimens is not None else ():
            assert self.regimens is not None
            if (regimen := self.regimens[row]) is not None:
                chances = np.tile(given[row], (regimen.strata.size, 1)).astype(float)
                self.regimens[row] = replace(regimen, chances=chances)

    def offers(self, dose: Ints) -> Flags:
        """Whether each trial goes on with that dose, or could have drawn it."""
        is_given = self.next_dose == dose
        if self.candidates is not None:
            is_given = is_given | at(self.candidates, dose)
        return is_given & (self.stop == Stop.NOT_YET) & (self.next_dose != NO_DOSE)

    def stop_for_toxicity(self, trials: Flags) -> None:
        """Stop some trials, with every dose closed."""
        self.closed = self.closed | trials[:, None]
        self.stop[trials], self.next_dose[trials] = Stop.TOO_TOXIC, NO_DOSE
        if self.futile is not None:
            self.futile = self.futile & ~trials[:, None]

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


@dataclass(frozen=True)
class Estimates:
    """A method's own figures for a batch of trials, under the keys that `advise` prints."""

    per_dose: dict[str, Floats]
    doses: dict[str, Ints]
    """One dose for each trial, or a row of them padded with `NO_DOSE`."""
    others: dict[str, Any]


def first_stop(*conditions: tuple[Flags, Stop]) -> Ints:
    """The first reason to stop whose condition holds, in each trial."""
    stop = np.zeros(len(conditions[0][0]), np.int8)
    for holds, reason in reversed(conditions):
        stop[holds] = reason
    return stop


def allocation_after(own: Floats, decision: Decisions) -> Floats:
    """One trial's chance of each next dose, once the rules have narrowed the method's own."""
    allocation, among = only(decision.next_dose, own.shape[1]).astype(float), decision.candidates
    if allocation.any() and among is not None and among.sum() > 1:
        return shares(own * among if own[among].all() else among.astype(float))
    return allocation
