"""Turns the lines of a table into the records of patients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

from engine.common.problems import InputError, Problem, refusal
from engine.common.wording import listed, quoted
from engine.conduct.table import days_watched
from engine.files.lists import cells, dates, hints
from engine.files.lists.arms import arm_named
from engine.files.lists.cells import Standing
from engine.files.lists.contents import Contents
from engine.files.lists.cycles import CycleRows, read_later
from engine.files.lists.dlt_columns import is_finished
from engine.files.lists.guesses import Guess
from engine.files.lists.questions import Doubt, Option, about_rows, rows_in_words
from engine.files.lists.roles import DATES, OUTCOME_ROLES, cohort_names
from engine.files.lists.row_doses import DoseReader
from engine.files.lists.table import Column, Line
from engine.files.lists.values import (
    AMOUNTS,
    OWN_WORDS,
    read_coded_flag,
    read_optional_grade,
    read_share,
    read_value,
    says_no_event,
)
from engine.study.arms import no_such_arm, position_of
from engine.study.grades import FATAL
from engine.study.record import ListAnswers, PatientRecord
from engine.study.versions import listed_grid

_FIELDS = {"patient": "id"} | {
    each: each for each in ("followup", "start_date", "dlt_date", "expansion")
}
_DATE_ORDERS = [
    Option("The day comes first", ListAnswers(dates="day-first")),
    Option("The month comes first", ListAnswers(dates="month-first")),
]
_QUESTIONS = {
    "undosed": "There is no dose in {}. Is it that of the row above?",
    "blank": "The outcome is blank in {}, within the DLT window. Is it pending?",
    "unflagged": "The outcome is blank in {}, and its column never says no. Does a blank mean that "
    "there was no DLT? If not, fill it in.",
}
_NOTES = {
    "undosed": "The dose of the row above was used in {}.",
    "blank": "A blank outcome was read as pending in {}.",
    "unticked": "A blank among yeses was read as you have said it should be in {}.",
    "unflagged": "A blank outcome was read as no DLT, as you have said it should be, in {}.",
    "unfinished": "The form for DLTs is not complete, so the outcome was read as pending in {}.",
    "grade": "A grade that could not be read was passed over in {}.",
    "response": "A response that could not be read as yes or no was passed over in {}.",
    "errors": "An error or a formula with no saved value was read as blank in {}.",
    "idle": "An error or a formula with no saved value makes no difference in {}.",
    "dates": "Dates that could be day first or month first make no difference, and were not read "
    "in {}.",
}
_OF_STANDING = ("standing", "window_end", "last_seen", "window_share")
_LATER = ("later_levels", "later_doses")
_ONLY_NOTED = ("idle", "unfinished", "grade", "response")
_FAILED: Any = object()


@dataclass
class Entry:
    """A patient's record while it is being put together."""

    row: int
    fields: dict[str, Any] = field(default_factory=dict)
    has_unread_date: bool = False

    @property
    def is_timed(self) -> bool:
        return self.has_unread_date or bool(self.fields.keys() & {"start_date", "followup"})

    @property
    def counts(self) -> bool:
        return self.fields.get("evaluable", True)

    def record(self) -> PatientRecord:
        return PatientRecord(**self.fields)


