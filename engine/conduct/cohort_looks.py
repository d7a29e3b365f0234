"""A real trial's second stage of several cohorts, up to today."""

from typing import Any

import numpy as np

from engine.common.arrays import Flags
from engine.common.problems import refusal
from engine.common.wording import counted, listed, quoted
from engine.conduct.looks import Looks
from engine.designs.core.decisions import Stop
from engine.designs.rules.second_stage.cohorts import SeveralCohorts
from engine.patients.real import Patient, place_of
from engine.study.arms import position_of


class CohortLooks(Looks):
    stage: SeveralCohorts

    def _cohort_of(self, position: int) -> int:
        names, name = self.stage.cohort_names, self.rows[position].expansion
        if (found := position_of(name, names)) is None:
            fault = f"There is no cohort {quoted(name)}." if name else "Their cohort is not given."
            choices = listed(map(quoted, names), "or")
            raise refusal(f"{fault} Use {choices}.", place_of(self.rows, position), "expansion")
        return found

    def _walk(self) -> None:
        stage, trial, count = self.stage, self.trial, len(self.rows)
        self._cohorts = [self._cohort_of(at) for at in range(count)]
        trial.history.expansion = np.array([[*self._cohorts, 0]], np.int8)
        is_assessed = np.array([[*map(self._is_assessed, self.rows), True]])
        states = self.states = stage.states(trial, is_assessed)
        self.stop, self.used = Stop(stage.ending(self.arms, trial, states, self.closed)[0]), count
        self.findings = list(map(self._why_futile, np.flatnonzero(states.is_futile[0]).tolist()))
        dose = self.doses[-1]
        if self.stop == Stop.TOO_TOXIC:
            self.findings.append(self._why_stopped(dose))
        if not (self.stop or self.closed[0, dose]):
            self.seats = int(states.seats.sum())
        if not (self.stop or self.seats):
            self.awaited = list(filter(self._is_awaited, self.rows))

    def _why_stopped(self, dose: int) -> str:
        count, dlt = int(self.stage.crossing(self.arms, self.trial)[0]), self.trial.history.dlt[0]
        if not count and self.closed[0, dose]:
            return self.why_closed(dose, "closed")
        count = count or int(self.trial.patients.sum())
        return self._why_too_toxic(self.stage, count, int(dlt[:count].sum()), dose)

    def members(self, cohort: int) -> list[Patient]:
        return [each for each, at in zip(self.rows, self._cohorts, strict=True) if at == cohort]

    def _why_futile(self, cohort: int) -> str:
        look, floor = self.stage.looks_of(cohort)[self.states.looks_taken[0, cohort]]
        responses = sum(bool(each.response) for each in self.members(cohort)[:look])
        return (
            f"“{self.stage.cohort_names[cohort]}” has stopped: {responses} of its first "
            f"{counted(look, 'patient')} responded, and {floor + 1} or more were needed."
        )

    def doomed(self) -> Flags:
        """Toxicity is judged as the DLTs come in, so no look can be seen to fail beforehand."""
        return self.closed[0] & False

    def warnings(self) -> list[str]:
        late = [
            each
            for at in range(len(self.stage.parts))
            for looks in [self.stage.looks_of(at)]
            for each in self.members(at)[
                looks[min(self.states.looks_taken[0, at], len(looks) - 1)][0] :
            ]
        ]
        text = "Enrolled beyond their cohort's look, so they count only for toxicity so far: {}."
        return super().warnings() + self._named(text, late)

    def printed(self) -> list[dict[str, Any]]:
        """Each cohort as `advise` prints it."""
        states, found = self.states, []
        for at, name in enumerate(self.stage.cohort_names):
            members, reason = self.members(at), None
            if states.is_futile[0, at]:
                reason = Stop.FUTILE
            elif self.stop == Stop.TOO_TOXIC or states.has_passed[0, at]:
                reason = Stop.TOO_TOXIC if self.stop == Stop.TOO_TOXIC else Stop.RULE_COMPLETE
            # A later DLT in another cohort could still stop the dose.
            is_final = self.stop or reason == Stop.FUTILE
            found.append(
                {
                    "name": name,
                    "patients": len(members),
                    "awaited": sum(map(self._is_awaited, members)),
                    "dlts": sum(each.dlt for each in members),
                    "responses": sum(bool(each.response) for each in members),
                    "next_cohort_size": int(states.seats[0, at]) * bool(self.seats),
                    "stop": reason is not None,
                    "stop_reason": reason and reason.name.lower(),
                    "go": reason == Stop.RULE_COMPLETE if is_final else None,
                }
            )
        return found
