"""Edits to the parts of a whole trial. Each is made in several designs at once."""

from collections.abc import Sequence
from typing import Any

from engine.common.problems import KeyPath
from engine.designs.catalogue import registry
from engine.study.draft import ABSENT, Draft, is_number, value_at, with_fewer_trials, with_value
from engine.study.second_stage import (
    COMPARISONS,
    REQUIRED,
    SEARCHED,
    USUAL_SIZE,
    keys_of,
)
from ui.editing.own_rules import counts

PARTS = ("backfill", "second_stage")
SHARED = (
    "titration",
    "titration_up_to",
    "sentinel_days",
    "stagger_days",
    "stop_at_patients",
    *PARTS,
)
"""The keys of the Whole trial page."""
_TRIALS = 4_000
Entry = dict[str, Any]


def has_parts(draft: Draft) -> bool:
    return any(each.get(key) is not None for each in draft["designs"] for key in PARTS)


def is_about_a_part(path: KeyPath) -> bool:
    return path[:1] == ("designs",) and len(path) > 2 and path[2] in PARTS


def supporting(draft: Draft, key: str, among: Sequence[int] | None = None) -> list[int]:
    """The positions of the designs that take a key."""
    designs, drugs = draft["designs"], len(draft["agents"])
    return [
        at
        for at in (range(len(designs)) if among is None else among)
        if at < len(designs) and key in registry.method(designs[at]["method"]).supported_keys(drugs)
    ]


def leader(draft: Draft) -> int:
    """The design that stands for all: the first that takes the most of the page's keys."""
    return max(
        range(len(draft["designs"])),
        key=lambda at: sum(bool(supporting(draft, key, [at])) for key in SHARED),
    )


def stated(draft: Draft, key: str) -> Any:
    """The value of the first design that has one."""
    return next((each[key] for each in draft["designs"] if each.get(key) is not None), None)


def differing(draft: Draft) -> bool:
    return any(
        len({repr(draft["designs"][at].get(key)) for at in supporting(draft, key)}) > 1
        for key in SHARED
    )


def inherited(draft: Draft, method: str) -> Entry:
    """What a new design takes over from the others, once the trial has parts."""
    if "designs" not in draft or not has_parts(draft):
        return {}
    taken = registry.method(method).supported_keys(len(draft["agents"]))
    found = {key: stated(draft, key) for key in SHARED if key in taken}
    entry = {key: each for key, each in found.items() if each is not None}
    return _within_its_order(entry, method, len(draft["agents"]))


def is_partly_ordered(method: str, drugs: int) -> bool:
    return drugs == 2 or registry.method(method).has_orderings


def _within_its_order(entry: Entry, method: str, drugs: int) -> Entry:
    """An entry without what a second stage can do only where the doses have a single order."""
    if (stage := entry.get("second_stage")) is None or not is_partly_ordered(method, drugs):
        return entry
    kept = {key: each for key, each in stage.items() if key != "highest_level"}
    return _with_entry_value(
        entry, ("second_stage",), ABSENT if stage["kind"] in COMPARISONS else kept
    )


def _with_entry_value(entry: Entry, path: KeyPath, value: Any) -> Entry:
    key = str(path[0])
    if len(path) == 1:
        entry = {name: each for name, each in entry.items() if name != key}
        if key == "titration" and value is not True:
            entry.pop("titration_up_to", None)
            entry.pop("grade2_patients", None)
        return entry if value is ABSENT else entry | {key: value}
    part = entry.get(key)
    if part is None or (key == "second_stage" and path[1] not in keys_of(part["kind"])):
        return entry
    # Backfill with every default is an empty object, which must not be dropped.
    return entry | {key: with_value(part, path[1:], value)}


def with_shared(
    draft: Draft, path: KeyPath, value: Any, among: Sequence[int] | None = None
) -> Draft:
    """`path` starts inside a design."""
    chosen = supporting(draft, str(path[0]), among)
    if path == ("titration_up_to",):
        chosen = [at for at in chosen if draft["designs"][at].get("titration") or value is ABSENT]
    designs = [
        _within_its_order(
            _with_entry_value(each, path, value), each["method"], len(draft["agents"])
        )
        if at in chosen
        else each
        for at, each in enumerate(draft["designs"])
    ]
    return draft | {"designs": designs}


def with_backfill(draft: Draft, is_wanted: bool, among: Sequence[int] | None = None) -> Draft:
    value = (stated(draft, "backfill") or {}) if is_wanted else ABSENT
    return with_shared(draft, ("backfill",), value, among)


def with_second_stage(draft: Draft, kind: str | None, among: Sequence[int] | None = None) -> Draft:
    """What the old kind and the new one share is kept."""
    if kind is None:
        return with_shared(draft, ("second_stage",), ABSENT, among)
    old = value_at(draft, ("designs", among[0], "second_stage")) if among else None
    old = old or stated(draft, "second_stage") or {"kind": kind}
    if old["kind"] != kind:
        # These count other things under another kind.
        unlike = (
            "looks",
            "boundaries",
            *["patients"] * (old["kind"] in SEARCHED or kind in SEARCHED),
        )
        old = {key: each for key, each in old.items() if key not in unlike}
    limit: Any = old.get("toxicity_limit", draft.get("target"))
    too_toxic = round(min(limit + 0.25, (1 + limit) / 2), 2) if is_number(limit) else 0.5
    usual = dict(zip(REQUIRED, (0.2, 0.4, too_toxic), strict=True))
    # With a file's default of 90%, half of all trials of an inactive drug would say go.
    usual["futility_above"] = 0.5
    stage = {key: each for key, each in (usual | old).items() if key in keys_of(kind)}
    if "cohorts" in stage:
        kept = "name", "share", *{*keys_of(kind)} - {"kind"}
        stage["cohorts"] = [{k: e[k] for k in e if k in kept} for e in stage["cohorts"]]
    draft = with_fewer_trials(draft, _TRIALS)
    return with_shared(draft, ("second_stage",), stage | {"kind": kind}, among)


def _resizable(draft: Draft) -> list[int]:
    kinds = (value_at(each, ("second_stage", "kind")) for each in draft["designs"])
    return [at for at, kind in enumerate(kinds) if kind and kind not in SEARCHED]


def stage_size(draft: Draft) -> Any:
    """The size of the first second stage that has one stated, and not worked out."""
    sizes = (draft["designs"][at]["second_stage"].get("patients") for at in _resizable(draft))
    return next((each or USUAL_SIZE for each in sizes), None)


def weighing_response(draft: Draft) -> list[int]:
    """The positions of the designs whose second stage uses response."""
    kinds = (value_at(each, ("second_stage", "kind"), "expansion") for each in draft["designs"])
    return [at for at, kind in enumerate(kinds) if kind != "expansion"]


def cohort_names(draft: Draft) -> list[str]:
    """Those of the first design that has expansion cohorts."""
    found = (value_at(each, ("second_stage", "cohorts")) for each in draft["designs"])
    return [each.get("name", "") for each in next(filter(None, found), ())]


def needs_response(draft: Draft) -> bool:
    """Whether backfill, a second stage or a rule of the protocol does."""
    return bool(weighing_response(draft)) or any(
        (each.get("backfill") is not None and each["backfill"].get("needs_response", True))
        or counts(each, "responses")
        for each in draft["designs"]
    )
