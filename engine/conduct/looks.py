"""A real trial's second stage, look by look, up to today."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.common.wording import some_of
from engine.conduct.as_trial import trial_of
from engine.conduct.trial_data import TrialData
from engine.designs.arrivals import closed_in_second_stage, second_stage_arms
from engine.designs.core.decisions import Stop
from engine.designs.core.trials import Trials
from engine.designs.rules.second_stage.one_dose import Expansion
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
        self.rows = self._at_arms(later) if self.stage.is_randomised else list(later)
        level = self._grid.patient_level(self.doses[-1])
        # A stage of one dose counts all its patients there, so that none escapes its looks.
        pooled = [
            each if self.stage.is_randomised else replace(each, level=level) for each in self.rows
        ]
        self.trial = trial_of(study, pooled)
        everyone = first.ready(trial_of(study, [*first.rows, *later]))
        self.everyone = replace(everyone, current=np.array([self.doses[-1]]))
        """Both stages, whatever their doses. The highest arm is its current dose."""
        self.closed = self._closed_by(everyone)
        self.stop, self.used, self.seats = Stop.NOT_YET, 0, 0
        self.awaited: list[Patient] = []
        self.findings: list[str] = []
        """Why each arm that has gone was dropped."""
        self._walk()
        self._watch_toxicity()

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
        so_far = trial_of(self._first.study, [*self._first.rows, *self.rows[: self.used]])
        return self._closed_by(self._first.ready(so_far))

    def _closed_by(self, trial: Trials) -> Flags:
        known = trial.patients, trial.dlts, trial.others, trial.step_up
        return closed_in_second_stage(self._first.design, *known)

    def why_closed(self, dose: int, verb: str) -> str:
        design, trial = self._first.design, self.everyone
        if design.net and design.checks.closed_by(trial.patients, trial.dlts)[0, dose]:
            return f"The safety net {verb} {self._grid.label(dose)}, on the DLTs of both stages."
        # The step-up doses are judged here on known outcomes alone.
        seen = replace(trial, pending=0 * trial.pending) if design.step_up_apart else trial
        against = (each for each in design.guards if each.closed(design.as_seen(seen))[0, dose])
        if (guard := next(against, None)) and (design.plan.arm or guard is design.step_up_apart):
            return guard.why_not(seen, dose)
        if design.step_up_apart and not design.net:
            return f"Step-up DLTs closed {self._grid.label(dose)}."
        return f"The safety net closed {self._grid.label(dose)}, on the DLTs of both stages."

    def _watch_toxicity(self) -> None:
        """Take the looks at toxicity alone, and see that no lower dose's patients hide any DLTs."""
        stage, order, top = self.stage, self._first.design.order, self.doses[-1]
        if not isinstance(stage, Expansion) or self.stop == Stop.TOO_TOXIC:
            return
        given = np.array([self._grid.index(each.level) for each in self.rows], np.intp)
        groups = [(top, np.arange(len(given)), list(stage.toxicity_looks))]
        for dose in np.unique(given).tolist() if len(set(given.tolist())) > 1 else ():
            if order.at_or_below[top, dose]:
                groups.append((dose, np.flatnonzero(given == dose), stage.all_looks))
        for dose, rows, looks in groups:
            dlt = np.append(self.trial.history.dlt[0, rows], False)
            count = int(stage.first_crossed(looks, self.arms, dlt[None], np.array([len(rows)]))[0])
            if count and (not self.stop or rows[count - 1] < self.used):
                self.findings = [self._why_too_toxic(stage, count, int(dlt[:count].sum()), dose)]
                self.stop, self.used, self.seats = Stop.TOO_TOXIC, int(rows[count - 1]) + 1, 0
                self.arms.drop_for_toxicity(np.ones(1, bool))
                return

    def _why_too_toxic(self, stage: Expansion, patients: int, dlts: int, dose: int) -> str:
        earlier = self.arms.earlier
        counts = patients + int(earlier.patients.sum()), dlts + int(earlier.dlts.sum())
        return stage.why_too_toxic(*counts, dose)

    def _look(self, closed: Flags) -> None:
        before, own = self.arms.take(_ONLY), self.counts
        self.stop = Stop(self.stage.look(self.arms, own, closed)[0])
        for dose in np.flatnonzero(before.live & ~self.arms.live).tolist():
            if closed[0, dose]:
                why = self.why_closed(dose, "closed")
            else:
                why = self.stage.why_dropped(before, own, dose, is_toxic=self.arms.toxic[0, dose])
            self.findings.append(why)

    def _is_awaited(self, patient: Patient) -> bool:
        window = self._first.study.timing.dlt_window
        is_pending = not patient.dlt and patient.days(uses_response=False) < window
        return is_pending or not self._is_assessed(patient)

    def _is_assessed(self, patient: Patient) -> bool:
        if not self.stage.uses_response or patient.response:
            return True
        # After a DLT the follow-up is the DLT's day, which says nothing of the response.
        days = patient.watched if patient.had_any_dlt else patient.followup
        window = self._first.study.timing.response_window
        return patient.response is not None and (days is None or days >= window)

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
    def left_out(self) -> list[Patient]:
        return self.off_the_arms if self.stage.is_randomised else []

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
                self.left_out
            ),
            "Enrolled after the look that ended the trial, and left out of it: {}.": (
                self.after_the_end
            ),
            "Enrolled before the outcomes of the last look were in: {}.": (
                self.rows[self.used :] if self.awaited else []
            ),
            "The response window has ended with no response entered: {}. Enter yes or no.": lacking,
        }
        return [each for text, rows in kinds.items() for each in self._named(text, rows)]

    def _named(self, text: str, rows: Sequence[Patient]) -> list[str]:
        return [text.format(some_of(place_of([each], 0) for each in rows))] if rows else []
