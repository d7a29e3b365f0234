"""A draft's designs: those that are suggested, their names, and each one built alone."""

from typing import Any

import numpy as np

from engine.common.problems import Fix, InputError, Problem
from engine.common.wording import DAYS_A_MONTH, listed
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import build_designs, design_names
from engine.designs.catalogue.parsing import parse_study
from engine.designs.core.about import Purpose
from engine.designs.core.dose_view import usual_path
from engine.designs.design import Design
from engine.study.draft import (
    ABSENT,
    Draft,
    tidy_rate,
    unused_name,
    value_at,
    with_fewer_trials,
    with_value,
)
from engine.study.ladder import Ladder
from engine.study.model import Study
from ui.editing import course, earlier
from ui.editing.covariates import with_covariate_added, without_covariate
from ui.editing.doses import with_usual_start
from ui.editing.outline import Outline
from ui.editing.whole_trial import inherited

ON_A_PATH = "One-drug designs, along a fixed path"
PARTLY_ORDERED = "Levels whose order is in doubt, such as 2a and 2b"
APART = "Of historical interest, or resting on unconfirmed details"
SAFER_SETTINGS = "Use the safer settings"
_NEW_SIZE = 30
_NEW_DRUG = {"name": "", "unit": "mg", "doses": [10, 20, 40, 60, 80]}
_NEW_PAIR = [_NEW_DRUG | {"doses": [10, 20, 40]}, _NEW_DRUG | {"doses": [100, 200, 400]}]


def new_draft() -> Draft:
    draft: Draft = {
        "agents": [_NEW_DRUG],
        "target": 0.25,
        "max_patients": _NEW_SIZE,
        "cohort_size": 3,
        "timing": {"accrual_per_day": 2 / DAYS_A_MONTH},
        "generated_scenarios": "varied",
        "simulation": {"as_run": True},
    }
    return draft | {"designs": _suggested_entries(draft)}


def with_drugs(draft: Draft, count: int) -> Draft:
    """The first drug stays. The start, designs and scenarios cannot, so they begin afresh."""
    if count == len(draft["agents"]):
        return draft
    draft = course.without_course(draft)
    first = draft["agents"][0]
    old, new = (_NEW_DRUG, _NEW_PAIR[0]) if count == 2 else (_NEW_PAIR[0], _NEW_DRUG)
    if (first["doses"] == old["doses"] and not Ladder.of(first).is_named) or len(
        first["doses"]
    ) < 2:
        first = {key: first[key] for key in ("name", "unit") if key in first} | {
            "doses": new["doses"]
        }
    kept = {
        key: value
        for key, value in draft.items()
        if key not in ("start", "scenarios", "earlier_trials", "unavailable")
    }
    kept = with_value(kept, ("earlier_trials",), earlier.of_first_drug(draft, count) or ABSENT)
    draft = with_usual_start(kept | {"agents": [first, _NEW_PAIR[1]][:count]})
    return draft | {"designs": _suggested_entries(draft)}


def methods_for(drugs: int) -> list[str]:
    return [key for key, method in registry.all_methods().items() if method.about.drugs == drugs]


def _suits(draft: Draft, key: str) -> bool:
    """Whether a method can work with the study's gaps, and with its arms or without."""
    method = registry.method(key)
    if method.needs.later_cycles and course.cycles_in(draft) == 1:
        return False
    if "within" in draft:
        return method.about.drugs == 1 and not method.doses_by_subgroup
    return not method.models_all_arms and (method.about.allows_gaps or not draft.get("unavailable"))


