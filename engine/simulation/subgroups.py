"""Judging selections patient by patient, where the right dose or the advice depends on them."""

from itertools import pairwise
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.designs.core.correct_doses import Judgement
from engine.designs.core.decisions import Conclusions, Stop
from engine.designs.core.regimen import Regimen, admits
from engine.designs.design import Design
from engine.simulation.running import Running
from engine.study.indicators import Indicators
from engine.study.truth import Truth

CHECKS = 3
"""Futility checks, of which the last is the final analysis."""


class Judge:
    """Judges one design in one scenario. Tables are [curve, dose], and then no dose."""

    def __init__(self, design: Design, truth: Truth, correct_doses: list[Judgement]) -> None:
        self._design, self._truth = design, truth
        self.correct = np.array(
            [np.append(each.correct, each.none_is_correct) for each in correct_doses]
        )
        self.too_high = np.array([np.append(each.too_high, False) for each in correct_doses])
        self.too_low = np.array([np.append(each.too_low, False) for each in correct_doses])
        self.excessive = np.array([np.append(each.excessive, False) for each in correct_doses])
        self.benefits = np.array([each.correct.any() for each in correct_doses])
        gap = abs(truth.curves - design.plan.target)
        gap = np.where(np.isnan(gap), gap[:, :1], gap)
        spread = np.ptp(gap, axis=1, keepdims=True)
        merit = np.divide(
            gap.max(axis=1, keepdims=True) - gap, spread, np.ones(gap.shape), where=spread > 0
        )
        self.merit = np.pad(merit, ((0, 0), (0, 1)))

    def _shares_of(self, regimen: Regimen) -> Floats:
        """What is recommended to the patients of each curve."""
        levels, joint = self._truth.joint(regimen.covariates)
        chances = regimen.chances_for(levels)
        shares = joint.T @ chances / np.maximum(self._truth.shares, 1e-300)[:, None]
        if regimen.only_responders:
            shares *= self.benefits[:, None]
        return np.clip(np.column_stack([shares, 1 - shares.sum(axis=1)]), 0, 1)

    def fractions(self, ended: Running, conclusions: Conclusions) -> dict[str, Floats]:
        size, regimens = self._truth.shares, conclusions.regimens
        tables = self.correct, self.too_high, self.too_low, self.excessive, self.merit
        if regimens is None:
            chosen = conclusions.selected
            shares = np.eye(self.correct.shape[1])[chosen][:, None]
            overall, by_curve = shares[:, 0], [each.T[chosen] for each in tables]
        else:
            shares = np.array([self._shares_of(each) for each in regimens])
            overall, by_curve = size @ shares, [(shares * each).sum(axis=2) for each in tables]
        correct, too_high, too_low, excessive, merit = (each.astype(float) for each in by_curve)
        fractions = {
            "selection": overall[:, :-1],
            "no_selection": overall[:, -1],
            "correct_selection": correct @ size,
            "too_high_selection": too_high @ size,
            "too_low_selection": too_low @ size,
            "excess_selection": excessive @ size,
            "subgroup_selection": shares,
            "subgroup_correct_selection": correct,
            "subgroup_too_high_selection": too_high,
            "subgroup_weighted_selection": merit,
        }
        if regimens is not None:
            fractions |= self._variable_selection(regimens)
        if regimens is not None and self._design.needs.response:
            fractions |= self._population(ended.stop, regimens, shares[..., -1])
        return fractions

    def treated(self, ended: Running) -> dict[str, Ints]:
        """How many patients of each trial got a dose that was too high for them, or excessive."""
        given = 0 if ended.curve is None else ended.curve, ended.trials.history.dose
        return {
            "above_mtd": self.too_high[given].sum(axis=1),
            "at_excess": self.excessive[given].sum(axis=1),
        }

    def roles(self) -> tuple[Flags, Flags]:
        """The indicators that change someone's best dose, and those that change nothing."""
        truth, indicators = self._truth, Indicators(self._truth.covariates)
        best = np.where(self.benefits, self.correct.argmax(axis=1), NO_DOSE)
        best = best[truth.curve_of(truth.every_patient(truth.named))]
        changes, gates = np.zeros((2, len(indicators)), bool)
        for each, (at, level) in enumerate(
            zip(indicators.covariate, indicators.level, strict=True)
        ):
            if at in truth.named:
                without, having = best.take(0, axis=at), best.take(level, axis=at)
                changes[each] = (without != having).any()
                # One that decides who responds at all is a matter for the futility checks.
                gates[each] = (
                    self._design.needs.response
                    and ((without == NO_DOSE) != (having == NO_DOSE)).any()
                )
        return changes & ~gates, ~changes

    def _variable_selection(self, regimens: Any) -> dict[str, Floats]:
        influential, idle = self.roles()
        chosen = np.zeros((len(regimens), len(idle)))
        for row, regimen in zip(chosen, regimens, strict=True):
            row[list(regimen.strata.selected)] = 1
        rates = {
            name: chosen[:, among].mean(axis=1) if among.any() else np.full(len(chosen), np.nan)
            for name, among in (("tpr", influential), ("fpr", idle))
        }
        return rates | {"indicator_selection": chosen}

    def _admits_just_those_who_benefit(self, open_levels: Any) -> bool:
        levels, joint = self._truth.joint(
            tuple(at for at, each in enumerate(open_levels) if not all(each))
        )
        return not joint[admits(open_levels, levels)[:, None] != self.benefits].any()

    def _population(self, stop: Ints, regimens: Any, untreated: Floats) -> dict[str, Floats]:
        present = self._truth.shares > 0
        is_right = (abs(untreated - ~self.benefits) < 1e-9)[:, present].all(axis=1)
        found_at, closed_at = np.zeros((2, len(regimens), CHECKS))
        for row, regimen in enumerate(regimens):
            opened = [Indicators(self._truth.covariates).all_open, *regimen.earlier]
            closed_at[row, : len(regimen.earlier)] = [a != b for a, b in pairwise(opened)]
            if stop[row] == Stop.FUTILE:
                closed_at[row, len(regimen.earlier) - 1] = 1
            elif stop[row] == Stop.MAX_PATIENTS:
                closed_at[row, -1] = not regimen.chances[regimen.patterns].any(axis=1).all()
            if is_right[row] and not self.benefits[present].all():
                found = [*map(self._admits_just_those_who_benefit, regimen.earlier), True].index(
                    True
                )
                found = found if found < len(regimen.earlier) else CHECKS - 1
                found_at[row, len(regimen.earlier) - 1 if stop[row] == Stop.FUTILE else found] = 1
        return {
            "correct_population": is_right.astype(float),
            "correct_population_at": found_at,
            "closure_at": closed_at,
            "ended_early": (stop != Stop.MAX_PATIENTS).astype(float),
        }
