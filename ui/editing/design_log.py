"""The design that a trial follows, and the words in which changes to it are logged."""

import json
from typing import Any

from engine.common.wording import percent
from engine.designs.catalogue import registry
from engine.patients.traits import COVARIATES
from engine.study.choice import chosen_among
from engine.study.declared import Kind
from engine.study.draft import ABSENT, Draft, is_number, value_at, with_value
from engine.study.earlier import EarlierRow
from ui.editing.designs import names_in
from ui.editing.earlier import borrows
from ui.editing.outline import Outline

_RATES = (
    Kind.RATE,
    Kind.RATE_PAIR,
    Kind.RATE_RANGE,
    Kind.CURVE,
    Kind.CURVES,
    Kind.GUESSES,
    Kind.TRADE_OFF,
    Kind.RATES,
    Kind.RATE_GRID,
    Kind.RATE_BY_DOSE,
)
_NAMES = {"Drug": "name", "Names of the levels": "labels", "Schedules": "schedules"}


def with_design_chosen(draft: Draft, name: str) -> Draft:
    """The protocol and the trial follow one design."""
    draft = with_value(draft, ("protocol_design",), name)
    has_begun = value_at(draft, ("trial", "design")) or value_at(draft, ("trial", "patients"))
    return with_value(draft, ("trial", "design"), name) if has_begun else draft


def chosen_in(draft: Draft) -> str | None:
    """The name of the protocol's design, once there is one."""
    trial = draft.get("trial", {})
    stated = draft.get("protocol_design") or trial.get("design")
    return chosen_among(names_in(draft), stated, has_patients=bool(trial.get("patients")))


def _trial_design(draft: Draft) -> int:
    names, name = names_in(draft), value_at(draft, ("trial", "design"))
    return names.index(name) if name in names else 0


def with_names_followed(before: Draft, after: Draft) -> Draft:
    """The trial and the protocol name their design, and must keep to it when names change."""
    old, new = names_in(before), names_in(after)
    for path in (("trial", "design"), ("protocol_design",)) if old != new else ():
        if (name := value_at(before, path)) not in old or value_at(after, path) != name:
            continue
        places = [at for at, each in enumerate(old) if each == name]
        at = next((each for each in places if new[each : each + 1] != [name]), places[0])
        entry, entries = before["designs"][at], after["designs"]
        if len(old) != len(new) or entries[at]["method"] != entry["method"]:
            at = entries.index(entry) if entry in entries else -1
        after = with_value(after, path, new[at] if at >= 0 and new[at].strip() else ABSENT)
    return after


def _in_percent(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_in_percent, value))}]"
    return percent(value) if is_number(value) else _plain(value)


def _plain(value: Any) -> str:
    words = {"null": "off", "true": "yes", "false": "no"}
    text = json.dumps(
        json.loads(
            json.dumps(value),
            parse_float=lambda each: int(float(each)) if float(each).is_integer() else float(each),
        ),
        ensure_ascii=False,
    )
    return words.get(text, text)


def conduct_of(draft: Draft) -> dict[str, str]:
    """Everything that the advice depends on, by the name that the log gives it."""
    entry = draft["designs"][_trial_design(draft)]
    method = registry.method(entry["method"])
    outline = Outline(draft)
    start = outline.dose_at(draft.get("start"))
    paths = {
        "Maximum patients": ("max_patients",),
        "Cohort size": ("cohort_size",),
        "DLT window": ("timing", "dlt_window"),
        "Response window": ("timing", "response_window"),
        "Random seed": ("simulation", "seed"),
    }
    return {
        "Design": method.about.title,
        "Doses": " and ".join(
            f"{_plain(each['doses'])} {each.get('unit', '')}".strip() for each in draft["agents"]
        ),
        **{
            name: " and ".join(_plain(each.get(key)) for each in draft["agents"])
            for name, key in _NAMES.items()
            if any(each.get(key) for each in draft["agents"])
        },
        **{
            f"Earlier trials, row {at}": ", ".join(
                _plain(each.get(key, "")) for key in EarlierRow.model_fields
            )
            for at, each in enumerate(draft.get("earlier_trials", ()), start=1)
            if borrows(entry)
        },
        **(
            {"Left out": "; ".join(outline.labels[each] for each in outline.gaps)}
            if outline.gaps
            else {}
        ),
        "Starting dose": "the lowest" if start is None else outline.labels[start],
        "Target": _in_percent(draft.get("target")),
        **{
            name: _plain(value)
            for name, path in paths.items()
            if (value := value_at(draft, path)) is not None
        },
        **{
            f"Characteristic {at}": _plain(
                {key: value for key, value in each.items() if key != "prevalence"}
            )
            for at, each in enumerate(draft.get("covariates", ()), start=1)
            if COVARIATES in method.needs.traits
        },
        **{
            setting.label: (_in_percent if setting.kind in _RATES else _plain)(entry[key])
            for key, setting in method.Settings.declared().items()
            if key in entry
        },
    }


def changes_between(old: dict[str, str], new: dict[str, str]) -> str:
    def value(values: dict[str, str], name: str) -> str:
        return values.get(name, "nothing" if name in ("Left out", "Drug") else "the default")

    return " ".join(
        f"{name}: {value(old, name)} → {value(new, name)}."
        for name in old | new
        if old.get(name) != new.get(name)
    )
