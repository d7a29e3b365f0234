"""Turns a study's JSON data into a `Study` whose designs can be built, with cautions."""

from collections.abc import Sequence
from typing import Any

from engine.common.problems import InputError, Problem
from engine.common.wording import quoted, some_of
from engine.designs.catalogue import registry
from engine.designs.catalogue.arm_studies import arm_studies, in_whole
from engine.designs.catalogue.building import build_designs, followed_position, with_design_alone
from engine.designs.catalogue.scenarios import needs_response, scenarios_of
from engine.designs.core.abilities import ModelsAllArms
from engine.designs.design import Design
from engine.designs.statement import Statement
from engine.study import validation
from engine.study.model import Study
from engine.study.truth import Truth
from engine.study.validation import study_data
from engine.study.versions import place_of_version, versions_of


def parse_study(data: Any) -> Study:
    """Validate a study given as the dictionary that its file would hold.

    Raises `InputError`, which names each faulty key and its remedy.

    >>> study = parse_study({"agents": [{"doses": [10, 20, 40]}], "target": 0.25,
    ...                      "max_patients": 18, "designs": [{"method": "boin"}]})
    >>> study.cohort_size
    3
    """
    study = validation.well_formed(data)
    if not study.arms:
        return _checked(study)
    versions_of(study)
    found: list[Sequence[Problem]] = []
    for arm in arm_studies(study):
        try:
            _checked(arm)
            found.append(())
        except InputError as error:
            found.append(error.problems)
    if any(found):
        raise InputError(in_whole(found, study_data(study)))
    return study


def _checked(study: Study) -> Study:
    problems = validation.problems_in(study, needs_response=needs_response(study))
    problems += _timing_problems(study)
    if any(each.path[0] == "earlier_trials" for each in problems):
        raise InputError(problems)
    try:
        build_designs(study)
    except InputError as error:
        problems.extend(error.problems)
    if problems := problems or _problems_in_earlier_versions(study):
        raise InputError(problems)
    return study


def _problems_in_earlier_versions(study: Study) -> list[Problem]:
    for position, each in enumerate(versions_of(study)[:-1]):
        try:
            build_designs(with_design_alone(each.study, followed_position(each.study)))
        except InputError as error:
            return [problem.under(*place_of_version(position)) for problem in error.problems]
    return []


def _timing_problems(study: Study) -> list[Problem]:
    if not any(registry.method(each.method).doses_by_subgroup for each in study.designs):
        return []
    obstacle = "A design for subgroups cannot be simulated with this."
    timing = study.timing
    stated = {
        "non_evaluable": timing.non_evaluable and "Remove it.",
        "accrual": timing.accrual == "uniform" and "Choose another way for patients to arrive.",
    }
    return [Problem(("timing", key), f"{obstacle} {each}") for key, each in stated.items() if each]


def with_simulation(
    study: Study, *, trials: int | None, seed: int | None, exact: bool | None = None
) -> Study:
    """The study with other settings for its simulation, where these are given."""
    given = {"trials": trials, "seed": seed, "exact": exact}
    changes = {key: value for key, value in given.items() if value is not None}
    if not changes:
        return study
    return parse_study(study_data(study) | {"simulation": study.simulation.model_dump() | changes})


def cautions_about(study: Study, *, in_haste: bool = False) -> list[Problem]:
    """What is allowed in a valid study, but may not be what the user meant.

    `in_haste`, it passes over any design whose slow set-up has not been done.
    """
    if study.arms:
        found = [cautions_about(each, in_haste=in_haste) for each in arm_studies(study)]
        return in_whole(found, study_data(study)) + _about_arms(study)
    designs = build_designs(study)
    return [
        caution.under("designs", position)
        for position, design in enumerate(designs)
        if design.is_ready or not in_haste
        for caution in (*Statement(design).cautions(), *_right_doses_out_of_reach(study, design))
    ] + [*validation.cautions_in(study), *_unused_earlier_trials(study, designs)]


def _about_arms(study: Study) -> list[Problem]:
    message = "This amount is not among the drug's doses. Check it."
    cautions = [
        Problem(("arms", position, "doses", at), message)
        for position, arm in enumerate(study.arms)
        for at, dose in enumerate(arm.doses)
        if any(own and own not in each.doses for own, each in zip(dose, study.agents, strict=True))
    ]
    designs = [design for each in arm_studies(study) for design in build_designs(each)]
    is_used = any(each.borrower or isinstance(each.method, ModelsAllArms) for each in designs)
    unused = Problem(("earlier_trials",), "No design uses the earlier trials. Add the joint BLRM.")
    return cautions + [unused] * (bool(study.earlier_trials) and not is_used)


def _unused_earlier_trials(study: Study, designs: list[Design]) -> list[Problem]:
    message = "No design borrows from the earlier trials. Turn borrowing on in a BLRM or a CRM."
    is_unused = bool(study.earlier_trials) and not any(each.borrower for each in designs)
    return [Problem(("earlier_trials",), message)] * (is_unused and not study.within)


def _right_doses_out_of_reach(study: Study, design: Design) -> list[Problem]:
    missed = []
    for scenario in () if design.settings.path is None else scenarios_of(study):
        truth = Truth(scenario, study.covariates)
        toxicity = truth.shares @ design.judged_curves(truth)
        correct = design.method.correct_doses(
            toxicity, truth.efficacy, study.correct_within
        ).correct
        if correct.any() and not (correct & design.usable).any():
            missed.append(quoted(scenario.name))
    message = "The right dose is off the path, and so cannot be found, in {}."
    return [Problem(("path",), message.format(some_of(missed, 2)))] if missed else []
