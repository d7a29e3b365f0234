"""What is tallied of a protocol's own rules: how often each acts, and what it changes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from engine.designs.core.correct_doses import Judgement
from engine.designs.core.decisions import Conclusions
from engine.designs.design import Design
from engine.simulation.running import Running
from engine.simulation.whole_trial import Figures, is_right

_COMPARED = ("correct_selection", "patients_above_mtd", "total_dlts", "total_patients", "duration")
RULE_GAINS = tuple(f"rule_gain_{key}" for key in _COMPARED)
BY_RULE = ("rules_acted", *RULE_GAINS)
"""The measures that have a value for each rule."""
Ended = tuple[Running, Conclusions]


def _outline(ended: Running, conclusions: Conclusions, judged: Judgement, count: int) -> Any:
    """The compared measures of the first trials, as [measure, trial]."""
    trials = ended.trials
    figures = (
        is_right(conclusions.selected, judged),
        trials.patients @ judged.too_high.astype(np.intp),
        trials.dlts.sum(axis=1),
        trials.enrolled,
        ended.calendar.resolved,
    )
    return np.array(figures, float)[:, ended.number.argsort()[:count]]


def gains(
    design: Design, own: Ended, without: Callable[[int], Ended], judged: Judgement, count: int
) -> Figures:
    """Paired differences from the design without each rule in turn, as [trial, rule]."""
    with_all, rules = _outline(*own, judged, count), design.settings.own_rules
    found = np.zeros((*with_all.shape, len(rules)))
    for at, rule in enumerate(rules):
        # A simulated trial goes straight on after a pause.
        if rule.do != "pause":
            found[..., at] = with_all - _outline(*without(at), judged, count)
    return dict(zip(RULE_GAINS, found, strict=True))
