"""Adding, removing, naming and pasting doses."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from string import ascii_lowercase
from typing import Any

from engine.common.problems import refusal
from engine.designs.catalogue.following import Regridding, Relevelling, nearest
from engine.study import limits
from engine.study.draft import Draft, is_number, unused_name, with_value
from engine.study.ladder import Ladder, label_key
from ui.editing.dose_marks import marks_kept
from ui.editing.dose_table import Rung, rungs_of
from ui.editing.ladders import dose_below
from ui.editing.outline import Outline
from ui.editing.pasting import Block

Sources = Sequence[int | None]
"""Each dose's position before an edit, or `None` if it is new."""


def _rungs(draft: Draft, agent: int) -> list[Rung]:
    ladder = Ladder.of(draft["agents"][agent])
    blank = [""] * len(ladder.doses)
    parts = zip(ladder.doses, ladder.schedules or blank, ladder.labels or blank, strict=True)
    return [Rung(amount, "", schedule, label) for amount, schedule, label in parts]


def _label_after(rungs: Sequence[Rung], taken: Sequence[Rung]) -> str:
    """Nothing, if the levels go by their positions."""
    if not any(each.label for each in taken):
        return ""
    found = re.fullmatch(r"(.*?)(-?\d+)[a-z]?", rungs[-1].label if rungs else "")
    wanted = f"{found[1]}{int(found[2]) + 1 or 1}" if found else str(len(taken) + 1)
    labels, stem = [each.label for each in taken], found[1] + found[2] if found else wanted
    # A level that goes between 3 and 4 is 3a, as protocols have it.
    free = (each for each in (wanted, *(stem + at for at in ascii_lowercase)) if each not in labels)
    return next(free, unused_name(wanted, labels))


def with_dose_added(draft: Draft, agent: int) -> Draft:
    """One more at the top, by the same step or ratio as the last."""
    doses, rungs = draft["agents"][agent]["doses"], _rungs(draft, agent)
    following: Any = ""
    if len(doses) > 1 and all(map(is_number, doses[-3:])) and doses[-1] > doses[-2]:
        following = 2 * doses[-1] - doses[-2]
        if len(doses) > 2 and doses[-2] and math.isclose(doses[-3] * doses[-1], doses[-2] ** 2):
            following = doses[-1] ** 2 / doses[-2]
        following = float(f"{following:.10g}")
    new = Rung(following, "", rungs[-1].schedule, _label_after(rungs, rungs))
    return _with_rungs(draft, agent, [*rungs, new], [*range(len(rungs)), None])


def with_dose_inserted(draft: Draft, agent: int, at: int) -> Draft:
    """An empty one, before the dose at that position."""
    rungs = _rungs(draft, agent)
    new = Rung("", "", rungs[at].schedule, _label_after(rungs[:at], rungs))
    sources = [*range(at), None, *range(at, len(rungs))]
    return _with_rungs(draft, agent, [*rungs[:at], new, *rungs[at:]], sources)


def _named(draft: Draft, agent: int) -> list[Rung]:
    ladder = Ladder.of(draft["agents"][agent])
    return [replace(each, label=ladder.label(at)) for at, each in enumerate(_rungs(draft, agent))]


def with_dose_placed(draft: Draft, agent: int, amount: float, schedule: str) -> Draft:
    """A dose in order of amount. The other levels keep their names, so it may be called 3a."""
    ladder, rungs = Ladder.of(draft["agents"][agent]), _rungs(draft, agent)
    if any(ladder.schedule(each) == schedule for each in ladder.with_amount(amount)):
        raise refusal("The study has that dose already.")
    at = max((at + 1 for at, each in enumerate(ladder.doses) if each <= amount), default=0)
    rungs = _named(draft, agent) if at < len(rungs) else rungs
    label = _label_after(rungs[:at], rungs) if at else fallback_label(ladder)
    rungs.insert(at, Rung(amount, "", schedule, label))
    sources = [*ladder.steps[:at], None, *ladder.steps[at:]]
    return with_usual_start(_with_rungs(draft, agent, rungs, sources))


