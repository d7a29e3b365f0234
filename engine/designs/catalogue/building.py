"""Builds a design from each entry of a study's `designs`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from engine.common.cancelling import Cancelled, never
from engine.common.problems import InputError, Problem, refusal
from engine.common.wording import listed, quoted
from engine.designs.catalogue import kept_prior, registry
from engine.designs.core.arm_place import ArmPlace
from engine.designs.core.dose_view import DoseView, Path
from engine.designs.core.first_prior import FirstPrior
from engine.designs.core.plan import DoseOrder, Plan
from engine.designs.core.rule import Rule
from engine.designs.design import Design
from engine.designs.rules.optional_levels import optional_doses
from engine.designs.rules.parts.gate import Gate
from engine.designs.rules.parts.removed_doses import RemovedDoses, RemovedDosesAgain
from engine.study.doses import DoseGrid
from engine.study.earlier import Earlier
from engine.study.model import GRADE_CURVES, Study
from engine.study.record import Amendment
from engine.study.settings import DesignSettings
from engine.study.versions import TreatedStudy, Version, protocol_in_force, versions_of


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


def build_designs(study: Study, *, is_live: bool = False) -> list[Design]:
    names = design_names_of(study)
    designs: list[Design] = []
    versions = versions_of(study)
    problems: list[Problem] = []
    for position, name in enumerate(names):
        try:
            if name in names[:position]:
                raise refusal(f"{quoted(name)} is used twice. Give each its own name.", "name")
            settings, prior = _with_first_prior(study, position, versions)
            designs.append(_build(study, settings, name, is_live, prior))
        except InputError as error:
            problems.extend(problem.under("designs", position) for problem in error.problems)
    if problems:
        raise InputError(problems)
    return designs


def followed_position(study: Study) -> int:
    """The position of the design that a study's trial follows."""
    names = design_names_of(study)
    return names.index(study.trial.design) if study.trial.design in names else 0


def with_design_alone(study: Study, position: int) -> Study:
    """The study with one of its designs, which keeps its name and its place in the past."""
    name = design_names_of(study)[position]
    changes: dict[str, Any] = {
        "designs": (study.designs[position].model_copy(update={"name": name}),),
        "trial": study.trial.model_copy(
            update={"design": name, "amendments": _amendments_of(study, position)}
        ),
    }
    if isinstance(study, TreatedStudy):
        changes["in_force"] = with_design_alone(
            protocol_in_force(study), position
        ).without_records()
    return study.model_copy(update=changes)


def _amendments_of(study: Study, position: int) -> tuple[Amendment, ...]:
    """The amendments, each with only one design among its former values."""
    versions, name = [each.study for each in versions_of(study)], design_names_of(study)[position]
    found: list[Amendment] = []
    for amendment, (old, new) in reversed(
        list(zip(study.trial.amendments, pairwise(versions), strict=True))
    ):
        at = position_before(old, new, position)
        position = followed_position(old) if at is None else at
        entry = old.designs[position].model_dump(mode="json", exclude_unset=True)
        # A design that was not there yet has no earlier prior, so it must not be matched by name.
        name = name if at is not None else f"{name} before"
        before = amendment.before | {"designs": [entry | {"name": name}], "protocol_design": None}
        found.insert(0, amendment.model_copy(update={"before": before}))
    return tuple(found)


def position_before(old: Study, new: Study, position: int) -> int | None:
    """Where a design stood in the version before, if it was there. Its name may have changed."""
    names, method = design_names_of(old), new.designs[position].method
    name = design_names_of(new)[position]
    if name in names:
        return names.index(name)
    at = followed_position(old) if position == followed_position(new) else position
    return at if at < len(names) and old.designs[at].method == method else None


