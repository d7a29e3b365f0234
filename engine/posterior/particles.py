"""Spike-and-slab regression by sequential Monte Carlo.

New outcomes reweight the particles, for many trials at once. When a trial's effective sample size
is low, its own are resampled and moved, and a larger fall is tempered into steps. They move by a
random walk, and by redrawing some covariates' coefficients from the prior. Each move shifts the
intercept to keep the mean patient's prediction, which lets indicators switch.

Every product has the same shape for each trial, so a trial's numbers do not depend on its batch.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats
from engine.posterior.noise import Noise
from engine.posterior.spike_and_slab import SINGLE, Outcomes, SpikeAndSlab, with_intercept

_SPARE_DRAWS = 16_384
_NARROWEST = SINGLE(1e-9)


def _weights(log_weights: Floats) -> Floats:
    weights = log_weights - log_weights.max(axis=-1, keepdims=True)
    np.exp(np.maximum(weights, -30, out=weights), out=weights)
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def _effective(weights: Floats) -> Any:
    return 1 / (weights[..., None, :] @ weights[..., None])[..., 0, 0]


@dataclass(frozen=True)
class Swarm:
    particles: int
    sweeps: int
    """The sweeps of each move. One redraws about every covariate, and then walks two steps."""
    least_share: float
    """The particles are moved when their effective size falls below this share of them."""


@lru_cache(maxsize=8)
def _prior_tables(model: SpikeAndSlab, count: int) -> tuple[Floats, Floats, Floats]:
    """Draws of which any run is evenly spread, random draws, and which coefficients to redraw."""
    length, random = count + _SPARE_DRAWS, np.random.default_rng(1)
    primes = [each for each in range(2, 320) if all(each % factor for factor in range(2, each))]
    even: Any = np.sqrt(primes[: model.uniforms_a_draw])[:, None] * np.arange(1, length + 1) % 1
    covariates = max(model.covariates, 1)
    # One covariate is redrawn for sure, and about one more by chance.
    chosen = random.random((covariates, length)) < 1.5 / max(covariates, 4)
    chosen[random.integers(covariates, size=length), np.arange(length)] = True
    return (
        model.prior_draws(even),
        model.prior_draws(random.random(even.shape))[model.first :],
        chosen[model.covariate].astype(SINGLE),
    )


class Cloud:
    """One trial's particles."""

    def __init__(self, model: SpikeAndSlab, swarm: Swarm, seed: int) -> None:
        self.model, self.swarm, self._seed = model, swarm, seed
        self._noise = Noise(seed, model.size * swarm.particles)
        even, self._draws, self._choices = _prior_tables(model, swarm.particles)
        self.values = self._run_of(even)
        self.log_weights: Floats = np.zeros(swarm.particles, SINGLE)
        self.absorbed: Flags = np.zeros(0, bool)
        """The patients whose outcomes its weights have taken in."""

    def _run_of(self, table: Floats) -> Floats:
        first = int(self._noise.fraction() * _SPARE_DRAWS)
        return table[:, first : first + self.swarm.particles]

    def in_passing(self, pending: int) -> "Cloud":
        """A copy to count outcomes which may yet change. It leaves this one's chance alone."""
        passing = copy.copy(self)
        seed = (self._seed << 10 | int(self.absorbed.sum())) << 10 | pending
        passing._noise = Noise(seed, self.values.size)
        return passing

    def temper(
        self, outcomes: Outcomes, old: Flags, new: Flags, gain: Floats, least: float
    ) -> None:
        """Take in outcomes that would leave too few particles. `gain` is their log likelihood."""
        counted = old | new
        outcomes, new, remaining = outcomes[counted], new[counted], 1.0
        centre = outcomes.indicators.mean(axis=0, dtype=SINGLE)
        while True:
            step = remaining
            while True:
                log_weights = self.log_weights + SINGLE(step) * gain
                size = _effective(weights := _weights(log_weights))
                if size >= 0.7 * least or step <= 1e-6:
                    break
                step *= 0.7
            self.log_weights, remaining = log_weights, remaining - step
            if remaining > 0 or size < least:
                self._resample(weights)
                self._move(self.model.likelihood(outcomes, 1 - remaining * new), centre)
            if remaining <= 0:
                return
            gain = self.model.likelihood(outcomes, 1.0 * new)(self.values)

    def _resample(self, weights: Floats) -> None:
        count, running = len(weights), weights.cumsum(dtype=float)
        marks = (np.arange(count) + self._noise.fraction()) * (running[-1] / count)
        chosen = np.minimum(running.searchsorted(marks), count - 1)
        self.values = self.values.take(chosen, axis=1)
        self.log_weights = np.zeros(count, SINGLE)

    def _move(self, likelihood: Callable[[Floats], Floats], centre: Floats) -> None:
        model, noise, values, first = self.model, self._noise, self.values, self.model.first
        fit, count, free = likelihood(values), values.shape[1], values[first:]

        def offer(step: Floats, precision: Any, rows: slice) -> None:
            """`precision` is half that of the prior, in the rows whose draw does not follow it."""
            if len(free):
                step[first - 1] -= centre @ step[first:]
            proposed = values + step
            gain, loss = likelihood(proposed), values[rows] + proposed[rows]
            loss *= step[rows]
            loss *= precision
            gain -= fit
            taken = loss.sum(axis=0) - gain < noise.exponential(count)
            if model.has_signs:
                taken &= (proposed[first:] * model.signs >= 0).all(axis=0)
            scale = taken.astype(SINGLE)
            np.add(values, np.multiply(step, scale, out=step), out=values)
            np.add(fit, np.multiply(gain, scale, out=gain), out=fit)

        sds, spread = np.empty_like(values), self._spread(centre)
        sds[:first] = np.array(model.fixed_sds)[:, None]
        intercept = slice(first - 1, first)
        for _ in range(self.swarm.sweeps):
            for _ in range(math.ceil(0.75 * model.covariates)):
                step = np.zeros_like(values)
                np.subtract(self._run_of(self._draws), free, out=step[first:])
                step[first:] *= self._run_of(self._choices)
                offer(step, SINGLE(0.5 / model.fixed_sds[-1] ** 2), intercept)
            in_slab = (noise.uniform(*free.shape) < model.inside(values)).astype(SINGLE)
            sds[first:] = model.spike_sd + (model.slab_sd - model.spike_sd) * in_slab
            moving = model.size if model.spike_sd else first + in_slab.sum(axis=0)
            reach = np.minimum(sds, spread) * (3 / np.sqrt(moving, dtype=SINGLE))
            precision = 0.5 / np.maximum(sds, _NARROWEST) ** 2
            for _ in range(2):
                step = noise.normal(*values.shape) * reach
                step *= noise.uniform(count)
                offer(step, precision, slice(None))

    def _spread(self, centre: Floats) -> Floats:
        """The spread of each parameter, among the particles in which it is not 0."""
        first, centred = self.model.first, self.values.copy()
        counts = np.maximum(np.count_nonzero(centred, axis=1), 1).astype(SINGLE)
        centred[first - 1] += centre @ centred[first:]
        variance = (centred**2).sum(axis=1) / counts - (centred.sum(axis=1) / counts) ** 2
        return np.sqrt(np.maximum(variance, 1e-4))[:, None]


