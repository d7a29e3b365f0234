"""Draws from a posterior of many parameters, each of which has a standard normal prior.

Many chains run side by side. They start from the prior, and take in the data by degrees, so that
none is left in a place of no weight. Hamiltonian moves then give nearly independent draws.

Del Moral, Doucet and Jasra, J R Stat Soc B 2006;68:411. Neal, Handbook of MCMC 2011, chapter 5.
"""

from collections.abc import Callable

import numpy as np

from engine.common.arrays import Floats

LogLikelihood = Callable[[Floats], tuple[Floats, Floats]]
"""Gives the value and the gradient at some points, which are [parameter, point]."""

CHAINS = 1024
_PATH, _MOST_STEPS, _ACCEPTED = 1.5, 12, 0.8
"""The length of a move in standard deviations, its most steps, and the share that should pass."""
_MOVES_A_DEGREE, _MOVES_TO_SETTLE = 2, 5


class _Chains:
    def __init__(self, log_likelihood: LogLikelihood, size: int, rng: np.random.Generator) -> None:
        self._log_likelihood, self._rng = log_likelihood, rng
        self.points = rng.standard_normal((size, CHAINS), np.float32)
        self._value, self._slope = log_likelihood(self.points)
        self.power, self._step = 0.0, 0.5
        self._scale = np.eye(size, dtype=np.float32)

    def take_in_more(self) -> None:
        """Raise the power of the likelihood as far as leaves half of the chains in effect."""
        value, rise = self._value.astype(float) - self._value.max(), 1 - self.power
        while (weights := np.exp(rise * value)).sum() ** 2 < CHAINS / 2 * (weights**2).sum():
            rise *= 0.8
        self.power = 1.0 if rise == 1 - self.power else self.power + rise
        marks = (np.arange(CHAINS) + self._rng.random()) / CHAINS * weights.sum()
        kept = np.minimum(weights.cumsum().searchsorted(marks), CHAINS - 1)
        self.points, self._slope = self.points.take(kept, axis=1), self._slope.take(kept, axis=1)
        self._value = self._value[kept]

    def tune(self) -> None:
        """Make a move, in the shape that the chains now have, and suit the step to how it went."""
        spread = np.atleast_2d(np.cov(self.points))
        spread[np.diag_indices_from(spread)] *= 1.001
        self._scale = np.linalg.cholesky(spread + 1e-9 * np.eye(len(spread))).astype(np.float32)
        self._step = min(self._step * float(np.exp(1.5 * (self.move() - _ACCEPTED))), 0.7)

    def move(self) -> float:
        """Gives the share of the chains that moved."""
        rng, scale, power = self._rng, self._scale, np.float32(self.power)
        # Steps of many lengths get a chain out of a place that is too steep for the usual one.
        step = (self._step * rng.uniform(0.4, 1.4, CHAINS)).astype(np.float32)
        points, slope = self.points.copy(), self._slope
        speed = rng.standard_normal(points.shape, np.float32)
        energy = (speed**2 + points**2).sum(axis=0) / 2 - power * self._value
        with np.errstate(all="ignore"):
            for at in range(min(int(np.ceil(_PATH / self._step)), _MOST_STEPS)):
                speed += scale.T @ (power * slope - points) * (step if at else step / 2)
                points += scale @ speed * step
                value, slope = self._log_likelihood(points)
            speed += scale.T @ (power * slope - points) * (step / 2)
            energy -= (speed**2 + points**2).sum(axis=0) / 2 - power * value
            moves = np.log(rng.random(CHAINS)) < energy
        self.points, self._slope = np.where(moves, (points, slope), (self.points, self._slope))
        self._value = np.where(moves, value, self._value)
        return float(moves.mean())


def posterior_draws(
    log_likelihood: LogLikelihood, size: int, count: int, rng: np.random.Generator
) -> Floats:
    """Draws as [parameter, draw]. `count` is a multiple of `CHAINS`."""
    chains = _Chains(log_likelihood, size, rng)
    while chains.power < 1:
        chains.take_in_more()
        for _ in range(_MOVES_TO_SETTLE if chains.power == 1 else _MOVES_A_DEGREE):
            chains.tune()
    draws = np.empty((size, count), np.float32)
    for first in range(0, count, CHAINS):
        chains.move()
        draws[:, first : first + CHAINS] = chains.points
    return draws
