"""Each arm of a study as a one-drug study of its own, which the rest of the program can work on.

These functions take a study's JSON data, so that the window can show an arm of a draft that has a
mistake elsewhere.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from string import ascii_uppercase
from typing import Any

from engine.common.problems import InputError, KeyPath, Problem
from engine.designs.catalogue import registry
from engine.designs.catalogue.arm_scenarios import generated_for_arms
from engine.designs.catalogue.building import design_names
from engine.study.arms import Dose, beside_the_lead, lead_of, position_of, varying
from engine.study.draft import Draft, is_number, value_at
from engine.study.ladder import Ladder
from engine.study.model import Study
from engine.study.settings import SETTINGS_OF, DesignSettings
from engine.study.validation import study_data, well_formed

Data = dict[str, Any]
OWN_KEYS = ("max_patients", "cohort_size", "target", "start")
"""The study's keys that an arm may state for itself."""
NOT_PASSED_ON = ("arms", "unavailable", "pins", "results", "finished_trial")
_WITH_THE_DOSES = ("agents", "designs", "start")


def drugs_in(data: Draft) -> list[tuple[str, str]]:
    """Each drug's name and unit. One of several must have a name."""
    agents = data["agents"]
    return [
        (each.get("name", "").strip() or f"Drug {letter}" * (len(agents) > 1), each.get("unit", ""))
        for letter, each in zip(ascii_uppercase, agents, strict=False)
    ]


def names_in(data: Draft) -> list[str]:
    return [each["name"] for each in data.get("arms", ())]


def as_first_arm(agent: Mapping[str, Any], name: str, drugs: int) -> Data:
    """The ladder of a study with no arms, as the arm that it becomes."""
    arm: Data = {"name": name, "doses": [[each, *[0] * (drugs - 1)] for each in agent["doses"]]}
    schedules = {each.strip() for each in agent.get("schedules") or ()}
    arm |= {"schedule": schedules.pop()} if len(schedules) == 1 and any(schedules) else {}
    return arm | ({"labels": agent["labels"]} if agent.get("labels") else {})


def _versions(data: Draft) -> list[Draft]:
    """The protocol's versions, oldest first. Each has arms, and all of today's drugs."""
    versions, drugs = [data], len(data["agents"])
    for each in reversed(value_at(data, ("trial", "amendments"), ())):
        merged = versions[0] | each["before"]
        versions.insert(0, {key: own for key, own in merged.items() if own is not None})
    return [
        each
        | {
            "arms": [
                arm | {"doses": [padded(dose, drugs) for dose in arm["doses"]]}
                for arm in each.get("arms")
                or [as_first_arm(each["agents"][0], data["arms"][0]["name"], drugs)]
            ]
        }
        for each in versions
    ]


def padded(dose: Dose, drugs: int) -> list[float]:
    """A dose from before a drug was added has none of it."""
    return [*dose, *[0] * (drugs - len(dose))]


def _arm_in(version: Draft, name: str) -> Data | None:
    return next((each for each in version["arms"] if each["name"] == name), None)


def _within(data: Draft, versions: Sequence[Draft], position: int) -> Data:
    def former(arm: Data) -> list[Dose]:
        found = (_arm_in(each, arm["name"]) for each in versions)
        doses = dict.fromkeys(tuple(dose) for each in found if each for dose in each["doses"])
        return [list(each) for each in doses if list(each) not in arm["doses"]]

    def first_doses(drug: int) -> list[float]:
        agent = next(each["agents"][drug] for each in versions if drug < len(each["agents"]))
        return list(agent["doses"])

    return {
        "position": position,
        "drugs": [
            {"name": name, "unit": unit, "doses": first_doses(at)}
            for at, (name, unit) in enumerate(drugs_in(data))
        ],
        "arms": data["arms"],
        "former": list(map(former, versions[-1]["arms"])),
        "target": data.get("target"),
        "earlier_trials": data.get("earlier_trials", []),
    }


def agent_of(data: Draft, position: int, then: Data | None = None) -> Data:
    """An arm's doses as one drug's, each with its partners in the place of a schedule.

    `then` is the arm in an earlier version.
    """
    arm, drugs = data["arms"][position], drugs_in(data)
    lead, doses = lead_of(arm["doses"]), (then or arm)["doses"]
    name, unit = drugs[lead]
    schedules = [beside_the_lead(drugs, each, lead, arm.get("schedule", "")) for each in doses]
    agent = {"name": name, "unit": unit, "doses": [each[lead] for each in doses]}
    agent |= {"schedules": schedules} if any(schedules) else {}
    return agent | ({"labels": labels} if (labels := (then or arm).get("labels")) else {})


def own_settings(entry: Mapping[str, Any], names: Sequence[str], name: str) -> Data | None:
    """What a design's `by_arm` gives one arm, if anything."""
    by_arm = entry.get("by_arm") or {}
    if not isinstance(by_arm, Mapping):
        by_arm = dict(zip(names, by_arm, strict=False))
    return by_arm.get(name)


