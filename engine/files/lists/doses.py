"""The dose that a cell names: by its level, its amount, its schedule, or several of these."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from engine.common.problems import InputError, refusal
from engine.common.wording import listed, number, quoted
from engine.files.lists import cells
from engine.study.ladder import LEVEL_WORD, Ladder, label_key
from engine.study.schedules import Schedule, split_power, split_unit, unit_key

_LABEL = r"[-+−–]?\s?\d{1,3}[a-z]?(?![\w.,]*\w)"
_NAMED_LEVEL = re.compile(rf"(?<![\w/]){LEVEL_WORD}({_LABEL})", re.I)
_BARE_LEVEL = re.compile(rf"^({_LABEL})\s*(?=[:(=]\s*\d|[-–]\s+\d)|\(({_LABEL})\)$", re.I)
_COHORT = re.compile(r"\b(cohort|arm|group|part)\s*\w{1,3}\b", re.I)
_DRUG_CODE = re.compile(r"([A-Z]{2,5}[-_]?\d{2,8}[A-Z]?):? (\d.*)", re.I)
DISAGREE = "The level and the dose disagree. Correct one of them."


@dataclass(frozen=True)
class Meant:
    doses: tuple[int, ...]
    """Several, where amounts are equal. None, for a placebo."""
    schedule: str = ""
    drug: str = ""
    """A code, such as AB-123, that stands where the study's name for the drug could."""


def _at_level(text: str, ladder: Ladder) -> tuple[int, ...]:
    key = label_key(text)
    return tuple(dose for dose in ladder.steps if label_key(ladder.label(dose)) == key)


def _read_level(text: str, ladder: Ladder) -> tuple[int, ...]:
    if found := _at_level(text, ladder):
        return found
    is_level = re.fullmatch(r"-?[\d.,]+[a-z]?", key := label_key(text)[:20])
    fault = f"There is no level {key}" if is_level else cells.fault_in(text)
    if ladder.labels:
        raise refusal(f"{fault}. Use {listed(map(ladder.label, ladder.steps), 'or')}.")
    naming = ", or name the study's levels as the protocol does" if is_level else ""
    raise refusal(f"{fault}. Enter one from 1 to {len(ladder.doses) - ladder.removed}{naming}.")


def _read_amount(text: str, ladder: Ladder, heading_unit: str) -> Meant:
    values, rest = cells.numbers_in(text)
    if not values:
        raise refusal(f"{cells.fault_in(text)}. Enter the amount of the dose.")
    (power, rest), (own_power, own_unit) = split_power(rest), split_power(ladder.unit)
    if power:
        values = [each * 10.0 ** (power - own_power) for each in values]
    elif re.match(r"[x×*]\s*10\d", rest):
        raise refusal(f"{quoted(text)} has lost its power of ten. Write it as 5x10^6.")
    unit, schedule = split_unit(rest, own_unit if power else ladder.unit)
    unit, wanted = (unit, own_unit) if power and unit else (unit or heading_unit, ladder.unit)
    if unit and wanted.strip() and unit_key(unit) != unit_key(wanted) and any(values):
        raise refusal(
            f"This is in {quoted(unit)}, but the study's doses are in {quoted(ladder.unit)}. Use "
            "the same unit in both."
        )
    known = [each for each in values if ladder.with_amount(each)]
    if len(known) > 1:
        raise refusal(f"{quoted(text)} could be {known[0]:g} or {known[1]:g}. Write it plainly.")
    if not known and values[0]:
        raise refusal(f"{number(values[0])} is not a dose of this study. Use {ladder.choices()}.")
    meant = Meant(
        tuple(ladder.with_amount((known or values)[0])), re.sub(r"^\(([^()]*)\)?$", r"\1", schedule)
    )
    said = Schedule.of(schedule)
    if said.is_plain or any(map(ladder.schedule, meant.doses)):
        return meant
    # With no unit in the study, any one word may be it.
    if schedule.isalpha() and not (unit or ladder.unit.strip()):
        return replace(meant, schedule="")
    in_unit = f" in {ladder.unit}" if ladder.unit else ""
    raise refusal(
        f"{quoted(text)} cannot be read as a dose. Enter its amount{in_unit}, or its level."
    )


def _has_unit(amount: str, ladder: Ladder) -> bool:
    return bool(split_unit(amount.lstrip("0123456789., "), ladder.unit)[0])


def _without_name(text: str, ladder: Ladder) -> str:
    name = re.escape(ladder.name.strip())
    return re.sub(rf"(?<!\S){name}(?![^\s:,])[:,]?", "", text, flags=re.I).strip() if name else text


