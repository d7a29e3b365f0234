"""A protocol on the doses that its patients really had, some of which it may have removed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from engine.common.problems import InputError
from engine.designs.catalogue.building import design_names_of, followed_position
from engine.designs.catalogue.following import Relevelling, followed, with_combinations
from engine.patients.real import Patient, PatientList, place_of
from engine.study.doses import DoseGrid
from engine.study.ladder import Ladder
from engine.study.model import RECORDS, Agent, Study
from engine.study.step_up import StepsGiven
from engine.study.versions import (
    TreatedStudy,
    doses_followed,
    protocol_in_force,
    version_named,
    versions_of,
)

Dosed = tuple[Study, Sequence[int]]
"""A patient's level of each drug, with the study along whose ladders they count."""


def _levels(patient: Patient) -> list[int]:
    return np.atleast_1d(patient.level).tolist()


def _dosings(patient: Patient) -> list[Patient]:
    """The patient, and then one who stands for each of their later cycles."""
    later = zip_longest(patient.later_levels, patient.later_versions)
    return [patient, *(replace(patient, level=at, protocol_version=name) for at, name in later)]


def _ladder_data(ladder: Ladder, agent: Agent) -> dict[str, Any]:
    stated = {key: getattr(ladder, key) for key in ("labels", "schedules", "recorded_as")}
    listed: dict[str, Any] = {key: list(each) for key, each in stated.items() if each}
    if agent.step_up:
        listed["step_up"] = vars(agent.step_up) | {"doses": ladder.step_ups}
    return {"name": ladder.name, "unit": ladder.unit, "doses": list(ladder.doses)} | listed


def _with_dose(ladder: Ladder, other: Ladder, dose: int) -> Ladder:
    """One of another ladder's doses goes among its old neighbours, in order of amount."""
    sources, amount = ladder.sources_in(other), other.doses[dose]
    if dose in sources:
        return ladder
    at = max(
        (at + 1 for at, each in enumerate(sources) if each is not None and each < dose), default=0
    )
    while at < len(sources) and sources[at] is None and ladder.doses[at] < amount:
        at += 1

    def inserted(values: Any, value: Any) -> Any:
        return values and (*values[:at], value, *values[at:])

    label, schedule = other.label(dose), other.schedule(dose)
    while label in (ladder.labels or ()):
        label = f"former {label}"
    steps = other.step_ups[dose] if other.step_ups else ()
    if ladder.step_ups and len(steps) != len(ladder.step_ups[0]):
        # Its steps were on other days, so its neighbour's stand in. Its patients keep their own.
        steps = ladder.step_ups[max(at - 1, 0)]
    return replace(
        ladder,
        step_ups=inserted(ladder.step_ups, steps),
        doses=inserted(ladder.doses, amount),
        labels=inserted(ladder.labels, label),
        schedules=inserted(ladder.schedules or ("",) * len(sources) * bool(schedule), schedule),
        recorded_as=inserted(ladder.recorded_as, ()),
    )


def _moved(ladders: Sequence[Ladder], dosed: Dosed) -> list[int]:
    """The same levels along other ladders, which have them all. 0 stays 0."""
    study, levels = dosed
    return [
        level and ladder.sources_in(agent.ladder).index(level - 1) + 1
        for ladder, agent, level in zip(ladders, study.agents, levels, strict=True)
    ]


def _with_steps(entry: dict[str, Any], given: Collection[list[int]]) -> dict[str, Any]:
    """A design with these combinations on its path."""
    path = with_combinations(entry["path"], [each for each in given if each not in entry["path"]])
    sources = [entry["path"].index(each) if each in entry["path"] else None for each in path]
    return Relevelling(sources).design(entry, spares_start=True) | {"path": path}


def _restored(study: Study, given: Sequence[Dosed], once_on_path: Sequence[bool]) -> Study:
    """The study with each of these doses, marked as removed if the protocol does not have it."""
    own = ladders = [each.ladder for each in study.agents]
    for other, levels in given:
        parts = zip(ladders, other.agents, levels, strict=True)
        ladders = [
            _with_dose(each, agent.ladder, at - 1) if at else each for each, agent, at in parts
        ]
    places = [_moved(ladders, each) for each in given]
    data = study.model_dump(mode="json", exclude_unset=True, exclude=RECORDS)
    data["agents"] = list(map(_ladder_data, ladders, study.agents))
    data = followed(data, [new.sources_in(old) for new, old in zip(ladders, own, strict=True)])
    gaps = data.pop("unavailable", [])
    data["unavailable"] = [each for each in gaps if each not in places]
    entry = data["designs"][position := followed_position(study)]
    steps = {
        tuple(each) for each, was in zip(places, once_on_path, strict=True) if was and all(each)
    }
    added = sorted(
        list(each) for each in steps if list(each) not in entry.get("path", [list(each)])
    )
    if ladders == own and gaps == data["unavailable"] and not added:
        return study
    if added:
        data["designs"][position] = _with_steps(entry, added)
    for each, name in zip(data["designs"], design_names_of(study), strict=True):
        each["name"] = name
    whole, in_force = Study.model_validate(data), DoseGrid.of(study)
    grid = DoseGrid.of(whole)
    kept = {new for old, new in doses_followed(in_force, grid).items() if old not in in_force.gaps}
    kept -= {grid.index(each) for each in added}
    fields = {key: getattr(whole, key) for key in whole.model_fields_set} | {
        "trial": study.trial,
        "in_force": study.without_records(),
        "removed": tuple(dose for dose in grid.in_use if dose not in kept),
        "scenarios": tuple(map(_without_blanks, whole.scenarios)),
    }
    return TreatedStudy.model_construct(**fields)


