"""Hashes that chain a trial's log, so that an edit made outside the program is noticed.

They use no secret. Someone who works them out afresh, or removes them all, is not noticed.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from engine.designs.catalogue.building import design_names
from engine.study.earlier import EarlierRow
from engine.study.model import Study
from engine.study.record import ListAnswers, LogEntry, PatientRecord
from engine.study.values import Frozen

Data = Mapping[str, Any]
_DESIGN_KEYS = ("target", "max_patients", "cohort_size", "start")
_DOSE_NAMES = ("labels", "schedules", "recorded_as")


def _plain(value: Any) -> Any:
    """The same for a number whether it was typed as 10 or saved as 10.0."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value), sort_keys=True).encode()).hexdigest()


@cache
def _defaults(model: type[Frozen]) -> dict[str, Any]:
    return {
        key: _plain(field.get_default(call_default_factory=True))
        for key, field in model.model_fields.items()
    }


def _stated(data: Data, model: type[Frozen]) -> Data:
    """Keys at their defaults are left out, so that a key that is added later breaks no hash."""
    usual = _defaults(model)
    return {key: each for key, each in _plain(data).items() if each != usual.get(key)}


def link(previous: str, entry: Data) -> str:
    return _digest([previous, _stated({**entry, "hash": ""}, LogEntry)])


def head_of(log: Sequence[Data]) -> str:
    """The last link. Entries with no hash of their own are covered by the next that has one."""
    last = next((at for at in reversed(range(len(log))) if log[at].get("hash")), -1)
    head = log[last]["hash"] if last >= 0 else ""
    for entry in log[last + 1 :]:
        head = link(head, entry)
    return head


def seal_of(data: Data) -> dict[str, str]:
    """The hashes of a study's log, its patients, and the design that they are treated by."""
    trial, designs = data.get("trial", {}), data["designs"]
    names = design_names([(each.get("name"), each["method"]) for each in designs])
    design = designs[names.index(trial["design"]) if trial.get("design") in names else 0]
    patients = [_stated(each, PatientRecord) for each in trial.get("patients", ())]
    rules = [
        {key: value for key, value in design.items() if key != "name"},
        [each["doses"] for each in data["agents"]],
        [data.get(key) for key in _DESIGN_KEYS],
        [data.get("timing", {}).get(key) for key in ("dlt_window", "response_window")],
    ]
    # Only where they are stated, so that a seal from before these keys still holds.
    rules += [each[key] for each in data["agents"] for key in _DOSE_NAMES if each.get(key)]
    rules += [each["step_up"] for each in data["agents"] if each.get("step_up")]
    rules += [cycles] if (cycles := data.get("timing", {}).get("cycles", 1)) != 1 else []
    rules += [data["unavailable"]] if data.get("unavailable") else []
    rules += [trial["amendments"]] if trial.get("amendments") else []
    rules += [data["arms"]] if data.get("arms") else []
    if "borrow" in design or design["method"] == "iboin" or data.get("arms"):
        rules.append([_stated(each, EarlierRow) for each in data.get("earlier_trials", ())])
    return {
        "log": head_of(trial.get("log", ())),
        "patients": _digest([patients, trial.get("as_of")]),
        "design": _digest(rules),
        "study": _digest(
            [
                [[each.get("name", ""), each.get("unit", "")] for each in data["agents"]],
                [[each["name"], each["levels"]] for each in data.get("covariates", ())],
                data.get("simulation", {}).get("seed"),
            ]
        ),
        "answers": _digest(_stated(trial.get("list_answers", {}), ListAnswers)),
    }


def with_list_answers(data: Data, answers: Data) -> dict[str, Any]:
    """A study's data with other kept answers. Their seal follows, unless it was already broken."""
    trial = {**data.get("trial", {}), "list_answers": answers}
    if (seal := trial.get("seal")) and seal.get("answers") == seal_of(data)["answers"]:
        trial["seal"] = seal | {"answers": seal_of({**data, "trial": trial})["answers"]}
    return {**data, "trial": trial}


def outside_edits(data: Data) -> list[str]:
    """A sentence for each sign that the record was changed by something other than the window."""
    trial = data.get("trial", {})
    log, seal = trial.get("log", ()), trial.get("seal")
    found = list(_broken_links(log))[:1]
    if seal is None:
        return found + ["The record's seal has been removed."] * any(e.get("hash") for e in log)
    faults = {
        "log": "The end of the log has been changed, or entries have been removed from it.",
        "patients": "The patient table no longer matches the log.",
        "design": "The trial's design no longer matches the log.",
        "study": "A drug's name or unit, a characteristic or the random seed has been changed.",
        "answers": "The kept answers on how to read patient lists have been changed.",
    }
    now = seal_of(data)
    return found + [text for key, text in faults.items() if seal.get(key) not in (None, now[key])]


def _broken_links(log: Sequence[Data]) -> Iterator[str]:
    previous = ""
    for entry in log:
        previous = link(previous, entry)
        if entry.get("hash", "") not in ("", previous):
            previous = entry["hash"]
            when = entry["time"][:16].replace("T", " ")
            yield f"The log has been changed at or before its entry of {when}."


def unnoted(edits: Sequence[str], log: Sequence[Data]) -> list[str]:
    """The edits that the log does not tell of yet. Only a broken link outlasts its own note."""
    notes = " ".join(each["text"] for each in log if each["kind"] == "notice")
    lasting = set(_broken_links(log)) if edits and notes else set()
    return [each for each in edits if each not in lasting or each not in notes]


def record_data(study: Study) -> Data:
    return study.model_dump(mode="json", exclude_unset=True, exclude={"pins", "results"})
