"""Typed text to values and back. What cannot be read stays text, which validation then names."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import zip_longest
from typing import Any

from engine.common.wording import DAYS_A_MONTH, number
from engine.study.draft import is_number

_PLAIN = re.compile(r"[-+]?(\d{1,20}\.?\d{0,20}|\.\d{1,20})(e[-+]?\d{1,2})?", re.ASCII | re.I)
_SPACED_THOUSANDS = re.compile(r"\d{1,3}(\s\d{3})+([.,]\d+)?")
_COMMA_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_ANY_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")


def _decimal(text: str) -> Decimal | None:
    text = text.strip().replace("−", "-")
    if _SPACED_THOUSANDS.fullmatch(text):
        text = "".join(text.split())
    elif _COMMA_THOUSANDS.fullmatch(text):
        if text.count(",") == 1 and "." not in text:
            # 1,250 is 1.25 in Paris and 1250 in London.
            return None
        text = text.replace(",", "")
    text = text.replace(",", ".")
    return Decimal(text) if _PLAIN.fullmatch(text) else None


def read_number(text: str) -> Any:
    """
    >>> read_number("2,5"), read_number("1 250"), read_number("1,250")
    (2.5, 1250, '1,250')
    """
    value = _decimal(text)
    if value is None:
        return text
    return int(value) if value == value.to_integral_value() else float(value)


def read_whole(text: str) -> Any:
    """
    >>> read_whole("10,000"), read_whole("10.000")
    (10000, 10000)
    """
    is_grouped = _ANY_THOUSANDS.fullmatch(text.strip())
    return read_number(re.sub("[.,]", "", text) if is_grouped else text)


def read_percent(text: str) -> Any:
    """
    >>> read_percent("33,3 %")
    0.333
    """
    value = _decimal(text.strip().removesuffix("%"))
    return text if value is None else float(value / 100)


def show_number(value: Any) -> str:
    if isinstance(value, float):
        return number(value)
    return "" if value is None else str(value)


def show_percent(value: Any) -> str:
    return number(100 * value) if is_number(value) else show_number(value)


def _read_monthly(text: str) -> Any:
    value = read_number(text)
    return value / DAYS_A_MONTH if is_number(value) else value


def _show_monthly(value: Any) -> str:
    return f"{value * DAYS_A_MONTH:.3g}" if is_number(value) else show_number(value)


def _words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s;]+|,\s+|,$", text.strip()) if word]


def _read_numbers(text: str) -> list[Any]:
    return [read_number(word) for word in _words(text)]


def _read_rates(text: str) -> list[Any]:
    return [read_percent(word) for word in _words(text)]


def _read_day_weights(text: str) -> list[Any]:
    """
    >>> _read_day_weights("105: 60%, 133:80")
    [[105, 0.6], [133, 0.8]]
    """
    words = _words(text.replace(":", " ").replace("%", " "))
    pairs = zip_longest(words[::2], words[1::2], fillvalue="")
    return [[read_number(day), read_percent(weight)] for day, weight in pairs]


def _show_day_weights(points: Any) -> str:
    return ", ".join(f"{show_number(day)}: {show_percent(share)}" for day, share in points or ())


def _read_boundaries(text: str) -> dict[str, list[Any]]:
    """
    >>> _read_boundaries("10: 1, 20: -, 29: 5")
    {'looks': [10, 20, 29], 'futility': [1, None, 5]}
    """
    numbers = [
        None if each == "-" else read_number(each) for each in _words(text.replace(":", " "))
    ]
    return {"looks": numbers[::2], "futility": numbers[1::2]}


def _show_boundaries(stated: Any) -> str:
    pairs = zip_longest(stated["looks"], stated["futility"], fillvalue="") if stated else ()
    return ", ".join(f"{look}: {'-' if most is None else most}" for look, most in pairs)


def _show_numbers(values: Any) -> str:
    return " ".join(map(show_number, values or ()))


@dataclass(frozen=True)
class Format:
    read: Callable[[str], Any]
    show: Callable[[Any], str]
    suffix: str = ""
    is_long: bool = False


TEXT = Format(str, show_number, is_long=True)
WORD = Format(str, show_number)
NUMBER = Format(read_number, show_number)
WHOLE = Format(read_whole, show_number)
DAYS = Format(read_number, show_number, "days")
PERCENT = Format(read_percent, show_percent, "%")
NUMBERS = Format(_read_numbers, _show_numbers, is_long=True)
DECIMALS = replace(NUMBERS, show=lambda values: ", ".join(map(show_number, values or ())))
ONE_OR_EACH = Format(
    lambda text: values if len(values := _read_numbers(text)) > 1 else read_number(text),
    lambda values: _show_numbers(values) if isinstance(values, list) else show_number(values),
    is_long=True,
)
BOUNDARIES = Format(_read_boundaries, _show_boundaries, is_long=True)
COUNTS_OR_EACH = Format(
    lambda text: "each" if text.strip().casefold() == "each" else _read_numbers(text),
    lambda value: value if isinstance(value, str) else _show_numbers(value),
    is_long=True,
)
RATES = Format(_read_rates, lambda rates: " ".join(map(show_percent, rates or ())), is_long=True)
DAY_WEIGHTS = Format(_read_day_weights, _show_day_weights, is_long=True)
MONTHLY = Format(_read_monthly, _show_monthly)
