"""A meeting's answers: one design's trial after a change, against the same trial as it stands."""

import numpy as np

from engine.common.wording import counted, listed, percent
from engine.results.summaries import Summary, in_100, whole_range
from engine.results.whole_trial import Group
from engine.simulation.snapshot import Snapshot


def _instead_of(now: str, before: str | None) -> str:
    return "" if before is None else ", as now" if now == before else f", not {before}"


def _accuracy(group: Group, now: Summary, before: Summary | None) -> str:
    share = str(in_100(now.right))
    was = _instead_of(share, str(in_100(before.right)) if before else None)
    return f"{now.name} {group.action()} {group.out_of_100(share)}{was}"


def _harm(now: Summary, before: Summary | None) -> str:
    people = f"{now.overdosed:.1f}"
    was = _instead_of(people, f"{before.overdosed:.1f}" if before else None)
    return f"gives {people} patients too high a dose{was}"


def _sooner_or_later(now: Summary, before: Summary) -> str:
    if now.months is None or before.months is None:
        return ""
    if not (gap := round(now.months - before.months)):
        return "takes about as long"
    return f"ends {counted(abs(gap), 'month')} {'later' if gap > 0 else 'sooner'}"


def with_patients(group: Group, most: int, now: Summary, before: Summary | None) -> str:
    """`before` is `None` if nothing has been changed, here and below."""
    length = _sooner_or_later(now, before) if before else ""
    where = " in escalation" if group.comparison.snapshot.designs[0].settings.has_parts else ""
    return (
        f"With up to {counted(most, 'patient')}{where}, {_accuracy(group, now, before)}. "
        f"It {listed(filter(None, (length, _harm(now, before))))}."
    )


def _right_dose(snapshot: Snapshot) -> str:
    """Names the right dose, unless it differs between patients or there are too many to name."""
    right = (
        snapshot.sought_doses(0, 0)
        if snapshot.designs[0].second_stage
        else snapshot.correct_doses(0, 0)
    )
    if snapshot.truth(0).scenario.subgroups or right.correct.sum() > 2:
        return ""
    doses = [snapshot.grid.in_a_sentence(each) for each in np.flatnonzero(right.correct)]
    return f"the right dose is {listed(doses, 'or')}" if doses else "no dose is right"


def with_toxicity(group: Group, dose: int, now: Summary, before: Summary | None) -> str:
    """The group's snapshot has one design and one scenario."""
    snapshot = group.comparison.snapshot
    rate, right = percent(snapshot.toxicity(0)[dose], 0), _right_dose(snapshot)
    first = "first-cycle " * (snapshot.study.timing.cycles > 1)
    opening = f"If the {first}DLT rate at {snapshot.grid.in_a_sentence(dose)} is {rate}, "
    # Fewer may get too high a dose, as the right one falls too, so the DLTs show the harm.
    dlts = f"{now.dlts:.1f}"
    was = _instead_of(dlts, f"{before.dlts:.1f}" if before else None)
    return (
        f"{opening}{f'{right}. ' if right else ''}{_accuracy(group, now, before)}. "
        f"On average {dlts} patients have a {first}DLT{was}."
    )


def with_accrual(a_month: float, now: Summary, before: Summary | None) -> str:
    assert now.months_range
    months = whole_range(now.months_range)
    was = _instead_of(
        months, whole_range(before.months_range) if before and before.months_range else None
    )
    return (
        f"With {counted(float(f'{a_month:.3g}'), 'patient')} a month, 8 in 10 trials of {now.name} "
        f"take {months} months{was}."
    )
