"""The clock of a second stage. A look takes the place of a cohort."""

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.designs.arrivals import closed_by_net, second_stage_arms
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, drawn
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.rules.second_stage.stage import Counts
from engine.patients.virtual import VirtualPatients
from engine.simulation.pending_patients import OnEnrolment, PendingPatients, open_notes
from engine.simulation.running import Running
from engine.simulation.so_far import SecondStageSoFar, enrol_real


class AtEachLook:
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
        notes = open_notes(running, patients, dates_patients=False)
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

    def _pending_patients(self, running: Running) -> PendingPatients:
        timing, awaits_response = self._design.plan.timing, self._stage.uses_response
        return PendingPatients(running, self._patients, timing, awaits_response, self._on_enrolment)

    def _closed(self, running: Running, rows: Ints) -> Flags:
        assert running.before is not None
        trials, before = running.trials, running.before.take(rows, axis=0)
        patients, dlts = (each.take(rows, axis=0) for each in (trials.patients, trials.dlts))
        return closed_by_net(self._design, before[:, 0] + patients, before[:, 1] + dlts)

    def _places(self, running: Running, rows: Ints) -> Ints:
        """The places that the next arrival may take, as [trial, dose]."""
        assert running.arms is not None
        assert running.notes is not None
        state = (
            running.arms.take(rows),
            running.notes.given.take(rows, axis=0),
            self._closed(running, rows),
        )
        return self._stage.places_left(*state) * (self._stage.seats(*state) > 0)[:, None]

    def known(self, running: Running) -> Trials:
        return running.trials

    def decide(self, running: Running, known: Trials) -> Decisions:
        assert running.arms is not None
        everyone, stop = np.arange(len(known)), np.full(len(known), Stop.NOT_YET)
        is_full = ~any_of(self._places(running, everyone) > 0)
        if len(
            rows := np.flatnonzero(is_full & self._pending_patients(running).is_settled(everyone))
        ):
            arms, own = running.arms.take(rows), Counts.of(known.take(rows))
            stop[rows] = self._stage.look(arms, own, self._closed(running, rows))
            running.arms.put(rows, arms)
        return Decisions(np.full(len(known), NO_DOSE), stop * 0, stop, running.arms.toxic)

    def treat(self, running: Running, decisions: Decisions) -> None:
        pending, rows = self._pending_patients(running), np.arange(len(running.trials))
        places = self._places(running, rows)
        while len(rows):
            dose = drawn(places.astype(float), pending.dose_uniforms(rows))
            enters = dose != NO_DOSE
            pending.enrol(rows[enters], dose[enters])
            pending.await_arrival(rows, was_turned_away=~enters)
            places = self._places(running, rows)
            goes_on = any_of(places > 0) | ~pending.is_settled(rows)
            rows, places = rows[goes_on], places.compress(goes_on, axis=0)

    def finish(self, ended: Running) -> None:
        """A look has waited for every outcome."""
