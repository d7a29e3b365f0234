"""The regression models of the designs that learn which patients differ, in single precision."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from engine.common.arrays import Flags, Floats, Ints

SINGLE = np.float32
_FLOOR, _JUST_OVER_ONE = SINGLE(1e-9), np.nextafter(SINGLE(1), SINGLE(2))


@dataclass(frozen=True)
class Outcomes:
    """Each is [trial, patient], or for one trial just [patient]."""

    labels: Floats
    indicators: Flags
    """Each patient's indicators, with a last axis of their own."""
    events: Flags
    watched: Floats
    """The share of the window. It is 1 after an event, and 0 for one who does not count."""

    def __getitem__(self, index: Any) -> "Outcomes":
        return Outcomes(
            self.labels[index], self.indicators[index], self.events[index], self.watched[index]
        )

    @property
    def shifts(self) -> Floats:
        """The chance of what was seen is |rate + shift|, up to a factor, and is never 0."""
        unseen = -_JUST_OVER_ONE / np.maximum(self.watched, _FLOOR, dtype=SINGLE)
        return np.where(self.events, _FLOOR, unseen)[..., None]


def with_intercept(indicators: Any) -> Floats:
    rows = np.ones((*indicators.shape[:-1], indicators.shape[-1] + 1), SINGLE)
    rows[..., 1:] = indicators
    return rows


class SpikeAndSlab(ABC):
    """Parameters are the fixed ones, of which the last is the intercept, then the coefficients.

    Their values are [..., parameter, particle].
    """

    fixed_sds: tuple[float, ...]

    def __init__(self, covariate: Ints, signs: Ints, spike_sd: float, slab_sd: float) -> None:
        self.first = len(self.fixed_sds)
        self.size = self.first + len(signs)
        self.signs = signs.astype(SINGLE)[:, None]
        self.spike_sd, self.slab_sd = SINGLE(spike_sd), SINGLE(slab_sd)
        self.covariate = np.unique(covariate, return_inverse=True)[1]
        """The covariate of each coefficient, numbered from 0."""
        self.covariates = len(set(covariate.tolist()))
        self.has_signs = bool(signs.any())

    @abstractmethod
    def in_slab(self, own: Floats, shared: Floats) -> Flags:
        """A prior draw of which coefficients are in the slab, from own and shared uniforms."""

    @abstractmethod
    def inside(self, values: Floats) -> Floats:
        """Each particle's chance that each coefficient is in the slab."""

    def ceiling(self, values: Floats) -> Floats | None:
        """The highest rate, as [..., 1, particle], if the rate is a share of that."""
        return None

    def rates(self, values: Floats, labels: Floats, indicators: Floats) -> Floats:
        """Rates as [..., pattern, label, particle], from [..., label] and [pattern, indicator]."""
        scales = np.exp(with_intercept(indicators) @ values[..., self.first - 1 :, :])
        ceiling = self.ceiling(values)
        return self.rates_from(
            scales[..., None, :] * -labels.astype(SINGLE)[..., None, :, None],
            None if ceiling is None else ceiling[..., None, :],
        )

    def rates_from(self, exponents: Floats, ceiling: Floats | None) -> Floats:
        """Rates, worked out in place, from -label × exp(linear predictor)."""
        rates = np.exp(exponents, out=exponents)
        if ceiling is not None:
            np.subtract(1, rates, out=rates)
            rates *= ceiling
        return rates

    def log_chances(
        self,
        predictors: Floats,
        ceiling: Floats | None,
        negated_labels: Floats,
        shifts: Floats,
    ) -> Floats:
        """Log chances, worked out in place, from linear predictors as [row, particle]."""
        np.exp(predictors, out=predictors)
        predictors *= negated_labels
        chances = self.rates_from(predictors, ceiling)
        chances += shifts
        return np.log(np.abs(chances, out=chances), out=chances)

    def likelihood(self, outcomes: Outcomes, powers: Floats) -> Callable[[Floats], Floats]:
        """The log likelihood of one trial's particles. Patients who are alike share a row."""
        rows = with_intercept(outcomes.indicators)
        kinds = np.column_stack([rows, outcomes.labels, outcomes.events, outcomes.watched])
        places: dict[bytes, int] = {}
        first_alike = [places.setdefault(each.tobytes(), at) for at, each in enumerate(kinds)]
        counts = np.bincount(first_alike, powers)
        (kept,) = counts.nonzero()
        rows, counts, distinct = rows[kept], counts[kept].astype(SINGLE), outcomes[kept]
        terms = -distinct.labels[:, None], distinct.shifts

        def log_likelihood(values: Floats) -> Floats:
            predictors = rows @ values[self.first - 1 :]
            return counts @ self.log_chances(predictors, self.ceiling(values), *terms)

        return log_likelihood

    @property
    def uniforms_a_draw(self) -> int:
        return self.size + 2 * len(self.signs)

    def prior_draws(self, uniforms: Floats) -> Floats:
        """Draws from the prior as [parameter, draw], from [uniform, draw]."""
        values, (own, shared) = ndtri(uniforms[: self.size]), np.split(uniforms[self.size :], 2)
        fixed, free = values[: self.first], values[self.first :]
        fixed *= np.array(self.fixed_sds)[:, None]
        free *= np.where(self.in_slab(own, shared[self.covariate]), self.slab_sd, self.spike_sd)
        free[:] = np.where(self.signs, abs(free) * self.signs, free)
        return values.astype(SINGLE)


class ToxicityModel(SpikeAndSlab):
    """P(DLT) = p ** exp(α + γ z), with -ln p as the label."""

    fixed_sds = (1.34**0.5,)

    def in_slab(self, own: Floats, shared: Floats) -> Flags:
        return own < 0.5

    def inside(self, values: Floats) -> Floats:
        """Averaging each particle's exact chance is less noisy than counting."""
        odds = np.square(values[..., self.first :, :])
        odds *= (self.slab_sd**-2 - self.spike_sd**-2) / 2
        np.exp(odds, out=odds)
        odds *= self.slab_sd / self.spike_sd
        odds += 1
        return np.reciprocal(odds, out=odds)


class ResponseModel(SpikeAndSlab):
    """P(response) = exp(-exp(α₀)) (1 - exp(-p exp(α₁ + γ z))), with p as the label."""

    fixed_sds = (5**0.5, 5**0.5)

    def in_slab(self, own: Floats, shared: Floats) -> Flags:
        return (own < 0.5) & (shared < 0.5)

    def inside(self, values: Floats) -> Floats:
        """The spike is at 0 exactly."""
        return (values[..., self.first :, :] != 0).astype(SINGLE)

    def ceiling(self, values: Floats) -> Floats:
        return np.exp(-np.exp(values[..., :1, :]))
