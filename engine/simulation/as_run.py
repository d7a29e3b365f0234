"""Asking a simulated trial's design in the middle of a cohort, as the advice does."""

import numpy as np

from engine.common.arrays import Flags, Ints
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import UNIFORMS
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.open_cohort import OpenCohort, at_best, is_open, own_seats
from engine.patients.virtual import Stream, VirtualPatients


class Cohorts:
    """`known` is some trials as a design may see them, and `number` has each one's number."""

    def __init__(self, design: Design, patients: VirtualPatients) -> None:
        self._design, self._patients = design, patients

    def sizes(self, trials: Trials, number: Ints, decisions: Decisions) -> Ints:
        """The patients whom each decision brings. Within a range, each size is as likely."""
        design, size = self._design, decisions.cohort_size
        if not design.settings.cohort_up_to:
            return size
        patient = self._patients.index(trials.enrolled, number)
        lots = self._patients.uniforms(Stream.COHORT_SIZE).take(patient).astype(float)
        more = (lots * (design.largest_size(size) - size + 1)).astype(np.intp)
        begins = True if decisions.fills is None else ~decisions.fills
        return np.minimum(size + more * begins, np.maximum(design.room_in(trials), 0))

    def open(self, known: Trials, number: Ints, seats: Ints) -> OpenCohort:
        lots = None
        if self._design.needs.uniforms:
            patient = self._patients.index(known.enrolled + seats, number)
            lots = self._patients.decision_uniforms(patient, UNIFORMS)
        return OpenCohort(self._design, known, known.current, seats, lots)

    def _own_seats(self, known: Trials, seats: Ints) -> Ints:
        """A method that fills its own cohorts goes by its counts, and not by its last decision."""
        if not self._design.fills_own_cohorts or not seats.any():
            return seats
        hoped = at_best(self._design, known, known.current, 0 * seats, responds=False)
        return own_seats(self._design, hoped) * (seats > 0)

    def halts(self, known: Trials, number: Ints, seats: Ints) -> Flags:
        """The trials in which the next of the empty seats must wait for a new decision."""
        return self.open(known, number, seats).halts | (self._own_seats(known, seats) != seats)

    def stops(self, known: Trials, number: Ints) -> Flags:
        """The trials that stop while their full cohort is still being watched."""
        if self._design.fills_own_cohorts:
            return self._design.decide(known).stop != Stop.NOT_YET
        return self.open(known, number, np.zeros(len(known), np.intp)).stops

    def decide(self, known: Trials, number: Ints, seats: Ints) -> Decisions:
        """The decision on any day, where the last cohort has so many empty seats."""
        design, seats = self._design, self._own_seats(known, seats)
        decisions = design.decide(known)
        decisions.fills = (seats > 0) & (decisions.next_dose == known.current)
        if len(rows := np.flatnonzero(is_open(design, known, seats))):
            cohort = self.open(known.take(rows), number[rows], seats[rows])
            verdict = cohort.verdict(decisions.take(rows))
            decisions.put(rows, verdict.decisions)
            if decisions.grounds is not None:
                decisions.grounds = np.array([verdict])
        return decisions
