"""Dose-toxicity models, in the form that `quadrature` integrates.

A model is a set of *rows*, each a curve that falls at every dose as one number x rises. A row is
a skeleton; with two parameters it is also a value of the slope. So "the DLT rate is above q" is
always "x is below a cut", and the cut has a closed form.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.common.arrays import Floats, Ints

_LARGEST_EXPONENT = 60
"""Every curve is flat long before exp(x) gets here, and beyond it the arithmetic overflows."""


def logit(rate: Any) -> Any:
    return np.log(rate) - np.log1p(-rate)


def expit(log_odds: Any) -> Any:
    return np.exp(-np.logaddexp(0, -log_odds))


def _exp(x: Any) -> Any:
    return np.exp(np.clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


@dataclass(frozen=True)
class Nodes:
    """Evenly spaced values of a parameter, with its log prior density up to a constant."""

    values: Floats
    log_prior: Floats

    @classmethod
    def normal(cls, mean: float, sd: float, step: float, reach: float) -> "Nodes":
        count = math.ceil(reach * sd / step)
        offsets = np.arange(-count, count + 1) * step
        return cls(mean + offsets, -0.5 * (offsets / sd) ** 2)


class CurveModel(ABC):
    """`labels` are the skeletons on the model's own scale, as [skeleton, dose]."""

    labels: Floats
    earlier_patients: float = 0
    """About what `log_tilt` is worth, so that the first grid is fine enough."""

    has_own_terms = False
    """Whether the counts are of something other than patients at each dose. See `log_terms`."""

    def log_terms(self, skeleton: Ints, labels: Floats, x: Floats) -> tuple[Floats, Floats]:
        """What each count's DLTs and its others add to the log likelihood, as [count, row, x]."""
        return self.log_rates(labels.T[..., None], x)

    def log_tilt(self, skeleton: Ints, scale: Floats, x: Floats) -> Any:
        """What earlier trials add to the log prior of the nodes, as [row, x]."""
        return 0.0 if self._earlier is None else self._earlier(skeleton, scale, x)

    _earlier: Callable[[Ints, Floats, Floats], Floats] | None = None

    def borrow(self, earlier: "CurveModel", patients: Floats, dlts: Floats) -> None:
        """Take the likelihood of other doses into the prior. `earlier` is this model at them."""

        def log_likelihood(skeleton: Ints, scale: Floats, x: Floats) -> Floats:
            logs = earlier.log_rates(earlier.row_labels(skeleton, scale).T[..., None], x)
            return np.tensordot(dlts, logs[0], 1) + np.tensordot(patients - dlts, logs[1], 1)

        self._earlier, self.earlier_patients = log_likelihood, float(patients.sum())

    @abstractmethod
    def axis(self, patients: float, reach: float) -> Nodes:
        """Nodes for x, fine enough for that many patients and `reach` prior deviations wide."""

    @abstractmethod
    def log_rates(self, labels: Floats, x: Any) -> tuple[Floats, Floats]:
        """The log probabilities of a DLT and of none."""

    @abstractmethod
    def cut(self, labels: Floats, rate: Any) -> Floats:
        """The x below which the DLT rate is above `rate`."""

    def scales(self, patients: float, reach: float) -> Nodes:
        """Nodes for a second parameter."""
        return Nodes(np.zeros(1), np.zeros(1))

    def row_labels(self, skeleton: Ints, scale: Floats) -> Floats:
        """The labels as [row, dose]. The second parameter is mostly the log of their factor."""
        return self.labels[skeleton] * _exp(scale)

    def parameter(self, x: Floats) -> Floats:
        """The parameter as the model's users know it."""
        return x

    def rates_at(self, parameter: Floats) -> Floats:
        """The first skeleton's curve for each value of the parameter."""
        return np.exp(self.log_rates(self.labels[0, :, None], parameter)[0]).T


