"""The scenarios of a study: the user's own, or else generated ones."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from engine.common.arrays import Floats
from engine.designs.catalogue import registry
from engine.designs.priors.earlier import can_be_fitted, pooled_fit
from engine.patients.traits import RESPONSE, Exposure
from engine.study.doses import DoseGrid
from engine.study.earlier import Earlier, EarlierRow
from engine.study.gaps import blank_at_gaps
from engine.study.generated import generated_scenarios, with_later_cycles, with_step_up_dlts
from engine.study.model import Scenario, Study
from engine.study.step_up import StepUp


def any_uses_response(methods: Iterable[str]) -> bool:
    return any(RESPONSE in registry.method(method).needs.traits for method in methods)


def is_partly_ordered(methods: Iterable[str], grid: DoseGrid) -> bool:
    """Whether some design doubts the order of one drug's levels."""
    return len(grid.shape) == 1 and any(registry.method(each).has_orderings for each in methods)


def needs_response(study: Study) -> bool:
    """Whether its scenarios must have response rates."""
    return any(each.needs_response for each in study.designs) or any_uses_response(
        each.method for each in study.designs
    )


def earlier_curve(rows: Sequence[EarlierRow], grid: DoseGrid, target: float) -> Floats | None:
    """The DLT rates that the earlier trials point to, if there are any."""
    if not rows or not can_be_fitted(grid):
        return None
    return pooled_fit(
        [Earlier.of(rows, drug) for drug in range(len(grid.shape))], grid, target
    ).mean


def with_exposures(made: tuple[Scenario, ...], study: Study) -> tuple[Scenario, ...]:
    """Generated scenarios with AUCs added, if a design escalates by exposure."""
    steered = (
        getattr(each, "pk", None)
        for each in study.designs
        if not registry.method(each.method).doses_by_subgroup
    )
    pk = next(filter(None, steered), None)
    if pk is None or study.generated_scenarios != "varied":
        return made
    return in_proportion(
        made, Exposure(0, pk.auc_limit, pk.variability), DoseGrid.of(study), study.target
    )


def in_proportion(
    made: tuple[Scenario, ...], exposure: Exposure, grid: DoseGrid, target: float
) -> tuple[Scenario, ...]:
    """Exposures that followed the DLT rates would hardly rise with dose, which is not usual."""

    def medians(scenario: Scenario) -> tuple[float, ...]:
        found = exposure.proportional_medians(
            np.array(scenario.toxicity), np.array(grid.agents[0].doses), target
        )
        return tuple(float(f"{each:.3g}") for each in found)

    return tuple(each.model_copy(update={"auc": medians(each)}) for each in made)


def over_the_course(
    made: tuple[Scenario, ...],
    methods: Iterable[str],
    cycles: int,
    apart: StepUp | None,
    target: float,
) -> tuple[Scenario, ...]:
    """Generated scenarios with later cycles, and with DLTs at any step-up doses kept `apart`."""
    if cycles > 1:
        use_all = [registry.method(each).needs.later_cycles for each in methods]
        made = with_later_cycles(
            made, cycles, for_first_cycle=not all(use_all), for_all_cycles=any(use_all)
        )
    return with_step_up_dlts(made, apart, target) if apart else made


def _over_cohorts(scenario: Scenario) -> dict[str, Any]:
    """Escalation's patients take the mean of the cohorts' response rates, if they have none."""
    if scenario.efficacy is not None or not scenario.cohort_efficacy:
        return {}
    mean = np.array(scenario.cohort_efficacy, float).mean(axis=0).tolist()
    return {"efficacy": tuple(tuple(each) if isinstance(each, list) else each for each in mean)}


def scenarios_of(study: Study) -> tuple[Scenario, ...]:
    """The scenarios to simulate, each with a name."""
    grid = DoseGrid.of(study)
    if not study.scenarios:
        with_response = any_uses_response(design.method for design in study.designs)
        generated = generated_scenarios(
            grid,
            study.target,
            study.covariates,
            with_response,
            response_beside_mtd=needs_response(study)
            or any(each.counts_responses for each in study.designs),
            is_varied=study.generated_scenarios == "varied",
            earlier=earlier_curve(study.earlier_trials, grid, study.target),
            is_partly_ordered=is_partly_ordered((each.method for each in study.designs), grid),
        )
        is_apart = any(each.turns_on("step_up_dlts") for each in study.designs)
        made = over_the_course(
            with_exposures(generated, study),
            (each.method for each in study.designs),
            study.timing.cycles,
            study.step_up if is_apart else None,
            study.target,
        )
        return tuple(blank_at_gaps(each, grid) for each in made)
    steady = (1.0,) * (study.timing.cycles - 1) or None
    return tuple(
        blank_at_gaps(scenario, grid).model_copy(
            update={
                "name": scenario.name or f"Scenario {position}",
                "later_cycles": scenario.later_cycles or steady,
                **_over_cohorts(scenario),
            }
        )
        for position, scenario in enumerate(study.scenarios, start=1)
    )
