"""The four categories of a patient's worst event, and how likely each is."""

from typing import Any

import numpy as np

from engine.common.arrays import Floats

CATEGORIES = "Grade 0 or 1", "Grade 2 or more, no DLT", "DLT up to grade 3", "DLT of grade 4 or 5"
MODERATE, SEVERE = 2, 4
"""The grades from which an event without a DLT counts, and from which a DLT counts for more."""
FATAL = 5
USUAL_SHIFTS = {"toxicity_grade2": 0.75, "toxicity_grade4": -1.5}
"""Shifts in log odds, from the DLT rate, for a scenario that states no grades."""


def category_of(dlt: Any, grade: Any) -> Any:
    """
    >>> category_of(np.array([False, False, True, True]), np.array([1, 3, 3, 4])).tolist()
    [0, 1, 2, 3]
    """
    return np.where(dlt, 2 + (grade >= SEVERE), grade >= MODERATE)


def usual_curve(key: str, toxicity: Any) -> Floats:
    odds = np.exp(USUAL_SHIFTS[key]) * np.asarray(toxicity, float)
    return odds / (odds + 1 - np.asarray(toxicity, float))


def category_chances(grade2: Any, toxicity: Any, grade4: Any) -> Floats:
    """The chance of each category, as [category, ...]."""
    return np.array([1 - grade2, grade2 - toxicity, toxicity - grade4, grade4])
