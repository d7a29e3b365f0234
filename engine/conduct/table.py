"""From the rows of a patient table, with their amounts and dates, to patients on one day."""

from collections.abc import Sequence
from datetime import date

from engine.patients import Patient, PatientList
from engine.problems import InputError, Problem, refusal
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.record import PatientRecord
from engine.wording import number, quoted

OUT_OF_ORDER = (
    "This patient started after the one in the last row, and at another dose. Put the rows in "
    "order of enrolment, or mark the backfill."
)


def as_of_day(study: Study) -> date:
    return date.fromisoformat(study.trial.as_of) if study.trial.as_of else date.today()


def recorded_patients(study: Study, as_of: date | None = None) -> PatientList:
    """Those in the study's own table. Raises `InputError`, which names the row and the cause."""
    records = study.trial.patients
    return patients_on(study, records, range(1, len(records) + 1), as_of or as_of_day(study))


def patients_on(
    study: Study, records: Sequence[PatientRecord], rows: Sequence[int], day: date
) -> PatientList:
    patients: list[Patient] = []
    problems: list[Problem] = []
    first_rows: dict[str, int] = {}
    for record, row in zip(records, rows, strict=True):
        try:
            if (name := record.id.strip().casefold()) and first_rows.setdefault(name, row) != row:
                raise refusal(
                    f"{quoted(record.id)} is repeated from row {first_rows[name]}. Keep one row "
                    "for each patient.",
                    "patient",
                )
            patients.append(_patient(study, record, row, day))
        except InputError as error:
            problems.extend(problem.under(f"row {row}") for problem in error.problems)
    if problems := problems or _out_of_order(records, rows):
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


def _patient(study: Study, record: PatientRecord, row: int, day: date) -> Patient:
    if (_days_to(day, record) or 0) < 0:
        raise refusal(
            f"This is after {day}, the day of the advice. Correct one of them.", "start_date"
        )
    watched, dlt_day, window = (
        days_watched(record, day),
        _dlt_day(record, day),
        study.timing.dlt_window,
    )
    if record.dlt is None and record.evaluable:
        if watched is None:
            raise refusal(
                "A pending outcome needs the date of the first dose, or the days watched.", "dlt"
            )
        if watched >= window:
            raise refusal(
                f"This is pending, but the {number(window)}-day window has ended. Enter yes or no.",
                "dlt",
            )
    grid = DoseGrid(study.agents)
    return Patient(
        level=grid.patient_level(grid.index_of(record.dose, "dose")),
        dlt=bool(record.dlt),
        followup=dlt_day if record.dlt else watched,
        watched=watched if record.dlt and record.start_date else None,
        backfill=record.backfill,
        evaluable=record.evaluable,
        response=record.response,
        auc=record.auc,
        # What was recorded of a characteristic that the study has since dropped is kept, unused.
        covariates={
            each.name: record.covariates[each.name]
            for each in study.covariates
            if each.name in record.covariates
        },
        name=record.id,
        row=row,
    )


def _out_of_order(records: Sequence[PatientRecord], rows: Sequence[int]) -> list[Problem]:
    """The last row sets the current dose, so a list sorted by anything but date could mislead."""
    leading = [
        (each, row)
        for each, row in zip(records, rows, strict=True)
        if each.evaluable and not each.backfill
    ]
    if not leading or not (last := leading[-1][0]).start_date:
        return []
    latest, row = max(reversed(leading), key=lambda pair: pair[0].start_date or "")
    return [] if latest.dose == last.dose else [Problem((f"row {row}", "start_date"), OUT_OF_ORDER)]
