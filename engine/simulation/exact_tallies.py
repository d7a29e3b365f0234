"""The tallies of a study that are worked out exactly, and why the others are not."""

from collections.abc import Iterator, Mapping

from engine.common.cancelling import Cancelled
from engine.common.problems import Problem
from engine.common.wording import quoted, some_of
from engine.simulation import trial_sample
from engine.simulation.borrowing import BORROWING_GAINS
from engine.simulation.exact import MOST_STATES, QUICK_STATES, Enumeration, enumerated, obstacle_to
from engine.simulation.histogram import Histogram
from engine.simulation.loop import places_for, run_trials
from engine.simulation.measures import tally_ends
from engine.simulation.tally import Sums, Tally
from engine.simulation.tasks import Task, Workbench
from engine.simulation.whole_trial import compared_trials

Pair = tuple[int, int]
_SIMULATED = "This one was simulated instead."
_TOO_MANY = (
    f"This design has over {MOST_STATES:,} states in one step, so it was simulated instead. For "
    "exact results, use fewer patients or larger cohorts."
)


def _plain_scenarios(workbench: Workbench) -> list[int]:
    return [at for at, each in enumerate(workbench.scenarios) if not each.subgroups]


def _is_exact(tally: Tally | None) -> bool:
    return tally is not None and tally.end_states is not None


def exact_tallies(
    workbench: Workbench, kept: Mapping[Pair, Tally], cancelled: Cancelled
) -> Iterator[tuple[Pair, Tally]]:
    """Each design is enumerated once, for all of its scenarios that `kept` lacks."""
    asked = workbench.study.simulation.exact
    for design, rule in enumerate(workbench.designs if asked else ()):
        pairs = [(design, at) for at in _plain_scenarios(workbench)]
        pairs = [each for each in pairs if not _is_exact(kept.get(each))]
        if not pairs or obstacle_to(rule):
            continue
        if found := enumerated(rule, MOST_STATES if asked is True else QUICK_STATES, cancelled):
            yield from ((each, _tally(workbench, found, each, cancelled)) for each in pairs)


def _tally(workbench: Workbench, found: Enumeration, pair: Pair, cancelled: Cancelled) -> Tally:
    (design, scenario), study = pair, workbench.study
    chances = found.ends.chances(workbench.truths[scenario].toxicity)
    sums = tally_ends(found.ends, chances, workbench.verdicts(*pair))
    histograms = {"patients_range": Histogram.of_patients(found.ends.patients.sum(axis=1), chances)}
    if share := study.timing.non_evaluable:
        total = sums["total_patients"]
        sums["non_evaluable"] = Sums(total.count, total.total, total.squares, share / (1 - share))
    if study.simulation.exact == "where_quick":
        # Time has no exact result, and a small simulation measures it well.
        rule, trials = workbench.designs[design], min(study.simulation.trials, trial_sample.SIZE)
        patients = workbench.patients(scenario, range(trials), places_for(rule))
        days = run_trials(rule, patients, cancelled).calendar.resolved
        sums["duration"], histograms["duration_range"] = Sums.of_days(days), Histogram.of_days(days)
    if workbench.designs[design].borrows:
        sums |= _borrowing_gains(workbench, pair, cancelled)
    return Tally(study.simulation.trials, sums, end_states=found.end_states, histograms=histograms)


def _borrowing_gains(workbench: Workbench, pair: Pair, cancelled: Cancelled) -> dict[str, Sums]:
    """These compare trial with trial, so they are simulated."""
    trials = range(compared_trials(workbench.study.simulation.trials))
    sums = workbench.run(Task(*pair, trials), cancelled).sums
    return {key: sums[key] for key in BORROWING_GAINS}


def why_simulated(workbench: Workbench, tallies: Mapping[Pair, Tally]) -> list[Problem]:
    """For a finished run that was asked for exact results: each that it could not give."""
    if workbench.study.simulation.exact is not True:
        return []
    plain, found = _plain_scenarios(workbench), []
    for design, rule in enumerate(workbench.designs):
        if obstacle := obstacle_to(rule):
            found.append(Problem(("designs", design), f"{obstacle} {_SIMULATED}"))
        elif plain and not _is_exact(tallies.get((design, plain[0]))):
            found.append(Problem(("designs", design), _TOO_MANY))
    if mixed := [quoted(each.name) for each in workbench.scenarios if each.subgroups]:
        message = f"Subgroups have no exact results, so these were simulated: {some_of(mixed, 3)}."
        found.append(Problem(("scenarios",), message))
    return found