def with_dose_withdrawn(draft: Draft, agent: int, dose: int) -> Draft:
    """The draft without a dose. The other levels keep their names."""
    rungs = _rungs(draft, agent)
    rungs = _named(draft, agent) if dose < len(rungs) - 1 else rungs
    kept = [at for at in range(len(rungs)) if at != dose]
    return _with_rungs(draft, agent, [rungs[at] for at in kept], kept)


def fallback_label(ladder: Ladder) -> str:
    lowest = re.match(r"-(\d+)", label_key(ladder.label(0)))
    return f"-{int(lowest[1]) + 1 if lowest else 1}"


def with_fallback(draft: Draft, agent: int, tablet: float | None = None) -> Draft:
    """A level below the lowest. The others keep their names, and the trial its starting dose."""
    ladder, rungs = Ladder.of(draft["agents"][agent]), _rungs(draft, agent)
    if not is_number(rungs[0].amount):
        raise refusal("Enter the lowest dose first.")
    new = Rung(dose_below(rungs[0].amount, tablet), "", rungs[0].schedule, fallback_label(ladder))
    named = _named(draft, agent)
    return with_usual_start(_with_rungs(draft, agent, [new, *named], [None, *ladder.steps]))


def with_ladder(draft: Draft, agent: int, doses: Sequence[float]) -> Draft:
    """The draft with these doses in place of all. A schedule that they all had stays."""
    old = _rungs(draft, agent)
    schedule = old[0].schedule if len({each.schedule for each in old}) == 1 else ""
    first = Ladder.of(draft["agents"][agent]).first_above_fallback
    sources = [at if at < len(old) else None for at in range(first, first + len(doses))]
    return _with_rungs(draft, agent, [Rung(each, "", schedule) for each in doses], sources)


def without_doses(draft: Draft, agent: int, removed: Sequence[int]) -> Draft:
    rungs = _rungs(draft, agent)
    kept = [position for position in range(len(rungs)) if position not in removed]
    return _with_rungs(draft, agent, [rungs[position] for position in kept], kept)


def with_cell(draft: Draft, agent: int, dose: int, **changes: Any) -> Draft:
    """`changes` are to the dose's amount, schedule or label."""
    rungs = _rungs(draft, agent)
    if "label" in changes and not any(each.label for each in rungs):
        rungs = [replace(each, label=str(at)) for at, each in enumerate(rungs, start=1)]
    rungs[dose] = replace(rungs[dose], **changes)
    return _with_agent(draft, agent, rungs, range(len(rungs)))


def with_column(draft: Draft, agent: int, field: str, texts: Mapping[int, str]) -> Draft:
    if max(texts) >= len(draft["agents"][agent]["doses"]):
        raise refusal("That is more rows than there are doses. Add the doses first.")
    for dose, text in texts.items():
        draft = with_cell(draft, agent, dose, **{field: text})
    return draft


def with_usual_start(draft: Draft) -> Draft:
    """A trial with no stated start begins above any level -1."""
    levels = [Ladder.of(each).first_above_fallback + 1 for each in draft["agents"]]
    if draft.get("start") is not None or max(levels) == 1:
        return draft
    return draft | {"start": levels if len(levels) == 2 else levels[0]}


