"""Drawing a real patient's arm. The study's seed has no part in it."""

import hashlib
import secrets
from collections.abc import Sequence

import numpy as np

from engine.common.arrays import Flags, Ints
from engine.common.problems import InputError
from engine.conduct.team import decisions_in
from engine.patients.real import Patient
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.record import LogEntry


def _arm(places: Ints, ticket: int) -> int:
    return int(np.searchsorted(places.cumsum(), ticket, side="right"))


def drawn_arm(places: Ints) -> int:
    """An arm drawn by the operating system's randomness, which nothing in the study foretells."""
    return _arm(places, secrets.randbelow(int(places.sum())))


def stand_in_arm(places: Ints, patients: Sequence[Patient]) -> int:
    """An arm for advice that records nothing. It goes by the list, so asking again changes none."""
    rows = [(each.name, each.level, bool(each.dlt)) for each in patients]
    digest = hashlib.sha256(repr(rows).encode()).digest()
    return _arm(places, int.from_bytes(digest) % int(places.sum()))


def entered_at(grid: DoseGrid, patients: Sequence[Patient], dose: int) -> int:
    """A replaced patient has used their allocation too."""
    return sum(each.second_stage and grid.index(each.level) == dose for each in patients)


def unused_allocation(
    study: Study, patients: Sequence[Patient], is_open: Flags
) -> tuple[LogEntry, int] | None:
    """One that was recorded for an arm that is still open, and that no row has taken up.

    Its `size` is the number of rows that its arm has once it is taken up.
    """
    grid = DoseGrid.of(study)
    allocations = [each for each in decisions_in(study) if each.action == "allocate" and each.dose]
    for entry in reversed(allocations):
        try:
            dose = grid.index_of(entry)
        except InputError:
            continue
        if is_open[dose] and entered_at(grid, patients, dose) < (entry.size or 0):
            return entry, dose
    return None
