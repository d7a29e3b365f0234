"""Logistic curves of several drugs in several groups of patients, related by a hierarchy.

In a group, a drug alone has logit p = a + exp(b) ln x. Drugs together act independently, but for a
term η f(x x′) in the log odds for each pair. A group's (a, b) and η are normal about means that all
groups share. Every parameter is written as a standard normal score.

Neuenschwander, Roychoudhury and Schmidli, Stat Biopharm Res 2016;8:345.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import erf

from engine.common.arrays import Floats

Cell = tuple[int, tuple[float, ...]]
"""A group, and each drug's amount over its reference dose."""
_OF_A_DRUG = ("mean of a", "mean of b", "spread of a", "spread of b", "correlation")
_FARTHEST = 20.0
"""Log odds are cut off here, so that four drugs' odds can be multiplied in single precision."""


@dataclass(frozen=True)
class Hierarchy:
    means: tuple[tuple[float, float], ...]
    sds: tuple[tuple[float, float], ...]
    """Of the shared a and b, for each drug."""
    heterogeneity: tuple[float, float]
    heterogeneity_sd: float
    interaction_sd: float
    interaction_heterogeneity: float
    is_saturating: bool


def _table(values: Any, *shape: int) -> Any:
    return np.array(values, np.float32).reshape(shape)


class RelatedCurves:
    """The model at some cells. It has only the parameters that those depend on."""

    def __init__(self, prior: Hierarchy, cells: Sequence[Cell]) -> None:
        given = [[(group, at) for at, each in enumerate(x) if each] for group, x in cells]
        curves = sorted({each for own in given for each in own})
        links = sorted({(a[0], a[1], b[1]) for own in given for a, b in combinations(own, 2)})
        drugs, pairs = sorted({each[1] for each in curves}), sorted({each[1:] for each in links})
        parts: list[tuple[str, Sequence[Any]]] = [(name, drugs) for name in _OF_A_DRUG]
        parts += [("mean of η", pairs), ("spread of η", pairs)]
        parts += [("a", curves), ("b", curves), ("η", links)]
        self.names = [(name, each) for name, own in parts for each in own]
        ends = np.cumsum([0, *(len(own) for _, own in parts)]).tolist()
        self._parts = list(map(slice, ends, ends[1:]))
        self._prior, self._shape = prior, (max(map(len, given)), len(cells))
        self._means, self._sds = (
            _table(np.transpose([each[at] for at in drugs]), 2, -1, 1)
            for each in (prior.means, prior.sds)
        )
        self._of_drug = _table([[c[1] == d for d in drugs] for c in curves], len(curves), -1)
        self._of_pair = _table([[k[1:] == p for p in pairs] for k in links], len(links), len(pairs))
        ones, logs = np.zeros((2, *self._shape, len(curves)), np.float32)
        self._synergy = np.zeros((len(cells), len(links)), np.float32)
        for cell, (own, (group, x)) in enumerate(zip(given, cells, strict=True)):
            for slot, curve in enumerate(own):
                ones[slot, cell, curves.index(curve)] = 1
                logs[slot, cell, curves.index(curve)] = np.log(x[curve[1]])
            for (_, first), (_, second) in combinations(own, 2):
                both = x[first] * x[second]
                self._synergy[cell, links.index((group, first, second))] = (
                    2 * both / (1 + both) if prior.is_saturating else both
                )
        self._is_given = ones.sum(axis=2, keepdims=True)
        self._terms = np.concatenate([ones, logs], axis=2).reshape(-1, 2 * len(curves))

    def _forward(self, scores: Floats) -> tuple[Floats, Any]:
        """The log odds as [cell, point], and a function that carries their gradient back."""
        prior, of_drug, of_pair = self._prior, self._of_drug, self._of_pair
        mean_a, mean_b, wide_a, wide_b, tie, mean_eta, wide_eta, own_a, own_b, own_eta = (
            scores[each] for each in self._parts
        )
        widening = prior.heterogeneity_sd
        tau_a, tau_b = (
            of_drug @ (median * np.exp(widening * each))
            for median, each in zip(prior.heterogeneity, (wide_a, wide_b), strict=True)
        )
        tau_eta = of_pair @ (prior.interaction_heterogeneity * np.exp(widening * wide_eta))
        rho = of_drug @ erf(tie * 0.5**0.5)
        rest = np.sqrt(np.maximum(1 - rho * rho, 1e-6))
        mixed = rho * own_a + rest * own_b
        a = of_drug @ (self._means[0] + self._sds[0] * mean_a) + tau_a * own_a
        slope = np.exp(of_drug @ (self._means[1] + self._sds[1] * mean_b) + tau_b * mixed)
        eta = of_pair @ (prior.interaction_sd * mean_eta) + tau_eta * own_eta
        alone = (self._terms @ np.concatenate([a, slope])).reshape(*self._shape, -1)
        alone = np.exp(alone.clip(-_FARTHEST, _FARTHEST, out=alone), out=alone) * self._is_given
        odds = alone[0]
        for each in alone[1:]:
            odds = odds + each + odds * each
        log_odds = np.log(odds) + self._synergy @ eta

        def back(by_cell: Floats) -> Floats:
            by_term = alone / (1 + alone) * (by_cell * (1 + 1 / odds))
            by_curve = self._terms.T @ by_term.reshape(len(self._terms), -1)
            by_a, by_b = by_curve[: len(a)], by_curve[len(a) :] * slope
            by_eta, by_mixed = self._synergy.T @ by_cell, by_b * tau_b
            by_rho = of_drug.T @ (by_mixed * (own_a - rho / rest * own_b))
            return np.concatenate(
                [
                    self._sds[0] * (of_drug.T @ by_a),
                    self._sds[1] * (of_drug.T @ by_b),
                    widening * (of_drug.T @ (by_a * tau_a * own_a)),
                    widening * (of_drug.T @ (by_mixed * mixed)),
                    by_rho * np.exp(tie * tie * -0.5) * (2 / np.pi) ** 0.5,
                    prior.interaction_sd * (of_pair.T @ by_eta),
                    widening * (of_pair.T @ (by_eta * tau_eta * own_eta)),
                    by_a * tau_a + by_mixed * rho,
                    by_mixed * rest,
                    by_eta * tau_eta,
                ]
            )

        return log_odds.clip(-2 * _FARTHEST, 2 * _FARTHEST, out=log_odds), back

    def log_odds(self, scores: Floats) -> Floats:
        return self._forward(scores)[0]

    def log_likelihood(
        self, patients: Floats, dlts: Floats, scores: Floats
    ) -> tuple[Floats, Floats]:
        """The binomial log likelihood at each point, and its gradient."""
        log_odds, back = self._forward(scores)
        against = 1 + np.exp(log_odds)
        value = dlts @ log_odds - patients @ np.log(against)
        return value, back((dlts - patients)[:, None] + patients[:, None] / against)
