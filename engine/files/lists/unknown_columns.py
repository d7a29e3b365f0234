"""Columns whose headings tell us nothing for certain, judged by what the patients' rows hold."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from engine.common.problems import InputError
from engine.common.wording import quoted
from engine.files.lists import cells, dates, hints
from engine.files.lists.cells import Standing
from engine.files.lists.contents import Contents
from engine.files.lists.dlt_columns import FORM_STATUS
from engine.files.lists.guesses import Guess
from engine.files.lists.questions import EVERY_OTHER, Doubt, assigning
from engine.files.lists.roles import IGNORE
from engine.files.lists.table import Column, Line
from engine.files.lists.values import OUTCOMES, read_share
from engine.patients.traits import covariate_key
from engine.study.schedules import UNIT, unit_key

_OF_FLAGS = {
    "evaluable": "Yes means evaluable",
    "not_evaluable": "Yes means not evaluable",
    "window_complete": "Yes means the DLT window is complete",
    "backfill": "Yes means backfill",
    "second_stage": "Yes means the second stage",
}
_MEANINGS = _OF_FLAGS | {
    "dlt": "Yes means a DLT",
    **{key: f"Yes means {each.noun}" for key, each in OUTCOMES.items()},
    "standing": "It says how each patient counts",
    "start_date": "It is the date of the first dose",
    "dlt_date": "It is the date of the DLT",
    "window_end": "It is the date the DLT window ends",
    "last_seen": "It is the date up to which they were watched",
    "followup": "It is the time watched",
    "window_share": "It is the share of the DLT window watched",
}
_WORDS_THAT_MATTER = set(Standing) - {Standing.UNTREATED, Standing.PLACEBO}


def _is_background(column: Column) -> bool:
    """Whether all of a heading is background. "Site no." is, and "First dose at site" is not."""
    if column.says(f"{hints.COMMENT}|{hints.OF_THE_PAST}"):
        return True
    rest = re.sub(rf"\b({hints.BACKGROUND}|{hints.FILLERS})\b(?<! )", "", column.words)
    return column.says(hints.BACKGROUND) and not rest.strip()


def _is_a_level(text: str, levels: Sequence[str]) -> bool:
    try:
        return bool(cells.read_choice(text, levels))
    except InputError:
        return False


@dataclass(frozen=True)
class UnknownColumns:
    guess: Guess
    lines: Sequence[Line]

    @cached_property
    def _had_dlt(self) -> list[bool]:
        return list(map(self.guess.shows_dlt, self.lines))

    def doubts(self) -> Iterator[Doubt]:
        if self.guess.answers.columns.get(EVERY_OTHER) == IGNORE:
            return
        for column in (each.column for each in self.guess.unsettled()):
            seen, is_background = Contents(column, self.lines), _is_background(column)
            if traits := self._traits(seen):
                flags = [] if is_background else self._flag_roles(seen)
                yield self._doubt(column, "has the values of a characteristic", traits + flags)
            elif self._are_shares(seen):
                yield self._doubt(column, "seems to give shares of the window", ["window_share"])
            elif not is_background and (doubt := self._judged(seen)):
                yield doubt

    def _is_free(self, role: str) -> bool:
        guess = self.guess
        held = guess.outcome_columns if role == "dlt" else guess.holder(role)
        is_needed = role in guess.needs.roles and role not in guess.needs.optional_columns
        return is_needed and (role in guess.loose or not held)

    def _doubt(
        self, column: Column, what: str, rivals: Sequence[str], others: Sequence[str] = ()
    ) -> Doubt:
        """`others` are offered too, although they are not likely enough to raise the question."""
        guess, options = self.guess, {}
        rivals, others = (
            [each for each in roles if each in guess.needs.roles] for roles in (rivals, others)
        )
        for role in dict.fromkeys((*rivals, *others)):
            words = _MEANINGS.get(role) or f"It is “{guess.needs.roles[role].label}”"
            displaced = {each.name: IGNORE for each in guess.holder(role) if role in guess.loose}
            options[role] = assigning(words, {column.name: role} | displaced)
        return Doubt(
            f"The column {quoted(column.name)} {what}, which could change the advice. What is it?",
            [*options.values(), assigning("It does not matter here", {column.name: IGNORE})],
            [options[role] for role in rivals],
            f"The column {quoted(column.name)} {what}, but would not change today's advice.",
        )

    def _judged(self, seen: Contents) -> Doubt | None:
        column = seen.column
        if seen.has_errors and not seen.texts:
            fault = cells.error_in_words(next(filter(cells.is_error, seen.cells)))
            text = f"Nothing in the column {quoted(column.name)} can be read. {fault}"
            return Doubt(text, [assigning("It does not matter here", {column.name: IGNORE})])
        if unit := self._other_unit(seen):
            text = (
                f"The column {quoted(column.name)} says {quoted(unit)}, which is not the unit of "
                "the study's doses. Use the same unit in both."
            )
            return Doubt(text, [assigning("It is not the dose's unit", {column.name: IGNORE})])
        # REDCap gives each form a column for whether it has been filled in.
        is_of_a_form = FORM_STATUS.search(column.name)
        if is_of_a_form and not column.says(hints.OF_THE_WINDOW) and self.guess.is_from_redcap:
            return None
        if self._ends_windows_early(seen):
            return self._doubt(column, "has dates before the DLT window's end", ["last_seen"])
        if roles := self._date_roles(seen):
            return self._doubt(column, "has dates that may be recent", roles)
        if roles := self._flag_roles(seen):
            return self._doubt(column, "says yes or no", roles, list(_OF_FLAGS))
        has_stages = "second_stage" in self.guess.needs.roles
        words = _WORDS_THAT_MATTER - (set() if has_stages else {Standing.SECOND_STAGE})
        if told := [each for each in seen.texts if cells.standing_in(each) in words]:
            return self._doubt(column, f"says {quoted(told[0])}", ["standing"])
        if (
            seen.texts
            and column.says("reason")
            and column.says(f"{hints.NEGATION}|{hints.DOES_NOT_COUNT}")
        ):
            return self._doubt(column, "gives reasons", ["not_evaluable"])
        if self._are_times(seen):
            return self._doubt(column, "seems to give times", ["followup"])
        if self._are_repeated_names(seen):
            return Doubt(
                f"Rows seem to be repeated for each {quoted(column.name)}. Keep one row for each "
                "patient.",
                [assigning("Each row is a different patient", {column.name: IGNORE})],
            )
        return None

    def _other_unit(self, seen: Contents) -> str:
        own = {unit_key(each.unit) for each in self.guess.needs.ladders.values()}
        if "" in own or not seen.column.says(r"^(dos\w* )?units?$|\w*dose?u"):
            return ""
        return next(
            (each for each in seen.texts if UNIT.fullmatch(each) and unit_key(each) not in own), ""
        )

    def _traits(self, seen: Contents) -> list[str]:
        return [
            covariate_key(each.name)
            for each in (self.guess.needs.study.covariates if seen.texts else ())
            if self._is_free(covariate_key(each.name))
            and all(_is_a_level(text, each.levels) for text in set(seen.texts))
        ]

    def _flag_roles(self, seen: Contents) -> list[str]:
        says, flags = seen.column.says, {each: cells.flag_in(each, "x") for each in seen.cells}
        unread = [each for each in seen.texts if flags[each] is None]
        if not seen.texts or 3 * len(unread) > len(seen.texts) or any(map(str.isdigit, unread)):
            return []
        if says(hints.NUMBERING) and all(map(str.isdigit, seen.texts)):
            return []
        missing = [each for each in (*OUTCOMES, "dlt") if self._is_free(each)]
        # Whatever counts from 1 says only 1 at first, and that is not a DLT in everyone.
        if set(seen.texts) == {"1"} and not says(hints.OF_THE_OUTCOME):
            missing = [each for each in missing if each != "dlt"]
        if says(hints.OF_ANOTHER_AIM):
            return [each for each in missing if each != "dlt"]
        told = [role for role, hint in hints.OF_FLAGS.items() if says(hint)][:1]
        is_yes = [bool(flags[each]) for each in seen.cells]
        is_beside_dlts = seen.column.box and any(each.box for each in self.guess.holder("dlt"))
        if (says(hints.DLT) or is_beside_dlts) and not (told or missing) and any(is_yes):
            told = ["dlt"] if not says(hints.NOT_THE_OUTCOME) else []
        # A flag that is the same for all cannot mean that nobody counts, unless its heading says
        # so. Nor does a mark for having had a DLT stop a patient counting.
        if all(is_yes) or not any(is_yes) or is_yes == self._had_dlt:
            return told + missing
        has_noes = False in flags.values()
        usual = ["evaluable", "not_evaluable"] if has_noes else ["not_evaluable", "backfill"]
        # A second stage comes last, so its mark is on the last rows.
        return told + missing + usual + ["second_stage"] * (is_yes == sorted(is_yes))

    def _date_roles(self, seen: Contents) -> list[str]:
        guess, needs = self.guess, self.guess.needs
        # A number in the 20,000s is a date to SAS, but may as well be a code.
        if not seen.are_dates or (seen.mostly(r"2\d{4}") and not seen.column.says(hints.DATE)):
            return []
        if all(had or not each for had, each in zip(self._had_dlt, seen.cells, strict=True)):
            return ["dlt_date"] * (self._is_free("dlt_date") and needs.times_dlts)
        lacks_latest = (
            seen.cells[0] and not seen.cells[-1] and not seen.column.says(hints.AN_ENDING)
        )
        order, ages = dates.is_day_first(seen.texts), [0] * bool(seen.has_errors or lacks_latest)
        for text in filter(dates.looks_like_one, seen.texts):
            both = dates.readings(text, guess.table.sheet.day_0)
            days = list(filter(None, both if order is None else [both[not order]]))
            # One that cannot be read may be recent.
            ages += [(needs.as_of - each).days for each in days] or [0]
        is_recent = any(0 <= each < needs.horizon for each in ages)
        is_soon = any(-needs.study.timing.dlt_window <= each < 0 for each in ages)
        is_timed = guess.holder("start_date", "followup", "window_end")
        return ["start_date"] * (is_recent and self._is_free("start_date")) + ["window_end"] * (
            is_soon and not is_timed
        )

    def _ends_windows_early(self, seen: Contents) -> bool:
        """Whether it shows a patient who would count as free of DLT, but was last seen too soon."""
        guess, starts = self.guess, self.guess.holder("start_date")
        if not (starts and seen.are_dates and seen.column.says(hints.LAST_SEEN)):
            return False
        window, day_0 = guess.needs.study.timing.dlt_window, guess.table.sheet.day_0
        as_of = guess.needs.as_of
        for line, text, had_dlt in zip(self.lines, seen.cells, self._had_dlt, strict=True):
            ways = (dates.readings(each, day_0) for each in (line[starts[0]], text))
            for first, last in () if had_dlt else zip(*ways, strict=True):
                if first and last and 0 <= (last - first).days < window <= (as_of - first).days:
                    return True
        return False

    def _are_shares(self, seen: Contents) -> bool:
        """Whether values are shares, like TITE weights: 1 for a whole window, less for a part."""
        column = seen.column
        if self.guess.holder("followup") or not seen.texts or seen.are_dates:
            return False
        try:
            shares = [read_share(each, column) for each in seen.texts]
        except InputError:
            return False
        is_named = column.says(f"{hints.SHARE}|{hints.OF_THE_WINDOW}")
        ends_in_parts = shares[0] == 1 and shares == sorted(shares, reverse=True)
        is_of_another = column.says(r"dos\w*|complian\w*|adheren\w*|body|kg|lvef|ef|sat\w*")
        has_parts = any(0 < each < 1 for each in shares)
        return has_parts and (is_named or ends_in_parts) and not is_of_another

    def _are_times(self, seen: Contents) -> bool:
        if self.guess.holder("followup") or not self._is_free("start_date") or seen.are_dates:
            return False
        return seen.mostly(r"[\d.,]+ ?(d|days?|w|wks?|weeks?)|day ?\d+") or (
            seen.column.says(hints.TIME) and seen.mostly(r"[\d.,]+")
        )

    def _are_repeated_names(self, seen: Contents) -> bool:
        """Whether names repeat, as in a list with a row for each visit."""
        column = seen.column
        if self.guess.holder("patient") or column.says(f"cohort|of|{hints.VISIT}"):
            return False
        has_visits = any(each.column.says(hints.VISIT) for each in self.guess.unsettled())
        is_told = column.says(hints.PATIENT) or (column.at == 0 and has_visits)
        return is_told and len(set(seen.texts)) < len(seen.texts)
