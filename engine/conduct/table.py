"""Turns the rows of a patient table, with their amounts and dates, into patients on one day."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import cast

from engine.common.problems import Fix, InputError, KeyPath, Problem, refusal
from engine.common.wording import number, quoted
from engine.designs.catalogue.arm_studies import arm_of, arm_studies, names_in, rows_of
from engine.patients.course import check_course
from engine.patients.real import Patient, PatientList
from engine.patients.traits import TRAITS
from engine.study.arms import no_such_arm
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.record import PatientRecord
from engine.study.validation import study_data
from engine.study.versions import versions_of

OUT_OF_ORDER = (
    "This patient started after the one in the last row, and at another dose. Put the rows in "
    "order of enrolment, or mark the backfill."
)
SORT_BY_DATE = Fix("Sort by date", {})


def as_of_day(study: Study) -> date:
    return date.fromisoformat(study.trial.as_of) if study.trial.as_of else date.today()


def recorded_patients(study: Study, as_of: date | None = None) -> PatientList:
    """The patients in the study's own table. Raises `InputError`, which names the row and cause."""
    if study.arms:
        return _of_all_arms(study, as_of)
    records = study.trial.patients
    places = [(row, (f"row {row}",)) for row in range(1, len(records) + 1)]
    return patients_on(study, records, places, as_of or as_of_day(study))


def _of_all_arms(study: Study, as_of: date | None) -> PatientList:
    data, found = study_data(study), dict[int, Patient]()
    records, day = study.trial.patients, None
    for row, record in enumerate(data.get("trial", {}).get("patients", ()), start=1):
        if arm_of(record, data) is None:
            raise refusal(no_such_arm(record.get("arm", ""), names_in(data)), f"row {row}", "arm")
    for position, (arm, own) in enumerate(zip(study.arms, arm_studies(study), strict=True)):
        rows = rows_of(data, position)
        places = [(row + 1, (f"row {row + 1}",)) for row in rows]
        listed = patients_on(own, own.trial.patients, places, as_of or as_of_day(study))
        found |= {
            row: replace(each, arm=arm.name)
            for row, each in zip(rows, listed.patients, strict=True)
        }
        day = day or listed.as_of
    return checked_across_arms(
        PatientList(tuple(map(found.__getitem__, range(len(records)))), as_of=day)
    )


def checked_across_arms(listed: PatientList) -> PatientList:
    """Refuses an ID that two arms have."""
    firsts: dict[str, Patient] = {}
    for each in listed.patients:
        if (name := each.name.strip().casefold()) and firsts.setdefault(name, each) is not each:
            raise refusal(
                f"{quoted(each.name)} is also in the arm {quoted(firsts[name].arm)}. Give each "
                "patient their own ID.",
                f"row {each.row}",
                "patient",
            )
    return listed


def patients_on(
    study: Study, records: Sequence[PatientRecord], places: Sequence[tuple[int, KeyPath]], day: date
) -> PatientList:
    """Each record has a place: its row, and the path by which a message names it."""
    patients: list[Patient] = []
    problems: list[Problem] = []
    firsts: dict[str, KeyPath] = {}
    grid = DoseGrid.of(study)
    for record, (row, path) in zip(records, places, strict=True):
        try:
            if (name := record.id.strip().casefold()) and firsts.setdefault(name, path) != path:
                raise refusal(
                    f"{quoted(record.id)} is repeated from {', '.join(map(str, firsts[name]))}. "
                    "Keep one row for each patient.",
                    "patient",
                )
            patients.append(_patient(study, grid, record, row, day))
        except InputError as error:
            problems.extend(problem.under(*path) for problem in error.problems)
    if not problems and (late := _out_of_order(records, patients)) is not None:
        problems.append(Problem((*places[late][1], "start_date"), OUT_OF_ORDER, fix=SORT_BY_DATE))
    if problems:
        raise InputError(problems)
    is_dated = any(each.start_date and each.followup is None for each in records)
    return PatientList(tuple(patients), as_of=day if is_dated else None)


def _days_to(end: date, record: PatientRecord) -> int | None:
    return (end - date.fromisoformat(record.start_date)).days if record.start_date else None