@dataclass(frozen=True)
class Sample:
    """Some trials' posteriors: values as [trial, parameter, particle], and their weights."""

    model: SpikeAndSlab
    values: Floats
    weights: Floats

    def __getitem__(self, trials: Any) -> "Sample":
        return Sample(self.model, self.values[trials], self.weights[trials])

    @property
    def effective_size(self) -> Floats:
        return _effective(self.weights)

    @property
    def inclusion(self) -> Floats:
        return self.mean(self.model.inside(self.values))

    def mean(self, table: Any) -> Floats:
        """The weighted mean of a table given as [trial, ..., particle]."""
        count, particles = self.weights.shape
        rows = table.astype(SINGLE, copy=False).reshape(count, -1, particles)
        return (rows @ self.weights[..., None]).reshape(table.shape[:-1])


def _gains(model: SpikeAndSlab, values: Floats, outcomes: Outcomes, chosen: Flags) -> Floats:
    """The log likelihood of some patients' outcomes, as [trial, particle]."""
    trial, place = chosen.nonzero()
    these, gains = outcomes[trial, place], np.zeros(values.shape[::2], SINGLE)
    rows, terms = (
        with_intercept(these.indicators)[:, None],
        (-these.labels[:, None], these.shifts),
    )
    ceiling, turn = model.ceiling(values), np.arange(len(trial)) - trial.searchsorted(trial)
    for each in range(turn.max() + 1):
        (pairs,) = (turn == each).nonzero()
        owners = trial[pairs] if len(pairs) < len(values) else slice(None)
        gains[owners] += model.log_chances(
            (rows[pairs] @ values[owners, model.first - 1 :])[:, 0],
            None if ceiling is None else ceiling[owners, 0],
            *(term[pairs] for term in terms),
        )
    return gains


def posteriors(clouds: Sequence[Cloud], outcomes: Outcomes) -> Sample:
    """Brings clouds of one model and size in step with their trials' outcomes."""
    model, settled = clouds[0].model, outcomes.watched >= 1
    absorbed = np.zeros_like(settled)
    for row, cloud in zip(absorbed, clouds, strict=True):
        row[: len(cloud.absorbed)] = cloud.absorbed[: len(row)]
    values = np.array([each.values for each in clouds])
    log_weights = np.array([each.log_weights for each in clouds])

    def absorb(old: Flags, new: Flags, share: float, cloud_of: Callable[[int], Cloud]) -> Floats:
        if not new.any():
            return _weights(log_weights)
        gains, least = _gains(model, values, outcomes, new), share * values.shape[-1]
        weights = _weights(np.add(log_weights, gains, out=log_weights))
        for trial in np.flatnonzero((_effective(weights) < least) & new.any(axis=1)).tolist():
            cloud = cloud_of(trial)
            cloud.temper(outcomes[trial], old[trial], new[trial], gains[trial], least)
            values[trial], log_weights[trial] = cloud.values, cloud.log_weights
            weights[trial] = _weights(cloud.log_weights)
        return weights

    share = clouds[0].swarm.least_share
    weights = absorb(absorbed, settled & ~absorbed, share, clouds.__getitem__)
    for cloud, own, seen in zip(clouds, log_weights, settled, strict=True):
        cloud.log_weights, cloud.absorbed = own.copy(), seen
    if (pending := (outcomes.watched > 0) & ~settled).any():
        weights = absorb(
            settled,
            pending,
            share / 2,
            lambda trial: clouds[trial].in_passing(int(pending[trial].sum())),
        )
    return Sample(model, values, weights)
