"""A trial's patients, sorted by how each counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from engine.common.arrays import Ints
from engine.common.problems import InputError
from engine.designs.core.trials import SingleAgentCounts
from engine.patients.real import Patient, PatientList, place_of
from engine.study.doses import DoseGrid
from engine.study.model import Study


@dataclass(frozen=True)
class Roster:
    study: Study
    listed: PatientList

    @classmethod
    def of(cls, study: Study, patients: PatientList | Sequence[Patient]) -> Self:
        if not isinstance(patients, PatientList):
            patients = PatientList(tuple(patients))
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

    def warnings(self) -> list[str]:
        warnings = list(self.listed.warnings)
        if left_out := [each for each in self.named if not each.evaluable]:
            named = (name_of(each) + (", who had a DLT" if each.dlt else "") for each in left_out)
            warnings.append(f"Left out as not evaluable: {'; '.join(named)}.")
        if self.on_one_drug:
            warnings.append(
                f"Given only one of the two drugs: {'; '.join(map(name_of, self.on_one_drug))}. "
                "Their outcomes count for the alerts and the safety net, but not for the design's "
                "own rule."
            )
        return warnings


def name_of(patient: Patient) -> str:
    return place_of([patient], 0)
