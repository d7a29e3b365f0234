"""The tallies of a study that are worked out exactly, and why the others are not."""

from collections.abc import Iterator, Mapping

from engine.common.cancelling import Cancelled
from engine.common.problems import Problem
from engine.common.wording import quoted, some_of
from engine.simulation import trial_sample
from engine.simulation.borrowing import BORROWING_GAINS
from engine.simulation.exact import MOST_STATES, QUICK_STATES, Enumeration, enumerated, obstacle_to
from engine.simulation.histogram import Histogram
from engine.simulation.later_cycles import course_excess, late_dlt_chances
from engine.simulation.loop import places_for, run_trials
from engine.simulation.measures import tally_ends
from engine.simulation.tally import Sums, Tally
from engine.simulation.tasks import Simulator
from engine.simulation.whole_trial import compared_trials
from engine.simulation.workload import Task

Pair = tuple[int, int]
_SIMULATED = "This one was simulated instead."
_TOO_MANY = (
    f"This design has over {MOST_STATES:,} states in one step, so it was simulated instead. For "
    "exact results, use fewer patients or larger cohorts."
)


def _plain_scenarios(simulator: Simulator) -> list[int]:
    return [at for at, each in enumerate(simulator.scenarios) if not each.subgroups]


def _is_exact(tally: Tally | None) -> bool:
    return tally is not None and tally.end_states is not None


def exact_tallies(
    simulator: Simulator, kept: Mapping[Pair, Tally], cancelled: Cancelled
) -> Iterator[tuple[Pair, Tally]]:
    """Each design is enumerated once, for all of its scenarios that `kept` lacks."""
    asked = simulator.study.simulation.exact
    for position, design in enumerate(simulator.designs if asked else ()):
        pairs = [(position, at) for at in _plain_scenarios(simulator)]
        pairs = [each for each in pairs if not _is_exact(kept.get(each))]
        if not pairs or obstacle_to(design):
            continue
        if found := enumerated(design, MOST_STATES if asked is True else QUICK_STATES, cancelled):
            yield from ((each, _tally(simulator, found, each, cancelled)) for each in pairs)


def _tally(simulator: Simulator, found: Enumeration, pair: Pair, cancelled: Cancelled) -> Tally:
    (position, scenario), study = pair, simulator.study
    chances = found.ends.chances(simulator.truths[scenario].toxicity)
    sums = tally_ends(found.ends, chances, simulator.correct_doses(*pair))
    histograms = {"patients_range": Histogram.of_patients(found.ends.patients.sum(axis=1), chances)}
    if study.timing.cycles > 1:
        ends, truth = found.ends, simulator.truths[scenario]
        late = (ends.patients - ends.dlts) @ late_dlt_chances(truth, study.timing.leave_per_cycle)
        excess = course_excess(truth, simulator.designs[position].plan.target)
        sums["late_dlts"] = Sums.weighted(late, chances)
        sums["course_excess_selection"] = Sums.weighted(excess[ends.conclusions.selected], chances)
    if share := study.timing.non_evaluable:
        total = sums["total_patients"]
        sums["non_evaluable"] = Sums(total.count, total.total, total.squares, share / (1 - share))
    if study.simulation.exact == "where_quick":
        # Time has no exact result, and a small simulation measures it well.
        design, trials = (
            simulator.designs[position],
            min(study.simulation.trials, trial_sample.SIZE),
        )
        patients = simulator.patients(scenario, range(trials), places_for(design))
        days = run_trials(design, patients, cancelled).calendar.resolved
        sums["duration"], histograms["duration_range"] = Sums.of_days(days), Histogram.of_days(days)
    if simulator.designs[position].borrower:
        sums |= _borrowing_gains(simulator, pair, cancelled)
    return Tally(study.simulation.trials, sums, end_states=found.end_states, histograms=histograms)


def _borrowing_gains(simulator: Simulator, pair: Pair, cancelled: Cancelled) -> dict[str, Sums]:
    """The gains from borrowing, which compare trial with trial and so are simulated."""
    trials = range(compared_trials(simulator.study.simulation.trials))
    sums = simulator.run(Task(*pair, trials), cancelled).sums
    return {key: sums[key] for key in BORROWING_GAINS}


def why_simulated(simulator: Simulator, tallies: Mapping[Pair, Tally]) -> list[Problem]:
    """A warning on each exact result that a finished run could not give as it was asked for."""
    if simulator.study.simulation.exact is not True:
        return []
    plain, found = _plain_scenarios(simulator), []
    for position, design in enumerate(simulator.designs):
        if obstacle := obstacle_to(design):
            found.append(Problem(("designs", position), f"{obstacle} {_SIMULATED}"))
        elif plain and not _is_exact(tallies.get((position, plain[0]))):
            found.append(Problem(("designs", position), _TOO_MANY))
    exact = [
        at
        for at in range(len(simulator.designs))
        if plain and _is_exact(tallies.get((at, plain[0])))
    ]
    if exact and simulator.study.simulation.as_run:
        message = (
            "Exact results treat every cohort whole, and so are not those of the trial as run."
        )
        found.append(Problem(("simulation", "exact"), message))
    if mixed := [quoted(each.name) for each in simulator.scenarios if each.subgroups]:
        message = f"Subgroups have no exact results, so these were simulated: {some_of(mixed, 3)}."
        found.append(Problem(("scenarios",), message))
    return found
