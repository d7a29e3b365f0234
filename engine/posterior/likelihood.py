"""Maximum likelihood for the one-parameter CRM models, for many trials at once."""

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import OneParameterModel
from engine.posterior.watching import Watching

_TOLERANCE = 1e-10
_LAST_NEWTON_STEP = 1e-6
"""What is left after one this short is about its square."""
_MOST_STEPS = 200


def maximise(
    model: OneParameterModel,
    patients: Ints,
    dlts: Ints,
    bound: float = 10,
    watching: Watching | None = None,
) -> Floats:
    """The maximiser of each trial's likelihood on [-bound, bound].

    The log likelihood is concave in exp(x), so its slope changes sign once. Newton's steps are
    kept inside a bracket of that point, and halve the bracket when they would leave it.
    """
    counts = np.array([patients.T, dlts.T], float)
    seen, toxic = counts.sum(axis=1)
    # It starts where the mean patient's dose would have the pooled DLT rate.
    mean_label = (model.labels.T * counts[0]).sum(axis=0) / np.maximum(seen, 1)
    with np.errstate(all="ignore"):
        x = np.nan_to_num(model.cut(mean_label, (toxic + 0.05) / (seen + 0.1)))
    rows, best = np.arange(len(x)), np.clip(x, -bound / 2, bound / 2, out=x).copy()
    low, high = np.full(len(x), -bound), np.full(len(x), bound)
    for _ in range(_MOST_STEPS):
        scale = np.exp(x)
        slope, curvature = (part.sum(axis=0) for part in model.slopes(scale, *counts))
        if watching is not None:
            weight = watching.weight[:, rows]
            rate, rise, bend = model.rate_and_slopes(scale, model.labels[0, watching.dose[:, rows]])
            pull = weight / (1 - weight * rate)
            slope -= (pull * rise).sum(axis=0)
            curvature -= (pull * bend + (pull * rise) ** 2).sum(axis=0)
        low, high = np.where(slope > 0, x, low), np.where(slope > 0, high, x)
        with np.errstate(all="ignore"):
            newton = x - slope / (curvature * scale)
        is_inside = (newton >= low) & (newton <= high)
        best[rows] = following = np.where(is_inside, newton, (low + high) / 2)
        moving = abs(following - x) > np.where(is_inside, _LAST_NEWTON_STEP, _TOLERANCE)
        if not moving.any():
            return best
        x = following
        if not moving.all():
            rows, low, high, x = rows[moving], low[moving], high[moving], x[moving]
            counts = counts.compress(moving, axis=2)
    raise ArithmeticError("The likelihood could not be maximised.")
