"""What the advice adds for later cycles and step-up doses: who may go up, counts and alerts."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags
from engine.common.wording import counted, listed, number, some_of
from engine.conduct.alerts import Alert
from engine.conduct.roster import Roster, name_of
from engine.conduct.team import action_of
from engine.conduct.trial_status import TrialStatus
from engine.designs.arrivals import rise_within_patient
from engine.designs.core.decisions import Stop
from engine.designs.core.phrases import outcomes_at
from engine.designs.design import Design
from engine.patients.course import PatientCycles, day_of_dlt, ladder_of
from engine.patients.real import Patient
from engine.study.grades import MODERATE


@dataclass(frozen=True)
class Rise:
    row: int
    """The patient's place in the list, from 1."""
    course: PatientCycles
    dose: int
    to: int

    @property
    def when(self) -> str:
        """Nobody rises twice without a cycle between."""
        if (cycle := self.course.began_last_level) > self.course.finished:
            return f"once cycle {cycle} has ended with no DLT"
        return "at the start of a cycle"


def _is_halted(today: TrialStatus) -> bool:
    step = today.step
    is_by_team = step.decided is not None and action_of(step.decided) in ("stop", "wait")
    is_toxic = Stop.TOO_TOXIC in (step.decision.stop[0], today.own.decision.stop[0])
    return step.is_paused or is_by_team or is_toxic


def _closed(today: TrialStatus) -> Flags:
    steps = today.step, today.own, today.escalation
    found = np.any([each.decision.closed[0] for each in steps], axis=0)
    return found | today.looks.closed[0] if today.looks else found


def rises_in(today: TrialStatus, roster: Roster) -> list[Rise]:
    """The patients who may go up one level."""
    data, rule = today.data, today.data.design.within_patient
    if rule is None or _is_halted(today):
        return []
    design, found = data.design, []
    # A second stage's patients count against a dose, and escalation's dose stays the current one.
    trial = replace(today.trial, current=data.trial.current)
    closed = _closed(today)

    @cache
    def above(dose: int) -> int:
        own = np.array([dose])
        to = int(rise_within_patient(design, data.trial, own)[0])
        if today.looks and to != NO_DOSE:
            is_out = today.looks.arms.toxic[0, : to + 1].any() or rule.one_up(trial, own)[0] != to
            is_out |= bool(design.net) and rule.in_doubt(trial)[0, to]
            to = NO_DOSE if is_out else to
        return NO_DOSE if closed[to] else to

    for row, patient in enumerate(roster.named, start=1):
        course = PatientCycles(patient, design.plan.timing)
        is_well = course.goes_on and course.finished and (patient.grade or 0) < MODERATE
        if is_well and course.rises < rule.most and not (patient.second_stage and today.looks):
            dose = course.levels[-1] - 1
            found += [Rise(row, course, dose, above(dose))] * (above(dose) != NO_DOSE)
    return found