def days_watched(record: PatientRecord, day: date) -> float | None:
    """A typed follow-up comes before the dates."""
    return _days_to(day, record) if record.followup is None else record.followup


def _dlt_day(record: PatientRecord, day: date) -> float | None:
    if record.dlt_date is None:
        return record.followup
    happened = date.fromisoformat(record.dlt_date)
    if not record.dlt:
        raise refusal("There is a DLT date but no DLT. Correct one of them.", "dlt_date")
    if happened > day:
        raise refusal(
            f"This is after {day}, the day of the advice. Correct one of them.", "dlt_date"
        )
    if (days := _days_to(happened, record)) is not None and days < 0:
        raise refusal("This is before the first dose. Correct one of the dates.", "dlt_date")
    return record.followup if days is None else days


def _level_of(
    study: Study, grid: DoseGrid, record: PatientRecord, key: str = "dose"
) -> tuple[int | tuple[int, int], str | None]:
    """The level in the protocol in force, or else in the last version that had the dose."""
    try:
        return grid.level_of(record, key), None
    except InputError:
        for each in reversed(versions_of(study)[:-1]):
            with suppress(InputError):
                return DoseGrid.of(each.study).level_of(record, key), each.name
        raise


def _patient(study: Study, grid: DoseGrid, record: PatientRecord, row: int, day: date) -> Patient:
    if (_days_to(day, record) or 0) < 0:
        raise refusal(
            f"This is after {day}, the day of the advice. Correct one of them.", "start_date"
        )
    watched, dlt_day, window = (
        days_watched(record, day),
        _dlt_day(record, day),
        study.timing.dlt_window,
    )
    has_left = record.left and not record.dlt
    if has_left and record.followup is None and record.evaluable:
        raise refusal(
            "This patient left early. Enter the days for which they were watched.", "followup"
        )
    if record.dlt is None and record.evaluable and not has_left:
        if watched is None:
            raise refusal(
                "A pending outcome needs the date of the first dose, or the days watched.", "dlt"
            )
        if watched >= window:
            raise refusal(
                f"This is pending, but the {number(window)}-day window has ended. Enter yes if "
                "there was a DLT, no only if the patient was watched to its end, or else “left "
                "early”, which makes them not evaluable.",
                "dlt",
            )
    if record.backfill and record.second_stage:
        raise refusal("The second stage has no backfill. Mark this patient as one or the other.")
    traits = {each.field: getattr(record, each.field) for each in TRAITS}
    # What was recorded of a characteristic that the study has since dropped is kept, unused.
    traits["covariates"] = {
        each.name: record.covariates[each.name]
        for each in study.covariates
        if each.name in record.covariates
    }
    level, version = _level_of(study, grid, record)
    later = [
        _level_of(study, grid, PatientRecord(**vars(each), dlt=None), "later_levels")
        for each in record.later_doses
    ]
    patient = Patient(
        level=level,
        later_levels=tuple(cast(int, each) for each, _ in later),
        later_versions=tuple(each for _, each in later) * any(each for _, each in later),
        dlt_date=date.fromisoformat(record.dlt_date) if record.dlt_date else None,
        protocol_version=version,
        why=record.why,
        first_dose=date.fromisoformat(record.start_date) if record.start_date else None,
        dlt=bool(record.dlt),
        followup=dlt_day if record.dlt else watched,
        watched=_days_to(day, record)
        if has_left
        else watched
        if record.dlt and record.start_date
        else None,
        backfill=record.backfill,
        second_stage=record.second_stage or bool(record.expansion),
        expansion=record.expansion,
        evaluable=record.evaluable,
        left=has_left,
        name=record.id,
        event=record.event,
        row=row,
        **traits,
    )
    check_course(study, patient)
    return patient


def _out_of_order(records: Sequence[PatientRecord], patients: Sequence[Patient]) -> int | None:
    """The last row sets the current dose, so a list sorted by anything but date could mislead."""
    leading = [
        at
        for at, each in enumerate(patients)
        if each.evaluable and not (each.backfill or each.second_stage or each.had_one_drug)
    ]
    if not leading or not records[leading[-1]].start_date:
        return None
    latest = max(reversed(leading), key=lambda at: records[at].start_date or "")
    return None if patients[latest].level == patients[leading[-1]].level else latest
