"""Tries a study's designs on random curves, since chosen scenarios can flatter one of them."""

from dataclasses import replace

import numpy as np

from engine.common.tables import Table
from engine.common.wording import counted
from engine.results.comparison import Comparison
from engine.results.equal_size import with_equal_sizes
from engine.results.figures import BY_KEY
from engine.results.goals import final_goals_of, goals_of
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.random_curves import RandomCurves, random_scenarios
from engine.simulation.runner import timed_arms_run, timed_run
from engine.simulation.snapshot import Simulate, Snapshot
from engine.study.limits import MANY_RESULTS
from engine.study.model import Study

_OF_ESCALATION = (
    "correct_selection",
    "too_high_selection",
    "patients_above_mtd",
    "treated_at_excess",
)
_OF_BOTH_STAGES = "sought_selection", "whole_patients_above_mtd", "whole_treated_at_excess"
_MOST_CURVES, _CURVES_ONE_BY_ONE, _FEWEST_CURVES, _MOST_TRIALS = 120, 60, 10, 200


def needs_random_curves(snapshot: Snapshot) -> bool:
    designs = snapshot.designs
    goals = *goals_of(designs, snapshot.study.target), *final_goals_of(designs)
    return snapshot.random_curves is None and any(len(each.designs) > 1 for each in goals)


def _on_random_curves(snapshot: Snapshot) -> Study:
    """The study on random curves, with about as many trials as two of its own scenarios."""
    study, designs = snapshot.study, snapshot.designs
    most = _CURVES_ONE_BY_ONE if any(each.acts_on_arrivals for each in designs) else _MOST_CURVES
    trials = study.simulation.trials
    count = max(min(trials // 10, most, MANY_RESULTS // len(designs)), _FEWEST_CURVES)
    settings = {"trials": min(-(-2 * trials // count), _MOST_TRIALS), "exact": False}
    changes = {
        "scenarios": random_scenarios(study, count),
        "simulation": study.simulation.model_copy(update=settings),
    }
    return study.without_records().model_copy(update=changes)


def with_random_curves(snapshot: Snapshot, simulate: Simulate) -> Snapshot:
    """A complete snapshot with results on random curves, unless there is nothing to rank."""
    if not needs_random_curves(snapshot):
        return snapshot
    tried = simulate(_on_random_curves(snapshot))

    def value(measure: str, design: int, curve: int) -> float:
        found = tried.average(design, measure, [curve])
        if found is None or (
            measure == "sought_selection" and tried.sought_doses(curve, design).none_is_correct
        ):
            return np.nan
        has_dose = any(each.correct.any() for each in tried.correct_by_curve(curve, design))
        return found.value if has_dose or measure != "correct_selection" else np.nan

    curves, designs = range(len(tried.scenarios)), range(len(tried.design_names))
    values = {
        measure: np.array([[value(measure, design, each) for each in curves] for design in designs])
        for measure in (*_OF_ESCALATION, *_OF_BOTH_STAGES)
    }
    return replace(snapshot, random_curves=RandomCurves(tried.study.simulation.trials, values))


def checked_run(study: Study, jobs: int = 1) -> Snapshot | ArmsSnapshot:
    """A run with all that its documents need."""
    if study.arms:
        return timed_arms_run(study, jobs)[0]
    return with_checks(timed_run(study, jobs)[0], lambda each: timed_run(each, jobs)[0])


def with_checks(snapshot: Snapshot, simulate: Simulate) -> Snapshot:
    """The snapshot with each lead tried at equal size and on random curves, for a verdict."""
    return with_random_curves(with_equal_sizes(snapshot, simulate), simulate)


def random_curves_table(comparison: Comparison) -> tuple[str, Table] | None:
    """The table of results on random curves, with its caption."""
    snapshot = comparison.snapshot
    if (found := snapshot.random_curves) is None:
        return None
    has_stages = any(design.second_stage for design in snapshot.designs)
    keys = *_OF_BOTH_STAGES * has_stages, *_OF_ESCALATION
    measures = [BY_KEY[key] for key in keys if key in found.values]
    rows = [
        [each.cell(found.mean(each.key, position)) for each in measures]
        for position in range(len(snapshot.design_names))
    ]
    caption = (
        f"Averaged over {found.count} random curves, with {counted(found.trials, 'trial')} on "
        "each. ± is the standard error, which allows for the drawing of the curves."
    )
    return caption, comparison.design_rows(rows, list(map(comparison.heading, measures)))
