"""A real patient's course: their step-up doses, and the cycles after their first."""

from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from engine.common.arrays import SLACK
from engine.common.problems import refusal
from engine.common.wording import counted, number
from engine.patients.real import Patient
from engine.study.cycles import cycle_of
from engine.study.doses import DoseGrid
from engine.study.ladder import Ladder
from engine.study.model import Study, Timing


def check_course(study: Study, patient: Patient) -> None:
    """Refuses a later level that the study lacks, and a DLT after the last cycle."""
    timing, grid = study.timing, DoseGrid.of(study)
    if timing.cycles == 1:
        return
    if len(patient.later_levels) >= timing.cycles:
        raise refusal(
            f"The study has {timing.cycles} cycles, so give at most "
            f"{counted(timing.cycles - 1, 'level')}, from that of cycle 2.",
            "later_levels",
        )
    for level, version in zip_longest(patient.later_levels, patient.later_versions):
        if not isinstance(level, int | np.integer):
            raise refusal("Give a whole number for each later cycle's level.", "later_levels")
        if version is None:
            grid.index(int(level), "later_levels")
    day = patient.followup or 0
    if patient.dlt and day > timing.course + SLACK:
        raise refusal(
            f"This DLT is on day {number(day)}, after the last of the {timing.cycles} cycles ends "
            f"on day {number(timing.course)}. Correct its day, or enter no DLT, or add cycles.",
            "dlt_date" if patient.dlt_date and patient.first_dose else "followup",
        )


def day_of_dlt(study: Study, patient: Patient) -> float | None:
    """With step-up doses the first dose is on day 1, though no days lie between its dates."""
    is_dated = bool(study.step_up and patient.dlt_date and patient.first_dose)
    return None if patient.followup is None else patient.followup + is_dated


def day_of_full_dose(study: Study, patient: Patient) -> int:
    """By the protocol under which they began. It is 0 with no step-up doses."""
    steps = patient.former_steps or study.step_up
    return steps.full_day if steps else 0


def ladder_of(study: Study, patient: Patient) -> Ladder:
    """The drug's doses, to name a patient's first regimen with the steps that they really had."""
    ladder, steps = study.agents[0].ladder, patient.former_steps
    return ladder.with_steps(steps.amounts) if steps else ladder


def in_the_first_cycle(study: Study, patient: Patient) -> Patient:
    """The patient with `dlt` and `left` for the first cycle alone, and the rest noted apart."""
    timing, day = study.timing, patient.followup
    if day is None or not day >= 0:
        return patient
    if timing.cycles > 1 and patient.dlt and cycle_of(day, timing.dlt_window) > 1:
        return replace(patient, dlt=False, late_dlt=True, left=False)
    if timing.cycles > 1 and patient.left and not patient.dlt and day >= timing.dlt_window:
        return replace(patient, left=False, left_later=True)
    if patient.dlt and (day_of_dlt(study, patient) or 0) < day_of_full_dose(study, patient):
        return replace(patient, step_up_dlt=True)
    return patient


@dataclass(frozen=True)
class PatientCycles:
    """Of a patient as `in_the_first_cycle` gives them. Cycles count from 1."""

    patient: Patient
    timing: Timing

    @property
    def dlt_cycle(self) -> int | None:
        if self.patient.late_dlt:
            return min(cycle_of(self.days, self.timing.dlt_window), self.timing.cycles)
        return 1 if self.patient.dlt else None

    @property
    def days(self) -> float:
        """With none given, only the first cycle is taken to be complete."""
        days = self.patient.followup
        return self.timing.dlt_window if days is None else min(days, self.timing.course)

    @property
    def finished(self) -> int:
        """The cycles that ended with no DLT."""
        if cycle := self.dlt_cycle:
            return cycle - 1
        return int(self.days / self.timing.dlt_window + SLACK)

    @property
    def goes_on(self) -> bool:
        patient = self.patient
        has_ended = self.dlt_cycle or patient.left or patient.left_later
        return patient.evaluable and not has_ended and self.finished < self.timing.cycles

    @property
    def levels(self) -> list[Any]:
        """The level of each cycle, as far as they are stated."""
        return [self.patient.level, *self.patient.later_levels][: self.timing.cycles]

    def level_in(self, cycle: int) -> Any:
        return self.levels[:cycle][-1]

    @property
    def rises(self) -> int:
        return sum(later > earlier for earlier, later in pairwise(self.levels))

    @property
    def began_last_level(self) -> int:
        """The cycle from which they have had the last level that is stated."""
        changes = (at for at, (old, new) in enumerate(pairwise(self.levels), 2) if old != new)
        return max(changes, default=1)
