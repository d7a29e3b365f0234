"""From a study's JSON data to a `Study` that every command can rely on."""

from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import ValidationError

from engine.designs.base import Design
from engine.designs.building import build_designs
from engine.problems import InputError, KeyPath, Problem, refusal
from engine.simulation.truth import Truth
from engine.study import limits
from engine.study.doses import DoseGrid
from engine.study.messages import problems_of
from engine.study.model import FORMAT, VERSION, Scenario, Study, Subgroup
from engine.study.scenarios import any_uses_response, scenarios_of
from engine.wording import counted, listed, percent, quoted, some_of


def parse_study(data: Any) -> Study:
    """Validate a study given as the dictionary that its file would hold.

    Raises `InputError`, which names each faulty key and its remedy.

    >>> study = parse_study({"agents": [{"doses": [10, 20, 40]}], "target": 0.25,
    ...                      "max_patients": 18, "designs": [{"method": "boin"}]})
    >>> study.cohort_size
    3
    """
    _check_format(data)
    try:
        study = Study.model_validate(data)
    except ValidationError as error:
        raise InputError(problems_of(error, data)) from None
    _check_doses(study)
    problems = [*_covariate_problems(study), *_scenario_problems(study)]
    try:
        build_designs(study)
    except InputError as error:
        problems.extend(error.problems)
    if problems:
        raise InputError(problems)
    return study


def study_data(study: Study) -> dict[str, Any]:
    """The JSON data of a study: the keys that were given, so that defaults go on following."""
    given = study.model_dump(mode="json", exclude_unset=True)
    return {"format": FORMAT, "version": VERSION} | given


def with_simulation(study: Study, *, trials: int | None, seed: int | None) -> Study:
    """The study with another number of trials or another seed, where these are given."""
    changes = {
        key: value for key, value in (("trials", trials), ("seed", seed)) if value is not None
    }
    if not changes:
        return study
    return parse_study(study_data(study) | {"simulation": study.simulation.model_dump() | changes})


def cautions_about(study: Study) -> list[Problem]:
    """What is allowed in a valid study, but may not be what the user meant."""
    cautions = [
        caution.under("designs", position)
        for position, design in enumerate(build_designs(study))
        for caution in (*design.standing_cautions(), *_right_doses_out_of_reach(study, design))
    ]
    cautions += _dose_cautions(study)
    for position, covariate in enumerate(study.covariates):
        if len(covariate.levels) > 2 and covariate.shares[0] > max(covariate.shares[1:]) + 1e-9:
            message = (
                "The first level is the most common, and is the reference. If it is the one that "
                "differs, that is found much less often. Consider putting a rarer level first."
            )
            cautions.append(Problem(("covariates", position, "levels", 0), message))
    if study.cohort_size > study.max_patients:
        message = "One cohort takes every patient, so the dose can never change. Make it smaller."
        cautions.append(Problem(("cohort_size",), message))
    for position, scenario in enumerate(study.scenarios):
        cautions += DoseGrid(study.agents).falls_in(
            scenario.toxicity, "scenarios", position, "toxicity"
        )
    return cautions


def _dose_cautions(study: Study) -> Iterator[Problem]:
    for position, agent in enumerate(study.agents):
        ladder = agent.ladder
        yield from (each.under("agents", position) for each in ladder.cautions())
        if study.start is None and ladder.first_above_fallback:
            message = (
                f"The trial starts at the lowest dose, which is {ladder.level(0)}. If that is "
                "only there to fall back to, choose the starting dose."
            )
            yield Problem(("start",), message)


def _right_doses_out_of_reach(study: Study, design: Design[Any]) -> list[Problem]:
    missed = []
    for scenario in () if design.usable.all() else scenarios_of(study):
        truth = Truth(scenario, study.covariates)
        correct = design.verdicts(truth.toxicity, truth.efficacy, study.correct_within).correct
        if correct.any() and not (correct & design.usable).any():
            missed.append(quoted(scenario.name))
    message = "The right dose is off the path, and so cannot be found, in {}."
    return [Problem(("path",), message.format(some_of(missed, 2)))] if missed else []


