"""One reading of a file, under one set of answers. It assumes the rest, and notes its doubts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from engine.common.problems import InputError, KeyPath, Problem, refusal
from engine.common.wording import listed, quoted, some_of
from engine.conduct.table import patients_on
from engine.files.lists.account import reading_of
from engine.files.lists.arms import for_one_arm
from engine.files.lists.contents import Contents
from engine.files.lists.guesses import Guess
from engine.files.lists.lines import Sifter
from engine.files.lists.questions import EVERY_OTHER, LASTING_ROWS, Doubt
from engine.files.lists.records import Entry, RowReader
from engine.files.lists.roles import IGNORE, REPEATABLE, ListNeeds
from engine.files.lists.sheet_choice import SheetChoice
from engine.files.lists.sheets import MOST_CELLS, MOST_COLUMNS, MOST_ROWS
from engine.files.lists.table import Line, Table
from engine.files.lists.timing import settle_times
from engine.files.lists.unknown_columns import UnknownColumns
from engine.patients.real import PatientList
from engine.study.grades import FATAL, MODERATE
from engine.study.limits import MAX_PATIENTS
from engine.study.record import ListAnswers, PatientRecord


class Attempt:
    def __init__(
        self,
        tables: Sequence[Table],
        needs: ListNeeds,
        answers: ListAnswers,
        *,
        is_rival: bool = False,
    ) -> None:
        """A rival is made only to be compared, so it passes over the columns that are not read."""
        self.tables, self.needs, self.answers = tables, needs, answers
        own = (for_one_arm(each, needs, answers) for each in tables)
        self._choice = SheetChoice([Guess(each, needs, answers) for each in own], answers)
        self.guesses = self._choice.chosen
        """One for each table that is read."""
        self.records: list[PatientRecord] = []
        self.patients = PatientList(())
        self.problems: list[Problem] = []
        self.doubts: list[Doubt] = list(filter(None, [self._choice.doubt()]))
        self.notes = list(filter(None, [self._choice.note()]))
        self.column_notes: list[str] = []
        entries = [(each, entry) for each in self.guesses for entry in _entries(each, is_rival)]
        for guess in self.guesses:
            findings, place = guess.findings, self.place_of(guess)
            self.problems += [each.under(*place) for each in findings.problems]
            self.doubts += [replace(each, path=(*place, *each.path)) for each in findings.doubts]
            lead = f"On the {place[0]}: " if place else ""
            self.column_notes += [lead + each for each in findings.column_notes]
            self.notes += [lead + each for each in findings.all_notes()]
        if not self.problems:
            self._count(entries)
        if not (self.problems or is_rival):
            self.patients = replace(self.patients, reading=reading_of(self.guesses, entries))

    def place_of(self, guess: Guess) -> KeyPath:
        return (f"sheet {quoted(guess.table.sheet.name)}",) * (len(self.guesses) > 1)

    def lasting_answers(self, *, confirms: bool) -> dict[str, Any]:
        """The answers that will be true of next week's list too, as a study holds them.

        `confirms` says that a person has checked the columns as they were read.
        """
        given, choice, reading = self.answers, self._choice, self.patients.reading
        checked = reading.unconfirmed if reading and confirms else []
        # A sheet that is empty today must be asked about once it has patients.
        empty = {each.table.sheet.name for each in choice.unread if not choice.has_patients(each)}
        return ListAnswers(
            columns={name: each for name, each in given.columns.items() if name != EVERY_OTHER},
            sheets={name: each for name, each in given.sheets.items() if name not in empty},
            dates=given.dates,
            rows={kind: each for kind, each in given.rows.items() if kind in LASTING_ROWS},
            confirmed=given.confirmed | {each.heading: each.role or IGNORE for each in checked},
        ).model_dump(exclude_defaults=True)

    def _count(self, entries: Sequence[tuple[Guess, Entry]]) -> None:
        self.records = [entry.record() for _, entry in entries]
        places = [(*self.place_of(guess), f"row {entry.row}") for guess, entry in entries]
        try:
            _check_size(len(entries))
            rows = [(entry.row, place) for place, (_, entry) in zip(places, entries, strict=True)]
            self.patients = patients_on(self.needs.study, self.records, rows, self.needs.as_of)
        except InputError as error:
            guess_at = {place: guess for place, (guess, _) in zip(places, entries, strict=True)}
            for each in error.problems:
                place, role = each.path[:-1], str(each.path[-1]) if each.path else ""
                held = guess_at[place].holder(role) if place in guess_at else []
                self.problems.append(replace(each, path=(*place, held[0].name)) if held else each)

    @cached_property
    def essence(self) -> list[tuple[Any, ...]]:
        """All that any design of the study could make of the patients."""
        needs = self.needs
        used = {trait.field for each in needs.designs for trait in each.reads if trait.is_needed}
        may_rise = any(each.within_patient for each in needs.designs)
        return [
            (
                each.level,
                each.dlt,
                each.backfill,
                each.second_stage,
                each.expansion,
                each.grade == FATAL,
                each.later_levels,
                may_rise and (each.left, (each.grade or 0) < MODERATE),
                {key: getattr(each, key) for key in used},
                (needs.times_dlts or not each.dlt)
                and min(each.days(needs.uses_response), needs.horizon),
            )
            for each in self.patients.patients
            if each.evaluable
        ]


def _entries(guess: Guess, is_rival: bool) -> list[Entry]:
    table, findings = guess.table, guess.findings
    findings.notes[:0] = table.sheet.notes
    try:
        _check_table(guess)
        _check_columns(guess)
        lines = Sifter(guess).patients()
        _check_size(len(lines))
    except InputError as error:
        findings.problems += error.problems
        return []
    if not (guess.has_totals or is_rival):
        findings.doubts += UnknownColumns(guess, lines).doubts()
    entries = RowReader(guess, lines).entries()
    settle_times(entries, guess)
    if not is_rival:
        _note_unread(guess, lines)
    return entries


def _note_unread(guess: Guess, lines: Sequence[Line]) -> None:
    table, findings = guess.table, guess.findings
    unread = [Contents(each, lines) for each in table.columns if each.at not in guess.roles]
    if names := [quoted(each.column.name) for each in unread if each.column.headings or each.texts]:
        findings.column_notes.append(f"Columns not read: {some_of(names, 11)}.")
    if names := [quoted(each.column.name) for each in unread if each.has_errors]:
        findings.notes.append(
            f"There are errors or formulas with no saved value in {some_of(names)}."
        )


def _check_size(patients: int) -> None:
    if patients > MAX_PATIENTS:
        raise refusal(f"The limit is {MAX_PATIENTS:,} patients. Check that it is the right file.")


def _check_table(guess: Guess) -> None:
    """No answer can mend these, so there is nothing to ask."""
    if guess.table.sheet.is_cut:
        fault = (
            f"The limit is {MAX_PATIENTS:,} patients, in at most {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Save the patients on their own."
        )
    elif not guess.table.is_headed:
        fault = "The list has no row of headings. Add one above the first patient."
    else:
        return
    guess.findings.doubts.clear()
    raise refusal(fault)


def _check_columns(guess: Guess) -> None:
    needs = guess.needs
    for role in set(guess.roles.values()) - set(REPEATABLE):
        if len(held := guess.holder(role)) > 1:
            both = listed(quoted(each.name) for each in held)
            raise refusal(f"{both} are each given as “{needs.roles[role].label}”. Ignore one.")
    for suffix in needs.ladders:
        if not guess.dose_columns(suffix):
            raise refusal(
                "No column gives the dose. In the row of headings, head a column "
                f'"level{suffix}" or "dose{suffix}".'
            )
    if needs.study.within and not guess.holder("arm"):
        raise refusal('No column gives the arm. In the row of headings, head a column "arm".')
    if not guess.outcome_columns:
        raise refusal('No column gives the outcome. In the row of headings, head a column "dlt".')
