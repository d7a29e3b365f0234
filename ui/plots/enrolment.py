"""A real trial's patients by dose: against the calendar if all are dated, and else in order."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

from engine.conduct.advice import Consultation
from engine.conduct.table import as_of_day
from engine.patients.course import PatientCycles
from ui.plots.belief_contents import closed_at
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot

_OUTCOMES = {
    "No DLT": Role.NO_DLT,
    "DLT": Role.DLT,
    "Late DLT": Role.DLT,
    "Pending": Role.PENDING,
    "Not evaluable": Role.LEFT_OUT,
    "Left early": Role.LEFT_OUT,
}
_LANES = 4
"""Patients at one dose are staggered, so that overlapping windows can be told apart."""


@dataclass(frozen=True)
class Stay:
    row: int
    start: float
    end: float
    outcome: str


@dataclass(frozen=True)
class Stays:
    labels: tuple[str, ...]
    stays: tuple[Stay, ...]
    closed: tuple[int, ...]
    first_day: date | None
    last: float
    has_ended: bool = False

    @classmethod
    def of(cls, consulted: Consultation, today: date | None = None) -> Self:
        study, grid = consulted.data.study, consulted.data.design.plan.grid
        dates = [each.first_dose for each in consulted.patients]
        days = [each for each in dates if each] * all(dates)
        doses = [grid.index(each.level) for each in consulted.patients]
        # A grid has too many combinations for a row each.
        shown = (
            sorted({*doses, max(consulted.step.dose, 0)})
            if len(grid.shape) == 2
            else range(grid.size)
        )
        window, stays, late = study.timing.dlt_window, [], []
        for at, (each, dose) in enumerate(zip(consulted.patients, doses, strict=True)):
            watched = min(window if each.followup is None else each.followup, window)
            outcome = "DLT" if each.dlt else "Pending" if watched < window else "No DLT"
            is_counted = each.step_up_dlt or (each.evaluable and not each.left)
            start = (days[at] - min(days)).days if days else at + 1
            # A DLT with no date is marked at the first dose, so that none is made up for it.
            is_drawn_out = (
                bool(days)
                and (each.evaluable or is_counted)
                and not (each.dlt and each.followup is None)
            )
            stays.append(
                Stay(
                    shown.index(dose),
                    start,
                    start + watched * is_drawn_out,
                    outcome if is_counted else "Left early" if each.evaluable else "Not evaluable",
                )
            )
            if each.late_dlt:
                # It is marked at the dose of its own cycle, from that cycle's start.
                cycles = PatientCycles(each, study.timing)
                began, end = (
                    start + bool(days) * e for e in (cycles.finished * window, cycles.days)
                )
                late.append(Stay(cycles.level_in(cycles.finished + 1) - 1, began, end, "Late DLT"))
        last = ((today or as_of_day(study)) - min(days)).days if days else len(stays)
        has_ended = consulted.advice.stop and not consulted.advice.awaiting
        return cls(
            tuple(map(grid.label, shown)),
            (*stays, *late),
            tuple(shown.index(each) for each in closed_at(consulted.belief) if each in shown),
            min(days, default=None),
            max(each.end for each in (*stays, *late)) if days and has_ended else last,
            has_ended,
        )


class StaysPlot(Plot[Stays]):
    def compose(self, content: Stays) -> tuple[str, Legend]:
        canvas, first, legend = self.canvas, content.first_day, []
        last = max([content.last, 14 if first else 6])
        step = math.ceil(last / (5 if first else 15))
        ticks = [
            (at, f"{(day := first + timedelta(at)).day} {day:%b %y}" if first else str(at))
            for at in range(0 if first else 1, int(last) + 1, step)
        ]
        left, right = (-0.08 * last, 1.08 * last) if first else (0.4, last + 0.6)
        self.set_span(
            left, right, ticks, "From first dose to outcome" if first else "In order of enrolment"
        )
        self.set_dose_rows(content.labels)
        spans = Mark.of(Role.WATCHED, self.theme).pen
        for at, each in enumerate(content.stays):
            before = sum(other.row == each.row for other in content.stays[:at])
            height = each.row + 0.2 * (before % _LANES - (_LANES - 1) / 2) * bool(first)
            mark = Mark.of(_OUTCOMES[each.outcome], self.theme)
            end = min(each.end, content.last) if first else each.end
            canvas.line([(each.start, height), (end, height)], spans)
            canvas.symbols([(end, height)], mark, 9 if first else 11, 2)
        for name, role in _OUTCOMES.items():
            if any(each.outcome == name for each in content.stays):
                legend.append((name, Mark.of(role, self.theme)))
        if first and not content.has_ended:
            legend.append(("Today", mark := Mark.of(Role.TARGET, self.theme)))
            canvas.line([(content.last, -0.5), (content.last, len(content.labels) - 0.5)], mark.pen)
        if content.closed:
            legend.append(("Closed", mark := Mark.of(Role.CLOSED, self.theme)))
            for row in content.closed:
                canvas.box((left, right), (row - 0.5, row + 0.5), mark.colour, -20)
        return "The patients" + " so far" * (not content.has_ended), legend
