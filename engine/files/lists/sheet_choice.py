"""Which sheets of a workbook are read, and whether another holds patients too."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from engine.common.wording import listed, quoted, some_of
from engine.files.lists.contents import Contents
from engine.files.lists.guesses import Guess
from engine.files.lists.questions import Doubt, Option, reading_only
from engine.files.lists.table import Line
from engine.study.record import ListAnswers


def _name(guess: Guess) -> str:
    return guess.table.sheet.name


def _likeness(guess: Guess) -> tuple[int, ...]:
    """How like a patient list a sheet is, as a key to sort by."""
    parts = all(map(guess.dose_columns, guess.needs.ladders)) + bool(guess.outcome_columns)
    table = guess.table
    return parts == 2, bool(table.lines), not guess.has_totals, not table.sheet.is_hidden, parts


def _patient_names(guesses: Sequence[Guess]) -> set[str]:
    return {
        text
        for guess in guesses
        for each in guess.holder("patient")
        for text in Contents(each, guess.table.lines).texts
    }


@dataclass(frozen=True)
class SheetChoice:
    guesses: Sequence[Guess]
    """One for each sheet."""
    answers: ListAnswers

    def _answer(self, guess: Guess) -> str:
        said = self.answers.sheets.items()
        return next((each for name, each in said if name.casefold() == _name(guess).casefold()), "")

    @cached_property
    def chosen(self) -> list[Guess]:
        free = [each for each in self.guesses if not self._answer(each)]
        named = [each for each in self.guesses if self._answer(each) == "read"]
        return named or [max(free or self.guesses, key=_likeness)]

    @cached_property
    def unread(self) -> list[Guess]:
        return [each for each in self.guesses if all(each is not own for own in self.chosen)]

    def has_patients(self, guess: Guess) -> bool:
        """Whether a sheet that is not read may hold some, whatever its headings."""
        table, ladders = guess.table, guess.needs.ladders.values()
        # A sheet that carries on from another may have no headings at all.
        lines = table.lines if table.is_headed else [Line(*each) for each in table.sheet.rows]
        if table.sheet.is_cut or guess.has_totals or not lines:
            return table.sheet.is_cut
        columns = [Contents(each, lines) for each in table.columns]
        doses = {each.at for each in guess.dose_columns()} or {
            each.column.at for each in columns if any(map(each.are_doses, ladders))
        }
        has_dlts, names = bool(guess.outcome_columns), _patient_names([guess])
        if names and table.is_headed and names <= _patient_names(self.chosen):
            return bool(doses) and has_dlts
        has_flags = any(each.are_outcomes for each in columns if each.column.at not in doses)
        return bool(doses and (has_dlts or has_flags or names)) or bool(names and has_dlts)

    def note(self) -> str:
        read = [quoted(_name(each)) for each in self.chosen if _name(each)]
        note = f"Read from the sheet{'s' if len(read) > 1 else ''} {listed(read)}." if read else ""
        unread = [quoted(_name(each)) for each in self.unread]
        return f"{note} Sheets not read: {some_of(unread)}." if unread else note

    def doubt(self) -> Doubt | None:
        rivals = [
            _name(each)
            for each in self.unread
            if not self._answer(each) and self.has_patients(each)
        ]
        if not rivals:
            return None
        chosen = list(map(_name, self.chosen))
        both = [name for name in map(_name, self.guesses) if name in (*chosen, *rivals)]

        def reading(names: list[str]) -> Option:
            words = f"Read {listed(map(quoted, names))}" + (", in turn" if names[1:] else " alone")
            return Option(words, reading_only(names, both))

        alone, names = [reading([each]) for each in rivals], listed(map(quoted, both))
        return Doubt(
            f"The sheets {names} each look like a patient list. Which count?",
            [reading(both), reading(chosen), *alone],
            alone,
            f"The same patients are on {names}.",
        )
