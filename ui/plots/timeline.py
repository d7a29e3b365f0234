"""One trial against the calendar: who was being watched when each decision was taken."""

import math
from dataclasses import dataclass

from engine.common.wording import DAYS_A_MONTH
from engine.simulation.example import ExamplePatient
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot

_LANES = 5
"""Patients at one dose are staggered, so that overlapping windows can be told apart."""


@dataclass(frozen=True)
class Timeline:
    title: str
    labels: tuple[str, ...]
    patients: tuple[ExamplePatient, ...]
    today: float
    last_day: float
    window: float
    shows_response: bool


class TimelinePlot(Plot[Timeline]):
    def compose(self, content: Timeline) -> tuple[str, Legend]:
        canvas, months = self.canvas, content.last_day / DAYS_A_MONTH
        step = next(each for each in (1, 2, 3, 6, 12, math.ceil(months / 6)) if months / each <= 8)
        ticks = [(DAYS_A_MONTH * month, str(month)) for month in range(0, int(months) + 1, step)]
        self.set_span(-0.02 * content.last_day, 1.02 * content.last_day, ticks, "Months")
        self.set_dose_rows(content.labels)
        watched, now = Mark.of(Role.WATCHED, self.theme), Mark.of(Role.TARGET, self.theme)
        events = {
            name: Mark.of(role, self.theme)
            for name, role in (("DLT", Role.DLT), ("Response", Role.RESPONDED))
        }
        for number, patient in enumerate(content.patients):
            height = patient.dose + 0.14 * (number % _LANES - _LANES // 2)
            end = min(patient.enrolled_on + content.window, content.today)
            canvas.line([(patient.enrolled_on, height), (end, height)], watched.pen)
            canvas.symbols([(patient.enrolled_on, height)], watched, 4)
            for mark, day in zip(
                events.values(), (patient.dlt_on, patient.response_on), strict=True
            ):
                if day is not None and day <= content.today + 1e-6:
                    canvas.symbols([(day, height)], mark, 9, 2)
        canvas.line([(content.today, -0.5), (content.today, len(content.labels) - 0.5)], now.pen)
        return content.title, [
            ("Watched", watched),
            *list(events.items())[: 1 + content.shows_response],
            ("Today", now),
        ]