def with_doses_pasted(draft: Draft, agent: int, first: int, block: Block) -> Draft:
    """Several doses replace all from `first` down. A single one replaces only that."""
    ladder, old = Ladder.of(draft["agents"][agent]), _rungs(draft, agent)
    pasted, unit = rungs_of(block, ladder.name, ladder.unit), ladder.unit
    if first == 0 and len(pasted) > 1 and len(units := {each.unit for each in pasted}) == 1:
        draft = with_value(draft, ("agents", agent, "unit"), unit := units.pop() or unit)
    is_named = any(each.label or each.schedule for each in pasted)
    rungs = old[:first]
    for at, each in enumerate(pasted, start=first):
        # A bare column of amounts leaves the names and schedules beside it as they are.
        beside = old[at] if at < len(old) else Rung("", "", "", _label_after(rungs, rungs))
        kept = "" if is_named else beside.schedule
        rungs.append(
            Rung(each.amount_in(unit), "", each.schedule or kept, each.label or beside.label)
        )
    rungs += old[first + 1 :] if len(pasted) == 1 else ()
    if any(each.label for each in rungs):
        rungs = [replace(each, label=each.label or str(at)) for at, each in enumerate(rungs, 1)]
    draft = _with_rungs(draft, agent, rungs, _sources(ladder, old, rungs))
    if starts := [at for at, each in enumerate(pasted, start=first + 1) if each.is_start]:
        if len(draft["agents"]) == 1:
            return draft | {"start": starts[0]}
        usual = with_usual_start(draft).get("start") or [1, 1]
        return draft | {"start": with_value(usual, (agent,), starts[0])}
    return with_usual_start(draft)


def _sources(ladder: Ladder, old: Sequence[Rung], new: Sequence[Rung]) -> Sources:
    """An amended table keeps each dose that it still has. Any other goes level by level."""
    found = []
    for rung in new:
        alike = ladder.with_amount(rung.amount)
        if len(alike) > 1 or [each.amount for each in new].count(rung.amount) > 1:
            alike = [at for at in alike if old[at].schedule == rung.schedule]
        if len(alike) > 1:
            alike = [at for at in alike if old[at].label == rung.label]
        found.append(alike[0] if len(alike) == 1 else None)
    kept = [each for each in found if each is not None]
    if len(kept) == min(len(old), len(new)) and kept == sorted(set(kept)):
        return found
    shift = Ladder([0] * len(new), labels=[each.label for each in new]).first_above_fallback
    shift -= ladder.first_above_fallback
    return [at - shift if 0 <= at - shift < len(old) else None for at in range(len(new))]


def with_path(draft: Draft, design: int, path: list[Any]) -> Draft:
    """The design's own rates stay with their step numbers."""
    entry = draft["designs"][design]
    if len(path) >= 2:
        entry = Relevelling(range(len(path))).design(entry, spares_start=True)
    return with_value(draft, ("designs", design), entry | {"path": path})


def _with_rungs(draft: Draft, agent: int, rungs: Sequence[Rung], sources: Sources) -> Draft:
    had, draft = len(draft["agents"][agent]["doses"]), _with_agent(draft, agent, rungs, sources)
    shape, levels = Outline(draft).shape, Relevelling(sources)
    most = limits.MAX_DOSES if len(shape) == 1 else limits.MAX_DOSES_EACH_OF_TWO
    if len(rungs) > max(most, had):
        raise refusal(f"The limit is {most} doses, and this would make {len(rungs)}.")
    if math.prod(shape) < 2:
        raise refusal("A trial needs at least 2 doses to choose between, and one of each drug.")
    return (levels if len(shape) == 1 else Regridding(agent, levels, shape)).study(draft)


def _with_agent(draft: Draft, agent: int, rungs: Sequence[Rung], sources: Sources) -> Draft:
    old = draft["agents"][agent]
    labels, schedules = [each.label for each in rungs], [each.schedule for each in rungs]
    is_by_position = labels == [str(at + 1) for at in range(len(rungs))] and "labels" not in old
    new = {key: value for key, value in old.items() if key in ("name", "unit")}
    new["doses"] = [each.amount for each in rungs]
    new |= {"labels": labels} if any(labels) and not is_by_position else {}
    new |= {"schedules": schedules} if any(schedules) else {}
    if steps := old.get("step_up"):
        new["step_up"] = steps | {"doses": Relevelling(sources).curve(steps["doses"], nearest)}
    marks = marks_kept(draft, agent, Ladder.of(new), sources)
    return with_value(draft, ("agents", agent), with_value(new, ("recorded_as",), marks))
