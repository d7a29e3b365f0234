"""Numbers and lists as they read in a sentence."""

import unicodedata
from collections.abc import Iterable
from datetime import date
from decimal import Decimal

DAYS_A_MONTH = 365.25 / 12
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def number(value: float) -> str:
    """A typed number as it was typed, free of binary noise.

    >>> number(0.1 + 0.2), number(2000000.0)
    ('0.3', '2000000')
    """
    return f"{value:.12g}"


def amount_in_words(value: float) -> str:
    """A dose, with no run of zeros that a reader would have to count.

    >>> amount_in_words(1250), amount_in_words(50000), amount_in_words(5e7), amount_in_words(1.5e9)
    ('1250', '50,000', '50 million', '1.5 billion')
    """
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if value >= size:
            return f"{number(value / size)} {word}"
    return f"{value:,.12g}" if value >= 10_000 else number(value)


def percent(share: float, decimals: int | None = None) -> str:
    """A share in per cent: to `decimals` places, or else to at most two.

    >>> percent(0.25), percent(0.0625), percent(1 / 3, 0)
    ('25%', '6.25%', '33%')
    """
    if decimals is None:
        return f"{number(round(100 * share, 2))}%"
    return f"{100 * share:.{decimals}f}%"


def short_of_certain(chance: float) -> str:
    """A posterior chance, which must never read as 100%.

    >>> short_of_certain(0.9162), short_of_certain(0.99999)
    ('91.6%', '99.9%')
    """
    return percent(min(chance, 0.999), 1)


def capitalised(clause: str) -> str:
    """A clause as the start of a sentence. Its other capitals stay.

    >>> capitalised("has the MTD six patients")
    'Has the MTD six patients'
    """
    return clause[0].upper() + clause[1:]


def uncapitalised(sentence: str) -> str:
    """A sentence with a small first letter, so that it can follow other words.

    >>> uncapitalised("Stop, and select BOIN's dose")
    "stop, and select BOIN's dose"
    >>> uncapitalised("MTD for 30%")
    'MTD for 30%'
    """
    return sentence if sentence[1:2].isupper() else sentence[0].lower() + sentence[1:]


def counted(count: float, noun: str) -> str:
    """
    >>> counted(1, "patient"), counted(10000, "trial"), counted(3.5, "day")
    ('1 patient', '10,000 trials', '3.5 days')
    """
    return f"{count:,.12g} {noun}{'' if count == 1 else 's'}"


def ordinal(position: int) -> str:
    """
    >>> ordinal(2), ordinal(12), ordinal(21)
    ('second', '12th', '21st')
    """
    words = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
    if position <= len(words):
        return words[position - 1]
    last = 0 if position // 10 % 10 == 1 else position % 10
    return f"{position}{ {1: 'st', 2: 'nd', 3: 'rd'}.get(last, 'th') }"


def listed(items: Iterable[object], conjunction: str = "and") -> str:
    """
    >>> listed([1, 2, 3], "or")
    '1, 2 or 3'
    """
    *others, last = map(str, items)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def sentences(*parts: object) -> str:
    """A paragraph of the parts that are not empty or false.

    >>> sentences("It rises.", False, "", "It stops.")
    'It rises. It stops.'
    """
    return " ".join(str(each) for each in parts if each)


def quoted(value: object) -> str:
    """A user's value, cut short and made printable for a message."""
    text = "".join(letter if letter.isprintable() else "?" for letter in str(value)[:41])
    return f'"{text[:40]}..."' if len(text) > 40 else f'"{text}"'


def some_of(items: Iterable[object], most: int = 10, conjunction: str = "and") -> str:
    """
    >>> some_of(range(9), 3)
    '0, 1, 2 and 6 more'
    """
    found = list(items)
    if len(found) > most + 1:
        found[most:] = [f"{len(found) - most} more"]
    return listed(found, conjunction)


def folded(text: str) -> str:
    """The text without letter case, accents or outer spaces."""
    if text.isascii():
        return text.strip().lower()
    return "".join(
        each
        for each in unicodedata.normalize("NFKD", text.strip().casefold())
        if not unicodedata.combining(each)
    )


def precisely(value: float) -> str:
    """A number to five significant figures, for a reader who must compute with it.

    >>> precisely(1.34**0.5), precisely(-2.0), precisely(1.5e-7)
    ('1.1576', '−2', '0.00000015')
    """
    return f"{Decimal(f'{value + 0:.5g}'):f}".replace("-", "−")


def day_in_words(day: date | str, *, with_year: bool = True) -> str:
    """
    >>> day_in_words("2026-11-04"), day_in_words(date(2026, 11, 24), with_year=False)
    ('4 November 2026', '24 November')
    """
    day = date.fromisoformat(day) if isinstance(day, str) else day
    # The machine's own names for the months would be in its language.
    return f"{day.day} {_MONTHS[day.month - 1]}" + f" {day.year}" * with_year
