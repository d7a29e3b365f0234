"""The meeting view of a running trial: the next step, its patients and its estimates."""

from PySide6.QtCore import Qt, Signal

from engine.common.tables import Cell, Table
from engine.conduct.table import as_of_day
from engine.report.advice_words import (
    decision_in_words,
    dose_table,
    second_stage_tables,
    standing_in_words,
)
from engine.report.standing import todays_headline
from ui.conduct.adviser import Adviser
from ui.conduct.beliefs import draw_estimates
from ui.meeting.question import ZOOM
from ui.plots.curves import CurvePlot
from ui.plots.enrolment import Stays, StaysPlot
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.arm_bar import ArmBar
from ui.widgets.basic import button, column, holder, label, row, scrolling
from ui.widgets.messages import Messages
from ui.widgets.page import View
from ui.widgets.theme import GAP, WIDE

_MOST_DOSES = 8


def _sideways(table: Table) -> Table:
    """A column for each dose, which leaves the height to the plots."""
    headings, *rows = map(list[Cell], zip(table.headings, *table.rows, strict=True))
    return Table(headings, rows)


class TrialMeeting(View):
    left = Signal()
    manual_place = "meeting.md"

    def __init__(self, document: Document, live: LiveResults, adviser: Adviser) -> None:
        super().__init__(document, live)
        self.setObjectName("meeting")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._adviser = adviser
        self.alerts, self.headline, self.reason = Messages(9), label(role="title"), label()
        self.standing = label(role="strong")
        self.patients = StaysPlot("The patients so far")
        self.curves, self.surface = (
            CurvePlot("Estimated DLT rate"),
            HeatmapPlot("Estimated DLT rate"),
        )
        for plot in (self.patients, self.curves, self.surface):
            plot.magnification = ZOOM
        self.patients.setMinimumHeight(300)
        self.doses = ResultTable("The doses", zoom=ZOOM)
        self.leave = button("Leave (Esc)", self.left.emit)
        top, charts = row(self.headline, self.leave), row(self.patients, self.curves, self.surface)
        top.setStretch(0, 1)
        for at in range(charts.count()):
            charts.setStretch(at, 1)
        details = column(charts, self.doses)
        details.setStretch(0, 1)
        self._details = holder(details)
        policy = self._details.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self._details.setSizePolicy(policy)
        body = column(
            self.alerts, top, self.standing, self.reason, self._details, margin=WIDE, spacing=GAP
        )
        body.setStretch(4, 1)
        self.arm_bar = ArmBar(document)
        self.arm_bar.refresh()
        self.setLayout(column(self.arm_bar, scrolling(body), spacing=0))
        for signal in (adviser.changed, document.changed):
            signal.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        consulted = self._adviser.ask()
        self._details.setVisible(consulted is not None)
        self.alerts.say([each.text for each in consulted.advice.alerts] if consulted else ())
        if consulted is None:
            title, remedy = self._adviser.why_none()
            self.headline.setText(title)
            self.standing.setText(remedy)
            self.reason.clear()
            return
        advice, grid = consulted.advice, consulted.data.design.plan.grid
        within = consulted.data.study.within
        lead = f"{within.arm.name}: " if within else ""
        self.headline.setText(lead + todays_headline(consulted))
        self.standing.setText(
            f"{standing_in_words(consulted)} {decision_in_words(consulted)}".strip()
        )
        self.reason.setText(" ".join([advice.reason, *consulted.later.rises_in_words()]))
        self.patients.draw(Stays.of(consulted))
        draw_estimates(self.curves, self.surface, consulted)
        if later := second_stage_tables(consulted):
            caption, arms = next(iter(later.items()))
            self.doses.show_table(arms, caption)
            return
        self.doses.show_table(
            _sideways(dose_table(grid, advice, _MOST_DOSES)),
            f"{advice.design}, as of {as_of_day(consulted.data.study)}. Known outcomes only.",
        )
