"""The plots of what the design makes of the trial so far."""

from PySide6.QtWidgets import QWidget

from engine.conduct.advice import Consultation
from ui.plots import belief_contents
from ui.plots.bars import BarPlot
from ui.plots.curves import CurvePlot
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.overdose import OverdosePlot
from ui.plots.trade_off import TradeOffPlot
from ui.widgets.basic import column

_PLOT_HEIGHT = 250


def draw_estimates(curves: CurvePlot, surface: HeatmapPlot, consulted: Consultation) -> None:
    """In whichever of the two suits the study."""
    grid = consulted.course.rule.plan.grid
    seen, has_two = (
        (consulted.estimator, consulted.target, consulted.belief),
        len(grid.shape) == 2,
    )
    curves.draw(None if has_two else belief_contents.estimates(grid, consulted.design, *seen))
    surface.draw(belief_contents.estimated_surface(grid, *seen) if has_two else None)
    curves.setVisible(not has_two)
    surface.setVisible(has_two)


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
        self.surface.least_height = self.risk.least_height = _PLOT_HEIGHT
        for plot in (self.curves, self.overdose, self.trade_off, self.inclusion):
            plot.setFixedHeight(_PLOT_HEIGHT)
        self.setLayout(
            column(
                self.curves, self.surface, self.risk, self.overdose, self.trade_off, self.inclusion
            )
        )

    def draw(self, consulted: Consultation) -> None:
        rule, belief, name = consulted.course.rule, consulted.belief, consulted.advice.design
        grid, covariates = rule.plan.grid, rule.plan.covariates
        draw_estimates(self.curves, self.surface, consulted)
        self.risk.draw(
            belief_contents.risk_surface(grid, name, consulted.target, belief)
            if len(grid.shape) == 2
            else None
        )
        learns = rule.uses_covariates and covariates and belief.others.get("stage") == 2
        self.inclusion.draw(
            belief_contents.inclusion(covariates, consulted.design, name, belief)
            if learns
            else None
        )
        for plot in (self.risk, self.inclusion):
            plot.setVisible(plot.content is not None)
        belief_contents.draw_extras(self.overdose, self.trade_off, grid, consulted.design, belief)
