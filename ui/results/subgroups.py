"""Results by subgroup: what each is recommended, and what the designs learn of them."""

from PySide6.QtWidgets import QGridLayout

from engine.results.comparison import ERROR_NOTE
from engine.results.subgroup_tables import SubgroupTables
from engine.simulation.snapshot import Snapshot
from ui.plots import contents
from ui.plots.bars import BarPlot
from ui.plots.result_table import ResultTable
from ui.plots.stages import Stages, StagesPlot
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, column, scrolling, set_height
from ui.widgets.theme import GAP

_MOST_PLOTS, _ACROSS, _HEIGHT = 11, 3, 235


class Subgroups(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.accuracy = ResultTable("Right dose by subgroup")
        self.learning = ResultTable("What the designs learn")
        self.picked = BarPlot("How often each characteristic is picked")
        self.stages = StagesPlot("The stages of the trial")
        self.bars: list[BarPlot] = []
        self._shown: list[BarPlot] = []
        self._grid = QGridLayout()
        self._grid.setSpacing(GAP)
        self.marked += [self.accuracy, self.learning, self.picked]
        body = column(
            self.accuracy, self._grid, self.learning, self.stages, STRETCH, spacing=GAP + 4
        )
        self.setLayout(column(self.scenario_row(STRETCH), scrolling(body)))
        self._arrange([self.picked])

    def _arrange(self, plots: list[BarPlot]) -> None:
        if plots == self._shown:
            return
        for plot in self._shown:
            self._grid.removeWidget(plot)
            plot.hide()
        self._shown, across = plots, 2 if len(plots) == 4 else _ACROSS
        for at, plot in enumerate(plots):
            set_height(plot, _HEIGHT)
            self._grid.addWidget(plot, *divmod(at, across))
            plot.show()

    def draw(self, snapshot: Snapshot) -> None:
        scenario = self.live.scenario
        tables = SubgroupTables(snapshot, scenario)
        count = min(len(tables.curves), _MOST_PLOTS) * (len(snapshot.grid.shape) == 1)
        while len(self.bars) < count:
            self.bars.append(BarPlot("Chance of selecting each dose in a subgroup"))
            self.marked.append(self.bars[-1])
        learns = bool(snapshot.study.covariates) and any(
            design.needs.covariates for design in snapshot.designs
        )
        self._arrange([*self.bars[:count], *[self.picked] * learns])
        for subgroup, plot in enumerate(self.bars[:count]):
            plot.draw(contents.selection_bars(snapshot, scenario, subgroup))
        self.picked.draw(contents.indicator_bars(snapshot, scenario) if learns else None)
        self.accuracy.show_table(
            tables.accuracy(), f"How often each subgroup gets the dose that is sought. {ERROR_NOTE}"
        )
        self.learning.show_table(
            tables.learning(),
            "What the designs learn. A characteristic matters if it changes someone's right dose.",
        )
        with_stages = tuple(
            (at, design.name, tuple(design.text.stages()))
            for at, design in enumerate(snapshot.designs)
            if design.text.stages()
        )
        self.stages.setFixedHeight(self.stages.height_for(Stages(with_stages), 0))
        self.stages.draw(Stages(with_stages))
        for part in (self.learning, self.stages):
            part.setVisible(bool(with_stages))
