"""Dates, as people and programs write them."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache

from engine.common.problems import refusal
from engine.common.wording import folded, listed, quoted
from engine.files.lists.cells import fault_in

_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_NAMES = [each[:3].title() for each in _MONTHS]
_TIME = re.compile(
    r"(?:[ t,]+|(?<=\d{4}):)\d{1,2}:\d\d.*|(?<=\d)t\d\d(\d\d){0,2}(z|[-+]\d\d(:?\d\d)?)?$"
)
_MONTH = f"({'|'.join(_MONTHS)})[a-z]*"
_NEARLY = re.compile(rf"\d\d?([/.-])\d\d?\1\d{{2,4}}|\d\d?\W*{_MONTH}(\W*\d+)?|{_MONTH}\W*\d\d?")
_WEEKDAY = re.compile(r"^(mardi|martes|martedi)\b")
EXCEL_DAY_0, _SAS_DAY_0 = date(1899, 12, 30), date(1960, 1, 1)


def _valid(year: int, month: int, day: int) -> date | None:
    try:
        return (
            date(year + 2000 * (year < 100), month, day)
            if year < 100 or 1950 < year < 2200
            else None
        )
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def readings(text: str, day_0: date = EXCEL_DAY_0) -> tuple[date | None, date | None]:
    """The date if days come before months, and if they come after."""
    plain = _WEEKDAY.sub("", _TIME.sub("", folded(text)[:60]))
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", plain, re.ASCII):
        # In Excel's count these would be before 1982. SAS and Stata count from 1960.
        return ((_SAS_DAY_0 if plain[0] == "2" else day_0) + timedelta(int(plain[:5])),) * 2
    plain = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", plain)
    numbers = re.findall(r"\d+", plain, re.ASCII)
    months = [
        month
        for word in re.findall("[a-z]+", plain)
        for month, pattern in enumerate(_MONTHS, start=1)
        if re.match(pattern, word)
    ]
    if len(months) + len(numbers) != 3 or len(months) > 1 or max(map(len, numbers)) > 4:
        return None, None
    values, is_year_first = list(map(int, numbers)), len(numbers[0]) == 4
    if months:
        return (_valid(values[not is_year_first], months[0], values[is_year_first]),) * 2
    if is_year_first:
        return (_valid(*values),) * 2
    if len(numbers[2]) not in (2, 4):
        return None, None
    return _valid(values[2], values[1], values[0]), _valid(values[2], values[0], values[1])


def looks_like_one(text: str) -> bool:
    """Whether it is meant as a date, even if it lacks its year or cannot be."""
    return any(readings(text)) or bool(_NEARLY.fullmatch(folded(text)))


def is_day_first(texts: Iterable[str]) -> bool | None:
    """What some dates settle between them. `None` if they settle nothing, or disagree."""
    proofs = {
        first is not None
        for first, second in map(readings, texts)
        if (first is None) != (second is None)
    }
    return proofs.pop() if len(proofs) == 1 else None


def order_in(heading: str) -> bool | None:
    """Whether a heading such as "Start (dd/mm/yyyy)" puts the day first."""
    found = re.search(r"(?<![a-z/.-])(dd?|jj|tt|mm?)[/.-](dd?|mm?)[/.-][yaj]{2}", folded(heading))
    return None if found is None else found[1][0] != "m"


def ambiguity_of(text: str) -> str:
    """Empty unless the order of day and month matters."""
    if len(found := sorted(set(filter(None, readings(text))))) < 2:
        return ""
    either = listed((f"{each.day} {_NAMES[each.month - 1]} {each.year}" for each in found), "or")
    return f"{quoted(text)} is an ambiguous date: it could be {either}."


def read_date(text: str, day_first: bool | None = None, day_0: date = EXCEL_DAY_0) -> date:
    """
    >>> read_date("6th Jan 2025"), read_date("13.01.25 09:30")
    (datetime.date(2025, 1, 6), datetime.date(2025, 1, 13))
    """
    first, second = readings(text, day_0)
    if day_first is None and (doubt := ambiguity_of(text)):
        raise refusal(f"{doubt} Write it as year-month-day.")
    if found := (first or second) if day_first is None else (first if day_first else second):
        return found
    order = f" with the {'day' if day_first else 'month'} first" if first or second else ""
    raise refusal(
        f"{fault_in(text)} as a date{order}. Write it as year-month-day, such as 2026-03-31."
    )
