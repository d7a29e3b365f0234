"""The window shows one arm at a time, as a one-drug draft. This takes its edits to the whole."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from engine.common.problems import Problem
from engine.designs.catalogue import arm_studies, registry
from engine.designs.catalogue.arm_studies import OWN_KEYS, Data, DoseNames, arm_data
from engine.study.declared import Kind
from engine.study.draft import ABSENT, Draft, with_value
from ui.editing.amending import amendments_in
from ui.editing.designs import entry_for
from ui.editing.log import with_entries
from ui.editing.patient_sheet import records_of
from ui.editing.scenarios import with_responses

_DERIVED = ("within", "agents", "earlier_trials")
"""An arm's draft has these from the whole study's, where they are edited."""
_BY_DOSE = {
    *(Kind.CURVE, Kind.CURVES, Kind.GUESSES, Kind.LEVEL, Kind.LEVELS, Kind.SOME_LEVELS, Kind.RATES),
    *(Kind.NUMBER_BY_DOSE, Kind.RATE_BY_DOSE, Kind.ORDERINGS, Kind.PAIRS),
}


def shown_draft(whole: Draft, position: int) -> Draft:
    return arm_data(whole, position) if whole.get("arms") else whole


def _changed(before: Data, after: Data) -> list[str]:
    return [key for key in before | after if before.get(key, ABSENT) != after.get(key, ABSENT)]


def _set(data: Data, key: str, value: Any) -> Data:
    """Unlike `with_value`, it keeps an empty object, which is a part with every default."""
    kept = {name: each for name, each in data.items() if name != key or value is not ABSENT}
    return kept if value is ABSENT else kept | {key: value}


def goes_by_dose(entry: Data, key: str) -> bool:
    """Whether a design's setting is about one ladder, so that each arm needs its own."""
    setting = registry.method(entry["method"]).Settings.declared().get(key)
    is_listed = isinstance(entry.get(key), list)
    return bool(
        setting and (setting.kind in _BY_DOSE or (setting.kind is Kind.ONE_OR_EACH and is_listed))
    )


def own_settings(whole: Draft, entry: Data) -> dict[str, Data]:
    """A design's `by_arm`, by the arms' names."""
    names = arm_studies.names_in(whole)
    return {name: own for name in names if (own := arm_studies.own_settings(entry, names, name))}


def with_own_settings(whole: Draft, entry: Data, name: str, own: Data | None) -> Data:
    by_arm = _set(own_settings(whole, entry), name, own or ABSENT)
    return _set(entry, "by_arm", by_arm or ABSENT)


def _edited_design(
    whole: Draft, name: str, entry: Data, before: Data, after: Data, is_own: bool
) -> Data:
    own = own_settings(whole, entry).get(name, {})
    for key in _changed(before, after):
        value = after.get(key, ABSENT)
        is_apart = is_own or "method" in own or key in own or goes_by_dose(before | after, key)
        if key == "name" or not is_apart:
            entry = _set(entry, key, value)
            continue
        if value is ABSENT and key in entry:
            value = registry.method(after["method"]).Settings.defaults().get(key)
        own = _set(own, key, value)
    return with_own_settings(whole, entry, name, own)


def for_every_arm(whole: Draft, position: int, entry: Data) -> Data:
    """One arm's design as the study's. The other arms get the usual settings for their doses."""
    keys = [key for key in entry if goes_by_dose(entry, key)]
    shared = {key: each for key, each in entry.items() if key not in keys}
    for at, name in enumerate(arm_studies.names_in(whole) if keys else ()):
        usual = entry if at == position else entry_for(arm_data(whole, at), entry["method"])
        shared = with_own_settings(whole, shared, name, {k: usual[k] for k in keys if k in usual})
    return shared


def _sources(before: Sequence[Data], after: Sequence[Data]) -> list[int | None]:
    """Each item's old place: the same in a list as long as it was, or else its twin's."""
    if len(before) == len(after):
        return list(range(len(after)))
    left = dict(enumerate(before))
    found = []
    for each in after:
        found.append(at := next((at for at, old in left.items() if old == each), None))
        left.pop(-1 if at is None else at, None)
    return found


def _designs(whole: Draft, position: int, before: Draft, after: Draft, is_own: bool) -> list[Data]:
    name, old, new = whole["arms"][position]["name"], before["designs"], after["designs"]
    return [
        for_every_arm(whole, position, each)
        if at is None or old[at]["method"] != each["method"]
        else _edited_design(whole, name, whole["designs"][at], old[at], each, is_own)
        for at, each in zip(_sources(old, new), new, strict=True)
    ]


def curves_of(scenario: Data) -> list[Data]:
    """Each arm's part of a scenario, with whatever the scenario states for all."""
    shared = {
        key: each for key, each in scenario.items() if key not in ("name", "arms", "toxicity")
    }
    return [shared | _set(each, "name", ABSENT) for each in scenario["arms"]]


