"""Doses that are typed or pasted as a protocol's table has them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from engine.common.problems import refusal
from engine.common.wording import folded
from engine.study.draft import is_number
from engine.study.ladder import LEVEL_WORD, label_key
from engine.study.schedules import UNIT, Schedule, split_unit, unit_key
from ui.editing.pasting import Block
from ui.editing.typed import read_number

_AMOUNT = re.compile(r"((?:\d{1,3}(?:\s\d{3})+|[\d.,]*\d)(?:[.,]\d+)?)\s*(.*)", re.S)
_LABEL = r"[-+−–]?\s?\d{1,2}[a-z]?"
_START = re.compile(r"\(?\b(starting|start|initial)\b( dose)?( level)?\)?", re.I)
# "1 000 mg" is one number, and "1 100 mg" a level and its dose only among other such lines.
_LEVEL_FIRST = re.compile(
    rf"((?:{LEVEL_WORD})?{_LABEL}\*?(?:\s*\([^)\d]*\))?)[:\s]+((?!0\d)\d.*)", re.I
)


@dataclass(frozen=True)
class Rung:
    amount: Any
    """Text, if it cannot be read."""
    unit: str = ""
    schedule: str = ""
    label: str = ""
    is_start: bool = False

    def amount_in(self, unit: str) -> Any:
        """The amount in a unit. In any other unit it stays text, which validation then names."""
        is_alike = not self.unit or unit_key(self.unit) == unit_key(unit)
        return self.amount if is_alike else f"{self.amount} {self.unit}"


def rung_of(cell: str, own_unit: str) -> Rung:
    """
    >>> rung_of("2,5 mg/m2 twice daily", "mg")
    Rung(amount=2.5, unit='mg/m2', schedule='twice daily', label='', is_start=False)
    """
    found = _AMOUNT.fullmatch(" ".join(cell.split()))
    if is_number(value := read_number(cell)) or not found:
        return Rung(value)
    unit, rest = split_unit(found[2], own_unit)
    if not unit and not Schedule.of(rest).rhythm:
        # A word that is no schedule is a unit of the study's own.
        unit, _, rest = rest.partition(" ")
    if not is_number(amount := read_number(found[1])) or (unit and not unit[0].isalpha()):
        return Rung(cell)
    return Rung(amount, unit, re.sub(r"^\((.*)\)$", r"\1", rest))


def label_in(cell: str) -> str:
    bare = re.sub(f"^{LEVEL_WORD}(?=.)", "", _START.sub("", cell).strip(" *†:,"), flags=re.I)
    return re.sub(r"^[−–]\s*", "-", bare)


def _is_level(cell: str) -> bool:
    return bool(re.fullmatch(rf"(cohort\s*)?{_LABEL}", label_in(cell), re.I))


def are_levels(cells: Sequence[str]) -> bool:
    """Bare numbers are levels only if they count up or down, as amounts seldom do."""
    if not all(map(_is_level, cells)):
        return False
    if not all(map(str.isdecimal, cells)):
        return True
    steps = sorted(map(int, cells))
    return steps[0] <= 1 and steps == list(range(steps[0], steps[0] + len(steps)))


def _has_a_dose(cells: Sequence[str]) -> bool:
    return any(re.match(r"[-+−–]?\s?[\d.]", each) or _LEVEL_FIRST.match(each) for each in cells)


def _upright(block: Block) -> Block:
    """The cells with a row for each dose, however the table lay."""
    width = max(map(len, block))
    block = [[*row, *[""] * width][:width] for row in block]
    runs_across = width > 2 and are_levels(block[0][1:]) and len(block) < 4
    if len(block) == 1 and not (width < 4 and _is_level(block[0][0]) and _is_named(block[0])):
        runs_across = True
    block = [list(each) for each in zip(*block, strict=True)] if runs_across else block
    if len(block[0]) == 1 and all(parts := [_LEVEL_FIRST.fullmatch(each) for (each,) in block[1:]]):
        first = _LEVEL_FIRST.fullmatch(block[0][0])
        split = [[each[1], each[2]] for each in (first, *parts) if each]
        names = [each for each, _ in split]
        if (first or not _has_a_dose(block[0])) and names not in ([], ["1"]) and are_levels(names):
            return split
    return block


def _is_named(row: Sequence[str]) -> bool:
    """Whether one row is a level with its dose, and not several doses."""
    has_schedule = len(row) == 3 and not is_number(rung_of(row[2], "").amount)
    return len(row) > 1 and (has_schedule or not is_number(read_number(row[0].replace("-", "x"))))


def rungs_of(block: Block, name: str, own_unit: str) -> list[Rung]:
    """Other columns, such as the number of patients, are passed over if headings tell of them."""
    rows = _upright(block)
    headings = [""] * len(rows[0])
    while len(rows) > 1 and not _has_a_dose(rows[0]):
        headings, *rows = rows
    while len(rows) > 1 and not _has_a_dose(rows[-1]) and len(rows[-1][0].split()) > 3:
        rows.pop()
    columns = [list(each) for each in zip(*rows, strict=True)]
    are_amounts = any(re.match(r"[\d.,]{3}|[\d.,]+\s*[^\W\d]{2}", each) for each in columns[0])
    is_told = re.search("level|cohort|dl", headings[0], re.I) and not are_amounts
    has_levels = is_told or are_levels(columns[0])
    labels = columns[0] if len(columns) > 1 and has_levels and not _unit_in(headings[0]) else []
    others = range(bool(labels), len(columns))
    at = _dose_column({each: (headings[each], columns[each]) for each in others}, name, own_unit)
    worded = [
        columns[each]
        for each in others
        if each != at
        and (
            re.search("schedul|regimen|frequen", headings[each], re.I)
            or any(Schedule.of(cell).rhythm for cell in columns[each])
        )
    ]
    rungs = []
    for row, cell in enumerate(columns[at]):
        rung = rung_of(_START.sub("", cell).strip(" *†"), own_unit)
        rungs.append(
            Rung(
                rung.amount,
                rung.unit or (_unit_in(headings[at]) if is_number(rung.amount) else ""),
                " ".join(filter(None, (rung.schedule, *(each[row] for each in worded))))
                or _schedule_in(headings[at]),
                label_in(labels[row]) if labels else "",
                any(map(_START.search, rows[row])),
            )
        )
    return rungs[::-1] if _runs_down(rungs) else rungs


def _unit_in(heading: str) -> str:
    found = re.search(r"[(\[]([^)\]]*)", heading)
    return unit[0] if found and (unit := UNIT.match(found[1].strip())) else ""


def _schedule_in(heading: str) -> str:
    """
    >>> _schedule_in("Dose (mg, twice daily)"), _schedule_in("Dose (mg) BID"), _schedule_in("Dose")
    ('twice daily', 'BID', '')
    """
    rest = split_unit(re.split(r"[(\[]", heading, maxsplit=1)[-1].strip())[1].strip("()[] ")
    return rest if Schedule.of(rest).rhythm and Schedule.of(rest).is_plain else ""


def _dose_column(columns: dict[int, tuple[str, list[str]]], name: str, own_unit: str) -> int:
    def claim(heading: str, cells: list[str]) -> tuple[bool, ...]:
        rungs = [rung_of(each, own_unit) for each in cells]
        has_unit = _unit_in(heading) or any(UNIT.fullmatch(each.unit) for each in rungs)
        is_schedule = all(Schedule.of(each).rhythm and not each[:1].isdigit() for each in cells)
        return (
            any(is_number(each.amount) for each in rungs) and not is_schedule,
            not re.search("total|increase|increment|patients|subjects|%|schedul", heading, re.I),
            bool(name.strip()) and folded(name) in folded(heading),
            bool(has_unit),
            "dose" in folded(heading),
        )

    claims = {at: claim(*each) for at, each in columns.items()}
    if len(best := [at for at, each in claims.items() if each == max(claims.values())]) > 1:
        raise refusal(
            "Several columns could be the doses. Copy only this drug's, with or without its "
            "levels and schedules."
        )
    return best[0]


def _runs_down(rungs: Sequence[Rung]) -> bool:
    levels = [re.match(r"-?\d+", label_key(each.label)) for each in rungs]
    steps = [int(each[0]) for each in levels if each]
    falls = all(upper >= lower for upper, lower in pairwise(steps))
    return len(steps) == len(rungs) and falls and steps[0] > steps[-1]
