"""Whether a design can ever leave its starting dose."""

import numpy as np

from engine.designs.core.decisions import Stop
from engine.designs.core.draws import UNIFORMS
from engine.designs.core.trials import Trials
from engine.designs.design import Design

STUCK = (
    "This design can never go above its starting dose, even if nobody has a DLT. Check its "
    "prior, its limit on increases and its number of patients."
)
_RESPONDERS = (0, 1, 2, 3)
"""The responders in each three patients."""


def is_stuck(design: Design) -> bool:
    """Tries trials with no DLT, which are those likeliest to rise."""
    if design.doses_by_subgroup:
        # Its first stage is a CRM, whose skeleton lets it rise.
        return design.plan.max_patients <= design.plan.cohort_size
    if not (design.order.above[design.start] & design.usable).any():
        return False
    higher = ~design.order.at_or_below[design.start]
    responders = np.array(_RESPONDERS if design.needs.response else _RESPONDERS[:1])
    places = design.most_patients + design.largest_cohort
    trials = Trials.empty(len(responders), design.doses, places)
    trials.history.response = np.arange(places) % 3 < responders[:, None]
    trials.uniforms = np.full((len(trials), UNIFORMS), 0.5)
    while len(trials):
        decisions = design.decide(trials)
        going = np.flatnonzero(decisions.stop == Stop.NOT_YET)
        trials, decisions = trials.take(going), decisions.take(going)
        if higher[decisions.next_dose].any() or (
            decisions.candidates is not None and (decisions.candidates & higher).any()
        ):
            return False
        if len(trials):
            seated = np.arange(decisions.cohort_size.max())[:, None] < decisions.cohort_size
            trials.enrol(decisions.next_dose, seated, np.zeros_like(seated))
    return True
