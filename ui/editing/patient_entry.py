"""What the patient form holds, and the checks that keep something false out of the record."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from enum import Enum

from engine.common.problems import InputError, refusal
from engine.common.wording import counted, day_in_words, quoted
from engine.conduct.merge import Record
from engine.conduct.table import patients_on
from engine.files.lists.dates import read_date
from engine.study.record import PatientRecord
from ui.editing.patient_sheet import Column, PatientSheet


class Outcome(Enum):
    PENDING = "In follow-up"
    CLEAR = "No DLT"
    DLT = "DLT"
    LEFT = "Left early"
    NOT_EVALUABLE = "Not evaluable"

    @classmethod
    def of(cls, record: Record) -> "Outcome":
        if record.get("dlt"):
            return cls.DLT
        if record.get("left"):
            return cls.LEFT
        if not record.get("evaluable", True):
            return cls.NOT_EVALUABLE
        return cls.PENDING if record.get("dlt") is None else cls.CLEAR


def outcome_date(record: Record) -> str:
    """The day of a DLT, or of leaving, if the record has it."""
    start, days = record.get("start_date"), record.get("followup")
    if record.get("dlt_date") or not (record.get("left") or record.get("dlt")):
        return record.get("dlt_date") or ""
    return "" if not start or days is None else str(date.fromisoformat(start) + timedelta(days))


@dataclass(frozen=True)
class PatientEntry:
    """Each part is as it was typed or chosen. `cells` has the table's other columns."""

    name: str
    first_dose: str
    outcome: Outcome | None
    outcome_date: str
    cells: Mapping[Column, str] = field(default_factory=dict)

    def record(self, sheet: PatientSheet, old: Record | None, today: date) -> Record:
        """Raises `InputError`, whose path is the key of the part to correct."""
        if not (name := self.name.strip()):
            raise refusal("Enter the patient's ID.", "patient")
        names = [each.get("id", "") for each in sheet.everyone]
        others = [e.strip().casefold() for e in names or (e.id for e in sheet.study.trial.patients)]
        if others.count(name.casefold()) > (
            (old or {}).get("id", "").casefold() == name.casefold()
        ):
            raise refusal(f"There is a patient {quoted(name)} already. Check the ID.", "patient")
        record = (old or {}) | {"id": name}
        for column, text in self.cells.items():
            if column.key == "dose" and not text:
                raise refusal("Choose the dose that the patient was given.", "dose")
            if old is None and (not text or text == "Pending"):
                continue
            try:
                record = sheet.typed(record, column, text)
            except InputError as error:
                raise refusal(error.problems[0].message, column.key) from None
        has_cohorts = any(each.key == "expansion" for each in sheet.columns)
        if has_cohorts and record.get("second_stage") and not record.get("expansion"):
            raise refusal("Choose the patient's expansion cohort.", "expansion")
        start = _day(self.first_dose, "start_date", today)
        if start is None and (old is None or old.get("start_date")):
            raise refusal("Enter the date of the first dose.", "start_date")
        record |= {"start_date": str(start)} if start else {}
        record = self._with_outcome(sheet, record, old or {}, start, today)
        try:
            patients_on(sheet.study, [PatientRecord.model_validate(record)], [(0, ())], today)
        except InputError as error:
            raise refusal(error.problems[0].message, *error.problems[0].path[-1:]) from None
        return record

    def _with_outcome(
        self, sheet: PatientSheet, record: Record, old: Record, start: date | None, today: date
    ) -> Record:
        outcome, window = self.outcome, sheet.study.timing.dlt_window
        if outcome is None:
            raise refusal("Choose the outcome so far.", "dlt")
        is_same = old and outcome is Outcome.of(old) and self.outcome_date == outcome_date(old)
        if is_same and record.get("start_date") == old.get("start_date"):
            return record
        if outcome is Outcome.NOT_EVALUABLE and old.get("dlt"):
            raise refusal("This patient had a DLT, which counts even if they then left.", "dlt")
        gone = "dlt_date", "followup", "left", "evaluable"
        record = {key: each for key, each in record.items() if key not in gone} | {"dlt": None}
        if outcome in (Outcome.LEFT, Outcome.NOT_EVALUABLE) and not record.get("why"):
            raise refusal("Say why, for the safety committee and the final report.", "why")
        if outcome is Outcome.NOT_EVALUABLE:
            return record | {"evaluable": False}
        if outcome is Outcome.CLEAR and start and (today - start).days < window:
            end = day_in_words(start + timedelta(window))
            message = (
                f"The {window:g}-day window lasts until {end}. Until then, choose In follow-up."
            )
            raise refusal(message, "dlt")
        if outcome is Outcome.PENDING and start and (today - start).days >= window:
            raise refusal(f"The {window:g}-day window has ended. Choose how it ended.", "dlt")
        if outcome in (Outcome.CLEAR, Outcome.PENDING):
            return record | {"dlt": False if outcome is Outcome.CLEAR else None}
        day = _day(self.outcome_date, "dlt_date", today)
        if start is None:
            raise refusal("Enter the date of the first dose.", "start_date")
        if day is None or day < start:
            raise refusal("Enter the day on which it happened, from the first dose on.", "dlt_date")
        days = (day - start).days
        if outcome is Outcome.LEFT and days >= sheet.study.timing.course:
            whole = "the window was" if sheet.study.timing.cycles == 1 else "every cycle was"
            message = f"That is after {counted(days, 'day')}, so {whole} complete. Choose No DLT."
            raise refusal(message, "dlt_date")
        if outcome is Outcome.LEFT:
            return record | {
                "left": True,
                "followup": days,
                "dlt": None if days < window else False,
            }
        if not record.get("event"):
            raise refusal("Say what the DLT was.", "event")
        if not record.get("grade"):
            raise refusal("Choose the DLT's grade, from 1 to 5.", "grade")
        return record | {"dlt": True, "dlt_date": str(day)}

    def latest_day(self) -> date | None:
        """The last date in it that can be read."""
        days = []
        for text in (self.first_dose, self.outcome_date):
            with suppress(InputError):
                days += [read_date(text)] if text.strip() else []
        return max(days, default=None)


def _day(text: str, key: str, today: date) -> date | None:
    try:
        day = read_date(text) if text.strip() else None
    except InputError as error:
        raise refusal(error.problems[0].message, key) from None
    if day and day > today:
        is_future = day > date.today()
        raise refusal(
            "That is in the future." if is_future else f"That is after the As of date, {today}.",
            key,
        )
    return day
