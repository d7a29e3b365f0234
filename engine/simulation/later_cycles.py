"""The simulated patients' cycles after their first, with any rises within a patient.

A cycle's dose and outcome are settled when it begins, and are known once it has ended.
"""

import math
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Floats, Ints
from engine.designs.arrivals import rise_within_patient
from engine.designs.core.correct_doses import EXCESS_MARGIN, Judgement
from engine.designs.core.decisions import Stop
from engine.designs.core.draws import UNIFORMS
from engine.designs.core.trials import LaterCycles, Trials
from engine.designs.design import Design
from engine.patients.virtual import Stream, VirtualPatients, hashed
from engine.simulation.running import Running, SimulatedCycles
from engine.study.cycles import with_hazard_times
from engine.study.limits import MAX_CYCLES
from engine.study.truth import Truth


class _Draw(IntEnum):
    """The uniforms that each cycle brings."""

    TOXICITY = 0
    DAY = 1
    LEAVING = 2


class CycleClock:
    """Takes a batch's patients through their cycles, in place."""

    def __init__(self, design: Design, patients: VirtualPatients, *, may_rise: bool = True) -> None:
        self._design, self._patients, self._timing = design, patients, design.plan.timing
        self._rule = design.within_patient if may_rise else None
        self._keys, truth = patients.keys(Stream.LATER_CYCLES), patients.truth
        factors = truth.cycle_factors[:, None, None]
        self._dlt_rates = with_hazard_times(truth.curves, factors)
        self._grade2_rates = with_hazard_times(truth.grade_curves[0], factors)

    def _first_cycles(self, running: Running) -> tuple[Floats, Floats]:
        """The days on which each patient was enrolled, and had any DLT of their first cycle."""
        notes, event_days = running.notes, running.calendar.event_days
        if notes is not None and notes.enrolled_on is not None:
            return notes.enrolled_on, notes.due
        if event_days is not None and "dlt" in event_days.days:
            return event_days.enrolled_on, event_days.enrolled_on + event_days.days["dlt"]
        never = np.zeros(running.trials.history.dose.shape)
        return never, never

    def advance(self, running: Running, courses: SimulatedCycles, until: Any) -> None:
        """Begin every cycle that is due by each trial's day."""
        history, length = running.trials.history, self._timing.dlt_window
        first = self._first_cycles(running)
        goes_on = running.trials.known() & ~history.dlt & ~courses.has_ended
        due = np.where(goes_on, first[0] + (courses.begun + 1) * length, np.inf)
        last = np.minimum(np.zeros(len(due)) + until, np.finfo(float).max / 2) + SLACK
        rows = np.arange(len(due))
        while len(rows):
            if self._rule:
                # A rise can rest on any cycle that began before it, so they go in order.
                place = due.take(rows, axis=0).argmin(axis=1)
                is_due = due[rows, place] <= last[rows]
                rows, place = rows[is_due], place[is_due]
            else:
                rows, place = np.nonzero(due <= last[:, None])
            cells = rows, place
            self._begin(running, courses, cells, due[cells], first)
            due[cells] = np.where(courses.has_ended[cells], np.inf, due[cells] + length)

    def _begin(
        self, running: Running, courses: SimulatedCycles, cells: Any, day: Floats, first: Any
    ) -> None:
        timing, (rows, place) = self._timing, cells
        cycle, number = courses.begun[cells].astype(np.intp), running.number[rows]
        curve = 0 if running.curve is None else running.curve[cells]
        dose = np.where(
            cycle, courses.dose[rows, place, cycle - 1], running.trials.history.dose[cells]
        )

        def uniforms(draw: _Draw) -> Floats:
            return hashed(self._keys[number], (place * MAX_CYCLES + cycle) * len(_Draw) + draw)

        stays = uniforms(_Draw.LEAVING) >= timing.leave_per_cycle
        if self._rule:
            patient = self._patients.index(place, number)
            had_event = self._patients.category(patient, curve, dose.astype(np.intp)) > 0
            courses.had_event[cells] |= had_event & (cycle == 0)
            is_well = stays & ~courses.had_event[cells] & (courses.rises[cells] < self._rule.most)
            # Nobody goes up after a stop for toxicity.
            is_well &= (running.stop[rows] != Stop.TOO_TOXIC) | (day < running.calendar.now[rows])
            if len(asked := np.flatnonzero(is_well & (dose < self._design.doses - 1))):
                known = self._known(running, courses, rows[asked], day[asked], first)
                above = rise_within_patient(self._design, known, dose[asked].astype(np.intp))
                risen = asked[above != NO_DOSE]
                dose[risen] = above[above != NO_DOSE]
                courses.rises[rows[risen], place[risen]] += 1
        tolerance, rates = uniforms(_Draw.TOXICITY), (cycle + 1, curve, dose)
        dlt = stays & (tolerance < self._dlt_rates[rates])
        ends_on = day + np.where(dlt, uniforms(_Draw.DAY), 1) * timing.dlt_window
        courses.dose[rows, place, cycle] = np.where(stays, dose, NO_DOSE)
        courses.ends_on[rows, place, cycle] = np.where(stays, ends_on, np.inf)
        courses.had_event[cells] |= tolerance < self._grade2_rates[rates]
        courses.dlt[cells], courses.begun[cells] = dlt, cycle + 1
        courses.has_ended[cells] = dlt | ~stays | (cycle + 2 == timing.cycles)

    def ended_by(
        self, running: Running, courses: SimulatedCycles, rows: Ints, day: Floats
    ) -> LaterCycles:
        """The later cycles of some trials, as they are known on a day of each."""
        doses, cycles = self._design.doses, self._timing.cycles - 1
        at, place, cycle = np.nonzero(
            courses.ends_on.take(rows, axis=0) <= day[:, None, None] + SLACK
        )
        trial = rows[at]
        is_dlt = courses.dlt[trial, place] & (courses.begun[trial, place] == cycle + 1)
        cells = (at * cycles + cycle) * doses + courses.dose[trial, place, cycle]
        began = (at * doses + running.trials.history.dose[trial, place])[is_dlt]

        def counts(cells: Ints, *shape: int) -> Ints:
            found = np.bincount(cells, minlength=len(rows) * math.prod(shape))
            return found.astype(np.int16).reshape(-1, *shape)

        by_cycle = (counts(each, cycles, doses) for each in (cells, cells[is_dlt]))
        return LaterCycles(next(by_cycle), next(by_cycle), counts(began, doses))

    def _known(
        self, running: Running, courses: SimulatedCycles, rows: Ints, day: Floats, first: Any
    ) -> Trials:
        """Some trials as they stood on a day of each, before that day's arrival."""
        design, timing, history = self._design, self._timing, running.trials.history.take(rows)
        enrolled_on, dlt_on = (each.take(rows, axis=0) for each in first)
        watched = day[:, None] - enrolled_on
        history.dose = np.where(watched > SLACK, history.dose, np.int8(NO_DOSE))
        is_in = history.dose != NO_DOSE
        history.dlt &= is_in & (dlt_on <= day[:, None])
        history.pending = is_in & ~history.dlt & (watched < timing.dlt_window - SLACK)
        history.followup = watched
        if design.needs.dlt_days:
            history.followup = np.where(history.dlt, dlt_on - enrolled_on, watched)
        if history.grade is not None:
            history.grade *= ~history.pending
        if history.response is not None:
            history.response &= watched >= timing.response_window - SLACK
            if design.needs.response and not design.needs.pending:
                history.awaited = is_in & (watched < timing.response_window - SLACK)
        known = Trials.of(history, design.doses)
        known.step_up = running.trials.step_up and running.trials.step_up.take(rows)
        if design.needs.uniforms:
            known.uniforms = np.zeros((len(rows), UNIFORMS))
        if design.needs.later_cycles or design.net:
            known.later = self.ended_by(running, courses, rows, day)
        return known

    def catch_up(self, running: Running) -> None:
        """Let a design that reads later cycles see those that have ended by now."""
        assert running.courses is not None
        now = running.calendar.now
        self.advance(running, running.courses, now)
        running.trials.later = self.ended_by(running, running.courses, np.arange(len(now)), now)

    def to_the_end(self, ended: Running) -> SimulatedCycles:
        """The whole course of each patient, in trials whose escalation has ended."""
        courses = SimulatedCycles.opening(ended.trials.history.dose.shape, self._timing.cycles)
        if ended.courses is not None and self._rule is self._design.within_patient:
            courses = ended.courses
        self.advance(ended, courses, np.inf)
        return courses