def _without_blanks(owner: Any) -> Any:
    """A combination that is left out may have no true rate. Nobody more gets it, so 0 serves."""
    filled = {
        key: tuple(tuple(rate or 0.0 for rate in row) for row in rates)
        for key, rates in vars(owner).items()
        if key.startswith(("toxicity", "efficacy")) and rates and isinstance(rates[0], tuple)
    }
    if getattr(owner, "subgroups", ()):
        filled["subgroups"] = tuple(map(_without_blanks, owner.subgroups))
    return owner.model_copy(update=filled)


def _once_on_path(study: Study, given: Sequence[Dosed]) -> Iterator[bool]:
    """Whether each dose is on the path of the trial's design in any version of the protocol."""
    versions = [each.study for each in versions_of(study)]
    paths = [(each, each.designs[followed_position(each)].path or ()) for each in versions]
    for dosed in given:
        on_path = False
        for version, path in paths if paths[-1][1] else ():
            sources = [
                new.ladder.sources_in(old.ladder)
                for new, old in zip(version.agents, dosed[0].agents, strict=True)
            ]
            on_path |= any(
                [own[at - 1] for own, at in zip(sources, step, strict=True)]
                == [level - 1 for level in dosed[1]]
                for step in path
            )
        yield on_path


def _with_former_steps(study: Study, patients: Sequence[Patient]) -> Iterator[Patient]:
    """The patients, with any step-up doses that they had in place of their level's."""
    if (now := study.step_up) is None:
        yield from patients
        return
    begun = 0
    for version, ending in zip(versions_of(study), study.trial.amendments, strict=False):
        then = version.study.step_up
        sources = study.agents[0].ladder.sources_in(version.study.agents[0].ladder)
        for each in patients[begun : ending.after_patients]:
            dose = _levels(each)[0] - 1
            given = now.given_at(dose)
            if then is None:
                given = StepsGiven()
            elif (source := sources[dose]) is not None:
                given = then.given_at(source)
            yield each if given == now.given_at(dose) else replace(each, former_steps=given)
        begun = ending.after_patients
    yield from patients[begun:]


def on_doses_given(
    study: Study, patients: Sequence[Patient], counted_along: Study
) -> tuple[Study, list[Patient]]:
    """A version of the protocol with every dose that some patients had, and their levels in it.

    Their levels count along the ladders of `counted_along`, or of the version that each names.
    """
    given: dict[tuple[Any, ...], Dosed] = {}
    dosings = ((at, each) for at, patient in enumerate(patients) for each in _dosings(patient))
    for position, each in dosings:
        if (key := (each.protocol_version, *_levels(each))) in given:
            continue
        try:
            name = each.protocol_version
            own = version_named(counted_along, name).study if name else counted_along
            grid = DoseGrid.of(own)
            (grid.single_agent_place if each.had_one_drug else grid.index)(_levels(each))
        except InputError as error:
            place = place_of(patients, position)
            raise InputError(problem.under(place) for problem in error.problems) from None
        given[key] = own, _levels(each)
    doses = list(given.values())
    whole = _restored(study, doses, list(_once_on_path(study, doses)))
    moved = {key: _moved(DoseGrid(whole.agents).ladders, each) for key, each in given.items()}

    def relevelled(patient: Patient) -> Patient:
        first, *second = moved[patient.protocol_version, *_levels(patient)]
        level = (first, second[0]) if second else first
        later = (moved[each.protocol_version, each.level][0] for each in _dosings(patient)[1:])
        return replace(
            patient,
            level=level,
            protocol_version=None,
            later_levels=tuple(later),
            later_versions=(),
        )

    return whole, list(_with_former_steps(whole, list(map(relevelled, patients))))


def treated(study: Study, patients: PatientList | Sequence[Patient]) -> tuple[Study, PatientList]:
    """The study that the design works on, and the patients with their levels in it.

    It is the study itself, unless an amendment has removed a dose that some of them had.
    """
    listed = patients if isinstance(patients, PatientList) else PatientList(tuple(patients))
    is_plain = not study.trial.amendments and not any(p.protocol_version for p in listed.patients)
    if is_plain or isinstance(study, TreatedStudy):
        return study, listed
    whole, moved = on_doses_given(study, listed.patients, study)
    return whole, replace(listed, patients=tuple(moved))


def in_force(study: Study, printed: Any, by_dose: Collection[str]) -> Any:
    """JSON data about a treated study, with its levels and tables as the protocol now has them.

    `by_dose` has the keys whose values are tables with an entry for each dose.
    """
    if not study.removed_doses:
        return printed
    whole, grid = DoseGrid.of(study), DoseGrid(protocol_in_force(study).agents)
    now = doses_followed(whole, grid)

    def level(value: Any) -> Any:
        dose = None if value is None else DoseGrid(whole.agents).index(value)
        return grid.level(now[dose]) if dose in now else None

    def converted(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: converted(name, each) for name, each in value.items()}
        if key in by_dose and np.shape(value) == whole.shape:
            return np.array(value, object).ravel()[list(now)].reshape(grid.shape).tolist()
        if key.endswith("_dose") or key == "to":
            return level(value)
        if isinstance(value, list) and (key.endswith("_doses") or key in _LISTS_OF_LEVELS):
            return [each for each in map(level, value) if each is not None]
        return [converted("", each) for each in value] if isinstance(value, list) else value

    return converted("", printed)


_LISTS_OF_LEVELS = ("candidates", "excluded")
