"""One cell of a patient table, as people write it. What could mean two things is refused."""

import math
import re
from collections.abc import Callable, Sequence
from enum import Enum
from functools import lru_cache

from engine.common.problems import InputError, refusal
from engine.common.wording import folded, listed, quoted
from engine.study.schedules import split_power

UNSAVED = "#FORMULA!"
"""Stands for a formula whose value the workbook does not hold."""

_YES = {"1", "yes", "y", "true", "t", "oui", "vrai", "ja", "j", "wahr", "si", "verdadero", "vero"}
_YES |= {"sim", "checked", "present", "✓", "✔", "☑"}
_NO = {"0", "no", "n", "false", "f", "non", "faux", "nein", "nee", "falsch", "falso", "nao"}
_NO |= {"unchecked", "absent", "none", "nil", "☐"}
_NOTHING = {"", "na", "n/a", "-", "–", "—", ".", "null", "nat", "<na>", "not applicable"}
_ERROR = re.compile(r"#[^\s#]+[!?]|#n/[abd]|#nv|#{3,}|err:\d+", re.I)
_NUMBER = re.compile(r"\+?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d{1,3})?\s*(\D.*)?", re.ASCII | re.I)
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}((?P=mark)\d{3})*(?P<rest>(?!(?P=mark))[.,]\d+)?"
)
_DAYS = {"": 1, "d": 1, "day": 1, "days": 1, "w": 7, "wk": 7, "wks": 7, "week": 7, "weeks": 7}
_WITH_WORDS = re.compile(r"(.+?)\s*(?:[(\[,;:=]|[-–—.]\s|\s[-–—])\s*(.+?)[)\]]?", re.S)
_YES_WITH_WORDS = re.compile(r"(yes|y|dlt) (g(?:r|rade)?\.? ?[1-5].*)", re.S)
_DOUBTS = (
    r"\?|\b((not|non|un).?(a )?(\w+.)?(dlt|related|confirmed|eval\w*|counted)|unlikely|unclear"
    r"|uncertain|possibl\w*|probabl\w*|query|tb[cd]|maybe|suspect\w*|pend\w*|if|or no)\b"
)
_UNFINISHED = (
    r"\?|\b(yes|dlt|yet|so far|to date|until|days?|d\d+|weeks?|pend\w*|ongoing|await\w*|tb[cd]|un"
    r"\w+|possibl\w*|withdr\w*|replac\w*|miss\w*|stop\w*|discont\w*|died|death|lost|progress\w*|"
    r"pd|\w*eval\w*|ne|assess\w*|incomplet\w*|not|still|window|exclu\w*|dose[sd]?|data)\b"
)
_FATAL = re.compile(
    r"\bg(r|rade)?\.? ?(5|v)\b|^([1-4] ?[-/] ?)?5\b"
    r"|(?<!non.)(?<!not )(?<!no )\b(fatal|death|died)\b"
)


class Standing(Enum):
    """What a word says of a patient's place in the trial. Each value is its spellings."""

    NOT_EVALUABLE = (
        r"n[./]?e\.?|(dlt.?)?(not|non|un|in).?(dlt.?)?(eval\w*\.?|assessable)( for dlts?)?|replaced"
        r"|excluded?|omit(ted)?|ignored?|do not (use|count)"
    )
    DROPPED_OUT = (
        r"withdr\w+( consent)?|consent withdrawn|drop(ped)?.?out|lost to follow.?up|left early"
    )
    PENDING = (
        r"pending|ongoing|awaited|awaiting|in progress|tb[cd]|too early|not yet( \w+)?|under "
        r"observation|(still )?in (the )?(dlt )?(window|period)|en cours|(in|not )completed?"
        r"|not (started|entered)|unverified"
    )
    BACKFILL = r"back.?fill\w*( cohort| patient)?"
    SECOND_STAGE = (
        r"second.?stage|((dose.?)?(expansion|optimi[sz]ation)|randomi[sz]ed)( cohort| part| phase)?"
    )
    UNTREATED = r"sf|screen\w*.?fail\w*|failed screening|(not|never) (treated|dosed|enrolled)"
    PLACEBO = r"(matching )?(placebo|pbo)"


_STANDING = re.compile(
    f"(?:{'|'.join(f'(?P<{each.name}>{each.value})' for each in Standing)})"
    r"(\s*[(,;:].*|\s+[-–]\s.*)?"
)


@lru_cache(maxsize=4096)
def standing_in(text: str) -> Standing | None:
    """How a cell says that its patient counts, as its whole text or before a remark."""
    found = _STANDING.fullmatch(folded(text[:200]))
    return next((each for each in Standing if found[each.name]), None) if found else None


def is_blank(text: str) -> bool:
    return folded(text) in _NOTHING


def is_error(text: str) -> bool:
    return bool(_ERROR.fullmatch(text))


def error_in_words(text: str) -> str:
    if text == UNSAVED:
        return "This is a formula with no saved value. Open the file in Excel and save it again."
    return f"This cell holds the error {text[:20]}. Correct it in the file."


def fault_in(text: str) -> str:
    return f"{quoted(text)} cannot be read" if text.strip() else "This is blank"


def code_key(text: str) -> str:
    """Statistics packages write 1 as 1.00, and 0 as .00."""
    word = folded(text)
    return (found[1] or "0") if (found := re.fullmatch(r"(-?\d*)[.,]0+", word)) else word


