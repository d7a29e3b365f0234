"""The plots of one scenario: curves and bars for one drug, and heatmaps for two."""

from typing import Any

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QWidget

from engine.simulation.snapshot import Snapshot
from ui.plots import contents, grid_contents
from ui.plots.bars import BarPlot
from ui.plots.curves import CurvePlot
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.plot import Plot
from ui.state.overrides import may_fail
from ui.widgets.basic import Picker, column, holder, row, set_width
from ui.widgets.theme import scaled

_TRUTH_WIDTH, _LEAST_WIDTH = 290, 900
_SELECTION, _PATIENTS, _RATES = "Show selections", "Show patients", "Show response rates"


class _ScenarioPlots(QWidget):
    def __init__(self, least_height: int) -> None:
        super().__init__()
        self._least_height = least_height
        self.curves = CurvePlot("Dose-toxicity curves")
        self.selection = BarPlot("Chance of selecting each dose")
        self.truth_map = HeatmapPlot("True DLT rate")
        self.selection_map = HeatmapPlot("Chance of selecting each combination")
        self.all: list[Plot[Any]] = [
            self.curves,
            self.selection,
            self.truth_map,
            self.selection_map,
        ]

    def lay_out(self, one_drug: QBoxLayout, two_drugs: QBoxLayout) -> None:
        self._one_drug, self._two_drugs = holder(one_drug), holder(two_drugs)
        self._one_drug.setMinimumHeight(self._least_height)
        self._two_drugs.hide()
        self.setLayout(column(self._one_drug, self._two_drugs))

    def draw(self, snapshot: Snapshot, scenario: int) -> None:
        has_two = len(snapshot.grid.shape) == 2
        self._fit()
        self._one_drug.setVisible(not has_two)
        self._two_drugs.setVisible(has_two)
        (self.draw_two_drugs if has_two else self.draw_one_drug)(snapshot, scenario)

    def _fit(self) -> None:
        self._one_drug.setMinimumHeight(scaled(self._least_height))

    def draw_one_drug(self, snapshot: Snapshot, scenario: int) -> None:
        self.curves.draw(contents.toxicity_curves(snapshot, scenario))
        self.selection.draw(contents.selection_bars(snapshot, scenario))

    def draw_two_drugs(self, snapshot: Snapshot, scenario: int) -> None:
        raise NotImplementedError


class StackedPlots(_ScenarioPlots):
    """Beside the wizard: the truth, above what each design selects."""

    def __init__(self) -> None:
        super().__init__(440)
        maps = column(self.truth_map, self.selection_map)
        maps.setStretch(0, 2)
        maps.setStretch(1, 3)
        self.lay_out(column(self.curves, self.selection), maps)

    def draw_two_drugs(self, snapshot: Snapshot, scenario: int) -> None:
        self.truth_map.draw(grid_contents.true_rates(snapshot, scenario))
        self.selection_map.draw(grid_contents.by_design(snapshot, scenario, "selection"))


class WidePlots(_ScenarioPlots):
    """The Results page's plots, in one row. With two drugs, `shown` picks the maps by the truth."""

    def __init__(self) -> None:
        super().__init__(215)
        self.allocation = BarPlot("Mean patients at each dose")
        self.allocation_map = HeatmapPlot("Mean patients at each combination")
        self.rates_map = HeatmapPlot("True rates")
        self.all += [self.allocation, self.allocation_map, self.rates_map]
        self.shown = Picker("What the heatmaps show", 16)
        self.shown.hide()
        self._row = row(self.curves, self.selection, self.allocation)
        maps = row(self.truth_map, self.selection_map, self.allocation_map, self.rates_map)
        self.lay_out(self._row, maps)

    def _fit(self) -> None:
        """Fit the plots to the room. Three in a row would lose their titles in a small window."""
        is_narrow, ways = self.width() < scaled(_LEAST_WIDTH), QBoxLayout.Direction
        self._row.setDirection(ways.TopToBottom if is_narrow else ways.LeftToRight)
        self._one_drug.setMinimumHeight(scaled(self._least_height) * (3 if is_narrow else 1))

    @may_fail
    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit()

    def draw_one_drug(self, snapshot: Snapshot, scenario: int) -> None:
        super().draw_one_drug(snapshot, scenario)
        self.allocation.draw(contents.allocation_bars(snapshot, scenario))
        self.shown.hide()

    def draw_two_drugs(self, snapshot: Snapshot, scenario: int) -> None:
        rates = grid_contents.true_rates(snapshot, scenario)
        choices = [_SELECTION, _PATIENTS, *[_RATES] * (len(rates.panels) > 1)]
        chosen = self.shown.currentText() if self.shown.currentText() in choices else _SELECTION
        self.shown.offer(choices, choices.index(chosen))
        self.shown.show()
        set_width(self.truth_map, max(_TRUTH_WIDTH, 130 + 34 * snapshot.grid.shape[1]))
        for plot, name, content in (
            (
                self.selection_map,
                _SELECTION,
                grid_contents.by_design(snapshot, scenario, "selection"),
            ),
            (
                self.allocation_map,
                _PATIENTS,
                grid_contents.by_design(snapshot, scenario, "patients"),
            ),
            (self.rates_map, _RATES, rates),
        ):
            plot.setVisible(name == chosen)
            plot.draw(content if name == chosen else None)
        self.truth_map.setVisible(chosen != _RATES)
        self.truth_map.draw(grid_contents.true_toxicity(snapshot, scenario))