@dataclass(frozen=True)
class LaterAdvice:
    today: TrialStatus
    roster: Roster

    @cached_property
    def rises(self) -> list[Rise]:
        return rises_in(self.today, self.roster)

    @property
    def _design(self) -> Design:
        return self.today.data.design

    def printed(self) -> dict[str, Any]:
        """The keys that `advise` adds."""
        design, found, trial = self._design, dict[str, Any](), self.today.trial
        if trial.later is not None:
            found["late_dlts"] = trial.later.dlts[0].sum(axis=0).tolist()
        if design.within_patient:
            found["may_rise"] = [{"row": each.row, "to": each.to + 1} for each in self.rises]
        if self.roster.study.step_up:
            doses = [self.roster.group_of(each) for each in self.roster.named if each.step_up_dlt]
            found["step_up_dlts"] = [doses.count(dose) for dose in range(design.doses)]
        return found

    def rises_in_words(self) -> list[str]:
        """A sentence for each kind of rise, or one to say that there is none."""
        design, alike = self._design, defaultdict(list)
        # A patient who goes up does not begin again with step-up doses.
        ladder = design.plan.grid.ladders[0].with_steps(())
        for each in self.rises:
            alike[each.dose, each.to, each.when].append(each.course.patient.name)
        said = [
            f"Patient{'s' * (len(names) > 1)} {listed(names)} may go up from "
            f"{ladder.in_a_sentence(dose)} to {ladder.in_a_sentence(to)}, {when}."
            for (dose, to, when), names in alike.items()
        ]
        if ungraded := [
            e.course.patient.name for e in self.rises if e.course.patient.grade is None
        ]:
            said.append(
                f"No grade is recorded for patient{'s' * (len(ungraded) > 1)} {listed(ungraded)}. "
                "First check that there was no event of grade 2 or more."
            )
        is_asked = bool(design.within_patient and self.roster.named)
        return said or ["No patient's own dose may rise today."] * is_asked

    def alerts(self) -> Iterator[Alert]:
        design, trial = self._design, self.today.trial
        if recent := self._recent_step_up_dlts():
            named = "; ".join(
                f"{name_of(each)} at {self._regimen_of(each)}, on day "
                f"{number(day_of_dlt(self.roster.study, each) or 0)}"
                for each in recent
            )
            some = "a DLT" if len(recent) == 1 else f"{len(recent)} DLTs"
            counts = "is judged apart" if design.step_up_apart else "counts as any other"
            text = (
                f"The last cohort had {some} before the first full dose: {named}. Such a DLT "
                f"{counts}. Review the step-up doses."
            )
            yield Alert("step_up_dlt", text)
        rule = design.within_patient
        if rule and (doubted := [e for e in self.rises if rule.in_doubt(trial)[0, e.to]]):
            to, checks, whole = min(e.to for e in doubted), design.checks, trial.over_all_cycles()
            groups, seen, lead = checks.looks_toxic(trial), trial, ""
            if not checks.at_or_above(groups)[0, to]:
                groups, seen, lead = checks.toxic(whole), whole, "with late DLTs counted, "
            shown = outcomes_at(design.plan.grid, seen, checks.first_at_or_below(groups, to))
            text = (
                f"The protocol would let {some_of(name_of(e.course.patient) for e in doubted)} go "
                f"up, although {lead}{shown}. Review each rise before it is made."
            )
            yield Alert("rise_in_doubt", text)

    def _regimen_of(self, patient: Patient) -> str:
        return ladder_of(self.roster.study, patient).in_a_sentence(self.roster.group_of(patient))

    def _recent_step_up_dlts(self) -> list[Patient]:
        """Those of the last cohort, with anyone who was listed since the cohort before."""
        today, found = self.today, list[Patient]()
        left = today.own.cohort.members or today.step.cohort.members
        if today.looks and today.looks.rows:
            left = min(len(today.looks.rows), self._design.plan.cohort_size)
        for each in reversed(self.roster.named):
            left -= each.evaluable and not each.backfill
            if left < 0:
                break
            found[:0] = [each] * each.step_up_dlt
        return found

    def _still_on_a_closed_dose(self) -> list[str]:
        decision, timing = self.today.step.decision, self.roster.study.timing
        if timing.cycles == 1:
            return []
        closed = decision.closed[0] & ~self._design.plan.steps.removed
        if decision.futile is not None:
            closed &= ~decision.futile[0]
        courses = (PatientCycles(each, timing) for each in self.roster.named)
        return [name_of(e.patient) for e in courses if e.goes_on and closed[e.levels[-1] - 1]]

    def _began_with_former_steps(self) -> list[str]:
        ladder, alike = self._design.plan.grid.ladders[0], defaultdict(list)
        for each in self.roster.named:
            if steps := each.former_steps:
                given = f"{ladder.steps_in_words(steps.amounts)}, with the full dose on day"
                alike[f"{given} {steps.full_day}" if steps.amounts else "none"].append(each.name)
        return [
            f"patient{'s' * (len(names) > 1)} {listed(names)} ({given})"
            for given, names in alike.items()
        ]

    def warnings(self) -> list[str]:
        study, named, found = self.roster.study, self.roster.named, []
        late = [
            f"{name_of(e)}, day {number(day_of_dlt(study, e) or 0)}" for e in named if e.late_dlt
        ]
        if late and not self._design.needs.later_cycles:
            found.append(
                f"These DLTs came after the first cycle, so {self._design.name} does not count "
                f"them: {'; '.join(late)}. Check that each day is that of the DLT."
            )
        if on_closed := self._still_on_a_closed_dose():
            found.append(
                f"These patients have cycles to come at a dose that is now closed: "
                f"{'; '.join(on_closed)}. Review whether each should go on at it."
            )
        if former := self._began_with_former_steps():
            found.append(
                "These patients began with other step-up doses than their level now shows: "
                f"{'; '.join(former)}. Plots and tables by dose put them at that level."
            )
        undated = [name_of(each) for each in named if each.dlt and each.followup is None]
        if undated and (study.timing.cycles > 1 or self._design.step_up_apart):
            when = "in the first cycle" if study.timing.cycles > 1 else "after the first full dose"
            found.append(f"A DLT with no day is taken to have come {when}: {'; '.join(undated)}.")
        if (
            self.today.step.decision.stop[0] == Stop.MAX_PATIENTS
            and self._design.reads_later_cycles
        ):
            treated = sum(PatientCycles(each, study.timing).goes_on for each in named)
            more = f"Later cycles are still to come for {counted(treated, 'patient')}"
            found += [f"{more}, so the selection may change."] * bool(treated)
        return found
