"""What a design believes at one moment of a trial, simulated or real."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.common.arrays import Floats
from engine.designs.core.belief import Belief
from engine.study.doses import DoseGrid
from engine.study.indicators import Indicators, when_in_words
from engine.study.model import Covariate
from ui.editing.outline import DoseAxis
from ui.plots.bars import Bars, BarSeries
from ui.plots.contents import indicator_labels
from ui.plots.curves import Curve, Curves, rates_of
from ui.plots.heatmaps import Heatmaps, Panel
from ui.plots.marks import Role
from ui.plots.overdose import OverdosePlot, Stacks
from ui.plots.scales import RESPONSE_SCALE, UTILITY_SCALE, toxicity_scale
from ui.plots.trade_off import TradeOffPlot, TradeOffs

_MOST_SUBGROUPS = 4


def closed_at(belief: Belief) -> tuple[int, ...]:
    return tuple(np.flatnonzero(belief.closed).tolist())


def estimates(grid: DoseGrid, design: int, name: str, target: float, belief: Belief) -> Curves:
    """A design's estimates as curves. Those of response alone have no target."""
    if "score" in belief.figures:
        return _scores(grid, design, name, belief)
    subgroups, outcome = belief.others.get("subgroups", [])[:_MOST_SUBGROUPS], "DLT rate"
    lower, upper = (
        rates_of(belief.figures.get(f"toxicity_{end}", [None])) for end in ("lower", "upper")
    )
    words = "DLT estimate" if "efficacy" in belief.figures else "Estimate"
    curves = [
        Curve(
            words if None in lower else f"{words}, with 90% band",
            design,
            rates_of(belief.toxicity),
            (lower, upper),
        )
    ]
    if "efficacy" in belief.figures:
        outcome = "Rates"
        curves.append(
            Curve("Response estimate", design, rates_of(belief.figures["efficacy"]), variant=1)
        )
    key = "efficacy" if subgroups and subgroups[0]["efficacy"] else "toxicity"
    if len(subgroups) > 1 or key == "efficacy":
        outcome = "Response rate" if key == "efficacy" else outcome
        curves = [
            Curve(
                f"Estimate, {when_in_words(each['when'])}", design, rates_of(each[key]), variant=at
            )
            for at, each in enumerate(subgroups)
        ]
    if (
        "own_lower" in belief.figures
        and len(curves) == 1 + ("efficacy" in belief.figures)
        and key == "toxicity"
    ):
        own = rates_of(belief.figures["own_lower"]), rates_of(belief.figures["own_upper"])
        curves.insert(0, Curve("Its 90% range", Role.RANGE, (), own))
    if "observed" in belief.figures and key == "toxicity":
        curves.insert(
            0, Curve("DLT rate seen", Role.OBSERVED, rates_of(belief.figures["observed"]))
        )
    title = f"{outcome} as {name} sees {'them' if outcome == 'Rates' else 'it'}"
    if curves[0].kind is Role.OBSERVED:
        title = f"{outcome}: seen, and as {name} estimates"
    return Curves(
        title,
        DoseAxis.all_of(grid)[0],
        target if key == "toxicity" else None,
        tuple(curves),
        closed_at(belief),
        is_full_scale=True,
    )


def _scores(grid: DoseGrid, design: int, name: str, belief: Belief) -> Curves:
    """Mean scores as shares of the top score, since the design estimates no DLT rate."""
    top = belief.others["top_score"]
    estimate, lower, upper = (
        rates_of(belief.figures.get(key, np.full(grid.size, np.nan)) / top)
        for key in ("score", "score_lower", "score_upper")
    )
    curve = Curve(
        "Estimate" if None in lower else "Estimate, with 90% band", design, estimate, (lower, upper)
    )
    title = f"Mean score as {name} sees it, in % of the top score"
    target = round(belief.others["target_score"] / top, 3)
    return Curves(
        title, DoseAxis.all_of(grid)[0], target, (curve,), closed_at(belief), is_full_scale=True
    )


def _ranges(lower: Floats, upper: Floats) -> tuple[str, ...]:
    return tuple(
        "" if low is None or high is None else f"{100 * low:.0f}–{100 * high:.0f}"
        for low, high in zip(rates_of(lower), rates_of(upper), strict=True)
    )


