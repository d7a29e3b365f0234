"""What the plots of a one-drug example trial show, once some patients are in."""

from dataclasses import replace

from engine.simulation.example import ExampleTrial
from ui.plots import belief_contents
from ui.plots.bars import Bars
from ui.plots.contents import true_curves
from ui.plots.curves import Curves
from ui.plots.dose_sequence import DoseSequence
from ui.plots.marks import Role
from ui.plots.timeline import Timeline


def dose_sequence(trial: ExampleTrial, size: int, title: str) -> DoseSequence:
    responses = (
        tuple(each.response_on is not None for each in trial.patients[:size]) * trial.uses_response
    )
    seen = tuple(trial.doses[:size]), tuple(trial.dlts[:size])
    return DoseSequence(
        title,
        tuple(trial.grid.labels()),
        len(trial.patients),
        *seen,
        belief_contents.closed_at(trial.beliefs[size]),
        responses,
    )


def timeline(trial: ExampleTrial, size: int, title: str) -> Timeline:
    timing = trial.timing
    window = max(timing.dlt_window, timing.response_window * trial.awaits_response)
    today, last_day = trial.beliefs[size].day, max(each.day for each in trial.beliefs)
    return Timeline(
        title,
        tuple(trial.grid.labels()),
        tuple(trial.patients[:size]),
        today,
        max(last_day, 1),
        window,
        trial.uses_response,
    )


def estimates(trial: ExampleTrial, size: int) -> Curves:
    belief, truth = trial.beliefs[size], trial.truth
    drawn = belief_contents.estimates(trial.grid, trial.design, trial.name, trial.target, belief)
    truths = true_curves(truth, "efficacy" if drawn.target is None else "toxicity")
    if trial.reads_later_cycles:
        truths = true_curves(truth, "cumulative", word="True, all cycles")
    if "efficacy" in belief.figures:
        truths = true_curves(truth, "toxicity", word="True DLT") + true_curves(
            truth, "efficacy", Role.RESPONSE, "True response"
        )
    return replace(drawn, curves=(*truths, *drawn.curves))


def inclusion(trial: ExampleTrial, size: int) -> Bars:
    return belief_contents.inclusion(
        trial.truth.covariates, trial.design, trial.name, trial.beliefs[size]
    )
