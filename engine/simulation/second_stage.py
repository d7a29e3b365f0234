"""The clocks of a second stage. A look takes the place of a cohort."""

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Ints
from engine.designs.arrivals import closed_in_second_stage, second_stage_arms
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, drawn
from engine.designs.core.trials import Trials, at
from engine.designs.design import Design
from engine.designs.rules.second_stage.cohorts import CohortStates, SeveralCohorts
from engine.designs.rules.second_stage.stage import Arms, Counts
from engine.patients.virtual import VirtualPatients, picked
from engine.simulation.pending_patients import OnEnrolment, PendingPatients, open_notes
from engine.simulation.running import Running
from engine.simulation.so_far import SecondStageSoFar, enrol_real

_COHORT_LOT = 1


def _arms_of(running: Running) -> Arms:
    assert running.arms is not None
    return running.arms


class AtEachLook:
    _dates_responses = False

    def __init__(
        self,
        design: Design,
        patients: VirtualPatients,
        on_enrolment: OnEnrolment | None = None,
    ) -> None:
        assert design.second_stage is not None
        self._design, self._stage, self._on_enrolment = design, design.second_stage, on_enrolment
        # The ward needs an empty place after the last patient.
        self._patients = patients.of_second_stage(self._stage.most_patients + 1)

    def opening(self, first: Running, selected: Ints, so_far: SecondStageSoFar | None) -> Running:
        """The second stage's start, in trials whose escalation has ended with a dose."""
        assert first.notes is not None
        stage, patients = self._stage, self._patients
        running = Running.opening(self._design, patients, first.number, patients.places)
        if not stage.uses_response:
            running.trials.history.response = None
        running.trials.step_up = apart = first.trials.step_up
        notes = open_notes(
            running, patients, dates_patients=bool(apart), dates_responses=self._dates_responses
        )
        notes.arrivals, calendar = first.notes.arrivals.copy(), running.calendar
        calendar.now, calendar.resolved = first.calendar.now.copy(), first.calendar.resolved.copy()
        running.arms = second_stage_arms(self._design, selected, first.trials)
        running.before = np.stack([first.trials.patients, first.trials.dlts], axis=1)
        if stage.uses_response and stage.settings.use_stage_one:
            assert first.notes.assessed is not None
            notes.awaited_until = (first.notes.assessed * running.arms.doses).max(axis=1)
            np.maximum(calendar.resolved, notes.awaited_until, out=calendar.resolved)
        if so_far is not None:
            running.arms = so_far.arms.take(np.zeros(len(selected), np.intp))
            calendar.now[:] = 0
            awaits = stage.uses_response
            enrol_real(self._design, running, patients, so_far.patients, awaits_response=awaits)
        return running

    def pending_patients(self, running: Running) -> PendingPatients:
        plan, awaits_response = self._design.plan, self._stage.uses_response
        return PendingPatients(running, self._patients, plan, awaits_response, self._on_enrolment)

    def _closed(self, running: Running, rows: Ints) -> Flags:
        assert running.before is not None
        trials, before = running.trials, running.before.take(rows, axis=0)
        patients, dlts = (each.take(rows, axis=0) for each in (trials.patients, trials.dlts))
        others = trials.others and trials.others.take(rows)
        apart = trials.step_up and trials.step_up.take(rows)
        counts = before[:, 0] + patients, before[:, 1] + dlts
        return closed_in_second_stage(self._design, *counts, others, apart)

    def places(self, running: Running, pending: PendingPatients, rows: Ints) -> Ints:
        """The places that the next arrival may take, as [trial, dose]."""
        assert running.notes is not None
        state = (
            _arms_of(running).take(rows),
            running.notes.given.take(rows, axis=0),
            self._closed(running, rows),
        )
        return self._stage.places_left(*state) * (self._stage.seats(*state) > 0)[:, None]

    def _has_crossed(self, running: Running, rows: Ints) -> Flags:
        if not self._stage.toxicity_looks:
            return np.zeros(len(rows), bool)
        return self._stage.crossing(_arms_of(running).take(rows), running.trials.take(rows)) > 0

    def _is_due(
        self, running: Running, pending: PendingPatients, rows: Ints, places: Ints
    ) -> Flags:
        return ~any_of(places > 0) & pending.is_settled(rows) | self._has_crossed(running, rows)

    def stops(self, running: Running, pending: PendingPatients, among: Ints) -> Ints:
        """Take any look that is due in some trials."""
        stop = np.full(len(among), Stop.NOT_YET)
        is_due = self._is_due(running, pending, among, self.places(running, pending, among))
        if len(rows := among[is_due]):
            arms, own = _arms_of(running).take(rows), Counts.of(running.trials.take(rows))
            arms.drop_for_toxicity(self._has_crossed(running, rows))
            stop[is_due] = self._stage.look(arms, own, self._closed(running, rows))
            _arms_of(running).put(rows, arms)
        return stop

    def enrol(self, running: Running, pending: PendingPatients, rows: Ints, places: Ints) -> Flags:
        """Give each arrival one of the places, if there is any. Says who had one."""
        dose = drawn(places.astype(float), pending.dose_uniforms(rows))
        enters = dose != NO_DOSE
        pending.enrol(rows[enters], dose[enters])
        return enters

    def known(self, running: Running) -> Trials:
        return running.trials

    def decide(self, running: Running, known: Trials) -> Decisions:
        stop = self.stops(running, self.pending_patients(running), np.arange(len(known)))
        return Decisions(np.full(len(known), NO_DOSE), stop * 0, stop, _arms_of(running).toxic)

    def treat(self, running: Running, decisions: Decisions) -> None:
        pending, rows = self.pending_patients(running), np.arange(len(running.trials))
        places = self.places(running, pending, rows)
        while len(rows):
            enters = self.enrol(running, pending, rows, places)
            pending.await_arrival(rows, was_turned_away=~enters)
            places = self.places(running, pending, rows)
            goes_on = ~self._is_due(running, pending, rows, places)
            rows, places = rows[goes_on], places.compress(goes_on, axis=0)

    def finish(self, ended: Running) -> None:
        """Only a look at toxicity alone leaves anyone pending."""
        self.pending_patients(ended).await_outcomes()


