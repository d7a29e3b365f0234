"""The role that one column lays claim to, by its heading and its contents together."""

import re
from typing import NamedTuple

from engine.common.problems import InputError
from engine.files.lists import cells, hints
from engine.files.lists.contents import Contents
from engine.files.lists.doses import is_dose, parts_of
from engine.files.lists.roles import BRACKETS, DATES, ListNeeds
from engine.files.lists.table import Column, words_of
from engine.study.ladder import Ladder
from engine.study.schedules import Schedule

LIKELY, LOOSE = 100, 200
"""The ranks of a heading that only hints at its role, and of one as vague as "Date"."""
_OTHER_GRADES = r"baseline|tumou?r|histolog\w*|unrelated"


class Claim(NamedTuple):
    role: str
    rank: int = LIKELY
    """The lowest wins."""


def _is_for_another_aim(column: Column) -> bool:
    """Whether a heading is like "Evaluable (RECIST)", and not "Evaluable for DLT and response"."""
    names_an_aim = column.says(f"{hints.OF_ANOTHER_AIM}|for") or any(
        re.search("[a-z]{2}", each, re.I) and not column.coding and "/" not in each
        for each in BRACKETS.findall(column.name)
        if not each.startswith("column")
    )
    return names_an_aim and not column.says(hints.OF_DOSE_FINDING)


def claim_of(seen: Contents, needs: ListNeeds) -> Claim | None:
    says = seen.column.says
    if seen.column.box:
        return _ticked(seen)
    if says(hints.FREE_OF_DLT) and "no." not in seen.column.name.lower() and seen.are_outcomes:
        return Claim("no_dlt")
    if named := _named(seen, needs):
        return named
    if seen.are_dates or not seen.texts:
        is_plain = says(hints.DATE) or not seen.mostly(r"\d+")
        if is_plain and (dated := _dated(seen)):
            return dated
    if says(f"{hints.COMMENT}|reason"):
        return None
    has_stages = "second_stage" in needs.roles
    return (
        _graded(seen, needs)
        or _flagged(seen, has_stages)
        or _exposure(seen, needs)
        or _dosed(seen, needs)
    )


def _ticked(seen: Contents) -> Claim | None:
    """A checkbox is one choice among several, and its choice says what a tick means."""
    column, choice = seen.column, words_of(seen.column.box)
    field = words_of(column.name.rpartition(column.box)[0])
    if not re.search(rf"\b({hints.DLT})\b", field):
        return _flagged(seen, has_stages=False)
    if re.search(rf"\b({hints.NOT_THE_OUTCOME})\b", field):
        return None
    if re.fullmatch(hints.NONE_OF_THEM, choice):
        return Claim("no_dlt")
    if standing := cells.standing_in(column.box):
        return Claim("not_evaluable") if standing is cells.Standing.NOT_EVALUABLE else None
    return None if re.fullmatch(r"unk\w*|not \w+|missing|9[89]+|88+", choice) else Claim("dlt")


def _named(seen: Contents, needs: ListNeeds) -> Claim | None:
    column = seen.column
    for heading in column.headings:
        role, rank = needs.role_headed(heading)
        # What stands in brackets may make it another thing.
        if role.endswith("evaluable") and _is_for_another_aim(column):
            return None
        if role == "followup" and ("%" in column.name or column.says(hints.SHARE)):
            return None
        if role == "grade" and column.says(_OTHER_GRADES):
            return None
        if role == "event" and role in needs.optional_columns and _may_give_outcomes(seen):
            return None
        if role.startswith(("dose", "level")) and BRACKETS.search(heading):
            rank = LIKELY + 1 if column.says(r"plan\w*|intend\w*") else rank
        # The upper of two rows of headings may stand over several kinds of column.
        if role and (heading == column.headings[0] or _suits(role, seen, needs)):
            ladder = needs.ladders.get(role.removeprefix("level"))
            is_amount = ladder and column.dose_unit(ladder)
            return Claim(role.replace("level", "dose") if is_amount else role, rank)
    return None


def _may_give_outcomes(seen: Contents) -> bool:
    """A column headed "Event" may say who had a DLT or who left, and not what the event was."""
    are_flags = seen.are_outcomes and any(map(cells.flag_in, seen.texts))
    return bool(are_flags or seen.are_dates or any(map(cells.standing_in, seen.texts)))