def _kinds_of_trial(draft: Draft) -> set[str]:
    """One, but for earlier trials, grades, exposure and cycles, which can come together."""
    answers, has_one_drug = draft.get("questions", {}), len(draft["agents"]) == 1
    has_subgroups = has_one_drug and bool(draft.get("covariates"))
    kinds = {
        "subgroups and response": has_subgroups and answers.get("response_matters"),
        "subgroups": has_subgroups,
        "response": answers.get("response_matters"),
        "late": answers.get("late_toxicity"),
    }
    evidence = {
        "earlier": draft.get("earlier_trials"),
        "grades": has_one_drug and answers.get("grades_matter"),
        "exposure": has_one_drug and answers.get("exposure_matters"),
        "rises" if course.rises_in(draft) is not None else "cycles": course.cycles_in(draft) > 1,
    }
    special = [kind for kind, holds in kinds.items() if holds]
    further = {kind for kind, holds in evidence.items() if holds}
    if "within" in draft:
        return set(special[:1]) or further - {"earlier"} or {"arms"}
    return set(special[:1]) or further or {answers.get("dose_decisions", "undecided")}


def is_plain(draft: Draft) -> bool:
    """Whether it is left to the way of deciding to suggest its designs."""
    return _kinds_of_trial(draft) <= {"undecided", "table", "model"}


def suggested_methods(draft: Draft) -> list[str]:
    kinds, keys = _kinds_of_trial(draft), methods_for(len(draft["agents"]))
    found = [key for key in keys if kinds.intersection(registry.method(key).about.suggested_for)]
    if "earlier" in kinds:
        # It cannot borrow. It is there to show what that costs, and not to be the protocol's.
        found.sort(key=lambda key: key == "boin_combination")
    # Where each answer brings its own designs, the plain one to compare them with gives way.
    return [key for key in found if (len(kinds) == 1 or key != "boin") and _suits(draft, key)]


def other_methods(draft: Draft) -> dict[str, list[str]]:
    """The methods that are not suggested, under the heading of each group."""
    drugs, suggested = len(draft["agents"]), suggested_methods(draft)
    groups: dict[str, list[str]] = {
        heading: []
        for heading in (*(each.value for each in Purpose), ON_A_PATH, PARTLY_ORDERED, APART)
    }
    for key, method in registry.all_methods().items():
        about = method.about
        heading = about.purpose.value
        if about.drugs < drugs:
            heading = ON_A_PATH if method.runs_along_a_path else ""
        elif about.drugs > drugs:
            heading = PARTLY_ORDERED if method.has_orderings else ""
        if key in suggested or not heading or not _suits(draft, key):
            continue
        groups[APART if about.is_historical or about.is_doubtful else heading].append(key)
    return {heading: keys for heading, keys in groups.items() if keys}


def usual_path_for(draft: Draft, start: Any = None) -> list[Any]:
    outline = Outline(draft)
    grid, through = outline.blank_grid, outline.dose_at(start or draft.get("start")) or 0
    return [grid.level(dose) for dose in usual_path(grid, through).tolist()]


def entry_for(draft: Draft, method: str) -> dict[str, Any]:
    kind = registry.method(method)
    about, is_on_a_path = kind.about, kind.about.drugs < len(draft["agents"])
    doses = len(usual_path_for(draft) if is_on_a_path else draft["agents"][0]["doses"])
    entry = {"method": method, **dict.fromkeys(kind.Settings.later_switches, True)}
    entry |= kind.text.suggested_settings(doses) | inherited(draft, method)
    entry |= course.of_the_course(draft, method)
    if is_on_a_path:
        name = unused_name(f"{about.title} on a path", names_in(draft))
        entry |= {"name": name, "path": usual_path_for(draft)}
    elif about.drugs > len(draft["agents"]):
        entry.pop("diagonal", None)
        # Unless the labels show which levels may swap, the user is given an ordering to copy.
        entry |= (
            {"orderings": usual} if len(usual := Outline(draft).standard_orderings) == 1 else {}
        )
    elif draft.get("earlier_trials"):
        entry = earlier.borrowing(entry)
    if method == "iboin" and ("path" in entry or not draft.get("earlier_trials")):
        entry["skeleton"] = _guessed_skeleton(draft, entry)
    return entry


