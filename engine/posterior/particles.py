"""Spike-and-slab regression by sequential Monte Carlo, for one trial.

New outcomes reweight the particles. When the effective sample size halves they are resampled and
moved, and a larger fall is tempered into steps. They move by a random walk, and by redrawing one
covariate's indicators and coefficients. Each move shifts the intercept to keep the mean patient's
prediction, which lets indicators switch.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Flags, Floats, Ints

_SINGLE = np.float32
_LEAST_SHARE = 0.5
_LEAST_SHARE_IN_PASSING = 0.25
_FLOOR = _SINGLE(1e-9)


@dataclass(frozen=True)
class Outcomes:
    """A row for each patient."""

    labels: Floats
    indicators: Floats
    events: Flags
    weights: Floats
    """The share of the window that has been watched. It is 1 after an event."""

    def __getitem__(self, rows: Ints) -> "Outcomes":
        return Outcomes(
            self.labels[rows], self.indicators[rows], self.events[rows], self.weights[rows]
        )

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.events)


class SpikeAndSlab(ABC):
    """Parameters are the fixed ones, of which the last is the intercept, then the coefficients."""

    fixed_sds: tuple[float, ...]

    def __init__(self, covariate: Ints, signs: Ints, spike_sd: float, slab_sd: float) -> None:
        self.first = len(self.fixed_sds)
        self.size = self.first + len(signs)
        self.signs = signs.astype(_SINGLE)[:, None]
        self.spike_sd, self.slab_sd = _SINGLE(spike_sd), _SINGLE(slab_sd)
        (edges,) = np.nonzero(np.diff(covariate, prepend=-1, append=-1))
        self.blocks = [
            slice(*pair) for pair in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        ]

    @abstractmethod
    def draw_inside(self, random: np.random.Generator, shape: tuple[int, int]) -> Flags:
        """From the prior: which of one covariate's coefficients are in the slab."""

    @abstractmethod
    def rates_from(self, values: Floats, survival: Floats) -> Floats:
        """`survival` is exp(-label × exp(linear predictor)) as [row, particle]."""

    def rates(self, values: Floats, labels: Floats, indicators: Floats) -> Floats:
        """The chance of an event, as [row, particle]."""
        return self._rates(values, _with_intercept(indicators), -labels[:, None])

    def _rates(self, values: Floats, rows: Floats, negated_labels: Floats) -> Floats:
        work = rows @ values[self.first - 1 :]
        np.exp(work, out=work)
        work *= negated_labels
        return self.rates_from(values, np.exp(work, out=work))

    def draw_block(
        self, random: np.random.Generator, block: slice, count: int
    ) -> tuple[Floats, Floats]:
        """Coefficients from the prior, and the standard deviation that each was drawn with."""
        signs = self.signs[block]
        sds = np.where(self.draw_inside(random, (len(signs), count)), self.slab_sd, self.spike_sd)
        normal = random.standard_normal(sds.shape, _SINGLE)
        return (abs(normal) * signs if signs.any() else normal) * sds, sds

    def likelihood(
        self, outcomes: Outcomes, tempered: int = 0, power: float = 1
    ) -> Callable[[Floats], Floats]:
        """The log likelihood of each particle, with that of the last few rows raised to a power."""
        rows, labels = _with_intercept(outcomes.indicators), -outcomes.labels[:, None]
        slope = np.where(outcomes.events, 1, -outcomes.weights).astype(_SINGLE)[:, None]
        # Neither is exactly 0 or 1, so that no chance is 0.
        offset = np.where(outcomes.events, _FLOOR, np.nextafter(_SINGLE(1), 2))[:, None]
        plain = len(rows) - tempered * (power < 1)

        def log_likelihood(values: Floats) -> Floats:
            chances = self._rates(values, rows, labels)
            chances *= slope
            chances += offset
            total = _summed_logs(chances[:plain])
            return (
                total + _SINGLE(power) * _summed_logs(chances[plain:])
                if plain < len(rows)
                else total
            )

        return log_likelihood


def _with_intercept(indicators: Floats) -> Floats:
    return np.concatenate([np.ones((len(indicators), 1), _SINGLE), indicators], axis=1)


def _summed_logs(chances: Floats) -> Floats:
    """Logarithms are slow, so rows are first multiplied in fours, which cannot underflow."""
    for _ in range(2):
        if half := len(chances) // 2:
            chances[:half] *= chances[-half:]
            chances = chances[:-half]
    return np.log(chances, out=chances).sum(axis=0)