def cohort_states(stage: SeveralCohorts, running: Running, rows: Ints) -> CohortStates:
    assert running.notes is not None
    assert running.notes.assessed_on is not None
    is_assessed = running.notes.assessed_on[rows] <= running.calendar.now[rows, None] + SLACK
    return stage.states(running.trials.take(rows), is_assessed)


class InCohorts(AtEachLook):
    """Each arrival belongs to one of the stage's cohorts, and can take a seat only in that."""

    _dates_responses = True
    _stage: SeveralCohorts

    def opening(self, first: Running, selected: Ints, so_far: SecondStageSoFar | None) -> Running:
        running = super().opening(first, selected, so_far)
        history, patients = running.trials.history, self._patients
        history.expansion = np.zeros(history.dose.shape, np.int8)
        if patients.cohort is None:
            patients.cohort = np.zeros(patients.places * len(patients.trials), np.int8)
        if so_far is not None and so_far.patients.count:
            history.expansion[:, : so_far.patients.count] = so_far.patients.column("expansion").T
        return running

    def _cohorts(self, pending: PendingPatients, rows: Ints) -> Ints:
        return picked(self._stage.shares, pending.sorting_uniforms(rows, _COHORT_LOT))

    def places(self, running: Running, pending: PendingPatients, rows: Ints) -> Ints:
        seats = at(cohort_states(self._stage, running, rows).seats, self._cohorts(pending, rows))
        is_open = _arms_of(running).live[rows] & ~self._closed(running, rows)
        return is_open * seats[:, None]

    def _is_due(
        self, running: Running, pending: PendingPatients, rows: Ints, places: Ints
    ) -> Flags:
        return self._ending(running, rows)[1] != Stop.NOT_YET

    def _ending(self, running: Running, rows: Ints) -> tuple[Arms, Ints]:
        arms, states = _arms_of(running).take(rows), cohort_states(self._stage, running, rows)
        trials, closed = running.trials.take(rows), self._closed(running, rows)
        return arms, self._stage.ending(arms, trials, states, closed)

    def stops(self, running: Running, pending: PendingPatients, among: Ints) -> Ints:
        arms, stop = self._ending(running, among)
        _arms_of(running).put(among, arms)
        return stop

    def enrol(self, running: Running, pending: PendingPatients, rows: Ints, places: Ints) -> Flags:
        trials, patients, cohort = running.trials, self._patients, self._cohorts(pending, rows)
        assert trials.history.expansion is not None
        assert patients.cohort is not None
        assert running.notes is not None
        trials.history.expansion[rows, trials.enrolled[rows]] = cohort
        patients.cohort[patients.index(running.notes.evaluable[rows], running.number[rows])] = (
            cohort
        )
        return super().enrol(running, pending, rows, places)


def second_stage_clock(
    design: Design, patients: VirtualPatients, on_enrolment: OnEnrolment | None = None
) -> AtEachLook:
    kind = InCohorts if isinstance(design.second_stage, SeveralCohorts) else AtEachLook
    return kind(design, patients, on_enrolment)