def _with_first_prior(
    study: Study, position: int, versions: Sequence[Version]
) -> tuple[DesignSettings, FirstPrior | None]:
    settings, at = study.designs[position], position
    history = [(versions[-1].study, versions[-1].study.designs[position])]
    for old, new in reversed(list(pairwise(each.study for each in versions))):
        if (found := position_before(old, new, at)) is None:
            break
        history.insert(0, (old, old.designs[at := found]))
    first = history[kept_prior.first_of_prior(history)]
    if first is history[-1] and not study.removed_doses:
        return settings, None
    try:
        built = _build(*first, "", False, None)
    except InputError:
        # A design that could not be built then had no prior to keep.
        return settings, None
    prior = kept_prior.first_prior(first, built, (study, settings))
    return kept_prior.with_prior_kept(first[1], settings, prior), prior


def prepare(designs: Sequence[Design], cancelled: Cancelled = never, first: int = 0) -> None:
    """Do the slow set-up of a study's designs, from position `first`, and name any that fails."""
    for position, design in enumerate(designs, first):
        try:
            design.prepare(cancelled)
        except InputError as error:
            raise InputError(each.under("designs", position) for each in error.problems) from None


def design_named(study: Study, name: str | None, *, is_live: bool = False) -> Design:
    """The design of that name, or the study's first."""
    designs = build_designs(study, is_live=is_live)
    for position, design in enumerate(designs):
        if name is None or design.name == name:
            prepare([design], first=position)
            return design
    choices = listed((quoted(design.name) for design in designs), "or")
    raise refusal(f"The study has no design named {quoted(name)}. Choose {choices}.")


def _check_keys(settings: DesignSettings, drugs: int) -> None:
    entry = registry.method(settings.method)
    for key in (each for each in settings.rule_keys if settings.turns_on(each)):
        if key in entry.supported_keys(drugs):
            continue
        others = [
            each.about.title
            for each in registry.all_methods().values()
            if each.about.drugs == drugs and key in each.supported_keys(drugs)
        ]
        if not others:
            raise refusal("This is for a trial of one drug. Remove it.", key)
        raise refusal(
            f"{entry.about.title} does not support {quoted(key)}. Remove it, or use "
            f"{listed(others, 'or')}.",
            key,
        )


def _path_of(settings: DesignSettings, plan: Plan) -> Path:
    entry = registry.method(settings.method)
    title = entry.about.title
    if not entry.runs_along_a_path:
        raise refusal(f"{title} is for one drug alone. Choose another design.", "method")
    if getattr(settings, "borrow", None):
        message = "A design on a path cannot borrow from earlier trials. Turn this off."
        raise refusal(message, "borrow")
    if settings.path is None or len(settings.path) < 2:
        raise refusal(
            f"{title} is for one drug, so it needs a path: two or more combinations, from least "
            "to most toxic.",
            "path",
        )
    return Path(plan, settings.path)


def assembled(settings: DesignSettings, plan: Plan) -> Design:
    """The method that the settings name, with a rule for each key that they state."""
    entry = registry.method(settings.method)
    view = _path_of(settings, plan) if plan.dose_order is DoseOrder.PATH else DoseView(plan)
    method = entry.method(settings, view.plan)
    left = method.settings.model_copy(update=dict.fromkeys(entry.needs.own_keys))
    stated = (each for each in registry.all_rules() if any(map(left.turns_on, each.keys)))
    rules: list[Rule[Any]] = []
    for each in stated:
        if obstacle := each.obstacle_in(plan.timing, plan.grid.agents[0].step_up is not None):
            raise refusal(obstacle, each.keys[0])
        rules += each.made_from(left, method)
    if view.plan.grid.removed:
        rules += [RemovedDoses(left, method), RemovedDosesAgain(left, method)]
    if Gate.is_needed(method):
        rules.append(Gate(left, method))
    rules.sort(key=lambda rule: (rule.phase, rule.rank))
    return Design(method, entry.text(method), view, tuple(rules))


def earlier_of(study: Study) -> tuple[Earlier, ...]:
    rows = study.earlier_trials
    return tuple(Earlier.of(rows, drug) for drug in range(len(study.agents)) if rows)


def _stated_curves(study: Study) -> frozenset[str]:
    def is_stated(key: str) -> bool:
        own = [each for scenario in study.scenarios for each in scenario.subgroups if each.toxicity]
        owners = [*study.scenarios, *own * (key in GRADE_CURVES)]
        return bool(owners) and all(getattr(each, key) is not None for each in owners)

    return frozenset(filter(is_stated, (*GRADE_CURVES, "auc")))


