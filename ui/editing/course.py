"""Edits to a draft's later cycles, rises within a patient and step-up doses."""

from typing import Any

from engine.common.problems import refusal
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import followed_position
from engine.study.cycles import factors_of, shape_of
from engine.study.draft import ABSENT, Draft, is_number, value_at, with_value
from engine.study.limits import MAX_CYCLES, MAX_STEP_UPS
from engine.study.model import Study

USUAL_CYCLES = 4
CYCLES, STEP_UP = ("timing", "cycles"), ("agents", 0, "step_up")
_RISES, _APART = "within_patient", "step_up_dlts"
_USUAL_DAYS, _USUAL_FULL_DAY, _USUAL_SHARES = [1, 8], 15, (0.1, 0.3)


def may_have_course(draft: Draft) -> bool:
    """Later cycles and step-up doses are for one drug, with no arms."""
    return len(draft["agents"]) == 1 and not ("within" in draft or draft.get("arms"))


def cycles_in(draft: Draft) -> int:
    """1 while the draft's number is a mistake."""
    cycles = value_at(draft, CYCLES, 1)
    return int(cycles) if is_number(cycles) and 1 <= cycles <= MAX_CYCLES else 1


def has_course(draft: Draft) -> bool:
    return cycles_in(draft) > 1 or bool(value_at(draft, STEP_UP))


def follows_every_cycle(study: Study) -> bool:
    """Whether the trial's design reads later cycles."""
    method = registry.method(study.designs[followed_position(study)].method)
    return study.timing.cycles > 1 and method.needs.later_cycles


def _without(draft: Draft, group: str, key: str) -> Draft:
    entries = [{own: value for own, value in e.items() if own != key} for e in draft.get(group, ())]
    return draft | {group: entries} if entries else draft


def _refitted(factors: list[Any], cycles: int) -> list[Any]:
    if shape := shape_of(factors):
        return factors_of(shape, cycles)
    return [*factors, *factors[-1:] * cycles][: cycles - 1]


def with_cycles(draft: Draft, cycles: int) -> Draft:
    """The user's own scenarios keep their shapes."""
    if cycles == 1:
        draft = with_value(with_value(draft, CYCLES, ABSENT), ("timing", "leave_per_cycle"), ABSENT)
        return _without(_without(draft, "scenarios", "later_cycles"), "designs", _RISES)
    for at, each in enumerate(draft.get("scenarios", ())):
        if factors := each.get("later_cycles"):
            draft = with_value(draft, ("scenarios", at, "later_cycles"), _refitted(factors, cycles))
    return with_value(draft, CYCLES, cycles)


def rises_in(draft: Draft) -> dict[str, Any] | None:
    """The first design's rule for rises within a patient, if any design has one."""
    stated = (each.get(_RISES) for each in draft.get("designs", ()))
    return next((each for each in stated if each is not None), None)


def with_rises(draft: Draft, are_wanted: bool) -> Draft:
    if not are_wanted:
        return _without(draft, "designs", _RISES)

    def edited(entry: dict[str, Any]) -> dict[str, Any]:
        is_supported = _RISES in registry.method(entry["method"]).supported_keys(1)
        return entry | {_RISES: {"to": "cleared"}} if is_supported else entry

    return draft | {"designs": list(map(edited, draft["designs"]))}


def keeps_step_ups_apart(draft: Draft) -> bool:
    return any(each.get(_APART) == "apart" for each in draft.get("designs", ()))


def of_the_course(draft: Draft, method: str) -> dict[str, Any]:
    """What a new design takes over from the others."""
    found = {_RISES: rises_in(draft), _APART: "apart" if keeps_step_ups_apart(draft) else None}
    supported = registry.method(method).supported_keys(len(draft["agents"]))
    return {key: each for key, each in found.items() if each is not None and key in supported}


def with_step_up(draft: Draft, is_wanted: bool) -> Draft:
    """It begins as two steps below the lowest dose, for the user to replace."""
    if not is_wanted:
        draft = _without(with_value(draft, STEP_UP, ABSENT), "designs", _APART)
        return _without(draft, "scenarios", "step_up_toxicity")
    doses = draft["agents"][0]["doses"]
    lowest = doses[0] if is_number(doses[0]) else 0
    amounts = [float(f"{lowest * each:.2g}") for each in _USUAL_SHARES]
    steps = {"days": _USUAL_DAYS, "full_day": _USUAL_FULL_DAY, "doses": [amounts] * len(doses)}
    return with_value(draft, STEP_UP, steps)


def with_step_added(draft: Draft) -> Draft:
    """Halfway between the last step and the full dose, or else in the full dose's place."""
    steps = value_at(draft, STEP_UP)
    if len(steps["days"]) == MAX_STEP_UPS:
        raise refusal(f"The limit is {MAX_STEP_UPS} step-up doses.")
    last, full = steps["days"][-1], steps["full_day"]
    if not (is_number(last) and is_number(full)):
        raise refusal("Correct the days first.")
    day = max((last + full) // 2, last + 1)
    changed = {
        "days": [*steps["days"], day],
        "full_day": max(full, day + 1),
        "doses": [[*each, each[-1]] for each in steps["doses"]],
    }
    return with_value(draft, STEP_UP, changed)


def without_last_step(draft: Draft) -> Draft:
    steps = value_at(draft, STEP_UP)
    changed = {"days": steps["days"][:-1], "doses": [each[:-1] for each in steps["doses"]]}
    return with_value(draft, STEP_UP, steps | changed)


def without_course(draft: Draft) -> Draft:
    return with_step_up(with_cycles(draft, 1), False) if has_course(draft) else draft