class OneParameterModel(CurveModel):
    information: float
    """About the most that one patient can tell of x, as Fisher information."""

    def __init__(self, prior_sd: float) -> None:
        self.prior_sd = prior_sd

    def step(self, patients: float) -> float:
        return 0.55 / math.sqrt(patients * self.information + self.prior_sd**-2)

    def axis(self, patients: float, reach: float) -> Nodes:
        return Nodes.normal(0, self.prior_sd, self.step(patients), reach)

    @abstractmethod
    def slopes(self, scale: Floats, patients: Floats, dlts: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of each dose's log likelihood in `scale` = exp(x).

        Counts are [dose, trial].
        """

    @abstractmethod
    def rate_and_slopes(self, scale: Floats, labels: Floats) -> tuple[Floats, Floats, Floats]:
        """The DLT rate, with its first and second derivatives in `scale`."""


class PowerModel(OneParameterModel):
    """p = s ** exp(x)."""

    information = 0.65

    def __init__(self, skeletons: Floats, prior_sd: float) -> None:
        super().__init__(prior_sd)
        self.labels = np.log(skeletons)

    @classmethod
    def of_labels(cls, labels: Floats, prior_sd: float) -> Self:
        model = cls(np.ones(labels.shape), prior_sd)
        model.labels = labels
        return model

    def log_rates(self, labels: Floats, x: Any) -> tuple[Floats, Floats]:
        log_dlt = _exp(x) * labels
        return log_dlt, np.log(-np.expm1(log_dlt))

    def cut(self, labels: Floats, rate: Any) -> Floats:
        return np.log(np.log(rate) / labels)

    def rates_at(self, parameter: Floats) -> Floats:
        return np.exp(self.labels[0, :, None] * _exp(parameter)).T

    def slopes(self, scale: Floats, patients: Floats, dlts: Floats) -> tuple[Floats, Floats]:
        labels = self.labels.T
        odds = 1 / np.expm1(np.minimum(scale * -labels, 700))
        pull = (patients - dlts) * odds
        return labels * (dlts - pull), pull * (odds + 1) * -(labels**2)

    def rate_and_slopes(self, scale: Floats, labels: Floats) -> tuple[Floats, Floats, Floats]:
        rate = np.exp(scale * labels)
        return rate, labels * rate, labels**2 * rate


class TanhModel(PowerModel):
    """p = s ** a with a ~ Exponential(1), integrated over x = ln a."""

    def __init__(self, skeletons: Floats) -> None:
        super().__init__(skeletons, prior_sd=0.5)

    def axis(self, patients: float, reach: float) -> Nodes:
        x = np.arange(-2.8 * reach, math.log(4 * reach), self.step(patients))
        return Nodes(x, x - np.exp(x))

    def parameter(self, x: Floats) -> Floats:
        return np.exp(x)

    def rates_at(self, parameter: Floats) -> Floats:
        return super().rates_at(np.log(parameter))


class LogisticModel(OneParameterModel):
    """logit p = intercept + exp(x) * u, where every label u is negative."""

    def __init__(self, skeletons: Floats, prior_sd: float, intercept: float) -> None:
        super().__init__(prior_sd)
        self.intercept = intercept
        self.labels = logit(skeletons) - intercept
        self.information = 1 + intercept**2 / 4

    def log_rates(self, labels: Floats, x: Any) -> tuple[Floats, Floats]:
        return log_rates_of(self.intercept + _exp(x) * labels)

    def cut(self, labels: Floats, rate: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum((logit(rate) - self.intercept) / labels, 0))

    def slopes(self, scale: Floats, patients: Floats, dlts: Floats) -> tuple[Floats, Floats]:
        labels = self.labels.T
        rate = expit(self.intercept + scale * labels)
        return labels * (dlts - patients * rate), -patients * labels**2 * rate * (1 - rate)

    def rate_and_slopes(self, scale: Floats, labels: Floats) -> tuple[Floats, Floats, Floats]:
        rate = expit(self.intercept + scale * labels)
        rise = labels * rate * (1 - rate)
        return rate, rise, labels * rise * (1 - 2 * rate)


class TwoParameterLogisticModel(CurveModel):
    """logit p = alpha + exp(beta) * u, with x = -alpha and a row for each beta."""

    def __init__(
        self, skeletons: Floats, slope_sd: float, intercept: float, intercept_sd: float
    ) -> None:
        self.labels = logit(skeletons) - intercept
        self.slope_sd, self.intercept, self.intercept_sd = slope_sd, intercept, intercept_sd

    def _narrowest(self, patients: float) -> float:
        """No data can make the intercept's posterior narrower than this, at any slope."""
        return 1 / math.sqrt(patients / 4 + self.intercept_sd**-2)

    def axis(self, patients: float, reach: float) -> Nodes:
        step = 0.7 * self._narrowest(patients)
        return Nodes.normal(-self.intercept, self.intercept_sd, step, reach)

    def scales(self, patients: float, reach: float) -> Nodes:
        step = 0.5 / math.sqrt(patients * (1 + self.intercept**2 / 4) + self.slope_sd**-2)
        return Nodes.normal(0, self.slope_sd, step, reach)

    def log_rates(self, labels: Floats, x: Any) -> tuple[Floats, Floats]:
        return log_rates_of(labels - x)

    def cut(self, labels: Floats, rate: Any) -> Floats:
        return labels - logit(rate)


def log_rates_of(log_odds: Floats) -> tuple[Floats, Floats]:
    # The same as two calls of logaddexp, which numpy does not vectorise.
    shared = np.log1p(np.exp(-np.abs(log_odds)))
    return np.minimum(log_odds, 0) - shared, np.minimum(-log_odds, 0) - shared
