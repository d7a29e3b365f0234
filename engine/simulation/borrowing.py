"""What borrowing changes: a run's first trials once more, with the earlier trials left out."""

from typing import Any

import numpy as np

from engine.common.arrays import Ints
from engine.common.cancelling import Cancelled
from engine.designs.core.correct_doses import Judgement
from engine.designs.core.decisions import Conclusions
from engine.designs.design import Design
from engine.patients.virtual import VirtualPatients
from engine.simulation.loop import conclusions_of, run_trials
from engine.simulation.running import Running
from engine.simulation.whole_trial import Figures, is_right

_COMPARED = "correct_selection", "too_high_selection", "patients_above_mtd", "total_dlts"
BORROWING_GAINS = tuple(f"borrowing_gain_{key}" for key in _COMPARED)
SHARING_GAINS = tuple(f"sharing_gain_{key}" for key in _COMPARED)
"""The same for a model of all arms, against separate arms."""


def outline(ended: Running, selected: Ints, correct_doses: Judgement, count: int) -> Any:
    found = [
        is_right(selected, correct_doses),
        np.append(correct_doses.too_high, False)[selected],
        ended.trials.patients @ correct_doses.too_high.astype(np.intp),
        ended.trials.dlts.sum(axis=1),
    ]
    return np.array(found, np.intp)[:, ended.number.argsort()[:count]]


def gains(
    ended: Running,
    conclusions: Conclusions,
    twin: Design,
    patients: VirtualPatients,
    correct_doses: Judgement,
    count: int,
    cancelled: Cancelled,
) -> Figures:
    """Paired differences in escalation, by the standard of the population as a whole."""
    plain = run_trials(twin, patients, cancelled, count=count)
    changes = outline(ended, conclusions.selected, correct_doses, count) - outline(
        plain, conclusions_of(twin, plain).selected, correct_doses, count
    )
    return dict(zip(BORROWING_GAINS, changes, strict=True))
