"""The expected rates of DLT and of response, for the models that have a curve for each."""

import numpy as np

from engine.designs.core.plan import Plan
from engine.designs.priors.calibration import calibrated_skeleton

Rates = tuple[float, ...]


def both_skeletons(toxicity: Rates | None, efficacy: Rates | None, plan: Plan) -> dict[str, Rates]:
    """Both skeletons by their keys, with the usual one for either that is left out."""
    target, doses = plan.target, plan.grid.size
    halfwidth = min(target / 4, (1 - target) / 2)
    skeletons = {
        "skeleton": toxicity
        or tuple(calibrated_skeleton(target, halfwidth, (doses + 1) // 2, doses).tolist()),
        "efficacy_skeleton": efficacy or tuple(np.linspace(0.2, 0.7, doses).tolist()),
    }
    for key, each in skeletons.items():
        plan.grid.check_shape(each, key)
    return skeletons
