"""One cell, read as its column's role requires."""

import re
from typing import Any

from engine.common.problems import InputError, refusal
from engine.common.wording import folded, quoted
from engine.files.lists import cells, dates
from engine.files.lists.roles import DATES
from engine.files.lists.table import Column
from engine.patients.traits import TRAITS, Form
from engine.study.grades import FATAL

_LONGEST_NAME = 300
_NUMERALS = "i", "ii", "iii", "iv", "v"
_GRADE = re.compile(
    r"(?:(?:ctcae )?(?:grade?|gr|g)[ .:]*)?([0-5]|i{1,3}|iv|v)(?:[.,]0+)?"
    r"(?:[ =:(-]+(?:none|mild|moderate|severe|life.threatening|death|fatal)\)?)?"
)
_OF_TRAITS = {each.key: each for trait in TRAITS for each in trait.columns(())}
OUTCOMES = {key: each for key, each in _OF_TRAITS.items() if each.form is Form.OUTCOME}
"""The outcomes besides the DLT."""
AMOUNTS = {key: each for key, each in _OF_TRAITS.items() if each.form is Form.AMOUNT}
OWN_WORDS = {
    "dlt": "dlt|toxicity|dose.limiting toxicity",
    **{key: each.words_for_yes for key, each in OUTCOMES.items()},
    "no_dlt": "x",
    "evaluable": "x|evaluable|included?",
    "not_evaluable": "x|ne|not evaluable",
    "left": "x|left",
    "backfill": "x|back.?fill",
    "second_stage": f"x|{cells.Standing.SECOND_STAGE.value}",
    "window_complete": "completed?|x",
}
"""The other words for yes, for each role that is a flag."""


def read_value(role: str, text: str, unit: str = "", has_decimal_commas: bool = False) -> Any:
    """One cell that is not blank, other than a dose or a characteristic."""
    if role == "grade":
        return _read_grade(text)
    if role in ("patient", "event", "why"):
        return text.strip()[:_LONGEST_NAME]
    if role == "dlt" or role in OUTCOMES:
        return cells.read_outcome(text, OWN_WORDS[role])
    if role == "followup":
        return cells.read_days(text, unit, has_decimal_commas)
    if role in DATES:
        return dates.read_date(text).isoformat()
    if role in AMOUNTS:
        if not (amount := cells.read_number(text, has_decimal_commas)[0]):
            raise refusal(f"Enter {AMOUNTS[role].noun} above 0, or leave it blank.")
        return amount
    return cells.read_flag(text, OWN_WORDS[role])


def _read_grade(text: str) -> int:
    """
    >>> [_read_grade(each) for each in ("2", "G3", "Grade 4", "gr. II", "None", "3 - severe")]
    [2, 3, 4, 2, 0, 3]
    """
    if found := _GRADE.fullmatch(folded(text)):
        return int(found[1]) if found[1].isdigit() else _NUMERALS.index(found[1]) + 1
    if says_no_event(text):
        return 0
    raise refusal(f"{cells.fault_in(text)} as a grade. Enter one whole number from 0 to 5.")


def read_share(text: str, column: Column) -> float:
    """A share of the DLT window. It is in per cent if the cell or the heading says so."""
    value, unit = cells.read_number(text, has_decimal_commas="," in text)
    in_per_cent = unit == "%" or "%" in column.name or column.says(r"percent\w*|pct")
    if unit not in ("", "%") or (share := value / 100 if in_per_cent else value) > 1:
        raise refusal(f"{quoted(text)} is not a share of the window. Enter 0 to 1, or 0% to 100%.")
    return share


def read_optional_grade(text: str) -> int | None:
    """Where no design uses grades, a cell that cannot be read matters only if it is a death."""
    try:
        return _read_grade(text)
    except InputError:
        return FATAL if cells.tells_of_a_death(text) else None


def says_no_event(text: str) -> bool:
    return bool(re.fullmatch("none|nil|no (?:aes?|events?|toxicity)", folded(text)))


def read_coded_flag(column: Column, code: str, role: str) -> bool | cells.Standing | None:
    """A word such as "NE" may stand in place of yes or no."""
    text, key = column.decoded(code), cells.code_key(code)
    if role == "not_evaluable":
        if column.says("reason") and cells.flag_in(text) is None:
            return True
    elif standing := cells.outcome_standing(text):
        return None if role in OUTCOMES else standing
    # Under "1 = No", a 0 cannot be taken for no as well.
    meanings = {cells.flag_in(each, OWN_WORDS[role]) for each in column.coding.values()}
    has_other_codes = column.says("1 2|2 1") and not (column.coding or column.says("cycles?"))
    is_uncoded = key in ("0", "1") and key not in column.coding
    if is_uncoded and (has_other_codes or cells.flag_in(key) in meanings):
        raise refusal(f"The heading does not say what {quoted(code)} means. Enter yes or no.")
    return cells.read_flag(text, OWN_WORDS[role])
