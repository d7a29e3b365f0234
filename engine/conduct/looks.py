"""A real trial's second stage, look by look, up to today."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.common.wording import some_of
from engine.conduct.as_trial import trial_of
from engine.conduct.trial_data import TrialData
from engine.designs.arrivals import closed_by_net, second_stage_arms
from engine.designs.core.decisions import Stop
from engine.designs.rules.second_stage.stage import Counts
from engine.patients.real import Patient, place_of

_ONLY = np.zeros(1, np.intp)


class Looks:
    """Each look uses the first so many rows, so later rows never undo what it decided."""

    def __init__(self, first: TrialData, later: Sequence[Patient], selected: int) -> None:
        assert first.design.second_stage is not None
        self._first, self._later, self._grid = first, later, first.design.plan.grid
        self.stage, study = first.design.second_stage, first.study
        self.arms = second_stage_arms(first.design, np.array([selected]), first.trial)
        self.rows = self._at_arms(later)
        self.trial = trial_of(study, self.rows)
        everyone = first.ready(trial_of(study, [*first.rows, *later]))
        self.everyone = replace(everyone, current=np.array([self.doses[-1]]))
        """Both stages, whatever their doses. The highest arm is its current dose."""
        self.closed = closed_by_net(first.design, everyone.patients, everyone.dlts)
        self.stop, self.used, self.seats = Stop.NOT_YET, 0, 0
        self.awaited: list[Patient] = []
        self.findings: list[str] = []
        """Why each arm that has gone was dropped."""
        self._walk()

    @property
    def doses(self) -> list[int]:
        return np.flatnonzero(self.arms.doses[0]).tolist()

    @property
    def given(self) -> Ints:
        return self.trial.patients + self.trial.pending_by_dose()

    @property
    def places(self) -> Ints:
        """The places that the next patient may take, at each dose."""
        return self.stage.places_left(self.arms, self.given, self.closed)[0] * (self.seats > 0)

    @property
    def counts(self) -> Counts:
        """The counts of the rows that the latest look has used, or that the next one will."""
        return Counts.of(self.trial.first(self.used))

    @property
    def final_dose(self) -> int:
        return int(self.stage.final_dose(self.arms, self.counts)[0]) if self.stop else NO_DOSE

    def responses(self) -> Ints:
        """The responses at each dose, with those of patients whose DLT window is still open."""
        history = self.trial.history
        assert history.response is not None
        return history.by_dose(history.response, self._grid.size)[0]

    def _at_arms(self, rows: Sequence[Patient]) -> list[Patient]:
        return [each for each in rows if self.arms.doses[0, self._grid.index(each.level)]]

    def _walk(self) -> None:
        given, nothing = np.zeros_like(self.arms.places), self.closed & False
        while not self.stop:
            while self.stage.seats(self.arms, given, nothing)[0] and self.used < len(self.rows):
                given[0, self.trial.history.dose[0, self.used]] += 1
                self.used += 1
            is_full = not self.stage.seats(self.arms, given, nothing)[0]
            self.seats = int(self.stage.seats(self.arms, given, self.closed)[0])
            if self.seats:
                return
            self.awaited = list(filter(self._is_awaited, self._counted(self.used)))
            if self.awaited:
                return
            self._look(self._closed_then() if is_full else self.closed)
        if (self.arms.live & self.closed).any():
            self._look(self.closed)

    def _counted(self, rows: int) -> list[Patient]:
        earlier = self._at_arms(self._first.rows) * self.stage.settings.use_stage_one
        return [*earlier, *self.rows[:rows]]

    def _closed_then(self) -> Flags:
        first, own = self._first, self.counts
        return closed_by_net(
            first.design, first.trial.patients + own.patients, first.trial.dlts + own.dlts
        )

    def _look(self, closed: Flags) -> None:
        before, own = self.arms.take(_ONLY), self.counts
        self.stop = Stop(self.stage.look(self.arms, own, closed)[0])
        for dose in np.flatnonzero(before.live & ~self.arms.live).tolist():
            if closed[0, dose]:
                why = f"The safety net closed {self._grid.label(dose)}, on the DLTs of both stages."
            else:
                why = self.stage.why_dropped(before, own, dose, is_toxic=self.arms.toxic[0, dose])
            self.findings.append(why)

    def _is_awaited(self, patient: Patient) -> bool:
        timing = self._first.study.timing
        if not patient.dlt and patient.days(uses_response=False) < timing.dlt_window:
            return True
        if not self.stage.uses_response or patient.response:
            return False
        # After a DLT the follow-up is the DLT's day, which says nothing of the response.
        days = patient.watched if patient.dlt else patient.followup
        return patient.response is None or (days is not None and days < timing.response_window)

    def doomed(self) -> Flags:
        """The arms that will fail on toxicity at the next look, even with no more DLTs."""
        known = Counts.of(self.trial)
        at_best = replace(known, patients=self.given + np.minimum(self.places, self.seats))
        return (self.stage.failures(self.arms, at_best)[0] & (self.places > 0))[0]

    @property
    def off_the_arms(self) -> list[Patient]:
        """The stage's patients whose dose is not among its arms."""
        doses = self.arms.doses[0]
        return [each for each in self._later if not doses[self._grid.index(each.level)]]

    @property
    def after_the_end(self) -> list[Patient]:
        return self.rows[self.used :] if self.stop else []

    def warnings(self) -> list[str]:
        window = self._first.study.timing.response_window
        lacking = [
            each
            for each in self._counted(len(self.rows))
            if self.stage.uses_response and each.response is None
            if each.days(uses_response=True) >= window
        ]
        kinds = {
            "Left out of the second stage, for a dose that is not among its arms: {}.": (
                self.off_the_arms
            ),
            "Enrolled after the look that ended the trial, and left out of it: {}.": (
                self.after_the_end
            ),
            "Enrolled before the outcomes of the last look were in: {}.": (
                self.rows[self.used :] if self.awaited else []
            ),
            "The response window has ended with no response entered: {}. Enter yes or no.": lacking,
        }
        return [
            text.format(some_of(place_of([each], 0) for each in rows))
            for text, rows in kinds.items()
            if rows
        ]
