"""The patients of a real trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.problems import InputError, Problem, refusal
from engine.common.wording import listed, quoted
from engine.designs.contract.design import Design
from engine.designs.core.trials import History, Trials
from engine.study.doses import DoseGrid
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study


@dataclass(frozen=True, kw_only=True)
class Patient:
    """One row of a patient list. `level` counts from 1."""

    level: int | tuple[int, int]
    dlt: bool
    followup: float | None = None
    """Days observed so far. `None` means that every window is complete."""
    backfill: bool = False
    response: bool | None = None
    auc: float | None = None
    covariates: Mapping[str, str] = field(default_factory=dict)
    """The name of the patient's level of each characteristic."""
    row: int | None = None
    """The row of the file that it came from, for messages."""
    name: str = ""
    evaluable: bool = True
    """If not, the patient is left out, and does not count towards the trial's size."""
    watched: float | None = None
    """Days since the first dose, where `followup` is the day of a DLT and response matters."""

    def days(self, uses_response: bool) -> float:
        days = self.watched if uses_response and self.watched is not None else self.followup
        return np.inf if days is None else days


@dataclass(frozen=True)
class PatientList:
    patients: tuple[Patient, ...]
    warnings: tuple[str, ...] = ()
    as_of: date | None = None
    """The day up to which follow-up was counted, if any came from dates."""


def place_of(patients: Sequence[Patient], position: int) -> str:
    row, name = patients[position].row, patients[position].name
    return f"patient {quoted(name)[1:-1] or position + 1}" + (
        "" if row is None else f" (row {row})"
    )


def levels_of(study: Study, named: Mapping[str, str]) -> list[int | None]:
    """A patient's level of each covariate, where it is given. Letter case does not matter."""
    known = {each.name: each for each in study.covariates}
    levels: dict[str, int] = {}
    for given_name, given_level in named.items():
        if (at := _position(given_name, list(known))) is None:
            choices = f"Use {listed(map(quoted, known), 'or')}." if known else "It has none."
            raise refusal(f"The study has no characteristic {quoted(given_name)}. {choices}")
        covariate = study.covariates[at]
        if (level := _position(given_level, covariate.levels)) is None:
            choices = listed(map(quoted, covariate.levels), "or")
            raise refusal(
                f"{quoted(given_level)} is not one of its levels. Use {choices}.", covariate.name
            )
        levels[covariate.name] = level
    return [levels.get(name) for name in known]


def _position(name: str, names: Sequence[str]) -> int | None:
    if name in names:
        return names.index(name)
    alike = [
        at
        for at, each in enumerate(names)
        if each.strip().casefold() == str(name).strip().casefold()
    ]
    return alike[0] if len(alike) == 1 else None


def trial_of(
    study: Study, patients: Sequence[Patient], design: Design[Any] | None = None, places: int = 0
) -> Trials:
    """The patients as a batch of one trial. Refuses any who lack what the design needs."""
    if len(patients) > MAX_PATIENTS:
        raise refusal(
            f"The limit is {MAX_PATIENTS:,} patients. Check that this is one trial's list."
        )
    grid, window, shape = (
        DoseGrid(study.agents),
        study.timing.dlt_window,
        (1, max(len(patients) + 1, places)),
    )
    dose, levels = (
        np.full(shape, NO_DOSE, np.int8),
        np.zeros((*shape, len(study.covariates)), np.int8),
    )
    dlt, pending, backfill, response = np.zeros((4, *shape), bool)
    followup, log_auc = np.full(shape, np.inf), np.zeros(shape)
    problems: list[Problem] = []
    for position, patient in enumerate(patients):
        row = 0, position
        try:
            _check(patient)
            dose[row], own = (
                grid.index(patient.level, "level"),
                levels_of(study, patient.covariates),
            )
            if design is not None:
                _check_needs(design, patients, position, int(dose[row]), own)
        except InputError as error:
            problems.extend(
                problem.under(place_of(patients, position)) for problem in error.problems
            )
            continue
        followup[row] = patient.days(design is not None and design.uses_response)
        dlt[row], backfill[row], response[row] = (
            patient.dlt,
            patient.backfill,
            bool(patient.response),
        )
        pending[row] = followup[row] < window and not patient.dlt
        levels[row], log_auc[row] = [level or 0 for level in own], np.log(patient.auc or 1)
    if problems:
        raise InputError(problems)
    history = History(dose, dlt, pending, backfill, followup, response, levels, log_auc)
    if design is not None and design.uses_response and not design.uses_pending:
        history.awaited = np.zeros(shape, bool)
        history.awaited[0, : len(patients)] = [each.response is None for each in patients]
    trial = Trials.of(history, grid.size)
    if design is not None and design.remembers:
        trial.memories()
    return trial


def _check(patient: Patient) -> None:
    if patient.dlt not in (0, 1):
        raise refusal("Give True for a DLT and False for none.", "dlt")
    if patient.response not in (0, 1, None):
        raise refusal("Give True for a response and False for none.", "response")
    if patient.followup is not None and not patient.followup >= 0:
        raise refusal("Give a number of days, 0 or more.", "followup")
    if patient.auc is not None and not 0 < patient.auc < np.inf:
        raise refusal("Give an exposure above 0.", "auc")


def _check_needs(
    design: Design[Any],
    patients: Sequence[Patient],
    position: int,
    dose: int,
    levels: list[int | None],
) -> None:
    patient, plan = patients[position], design.plan
    if not design.usable[dose]:
        raise refusal(
            f"{plan.grid.named(dose)} is off the path of {design.name}. Correct the row, or "
            "change the path."
        )
    for covariate, level in zip(plan.covariates, levels, strict=True):
        if level is None and design.uses_covariates:
            choices = listed(map(quoted, covariate.levels), "or")
            raise refusal(
                f"This is missing, and {design.name} needs it. Enter {choices}.", covariate.name
            )
    is_awaited = patient.days(uses_response=True) < plan.timing.response_window
    if design.uses_response and patient.response is None and not is_awaited:
        message = (
            f"This is missing, and {design.name} needs it. Enter 1 or 0, or the days watched so "
            "far as the follow-up."
        )
        raise refusal(message, "response")
    if patient.auc is None and position < design.exposure_rows <= len(patients):
        message = (
            "This is missing. Enter each first-stage patient's AUC, or turn off the design's "
            "limit by exposure."
        )
        raise refusal(message, "auc")
    is_undated = patient.dlt and patient.followup is None
    if design.needs_dlt_days and is_undated and any(each.followup is not None for each in patients):
        raise refusal("Enter the day of the DLT, which adaptive weights need.", "followup")
