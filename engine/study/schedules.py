"""Units and schedules, as protocols and case report forms write them."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from engine.common.wording import folded

_BASE = (
    r"(?:[mµμunk]?g|mcg|(?:milli|micro)?grams?|[mk]?iu|[mk]?u|units?|[mµμu]?l|[mµμun]?mol|c?gy"
    r"|[kmg]bq|[mµμu]?ci|cells|[pc]fu|vp|auc|%)"
)
UNIT = re.compile(rf"{_BASE}(?:\s*(?:/|per\b)\s*[^\s(),;]+)*(?![^\W\d_])", re.I)

_RHYTHMS = {
    "4 a day": r"qid|qds|q6h|(?:four times|4 ?x|4 times) (?:a |per )?da(?:y|ily)",
    "3 a day": r"tid|tds|q8h|(?:three times|3 ?x|3 times) (?:a |per )?da(?:y|ily)",
    "2 a day": r"bid|bd|q12h|every 12 hours|(?:twice|2 ?x|(?:two|2) times) (?:a |per )?da(?:y|ily)",
    "every 2 days": r"qod|q2d|every other day|alternate days",
    "3 a week": r"tiw|(?:three times|3 ?x|3 times) (?:a |per )?week(?:ly)?",
    "2 a week": r"biw|(?:twice|2 ?x) (?:a |per )?week(?:ly)?",
    "every 2 weeks": r"q2w|q14d|fortnightly|every (?:2 weeks|two weeks|14 days|other week)",
    "every 3 weeks": r"q3w|q21d|every (?:3 weeks|three weeks|21 days)",
    "every 4 weeks": r"q4w|q28d|every (?:4 weeks|four weeks|28 days)",
    "1 a week": r"q1?w|every week|(?:once |1 ?x )(?:a |per )?week(?:ly)?|weekly",
    "1 a day": r"od|qd|q24h|every day|(?:once |1 ?x )(?:a |per )?da(?:y|ily)|daily|mane|nocte",
}
_FILLERS = r"po|iv|sc|im|oral(?:ly)?|by mouth|intravenous(?:ly)?|tablets?|capsules?|infusion"
_NO_BREAK = ("no break",)
_OF_CYCLES = {"d", "day", "days", "w", "week", "weeks", "of", "on", "off", "every", "cycle", "per"}
_OF_CYCLES |= {"and", "in", "for", "to", "a", "each", "out", "continuous", "continuously"}
_OF_CYCLES |= {"q", "x"}


_POWER = re.compile(
    r"(?:[x×*·]\s*)?10\s*(?:\^|\*\*|e)\s*[({]?(\d\d?)[)}]?|(?:[x×*·]\s*)?10([⁰¹²³⁴-⁹]{1,2})"
    r"|(million|billion)s?\b",
    re.I,
)


def split_power(text: str) -> tuple[int, str]:
    """The power of ten that a unit begins with, and the rest.

    >>> split_power("x10^6 cells"), split_power("× 10⁸"), split_power("million"), split_power("mg")
    ((6, 'cells'), (8, ''), (6, ''), (0, 'mg'))
    """
    if not (found := _POWER.match(text := text.strip())):
        return 0, text
    digits = folded(found[found.lastindex or 0])
    return int({"million": 6, "billion": 9}.get(digits, digits)), text[found.end() :].strip()


def unit_key(unit: str) -> str:
    text = re.sub(r"\bper\b", "/", folded(unit))
    return re.sub(r"[\s^]", "", text).replace("μ", "u").replace("mcg", "ug")


def split_unit(text: str, own_unit: str = "") -> tuple[str, str]:
    """The unit that a text begins with, and the rest.

    >>> split_unit("mg/m2 twice daily", "mg"), split_unit("BID"), split_unit("drops OD", "drops")
    (('mg/m2', 'twice daily'), ('', 'BID'), ('drops', 'OD'))
    """
    own = re.match(rf"{re.escape(own_unit.strip())}(?![\w/])(?!\s*(/|per\b))", text, re.I)
    found = own if own and own_unit.strip() else UNIT.match(text)
    end = found.end() if found else 0
    return text[:end], text[end:].strip(" ,;:")


@dataclass(frozen=True)
class Schedule:
    """
    >>> Schedule.of("b.i.d. PO") == Schedule.of("Twice a day")
    True
    """

    rhythm: str
    numbers: tuple[str, ...]
    """The numbers of a cycle, as in 21 of 28 days."""
    other_words: tuple[str, ...]

    @classmethod
    @lru_cache(maxsize=256)
    def of(cls, text: str) -> Self:
        rest = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])\.", "", folded(text))))
        rhythms = []
        for name, pattern in _RHYTHMS.items():
            rest, count = re.subn(rf"\b(?:{pattern})\b", " ", rest)
            rhythms += [name] * bool(count)
        words = re.findall(r"[^\W\d]+", re.sub(rf"\b(?:{_FILLERS})\b", " ", rest))
        others = tuple(each for each in words if each not in _OF_CYCLES)
        if not (numbers := tuple(re.findall(r"\d+", rest))) and "continuous" in rest:
            numbers = _NO_BREAK
        return cls(" and ".join(rhythms), numbers, others)

    def __bool__(self) -> bool:
        return bool(self.rhythm or self.numbers or self.other_words)

    @property
    def is_plain(self) -> bool:
        """Whether it can be nothing but a schedule. One number alone may be another dose."""
        has_lone_number = len(self.numbers) == 1 and self.numbers != _NO_BREAK
        return not self.other_words and bool(self.rhythm or not has_lone_number)

    def may_be(self, stated: "Schedule") -> bool:
        """Whether a list's words can mean the study's. Either may leave a part unsaid."""
        pairs = (self.rhythm, stated.rhythm), (self.numbers, stated.numbers)
        return set(self.other_words) <= set(stated.other_words) and all(
            mine == theirs for mine, theirs in pairs if mine and theirs
        )
