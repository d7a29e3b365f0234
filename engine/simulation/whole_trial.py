"""What is tallied of backfill, replaced patients and a second stage."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.common.arrays import NO_DOSE, Floats, Ints
from engine.common.cancelling import Cancelled
from engine.designs.core.correct_doses import CorrectDoses, Judgement
from engine.designs.core.decisions import Stop
from engine.designs.core.trials import Batch
from engine.designs.design import Design
from engine.designs.rules.second_stage.cohorts import CohortStates, SeveralCohorts
from engine.designs.rules.second_stage.stage import Counts, StageRule
from engine.patients.virtual import VirtualPatients
from engine.simulation.histogram import Histogram
from engine.simulation.loop import run_second_stage
from engine.simulation.running import Running
from engine.simulation.second_stage import cohort_states
from engine.simulation.so_far import SecondStageSoFar
from engine.simulation.tally import Sums

NO_GO = ("not_started", "too_toxic", "futile")
WHOLE_ABOVE, WHOLE_EXCESS = WHOLE_SHARES = "whole_treated_above_mtd", "whole_treated_at_excess"
GAINS = (
    "correct_selection",
    "best_selection",
    "sought_selection",
    "whole_patients",
    "whole_duration",
)
"""The measures by which backfill is compared with the same design without it."""
BY_COHORT = ("cohort_patients", "cohort_go", "cohort_futile")
Figures = dict[str, Any]
"""Each measure's value in each trial, by its key."""


def compared_trials(trials: int) -> int:
    """How many of a run's first trials are run again without backfill, or without borrowing."""
    return min(max(trials // 5, 200), trials, 2_000)


def is_right(selected: Ints, correct_doses: CorrectDoses) -> Any:
    # NO_DOSE indexes the entry that is appended for it.
    return np.append(correct_doses.correct, correct_doses.none_is_correct)[selected]


def escalation_figures(design: Design, ended: Running) -> Figures:
    history, figures = ended.trials.history, {}
    if design.backfill and history.backfill is not None:
        figures["backfill_patients"] = history.by_dose(history.backfill, design.doses)
    apart: Any = 0
    if ended.trials.step_up is not None:
        figures["step_up_dlts"] = ended.trials.step_up.dlts
        apart = figures["total_step_up_dlts"] = ended.trials.step_up.dlts.sum(axis=1)
    if design.plan.timing.non_evaluable and ended.notes is not None:
        figures["non_evaluable"] = ended.notes.replaced - apart
    return figures


@dataclass
class SecondStageEnds(Batch):
    final: Ints
    stop: Ints
    treated: Ints
    dlts: Ints
    days: Floats
    cohorts: CohortStates | None = None

    @classmethod
    def of(cls, stage: StageRule, first: Running, ended: Running | None) -> Self:
        """`ended` has the trials that had a second stage. All keep the order of `first`."""
        count, days = len(first.number), first.calendar.resolved.copy()
        final, stop = np.full(count, NO_DOSE), np.full(count, Stop.NOT_YET)
        treated, dlts = np.zeros((2, *first.trials.patients.shape), np.int16)
        found = cls(final, stop, treated, dlts, days)
        if isinstance(stage, SeveralCohorts):
            counts, flags = (np.zeros((3, count, len(stage.parts)), each) for each in (int, bool))
            found.cohorts = CohortStates(*counts, *flags[:2])
        if ended is None:
            return found
        assert ended.arms is not None
        rows = first.number.argsort()[ended.number]
        final[rows] = stage.final_dose(ended.arms, Counts.of(ended.trials))
        stop[rows], days[rows] = ended.stop, ended.calendar.resolved
        treated[rows], dlts[rows] = ended.trials.patients, ended.trials.dlts
        if found.cohorts and isinstance(stage, SeveralCohorts):
            found.cohorts.put(rows, cohort_states(stage, ended, np.arange(len(rows))))
        return found


def second_stage_ends(
    design: Design,
    patients: VirtualPatients,
    first: Running,
    selected: Ints,
    cancelled: Cancelled,
    so_far: SecondStageSoFar | None = None,
) -> SecondStageEnds:
    """Runs the second stage. The trials stay in the order of `first`."""
    assert design.second_stage is not None
    ended = run_second_stage(design, patients, first, selected, cancelled, so_far=so_far)
    return SecondStageEnds.of(design.second_stage, first, ended)


def second_stage_figures(
    first: Running,
    ends: SecondStageEnds,
    selected: Ints,
    best: CorrectDoses,
    sought: CorrectDoses,
    judged: Judgement,
) -> Figures:
    final, stop, treated, dlts, days, cohorts = vars(ends).values()
    everyone = first.trials.enrolled + treated.sum(axis=1)
    figures: Figures = {}
    if cohorts is not None:
        each_go = cohorts.has_passed & (final != NO_DOSE)[:, None]
        figures |= dict(zip(BY_COHORT, (cohorts.patients, each_go, cohorts.is_futile), strict=True))
    for key, doses in zip(WHOLE_SHARES, (judged.too_high, judged.excessive), strict=True):
        some = (first.trials.patients + treated) @ doses.astype(np.intp)
        figures |= {key: some, f"{key}_by_total": some * everyone}
    return figures | {
        "go": final != NO_DOSE,
        "final_selection": final[:, None] == np.arange(treated.shape[1]),
        "no_go": stop[:, None] == [Stop.NOT_YET, Stop.TOO_TOXIC, Stop.FUTILE],
        "best_selection": is_right(final, best),
        "best_without_second_stage": is_right(selected, best),
        "second_stage_gain": is_right(final, best).astype(int) - is_right(selected, best),
        "sought_selection": is_right(final, sought),
        "second_stage_gain_sought_selection": is_right(final, sought).astype(int)
        - is_right(selected, sought),
        "whole_too_high_selection": np.append(sought.too_high, False)[final],
        "whole_too_low_selection": np.append(sought.too_low, False)[final],
        "second_stage_patients": treated,
        "second_stage_dlts": dlts,
        "whole_patients": everyone,
        "whole_dlts": (first.trials.dlts + dlts).sum(axis=1),
        "whole_duration": days,
    }


def summed(figures: Figures) -> dict[str, Sums]:
    return {
        key: (Sums.of_days if key.endswith("duration") else Sums.of)(each)
        for key, each in figures.items()
    }


def histograms(figures: Figures) -> dict[str, Histogram]:
    if "whole_patients" not in figures:
        return {}
    return {
        "whole_patients_range": Histogram.of_patients(figures["whole_patients"]),
        "whole_duration_range": Histogram.of_days(figures["whole_duration"]),
    }


def outline(
    ended: Running, selected: Ints, correct_doses: CorrectDoses, figures: Figures
) -> Figures:
    """The measures of `GAINS` that a design has, with the trials in order of their numbers."""
    found = {
        "correct_selection": is_right(selected, correct_doses),
        "whole_patients": ended.trials.enrolled,
        "whole_duration": ended.calendar.resolved,
    } | figures
    return {key: found[key][ended.number.argsort()] for key in GAINS if key in found}


def gains(backfilled: Figures, plain: Figures) -> Figures:
    """Paired differences, in as many of the first trials as `plain` has."""

    def gain(key: str) -> Floats:
        return backfilled[key][: len(plain[key])].astype(float) - plain[key]

    return {f"backfill_gain_{key}": gain(key) for key in plain}
