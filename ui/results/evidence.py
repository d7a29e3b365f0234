"""The tabs of results for designs that borrow, and for those that use grades or exposure."""

import numpy as np
from PySide6.QtCore import Qt

from engine.results import borrowing
from engine.results.grades import categories_table, exposure_in, true_medians
from engine.simulation.snapshot import Snapshot
from ui.editing.outline import DoseAxis
from ui.plots.exposure import ExposurePlot, Exposures
from ui.plots.grades import GradePlot, Grades
from ui.plots.result_table import ResultTable
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import STRETCH, column, label, row, scrolling, set_height

_MOST_SCENARIOS = 100


class WhatBorrowingChanges(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.answer, self.table = label(role="strong"), ResultTable(borrowing.NAME, most_rows=None)
        self.answer.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.marked.append(self.table)
        self.setLayout(column(self.answer, self.table))

    def clear(self) -> None:
        super().clear()
        self.answer.clear()

    def draw(self, snapshot: Snapshot) -> None:
        found = borrowing.Borrowing(snapshot)
        remedy = (
            " The Earlier trials page can add those scenarios." if None in found.telling[:2] else ""
        )
        self.answer.setText("\n".join(found.sentences(in_full=True)) + remedy)
        self.table.show_table(found.table(_MOST_SCENARIOS), found.caption)


class GradesAndExposure(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.grades, self.exposure = GradePlot("True grades by dose"), ExposurePlot("True exposure")
        self.table = ResultTable("Patients by their worst event")
        self.marked += [self.grades, self.exposure, self.table]
        for plot in (self.grades, self.exposure):
            set_height(plot, 340)
        body = column(row(self.grades, self.exposure), self.table, STRETCH)
        self.setLayout(column(self.scenario_row(STRETCH), scrolling(body)))

    def draw(self, snapshot: Snapshot) -> None:
        truth, axes = snapshot.truth(self.live.scenario), DoseAxis.all_of(snapshot.grid)
        table, exposure = categories_table(snapshot, self.live.scenario), exposure_in(snapshot)
        has_grades = any(each.needs.grades for each in snapshot.designs)
        self.table.setVisible(has_grades)
        self.table.show_table(table, "Mean patients in a trial, by their worst event")
        chances = np.tensordot(truth.shares, truth.categories, (0, 1))
        is_drawn = has_grades and len(axes) == 1
        self.grades.draw(
            Grades.of("True chance of each worst event", axes[0], chances, is_share=True)
            if is_drawn
            else None
        )
        self.exposure.draw(
            Exposures.true(axes[0], true_medians(truth, exposure), exposure) if exposure else None
        )
        for plot in (self.grades, self.exposure):
            plot.setVisible(plot.content is not None)
