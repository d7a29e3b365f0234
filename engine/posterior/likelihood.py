"""Maximum likelihood for the one-parameter CRM models, for many trials at once."""

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.posterior.curves import OneParameterModel
from engine.posterior.watching import Watching

_TOLERANCE = 1e-10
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
    best = np.zeros(len(patients))
    rows, x = np.arange(len(patients)), best.copy()
    low, high = x - bound, x + bound
    for _ in range(_MOST_STEPS):
        scale = np.exp(x)
        slopes = model.slopes(scale[:, None], patients[rows], dlts[rows])
        slope, curvature = (part.sum(axis=1) for part in slopes)
        if watching is not None:
            weight = watching.weight[:, rows]
            rate, rise, bend = model.rate_and_slopes(scale, model.labels[0, watching.dose[:, rows]])
            pull = weight / (1 - weight * rate)
            slope -= (pull * rise).sum(axis=0)
            curvature -= (pull * bend + (pull * rise) ** 2).sum(axis=0)
        low, high = np.where(slope > 0, x, low), np.where(slope > 0, high, x)
        with np.errstate(all="ignore"):
            newton = x - slope / (curvature * scale)
        best[rows] = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        moving = abs(best[rows] - x) > _TOLERANCE
        if not moving.any():
            return best
        rows, low, high = rows[moving], low[moving], high[moving]
        x = best[rows]
    raise ArithmeticError("The likelihood could not be maximised.")