def estimated_surface(grid: DoseGrid, name: str, target: float, belief: Belief) -> Heatmaps:
    """A model's estimates stand over the DLTs seen. With no model, the rates seen come first."""
    figures, values, notes = belief.figures, belief.toxicity, tuple[str, ...]()
    title = f"Estimated DLT rate (%), as {name} sees it"
    lacks_some = np.isnan(values[grid.available]).any()
    if "own_lower" in figures and lacks_some:
        title, values = "DLT rate seen (%), over its 90% range", figures["observed"]
        notes = _ranges(figures["own_lower"], figures["own_upper"])
    elif "observed" in figures:
        title = "Estimated DLT rate (%), over DLTs seen"
        pairs = zip(figures["dlts"], figures["patients"], strict=True)
        notes = tuple(f"{dlts} of {patients}" if patients else "" for dlts, patients in pairs)
    elif "toxicity_lower" in figures:
        title = "DLT rate (%), over its 90% range"
        notes = _ranges(figures["toxicity_lower"], figures["toxicity_upper"])
    above = figures.get("contour", belief.toxicity > target)
    return Heatmaps(
        title,
        tuple(DoseAxis.all_of(grid)),
        (
            Panel(
                values=rates_of(values),
                notes=notes if any(notes) else (),
                closed=closed_at(belief),
            ),
        ),
        toxicity_scale(target),
        above=() if lacks_some else tuple(map(bool, above)),
        contour_name="Estimated contour",
        gaps=grid.gaps,
    )


def benefit_surface(grid: DoseGrid, name: str, belief: Belief, best: int) -> Heatmaps | None:
    """The estimates of a design that uses response, with the dose that it would now select."""
    kinds = {
        "efficacy": ("Response (%)", RESPONSE_SCALE),
        "utility": ("Utility (0 to 100)", UTILITY_SCALE),
    }
    panels = tuple(
        Panel(
            title, values=scale.drawable(belief.figures[key]), closed=closed_at(belief), scale=scale
        )
        for key, (title, scale) in kinds.items()
        if key in belief.figures and (key == "efficacy" or "utility_probability" in belief.figures)
    )
    axes, ringed = tuple(DoseAxis.all_of(grid)), (best,) * (best >= 0)
    found = Heatmaps(
        f"Benefit, as {name} estimates it", axes, panels, ringed=ringed, gaps=grid.gaps
    )
    return replace(found, ring_name="Best so far") if panels else None


def risk_surface(grid: DoseGrid, name: str, target: float, belief: Belief) -> Heatmaps | None:
    """The chance of an overdose, where the design has one."""
    for key, words in (("overdose", "an overdose"), ("above_contour", "lying above the contour")):
        if not np.isnan(chances := belief.figures.get(key, np.nan)).all():
            return replace(
                estimated_surface(grid, name, target, belief),
                title=f"Chance of {words} (%), as {name} sees it",
                panels=(Panel(values=rates_of(chances), closed=closed_at(belief)),),
                scale=toxicity_scale(0.5),
            )
    return None


def surface(grid: DoseGrid, name: str, target: float, belief: Belief) -> Heatmaps:
    return risk_surface(grid, name, target, belief) or estimated_surface(grid, name, target, belief)


def inclusion(covariates: Sequence[Covariate], design: int, name: str, belief: Belief) -> Bars:
    others = belief.others
    selected = tuple(each in others["selected_indicators"] for each in Indicators(covariates).names)
    chances = tuple(others["inclusion"] or map(float, selected))
    title = "Chance that each matters" if others["inclusion"] else "Characteristics selected"
    marked = tuple((at, "Used") for at, is_used in enumerate(selected) if is_used)
    series = (BarSeries(name, design, chances),)
    return Bars(title, "", indicator_labels(covariates), marked, series, is_share=True, least_top=1)


def draw_extras(
    overdose: OverdosePlot, trade_off: TradeOffPlot, grid: DoseGrid, design: int, belief: Belief
) -> None:
    """Each is shown only if the design has the figures for it."""
    figures = (
        belief.figures | belief.others | {"toxicity": belief.toxicity}
        if len(grid.shape) == 1
        else {}
    )
    axis = DoseAxis.all_of(grid)[0]
    overdose.draw(Stacks.of("Chance of an overdose (%)", axis, figures))
    drawing = figures.get("trade_off")
    trade_off.draw(drawing and TradeOffs.of("The trade-off", drawing, figures, axis.tags, design))
    for plot in (overdose, trade_off):
        plot.setVisible(plot.content is not None)
