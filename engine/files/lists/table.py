"""The table on a sheet: its row of headings, what they say of units and codes, and its lines."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from engine.common.wording import folded
from engine.files.lists import cells, dates
from engine.files.lists.doses import is_dose
from engine.files.lists.roles import BRACKETS, ListNeeds, column_key, heading_key
from engine.files.lists.sheets import Row, Sheet
from engine.study.ladder import Ladder
from engine.study.schedules import UNIT, unit_key

HEADING_ROWS = 30
_LONGEST_NAME = 200
_CODE_FIRST = re.compile(r"(?<![\w.-])(-?\d+)\s*[=:]\s*(.+?)\s*(?=[,;/|]?\s*-?\d+\s*[=:]|[)\]]|$)")
_CODE_LAST = re.compile(r"([^\W\d][^=:,;/|(\[\d]*?)\s*=\s*(-?\d+)(?![\w.])")
_CODE_BARE = re.compile(r"(?<![\w.])(\d)\s*[-–,]?\s*(yes|no)\b", re.I)
_HINT = re.compile(
    r"[(\[].*[)\]]|y(es)?\s*/\s*no?|[01]\s*/\s*[01]|days?|weeks?|.*\d\s*=.*|[dmy]+([/.-][dmy]+){2}"
)
_BOX = re.compile(r"\(choice\s*=(.+)\)|___(\w+)$", re.I)
_TELLING = re.compile(r"\b(dlts?|dos[ei]\w*|level|patient|subject|id)\b")


def words_of(heading: str) -> str:
    """
    >>> words_of("DLTEvaluable_C1")
    'dlt evaluable c 1'
    """
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", heading)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", folded(parted)))


@dataclass(frozen=True)
class Column:
    at: int
    name: str
    """The column's heading, made unlike any other. Messages and answers go by it."""
    headings: tuple[str, ...]
    """The whole heading, and then any parts that it has."""
    coding: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def words(self) -> str:
        return words_of(" ".join(self.headings))

    def says(self, pattern: str) -> bool:
        return bool(re.search(rf"\b(?:{pattern})\b", self.words))

    def dose_unit(self, ladder: Ladder) -> str:
        """The unit that a heading gives, in brackets, or as the heading's last words."""
        for heading in self.headings:
            tail = re.sub(r"(?<=g)[ _](?=kg|m2)", "/", BRACKETS.sub("", heading)).replace("_", " ")
            for text in (*BRACKETS.findall(heading), *tail.split()[1:]):
                if ladder.unit.strip() and unit_key(text) == unit_key(ladder.unit):
                    return ladder.unit
                found = UNIT.match(text.strip().removeprefix("in "))
                if found and folded(text) != folded(ladder.name):
                    return found[0]
        return ""

    @property
    def time_unit(self) -> str:
        found = re.search(r"\b(weeks?|wks?|months?|mos?|years?|hours?|cycles)\b", self.words)
        return found[1] if found and not self.says("days") else ""

    @cached_property
    def box(self) -> str:
        """The choice that a REDCap checkbox stands for: its words, or else its code."""
        found = next(filter(None, map(_BOX.search, self.headings)), None)
        return (found[1] or found[2]).strip(" '\"") if found else ""

    def decoded(self, text: str) -> str:
        return self.coding.get(cells.code_key(text), text) if self.coding else text


@dataclass
class Line:
    number: int
    cells: list[str]
    repeats: list["Line"] = field(default_factory=list)
    """Further rows of the same patient."""

    @property
    def rows(self) -> list["Line"]:
        return [self, *self.repeats]

    def own(self, column: Column) -> str:
        return self.cells[column.at] if column.at < len(self.cells) else ""

    def __getitem__(self, column: Column) -> str:
        if (text := self.own(column)) or not self.repeats:
            return text
        return next(filter(None, (each.own(column) for each in self.repeats)), "")


def _coding(heading: str) -> dict[str, str]:
    """
    >>> _coding("DLT (1=No; 2=Yes)") == _coding("DLT No = 1, Yes = 2") == {"1": "No", "2": "Yes"}
    True
    """

    def flags(coding: dict[str, str]) -> int:
        return sum(cells.flag_in(each) is not None for each in coding.values())

    bare = dict(_CODE_BARE.findall(heading.replace("_", " ")))
    last = {
        code: re.sub(r".* (yes|no)$", r"\1", word, flags=re.I)
        for word, code in _CODE_LAST.findall(heading)
    }
    ways = dict(_CODE_FIRST.findall(heading)), last, bare if len(bare) > 1 else {}
    return max(ways, key=lambda each: (len(each), flags(each)))


def is_value(text: str, needs: ListNeeds) -> bool:
    """Whether it is what a patient's row holds, and no heading would be."""
    if re.fullmatch(r"[-+\d.,]+", text) or any(dates.readings(text)):
        return True
    is_heading = needs.role_headed(text)[0]
    return not is_heading and any(is_dose(text, each) for each in needs.ladders.values())


def _is_worded_dose(text: str, needs: ListNeeds) -> bool:
    """Whether a cell such as "Level 1" is a dose, as it is below another heading."""
    return "_" not in text and any(is_dose(text, each) for each in needs.ladders.values())


def _may_be_headings(rows: Sequence[Row], at: int, needs: ListNeeds) -> bool:
    texts = list(filter(None, rows[at][1]))
    is_below_another = any(sum(map(bool, line)) >= len(texts) for _, line in rows[:at])
    return not (is_below_another and any(_is_worded_dose(each, needs) for each in texts[:200]))