def _after_steps(parts: list[str], ladder: Ladder, unit: str) -> Meant:
    """A whole regimen, such as 1 → 2 → 30 mg. Its steps tell equal full doses apart."""
    meant, steps = (
        _read_amount(parts[-1], ladder, unit),
        [cells.numbers_in(e)[0] for e in parts[:-1]],
    )

    def has_steps(dose: int) -> bool:
        own = ladder.step_up(dose)
        return len(own) == len(steps) and all(map(list.__contains__, map(list, steps), own))

    if not (doses := tuple(filter(has_steps, meant.doses))):
        raise refusal(
            f"These are not the study's step-up doses. Use {ladder.choices(meant.doses)}."
        )
    return replace(meant, doses=doses)


@lru_cache(maxsize=1024)
def read_dose(text: str, ladder: Ladder, *, is_level: bool = False, unit: str = "") -> Meant:
    """A bare number is a level or an amount, as `is_level` says. `unit` is the heading's.

    >>> read_dose("DL2 (20 mg b.i.d.)", Ladder((10, 20), unit="mg"))
    Meant(doses=(1,), schedule='b.i.d.', drug='')
    """
    text = " ".join(text[:700].split())
    is_number = re.fullmatch(r"[\d.,' ]+(e[-+]?\d+)?", text, re.I)
    if (is_level or not is_number) and (found := _at_level(text, ladder)):
        return Meant(found)
    if is_number:
        return Meant(_read_level(text, ladder)) if is_level else _read_amount(text, ladder, unit)
    if found := tuple(
        at for at in ladder.steps if text in (ladder.in_words(at), ladder.in_a_cell(at))
    ):
        return Meant(found)
    if ladder.step_ups and len(parts := re.split(r"\s*(?:→|->|>)\s*", text)) > 1:
        return _after_steps(parts, ladder, unit)
    # Not so "100 mg or placebo", nor a drug that is given with another's placebo.
    if re.search(r"\b(placebo|pbo)\b", text, re.I) and not re.search(
        r"[+/]|\b(or|and|plus)\b", text, re.I
    ):
        return Meant(tuple(ladder.with_amount(0)))
    text = text if _NAMED_LEVEL.fullmatch(text) else _without_name(text, ladder)
    level = _NAMED_LEVEL.search(text) or _BARE_LEVEL.search(text)
    rest = _COHORT.sub(" ", text.replace(level[0], " ") if level else text).strip(" :=-–,()")
    if level is None:
        if (coded := _DRUG_CODE.fullmatch(rest)) and _has_unit(coded[2], ladder):
            return replace(_read_amount(coded[2], ladder, unit), drug=coded[1])
        has_unit = _has_unit(text, ladder)
        if (re.fullmatch(_LABEL, text, re.I) and not (has_unit or text.isdigit())) or (
            is_level and not rest[:1].isdigit()
        ):
            return Meant(_read_level(text, ladder))
        return _read_amount(rest if text[:1].isalpha() and rest else text, ladder, unit)
    at_level = _read_level(level[level.lastindex or 0], ladder)
    if not rest[:1].isdigit():
        return Meant(at_level, rest if Schedule.of(rest).rhythm else "")
    by_amount = _read_amount(rest, ladder, unit)
    if at_level[0] not in by_amount.doses:
        raise refusal(DISAGREE)
    return replace(by_amount, doses=at_level)


def one_dose(meant: Meant, ladder: Ladder) -> int:
    """The schedule tells equal amounts apart, and must be the study's own."""
    doses, said = list(meant.doses), Schedule.of(meant.schedule)
    if said and any(map(ladder.schedule, doses)):
        twins = ladder.with_amount(ladder.doses[doses[0]])
        stated = {dose: Schedule.of(ladder.schedule(dose)) for dose in twins}
        alike = [dose for dose in twins if stated[dose] == said] or [
            dose for dose in twins if said.may_be(stated[dose])
        ]
        doses = [dose for dose in doses if dose in alike]
        if not doses:
            raise refusal(
                f"The schedule is {quoted(meant.schedule)}, but the study has "
                f"{ladder.choices(meant.doses)}. Use the same words in both."
            )
    if len(doses) > 1:
        raise refusal(f"This could be {ladder.choices(doses)}. Give its level or its schedule.")
    return doses[0]


@lru_cache(maxsize=4096)
def is_dose(text: str, ladder: Ladder, *, is_level: bool = False) -> bool:
    try:
        return bool(read_dose(text, ladder, is_level=is_level).doses)
    except InputError:
        return False


def parts_of(text: str, ladders: list[Ladder]) -> list[str]:
    """A combination in one cell, as a part for each drug in the study's order."""
    parts = re.split(r"\s*\+\s*|\s+(?:plus|and|/)\s+", text.strip(), flags=re.I)
    if len(parts) != 2:
        raise refusal(f"{cells.fault_in(text)}. Give the dose of each drug, joined by +.")
    own, other = (
        sum(
            len(part) - len(_without_name(part, each))
            for part, each in zip(order, ladders, strict=True)
        )
        for order in (parts, parts[::-1])
    )
    return parts[::-1] if other > own else parts
