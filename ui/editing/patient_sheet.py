"""The trial's patient table: its columns, and edits to it, each of which is logged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from engine.common.problems import InputError, refusal
from engine.common.wording import number, quoted
from engine.conduct.merge import Merge, Record
from engine.files.lists import cells
from engine.files.lists.cycles import read_later
from engine.files.lists.doses import is_dose, one_dose, read_dose
from engine.files.lists.roles import ListNeeds, cohort_names
from engine.files.lists.values import read_value, says_no_event
from engine.patients import traits
from engine.patients.traits import Form
from engine.report.advice_words import counts_as
from engine.study.draft import ABSENT, Draft, value_at, with_value
from engine.study.ladder import record_key
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study
from engine.study.versions import listed_grid
from ui.editing.log import Entry, entry, logged, with_entries

_MOVING = ("followup", "standing")
"""Columns that change in the ordinary course of things while an outcome is pending."""
_OUTCOMES = {None: "Pending", False: "No", True: "Yes"}
_LEFT_EARLY, _NO_OUTCOME = "Left early", "Unknown"
_LEAVINGS = (cells.Standing.DROPPED_OUT, cells.Standing.NOT_EVALUABLE)
_STANDINGS = {
    "Cohort": {},
    "Backfill": {"backfill": True},
    "Second stage": {"second_stage": True},
    "Not evaluable": {"evaluable": False},
}


@dataclass(frozen=True)
class Column:
    key: str
    """The column's key, as the file reader names it."""
    heading: str
    path: tuple[str | int, ...]
    choices: tuple[str, ...] = ()
    form: Form | None = None


def _of_trait(trait: traits.Column) -> Column:
    choices = tuple(_OUTCOMES.values()) if trait.form is Form.OUTCOME else trait.choices
    return Column(trait.key, trait.heading, trait.path, choices, trait.form)