def _check_format(data: Any) -> None:
    if not isinstance(data, dict):
        raise refusal("This is not a study. A study file holds keys and values in curly brackets.")
    if data.get("format", FORMAT) != FORMAT:
        raise refusal(f'This is not a Dosecraft study, whose format is "{FORMAT}".', "format")
    version = data.get("version", VERSION)
    if isinstance(version, int | float) and version > VERSION:
        raise refusal(
            f"A newer Dosecraft saved this study, in format version {version}. This one reads up "
            f"to version {VERSION}. Update Dosecraft to open it.",
            "version",
        )


def _check_doses(study: Study) -> None:
    grid = DoseGrid(study.agents)
    for position, count in enumerate(grid.shape):
        if len(grid.shape) == 2 and count > limits.MAX_DOSES_EACH_OF_TWO:
            limit = limits.MAX_DOSES_EACH_OF_TWO
            message = f"With two drugs the limit is {limit} doses of each. Remove some."
            raise refusal(message, "agents", position, "doses")
    if grid.size < 2:
        raise refusal("Give at least 2 doses to choose between.", "agents", 0, "doses")
    if study.start is not None:
        grid.index(study.start, "start")


def _repeats(names: Iterable[str | None]) -> Iterator[tuple[int, str]]:
    seen = set()
    for position, name in enumerate(names):
        if name is not None and name in seen:
            yield position, f"{quoted(name)} is used twice. Give each its own name."
        seen.add(name)


def _covariate_problems(study: Study) -> Iterator[Problem]:
    indicators = sum(len(covariate.levels) - 1 for covariate in study.covariates)
    if indicators > limits.MAX_INDICATORS:
        yield Problem(
            ("covariates",),
            f"The limit is {limits.MAX_INDICATORS} indicators (levels after each characteristic's "
            f"first), and there are {indicators}. Remove or merge some.",
        )
        return
    for position, message in _repeats(covariate.name for covariate in study.covariates):
        yield Problem(("covariates", position, "name"), message)
    for position, covariate in enumerate(study.covariates):
        for level, message in _repeats(covariate.levels):
            yield Problem(("covariates", position, "levels", level), message)
        path = ("covariates", position, "prevalence")
        if covariate.prevalence is None:
            continue
        if len(covariate.prevalence) != len(covariate.levels):
            yield Problem(
                path, f"Give one for each of the {counted(len(covariate.levels), 'level')}."
            )
        elif abs(sum(covariate.prevalence) - 1) > 1e-3:
            total = percent(sum(covariate.prevalence))
            yield Problem(path, f"These add up to {total}. Make them add up to 100%.")


def _scenario_problems(study: Study) -> Iterator[Problem]:
    grid = DoseGrid(study.agents)
    levels_of = {covariate.name: covariate.levels for covariate in study.covariates}
    for position, message in _repeats(scenario.name for scenario in study.scenarios):
        yield Problem(("scenarios", position, "name"), message)
    for position, scenario in enumerate(study.scenarios):
        yield from _curve_problems(grid, scenario, ("scenarios", position))
        if scenario.efficacy is None and any_uses_response(each.method for each in study.designs):
            message = "A design uses response. Give the true response rate at each dose."
            yield Problem(("scenarios", position, "efficacy"), message)
        for rank, subgroup in enumerate(scenario.subgroups):
            path = ("scenarios", position, "subgroups", rank)
            yield from _curve_problems(grid, subgroup, path)
            for name, levels in subgroup.when.items():
                if name not in levels_of:
                    message = f"{quoted(name)} is not a characteristic. Add it to the covariates."
                    yield Problem((*path, "when"), message)
                elif unknown := [level for level in levels if level not in levels_of[name]]:
                    choices = listed(map(quoted, levels_of[name]), "or")
                    message = (
                        f"{quoted(unknown[0])} is not a level of {quoted(name)}. Use {choices}."
                    )
                    yield Problem((*path, "when", name), message)


def _curve_problems(grid: DoseGrid, owner: Scenario | Subgroup, path: KeyPath) -> Iterator[Problem]:
    for key, rates in (("toxicity", owner.toxicity), ("efficacy", owner.efficacy)):
        if rates is not None:
            try:
                grid.check_shape(rates, *path, key)
            except InputError as error:
                yield from error.problems
