"""A batch of simulated trials that are under way, and what a clock must do with them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.designs.core.decisions import Decisions
from engine.designs.core.draws import UNIFORMS
from engine.designs.core.trials import Batch, StepUpCounts, Trials
from engine.designs.design import Design
from engine.designs.rules.second_stage.stage import Arms
from engine.patients.virtual import VirtualPatients
from engine.simulation.calendar import Calendar


@dataclass
class Notes(Batch):
    """What a ward keeps of each trial. No design may see it."""

    key: Ints
    arrivals: Ints
    outcome: Ints
    """Each patient's `TrueOutcome`, as [trial, patient], like the next two."""
    due: Floats
    enrolled_on: Floats | None
    given: Ints
    """Pending patients too. As [trial, dose], like the next two."""
    first_response: Floats | None
    assessed: Floats | None
    """When the last response at each dose is known."""
    evaluable: Ints
    replaced: Ints
    backfilled: Ints
    awaited_until: Floats
    """When the last patient who is waited for has an outcome, or is replaced."""
    cohort_dose: Ints
    cohort_from: Ints
    """The place of the open cohort's first patient."""
    members: Ints
    earlier_cohort: Ints
    """The members and the empty seats of the cohort before, as [trial, 2]."""
    grade: Ints | None
    """Each patient's grade, which their history has only once their outcome is known."""
    assessed_on: Floats | None
    """When each patient's response is known, if a decision can read one before then."""


@dataclass
class SimulatedCycles(Batch):
    """The patients' later cycles, as [trial, patient] or [trial, patient, later cycle]."""

    dose: Ints
    ends_on: Floats
    """The day on which each cycle's outcome is known."""
    begun: Ints
    rises: Ints
    dlt: Flags
    """Whether the last cycle that has begun ends in one."""
    had_event: Flags
    """Of grade 2 or more."""
    has_ended: Flags

    @classmethod
    def opening(cls, shape: tuple[int, ...], cycles: int) -> "SimulatedCycles":
        later, flags = (*shape, cycles - 1), np.zeros((3, *shape), bool)
        counts = np.zeros((2, *shape), np.int8)
        return cls(np.full(later, NO_DOSE, np.int8), np.full(later, np.inf), *counts, *flags)


@dataclass
class Running(Batch):
    """Trials, and what no design may see of them. Once they have ended, every outcome is in."""

    trials: Trials
    calendar: Calendar
    number: Ints
    """Each trial's place among the virtual patients' trials."""
    curve: Ints | None
    """Each patient's true subgroup, as [trial, patient], if the scenario has any."""
    stop: Ints
    seats: Ints
    """The empty seats of the last cohort."""
    acted: Flags | None = None
    """Whether each of the protocol's own rules has acted, as [trial, rule]."""
    notes: Notes | None = None
    """Where patients come one by one."""
    arms: Arms | None = None
    """The arms of a second stage. `before` then has escalation's patients and DLTs."""
    before: Ints | None = None
    courses: SimulatedCycles | None = None
    """For a design that reads later cycles. For any other they are drawn once it has ended."""

    @classmethod
    def opening(
        cls,
        design: Design,
        patients: VirtualPatients,
        number: Ints,
        places: int,
        keeps_event_days: bool = False,
    ) -> "Running":
        count, shape = len(number), (len(number), places)
        trials = Trials.empty(count, design.doses, places)
        for trait in design.reads:
            setattr(trials.history, trait.in_history, trait.blank(shape, design.plan.covariates))
        if design.step_up_apart:
            trials.step_up = StepUpCounts(*np.zeros((2, *trials.patients.shape), np.int16))
        if design.doses_by_subgroup:
            trials.memories()
        calendar = Calendar.opening(count, places, keeps_event_days)
        curve = np.zeros(shape, np.int8) if patients.truth.scenario.subgroups else None
        if design.settings.sizes_vary:
            trials.cohort = np.zeros(count, np.intp)
        rules = len(design.settings.own_rules)
        acted = np.zeros((count, rules), bool) if rules else None
        stop, seats = np.zeros(count, np.int8), np.zeros(count, np.intp)
        return cls(trials, calendar, number, curve, stop, seats, acted)

    def draw_uniforms(self, patients: VirtualPatients) -> None:
        """Take the uniforms of each trial's next patient, for a design that draws."""
        self.trials.uniforms = patients.decision_uniforms(
            patients.index(self.trials.enrolled, self.number), UNIFORMS
        )


class Clock(Protocol):
    def known(self, running: Running) -> Trials:
        """The trials as a design may see them now."""

    def decide(self, running: Running, known: Trials) -> Decisions: ...

    def treat(self, running: Running, decisions: Decisions) -> None:
        """Enrol whom the decisions call for, and go on until the next are due."""

    def finish(self, ended: Running) -> None:
        """Let the outcomes that are still pending come in."""
