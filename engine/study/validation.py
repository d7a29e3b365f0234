"""The checks of a study that need no knowledge of its methods."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pydantic import ValidationError

from engine.common.arrays import SLACK
from engine.common.problems import InputError, KeyPath, Problem, refusal
from engine.common.wording import counted, listed, number, percent, quoted
from engine.study import arms, earlier, limits
from engine.study.doses import DoseGrid
from engine.study.gaps import check_gaps, gap_cautions
from engine.study.messages import problems_of
from engine.study.model import CURVES, FORMAT, GRADE_CURVES, VERSION, Scenario, Study, Subgroup


def well_formed(data: Any) -> Study:
    """Raises `InputError` for a fault that keeps the rest from being checked."""
    _check_format(data)
    try:
        study = Study.model_validate(data)
    except ValidationError as error:
        raise InputError(problems_of(error, data)) from None
    (_check_arms if study.arms else _check_doses)(study)
    _check_course(study)
    return study


def problems_in(study: Study, *, needs_response: bool) -> list[Problem]:
    return [
        *_covariate_problems(study),
        *earlier.problems_in(study.earlier_trials, len(study.agents)),
        *_scenario_problems(study, needs_response),
    ]


def cautions_in(study: Study) -> list[Problem]:
    grid = DoseGrid.of(study)
    cautions = [
        *_dose_cautions(study),
        *gap_cautions(grid, grid.index(study.start) if study.start else 0),
    ]
    cautions += earlier.cautions_in(study.earlier_trials, [each.doses for each in study.agents])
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
        cautions += grid.falls_in(scenario.toxicity, "scenarios", position, "toxicity")
    return cautions


def study_data(study: Study) -> dict[str, Any]:
    """The JSON data of a study: the keys that were given, so that defaults go on following."""
    given = study.model_dump(mode="json", exclude_unset=True)
    return {"format": FORMAT, "version": VERSION} | given


def _dose_cautions(study: Study) -> Iterator[Problem]:
    for position, agent in enumerate(study.agents):
        ladder = agent.ladder
        yield from (each.under("agents", position) for each in ladder.cautions())
        for each in agent.step_up.cautions(agent.doses) if agent.step_up else ():
            yield each.under("agents", position)
        if study.start is None and ladder.first_above_fallback:
            message = (
                f"The trial starts at the lowest dose, which is {ladder.level(0)}. If that is "
                "only there to fall back to, choose the starting dose."
            )
            yield Problem(("start",), message)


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


def _check_arms(study: Study) -> None:
    """What is wrong within one arm is found when that arm is made a study of its own."""
    count = len(study.arms)
    if count < 2:
        raise refusal("Give at least 2 arms, or none.", "arms")
    remedies = {
        "unavailable": "Each arm lists its own doses. Remove this.",
        "finished_trial": "A study with arms cannot be retraced. Remove this.",
        "start": "Each arm has its own starting level. State it there.",
    }
    for key in (each for each in remedies if getattr(study, each) not in (None, (), 1)):
        raise refusal(remedies[key], key)
    drugs = len(study.agents)
    problems = arms.problems_in(study.arms, drugs)
    problems += earlier.problems_in(study.earlier_trials, drugs, may_combine=True)
    for at, scenario in enumerate(study.scenarios):
        if len(scenario.arms or ()) != count or scenario.toxicity:
            message = f'Give the rates under "arms", with one entry for each of the {count} arms.'
            problems.append(Problem(("scenarios", at, "arms"), message))
    names = [each.name for each in study.arms]
    for at, design in enumerate(study.designs):
        path, own = ("designs", at, "by_arm"), design.by_arm or {}
        if isinstance(own, dict):
            unknown = (each for each in own if each not in names)
            problems += [Problem(path, arms.no_such_arm(each, names)) for each in unknown]
        elif len(own) != count:
            problems.append(Problem(path, f"Give one entry for each of the {count} arms."))
    if problems:
        raise InputError(problems)


def _check_has_no_arms(study: Study) -> None:
    if len(study.agents) > 2:
        raise refusal("The limit is 2 drugs, unless the study has arms. Remove some.", "agents")
    for key, own, owners in (
        ("scenarios", "arms", study.scenarios),
        ("designs", "by_arm", study.designs),
    ):
        for at in (at for at, each in enumerate(owners) if getattr(each, own)):
            raise refusal("This is for a study with arms. Remove it.", key, at, own)


def _check_doses(study: Study) -> None:
    _check_has_no_arms(study)
    grid = DoseGrid(study.agents)
    for position, count in enumerate(grid.shape):
        if len(grid.shape) == 2 and count > limits.MAX_DOSES_EACH_OF_TWO:
            limit = limits.MAX_DOSES_EACH_OF_TWO
            message = f"With two drugs the limit is {limit} doses of each. Remove some."
            raise refusal(message, "agents", position, "doses")
    if grid.size < 2:
        raise refusal("Give at least 2 doses to choose between.", "agents", 0, "doses")
    check_gaps(study)
    if study.start is not None:
        DoseGrid.of(study).index(study.start, "start")


def _check_course(study: Study) -> None:
    is_one_drug, window = len(study.agents) == 1 and not study.arms, study.timing.dlt_window
    if study.timing.cycles > 1 and not is_one_drug:
        message = "Later cycles are for a study of one drug, with no arms. Make it 1."
        raise refusal(message, "timing", "cycles")
    for position, step_up in enumerate(each.step_up for each in study.agents):
        if step_up and not is_one_drug:
            message = (
                "Step-up dosing is for a study of one drug, with no arms. Remove it, and state the "
                "steps in each dose's schedule."
            )
            raise refusal(message, "agents", position, "step_up")
        if step_up and step_up.full_day >= window:
            message = (
                f"The DLT window ends on day {number(window)}, and must end after the first full "
                "dose. Lengthen the window, or give the full dose sooner."
            )
            raise refusal(message, "agents", position, "step_up", "full_day")


def _course_problems(study: Study, scenario: Scenario) -> Iterator[Problem]:
    later = study.timing.cycles - 1
    if scenario.later_cycles is not None and len(scenario.later_cycles) != later:
        message = f"Give {counted(later, 'factor')}, one for each cycle after the first."
        lone = "The study has one cycle. Remove this, or state its cycles under timing."
        yield Problem(("later_cycles",), message if later else lone)
    if scenario.step_up_toxicity is not None and not study.step_up:
        yield Problem(("step_up_toxicity",), "The drug has no step-up doses. Remove this.")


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


def _scenario_problems(study: Study, needs_response: bool) -> Iterator[Problem]:
    grid = DoseGrid.of(study)
    levels_of = {covariate.name: covariate.levels for covariate in study.covariates}
    for position, message in _repeats(scenario.name for scenario in study.scenarios):
        yield Problem(("scenarios", position, "name"), message)
    for position, scenario in enumerate(study.scenarios):
        yield from _curve_problems(grid, scenario, scenario, ("scenarios", position))
        yield from (each.under("scenarios", position) for each in _cohort_problems(study, scenario))
        yield from (each.under("scenarios", position) for each in _course_problems(study, scenario))
        if scenario.efficacy is None and needs_response and not scenario.cohort_efficacy:
            message = "A design uses response. Give the true response rate at each dose."
            yield Problem(("scenarios", position, "efficacy"), message)
        for rank, subgroup in enumerate(scenario.subgroups):
            path = ("scenarios", position, "subgroups", rank)
            yield from _curve_problems(grid, subgroup, scenario, path)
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


def _cohort_problems(study: Study, scenario: Scenario) -> Iterator[Problem]:
    curves, stages = scenario.cohort_efficacy, (each.second_stage for each in study.designs)
    counts = {len(each.cohorts) for each in stages if each and each.cohorts}
    if curves is not None and counts - {len(curves)}:
        message = f"Give one curve for each of the {max(counts - {len(curves)})} expansion cohorts."
        yield Problem(("cohort_efficacy",), message)
    for at, curve in enumerate(curves or ()):
        try:
            DoseGrid.of(study).check_shape(curve, "cohort_efficacy", at)
        except InputError as error:
            yield from error.problems


def _curve_problems(
    grid: DoseGrid, owner: Scenario | Subgroup, scenario: Scenario, path: KeyPath
) -> Iterator[Problem]:
    toxicity = (
        np.array(rates, float).ravel()
        if _fits(grid, rates := owner.toxicity or scenario.toxicity)
        else None
    )
    for key in CURVES:
        if (stated := getattr(owner, key, None)) is None:
            continue
        try:
            grid.check_shape(stated, *path, key)
        except InputError as error:
            yield from error.problems
        else:
            if key in GRADE_CURVES and toxicity is not None:
                yield from _grade_problems(
                    grid, np.array(stated, float).ravel() - toxicity, (*path, key)
                )


def _fits(grid: DoseGrid, rates: tuple[Any, ...]) -> bool:
    try:
        grid.check_shape(rates)
    except InputError:
        return False
    return True


def _grade_problems(grid: DoseGrid, over_dlt_rate: Any, path: KeyPath) -> Iterator[Problem]:
    if path[-1] == "toxicity_grade2":
        is_wrong = over_dlt_rate < -SLACK
        message = "This includes every DLT, so it cannot be below the DLT rate. Raise it."
    else:
        is_wrong = over_dlt_rate > SLACK
        message = "These are some of the DLTs, so this cannot be above the DLT rate. Lower it."
    for cell in np.argwhere((is_wrong & grid.available).reshape(grid.shape)).tolist():
        yield Problem((*path, *cell), message)