def _suits(role: str, seen: Contents, needs: ListNeeds) -> bool:
    for suffix, ladder in needs.ladders.items():
        if role in (f"level{suffix}", f"dose{suffix}"):
            return seen.are_doses(ladder, is_level=role.startswith("level"))
    return (
        seen.are_outcomes if role == "dlt" else not seen.texts or (role in DATES) == seen.are_dates
    )


def _dated(seen: Contents) -> Claim | None:
    says = seen.column.says
    if says(hints.DLT):
        is_onset = not says(hints.NOT_THE_ONSET) and (seen.are_dates or says("date|onset"))
        return Claim("dlt_date") if is_onset else None
    if says(hints.START) and not says(hints.PLANNED):
        return Claim("start_date")
    return Claim("start_date", LOOSE + says("^date$")) if says(hints.NEAR_THE_START) else None


def _flagged(seen: Contents, has_stages: bool) -> Claim | None:
    """Digits count as flags here, so that a 2 is refused and not passed over."""
    says = seen.column.says
    are_flags = not seen.texts or seen.are_outcomes or seen.mostly(r"\d|x|evaluable")
    if says(hints.EVALUABLE) and not _is_for_another_aim(seen.column) and are_flags:
        return Claim("not_evaluable" if says(hints.NEGATION) else "evaluable")
    if says("back ?fill\\w*") and are_flags:
        return Claim("backfill")
    if has_stages and says("second stage|expansion") and are_flags:
        return Claim("second_stage")
    is_unticked = not seen.texts and says(f"dltfl|{hints.KIND_OF_DLT}")
    is_of_dlts = says(hints.DLT) and not says(f"{hints.NOT_THE_OUTCOME}|{hints.SHARE}")
    if is_of_dlts and (seen.are_outcomes or is_unticked):
        return Claim("dlt")
    if says(f"^({hints.OUTCOME})( y n| yes no| 0 1| 1 0)?$") and are_flags:
        return Claim("dlt", LOOSE)
    return None


def _graded(seen: Contents, needs: ListNeeds) -> Claim | None:
    """A tumour has a grade too, so the heading must say what this one is of."""
    says = seen.column.says
    is_of_toxicity = says("grade") and says(r"worst|max\w*|highest|ctcae|aes?|adverse|tox\w*")
    if "grade" in needs.optional_columns:
        # Only a death matters then, and the grade of any one event shows that.
        is_of_toxicity = is_of_toxicity or says(r"aetoxgr\w*") or (says("grade") and says("dlts?"))
    elif says("dlts?"):
        return None
    return Claim("grade") if is_of_toxicity and not says(f"{_OTHER_GRADES}|y n|yes no") else None


def _exposure(seen: Contents, needs: ListNeeds) -> Claim | None:
    is_wanted = "auc" in needs.roles and seen.column.says(r"auc\w*")
    return (
        Claim("auc") if is_wanted and seen.mostly(lambda each: cells.numbers_in(each)[0]) else None
    )


def _dosed(seen: Contents, needs: ListNeeds) -> Claim | None:
    rank = LIKELY + seen.column.says(hints.PLANNED)
    if len(needs.ladders) == 2 and seen.mostly(lambda each: _is_combination(each, needs)):
        return Claim("combination", rank)
    roles = [
        (_names_drug(seen, ladder), role + suffix)
        for suffix, ladder in needs.ladders.items()
        if (role := _dose_role(seen, ladder))
    ]
    best = [role for is_named, role in roles if is_named] or [role for _, role in roles]
    return Claim(best[0], rank) if len(best) == 1 else None


def _names_drug(seen: Contents, ladder: Ladder) -> bool:
    return bool(name := words_of(ladder.name)) and seen.column.says(re.escape(name))


def _dose_role(seen: Contents, ladder: Ladder) -> str:
    says, stated = seen.column.says, list(filter(None, map(Schedule.of, ladder.schedules or ())))

    def is_schedule(text: str) -> bool:
        said = Schedule.of(text)
        return said in stated or bool(said.rhythm and any(map(said.may_be, stated)))

    if stated and not seen.mostly(r"[\d.,]+") and seen.mostly(is_schedule):
        return "schedule"
    if not (says(hints.DOSE) or _names_drug(seen, ladder)):
        return ""
    if says(hints.LEVEL) and seen.are_doses(ladder, is_level=True):
        return "level"
    return "dose" if seen.are_doses(ladder) and not says(hints.A_CODE) else ""


def _is_combination(text: str, needs: ListNeeds) -> bool:
    ladders = list(needs.ladders.values())
    try:
        return all(map(is_dose, parts_of(text, ladders), ladders))
    except InputError:
        return False