def _guessed_skeleton(draft: Draft, entry: dict[str, Any]) -> list[float]:
    """A skeleton to start from, with the MTD in the middle."""
    outline = Outline(draft)
    size, target = outline.axis_for(entry).size, outline.target or 0.25
    odds = target / (1 - target) * 2.0 ** ((np.arange(size) - (size - 1) // 2) * min(1, 5 / size))
    return [tidy_rate(each) for each in (odds / (1 + odds)).tolist()]


def _suggested_entries(draft: Draft) -> list[dict[str, Any]]:
    return [entry_for(draft, method) for method in suggested_methods(draft)]


def with_fix(draft: Draft, caution: Problem) -> Draft:
    assert caution.fix is not None
    design = caution.path[:2]
    return with_value(draft, design, value_at(draft, design) | dict(caution.fix.changes))


def safer_settings(study: Study) -> list[Problem]:
    """An offer for each design that lacks what the window would have given it."""
    offers = []
    for position, design in enumerate(study.designs):
        if off := [key for key in design.later_switches if not getattr(design, key)]:
            names = listed(f"“{design.declared()[key].label}”" for key in off)
            message = (
                f"{names} {'is' if len(off) == 1 else 'are'} off. New designs have "
                f"{'it' if len(off) == 1 else 'them'} on, which is safer, but changes the results."
            )
            fix = Fix(SAFER_SETTINGS, dict.fromkeys(off, True))
            offers.append(Problem(("designs", position, off[0]), message, fix=fix))
    return offers


def follows_suggestions(draft: Draft) -> bool:
    return bool(draft["designs"] == _suggested_entries(draft))


def following(before: Draft, answered: Draft) -> Draft:
    """The designs follow the answers until the user has changed them."""
    return (
        answered | {"designs": _suggested_entries(answered)}
        if follows_suggestions(before)
        else answered
    )


def with_answer(draft: Draft, key: str, value: Any) -> Draft:
    answered = with_value(draft, ("questions", key), value)
    if draft.get("arms"):
        return answered if value else with_value(answered, ("earlier_trials",), ABSENT)
    if key == "response_matters" and value:
        answered = with_fewer_trials(answered)
    if key == "given_before" and not value:
        answered = earlier.with_rows(answered, [])
    return following(draft, answered)


def with_later_cycles(draft: Draft, are_wanted: bool) -> Draft:
    """A model of every cycle is slow to simulate, so it brings fewer trials."""
    answered = course.with_cycles(draft, course.USUAL_CYCLES if are_wanted else 1)
    return following(draft, with_fewer_trials(answered) if are_wanted else answered)


def with_earlier_rows(draft: Draft, rows: list[dict[str, Any]]) -> Draft:
    """The first row brings the designs that borrow, unless the user has chosen others."""
    edited = with_value(earlier.with_rows(draft, rows), ("questions", "given_before"), True)
    return edited if bool(rows) == bool(draft.get("earlier_trials")) else following(draft, edited)


def with_borrowing(draft: Draft) -> Draft:
    """Turned on wherever it can be. If that is nowhere, a BLRM is added."""
    entries = [each if "path" in each else earlier.borrowing(each) for each in draft["designs"]]
    if not any(map(earlier.borrows, entries)):
        entries.append(
            entry_for(draft, "blrm" if len(draft["agents"]) == 1 else "blrm_combination")
        )
    return draft | {"designs": entries}


def with_subgroups(draft: Draft, are_wanted: bool) -> Draft:
    """The draft with or without subgroups. Such trials are larger, so untouched sizes change."""
    answered = draft
    if are_wanted and not draft.get("covariates"):
        answered = with_covariate_added(draft)
        if draft.get("max_patients") == _NEW_SIZE:
            answered["max_patients"] = 2 * _NEW_SIZE
        answered = with_fewer_trials(answered)
    while not are_wanted and answered.get("covariates"):
        answered = without_covariate(answered, 0)
    return following(draft, answered)


def names_in(draft: Draft) -> list[str]:
    return design_names([(entry.get("name"), entry["method"]) for entry in draft["designs"]])


def built_alone(draft: Draft, position: int) -> Design | None:
    """One design, if it is valid and ready, whatever is wrong with the others or the scenarios."""
    try:
        study = parse_study(draft | {"designs": [draft["designs"][position]], "scenarios": []})
        design = build_designs(study)[0]
        if not design.is_ready:
            return None
        design.prepare()
    except InputError:
        return None
    return design