class PatientSheet:
    def __init__(self, study: Study, everyone: Sequence[Record] = ()) -> None:
        """`everyone` has the patients of all arms, if the study is one arm's."""
        self.study, self.everyone = study, everyone
        needs, has_two = ListNeeds(study, date.today()), len(study.agents) == 2
        has_stages = any(each.second_stage for each in study.designs) or any(
            each.second_stage for each in study.trial.patients
        )
        self.grid = listed_grid(study)
        """The study's doses, and after them any that an amendment has removed."""
        self._counts_leavers = study.timing.cycles > 1 or any(
            e.weighs_pending for e in needs.designs
        )
        standings = tuple(each for each in _STANDINGS if has_stages or each != "Second stage")
        cohorts = tuple(cohort_names(study))
        self.columns = [
            Column("patient", "Patient", ("id",)),
            *(
                Column(
                    "dose",
                    (each.name.strip() or f"Drug {at + 1}") if has_two else "Dose",
                    ("dose", at),
                    tuple(map(each.ladder.in_a_cell, each.ladder.steps)),
                )
                for at, each in enumerate(self.grid.agents)
            ),
            *[Column("later_doses", "Later doses", ("later_doses",))] * (study.timing.cycles > 1),
            Column("dlt", "DLT", ("dlt",), (*_OUTCOMES.values(), _LEFT_EARLY), Form.OUTCOME),
            *map(_of_trait, needs.trait_columns.values()),
            Column("start_date", "First dose", ("start_date",)),
            Column("followup", "Days", ("followup",)),
            Column("dlt_date", "DLT date", ("dlt_date",)),
            Column("standing", "Counts as", (), standings),
            *[Column("expansion", "Expansion cohort", ("expansion",), cohorts)] * bool(cohorts),
            *map(_of_trait, needs.optional_columns.values()),
            Column("why", "Why not evaluable", ("why",)),
        ]
        patients = study.trial.patients
        # Where no design uses them, these only describe what has happened.
        is_graded = any(each.dlt or each.grade is not None or each.event for each in patients)
        has_use = {
            "grade": is_graded,
            "event": is_graded,
            "response": any(each.response is not None for each in patients),
            "why": any(each.left or each.why or not each.evaluable for each in patients),
        }
        self.optional = {*needs.optional_columns, "why"}
        self.unneeded = {key for key in self.optional if not has_use[key]}
        """The keys of the columns that need not be shown yet."""

    def text(self, record: Record, column: Column) -> str:
        value = value_at(record, column.path)
        if column.key == "standing":
            flags = (record.get(key, False) for key in ("backfill", "second_stage"))
            return counts_as(record.get("evaluable", True), *flags)
        if column.key == "dlt" and not value and record.get("left"):
            return _LEFT_EARLY
        if column.key == "dlt" and value is None and not record.get("evaluable", True):
            return _NO_OUTCOME
        if column.form is Form.OUTCOME:
            return "" if value is None and column.key in self.optional else _OUTCOMES[value]
        if column.key == "later_doses":
            return "; ".join(map(self._later_dose, value or ()))
        if column.key == "dose" and value is not None:
            agent = self.grid.agents[at := int(column.path[1])]
            mark = value_at(record, ("regimen", at), "")
            if len(found := agent.ladder.recorded(value, mark)) == 1:
                return column.choices[found[0]]
            return record_key(value, f"{agent.unit} {mark}")
        return "" if value is None else value if isinstance(value, str) else number(value)

    @property
    def full_doses(self) -> list[str]:
        """Each dose as a later cycle has it, with no step-up doses."""
        ladder = self.grid.ladders[0].with_steps(())
        return list(map(ladder.in_a_cell, ladder.steps))

    def _later_dose(self, dose: Record) -> str:
        amount, mark = dose["dose"][0], value_at(dose, ("regimen", 0), "")
        found = self.grid.ladders[0].recorded(amount, mark)
        return self.full_doses[found[0]] if len(found) == 1 else record_key(amount, mark)

    def _with_later_doses(self, record: Record, text: str) -> Record:
        parts = [] if cells.is_blank(text) else [each.strip() for each in text.split(";")]
        doses = [self.full_doses.index(each) for each in parts if each in self.full_doses]
        if len(doses) < len(parts):
            doses = read_later(text, self.grid.ladders[0], are_levels=False)
        if len(doses) >= (cycles := self.study.timing.cycles):
            raise refusal(f"The study has {cycles} cycles, so give at most {cycles - 1}.")
        stated = [self.grid.steps_as_recorded([each]) for each in doses]
        return with_value(record, ("later_doses",), stated or ABSENT)

    def typed(self, record: Record, column: Column, text: str) -> Record:
        """Raises `InputError` if the text cannot be read."""
        if column.key == "standing":
            standing = _STANDINGS[cells.read_choice(text or "Cohort", column.choices)]
            # A patient who is replaced has still used their allocation.
            gone = ("backfill", "evaluable", *["second_stage"] * ("evaluable" not in standing))
            gone += ("expansion",) * ("second_stage" in gone and "second_stage" not in standing)
            return {key: each for key, each in record.items() if key not in gone} | standing
        if column.key == "expansion" and not cells.is_blank(text):
            name = cells.read_choice(text, column.choices)
            return record | {"expansion": name, "second_stage": True}
        if column.key == "later_doses":
            return self._with_later_doses(record, text)
        if column.key == "dose":
            return self._with_dose(record, int(column.path[1]), text)
        if column.key == "dlt" and (text == _NO_OUTCOME or cells.standing_in(text) in _LEAVINGS):
            if record.get("dlt"):
                raise refusal("This patient had a DLT, which counts even if they then left.")
            if self._counts_leavers and cells.standing_in(text) is cells.Standing.DROPPED_OUT:
                return record | {"dlt": None, "left": True}
            return record | {"dlt": None, "evaluable": False}
        if column.key == "dlt":
            record = with_value(record, ("left",), ABSENT)
        is_on_day_0 = record.get("followup") == 0 and record.get("dlt") is None
        if column.key == "dlt" and is_on_day_0 and read_value("dlt", text) is not None:
            # An import gives day 0 to an outcome that is awaited, which would keep it so.
            record = with_value(record, ("followup",), ABSENT)
        is_stated = text in column.choices or (column.form is Form.GRADE and says_no_event(text))
        if column.key != "dlt" and cells.is_blank(text) and not is_stated:
            return with_value(record, column.path, ABSENT)
        if column.form is Form.CHOICE:
            return with_value(record, column.path, cells.read_choice(text, column.choices))
        return with_value(record, column.path, read_value(column.key, text))

    def _with_dose(self, record: Record, drug: int, text: str) -> Record:
        """The record with a typed dose. With labels, a number that is no amount is a level."""
        agents, ladder = self.grid.agents, self.grid.ladders[drug]
        is_level = (
            bool(ladder.labels)
            and not is_dose(text, ladder)
            and is_dose(text, ladder, is_level=True)
        )
        meant = read_dose(text, ladder, is_level=is_level)
        amounts = [value_at(record, ("dose", at), each.doses[0]) for at, each in enumerate(agents)]
        marks = [value_at(record, ("regimen", at), "") for at in range(len(agents))]
        amounts[drug], marks[drug] = 0, ""
        if meant.doses:
            dose = one_dose(meant, ladder)
            amounts[drug], marks[drug] = ladder.doses[dose], ladder.own_mark(dose)
        elif not any(amounts):
            raise refusal("A patient who had no drug does not count. Leave them out of this table.")
        return with_value(record | {"dose": amounts}, ("regimen",), marks if any(marks) else ABSENT)

    def in_words(self, record: Record) -> str:
        texts = ((each.heading, self.text(record, each)) for each in self.columns[1:])
        return ", ".join(
            f"{heading} {text}" for heading, text in texts if text and text != "Cohort"
        )

    def with_cells(self, draft: Draft, edits: Iterable[tuple[int, int, str]]) -> Draft:
        """All are made, or none. Rows past the end are added, and need a dose and an outcome."""
        old = records_of(draft)
        new = list(old)
        for row, place, text in edits:
            if place >= len(self.columns):
                raise refusal(
                    "That is wider than the table. Copy the headings too, so that its columns can "
                    "be matched."
                )
            new += [{}] * (row + 1 - len(new))
            try:
                new[row] = self.typed(new[row], self.columns[place], text)
            except InputError as error:
                raise refusal(
                    f"Row {row + 1}, {self.columns[place].heading}: {error} Nothing was changed."
                ) from None
        if not all({"dose", "dlt"} <= each.keys() for each in new):
            raise refusal("A new row needs its dose and its DLT outcome. Copy those too.")
        return self.with_records(draft, new, list(zip(old, new, strict=False)))

    def with_patient(self, draft: Draft, record: Record, row: int | None) -> Draft:
        """The draft with one row replaced, or else with a new one in order of first dose."""
        old = records_of(draft)
        new, pairs = list(old), [(each, each) for each in old]
        if row is None:
            day = record.get("start_date") or "9"
            earlier = (
                at + 1 for at, each in enumerate(old) if (each.get("start_date") or "") <= day
            )
            new.insert(max(earlier, default=0), record)
        else:
            new[row], pairs[row] = record, (old[row], record)
        return self.with_records(draft, new, pairs)

    def without(self, draft: Draft, rows: Sequence[int]) -> Draft:
        kept = [each for row, each in enumerate(records_of(draft)) if row not in rows]
        return self.with_records(draft, kept, [(each, each) for each in kept])

    def in_date_order(self, draft: Draft) -> Draft:
        """A row with no date stays behind the one above it."""
        old = records_of(draft)
        day = ""
        days = [day := each.get("start_date") or day for each in old]
        new = [old[row] for row in sorted(range(len(old)), key=days.__getitem__)]
        order = ", ".join(each.get("id") or "unnamed" for each in new)
        draft = logged(draft, "correction", f"The rows were put in order of first dose: {order}.")
        return with_value(draft, ("trial", "patients"), new)

    def with_merge(self, draft: Draft, merge: Merge, source: str, notes: Sequence[str]) -> Draft:
        """The notes say how the list was read."""
        if merge.records == records_of(draft):
            return draft
        draft = logged(
            draft, "entry", " ".join((f"The patient list was merged with {source}.", *notes))
        )
        return self.with_records(draft, merge.records, merge.pairs)

    def changes(self, before: Record, after: Record) -> list[tuple[int, str, str]]:
        """Each column that differs, by its place, with its old and its new text."""
        texts = (
            (place, self.text(before, each), self.text(after, each))
            for place, each in enumerate(self.columns if before != after else ())
        )
        return [(place, was or "blank", now or "blank") for place, was, now in texts if was != now]

    def changes_in_words(self, changes: list[tuple[int, str, str]]) -> str:
        return "; ".join(f"{self.columns[at].heading}: {was} → {now}" for at, was, now in changes)

    def with_records(
        self,
        draft: Draft,
        new: list[Record],
        pairs: list[tuple[Record, Record]],
    ) -> Draft:
        """`pairs` has each patient who stays, before and after."""
        if len(new) > MAX_PATIENTS:
            raise refusal(f"The limit is {MAX_PATIENTS:,} patients.")
        self._check_other_arms(records_of(draft), new)
        earlier, staying = (
            {id(after): before for before, after in pairs},
            {id(before) for before, _ in pairs},
        )
        entries = [
            _about(each, row, "correction", f" removed: {self.in_words(each)}.", reason="")
            for row, each in enumerate(records_of(draft))
            if id(each) not in staying
        ]
        for row, each in enumerate(new):
            if (before := earlier.get(id(each))) is None:
                entries.append(_about(each, row, "entry", f" added: {self.in_words(each)}."))
            elif changes := self.changes(before, each):
                entries.append(self._change_entry(before, each, row, changes))
        draft = _with_amendments_in_place(with_entries(draft, entries), new, earlier)
        return with_value(draft, ("trial", "patients"), new or ABSENT)

    def _check_other_arms(self, old: list[Record], new: list[Record]) -> None:
        def names(records: Sequence[Record]) -> set[str]:
            return {each.get("id", "").strip().casefold() for each in records} - {""}

        if taken := (names(self.everyone) - names(old)) & names(new):
            name = next(each["id"] for each in new if names([each]) & taken)
            raise refusal(f"Another arm has a patient {quoted(name)} already. Check the ID.")

    def _news(self, before: Record, after: Record) -> set[str]:
        """The columns whose change tells of a later cycle, and so corrects nothing."""
        timing, found = self.study.timing, set[str]()
        if timing.cycles == 1 or before.get("dlt") or before.get("left"):
            return found
        was, now = (each.get("later_doses", []) for each in (before, after))
        found |= {"later_doses"} if now[: len(was)] == was else set()
        found |= {"grade", "event"} if after.get("grade", 0) > before.get("grade", 0) else set()
        days = after.get("followup") or 0
        found |= {"followup"} if days > (before.get("followup") or 0) else set()
        if after.get("dlt_date") and after.get("start_date"):
            first, last = (date.fromisoformat(after[key]) for key in ("start_date", "dlt_date"))
            days = (last - first).days
        has_ended = after.get("dlt") or after.get("left")
        return found | {"dlt", "followup"} if has_ended and days > timing.dlt_window else found

    def _change_entry(
        self,
        before: Record,
        after: Record,
        row: int,
        changes: list[tuple[int, str, str]],
    ) -> Entry:
        is_settled = before.get("dlt") is not None
        corrected = [
            self.columns[place].key
            for place, was, _ in changes
            if was not in ("blank", "Pending", _NO_OUTCOME)
            and (is_settled or self.columns[place].key not in _MOVING)
        ]
        corrected = [each for each in corrected if each not in self._news(before, after)]
        needs_reason = any(
            key in ("dlt", "response", "later_doses")
            or (is_settled and key in ("dose", "standing", "expansion", "grade", "auc"))
            for key in corrected
        )
        return _about(
            after,
            row,
            "correction" if corrected else "entry",
            f", {self.changes_in_words(changes)}.",
            changes=[
                {"field": self.columns[place].heading, "old": was, "new": now}
                for place, was, now in changes
            ],
            **({"reason": ""} if needs_reason else {}),
        )


