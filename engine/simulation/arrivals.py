"""The clock that stops at every arrival: for staggering, backfill and replaced patients."""

from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Ints
from engine.designs.arrivals import open_for_backfill
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, with_all_above
from engine.designs.core.trials import Trials, at
from engine.designs.design import Design
from engine.designs.rules.backfill import Census
from engine.designs.rules.own_rules.steps import OwnStops
from engine.patients.virtual import VirtualPatients
from engine.simulation.as_run import Cohorts
from engine.simulation.pending_patients import (
    OnEnrolment,
    PendingPatients,
    TrueOutcome,
    dated,
    open_notes,
    with_responses_seen,
)
from engine.simulation.running import Notes, Running


def reads_responses_early(design: Design) -> bool:
    """Whether a decision can fall due while a response that it reads is still to come."""
    is_asked_early = design.plan.as_run or design.backfill
    return design.settings.counts_responses or bool(design.needs.response and is_asked_early)


def _notes_of(running: Running) -> Notes:
    assert running.notes is not None
    return running.notes


class AtEachArrival:
    def __init__(
        self,
        design: Design,
        patients: VirtualPatients,
        on_enrolment: OnEnrolment | None = None,
    ) -> None:
        self._design, self.patients, self._on_enrolment = design, patients, on_enrolment
        self._cohorts = Cohorts(design, patients)

    def opening(self, number: Ints, places: int) -> Running:
        design, patients = self._design, self.patients
        running = Running.opening(design, patients, number, places)
        needs_days = design.needs.pending or bool(design.stagger) or self._on_enrolment is not None
        needs_days |= design.dates_cycles or design.step_up_apart is not None
        reads_early = reads_responses_early(design)
        open_notes(running, patients, dates_patients=needs_days, dates_responses=reads_early)
        return running

    def pending_patients(self, running: Running) -> PendingPatients:
        design = self._design
        return PendingPatients(
            running,
            self.patients,
            design.plan,
            design.needs.response,
            self._on_enrolment,
            design.needs.traits,
        )

    def known(self, running: Running, rows: Ints | None = None) -> Trials:
        design = self._design
        if design.needs.uniforms:
            running.draw_uniforms(self.patients)
        if running.trials.cohort is not None and running.notes is not None:
            running.trials.cohort = running.notes.members.copy()
        if design.needs.pending or design.step_up_apart:
            trials = dated(running, rows)
        else:
            trials = running.trials if rows is None else running.trials.take(rows)
        awaits = design.needs.response and not design.needs.pending
        return with_responses_seen(
            running, trials, slice(None) if rows is None else rows, awaits=awaits
        )

    def decide(self, running: Running, known: Trials, rows: Any = slice(None)) -> Decisions:
        """`known` is the trials in `rows`."""
        design, notes = self._design, _notes_of(running)
        if design.plan.as_run:
            decisions = self._cohorts.decide(known, running.number[rows], running.seats[rows])
        else:
            decisions = design.decide(known)
        if design.fills_own_cohorts and design.needs.pending:
            # Its rule needs six evaluable patients, so it goes on if one of them is replaced.
            is_replaced = notes.outcome[rows] >= TrueOutcome.REPLACED
            will_reopen = (known.history.pending & is_replaced).any(axis=1)
            decisions.stop[will_reopen & (decisions.stop == Stop.RULE_COMPLETE)] = Stop.NOT_YET
        return decisions

    def open_seats(self, running: Running, decisions: Decisions, rows: Ints) -> None:
        """`decisions` is for the trials in `rows`."""
        notes, trials, seats = _notes_of(running), running.trials, running.seats
        size = decisions.cohort_size
        if self._design.settings.cohort_up_to:
            size = self._cohorts.sizes(trials.take(rows), running.number[rows], decisions)
        begun = rows[size > 0 if decisions.fills is None else (size > 0) & ~decisions.fills]
        notes.earlier_cohort[begun] = np.column_stack([notes.members[begun], seats[begun]])
        notes.cohort_dose[rows[size > 0]] = decisions.next_dose[size > 0]
        notes.cohort_from[begun], notes.members[begun] = trials.enrolled[begun], 0
        # In a trial as it is run, a cohort keeps its empty seats while it waits.
        seats[rows] = np.where(size > 0, size, seats[rows] * self._design.plan.as_run)

    def has_seat(self, running: Running, rows: Ints, is_barred: Flags) -> Flags:
        """`is_barred` has the trials whose last decision was to wait."""
        found = (running.seats[rows] > 0) & ~is_barred[rows]
        found[found] = ~self._is_held(running, _notes_of(running), rows[found])
        return found

    def seat(self, running: Running, pending: PendingPatients, rows: Ints) -> None:
        pending.enrol(rows, _notes_of(running).cohort_dose[rows])
        running.seats[rows] -= 1

    def is_asked(
        self, running: Running, pending: PendingPatients, rows: Ints, is_barred: Flags
    ) -> Flags:
        """Whether the design must decide before today's arrival is seated."""
        notes, rule = _notes_of(running), self._design.step_up_apart
        if rule and not self._design.plan.as_run:
            # Even a cohort that is otherwise treated whole replaces nobody at a closed level.
            running.seats[rows] *= ~at(rule.closed(dated(running, rows)), notes.cohort_dose[rows])
        is_due = (running.seats[rows] == 0) & self._is_due(running, notes, pending, rows)
        if self._design.plan.as_run:
            is_due |= is_barred[rows] & (running.seats[rows] > 0)
            is_due |= self.is_undone(running, rows)
            is_due[~is_due] = self._would_halt(running, rows[~is_due])
        return is_due

    def treat(self, running: Running, decisions: Decisions) -> None:
        design, pending = self._design, self.pending_patients(running)
        rows = np.arange(len(running.trials))
        self.open_seats(running, decisions, rows)
        is_barred = (decisions.cohort_size == 0) & design.plan.as_run
        while len(rows):
            enters = self.has_seat(running, rows, is_barred)
            self.seat(running, pending, rows[enters])
            if design.backfill:
                enters[~enters] = self.backfill(running, pending, rows[~enters])
            pending.await_arrival(rows, was_turned_away=~enters)
            rows = rows[~self.is_asked(running, pending, rows, is_barred)]

    def halts(self, running: Running, rows: Ints) -> Flags:
        """Whether the advice would not fill the next of each trial's empty seats."""
        known = self.known(running, rows)
        return self._cohorts.halts(known, running.number[rows], running.seats[rows])

    def is_undone(self, running: Running, rows: Ints) -> Flags:
        """Withdraws each cohort that nobody is in, since the advice would decide afresh."""
        notes = _notes_of(running)
        is_empty = (notes.members[rows] == 0) & (running.seats[rows] > 0)
        if len(rows := rows[is_empty]):
            notes.members[rows], running.seats[rows] = notes.earlier_cohort[rows].T
            notes.earlier_cohort[rows] = 0
            history = running.trials.history.take(rows)
            running.trials.current[rows] = Trials.of(history, self._design.doses).current
        return is_empty

    def _would_halt(self, running: Running, rows: Ints) -> Flags:
        """Whether the advice would not fill an empty seat, or would stop a trial that waits."""
        design, seats, found = self._design, running.seats[rows], np.zeros(len(rows), bool)
        if len(some := rows[seats > 0]):
            found[seats > 0] = self.halts(running, some)
        may_stop = bool(design.rule(OwnStops)) | (
            any_of(running.trials.dlts[rows] > 0) & bool(design.backfill)
        )
        if len(some := rows[waits := (seats == 0) & may_stop]):
            found[waits] = self._cohorts.stops(self.known(running, some), running.number[some])
        return found

    def _room(self, running: Running, notes: Notes, rows: Ints) -> Ints:
        if self._design.fills_own_cohorts:
            return np.ones(len(rows), np.intp)
        in_cohorts = running.trials.enrolled[rows] - notes.backfilled[rows]
        return self._design.plan.max_patients - in_cohorts

    def _is_due(
        self, running: Running, notes: Notes, pending: PendingPatients, rows: Ints
    ) -> Flags:
        """Whether the design is to be asked, once its cohort has no empty seat."""
        is_settled = pending.is_settled(rows)
        if not self._design.needs.pending:
            return is_settled
        # A full trial takes no more decisions until its last outcome is in.
        return is_settled | (self._room(running, notes, rows) > 0)

    def _is_held(self, running: Running, notes: Notes, rows: Ints) -> Flags:
        design, is_held = self._design, np.zeros(len(rows), bool)
        if design.stagger is None or notes.enrolled_on is None:
            return is_held
        dose = notes.cohort_dose[rows]
        own, given = design.view.narrow_doses(dose), notes.given[rows, dose]
        if (has_gap := design.stagger.gap_after(own, given) > 0).any():
            rows, history = rows[has_gap], running.trials.history
            here = history.dose[rows] == dose[has_gap, None]
            last = here.shape[1] - 1 - here[:, ::-1].argmax(axis=1)
            since = running.calendar.now[rows] - notes.enrolled_on[rows, last]
            is_watched = history.watched()[rows, last]
            left = design.stagger.days_held(own[has_gap], given[has_gap], since, is_watched)
            is_held[has_gap] = left > 0
        return is_held

    def backfill(self, running: Running, pending: PendingPatients, rows: Ints) -> Flags:
        """Says who was given a dose."""
        notes = _notes_of(running)
        backfill, trials, dose = self._design.backfill, running.trials, np.full(len(rows), NO_DOSE)
        assert backfill is not None
        has_response: Any = True
        if notes.first_response is not None:
            now = running.calendar.now[rows, None] + SLACK
            has_response = with_all_above(notes.first_response.take(rows, axis=0) <= now)
        census = Census(
            trials.current[rows] * (self._room(running, notes, rows) > 0),
            trials.patients.take(rows, axis=0),
            notes.given.take(rows, axis=0),
            notes.backfilled[rows],
            has_response,
        )
        places = backfill.has_places(census)
        if len(some := np.flatnonzero(any_of(places))):
            is_open = open_for_backfill(self._design, self.known(running, rows[some]), places[some])
            dose[some] = backfill.chosen(is_open, pending.dose_uniforms(rows[some]))
        enters = dose != NO_DOSE
        pending.enrol(rows[enters], dose[enters], is_backfill=True)
        return enters

    def finish(self, ended: Running) -> None:
        self.pending_patients(ended).await_outcomes()
