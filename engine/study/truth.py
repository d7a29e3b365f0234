"""What is true in a scenario: each kind of patient's rates, and how common each kind is."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.study.cycles import with_hazard_times
from engine.study.grades import category_chances, usual_curve
from engine.study.indicators import when_in_words
from engine.study.model import GRADE_CURVES, Covariate, Scenario, Subgroup


def grade_curve(owner: Scenario | Subgroup, scenario: Scenario, key: str) -> Floats:
    """Left out, it follows from the owner's DLT rates, or else is the scenario's."""
    if (stated := getattr(owner, key)) is not None:
        return np.array(stated, float).ravel()
    if owner.toxicity is None:
        return grade_curve(scenario, scenario, key)
    return usual_curve(key, np.array(owner.toxicity, float).ravel())


class Truth:
    """A scenario's curves: one for each subgroup in order, then one for everybody else.

    They are NaN at a combination that is left out.
    """

    def __init__(self, scenario: Scenario, covariates: tuple[Covariate, ...]) -> None:
        self.scenario, self.covariates = scenario, covariates
        self.curves = self._curves_of("toxicity")
        self.response_curves = None if scenario.efficacy is None else self._curves_of("efficacy")
        named = {name for subgroup in scenario.subgroups for name in subgroup.when}
        self.named = tuple(at for at, each in enumerate(covariates) if each.name in named)
        self._joint: dict[tuple[int, ...], tuple[Ints, Any]] = {}

    def _curves_of(self, key: str) -> Floats:
        own = getattr(self.scenario, key)
        curves = [getattr(subgroup, key) or own for subgroup in self.scenario.subgroups]
        return np.array([*curves, own], float).reshape(len(curves) + 1, -1)

    @cached_property
    def cohort_curves(self) -> Floats | None:
        """The response rates as [expansion cohort, dose], if the scenario tells them apart."""
        curves = self.scenario.cohort_efficacy
        return np.array(curves, float).reshape(len(curves), -1) if curves else None

    @cached_property
    def grade_curves(self) -> tuple[Floats, Floats]:
        """The chances of category 1 or worse, and of category 3, each as [curve, dose]."""
        scenario = self.scenario
        owners: list[Scenario | Subgroup] = [*scenario.subgroups, scenario]
        grade2, grade4 = (
            np.array([grade_curve(each, scenario, key) for each in owners]) for key in GRADE_CURVES
        )
        return grade2, grade4

    @cached_property
    def categories(self) -> Floats:
        """The chance of each, as [category, curve, dose]."""
        grade2, grade4 = self.grade_curves
        return category_chances(grade2, self.curves, grade4)

    @property
    def names(self) -> list[str]:
        names = [each.name or when_in_words(each.when) for each in self.scenario.subgroups]
        return [*names, "Everyone else" if names else "Everyone"]

    def curve_of(self, levels: Sequence[Ints]) -> Ints:
        """The curve of each patient, from arrays of their level of each covariate."""
        subgroups = self.scenario.subgroups
        curve = np.full(np.broadcast_shapes(*(level.shape for level in levels)), len(subgroups))
        for position in reversed(range(len(subgroups))):
            matches = np.ones(curve.shape, bool)
            for covariate, level in zip(self.covariates, levels, strict=True):
                if (named := subgroups[position].when.get(covariate.name)) is not None:
                    matches &= np.array([each in named for each in covariate.levels])[level]
            curve[matches] = position
        return curve

    def every_patient(self, covariates: Sequence[int]) -> list[Ints]:
        """Arrays of levels that broadcast to every combination of some covariates' levels."""
        sizes = (
            len(each.levels) if at in covariates else 1 for at, each in enumerate(self.covariates)
        )
        return list(np.ix_(*map(np.arange, sizes)))

    def joint(self, covariates: tuple[int, ...]) -> tuple[Ints, Floats]:
        """Each combination of some covariates' levels, and its share as [combination, curve]."""
        if covariates not in self._joint:
            levels, chance, cell = (
                self.every_patient((*covariates, *self.named)),
                np.ones(()),
                np.zeros((), np.intp),
            )
            for at, (level, each) in enumerate(zip(levels, self.covariates, strict=True)):
                shares = np.array(each.shares)[level]
                chance = chance * (
                    shares / shares.sum() if level.size > 1 else np.ones(level.shape)
                )
                cell = cell * len(each.levels) + level if at in covariates else cell
            own = np.broadcast_arrays(*self.every_patient(covariates))
            listed = (
                np.array([each.ravel() for each in own], np.intp).T
                if own
                else np.zeros((1, 0), np.intp)
            )
            place = cell * len(self.curves) + self.curve_of(levels)
            shares = np.bincount(place.ravel(), chance.ravel(), len(listed) * len(self.curves))
            self._joint[covariates] = listed, shares.reshape(len(listed), -1)
        return self._joint[covariates]

    @cached_property
    def shares(self) -> Floats:
        """How common each curve is."""
        return self.joint(())[1][0]

    @cached_property
    def toxicity(self) -> Floats:
        """The DLT rate of each dose over the whole population."""
        return self.shares @ self.curves

    @cached_property
    def cycle_factors(self) -> Floats:
        """Each cycle's hazard as a multiple of the first's, from the first."""
        return np.array([1, *(self.scenario.later_cycles or ())], float)

    @cached_property
    def cumulative_curves(self) -> Floats:
        """The chance of a DLT in any cycle at one dose, as [curve, dose]."""
        return with_hazard_times(self.curves, self.cycle_factors.sum())

    @cached_property
    def cumulative_toxicity(self) -> Floats:
        return self.shares @ self.cumulative_curves

    @cached_property
    def step_up_toxicity(self) -> Floats | None:
        """The chance of a DLT before the full dose at each level, if the scenario states it."""
        rates = self.scenario.step_up_toxicity
        return None if rates is None else np.array(rates, float)

    @cached_property
    def efficacy(self) -> Floats | None:
        return None if self.response_curves is None else self.shares @ self.response_curves
