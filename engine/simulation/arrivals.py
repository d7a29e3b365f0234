"""The clock that stops at every arrival: for staggering, backfill and replaced patients."""

from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Ints
from engine.designs.arrivals import open_for_backfill
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, with_all_above
from engine.designs.core.trials import Trials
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
    with_responses_seen,
)
from engine.simulation.running import Notes, Running


def reads_responses_early(design: Design) -> bool:
    """Whether a decision can fall due while a response that it reads is still to come."""
    is_asked_early = design.plan.as_run or design.backfill
    return design.settings.counts_responses or bool(design.needs.response and is_asked_early)


class AtEachArrival:
    def __init__(
        self,
        design: Design,
        patients: VirtualPatients,
        on_enrolment: OnEnrolment | None = None,
    ) -> None:
        self._design, self._patients, self._on_enrolment = design, patients, on_enrolment
        self._cohorts = Cohorts(design, patients)

    def _pending_patients(self, running: Running) -> PendingPatients:
        design = self._design
        return PendingPatients(
            running,
            self._patients,
            design.plan.timing,
            design.needs.response,
            self._on_enrolment,
            design.needs.traits,
        )

    def known(self, running: Running, rows: Ints | None = None) -> Trials:
        design = self._design
        if design.needs.uniforms:
            running.draw_uniforms(self._patients)
        if running.trials.cohort is not None and running.notes is not None:
            running.trials.cohort = running.notes.members.copy()
        if design.needs.pending:
            trials = dated(running, rows)
        else:
            trials = running.trials if rows is None else running.trials.take(rows)
        awaits = design.needs.response and not design.needs.pending
        return with_responses_seen(
            running, trials, slice(None) if rows is None else rows, awaits=awaits
        )

    def decide(self, running: Running, known: Trials) -> Decisions:
        design, notes = self._design, running.notes
        if design.plan.as_run:
            decisions = self._cohorts.decide(known, running.number, running.seats)
        else:
            decisions = design.decide(known)
        if design.fills_own_cohorts and design.needs.pending and notes is not None:
            # Its rule needs six evaluable patients, so it goes on if one of them is replaced.
            will_reopen = (known.history.pending & (notes.outcome == TrueOutcome.REPLACED)).any(
                axis=1
            )
            decisions.stop[will_reopen & (decisions.stop == Stop.RULE_COMPLETE)] = Stop.NOT_YET
        return decisions

    def _open_seats(self, running: Running, notes: Notes, decisions: Decisions) -> None:
        size = self._cohorts.sizes(running.trials, running.number, decisions).astype(np.intp)
        begins = size > 0 if decisions.fills is None else (size > 0) & ~decisions.fills
        notes.earlier_cohort[begins] = np.column_stack([notes.members, running.seats])[begins]
        notes.cohort_dose[size > 0] = decisions.next_dose[size > 0]
        notes.cohort_from[begins], notes.members[begins] = running.trials.enrolled[begins], 0
        # In a trial as it is run, a cohort keeps its empty seats while it waits.
        running.seats = np.where(size > 0, size, running.seats * self._design.plan.as_run)

    def treat(self, running: Running, decisions: Decisions) -> None:
        design, notes, pending = self._design, running.notes, self._pending_patients(running)
        assert notes is not None
        self._open_seats(running, notes, decisions)
        rows = np.arange(len(running.trials))
        is_barred = (decisions.cohort_size == 0) & design.plan.as_run
        while len(rows):
            enters = (running.seats[rows] > 0) & ~is_barred[rows]
            enters[enters] = ~self._is_held(running, notes, rows[enters])
            seated, spare = rows[enters], rows[~enters]
            pending.enrol(seated, notes.cohort_dose[seated])
            running.seats[seated] -= 1
            if design.backfill:
                enters[~enters] = self._backfill(running, notes, pending, spare)
            pending.await_arrival(rows, was_turned_away=~enters)
            is_due = (running.seats[rows] == 0) & self._is_due(running, notes, pending, rows)
            if design.plan.as_run:
                is_due |= is_barred[rows] & (running.seats[rows] > 0)
                is_due |= self._is_undone(running, notes, rows)
                is_due[~is_due] = self._would_halt(running, rows[~is_due])
            rows = rows[~is_due]

    def _is_undone(self, running: Running, notes: Notes, rows: Ints) -> Flags:
        """Withdraws each cohort that nobody is in, since the advice would decide afresh."""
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
            known = self.known(running, some)
            found[seats > 0] = self._cohorts.halts(known, running.number[some], running.seats[some])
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

    def _backfill(
        self, running: Running, notes: Notes, pending: PendingPatients, rows: Ints
    ) -> Flags:
        """Says who was given a dose."""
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
        self._pending_patients(ended).await_outcomes()