class Cloud:
    def __init__(self, model: SpikeAndSlab, count: int, sweeps: int, seed: Sequence[int]) -> None:
        self.model, self._sweeps, self._seed = model, sweeps, seed
        random = self._random = np.random.default_rng(seed)
        fixed = np.repeat(np.array(model.fixed_sds, _SINGLE)[:, None], count, axis=1)
        drawn = [(random.standard_normal(fixed.shape, _SINGLE) * fixed, fixed)]
        drawn += [model.draw_block(random, block, count) for block in model.blocks]
        self.values, self.sds = (np.vstack(each) for each in zip(*drawn, strict=True))
        self._log_weights = np.zeros(count, _SINGLE)
        self._absorbed: tuple[Outcomes, ...] = ()
        self.weights = np.full(count, 1 / count, _SINGLE)

    @property
    def inside(self) -> Flags:
        """As [indicator, particle]."""
        return self.sds[self.model.first :] == self.model.slab_sd

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def with_pending(self, outcomes: Outcomes) -> "Cloud":
        """A copy that also counts outcomes which may yet change."""
        passing = copy.copy(self)
        passing._random = np.random.default_rng(
            [*self._seed, sum(map(len, self._absorbed)), len(outcomes)]
        )
        passing.absorb(outcomes, _LEAST_SHARE_IN_PASSING)
        return passing

    def absorb(self, new: Outcomes, least_share: float = _LEAST_SHARE) -> None:
        if not len(new):
            return
        self._absorbed += (new,)
        least, remaining = least_share * len(self.weights), 1.0
        while remaining > 0:
            gain, step = self.model.likelihood(new)(self.values), remaining
            while (
                self._reweigh(self._log_weights + _SINGLE(step) * gain) < 0.7 * least
                and step > 1e-6
            ):
                step *= 0.7
            self._log_weights = self._log_weights + _SINGLE(step) * gain
            remaining -= step
            if remaining > 0 or self.effective_size < least:
                self._resample()
                everything = Outcomes.joined(self._absorbed)
                likelihood = self.model.likelihood(everything, len(new), 1 - remaining)
                self._move(likelihood, everything.indicators.mean(axis=0))

    def _reweigh(self, log_weights: Floats) -> float:
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -30))
        self.weights = weights / weights.sum()
        return self.effective_size

    def _resample(self) -> None:
        count, running = len(self.weights), self.weights.cumsum(dtype=float)
        marks = (np.arange(count) + self._random.random()) * (running[-1] / count)
        chosen = np.minimum(running.searchsorted(marks), count - 1)
        self.values, self.sds = self.values.take(chosen, axis=1), self.sds.take(chosen, axis=1)
        self._log_weights = np.zeros(count, _SINGLE)
        self.weights = np.full(count, 1 / count, _SINGLE)

    def _move(self, likelihood: Callable[[Floats], Floats], centre: Floats) -> None:
        model, random, values, sds = self.model, self._random, self.values, self.sds
        first, count = model.first, values.shape[1]
        fit = likelihood(values)

        def offer(proposed: Floats, log_prior_ratio: Floats) -> Flags:
            proposed_fit = likelihood(proposed)
            taken = proposed_fit - fit + log_prior_ratio > -random.standard_exponential(
                count, _SINGLE
            )
            values[:] = np.where(taken, proposed, values)
            fit[:] = np.where(taken, proposed_fit, fit)
            return taken

        for _ in range(self._sweeps):
            for block in model.blocks:
                rows, proposed = slice(first + block.start, first + block.stop), values.copy()
                proposed[rows], new_sds = model.draw_block(random, block, count)
                old, new = values[first - 1], proposed[first - 1]
                new -= centre[block] @ (proposed[rows] - values[rows])
                taken = offer(
                    proposed, (old * old - new * new) / _SINGLE(2 * model.fixed_sds[-1] ** 2)
                )
                np.copyto(sds[rows], new_sds, where=taken)
            reach, precision = self._reach(centre), 0.5 / np.maximum(sds, _FLOOR) ** 2
            for _ in range(first + 1):
                step = random.standard_normal(values.shape, _SINGLE) * reach
                step *= random.random(count, _SINGLE)
                step[first - 1] -= centre @ step[first:]
                proposed = values + step
                ratio = ((values * values - proposed * proposed) * precision).sum(axis=0)
                ratio[(proposed[first:] * model.signs < 0).any(axis=0)] = -np.inf
                offer(proposed, ratio)

    def _reach(self, centre: Floats) -> Floats:
        """The longest useful step of a random walk in each parameter, as [parameter, particle]."""
        first, centred = self.model.first, self.values.copy()
        centred[first - 1] += centre @ centred[first:]
        free = self.sds > 0
        counts = np.maximum(free.sum(axis=1, dtype=_SINGLE), 1)
        spread = np.sqrt(
            np.maximum(
                (centred**2).sum(axis=1) / counts - (centred.sum(axis=1) / counts) ** 2, 1e-4
            )
        )
        return np.minimum(self.sds, spread[:, None]) * (
            3 / np.sqrt(free.sum(axis=0, dtype=_SINGLE))
        )


class Learner:
    """Keeps a cloud in step with a list of patients whose outcomes come in over time."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud
        self._absorbed = np.zeros(0, bool)

    def posterior(self, outcomes: Outcomes, counted: Flags) -> Cloud:
        settled = counted & (outcomes.weights >= 1)
        new = settled.copy()
        new[: len(self._absorbed)] &= ~self._absorbed
        self._cloud.absorb(outcomes[new.nonzero()[0]])
        self._absorbed = settled
        (pending,) = (counted & ~settled & (outcomes.weights > 0)).nonzero()
        return self._cloud.with_pending(outcomes[pending]) if len(pending) else self._cloud