def _plain_flag(text: str, own_word: str) -> bool | None:
    word = code_key(text)
    if word in _YES or word in _NO:
        return word in _YES
    own = re.fullmatch(rf"(no|not|non|without)?[ -]?(?:{own_word})s?( observed| seen)?", word)
    return not own[1] if own and own_word else None


@lru_cache(maxsize=4096)
def flag_in(text: str, own_word: str = "") -> bool | None:
    """`own_word`, such as "dlt", means yes, and "no dlt" means no. A remark must cast no doubt.

    >>> [flag_in(each) for each in ("Y (G3 ALT)", "2 - No", "No (so far)", "Yes, unrelated")]
    [True, False, None, None]
    """
    if (plain := _plain_flag(text, own_word)) is not None:
        return plain
    words = folded(text)[:200]
    if not (parts := _YES_WITH_WORDS.fullmatch(words) or _WITH_WORDS.fullmatch(words)):
        return None
    first, second = (_plain_flag(each, own_word) for each in parts.groups())
    if parts[1][0].isdigit():
        # The number may be a code or a grade, so only a word can be trusted.
        return None if parts[2][0].isdigit() else second
    if second is not None or first is None:
        return first if first == second else None
    return None if re.search(_DOUBTS if first else _UNFINISHED, parts[2]) else first


def read_flag(text: str, own_word: str = "") -> bool:
    if (flag := flag_in(text, own_word)) is not None:
        return flag
    raise not_a_flag(text)


def not_a_flag(text: str) -> InputError:
    if re.fullmatch(r"\d+ ?(/|of) ?\d+.*", text):
        return refusal(f"{quoted(text)} seems to be a total. Give a row for each patient.")
    fault = f"{quoted(text)} is not 1 or 0" if text.strip() else "This is blank"
    return refusal(f"{fault}. Enter 1 or yes, or else 0 or no.")


def outcome_standing(text: str) -> Standing | None:
    """What an outcome's cell says in place of an outcome, or after a no."""
    parts = _WITH_WORDS.fullmatch(folded(text)[:200])
    is_after_no = parts and _plain_flag(parts[1], "dlt") is False
    standing = standing_in(parts[2] if parts and is_after_no else text)
    return None if standing is Standing.SECOND_STAGE else standing


def tells_of_a_death(text: str) -> bool:
    """Whether a grade, or the remark beside a DLT, says that the event was fatal.

    >>> [tells_of_a_death(each) for each in ("Y (G5 sepsis)", "4-5", "Fatal", "Y (G3, day 5)")]
    [True, True, True, False]
    """
    return bool(_FATAL.search(folded(text)[:200]))


def read_outcome(text: str, own_word: str) -> bool | None:
    """`None` only where the cell says that it is pending."""
    return None if outcome_standing(text) is Standing.PENDING else read_flag(text, own_word)


def numbers_in(text: str) -> tuple[list[float], str]:
    """What a cell's number could be, the plainest first, and what follows it.

    >>> numbers_in("1,250 mg"), numbers_in("1.250,5"), numbers_in("0,125")
    (([1.25, 1250.0], 'mg'), ([1250.5], ''), ([0.125], ''))
    """
    found = _NUMBER.fullmatch(text.strip().replace("\u202f", " ").replace("\u2009", " ")[:100])
    if found is None:
        return [], ""
    digits, spellings = found[1].strip(), []
    if re.fullmatch(r"\d*[.,]?\d*", digits):
        spellings.append(digits.replace(",", ".") + (found[2] or ""))
    if not found[2] and (grouped := _GROUPED.fullmatch(digits)):
        spellings.append(digits.replace(grouped["mark"], "").replace(",", "."))
    return [each for each in map(float, spellings) if math.isfinite(each)], (found[3] or "").strip()


def read_number(text: str, has_decimal_commas: bool = False) -> tuple[float, str]:
    """The number, and its unit."""
    values, unit = numbers_in(text)
    power, unit = split_power(unit)
    values = [each * 10**power for each in values]
    if not values:
        raise refusal(f"{fault_in(text)}. Enter a number, 0 or more.")
    if len(values) > 1 and ("," in text) != has_decimal_commas:
        raise refusal(
            f"{quoted(text)} could be {values[0]:g} or {values[1]:g}. Write it with no thousands "
            "separator, and with more or fewer than three decimals."
        )
    return values[0], unit


def read_days(text: str, heading_unit: str = "", has_decimal_commas: bool = False) -> float:
    value, unit = read_number(re.sub(r"^day\s*", "", text.strip(), flags=re.I), has_decimal_commas)
    if (unit := folded(unit or heading_unit)) not in _DAYS:
        raise refusal(f"The unit {quoted(unit)} cannot be read. Give days or weeks.")
    return value * _DAYS[unit]


def read_choice(text: str, choices: Sequence[str]) -> str:
    """Any spelling of yes or no will do for levels that are themselves yes and no."""

    def meaning(word: str) -> str:
        word = folded(word)
        return "yes" if word in _YES else "no" if word in _NO else word

    ways: list[Callable[[str], str]] = [str.strip, folded]
    ways += [meaning] * (set(map(meaning, choices)) == {"yes", "no"})
    for way in ways:
        if len(alike := [each for each in choices if way(each) == way(text)]) == 1:
            return alike[0]
    raise refusal(
        f"{quoted(text)} is not one of its levels. Use {listed(map(quoted, choices), 'or')}."
    )
