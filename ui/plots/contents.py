"""What the plots of results show, from a snapshot of the simulation."""

from collections.abc import Sequence

import numpy as np

from engine.common.arrays import Floats
from engine.common.wording import percent
from engine.patients.traits import RESPONSE
from engine.results.goals import goals_of
from engine.results.subgroup_tables import groups_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.measures import Result
from engine.simulation.snapshot import Snapshot
from engine.study.model import Covariate
from engine.study.truth import Truth
from ui.editing.outline import DoseAxis
from ui.plots.bars import NO_DOSE_LABEL, Bars, BarSeries
from ui.plots.curves import Curve, Curves, rates_of
from ui.plots.marks import Role

_MOST_TRUE_CURVES = 5


def results_in(snapshot: Snapshot, scenario: int) -> list[tuple[int, Result]]:
    results = (snapshot.result(design, scenario) for design in range(len(snapshot.design_names)))
    return [(design, result) for design, result in enumerate(results) if result is not None]


def true_curves(truth: Truth, key: str, role: Role = Role.TRUTH, word: str = "True") -> list[Curve]:
    """One for each subgroup, if they differ."""
    by_key = {"toxicity": truth.curves, "cumulative": truth.cumulative_curves}
    rates = by_key.get(key, truth.response_curves)
    if rates is None:
        return []
    present = np.flatnonzero(truth.shares)[::-1][:_MOST_TRUE_CURVES].tolist()
    if (rates[present] == rates[present[0]]).all():
        return [Curve(word, role, rates_of(rates[present[0]]))]
    return [
        Curve(f"{word}, {truth.names[each]}", role, rates_of(rates[each]), variant=at)
        for at, each in enumerate(present)
    ]


def toxicity_curves(snapshot: Snapshot, scenario: int) -> Curves:
    truth, axis, target = (
        snapshot.truth(scenario),
        DoseAxis.all_of(snapshot.grid)[0],
        snapshot.study.target,
    )
    if any(RESPONSE in design.reads for design in snapshot.designs):
        curves = true_curves(truth, "toxicity", word="DLT") + true_curves(
            truth, "efficacy", Role.RESPONSE, "Response"
        )
        return Curves("True DLT and response rates", axis, target, tuple(curves))
    estimates = (
        Curve(result.design, position, rates_of(result.measures.estimated_toxicity))
        for position, result in results_in(snapshot, scenario)
    )
    true = true_curves(
        truth, "toxicity", word="True" + ", cycle 1" * (len(truth.cycle_factors) > 1)
    )
    if len(truth.cycle_factors) > 1:
        rates = rates_of(truth.cumulative_toxicity)
        true.append(Curve("True, all cycles", Role.TRUTH, rates, variant=len(true)))
    return Curves("DLT rate: true and mean estimate", axis, target, (*true, *estimates))


def _right_doses(
    snapshot: Snapshot, scenario: int, curves: Sequence[int]
) -> tuple[tuple[int, str], ...]:
    """Where designs aim at different things, each aim is named."""
    words: dict[int, dict[str, None]] = {}
    goals = goals_of(snapshot.designs, snapshot.study.target)
    has_stages = any(design.second_stage for design in snapshot.designs)
    for goal in goals:
        correct_doses = snapshot.correct_by_curve(scenario, goal.designs[0])
        right = [
            np.append(correct_doses[each].correct, correct_doses[each].none_is_correct)
            for each in curves
        ]
        for dose in np.flatnonzero(np.any(right, axis=0)).tolist():
            word = "Right" if dose == snapshot.grid.size else goal.tag
            word = word if np.all(right, axis=0)[dose] else "For some"
            aim = "Best" if snapshot.designs[goal.designs[0]].needs.response else "MTD"
            named = goal.tag if len(goals) > 1 else aim if has_stages else word
            words.setdefault(dose, {})[named] = None
    return tuple(
        (dose, "Right for all" if len(each) == len(goals) > 1 else ", ".join(each))
        for dose, each in sorted(words.items())
    )


