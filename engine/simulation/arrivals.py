"""The clock that stops at every arrival: for sentinels, backfill and replaced patients."""

from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Ints
from engine.designs.arrivals import open_for_backfill
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, with_all_above
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.rules.backfill import Census
from engine.patients.virtual import VirtualPatients
from engine.simulation.pending_patients import OnEnrolment, PendingPatients, TrueOutcome, dated
from engine.simulation.running import Notes, Running


class AtEachArrival:
    def __init__(
        self,
        design: Design,
        patients: VirtualPatients,
        on_enrolment: OnEnrolment | None = None,
    ) -> None:
        self._design, self._patients, self._on_enrolment = design, patients, on_enrolment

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

    def known(self, running: Running) -> Trials:
        if self._design.needs.uniforms:
            running.draw_uniforms(self._patients)
        return dated(running) if self._design.needs.pending else running.trials

    def decide(self, running: Running, known: Trials) -> Decisions:
        design, notes, decisions = self._design, running.notes, self._design.decide(known)
        if design.fills_own_cohorts and design.needs.pending and notes is not None:
            # Its rule needs six evaluable patients, so it goes on if one of them is replaced.
            will_reopen = (known.history.pending & (notes.outcome == TrueOutcome.REPLACED)).any(
                axis=1
            )
            decisions.stop[will_reopen & (decisions.stop == Stop.RULE_COMPLETE)] = Stop.NOT_YET
        return decisions

    def treat(self, running: Running, decisions: Decisions) -> None:
        notes, pending, rows = (
            running.notes,
            self._pending_patients(running),
            np.arange(len(running.trials)),
        )
        assert notes is not None
        begins = decisions.cohort_size > 0
        notes.cohort_dose[begins] = decisions.next_dose[begins]
        notes.cohort_from[begins] = running.trials.enrolled[begins]
        notes.seats = decisions.cohort_size.astype(np.intp)
        while len(rows):
            enters = notes.seats[rows] > 0
            enters[enters] = ~self._is_held(running, notes, rows[enters])
            seated, spare = rows[enters], rows[~enters]
            pending.enrol(seated, notes.cohort_dose[seated])
            notes.seats[seated] -= 1
            if self._design.backfill:
                enters[~enters] = self._backfill(running, notes, pending, spare)
            pending.await_arrival(rows, was_turned_away=~enters)
            rows = rows[(notes.seats[rows] > 0) | ~self._is_due(running, notes, pending, rows)]

    def _room(self, running: Running, notes: Notes, rows: Ints) -> Ints:
        in_cohorts = running.trials.enrolled[rows] - notes.backfilled[rows]
        return self._design.plan.max_patients - in_cohorts

    def _is_due(
        self, running: Running, notes: Notes, pending: PendingPatients, rows: Ints
    ) -> Flags:
        """Whether the design is to be asked, once its cohort has no empty seat."""
        design, is_settled = self._design, pending.is_settled(rows)
        if not design.needs.pending:
            return is_settled
        # A full trial takes no more decisions until its last outcome is in.
        return is_settled | design.fills_own_cohorts | (self._room(running, notes, rows) > 0)

    def _is_held(self, running: Running, notes: Notes, rows: Ints) -> Flags:
        sentinel, dose = self._design.sentinel, notes.cohort_dose[rows]
        is_held = np.zeros(len(rows), bool)
        if sentinel is None:
            return is_held
        is_alone = (notes.given[rows, dose] == 1) & (running.trials.patients[rows, dose] == 0)
        if is_alone.any():
            known = dated(running, rows[is_alone])
            is_held[is_alone] = sentinel.days_held(known, dose[is_alone]) > 0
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
            is_open = open_for_backfill(self._design, trials.take(rows[some]), places[some])
            dose[some] = backfill.chosen(is_open, pending.dose_uniforms(rows[some]))
        enters = dose != NO_DOSE
        pending.enrol(rows[enters], dose[enters], is_backfill=True)
        return enters

    def finish(self, ended: Running) -> None:
        self._pending_patients(ended).await_outcomes()
