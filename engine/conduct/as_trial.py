"""A real trial's patients, as a design sees them."""

from collections.abc import Sequence

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.problems import InputError, Problem, refusal
from engine.designs.core.trials import History, LaterCycles, Trials
from engine.designs.design import Design
from engine.patients.course import PatientCycles
from engine.patients.real import Patient, place_of
from engine.patients.traits import TRAITS
from engine.study.doses import DoseGrid
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study


def trial_of(
    study: Study, patients: Sequence[Patient], design: Design | None = None, places: int = 0
) -> Trials:
    """The patients as a batch of one trial. Refuses any who lack what the design needs."""
    if len(patients) > MAX_PATIENTS:
        raise refusal(
            f"The limit is {MAX_PATIENTS:,} patients. Check that this is one trial's list."
        )
    grid, shape = DoseGrid.of(study), (1, max(len(patients) + 1, places))
    dose, followup = np.full(shape, NO_DOSE, np.int8), np.full(shape, np.inf)
    dlt, pending, backfill = np.zeros((3, *shape), bool)
    traits = {each.in_history: each.blank(shape, study.covariates) for each in TRAITS}
    problems: list[Problem] = []
    for position, patient in enumerate(patients):
        row = 0, position
        try:
            _check(patient)
            dose[row] = grid.index(patient.level, "level")
            for trait in TRAITS:
                traits[trait.in_history][row] = trait.recorded(patient, study)
            if design is not None:
                _check_needs(design, study, patients, position, int(dose[row]))
        except InputError as error:
            problems.extend(
                problem.under(place_of(patients, position)) for problem in error.problems
            )
            continue
        followup[row] = patient.days(design is not None and design.needs.response)
        dlt[row], backfill[row] = patient.dlt, patient.backfill
        pending[row] = followup[row] < study.timing.dlt_window and not patient.dlt
    if problems:
        raise InputError(problems)
    history = History(dose, dlt, pending, backfill, followup, **traits)
    if any(each.left for each in patients):
        history.left = np.zeros(shape, bool)
        history.left[0, : len(patients)] = [each.left for each in patients]
        history.left &= pending
    if any(each.former_steps for each in patients):
        history.had_former_steps = np.zeros(shape, bool)
        history.had_former_steps[0, : len(patients)] = [bool(e.former_steps) for e in patients]
    if design is not None and design.needs.response and not design.needs.pending:
        history.awaited = np.zeros(shape, bool)
        history.awaited[0, : len(patients)] = [each.response is None for each in patients]
    trial = Trials.of(history, grid.size)
    if study.timing.cycles > 1:
        trial.later = _later_cycles(study, patients)
    if design is not None and design.doses_by_subgroup:
        trial.memories()
    return trial


def _later_cycles(study: Study, patients: Sequence[Patient]) -> LaterCycles:
    grid, timing = DoseGrid.of(study), study.timing
    ended, dlts = np.zeros((2, 1, timing.cycles - 1, grid.size), np.int16)
    began_at = np.zeros((1, grid.size), np.int16)
    for each in patients:
        course = PatientCycles(each, timing)
        for cycle in range(2, (course.dlt_cycle or course.finished) + 1):
            cell = 0, cycle - 2, course.level_in(cycle) - 1
            ended[cell] += 1
            dlts[cell] += cycle == course.dlt_cycle
        began_at[0, course.level_in(1) - 1] += each.late_dlt
    return LaterCycles(ended, dlts, began_at)


def _check(patient: Patient) -> None:
    if patient.dlt not in (0, 1):
        raise refusal("Give True for a DLT and False for none.", "dlt")
    if patient.followup is not None and not patient.followup >= 0:
        raise refusal("Give a number of days, 0 or more.", "followup")


def _check_needs(
    design: Design, study: Study, patients: Sequence[Patient], position: int, dose: int
) -> None:
    patient, plan = patients[position], design.plan
    if not design.view.usable[dose]:
        raise refusal(
            f"{plan.grid.named(dose)} is off the path of {design.name}. Correct the row, or "
            "change the path."
        )
    for trait in design.needs.traits:
        trait.require(patients, position, study, design.name)
    is_undated = patient.dlt and patient.followup is None
    if design.needs.dlt_days and is_undated and any(each.followup is not None for each in patients):
        raise refusal("Enter the day of the DLT, which adaptive weights need.", "followup")