def _final_bars(snapshot: Snapshot, scenario: int) -> Bars:
    """A design with no second stage ends on the dose that escalation selects."""
    axis, series = DoseAxis.all_of(snapshot.grid)[0], []
    for design, result in results_in(snapshot, scenario):
        shares = result.measures.further.get("final_selection", result.measures.selection)
        series.append(BarSeries(result.design, design, (*shares, max(1 - sum(shares), 0))))
    tags = WholeTrial(snapshot).best_tags(scenario, are_brief=True) or {
        snapshot.grid.size: ["Right"]
    }
    mtds = np.flatnonzero(snapshot.correct_doses(scenario).correct).tolist()
    marked = dict.fromkeys(mtds, "MTD") | {dose: ", ".join(each) for dose, each in tags.items()}
    return Bars(
        "Chance of each phase II dose",
        axis.title,
        (*axis.ticks, "No go"),
        tuple(sorted(marked.items())),
        tuple(series),
        is_share=True,
    )


def selection_bars(snapshot: Snapshot, scenario: int, subgroup: int | None = None) -> Bars:
    """`subgroup` counts those that have any patients."""
    if subgroup is None and any(design.second_stage for design in snapshot.designs):
        return _final_bars(snapshot, scenario)
    truth, axis = snapshot.truth(scenario), DoseAxis.all_of(snapshot.grid)[0]
    curves, title, series = (
        np.flatnonzero(truth.shares).tolist(),
        "Chance of selecting each dose",
        [],
    )
    if subgroup is not None:
        curves = [curves[subgroup]]
        title = f"Selected for {truth.names[curves[0]]} ({percent(truth.shares[curves[0]], 0)})"
    for position, result in results_in(snapshot, scenario):
        shares = vars(result.measures) if subgroup is None else groups_of(result.measures)[subgroup]
        series.append(
            BarSeries(result.design, position, (*shares["selection"], shares["no_selection"]))
        )
    marked = _right_doses(snapshot, scenario, curves)
    return Bars(
        title, axis.title, (*axis.ticks, NO_DOSE_LABEL), marked, tuple(series), is_share=True
    )


def _all_patients(result: Result) -> Floats:
    return np.add(result.measures.patients, result.measures.further.get("second_stage_patients", 0))


def allocation_bars(snapshot: Snapshot, scenario: int) -> Bars:
    axis, curves = (
        DoseAxis.all_of(snapshot.grid)[0],
        np.flatnonzero(snapshot.truth(scenario).shares).tolist(),
    )
    marked = tuple(
        each for each in _right_doses(snapshot, scenario, curves) if each[0] < snapshot.grid.size
    )
    series = tuple(
        BarSeries(result.design, design, tuple(_all_patients(result).tolist()))
        for design, result in results_in(snapshot, scenario)
    )
    return Bars(
        "Mean patients at each dose", axis.title, axis.ticks, marked, series, is_share=False
    )


def indicator_labels(covariates: Sequence[Covariate]) -> tuple[str, ...]:
    return tuple(
        each.name if len(each.levels) == 2 else level
        for each in covariates
        for level in each.levels[1:]
    )


def indicator_bars(snapshot: Snapshot, scenario: int) -> Bars:
    series = tuple(
        BarSeries(result.design, design, tuple(result.measures.further["indicator_selection"]))
        for design, result in results_in(snapshot, scenario)
        if snapshot.designs[design].needs.covariates
    )
    marked = tuple(
        (each, "Matters") for each in np.flatnonzero(snapshot.influential(scenario)).tolist()
    )
    labels = indicator_labels(snapshot.study.covariates)
    return Bars(
        "How often each characteristic is picked",
        "",
        labels,
        marked,
        series,
        is_share=True,
        least_top=1,
    )