def _order_in_arm(arm: ArmPlace | None, settings: DesignSettings, name: str) -> DoseOrder | None:
    """The order of an arm's doses, if it is not the method's usual. Refuses an unsuitable one."""
    entry = registry.method(settings.method)
    if arm is None:
        if entry.models_all_arms:
            raise refusal(f"{name} is for a study with several arms. Use the BLRM.", "method")
        return None
    if entry.doses_by_subgroup or (entry.about.drugs > 1 and not entry.has_orderings):
        message = f"{name} cannot run in an arm. Choose a design for one drug, or the joint BLRM."
        raise refusal(message, "method")
    if entry.models_all_arms and not arm.is_a_ladder:
        supported = entry.keys_in(DoseOrder.PARTIAL)
        for key in (each for each in settings.rule_keys if settings.turns_on(each)):
            if key not in supported:
                raise refusal("This needs each of the arm's doses to be above the last.", key)
        return DoseOrder.PARTIAL
    for later, earlier in np.argwhere(np.tril(arm.at_or_above, -1)).tolist():
        raise refusal(
            f"{name} takes the doses in the order listed, but {arm.label(arm.columns[later])} is "
            f"below {arm.label(arm.columns[earlier])}, which comes before it. List them from the "
            "lowest up, or use the joint BLRM.",
            "method",
        )
    if len(arm.varying) > 1 and entry.text.models_amounts(settings):
        raise refusal(
            f"{name} models the amount of one drug, but several vary in this arm. Use the joint "
            "BLRM, or a design that needs only the order of the doses.",
            "method",
        )
    return None


def _build(
    study: Study, settings: DesignSettings, name: str, is_live: bool, prior: FirstPrior | None
) -> Design:
    grid = DoseGrid.of(study)
    method = registry.method(settings.method)
    title, is_along_path = method.about.title, method.about.drugs < len(grid.shape)
    if method.about.drugs > len(grid.shape) and not method.has_orderings:
        raise refusal(
            f"This {title} is for two drugs. Add the second, or choose another.", "method"
        )
    if method.needs.later_cycles and (is_along_path or study.within):
        raise refusal(f"{title} is for a study of one drug, with no arms. Use the BLRM.", "method")
    if settings.path is not None and not is_along_path:
        raise refusal("Only a one-drug design in a two-drug study has a path. Remove it.", "path")
    arm = ArmPlace(study.within, grid.ladders[0], settings.target) if study.within else None
    order = _order_in_arm(arm, settings, name) or method.dose_order(len(grid.shape))
    for ladder in (
        grid.ladders if method.text.models_amounts(settings) and not is_along_path else ()
    ):
        for _, fault in ladder.falls():
            raise refusal(
                f"{name} models the amount of each dose, so the amounts must rise. {fault} Give "
                "each as its total in a cycle, or choose a design that needs only their order.",
                "method",
            )
    _check_keys(settings, len(grid.shape))
    if settings.cohort_sizes is not None:
        grid.check_shape(settings.cohort_sizes, "cohort_sizes")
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
        dose_order=order,
        cohort_sizes=settings.cohort_sizes,
        covariates=study.covariates,
        fineness=study.simulation.fineness,
        is_live=is_live,
        earlier=earlier_of(study),
        stated_curves=_stated_curves(study),
        has_made_exposures=not study.scenarios
        and study.generated_scenarios == "varied"
        and not method.doses_by_subgroup,
        optional=optional_doses(settings.optional_levels, grid),
        rises_from_highest=settings.rise_from == "highest",
        as_run=study.simulation.as_run,
        is_amended=bool(study.trial.amendments),
        first_prior=prior,
        draws_responses=all(each.efficacy is not None for each in study.scenarios),
        draws_step_up_dlts=all(each.step_up_toxicity for each in study.scenarios),
        arm=arm,
    )
    return assembled(settings, plan)
