"""The plots of what the design makes of the trial so far."""

import numpy as np
from PySide6.QtWidgets import QWidget

from engine.common.arrays import NO_DOSE
from engine.conduct.advice import Consultation
from engine.patients.real import Patient
from engine.study.grades import CATEGORIES, category_of
from ui.editing.outline import DoseAxis
from ui.plots import belief_contents
from ui.plots.bars import BarPlot
from ui.plots.curves import CurvePlot
from ui.plots.exposure import ExposurePlot, Exposures, drawable
from ui.plots.grades import GradePlot, Grades
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.overdose import OverdosePlot
from ui.plots.trade_off import TradeOffPlot
from ui.widgets.basic import column, set_height

_PLOT_HEIGHT = 250


def draw_estimates(curves: CurvePlot, surface: HeatmapPlot, consulted: Consultation) -> None:
    """Draw the estimates as curves or as a heatmap, whichever suits the study."""
    grid = consulted.data.design.plan.grid
    seen, has_two = (
        (consulted.estimator, consulted.target, consulted.belief),
        len(grid.shape) == 2,
    )
    curves.draw(None if has_two else belief_contents.estimates(grid, consulted.design, *seen))
    surface.draw(belief_contents.estimated_surface(grid, *seen) if has_two else None)
    curves.setVisible(not has_two)
    surface.setVisible(has_two)


def _at_each_dose(consulted: Consultation) -> list[tuple[int, Patient]]:
    """The patients who count, each with their dose. There are none to plot with two drugs."""
    grid = consulted.data.design.plan.grid
    counted = (each for each in consulted.patients if each.evaluable and len(grid.shape) == 1)
    return [(grid.index(each.level), each) for each in counted]


def _grades_seen(consulted: Consultation) -> Grades | None:
    grid = consulted.data.design.plan.grid
    counts = np.zeros((len(CATEGORIES), grid.size))
    for dose, each in _at_each_dose(consulted):
        if each.grade is not None and not each.late_dlt:
            counts[category_of(each.dlt, each.grade), dose] += 1
    title = "Patients with a grade, by their worst event"
    return (
        Grades.of(title, DoseAxis.all_of(grid)[0], counts, is_share=False) if counts.any() else None
    )


def _exposures_seen(consulted: Consultation) -> Exposures | None:
    design = consulted.data.design
    seen = tuple((dose, each.auc, each.dlt) for dose, each in _at_each_dose(consulted) if each.auc)
    if not seen:
        return None
    return Exposures(
        "Exposure (AUC) against dose",
        DoseAxis.all_of(design.plan.grid)[0],
        design.needs.exposure.limit if design.needs.exposure else None,
        drawable(consulted.belief.figures.get("median_auc", ())),
        "Fitted median",
        consulted.design,
        patients=seen,
    )


class Beliefs(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.curves, self.surface, self.risk = (
            CurvePlot("Estimated DLT rate"),
            HeatmapPlot("Estimated DLT rate"),
            HeatmapPlot("Chance of an overdose"),
        )
        self.overdose, self.trade_off = (
            OverdosePlot("Chance of an overdose"),
            TradeOffPlot("Trade-off between response and toxicity"),
        )
        self.inclusion = BarPlot("Chance that each characteristic matters")
        self.grades, self.exposure = (
            GradePlot("Grades by dose"),
            ExposurePlot("Exposure against dose"),
        )
        self.benefit = HeatmapPlot("Estimated response and utility")
        self.surface.least_height = self.risk.least_height = self.benefit.least_height = (
            _PLOT_HEIGHT
        )
        for plot in (
            self.curves,
            self.grades,
            self.exposure,
            self.overdose,
            self.trade_off,
            self.inclusion,
        ):
            set_height(plot, _PLOT_HEIGHT)
        self.setLayout(
            column(
                self.curves,
                self.surface,
                self.benefit,
                self.risk,
                self.grades,
                self.exposure,
                self.overdose,
                self.trade_off,
                self.inclusion,
            )
        )

    def draw(self, consulted: Consultation) -> None:
        design, belief, name = consulted.data.design, consulted.belief, consulted.advice.design
        grid, covariates = design.plan.grid, design.plan.covariates
        draw_estimates(self.curves, self.surface, consulted)
        self.risk.draw(
            belief_contents.risk_surface(grid, name, consulted.target, belief)
            if len(grid.shape) == 2
            else None
        )
        is_begun = consulted.data.trial.patients.any()
        best = int(consulted.status.conclusion.selected[0]) if is_begun else NO_DOSE
        self.benefit.draw(
            belief_contents.benefit_surface(grid, name, belief, best)
            if len(grid.shape) == 2
            else None
        )
        learns = design.needs.covariates and covariates and belief.others.get("stage") == 2
        self.inclusion.draw(
            belief_contents.inclusion(covariates, consulted.design, name, belief)
            if learns
            else None
        )
        self.grades.draw(_grades_seen(consulted))
        self.exposure.draw(_exposures_seen(consulted))
        for plot in (self.risk, self.benefit, self.inclusion, self.grades, self.exposure):
            plot.setVisible(plot.content is not None)
        belief_contents.draw_extras(self.overdose, self.trade_off, grid, consulted.design, belief)
