"""The report's figures, drawn by the window's own plots."""

from datetime import date
from typing import Any

from PySide6.QtGui import QImage

from engine.conduct.advice import Consultation
from engine.conduct.arms import ArmsConsultation
from engine.report.blocks import Figure, Subject
from engine.report.flow import flow_of
from engine.report.ladders import ladders_of, ladders_today
from engine.report.patient_flow import PatientFlow
from engine.report.schema import mean_backfill, schema_of
from engine.results.prior import Prior
from engine.results.whole_trial import WholeTrial
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot
from engine.study.validation import study_data
from ui.editing.outline import DoseAxis
from ui.plots import belief_contents, contents, export, grid_contents
from ui.plots.balance import BalancePlot, balance_of
from ui.plots.bars import BarPlot
from ui.plots.curves import Curve, CurvePlot, Curves, rates_of
from ui.plots.earlier import EarlierData, EarlierPlot
from ui.plots.enrolment import Stays, StaysPlot
from ui.plots.flow import FlowPlot
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.ladders import LaddersPlot
from ui.plots.marks import Role
from ui.plots.patient_flow import PatientFlowPlot
from ui.plots.plot import Plot
from ui.plots.schema import SchemaPlot
from ui.widgets import theme

_MOST_NAMED = 14
_HEIGHT = 300


def _scenario_curves(snapshot: Snapshot) -> Curves:
    is_named = len(snapshot.scenarios) <= _MOST_NAMED
    curves = tuple(
        Curve(
            name if is_named else "",
            at if is_named else Role.BACKGROUND,
            rates_of(snapshot.toxicity(at)),
        )
        for at, name in enumerate(snapshot.scenarios)
    )
    return Curves(
        "True DLT rates", DoseAxis.all_of(snapshot.grid)[0], snapshot.study.target, curves
    )


def _plot_of(figure: Figure, snapshot: Snapshot, design: int) -> tuple[type[Plot[Any]], Any]:
    if figure.subject is Subject.SCHEMA:
        return SchemaPlot, schema_of(snapshot.designs[design], mean_backfill(snapshot, design))
    if figure.subject is Subject.FLOW:
        return FlowPlot, flow_of(snapshot.designs[design])
    if figure.subject is Subject.PRIOR:
        return EarlierPlot, EarlierData.of(
            snapshot.study, 0, None, Prior.of(snapshot.designs[design], design)
        )
    if figure.subject is Subject.BALANCE:
        return BalancePlot, balance_of(WholeTrial(snapshot))
    if figure.subject is Subject.SCENARIOS:
        return CurvePlot, _scenario_curves(snapshot)
    if figure.subject is Subject.TRUTH:
        return HeatmapPlot, grid_contents.true_rates(snapshot, figure.scenario)
    if len(snapshot.grid.shape) == 2:
        return HeatmapPlot, grid_contents.by_design(snapshot, figure.scenario, "selection")
    return BarPlot, contents.selection_bars(snapshot, figure.scenario, figure.subgroup)


def picture(
    figure: Figure,
    design: int,
    snapshot: Snapshot | ArmsSnapshot,
    dots: float = export.DOTS_A_PIXEL,
) -> QImage:
    if figure.subject is Subject.ARMS:
        return _drawn(figure, LaddersPlot, ladders_of(study_data(snapshot.study)), dots)
    if isinstance(snapshot, ArmsSnapshot):
        snapshot = snapshot.arms[figure.arm]
    return _drawn(figure, *_plot_of(figure, snapshot, design), dots)


def trial_picture(figure: Figure, consulted: Consultation | ArmsConsultation, day: date) -> QImage:
    if isinstance(consulted, ArmsConsultation):
        if figure.subject is Subject.ARMS:
            return _drawn(figure, LaddersPlot, ladders_today(consulted))
        consulted = consulted.arms[figure.arm]
    if figure.subject is Subject.PATIENT_FLOW:
        return _drawn(figure, PatientFlowPlot, PatientFlow.of(consulted))
    if figure.subject is Subject.TIMELINE:
        return _drawn(figure, StaysPlot, Stays.of(consulted, day))
    grid, rest = (
        consulted.data.design.plan.grid,
        (consulted.estimator, consulted.target, consulted.belief),
    )
    if len(grid.shape) == 2:
        return _drawn(figure, HeatmapPlot, belief_contents.estimated_surface(grid, *rest))
    return _drawn(figure, CurvePlot, belief_contents.estimates(grid, consulted.design, *rest))


def _drawn(
    figure: Figure, kind: type[Plot[Any]], content: Any, dots: float = export.DOTS_A_PIXEL
) -> QImage:
    plot = kind(figure.caption, theme.LIGHT)
    has_own_height = figure.subject in (Subject.SCHEMA, Subject.PATIENT_FLOW, Subject.ARMS)
    plot.content, plot.print_height = content, 0 if has_own_height else _HEIGHT
    drawn = export.picture_of(plot, dots)
    plot.close()
    plot.deleteLater()
    return drawn