def _with_amendments_in_place(draft: Draft, new: list[Record], earlier: dict[int, Record]) -> Draft:
    """Each amendment stays between the same patients, when rows before it come or go."""
    old_rows = {id(each): row for row, each in enumerate(records_of(draft))}
    for at, amendment in enumerate(value_at(draft, ("trial", "amendments"), ())):
        count = amendment["after_patients"]

        def is_before(record: Record, amendment: Record = amendment) -> bool:
            if id(record) in earlier:
                return old_rows[id(earlier[id(record)])] < amendment["after_patients"]
            return (record.get("start_date") or "9") < amendment["date"]

        if count <= len(old_rows):
            count = max((row + 1 for row, each in enumerate(new) if is_before(each)), default=0)
        draft = with_value(draft, ("trial", "amendments", at, "after_patients"), count)
    return draft


def _about(record: Record, row: int, kind: str, text: str, **more: Any) -> Entry:
    return entry(kind, name_of(record, row) + text, patient=record.get("id", ""), **more)


def with_as_of(draft: Draft, day: str | None) -> Draft:
    if (old := value_at(draft, ("trial", "as_of"))) == day:
        return draft
    change = {"field": "As of", "old": old or "today", "new": day or "today"}
    draft = logged(draft, "entry", f"As of: {change['old']} → {change['new']}.", changes=[change])
    return with_value(draft, ("trial", "as_of"), day or ABSENT)


def with_answers(draft: Draft, answers: dict[str, Any]) -> Draft:
    return with_value(draft, ("trial", "list_answers"), answers or ABSENT)


def records_of(draft: Draft) -> list[Record]:
    return value_at(draft, ("trial", "patients"), [])


def name_of(record: Record, row: int) -> str:
    return f"Patient {record['id']}" if record.get("id") else f"Row {row + 1}"


def next_id(records: list[Record]) -> str:
    """
    >>> next_id([{"id": "S-09"}]), next_id([])
    ('S-10', '1')
    """
    taken = [each.get("id", "") for each in records]
    last = taken[-1] if taken else ""
    stem = last.rstrip("0123456789")
    digits = last[len(stem) :]
    stem, count = (stem, int(digits)) if 0 < len(digits) < 12 else ("", len(records))
    return next(
        name
        for step in range(1, len(taken) + 2)
        if (name := f"{stem}{count + step:0{len(digits) % 12}}") not in taken
    )
