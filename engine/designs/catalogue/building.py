"""From a study's `designs` entries to designs that can decide."""

from collections.abc import Sequence
from typing import Any

from engine.common.cancelling import Cancelled, never
from engine.common.problems import InputError, Problem, refusal
from engine.common.wording import listed, quoted
from engine.designs.catalogue import registry
from engine.designs.contract.design import Design
from engine.designs.contract.path import AlongPath
from engine.designs.core.plan import Plan
from engine.study.doses import DoseGrid
from engine.study.earlier import Earlier
from engine.study.model import GRADE_CURVES, Study
from engine.study.settings import DesignSettings
from engine.study.whole_trial import ON_A_PATH, WHOLE_TRIAL_KEYS


def design_names(entries: Sequence[tuple[str | None, str]]) -> list[str]:
    """Names for (name, method) pairs. An unnamed design takes its title, numbered if need be."""
    taken = {name for name, _ in entries}
    names = []
    for name, method in entries:
        if name is None:
            title = name = registry.method(method).about.title
            copy = 1
            while name in taken:
                copy += 1
                name = f"{title} ({copy})"
            taken.add(name)
        names.append(name)
    return names


def design_names_of(study: Study) -> list[str]:
    return design_names([(settings.name, settings.method) for settings in study.designs])


def build_designs(study: Study, *, is_live: bool = False) -> list[Design[Any]]:
    names = design_names_of(study)
    designs: list[Design[Any]] = []
    problems: list[Problem] = []
    for position, (settings, name) in enumerate(zip(study.designs, names, strict=True)):
        try:
            if name in names[:position]:
                raise refusal(f"{quoted(name)} is used twice. Give each its own name.", "name")
            designs.append(_build(study, settings, name, is_live))
        except InputError as error:
            problems.extend(problem.under("designs", position) for problem in error.problems)
    if problems:
        raise InputError(problems)
    return designs


def prepare(designs: Sequence[Design[Any]], cancelled: Cancelled = never, first: int = 0) -> None:
    """Do the slow set-up of a study's designs, from position `first`, and name any that fails."""
    for position, design in enumerate(designs, first):
        try:
            design.prepare(cancelled)
        except InputError as error:
            raise InputError(each.under("designs", position) for each in error.problems) from None


def design_named(study: Study, name: str | None, *, is_live: bool = False) -> Design[Any]:
    """The design of that name, or the study's first."""
    designs = build_designs(study, is_live=is_live)
    for position, design in enumerate(designs):
        if name is None or design.name == name:
            prepare([design], first=position)
            return design
    choices = listed((quoted(design.name) for design in designs), "or")
    raise refusal(f"The study has no design named {quoted(name)}. Choose {choices}.")


def supported_keys(method: str, drugs: int) -> tuple[str, ...]:
    """Those of a whole trial that a method takes, in a study of so many drugs."""
    kind = registry.method(method)
    if kind.doses_by_subgroup:
        return kind.Settings.native_keys
    if kind.about.drugs == 2:
        return kind.takes_on_a_grid
    on_a_path = (*ON_A_PATH, *kind.Settings.native_keys)
    return kind.takes if drugs == 1 else tuple(key for key in kind.takes if key in on_a_path)


def _check_keys(settings: DesignSettings, drugs: int) -> None:
    taken, title = (
        supported_keys(settings.method, drugs),
        registry.method(settings.method).about.title,
    )
    for key in (each for each in WHOLE_TRIAL_KEYS if getattr(settings, each) and each not in taken):
        others = [
            each.about.title
            for name, each in registry.all_methods().items()
            if each.about.drugs == drugs and key in supported_keys(name, drugs)
        ]
        if not others:
            raise refusal("This is for a trial of one drug. Remove it.", key)
        raise refusal(f"{title} does not take this. Remove it, or use {listed(others, 'or')}.", key)


def earlier_of(study: Study) -> tuple[Earlier, ...]:
    rows = study.earlier_trials
    return tuple(Earlier.of(rows, drug) for drug in range(len(study.agents)) if rows)


def _stated_curves(study: Study) -> frozenset[str]:
    def is_stated(key: str) -> bool:
        own = [each for scenario in study.scenarios for each in scenario.subgroups if each.toxicity]
        owners = [*study.scenarios, *own * (key in GRADE_CURVES)]
        return bool(owners) and all(getattr(each, key) is not None for each in owners)

    return frozenset(filter(is_stated, (*GRADE_CURVES, "auc")))


def _build(study: Study, settings: DesignSettings, name: str, is_live: bool) -> Design[Any]:
    grid = DoseGrid.of(study)
    method = registry.method(settings.method)
    title, is_along_path = method.about.title, method.about.drugs < len(grid.shape)
    if method.about.drugs > len(grid.shape) and not method.has_orderings():
        raise refusal(
            f"This {title} is for two drugs. Add the second, or choose another.", "method"
        )
    if settings.path is not None and not is_along_path:
        raise refusal("Only a one-drug design in a two-drug study has a path. Remove it.", "path")
    for ladder in grid.ladders if method.models_amounts(settings) and not is_along_path else ():
        for _, fault in ladder.falls():
            raise refusal(
                f"{name} models the amount of each dose, so the amounts must rise. {fault} Give "
                "each as its total in a cycle, or choose a design that needs only their order.",
                "method",
            )
    _check_keys(settings, len(grid.shape))
    start = settings.start or study.start
    plan = Plan(
        name=name,
        grid=grid,
        target=settings.target or study.target,
        max_patients=settings.max_patients or study.max_patients,
        cohort_size=settings.cohort_size or study.cohort_size,
        start=0 if start is None else grid.index(start, "start"),
        start_is_stated=start is not None,
        timing=study.timing,
        covariates=study.covariates,
        fineness=study.simulation.fineness,
        is_live=is_live,
        earlier=earlier_of(study),
        stated_curves=_stated_curves(study),
        has_made_exposures=not study.scenarios
        and study.generated_scenarios == "varied"
        and not method.doses_by_subgroup,
    )
    return AlongPath(method, settings, plan) if is_along_path else method(settings, plan)
