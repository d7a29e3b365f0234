"""A real trial's patients under one design: as they stand, at best, and as they stood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Floats, Ints
from engine.conduct.as_trial import trial_of
from engine.conduct.roster import Apart
from engine.designs.core.draws import uniforms_for_rows
from engine.designs.core.trials import History, OtherArms, SingleAgentCounts, StepUpCounts, Trials
from engine.designs.design import Design
from engine.designs.open_cohort import OpenCohort, must_wait
from engine.patients.real import Patient
from engine.study.model import Study
from engine.study.record import Amendment


def _columns(history: History, change: Any) -> History:
    return History(**{key: change(each) for key, each in vars(history).items() if each is not None})


@dataclass(frozen=True)
class TrialData:
    study: Study
    design: Design
    rows: Sequence[Patient]
    """The evaluable patients, in order of enrolment."""
    single_agent: SingleAgentCounts | None = None
    uncounted: History | None = None
    members: int = 0
    """The patients in the last cohort, once the rows have been walked."""
    last_amendment: "LastAmendment | None" = None
    step_up: Sequence[Apart] = ()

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
        return bool(must_wait(self.design, self.trial)[0])

    @property
    def awaited(self) -> int:
        """The patients with an outcome still to come that the selection depends on."""
        trial, window = self.trial, self.study.timing.response_window
        if not (self.design.needs.pending and self.design.needs.response):
            return int(trial.awaited(has_backfill=False)[0])
        may_respond = [not each.response and each.days(True) < window for each in self.rows]
        is_open = ~trial.known()[0, : len(self.rows)] | np.array(may_respond, bool)
        return int((is_open & ~np.array([each.left for each in self.rows], bool)).sum())

    @property
    def has_overlaps(self) -> bool:
        """Whether a decision may have been taken while some of these patients were pending."""
        has_backfill = self.design.backfill and len(self.cohort_rows) < len(self.rows)
        return self.design.needs.pending or bool(has_backfill)

    @cached_property
    def others(self) -> OtherArms | None:
        """Today's standing of all arms, if this is one of several."""
        standing = self.study.within and self.study.within.standing
        return OtherArms(*(np.array([each]) for _, each in standing)) if standing else None

    def ready(self, trials: Trials) -> Trials:
        trials.uniforms = uniforms_for_rows(self.study.simulation.seed, trials.enrolled)
        if self.single_agent:
            trials.single_agent = self.single_agent.take(np.zeros(len(trials), np.intp))
        if self.others:
            trials.others = self.others.take(np.zeros(len(trials), np.intp))
        if self.uncounted:
            trials.uncounted = self.uncounted.take(np.zeros(len(trials), np.intp))
        if self.design.step_up_apart:
            trials.step_up = self._step_up_counts(trials)
        if self.design.settings.sizes_vary:
            trials.cohort = np.full(len(trials), self.members)
        return trials

    def _step_up_counts(self, trials: Trials) -> StepUpCounts:
        history = trials.history
        counts = StepUpCounts(*np.zeros((2, *trials.patients.shape), np.int16))
        if (had_former := history.had_former_steps) is not None:
            counts.patients -= history.by_dose(had_former & trials.known(), self.design.doses)
        for after, dose, is_dlt, former in self.step_up:
            is_in = trials.enrolled >= after
            if former:
                pool = counts.former.setdefault(
                    former.amounts, np.zeros((len(trials), 2), np.int16)
                )
                pool += np.outer(is_in, (True, is_dlt))
            else:
                counts.patients[:, dose] += is_in
                counts.dlts[:, dose] += is_in & is_dlt
        return counts

    def after_cohort_of(self, members: int) -> "TrialData":
        return replace(self, members=members) if self.design.settings.sizes_vary else self

    def _of(self, history: History) -> Trials:
        return self.ready(Trials.of(history, self.design.doses))

    def _with_room(self, seats: int) -> Trials:
        """The trial with enough empty places for so many more patients."""
        places = np.r_[: len(self.rows), [len(self.rows)] * (seats + 1)]
        history = _columns(self.trial.history, lambda column: column[:, places])
        return replace(self.trial, history=history)

    def open_cohort(self, dose: int, seats: int) -> OpenCohort:
        lots = uniforms_for_rows(self.study.simulation.seed, self.trial.enrolled + seats)
        trial = self._with_room(seats)
        return OpenCohort(self.design, trial, np.array([dose]), np.array([seats]), lots)

    def at_best(self) -> Trials:
        """The trial with no DLT or response in any outcome that is waited for."""
        return self.open_cohort(NO_DOSE, 0).hoped

    def known_alone(self) -> Trials:
        """The trial without its pending patients, but at the same current dose."""
        if not self.design.needs.pending or not self.trial.pending[0]:
            return self.trial
        places = np.append(np.flatnonzero(self.trial.known()[0]), len(self.rows))
        known = self._of(_columns(self.trial.history, lambda column: column[:, places]))
        return replace(known, current=self.trial.current)

    def before(self, row: int, members: int = 0) -> Trials:
        """The trial as it stood when a patient enrolled, after a cohort of `members`."""
        # The record does not show what was known of the other arms then.
        then = replace(self._before(row), others=None)
        return then if then.cohort is None else replace(then, cohort=np.full(len(then), members))

    def _before(self, row: int) -> Trials:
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
        has_left = False if history.left is None else history.left & (history.followup <= watched)
        history.followup = np.where(history.dlt | has_left, history.followup, watched)
        if history.grade is not None:
            history.grade = history.grade * ~history.pending
        if history.left is not None:
            history.left = has_left & (history.dose != NO_DOSE)
            history.pending = history.pending | history.left
        return self._of(history)

    @cached_property
    def _days_enrolled(self) -> tuple[Floats, Floats]:
        """The least and the most that it can be, for each row, since the first dose."""
        window, course, spans = self.study.timing.dlt_window, self.study.timing.course, []
        for each in self.rows:
            has_ended = each.had_any_dlt or each.left or each.left_later
            days = each.watched if has_ended else each.followup
            if days is None and each.followup is not None:
                spans.append((each.followup, np.inf))
            else:
                # Lists often stop counting at the end of the window.
                spans.append((np.inf if days in (None, window, course) else days,) * 2)
        least, most = np.array([*spans, (0, 0)], float).T
        is_exact = least == most
        return (
            np.where(is_exact, least, np.maximum.accumulate(least[::-1])[::-1]),
            np.where(is_exact, most, np.maximum(np.minimum.accumulate(most), least)),
        )


@dataclass(frozen=True)
class LastAmendment:
    """The trial as the amendment that began this version of the protocol found it."""

    amendment: Amendment
    count: int
    """The patients, other than backfill, who had been enrolled."""
    before: TrialData | None
    """Those patients under the version before, unless its design cannot take them."""
    doses: Mapping[int, int]
    """Each of that version's doses, by its index in this one."""
