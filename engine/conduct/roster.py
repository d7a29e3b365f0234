"""A trial's patients, sorted by how each counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from engine.common.arrays import NO_DOSE, Ints
from engine.common.problems import InputError, refusal
from engine.designs.core.trials import History, SingleAgentCounts
from engine.designs.design import Design
from engine.patients.course import check_course, day_of_dlt, day_of_full_dose, in_the_first_cycle
from engine.patients.real import Patient, PatientList, place_of
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.step_up import StepsGiven


class Apart(NamedTuple):
    """A patient who tells of step-up doses, but is not evaluable or had former ones."""

    after: int
    """The evaluable patients before them."""
    dose: int
    is_dlt: bool
    former: StepsGiven | None


@dataclass(frozen=True)
class Roster:
    study: Study
    listed: PatientList

    @classmethod
    def of(
        cls, study: Study, patients: PatientList | Sequence[Patient], design: Design | None = None
    ) -> Self:
        """A patient who left early is not evaluable, unless the design can weigh them.

        From here on, `dlt` is of the first cycle alone.
        """
        if not isinstance(patients, PatientList):
            patients = PatientList(tuple(patients))
        if any(each.expansion and not each.second_stage for each in patients.patients):
            staged = (
                replace(e, second_stage=True) if e.expansion else e for e in patients.patients
            )
            patients = replace(patients, patients=tuple(staged))
        if study.timing.cycles > 1 or study.step_up:
            listed = patients.patients
            sorted_out = (_by_course(study, listed, at, design) for at in range(len(listed)))
            patients = replace(patients, patients=tuple(sorted_out))
        if any(each.left for each in patients.patients):
            weighs = design is not None and design.weighs_pending
            listed = patients.patients
            sorted_out = (_after_leaving(study, listed, at, weighs) for at in range(len(listed)))
            patients = replace(patients, patients=tuple(sorted_out))
        return cls(study, patients)

    @cached_property
    def named(self) -> list[Patient]:
        """Everyone. A patient with no ID goes by their place in the whole list."""
        everyone = enumerate(self.listed.patients, start=1)
        return [each if each.name else replace(each, name=str(at)) for at, each in everyone]

    @cached_property
    def on_the_grid(self) -> list[Patient]:
        """The patients who had one of the study's doses, evaluable or not."""
        return [each for each in self.listed.patients if not each.had_one_drug]

    @cached_property
    def rows(self) -> list[Patient]:
        """The patients whom the design counts."""
        kept = [each for each in self.named if each.evaluable and not each.had_one_drug]
        return list(self.listed.patients) if len(kept) == len(self.named) else kept

    @cached_property
    def on_one_drug(self) -> list[Patient]:
        return [each for each in self.named if each.evaluable and each.had_one_drug]

    def group_of(self, patient: Patient) -> int:
        """The patient's dose or, past the last of those, their level of one drug alone."""
        grid = DoseGrid.of(self.study)
        try:
            if patient.had_one_drug:
                return grid.size + grid.single_agent_place(np.asarray(patient.level).tolist())
            return grid.index(patient.level, "level")
        except InputError as error:
            raise InputError(each.under(name_of(patient)) for each in error.problems) from None

    def counts_of(self, patients: Sequence[Patient]) -> tuple[Ints, Ints]:
        """The known outcomes and the DLTs in each group, as a batch of one."""
        grid, window = DoseGrid.of(self.study), self.study.timing.dlt_window
        groups = grid.size + (sum(grid.shape) if len(grid.shape) == 2 else 0)
        known, dlts = np.zeros((2, 1, groups), np.int16)
        for each in patients:
            group = self.group_of(each)
            known[0, group] += each.dlt or each.days(uses_response=False) >= window
            dlts[0, group] += each.dlt
        return known, dlts

    @cached_property
    def single_agent(self) -> SingleAgentCounts | None:
        if not self.on_one_drug:
            return None
        doses = DoseGrid.of(self.study).size
        return SingleAgentCounts(*(each[:, doses:] for each in self.counts_of(self.on_one_drug)))

    @cached_property
    def uncounted(self) -> History | None:
        """The doses and grades of the other patients, whose events a protocol's rule counts."""
        others = [
            each
            for each in self.named
            if each.grade and not (each.evaluable and not each.had_one_drug)
        ]
        if not others:
            return None
        doses = [[NO_DOSE if each.had_one_drug else self.group_of(each) for each in others]]
        dlt, grade = ([[getattr(each, key) for each in others]] for key in ("dlt", "grade"))
        return History(np.array(doses), np.array(dlt, bool), grade=np.array(grade))

    def apart(self, design: Design) -> list[Apart]:
        found, after = [], 0
        for each in self.named if design.step_up_apart else ():
            after += each.evaluable
            full_day = day_of_full_dose(self.study, each)
            if each.evaluable:
                has_reached = each.dlt or each.days(uses_response=False) >= full_day
                is_apart = has_reached and each.former_steps is not None
            else:
                # The days since a first dose do not show that they went on to the full one.
                is_stated = each.had_any_dlt or each.left or each.first_dose is None
                has_reached = is_stated and (day_of_dlt(self.study, each) or 0) >= full_day
                is_apart = has_reached or each.step_up_dlt
            if is_apart and full_day:
                found.append(Apart(after, self.group_of(each), each.step_up_dlt, each.former_steps))
        return found

    def warnings(self) -> list[str]:
        warnings = list(self.listed.warnings)
        if left_out := [each for each in self.named if not each.evaluable]:
            named = (name_of(each) + _dlt_in_words(each) for each in left_out)
            warnings.append(f"Left out as not evaluable: {'; '.join(named)}.")
        if gone := [name_of(each) for each in self.named if each.left and each.evaluable]:
            warnings.append(f"Left early, and counted for the days watched: {'; '.join(gone)}.")
        if self.on_one_drug:
            warnings.append(
                f"Given only one of the two drugs: {'; '.join(map(name_of, self.on_one_drug))}. "
                "Their outcomes count for the alerts and the safety net, but not for the design's "
                "own rule."
            )
        return warnings


def _dlt_in_words(patient: Patient) -> str:
    return f", who had a {'step-up ' * patient.step_up_dlt}DLT" * patient.had_any_dlt


def _by_course(
    study: Study, patients: Sequence[Patient], at: int, design: Design | None
) -> Patient:
    try:
        check_course(study, patients[at])
    except InputError as error:
        raise InputError(each.under(place_of(patients, at)) for each in error.problems) from None
    patient = in_the_first_cycle(study, patients[at])
    is_apart = patient.step_up_dlt and design is not None and design.step_up_apart
    return replace(patient, evaluable=False) if is_apart else patient


def _after_leaving(study: Study, patients: Sequence[Patient], at: int, weighs: bool) -> Patient:
    patient = patients[at]
    if not patient.left or not patient.evaluable:
        return patient
    if patient.followup is None and not patient.dlt:
        message = "This patient left early. Enter the days for which they were watched."
        raise refusal(message, place_of(patients, at), "followup")
    if patient.dlt or (patient.followup or 0) >= study.timing.dlt_window:
        return replace(patient, left=False)
    return replace(patient, evaluable=weighs and not (patient.second_stage or patient.had_one_drug))


def name_of(patient: Patient) -> str:
    return place_of([patient], 0)