def _designs(version: Draft, name: str) -> list[Data]:
    entries, found = version["designs"], []
    titles = design_names([(each.get("name"), each["method"]) for each in entries])
    for entry, title in zip(entries, titles, strict=True):
        own = own_settings(entry, names_in(version), name) or {}
        shared = {key: each for key, each in entry.items() if key != "by_arm"}
        method = own.get("method", entry["method"])
        if method != entry["method"] and isinstance(method, str) and method in SETTINGS_OF:
            # Another method takes over what every design has, but not the first one's own settings.
            keys = {*DesignSettings.model_fields, *registry.method(method).supported_keys(1)}
            shared = {key: each for key, each in shared.items() if key in keys} | {"name": title}
        found.append(shared | {key: each for key, each in own.items() if key != "name"})
    return found


def _earlier_rows(version: Draft, arm: Data, drugs: int) -> list[Data]:
    """The earlier results that differ from the arm's doses only in the drug that it raises."""
    lead, found = lead_of(arm["doses"]), []
    for row in version.get("earlier_trials", ()) if len(varying(arm["doses"])) == 1 else ():
        dose = padded(row["dose"] if isinstance(row["dose"], list) else [row["dose"]], drugs)
        if dose[lead] and varying([dose, arm["doses"][0]]) in ([], [lead]):
            found.append(row | {"dose": dose[lead]})
    return found


def _protocol(data: Draft, position: int, version: Draft) -> Data | None:
    """One version of an arm's protocol, or `None` if that version lacked the arm."""
    name = data["arms"][position]["name"]
    if (arm := _arm_in(version, name)) is None:
        return None
    gone = (*NOT_PASSED_ON, "trial", "scenarios", "earlier_trials")
    found = {key: each for key, each in version.items() if key not in gone}
    found |= {key: arm[key] for key in OWN_KEYS if arm.get(key) is not None}
    found |= {"agents": [agent_of(data, position, arm)], "designs": _designs(version, name)}
    if rows := _earlier_rows(version, arm, len(data["agents"])):
        found["earlier_trials"] = rows
    if "simulation" in found:
        found["simulation"] = {k: each for k, each in found["simulation"].items() if k != "exact"}
    return found


def _uses_response(entry: Data) -> bool:
    with suppress(KeyError, TypeError, ValueError):
        method = registry.method(entry["method"])
        settings = method.Settings.model_validate(entry)
        return method.needs.response or settings.needs_response or settings.counts_responses
    return False


def scenarios_in(data: Draft) -> list[Data]:
    """The study's own scenarios, or else generated ones."""
    if stated := data.get("scenarios"):
        return list(stated)
    target = data.get("target")
    return generated_for_arms(
        [
            [[each if is_number(each) else 0 for each in dose] for dose in arm["doses"]]
            for arm in data["arms"]
        ],
        target if is_number(target) and 0 < target < 1 else 0.25,  # type: ignore[operator, arg-type]
        any(_uses_response(each) for name in names_in(data) for each in _designs(data, name)),
    )


def _scenario(scenario: Data, position: int) -> Data:
    shared = {key: each for key, each in scenario.items() if key not in ("arms", "toxicity")}
    own = value_at(scenario, ("arms", position), {})
    return shared | {key: each for key, each in own.items() if key != "name"}


def arm_of(record: Mapping[str, Any], data: Draft) -> int | None:
    """The arm of a patient or a decision. One from before the trial had arms is in the first."""
    if name := record.get("arm"):
        return position_of(name, names_in(data))
    amendments = value_at(data, ("trial", "amendments"), ())
    return 0 if any(each["before"].get("arms", True) is None for each in amendments) else None


class DoseNames:
    """Puts a record's dose as the whole study has it, or as one arm's study does."""

    def __init__(self, data: Draft, position: int) -> None:
        versions = _versions(data)
        arm, self._drugs = versions[-1]["arms"][position], len(data["agents"])
        self._doses = [*arm["doses"], *_within(data, versions, position)["former"][position]]
        self._ladder = Ladder.of(agent_of(data, position, {"doses": self._doses}))
        self._lead, self.name = lead_of(arm["doses"]), arm["name"]
        self._in_words = partial(
            beside_the_lead, drugs_in(data), lead=self._lead, schedule=arm.get("schedule", "")
        )

    def in_arm(self, record: Mapping[str, Any]) -> Data:
        found = {key: each for key, each in record.items() if key not in ("arm", "regimen")}
        if record.get("dose"):
            dose = padded(record["dose"], self._drugs)
            mark = self._in_words(dose)
            # Or else a row that has lost its partner drug would pass for one of the arm's doses.
            mark = mark or "alone" * any(self._ladder.schedules or ()) * (dose not in self._doses)
            found |= {"dose": [dose[self._lead]]} | ({"regimen": [mark]} if mark else {})
        return found | ({"phase_two": self.in_arm(own)} if (own := found.get("phase_two")) else {})

    def in_whole(self, record: Mapping[str, Any]) -> Data:
        found = {key: each for key, each in record.items() if key != "regimen"}
        if record.get("dose"):
            amount, mark = record["dose"][0], value_at(record, ("regimen", 0), "")
            twins = self._ladder.with_amount(amount)
            exact = [at for at in twins if self._ladder.schedule(at) == mark]
            alone = [amount * (at == self._lead) for at in range(self._drugs)]
            found["dose"] = list(self._doses[(exact or twins)[0]]) if twins else alone
        own = found.get("phase_two")
        return found | ({"phase_two": self.in_whole(own)} if own else {})


