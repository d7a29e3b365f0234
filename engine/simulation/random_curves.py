"""Random true curves, which favour no design, and how each design fared on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import Floats
from engine.designs.catalogue.scenarios import needs_response, with_exposures
from engine.posterior.curves import expit, logit
from engine.simulation.measures import Estimate
from engine.study.doses import DoseGrid
from engine.study.model import Scenario, Study

IN_WORDS = (
    "A random curve follows no model. One dose is picked at random to lie just above or just below "
    "the target. The lower doses get DLT rates drawn evenly between 0 and the target. The higher "
    "doses get rates drawn evenly between the target and a ceiling, which lies 30% to 100% of the "
    "way from the target to 100%. The rates are then put in rising order."
)
RESPONSE_IN_WORDS = "Response rises evenly to a random dose, and levels off there at 40% to 85%."
SUBGROUPS_IN_WORDS = (
    "In two curves of three, the last level of one random characteristic differs from the rest."
)


def _random_toxicity(random: np.random.Generator, grid: DoseGrid, target: float) -> Floats:
    """Not built from steps in the log odds: such curves share the CRM's shape, and flatter it."""
    doses = len(grid.in_use)
    below = random.integers(doses) + random.integers(2)
    ceiling = target + (1 - target) * random.uniform(0.3, 1)
    rates = random.uniform(0, target, below), random.uniform(target, ceiling, doses - below)
    # Two drugs' combinations take the rates in a random order that rises with each drug.
    lattice = grid.lattice
    rows, columns = (random.random(size).cumsum() for size in (lattice.rows, lattice.columns))
    heights = rows[lattice.row] + columns[lattice.column]
    ranks = np.sort(heights[grid.available]).searchsorted(heights)
    return np.sort(np.concatenate(rates)).take(ranks, mode="clip")


def random_scenarios(study: Study, count: int) -> tuple[Scenario, ...]:
    random, grid = np.random.default_rng([study.simulation.seed, count]), DoseGrid.of(study)
    lattice, scenarios, has_response = grid.lattice, [], needs_response(study)

    def shaped(curves: dict[str, Floats]) -> dict[str, Any]:
        return {key: grid.shaped(rates.round(3)) for key, rates in curves.items()}

    for number in range(1, count + 1):
        curves = {"toxicity": _random_toxicity(random, grid, study.target)}
        steps, height = lattice.steps + 1, random.uniform(0.4, 0.85)
        rising = np.minimum(steps / random.integers(1, steps.max() + 1), 1)
        if has_response:
            curves["efficacy"] = height * rising
        data = {"name": f"Random curve {number}", **shaped(curves)}
        if study.covariates and number % 3:
            covariate = study.covariates[random.integers(len(study.covariates))]
            key = "efficacy" if has_response else "toxicity"
            effect = covariate.efficacy_effect if has_response else covariate.toxicity_effect
            sign = {"higher": 1, "lower": -1}.get(effect) or random.choice([-1, 1])
            shifted = expit(logit(curves[key].clip(0.001, 0.999)) + sign * random.uniform(0.5, 2))
            when = {covariate.name: covariate.levels[-1:]}
            data["subgroups"] = [{"when": when, **shaped({key: shifted})}]
        scenarios.append(Scenario.model_validate(data))
    return with_exposures(tuple(scenarios), study)


@dataclass(frozen=True)
class RandomCurves:
    trials: int
    """The trials on each curve."""
    values: dict[str, Floats]
    """Each measure as [design, curve]. NaN where a design lacks it, or has no dose to find."""

    @property
    def count(self) -> int:
        return next(iter(self.values.values())).shape[1]

    def mean(self, measure: str, design: int, less: int | None = None) -> Estimate:
        """Over the curves, perhaps less another design's. Its error allows for their drawing."""
        values = self.values[measure][design] - (0 if less is None else self.values[measure][less])
        values = values[~np.isnan(values)]
        if len(values) < 2:
            return Estimate(np.nan, np.nan)
        return Estimate(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))))
