"""Two small regressions of the subgroup designs: DLTs on characteristics, and exposure on dose."""

from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from engine.common.arrays import Floats

_RIDGE = 1e-4
"""Keeps a separated fit finite. Its Wald test then finds nothing, as the limit of one does."""
_NEWTON_STEPS = 60


def logistic_fit(
    design: Floats, events: Any, patients: Any, offset: float
) -> tuple[Floats, Floats]:
    """Maximum likelihood estimates and two-sided Wald p-values, as [fit, column].

    `design` is [fit, row, column], and its first column is the dose. Each row has so many
    `patients` and `events`. A column of zeros gets the estimate 0.
    """
    estimates, p_values = np.zeros((2, len(design), design.shape[2]))
    estimates[:, 0] = 1
    fits = np.arange(len(design))
    for _ in range(_NEWTON_STEPS):
        rates = expit(offset + (design @ estimates[fits, :, None])[..., 0])
        transposed = design.swapaxes(1, 2)
        information = (transposed * (patients * rates * (1 - rates))[:, None]) @ design
        covariance = np.linalg.inv(information + _RIDGE * np.eye(design.shape[2]))
        slope = (transposed @ (events - patients * rates)[..., None])[..., 0] - _RIDGE * estimates[
            fits
        ]
        step = (covariance @ slope[..., None])[..., 0]
        # No step may move any patient's log odds by more than 2, so that it cannot overshoot.
        change = abs(design @ step[..., None] * (patients > 0)[..., None]).max(
            axis=(1, 2), initial=0
        )
        estimates[fits] += step / np.maximum(change / 2, 1)[:, None]
        p_values[fits] = 2 * ndtr(-abs(estimates[fits]) / np.sqrt(covariance.diagonal(0, 1, 2)))
        if not (going := change > 1e-7).any():
            break
        fits, design, events, patients = (each[going] for each in (fits, design, events, patients))
    return estimates, p_values


def chance_of_overexposure(
    log_doses: Floats, given: Floats, log_aucs: Floats, limit: float, clearance: float
) -> Floats:
    """The posterior predictive chance that a new patient's AUC passes the limit, at each dose.

    ln AUC ~ N(β₀ + β₁ ln dose, σ²), with β ~ N((-ln clearance, 1), 1000 σ² I) and σ ~ U(0, 1).
    Given σ this is conjugate, which leaves one integral.
    """
    seen, new = (np.column_stack([np.ones(len(each)), each]) for each in (given, log_doses))
    prior = np.array([-np.log(clearance), 1])
    covariance = np.linalg.inv(seen.T @ seen + np.eye(2) / 1000)
    residuals = log_aucs - seen @ prior
    shift = covariance @ seen.T @ residuals
    misfit = ((residuals - seen @ shift) ** 2).sum() + (shift**2).sum() / 1000
    sigma = np.exp(-(np.arange(1000) + 0.5) * 0.008)[:, None]
    log_weights = (1 - len(given)) * np.log(sigma) - misfit / (2 * sigma**2)
    spread = sigma * np.sqrt(1 + ((new @ covariance) * new).sum(axis=1))
    weights = np.exp(log_weights - log_weights.max())[:, 0]
    return np.average(
        ndtr((new @ (prior + shift) - np.log(limit)) / spread), axis=0, weights=weights
    )