def entries_of(data: Draft, position: int) -> list[int]:
    """The places in the log of an arm's entries, and of those about the whole study."""
    return [
        at
        for at, each in enumerate(value_at(data, ("trial", "log"), ()))
        if arm_of(each, data) == position
        or not (each.get("arm") or each.get("patient") or each["kind"] in ("decision", "advice"))
    ]


def rows_of(data: Draft, position: int) -> list[int]:
    records = value_at(data, ("trial", "patients"), ())
    return [at for at, each in enumerate(records) if arm_of(each, data) == position]


def _trial(data: Draft, position: int, protocols: Sequence[Data | None]) -> Data:
    """An arm's part of the record. Its hashes belong to the whole, and are checked there."""
    whole, names = data["trial"], DoseNames(data, position)
    rows, entries = rows_of(data, position), entries_of(data, position)
    trial = {key: each for key, each in whole.items() if key not in ("seal", "patients", "log")}
    if rows:
        trial["patients"] = [names.in_arm(whole["patients"][at]) for at in rows]
    if entries:
        log = (names.in_arm(whole["log"][at]) for at in entries)
        trial["log"] = [{key: own for key, own in each.items() if key != "hash"} for each in log]
    amendments = []
    for at, amendment in enumerate(whole.get("amendments", ())):
        if (new := protocols[at + 1]) is None:
            continue
        old = protocols[at] or new
        keys = [key for key in {**old, **new} if old.get(key) != new.get(key)]
        keys += _WITH_THE_DOSES * ("agents" in keys)
        keys += ["protocol_design"] * ("protocol_design" in amendment["before"])
        own = {"before": {key: old.get(key) for key in keys}}
        counts = {"after_patients": rows, "after_entries": entries}
        amendments.append(
            amendment
            | own
            | {
                key: sum(each < amendment[key] for each in places)
                for key, places in counts.items()
                if amendment.get(key) is not None
            }
        )
    return trial | ({"amendments": amendments} if amendments else {})


def arm_data(data: Draft, position: int) -> Draft:
    """The data of the one-drug study that stands for an arm."""
    versions = _versions(data)
    protocols = [_protocol(data, position, each) for each in versions]
    assert protocols[-1] is not None
    found = protocols[-1] | {
        "within": _within(data, versions, position),
        "scenarios": [_scenario(each, position) for each in scenarios_in(data)],
    }
    return found | ({"trial": _trial(data, position, protocols)} if "trial" in data else {})


def _place_in_whole(path: KeyPath, data: Draft, position: int) -> KeyPath:
    key, arm = path[0] if path else "", data["arms"][position]
    if key == "agents":
        return "arms", position, *path[2:]
    if key in OWN_KEYS and key in arm:
        return "arms", position, *path
    if key == "scenarios" and len(path) > 2 and path[2] != "name":
        return *path[:2], "arms", position, *path[2:]
    if key == "designs" and len(path) > 2:
        own = own_settings(data["designs"][path[1]], names_in(data), arm["name"])
        return (*path[:2], "by_arm", arm["name"], *path[2:]) if path[2] in (own or ()) else path
    return path


def in_whole(found: Sequence[Sequence[Problem]], data: Draft) -> list[Problem]:
    """Each arm's problems, at their places in the whole study. One that all have is said once."""
    placed = [
        [replace(each, path=_place_in_whole(each.path, data, at)) for each in own]
        for at, own in enumerate(found)
    ]
    problems: list[Problem] = []
    for name, own in zip(names_in(data), placed, strict=True):
        for each in own:
            if "arms" not in each.path and not all(each in other for other in placed):
                problems.append(replace(each, message=f"In the arm “{name}”: {each.message}"))
            elif each not in problems:
                problems.append(each)
    return problems


def arms_or_itself(study: Study) -> list[Study]:
    """The studies whose designs can be built: each arm's, or else the study as it is."""
    return arm_studies(study) if study.arms else [study]


def arm_studies(study: Study) -> list[Study]:
    """Raises `InputError`, which names places in the whole study."""
    data, studies, problems = study_data(study), [], []
    for position in range(len(study.arms)):
        try:
            studies.append(well_formed(arm_data(data, position)))
            problems.append(())
        except InputError as error:
            problems.append(error.problems)  # type: ignore[arg-type]
    if any(problems):
        raise InputError(in_whole(problems, data))
    return studies
