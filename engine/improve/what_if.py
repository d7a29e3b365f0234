"""Simulates a changed study one design at a time, roughly at first, for someone who is waiting."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from engine.results.summaries import Range, Summary, summary_of
from engine.results.whole_trial import Group, WholeTrial
from engine.simulation.snapshot import Simulate
from engine.study.model import Study

_FIRST_TRIALS, _FIRST_COST, _GROWTH = 200, 20_000, 10
"""The first round has so many trials, or fewer if they would cost more than this."""
_SKETCHED = 3
"""Scenarios. Each takes about as long with few trials as with hundreds."""


@dataclass(frozen=True)
class Tried:
    """One design, simulated alone."""

    group: Group
    summary: Summary
    is_final: bool


def _alone(study: Study, design: int, trials: int) -> Study:
    """A quick run is never exact, and every run has months."""
    settings = study.simulation
    exact = trials == settings.trials and settings.exact and "where_quick"
    simulation = settings.model_copy(update={"trials": trials, "exact": exact})
    return study.model_copy(update={"designs": (study.designs[design],), "simulation": simulation})


def _scaled(now: Range | None, part: Range | None, whole: Range | None) -> Range | None:
    if not (now and part and whole and min(part)):
        return now
    low, high = sorted(each * at / of for each, at, of in zip(now, whole, part, strict=True))
    return low, high


def _extended(now: Summary, part: Summary, whole: Summary) -> Summary:
    """A summary taken from a few scenarios to all, by how those differed before the change."""

    def mean(key: str) -> float:
        figure, few, every = (getattr(each, key) for each in (now, part, whole))
        return figure if few is None else max(figure + every - few, 0)

    right, too_low, too_high = map(mean, ("right", "too_low", "too_high"))
    total = max(right + too_low + too_high, 1)
    return replace(
        now,
        right=right / total,
        too_low=too_low / total,
        too_high=too_high / total,
        patients=mean("patients"),
        overdosed=mean("overdosed"),
        dlts=mean("dlts"),
        months=mean("months"),
        months_range=_scaled(now.months_range, part.months_range, whole.months_range),
    )


def tries(
    study: Study, before: WholeTrial, among: Sequence[list[int]], first: int, simulate: Simulate
) -> Iterator[Tried]:
    """Ever closer answers for each design, beginning with the `first`.

    The study must state its scenarios, and `among` has those that each design is averaged over.
    `before` has the results of the study without the change.
    """
    designs, most = before.snapshot.designs, study.simulation.trials
    costs = (each.most_patients * each.method.effort for each in designs)
    trials = [min(max(int(_FIRST_COST / each), 2), _FIRST_TRIALS, most) for each in costs]

    def tried(changed: Study, design: int, scenarios: list[int]) -> Tried:
        group = WholeTrial(simulate(_alone(changed, design, trials[design]))).group_of(0)
        summary = summary_of(group, 0, scenarios)
        assert summary is not None
        named = replace(summary, design=design, name=designs[design].name)
        return Tried(group, named, is_final=changed is study and trials[design] == most)

    own = among[first]
    few = [own[(2 * at + 1) * len(own) // (2 * _SKETCHED)] for at in range(_SKETCHED)]
    if len(own) > 2 * _SKETCHED:
        part, whole = (summary_of(before.group_of(first), first, each) for each in (few, own))
        if part and whole:
            fewer = study.model_copy(update={"scenarios": tuple(study.scenarios[at] for at in few)})
            sketch = tried(fewer, first, list(range(_SKETCHED)))
            yield replace(sketch, summary=_extended(sketch.summary, part, whole))
    waiting = sorted(range(len(designs)), key=lambda each: each != first)
    while waiting:
        design = waiting.pop(0)
        yield (found := tried(study, design, among[design]))
        trials[design] = min(_GROWTH * trials[design], most)
        waiting += [design] * (not found.is_final)
