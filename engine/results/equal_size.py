"""Tries a leader at its rival's size, since more patients alone can make a design look better."""

from dataclasses import replace

from engine.common.problems import InputError
from engine.designs.catalogue.scenarios import scenarios_of
from engine.results.ranking import Ranking, is_larger
from engine.results.summaries import Summary
from engine.results.whole_trial import Group, WholeTrial
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import EqualSize, Simulate, Snapshot
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study

_MOST_TRIALS, _MOST_TRIES = 2_000, 4


def _doubted(snapshot: Snapshot) -> list[Ranking]:
    rankings = filter(None, map(Ranking.of, WholeTrial(snapshot).groups))
    return [each for each in rankings if each.larger_than]


def needs_equal_sizes(snapshot: Snapshot) -> bool:
    return snapshot.equal_sizes is None and bool(_doubted(snapshot))


def _resized(snapshot: Snapshot, design: int, patients: int) -> Study:
    study, settings = snapshot.study, snapshot.study.simulation
    quick = {
        "trials": min(settings.trials, _MOST_TRIALS),
        "exact": settings.exact and "where_quick",
    }
    changes = {
        "designs": (study.designs[design].model_copy(update={"max_patients": patients}),),
        "scenarios": scenarios_of(study),
        "simulation": settings.model_copy(update=quick),
    }
    return study.without_records().model_copy(update=changes)


def _matched(
    group: Group, own: Summary, wanted: float, simulate: Simulate
) -> tuple[Estimate, float] | None:
    """A design's accuracy and mean size, with the limit on patients that comes nearest `wanted`."""
    snapshot, among = group.comparison.snapshot, group.comparison.averaged
    design, found = snapshot.designs[own.design], dict[int, tuple[Estimate, float]]()
    if "max_patients" in design.needs.ignores:
        return None
    limit, size = design.plan.max_patients, own.patients
    first = group.comparison.overall(own.design, "total_patients").value
    while len(found) < _MOST_TRIES and abs(size - wanted) > 0.5:
        # Only escalation is resized, and its mean size is about in proportion to its limit.
        limit = round(limit * (1 + (wanted - size) / first))
        if (limit := min(max(limit, design.largest_cohort), MAX_PATIENTS)) in found:
            break
        try:
            tried = simulate(_resized(snapshot, own.design, limit))
        except InputError:
            break
        keys = group.by.accuracy, group.by.patients, "total_patients"
        accuracy, patients, escalation = (tried.average(0, key, among) for key in keys)
        assert accuracy and patients and escalation  # noqa: PT018
        size, first = patients.value, escalation.value
        found[limit] = accuracy, size
    best = min(found.values(), key=lambda each: abs(each[1] - wanted), default=None)
    return None if best is None or is_larger(max(best[1], wanted), min(best[1], wanted)) else best


def _equal_size(ranking: Ranking, simulate: Simulate) -> EqualSize | None:
    """The leader is made smaller. If it cannot be, its rival is made larger."""
    group, leader, rival = ranking.group, ranking.leader, ranking.larger_than
    assert rival is not None

    def as_it_is(own: Summary) -> tuple[Estimate, float]:
        return group.comparison.overall(own.design, group.by.accuracy), own.patients

    if smaller := _matched(group, leader, rival.patients, simulate):
        first, second = smaller, as_it_is(rival)
    elif larger := _matched(group, rival, leader.patients, simulate):
        first, second = as_it_is(leader), larger
    else:
        return None
    return EqualSize((leader.design, rival.design), (first[0], second[0]), (first[1], second[1]))


def with_equal_sizes(snapshot: Snapshot, simulate: Simulate) -> Snapshot:
    """A complete snapshot with its lead tried at equal size, if the lead could come from size."""
    if not needs_equal_sizes(snapshot):
        return snapshot
    found = (_equal_size(each, simulate) for each in _doubted(snapshot))
    return replace(snapshot, equal_sizes=tuple(filter(None, found)))
