"""A real trial's patients under one design: as they stand, at best, and as they stood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.conduct.as_trial import trial_of
from engine.designs.core.draws import uniforms_for_rows
from engine.designs.core.trials import History, SingleAgentCounts, Trials
from engine.designs.design import Design
from engine.patients.real import Patient
from engine.study.model import Study


def _columns(history: History, change: Any) -> History:
    return History(**{key: change(each) for key, each in vars(history).items() if each is not None})


def _as_clear(history: History, patients: Flags) -> History:
    """The history with these patients watched to the end, and no event not seen already."""
    assert history.pending is not None
    assert history.followup is not None
    return replace(
        history,
        pending=history.pending & ~patients,
        awaited=None if history.awaited is None else history.awaited & ~patients,
        followup=np.where(patients & ~history.dlt, np.inf, history.followup),
    )


@dataclass(frozen=True)
class TrialData:
    study: Study
    design: Design
    rows: Sequence[Patient]
    """The evaluable patients, in order of enrolment."""
    single_agent: SingleAgentCounts | None = None

    @cached_property
    def trial(self) -> Trials:
        return self.ready(trial_of(self.study, self.rows, self.design))

    @cached_property
    def cohort_rows(self) -> Ints:
        """The places of the patients who are not backfill."""
        return np.flatnonzero(self.trial.cohort_rows()[0])

    @cached_property
    def cohort_doses(self) -> list[int]:
        return self.trial.history.dose[0, self.cohort_rows].tolist()

    @property
    def must_wait(self) -> bool:
        return bool(self.design.awaited(self.trial)[0]) and not self.design.needs.pending

    @property
    def awaited(self) -> int:
        """The patients with an outcome still to come that the selection depends on."""
        trial, window = self.trial, self.study.timing.response_window
        if not (self.design.needs.pending and self.design.needs.response):
            return int(trial.pending[0])
        may_respond = [not each.response and each.days(True) < window for each in self.rows]
        return int((~trial.known()[0, : len(self.rows)] | np.array(may_respond, bool)).sum())

    @property
    def has_overlaps(self) -> bool:
        """Whether a decision may have been taken while some of these patients were pending."""
        has_backfill = self.design.backfill and len(self.cohort_rows) < len(self.rows)
        return self.design.needs.pending or bool(has_backfill)

    def ready(self, trials: Trials) -> Trials:
        trials.uniforms = uniforms_for_rows(self.study.simulation.seed, trials.enrolled)
        if self.single_agent:
            trials.single_agent = self.single_agent.take(np.zeros(len(trials), np.intp))
        return trials

    def _of(self, history: History) -> Trials:
        return self.ready(Trials.of(history, self.design.doses))

    def at_best(self, dose: int = NO_DOSE, seats: int = 0, *, responds: bool = False) -> Trials:
        """The trial with no DLT or response in the empty seats, nor in any awaited outcome."""
        enrolled = len(self.rows)
        # Those who are yet to come take the last patient's characteristics.
        places = np.r_[:enrolled, [max(enrolled - 1, 0)] * (seats + 1)]
        history = _columns(self.trial.history, lambda column: column[:, places])
        is_new = np.arange(len(places))[None] >= enrolled
        history.dose[is_new] = [dose] * seats + [NO_DOSE]
        for flags in (history.dlt, history.response, history.backfill):
            assert flags is not None
            flags[is_new] = False
        for trait in (each for each in self.design.needs.traits if each.at_best is not None):
            getattr(history, trait.in_history)[is_new] = trait.at_best
        if responds and history.response is not None:
            history.response |= is_new if history.awaited is None else is_new | history.awaited
        assert history.backfill is not None
        is_awaited = ~(history.backfill & bool(self.design.backfill)) & (
            not self.design.needs.pending
        )
        return self._of(_as_clear(history, is_new | is_awaited))

    def known_alone(self) -> Trials:
        """The trial without its pending patients, but at the same current dose."""
        if not self.design.needs.pending or not self.trial.pending[0]:
            return self.trial
        places = np.append(np.flatnonzero(self.trial.known()[0]), len(self.rows))
        known = self._of(_columns(self.trial.history, lambda column: column[:, places]))
        return replace(known, current=self.trial.current)

    def before(self, row: int) -> Trials:
        """The trial as it may have stood when a patient enrolled: at best, and then at worst.

        The two differ only where the design did not wait for a patient, and a DLT's day is given
        without the days since that patient's first dose.
        """
        if not self.has_overlaps:
            return self.ready(self.at_best().first(row))
        least, most = self._days_enrolled
        with np.errstate(invalid="ignore"):
            watched = np.array([most - least[row], least - most[row]])
        watched = np.maximum(np.where(np.isnan(watched), np.inf, watched), 0)
        history, window = self.trial.first(row).history, self.study.timing.dlt_window
        history = history.take(np.zeros(2, np.intp))
        assert history.followup is not None
        if not self.design.needs.pending:
            watched[:, self.cohort_rows] = np.inf
        dlt_day = np.where(np.isinf(history.followup), 0, history.followup)
        history.dlt = history.dlt & (dlt_day <= watched[0])
        history.dlt[0] &= dlt_day[0] <= watched[1]
        history.pending = (history.dose != NO_DOSE) & ~history.dlt & (watched < window)
        history.followup = np.where(history.dlt, history.followup, watched)
        return self._of(history)

    @cached_property
    def _days_enrolled(self) -> tuple[Floats, Floats]:
        """The least and the most that it can be, for each row, since the first dose."""
        window, spans = self.study.timing.dlt_window, []
        for each in self.rows:
            days = each.watched if each.dlt else each.followup
            if days is None and each.followup is not None:
                spans.append((each.followup, np.inf))
            else:
                # Lists often stop counting at the end of the window.
                spans.append((np.inf if days in (None, window) else days,) * 2)
        least, most = np.array([*spans, (0, 0)], float).T
        is_exact = least == most
        return (
            np.where(is_exact, least, np.maximum.accumulate(least[::-1])[::-1]),
            np.where(is_exact, most, np.maximum(np.minimum.accumulate(most), least)),
        )