def late_dlt_chances(truth: Truth, leaves: float) -> Floats:
    """At each dose, for a patient who had no DLT in the first cycle and never rises."""
    found, at_risk = np.zeros_like(truth.toxicity), np.ones_like(truth.toxicity)
    for factor in truth.cycle_factors[1:]:
        rates, at_risk = with_hazard_times(truth.toxicity, factor), at_risk * (1 - leaves)
        found, at_risk = found + at_risk * rates, at_risk * (1 - rates)
    return found


def course_excess(truth: Truth, target: float) -> Floats:
    """The share of patients for whom each dose, and then none, is too toxic over all cycles."""
    return np.append(truth.shares @ (truth.cumulative_curves > target + EXCESS_MARGIN + SLACK), 0)


def later_figures(
    design: Design, patients: VirtualPatients, ended: Running, judged: Judgement
) -> dict[str, Any]:
    """Each measure's value in each trial. Gains are against the same patients with no rises."""
    courses, first = CycleClock(design, patients).to_the_end(ended), ended.trials.history.dose
    figures = {"late_dlts": courses.dlt.sum(axis=1)}
    if design.within_patient is None:
        return figures
    unrisen = CycleClock(design, patients, may_rise=False).to_the_end(ended)
    top = replace(ended.trials.history, dose=np.maximum(first, courses.dose.max(axis=2)))
    by_top = top.by_dose(first != NO_DOSE, design.doses)
    moved = by_top - ended.trials.history.by_dose(first != NO_DOSE, design.doses)
    at_the_mtd = judged.correct | judged.too_high if judged.correct.any() else judged.correct
    return figures | {
        "rises": courses.rises.sum(axis=1),
        "patients_by_highest_dose": by_top,
        "rise_gain_reach_mtd": moved @ at_the_mtd.astype(np.intp),
        "rise_gain_above_mtd": moved @ judged.too_high.astype(np.intp),
        "rise_gain_late_dlts": figures["late_dlts"] - unrisen.dlt.sum(axis=1),
    }