def _scenarios(whole: Draft, position: int, old: list[Data], new: list[Data]) -> list[Data]:
    """In the other arms, a new scenario is like the one that it is a copy of."""
    stated, found = arm_studies.scenarios_in(whole), []
    for at, each in zip(_sources(old, new), new, strict=True):
        alike = (place for place, own in enumerate(old) if own["toxicity"] == each["toxicity"])
        curves = curves_of(stated[next(alike, 0) if at is None else at])
        curves[position] = _set(each, "name", ABSENT)
        found.append(_set({}, "name", each.get("name", ABSENT)) | {"arms": curves})
    return found


def _with_patients(whole: Draft, position: int, before: Draft, after: Draft) -> Draft:
    """Every patient stays between the same two amendments, and in the arm's own order."""
    records, rows = records_of(whole), arm_studies.rows_of(whole, position)
    old, new = records_of(before), records_of(after)
    names, amendments = DoseNames(whole, position), amendments_in(whole)
    unseen = len(amendments) - len(amendments_in(after))

    def version(row: int, among: list[Data]) -> int:
        return sum(each["after_patients"] <= row for each in among)

    own = [
        (
            unseen + version(at, amendments_in(after)),
            records[rows[old.index(each)]]
            if each in old
            else names.in_whole(each) | {"arm": names.name},
        )
        for at, each in enumerate(new)
    ]
    listed = [
        (version(at, amendments), each) if at not in rows else own.pop(0)
        for at, each in enumerate(records)
        if at not in rows[len(new) :]
    ]
    listed = sorted([*listed, *own], key=lambda each: each[0])
    for at, each in enumerate(amendments):
        if each["after_patients"] <= len(records):
            count = sum(then <= at for then, _ in listed)
            whole = with_value(whole, ("trial", "amendments", at, "after_patients"), count)
    return with_value(whole, ("trial", "patients"), [each for _, each in listed] or ABSENT)


def _with_trial(whole: Draft, position: int, before: Draft, after: Draft) -> Draft:
    old, new, names = before.get("trial", {}), after.get("trial", {}), DoseNames(whole, position)
    for key in _changed(old, new):
        if key == "patients":
            whole = _with_patients(whole, position, before, after)
        elif key == "log":
            entries = [
                names.in_whole(each) | {"arm": names.name}
                if "patient" in each or each["kind"] in ("advice", "decision")
                else each
                for each in new["log"][len(old.get("log", ())) :]
            ]
            whole = with_entries(whole, entries)
        elif key != "amendments":
            whole = with_value(whole, ("trial", key), new.get(key, ABSENT))
    return whole


def with_arm_edited(
    whole: Draft, position: int, before: Draft, after: Draft, *, is_own: bool = False
) -> Draft:
    """The whole study after an edit to one arm's draft.

    A change to a setting that the arms share holds in all of them, unless `is_own`.
    """
    edited, keys = whole, [key for key in _changed(before, after) if key not in _DERIVED]
    for key in keys:
        value = after.get(key, ABSENT)
        if key == "designs":
            edited = edited | {key: _designs(whole, position, before, after, is_own)}
        elif key == "trial":
            edited = _with_trial(edited, position, before, after)
        elif key == "scenarios":
            # Generated scenarios follow the designs by themselves.
            if value is not ABSENT and (whole.get(key) or "designs" not in keys):
                value = _scenarios(whole, position, before[key], value)
                edited = edited | {key: value}
            elif value is ABSENT:
                edited = _set(edited, key, ABSENT)
        elif key == "start" or (key in OWN_KEYS and key in whole["arms"][position]):
            edited = with_value(edited, ("arms", position, key), value)
        else:
            edited = _set(edited, key, value)
    return with_responses_in_all(edited) if "designs" in keys else edited


def with_responses_in_all(whole: Draft) -> Draft:
    for position in range(len(whole["arms"]) * bool(whole.get("scenarios"))):
        draft = arm_data(whole, position)
        whole = with_arm_edited(whole, position, draft, with_responses(draft))
    return whole


def arm_with(problem: Problem, whole: Draft) -> int | None:
    """The arm that a problem of the whole study lies in, if it lies in one."""
    match problem.path:
        case ("arms", int(position), *_) | ("scenarios", _, "arms", int(position), *_):
            return position
        case ("designs", _, "by_arm", str(name), *_) if name in arm_studies.names_in(whole):
            return arm_studies.names_in(whole).index(name)
    return None


def in_arm(problems: Sequence[Problem], whole: Draft, position: int) -> list[Problem]:
    """The whole study's problems, at their places in one arm's draft."""
    found = []
    for each in problems:
        path, arm = each.path, arm_with(each, whole)
        if arm is None or path[0] == "arms":
            found.append(each)
        elif arm == position:
            found.append(replace(each, path=(*path[:2], *path[4:])))
        else:
            lead = f"In the arm “{whole['arms'][arm]['name']}”: "
            found.append(Problem(path[:2], lead + each.message.removeprefix(lead)))
    return found
