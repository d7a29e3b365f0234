"""The account of a reading: what each column was taken for, and what became of each line."""

import re
from collections.abc import Iterator, Sequence

from engine.common.wording import counted, listed, quoted
from engine.files.lists.contents import Contents
from engine.files.lists.findings import ABOUT_PATIENTS, IN_ANOTHER_ARM, WHY_LEFT_OUT
from engine.files.lists.guesses import Guess
from engine.files.lists.questions import EVERY_OTHER
from engine.files.lists.records import Entry
from engine.files.lists.roles import IGNORE, OUTCOME_ROLES, column_key, heading_key, short_name
from engine.files.lists.table import Column
from engine.patients.reading import ColumnRead, LineLeftOut, Reading
from engine.patients.traits import TRAITS

_CDISC = {
    "patient": "usubjid|subjid",
    "dose": "trt01a|trta|actarm|exdose",
    "combination": "trt01a|trta|actarm",
    "start_date": "trtsdt|trtsdtm|tr01sdt|rfxstdtc|exstdtc",
    "dlt": "dltfl",
    "evaluable": "dltevlfl|dltevfl",
    "grade": "aetoxgr|aetoxgrn",
}
_ON_THE_BLANK_SHEET = {"start_date": "First dose"}
"""The blank sheet's other headings are the names of their roles, or of their drugs."""
_UNUSED_ROLES = {"secondstage", *(each.key for trait in TRAITS for each in trait.columns(()))}
"""Roles that a study may have no use for. Such a heading is known, although it is not read."""
_FIGURES = r"[-+]?[\d.,]+ ?(%|d|days?|w|wks?|weeks?)?"


def _is_known(guess: Guess, column: Column, role: str) -> bool:
    """Whether the heading leaves no doubt of the role."""
    needs, key = guess.needs, heading_key(column.name)
    sheet = needs.dose_headings | _ON_THE_BLANK_SHEET
    names = role, short_name(role), needs.roles[role].label, sheet.get(role, role)
    is_of_a_drug = needs.study.within and re.fullmatch(r"dose\d", key)
    if key in map(heading_key, names) or is_of_a_drug:
        return True
    has_rival = role in guess.contested and role != "patient"
    return role in _CDISC and bool(re.fullmatch(_CDISC[role], key)) and not has_rival


def _contents_in_words(seen: Contents) -> str:
    """What an unread column holds, if that could have changed the advice."""
    if heading_key(seen.column.name) in _UNUSED_ROLES:
        return ""
    kinds = {
        "dates": seen.are_dates,
        "yes and no": seen.are_outcomes,
        "numbers": seen.mostly(_FIGURES),
    }
    return next((kind for kind, holds in kinds.items() if holds), "")


def _columns(guess: Guess) -> Iterator[ColumnRead]:
    answers, needs = guess.answers, guess.needs
    confirmed = {column_key(name): each for name, each in answers.confirmed.items()}
    for seen in guess.seen:
        column, role = seen.column, guess.roles.get(seen.column.at)
        name = quoted(column.name)
        is_settled = guess.is_answered(column) or confirmed.get(column_key(column.name)) == (
            short_name(role or IGNORE)
        )
        if role:
            is_guess = not (is_settled or _is_known(guess, column, role))
            text = f"{needs.roles[role].label} is taken from {name}."
            yield ColumnRead(column.name, short_name(role), is_guess, text)
        elif column.headings or seen.texts:
            holds = _contents_in_words(seen)
            is_settled |= answers.columns.get(EVERY_OTHER) == IGNORE
            text = f"{name} is not read" + (f", although it holds {holds}." if holds else ".")
            yield ColumnRead(column.name, None, bool(holds) and not is_settled, text)


def _lines_left_out(guess: Guess, patients: set[int], sheet: str) -> Iterator[LineLeftOut]:
    table = guess.table
    lines, filled = {each.number: each for each in table.lines}, dict(table.sheet.rows)
    kinds = {row: why for why, rows in guess.findings.left_out.items() for row in rows}
    for row in range(1, max(filled) + 1):
        if row in patients:
            continue
        if row in table.of_other_arms:
            yield LineLeftOut(row, IN_ANOTHER_ARM, sheet=sheet)
        elif row not in lines:
            is_above = row < table.sheet.rows[table.heading_row][0]
            why = "above the headings" if is_above else "the headings" if row in filled else "empty"
            yield LineLeftOut(row, why, sheet=sheet)
        else:
            had_dlt = kinds[row] in ABOUT_PATIENTS and guess.shows_dlt(lines[row])
            yield LineLeftOut(row, WHY_LEFT_OUT[kinds[row]], had_dlt, sheet)


def _dlts_in_words(guesses: Sequence[Guess], entries: Sequence[Entry]) -> str:
    dlts, clear = (
        list(dict.fromkeys(quoted(each.name) for guess in guesses for each in guess.holder(role)))
        for role in OUTCOME_ROLES
    )
    source = f"any of {listed(dlts)}" if len(dlts) > 1 else "".join(dlts)
    outcomes = [each.fields["dlt"] for each in entries]
    parts = [
        f"Yes for {counted(outcomes.count(True), 'patient')}",
        f"No for {outcomes.count(False)}",
    ]
    if None in outcomes:
        parts.append(f"no outcome for {outcomes.count(None)}")
    return (
        f"DLT is taken from {source or f'the lack of a tick in {listed(clear)}'}: {listed(parts)}."
    )


def reading_of(guesses: Sequence[Guess], entries: Sequence[tuple[Guess, Entry]]) -> Reading:
    columns: dict[tuple[str, str | None], ColumnRead] = {}
    left_out: list[LineLeftOut] = []
    for guess in guesses:
        columns |= {(each.heading, each.role): each for each in _columns(guess)}
        rows = {entry.row for own, entry in entries if own is guess}
        left_out += _lines_left_out(guess, rows, guess.table.sheet.name if guesses[1:] else "")
    return Reading(
        tuple(columns.values()),
        _dlts_in_words(guesses, [entry for _, entry in entries]),
        lines=sum(each.table.sheet.rows[-1][0] for each in guesses),
        patients=len(entries),
        left_out=tuple(left_out),
    )