def _is_telling(text: str, needs: ListNeeds) -> bool:
    return bool(needs.role_headed(text)[0] or (len(text) < 80 and _TELLING.search(words_of(text))))


def _merit(line: Sequence[str], needs: ListNeeds, answered: Collection[str]) -> tuple[int, ...]:
    """How much a row looks like headings."""
    texts = [each[:_LONGEST_NAME] for each in line[:200] if each]
    names = [each for each in texts if not is_value(each, needs)]
    roles = {needs.role_headed(each)[0] for each in names} - {""}
    is_whole = "dlt" in roles and any(each.startswith(("level", "dose")) for each in roles)
    telling = sum(_is_telling(each, needs) or heading_key(each) in answered for each in names)
    return len(texts) > 1, is_whole, names == texts, min(telling, 3), len(roles), len(names)


def _is_hint(text: str) -> bool:
    """Whether a cell is only a hint, such as a unit or "(Y/N)"."""
    return bool(_HINT.fullmatch(folded(text[:_LONGEST_NAME])) or UNIT.fullmatch(text))


def _heading_rows(sheet: Sheet, at: int, needs: ListNeeds) -> slice:
    """The row at that place, with the one above or below it if the headings take two."""
    (number, _), below = sheet.rows[at], sheet.rows[at + 1 : at + 2]
    firsts = {first[0] for place, first in sheet.merged.items() if place[0] == number}
    if at and sheet.rows[at - 1][0] in firsts:
        return slice(at - 1, at + 1)
    texts = [each for _, line in below for each in line if each]
    pairs = (pair for _, line in below for pair in zip(sheet.rows[at][1], line, strict=False))
    if known := [text for title, text in pairs if text and needs.role_headed(title)[0]]:
        texts = known
    words = [each for each in texts if not _is_hint(each)]
    if any(is_value(each, needs) or cells.flag_in(each) is not None for each in words):
        return slice(at, at + 1)
    if any(_is_worded_dose(each, needs) for each in words):
        return slice(at, at + 1)
    are_headings = sum(bool(needs.role_headed(each)[0]) for each in words) > 1
    return slice(at, at + 1 + (number in firsts or len(words) < len(texts) or are_headings))


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    heading_row: int
    """The heading row's place among the rows that are not empty."""
    columns: list[Column]
    lines: list[Line]
    is_headed: bool
    of_other_arms: frozenset[int] = frozenset()
    """The rows that are not among the lines, since one arm is read at a time."""

    @classmethod
    def on(
        cls,
        sheet: Sheet,
        needs: ListNeeds,
        answered: Sequence[str] = (),
        heading_row: int | None = None,
    ) -> Self:
        """`answered` are headings whose roles are known."""
        rows, keys = sheet.rows, set(map(heading_key, answered))
        if not rows:
            return cls(sheet, 0, [], [], is_headed=False)
        if heading_row is None:
            places = range(min(len(rows), HEADING_ROWS))
            heading_row = max(
                (at for at in places if _may_be_headings(rows, at, needs)),
                key=lambda at: _merit(rows[at][1], needs, keys),
            )
        headings, titles = _heading_rows(sheet, heading_row, needs), rows[heading_row][1]
        width = max(
            at + 1 for _, line in rows[headings.start :] for at, cell in enumerate(line) if cell
        )
        is_headed = not any(is_value(each, needs) for each in titles if each) or any(
            needs.role_headed(each)[0] not in ("", "dlt") for each in titles
        )
        lines = [Line(*each) for each in rows[headings.stop :]]
        return cls(
            sheet, heading_row, list(_columns(sheet, rows[headings], width)), lines, is_headed
        )


def _columns(sheet: Sheet, rows: Sequence[tuple[int, list[str]]], width: int) -> Iterator[Column]:
    taken = set[str]()
    for at in range(width):
        texts = []
        for number, line in rows:
            place = sheet.merged.get((number, at), (number, at))[1] if len(rows) > 1 else at
            texts.append(" ".join(line[place].split())[:_LONGEST_NAME] if place < len(line) else "")
        parts = list(dict.fromkeys(filter(None, texts)))
        name = whole = " ".join(parts)[:_LONGEST_NAME].replace('"', "'")
        if not whole or column_key(whole) in taken:
            name = f"{whole} (column {at + 1})" if whole else f"column {at + 1}"
        taken.add(column_key(name))
        # "Date" below "DLT" is a heading of its own, and "(Y/N)" below it is not.
        is_hinted = len(parts) == 2 and _is_hint(parts[1])
        headings = (
            [f"{parts[0]} ({parts[1].strip('()[]')})"] if is_hinted else [whole, *parts[::-1]]
        )
        described = [each[:_LONGEST_NAME] for each in sheet.descriptions[at : at + 1]]
        headings = list(dict.fromkeys(filter(None, (*headings, *described))))
        coding = sheet.codings.get(at) or next(filter(None, map(_coding, headings)), {})
        yield Column(at, name, tuple(headings), coding)


def has_headings(sheet: Sheet, needs: ListNeeds) -> bool:
    """Whether pasted cells are a list, and not just some patients' values."""
    if not sheet.rows:
        return False
    table = Table.on(sheet, needs, list(needs.study.trial.list_answers.columns))
    texts = [each for each in sheet.rows[table.heading_row][1] if each]
    is_told = any(_is_telling(each, needs) and cells.flag_in(each, "dlt") is None for each in texts)
    return len(texts) > 1 and is_told and table.is_headed