class RowReader:
    def __init__(self, guess: Guess, lines: Sequence[Line]) -> None:
        self._guess, self._lines, self._sheet = guess, lines, guess.table.sheet
        self._study, self._findings = guess.needs.study, guess.findings
        self._grid = listed_grid(self._study)
        self._drugs = [DoseReader(guess, each) for each in guess.needs.ladders]
        self._traits = guess.needs.all_trait_columns
        self._outcomes, self._statuses = guess.outcome_columns, guess.holder("form_status")
        self._outcome = self._outcomes[0]
        self._others = guess.holder(*_FIELDS, *OWN_WORDS, *self._traits, *_OF_STANDING, *_LATER)
        self._met: dict[str, list[tuple[Line, Column]]] = {}
        """The doubtful cells of each kind."""

    def entries(self) -> list[Entry]:
        found, is_by_cycle = [], bool(self._guess.holder("cycle"))
        for line in self._lines:
            try:
                if entry := self._entry_of_cycles(line) if is_by_cycle else self._entry(line):
                    found.append(entry)
                else:
                    self._findings.left_out["placebo"].append(line.number)
            except InputError as error:
                self._findings.problems += [
                    each.under(f"row {line.number}") for each in error.problems
                ]
        for kind, met in self._met.items():
            self._raise_doubt(kind, list(dict.fromkeys(line.number for line, _ in met)), *met[0])
        return found

    def _meet(self, kind: str, line: Line, column: Column) -> None:
        self._met.setdefault(kind, []).append((line, column))

    def _raise_doubt(self, kind: str, rows: list[int], line: Line, column: Column) -> None:
        note, place = _NOTES[kind].format(rows_in_words(rows)), (f"row {line.number}", column.name)
        if kind in _ONLY_NOTED or kind in self._guess.answers.rows:
            self._findings.notes.append(note)
        elif kind == "dates":
            text = f"{dates.ambiguity_of(line[column])} Which comes first?"
            self._findings.doubts.append(Doubt(text, _DATE_ORDERS, _DATE_ORDERS, note, place, rows))
        elif kind == "errors":
            doubt = about_rows(kind, rows, cells.error_in_words(line[column]))
            self._findings.doubts.append(replace(doubt, path=place))
        elif kind == "unticked":
            text = f"{quoted(column.name)} says yes or nothing. What does its blank mean in {{}}?"
            self._findings.doubts.append(about_rows(kind, rows, text, "no"))
        else:
            self._findings.doubts.append(about_rows(kind, rows, _QUESTIONS[kind]))

    @cached_property
    def _day_first(self) -> bool | None:
        guess, columns = self._guess, self._guess.holder(*DATES)
        if guess.answers.dates:
            words = guess.answers.dates.replace("-", " ")
            self._findings.notes.append(f"Dates were read with the {words}, as you answered.")
            return guess.answers.dates == "day-first"
        order = dates.is_day_first(line[each] for each in columns for line in self._lines)
        if order is not None:
            self._findings.notes.append(
                f"Dates were read with the {'day' if order else 'month'} first, as some of them "
                "require."
            )
            return order
        stated = {dates.order_in(" ".join(each.headings)) for each in columns} - {None}
        return stated.pop() if len(stated) == 1 else None

    def _check_width(self, line: Line) -> None:
        table = self._guess.table
        unheaded = table.columns[len(self._sheet.rows[table.heading_row][1]) :]
        if self._sheet.delimiter == "," and any(
            line[each] for each in unheaded if each.at not in self._guess.settled
        ):
            raise refusal(
                "It has more cells than there are headings. Put quotes around any cell that holds "
                "a comma."
            )

    def _text(self, line: Line, column: Column) -> str:
        """What a patient's rows say in one column. They must agree."""
        if not line.repeats:
            return line.own(column)
        said = {each.number: each.own(column) for each in line.rows if each.own(column)}
        role = self._guess.roles[column.at]
        if len(said) < 2 or role == "form_status":
            return line[column]
        if role == "grade":
            # Each adverse event has its own grade, and the worst is the patient's.
            return max(said.values(), key=lambda text: read_optional_grade(text) or 0)
        if role == "event":
            return self._worst_event(line, column)
        if role == "response" and role in self._guess.needs.optional_columns:
            # A patient may be assessed several times, and one response is enough.
            return max(said.values(), key=lambda text: bool(cells.flag_in(column.decoded(text))))
        flags = {row: cells.flag_in(column.decoded(text), "dlt") for row, text in said.items()}
        is_by_event = None not in flags.values() and flags.get(line.number) is not False
        if role == "dlt" and (is_by_event or column.box):
            # Each adverse event has its own flag, and one DLT is enough.
            return said[max(said, key=lambda row: bool(flags[row]))]
        if len(set(map(cells.code_key, said.values()))) > 1:
            rows = rows_in_words(list(said))
            raise refusal(f"This patient's rows disagree: {rows}. Keep one value.", column.name)
        return line[column]

    def _worst_event(self, line: Line, column: Column) -> str:
        """Of a patient's adverse events, those that are DLTs, or else those of the worst grade."""

        def rank(row: Line) -> tuple[bool, int]:
            flags = (cells.flag_in(each.decoded(row.own(each)), "dlt") for each in self._outcomes)
            grades = (
                read_optional_grade(row.own(each)) or 0 for each in self._guess.holder("grade")
            )
            is_dlt = any(flags)
            return is_dlt, 0 if is_dlt else max(grades, default=0)

        named = [each for each in line.rows if each.own(column)]
        worst = max(map(rank, named))
        return "; ".join(dict.fromkeys(each.own(column) for each in named if rank(each) == worst))

    def _check_arm(self, texts: dict[int, str]) -> None:
        within = self._study.within
        for column in self._guess.holder("arm") if within else ():
            assert within is not None
            if arm_named(text := column.decoded(texts[column.at]), within.names) != within.position:
                raise refusal(no_such_arm(text, within.names), column.name)

    def _cohort(self, text: str) -> str | None:
        """An expansion cohort's name, or `None` for a patient of escalation."""
        names = cohort_names(self._study)
        if (at := position_of(text, names)) is not None:
            return names[at]
        if cells.flag_in(text) is False or "escalation" in text.casefold():
            return None
        raise refusal(
            f"{quoted(text)} is not an expansion cohort. Use {listed(map(quoted, names), 'or')}, "
            "or leave it blank for a patient of escalation."
        )

    def _entry_of_cycles(self, line: Line) -> Entry | None:
        guess, rows = self._guess, CycleRows(self._guess, line)
        worst = {each.at: self._text(line, each) for each in guess.holder("grade", "event")}
        if (entry := self._entry(rows.as_one_row(worst))) is None:
            return None
        entry.row, last = line.number, rows.by_cycle[-1]
        # A reader remembers the row above, so each patient's cycles have one of their own.
        drug = DoseReader(guess, "")
        drug.read({each.at: rows.by_cycle[0].own(each) for each in guess.table.columns})
        self._set_later(entry, rows.later_doses(drug))
        texts, said = {at: last.own(guess.table.columns[at]) for at in guess.roles}, {}
        for each in guess.holder("start_date", "followup"):
            try:
                said[guess.roles[each.at]] = self._value(entry, last, each, texts)
            except InputError as error:
                raise InputError(own.under(each.name) for own in error.problems) from None
        began = date.fromisoformat(said["start_date"]) if said.get("start_date") else None
        rows.settle_days(entry.fields, began, said.get("followup"))
        return entry

    def _set_later(self, entry: Entry, doses: Sequence[int]) -> None:
        if doses:
            entry.fields["later_doses"] = [self._grid.steps_as_recorded([each]) for each in doses]

    def _entry(self, line: Line) -> Entry | None:
        """`None` for a patient who had no drug at all."""
        entry, problems = Entry(line.number), list[Problem]()

        def attempt(place: tuple[str, ...], read: Callable[..., Any], *arguments: Any) -> Any:
            try:
                return read(*arguments)
            except InputError as error:
                problems.extend(each.under(*place) for each in error.problems)
                return _FAILED

        self._check_width(line)
        texts = {at: self._text(line, self._guess.table.columns[at]) for at in self._guess.roles}
        self._check_arm(texts)
        for drug in self._drugs:
            if drug.borrows(texts):
                self._meet("undosed", line, drug.columns[0])
        steps = [attempt((), each.read, texts) for each in self._drugs]
        pairs = zip(self._guess.needs.ladders.values(), steps, strict=True)
        if None in steps and not any(
            step is _FAILED or (step is not None and ladder.doses[step]) for ladder, step in pairs
        ):
            return None
        said = [
            (
                self._guess.roles[each.at],
                attempt((each.name,), self._value, entry, line, each, texts),
            )
            for each in self._others
        ]
        if not problems:
            if None not in steps:
                self._grid.index([each + 1 for each in steps])
            entry.fields |= self._grid.steps_as_recorded(steps)
            outcome = attempt((self._outcome.name,), self._outcome_of, line, said)
            said = [(role, each) for role, each in said if each is not None and role != "dlt"]
            self._fill_in(entry, dict(said), outcome)
            for each in self._guess.holder("not_evaluable"):
                text = each.decoded(texts[each.at]).strip()
                if not (entry.counts or cells.is_blank(text)) and cells.flag_in(text) is None:
                    entry.fields["why"] = read_value("event", text)
            if any(
                cells.tells_of_a_death(texts[each.at]) for each in self._outcomes if outcome is True
            ):
                entry.fields["grade"] = FATAL
            if not problems:
                attempt((self._outcome.name,), self._settle_outcome, entry, line, outcome, said)
        if problems:
            raise InputError(problems)
        return entry

    def _value(self, entry: Entry, line: Line, column: Column, texts: dict[int, str]) -> Any:
        """`None` where the cell says nothing. A `Standing` where it says that instead."""
        role, code = self._guess.roles[column.at], texts[column.at]
        text = (
            column.decoded(code) if role not in ("patient", "followup", "grade", *AMOUNTS) else code
        )
        choices = self._traits[role].choices if role in self._traits else ()
        if role == "grade" and role in self._guess.needs.optional_columns:
            if (grade := read_optional_grade(text)) is None and not cells.is_blank(text):
                self._meet("grade", line, column)
            return grade
        if role in self._guess.needs.optional_columns:
            return self._only_for_the_record(line, column, code)
        if cells.is_error(code):
            if role in OUTCOME_ROLES:
                raise refusal(cells.error_in_words(code))
            is_idle = role == "patient" or (role == "dlt_date" and not self._guess.shows_dlt(line))
            self._meet("idle" if is_idle else "errors", line, column)
            entry.has_unread_date |= role == "start_date"
            return None
        if role == "grade" and (says_no_event(text) or not cells.is_blank(text)):
            return read_value(role, text)
        if own := {text, code} & set(choices):
            return text if text in own else code
        if cells.is_blank(text):
            if column.at not in self._ticked or self._guess.shows_dlt(line):
                return None
            self._meet("unticked", line, column)
            return False if self._guess.answers.rows.get("unticked") == "no" else None
        if choices:
            return cells.read_choice(text, choices)
        if role in DATES:
            if self._day_first is not None or not dates.ambiguity_of(text):
                return dates.read_date(text, self._day_first, self._sheet.day_0).isoformat()
            self._meet("dates", line, column)
            entry.has_unread_date |= role != "dlt_date"
            return None
        if role in _LATER:
            ladder = self._guess.needs.ladders[""]
            unit = column.dose_unit(ladder)
            return read_later(code, ladder, are_levels=role == "later_levels", unit=unit)
        if role == "expansion":
            return self._cohort(text)
        if role == "window_share":
            return read_share(code, column)
        if role == "standing":
            return cells.standing_in(text)
        if role in OWN_WORDS:
            return read_coded_flag(column, code, role)
        return read_value(role, text, column.time_unit, self._sheet.delimiter == ";")

    def _only_for_the_record(self, line: Line, column: Column, code: str) -> Any:
        """No advice rests on such a cell, so one that cannot be read is noted and left blank."""
        role, text = self._guess.roles[column.at], column.decoded(code)
        if cells.is_blank(text) or cells.is_error(code):
            return None
        if role == "event":
            return read_value(role, text)
        try:
            return read_coded_flag(column, code, role)
        except InputError:
            self._meet("response", line, column)
            return None

    def _outcome_of(self, line: Line, said: list[tuple[str, Any]]) -> bool | Standing | None:
        """A DLT in any column counts. `None` if the columns leave it unanswered."""
        dlts, clear = ([each for role, each in said if role == own] for own in OUTCOME_ROLES)
        if True in dlts and True in clear:
            raise refusal("One column says that there was a DLT, and another none. Correct one.")
        if True in dlts or True in clear:
            return True in dlts
        if standing := next((each for each in (*dlts, *clear) if isinstance(each, Standing)), None):
            return standing
        if not dlts:
            return None if None in clear else True
        # Where there is a box for "none", a row with no tick at all has not been filled in.
        if clear and all(each.box for each in self._outcomes):
            return Standing.PENDING
        columns = self._guess.holder("dlt")
        told = [
            each for each, column in zip(dlts, columns, strict=True) if column not in self._flags
        ]
        return False if told and None not in told else None

    @cached_property
    def _flags(self) -> list[Column]:
        """The columns of DLTs that never say no, so that a blank may be their no."""
        return [
            column
            for column in self._guess.holder("dlt")
            if all(
                cells.flag_in(each, OWN_WORDS["dlt"]) is not False
                for each in Contents(column, self._lines).texts
            )
        ]

    @cached_property
    def _are_flags_alone(self) -> bool:
        """Whether the list may mark its DLTs and nothing else, as CDISC's flags do."""
        guess = self._guess
        return self._flags == self._outcomes and (
            "unflagged" in guess.answers.rows
            or any(map(guess.shows_dlt, self._lines))
            or self._outcome.says(f"dltfl|{hints.KIND_OF_DLT}")
        )

    def _is_unfinished(self, line: Line) -> bool:
        """Whether the form that holds a patient's outcome is still to be completed."""
        answered = [row for row in line.rows if any(map(row.own, self._outcomes))]
        return any(
            not is_finished(column.decoded(row.own(column)))
            for column in self._statuses
            for row in [each for each in answered or line.rows if each.own(column)] or [line]
        )

    @cached_property
    def _ticked(self) -> set[int]:
        """The columns that only ever say yes, so that a blank may be their no."""
        return {
            column.at
            for column in self._guess.holder("evaluable", "window_complete")
            if {cells.flag_in(each, "x") for each in Contents(column, self._lines).texts} == {True}
        }

    def _fill_in(self, entry: Entry, values: dict[str, Any], outcome: Any) -> None:
        entry.fields |= {key: values[role] for role, key in _FIELDS.items() if role in values}
        for key in filter(values.__contains__, self._traits):
            *groups, name = self._traits[key].path
            owner = entry.fields.setdefault(groups[0], {}) if groups else entry.fields
            owner[name] = values[key]
        self._set_later(entry, values.get("later_levels") or values.get("later_doses") or ())
        days = None if outcome is True else self._days_watched(entry, values)
        if days is not None:
            entry.fields.setdefault("followup", days)

    def _days_watched(self, entry: Entry, values: dict[str, Any]) -> float | None:
        """The days watched, from a column that gives them in another form."""
        needs, window = self._guess.needs, self._study.timing.dlt_window
        if values.get("window_share", 1) < 1:
            return round(values["window_share"] * window, 6)
        if "last_seen" in values and "start_date" in values:
            first, last = (date.fromisoformat(values[each]) for each in ("start_date", "last_seen"))
            days = max((min(last, needs.as_of) - first).days, 0)
            return days if days < needs.horizon else None
        if "window_end" in values and not entry.is_timed:
            return max(window - (date.fromisoformat(values["window_end"]) - needs.as_of).days, 0)
        return None

    def _settle_outcome(
        self, entry: Entry, line: Line, outcome: Any, said: list[tuple[str, Any]]
    ) -> None:
        """Settle the outcome and how the patient counts, since any column may tell of either."""
        words = [outcome, *(value for _, value in said)]
        if outcome is Standing.NOT_EVALUABLE and ("evaluable", True) in said:
            raise refusal(
                "This says not evaluable, but another column says evaluable. Correct one."
            )
        places = [
            (line.number, each.at) for each in self._outcomes if cells.flag_in(line[each], "dlt")
        ]
        if outcome is True and any(each in self._sheet.merged for each in places):
            raise refusal("This DLT is merged over several patients. Give each their own.")
        if ("backfill", True) in said or Standing.BACKFILL in words:
            entry.fields["backfill"] = True
        is_later = ("second_stage", True) in said or Standing.SECOND_STAGE in words
        if (is_later or "expansion" in entry.fields) and "second_stage" in self._guess.needs.roles:
            entry.fields["second_stage"] = True
        timing = self._study.timing
        is_past_first = timing.cycles > 1 and entry.fields.get("followup", 0) >= timing.dlt_window
        if is_past_first and outcome is not True and Standing.DROPPED_OUT in words:
            # Someone who leaves in a later cycle has still completed their first.
            words = [each for each in words if each is not Standing.DROPPED_OUT]
            outcome, said = False, [*said, ("left", True)]
        if (
            ("evaluable", False) in said
            or ("not_evaluable", True) in said
            or Standing.NOT_EVALUABLE in words
            or (Standing.DROPPED_OUT in words and outcome is not True)
        ):
            entry.fields["evaluable"] = False
        entry.fields["dlt"] = outcome if isinstance(outcome, bool) else None
        if outcome is not True and ("left", True) in said:
            entry.fields["left"] = True
        if outcome is True or not entry.counts or "left" in entry.fields:
            return
        has_no_tick = outcome is Standing.PENDING and self._outcome.box
        if has_no_tick or self._is_unfinished(line):
            self._meet("unfinished", line, self._outcome)
            entry.fields["dlt"] = None
            if not self._is_in_window(entry):
                # Nothing is known of any day of the window, however long ago it began.
                entry.fields["followup"] = 0
        elif outcome is Standing.PENDING:
            return
        elif ("window_complete", False) in said or (
            Standing.PENDING in words and not entry.is_timed
        ):
            entry.fields["dlt"] = None
        elif outcome is not False:
            self._settle_blank(entry, line, outcome)

    def _is_in_window(self, entry: Entry) -> bool:
        watched = days_watched(entry.record(), self._guess.needs.as_of)
        return watched is not None and watched < self._study.timing.dlt_window

    def _settle_blank(self, entry: Entry, line: Line, outcome: Any) -> None:
        columns, answers = self._outcomes, self._guess.answers.rows
        is_empty = outcome is None and not any(line[each] for each in columns)
        is_a_flag = is_empty and self._are_flags_alone
        if (
            outcome is None
            and self._is_in_window(entry)
            and not (is_a_flag and "unflagged" in answers)
        ):
            self._meet("blank", line, self._outcome)
        elif is_a_flag:
            self._meet("unflagged", line, self._outcome)
            entry.fields["dlt"] = False
        else:
            raise cells.not_a_flag(
                line[self._outcome] if len(self._outcomes) == 1 or outcome else ""
            )
