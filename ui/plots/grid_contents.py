"""What the heatmaps show, from a snapshot of the simulation or from an example trial."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from engine.common.wording import percent
from engine.patients.traits import RESPONSE
from engine.simulation.example import ExampleTrial
from engine.simulation.measures import Measures
from engine.simulation.snapshot import Snapshot
from ui.editing.outline import DoseAxis
from ui.plots.contents import results_in
from ui.plots.curves import rates_of
from ui.plots.heatmaps import Heatmaps, Panel
from ui.plots.scales import RESPONSE_SCALE, UTILITY_SCALE, Scale, toxicity_scale

_ROUTE_SHOWN = 5
"""Earlier moves would tangle the arrows, and the counts tell of them."""


def true_toxicity(snapshot: Snapshot, scenario: int) -> Heatmaps:
    correct_doses = snapshot.correct_doses(scenario)
    is_plain = all(
        design.plan.target == snapshot.study.target and not design.needs.response
        for design in snapshot.designs
    )
    return Heatmaps(
        "True DLT rate (%)",
        tuple(DoseAxis.all_of(snapshot.grid)),
        (Panel(values=rates_of(snapshot.toxicity(scenario))),),
        toxicity_scale(snapshot.study.target),
        above=tuple(correct_doses.too_high.tolist()),
        ringed=tuple(np.flatnonzero(correct_doses.correct).tolist()),
        ring_name="Right dose" if is_plain else f"MTD for {percent(snapshot.study.target)}",
        gaps=snapshot.grid.gaps,
    )


def _right_doses(snapshot: Snapshot, scenario: int, design: int | None) -> tuple[int, ...]:
    if design is None:
        return ()
    return tuple(np.flatnonzero(snapshot.correct_doses(scenario, design).correct).tolist())


def true_rates(snapshot: Snapshot, scenario: int) -> Heatmaps:
    """Toxicity, and beside it any response and utility, each with the best by that standard."""
    alone, truth = true_toxicity(snapshot, scenario), snapshot.truth(scenario)
    if truth.efficacy is None or not any(RESPONSE in design.reads for design in snapshot.designs):
        return alone
    seekers = [(at, design) for at, design in enumerate(snapshot.designs) if design.needs.response]
    by_utility = next((at for at, design in seekers if "utilities" in design.text.judged_by), None)
    by_response = next(
        (at for at, design in seekers if "utilities" not in design.text.judged_by), by_utility
    )
    best = partial(_right_doses, snapshot, scenario)
    panels = [
        replace(
            alone.panels[0], title="DLT (%)", scale=alone.scale, ringed=() if seekers else None
        ),
        Panel(
            "Response (%)",
            None,
            rates_of(truth.efficacy),
            scale=RESPONSE_SCALE,
            ringed=best(by_response),
        ),
    ]
    if by_utility is not None:
        utility = snapshot.designs[by_utility].method.settings.utilities.mean_score(
            truth.toxicity, truth.efficacy
        )
        values = UTILITY_SCALE.drawable(utility)
        panels.append(
            Panel("Utility (0 to 100)", None, values, scale=UTILITY_SCALE, ringed=best(by_utility))
        )
    ring_name = "Best combination" if seekers else alone.ring_name
    return replace(alone, title="True rates", panels=tuple(panels), scale=None, ring_name=ring_name)


def _totals(measures: Measures, is_share: bool) -> dict[str, Any]:
    """What stands above a design's cells."""
    if not is_share:
        overdosed = measures.get("patients_above_mtd")
        return {"totals": f"All {measures.total_patients:.1f} · too high {overdosed:.1f}"}
    right, too_high, none = (
        percent(each, 0)
        for each in (measures.correct_selection, measures.too_high_selection, measures.no_selection)
    )
    return {"totals": f"Right {right} · too high {too_high}", "aside": f"none {none}"}


def by_design(snapshot: Snapshot, scenario: int, measure: str) -> Heatmaps:
    """`measure` is "selection" or "patients"."""
    is_share, results = measure == "selection", dict(results_in(snapshot, scenario))
    panels = []
    for position, name in enumerate(snapshot.design_names):
        too_high = snapshot.correct_doses(scenario, position).too_high
        ringed = _right_doses(snapshot, scenario, position)
        panel = Panel(name, position, ringed=ringed, too_high=tuple(too_high.tolist()))
        if result := results.get(position):
            figures = result.measures.get(measure)
            if is_share and (foremost := result.measures.get("foremost_selection")):
                # All that it recommends adds up to over 100%, and would outshine the others.
                figures, panel = foremost, replace(panel, title=f"{name}, 1st choice")
            values = tuple(np.ravel(figures).tolist())
            panel = replace(panel, values=values, **_totals(result.measures, is_share))
        panels.append(panel)
    step = 0.1 if is_share else 2
    highest = max((value or 0 for panel in panels for value in panel.values), default=0)
    titles = "Mean patients at each combination", "Chance of selecting each combination (%)"
    if any(design.second_stage for design in snapshot.designs):
        titles = "Mean patients in escalation", "Chance that escalation selects each (%)"
    return replace(
        true_toxicity(snapshot, scenario),
        title=titles[is_share],
        panels=tuple(panels),
        ring_name="Right dose",
        scale=Scale(step * max(1, math.ceil(highest / step - 1e-9)), is_share),
    )


def route_so_far(trial: ExampleTrial, size: int, title: str) -> Heatmaps:
    doses, cells = np.array(trial.doses[:size], int), trial.grid.size
    patients = np.bincount(doses, minlength=cells)
    dlts = np.bincount(doses, trial.dlts[:size], cells).astype(int)
    notes = tuple(
        f"{toxic} of {seen}" if seen else "" for toxic, seen in zip(dlts, patients, strict=True)
    )
    visits = doses[np.diff(doses, prepend=-1) != 0][-_ROUTE_SHOWN - 1 :]
    closed = tuple(np.flatnonzero(trial.beliefs[size].closed).tolist())
    return Heatmaps(
        f"{title}. DLTs so far, and the last moves",
        tuple(DoseAxis.all_of(trial.grid)),
        (Panel(notes=notes, route=tuple(visits.tolist()), closed=closed),),
        above=tuple(trial.too_high.tolist()),
        ringed=tuple(doses[-1:].tolist()),
        ring_name="Latest patient",
        gaps=trial.grid.gaps,
    )
