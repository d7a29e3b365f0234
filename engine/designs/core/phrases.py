"""Phrases about doses and patients that methods and rules share."""

from itertools import groupby
from typing import Any

from engine.common.wording import counted, listed
from engine.designs.core.trials import Trials
from engine.study.doses import DoseGrid


def outcomes_at(grid: DoseGrid, trial: Trials, group: Any) -> str:
    patients, dlts = (each[0, group] for each in trial.known_counts())
    return (
        f"{dlts} of {counted(patients, 'patient')} at {grid.group_in_a_sentence(group)} had a DLT"
    )


def outcomes_awaited(trial: Trials, has_backfill: bool) -> str:
    outcome = "the DLT outcome" if trial.history.awaited is None else "an outcome"
    patients = trial.awaited(has_backfill)[0] or trial.pending[0]
    return f"{outcome} is still awaited for {counted(patients, 'patient')}."


def by_run(grid: DoseGrid, values: list[str], joint: str) -> str:
    """A value for each dose, such as "1 at 10 mg and 3 at 20 mg to 80 mg"."""
    parts = []
    for value, run in groupby(range(len(values)), values.__getitem__):
        first, *rest = map(grid.in_a_sentence, run)
        parts.append(f"{value} {joint} {first}" + (f" to {rest[-1]}" if rest else ""))
    return listed(parts)
