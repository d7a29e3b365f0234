"""One trial against the calendar: who was being watched when each decision was taken."""

import math
from dataclasses import dataclass, replace

from engine.common.wording import DAYS_A_MONTH
from engine.simulation.example import ExamplePatient, Part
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
        now, parts, shown = Mark.of(Role.TARGET, self.theme), self._marks_of_parts(), set()
        events = {
            name: Mark.of(role, self.theme)
            for name, role in (
                ("DLT", Role.DLT),
                ("Response", Role.RESPONDED),
                ("Replaced", Role.LEFT_OUT),
            )
        }
        for number, patient in enumerate(content.patients):
            height, mark = (
                patient.dose + 0.14 * (number % _LANES - _LANES // 2),
                parts[patient.part],
            )
            end = min(patient.replaced_on or patient.enrolled_on + content.window, content.today)
            canvas.line([(patient.enrolled_on, height), (end, height)], mark.pen)
            canvas.symbols(
                [(patient.enrolled_on, height)], mark, 4 if patient.part is Part.COHORT else 7
            )
            days = patient.dlt_on, patient.response_on, patient.replaced_on
            for (name, event), day in zip(events.items(), days, strict=True):
                if day is not None and day <= content.today + 1e-6:
                    canvas.symbols([(day, height)], event, 9, 2)
                    shown.add(name)
        canvas.line([(content.today, -0.5), (content.today, len(content.labels) - 0.5)], now.pen)
        shown |= {"DLT", *["Response"] * content.shows_response}
        kinds = {each.part for each in content.patients} - {Part.COHORT}
        return content.title, [
            ("Cohort" if kinds else "Watched", parts[Part.COHORT]),
            *((each.value, parts[each]) for each in Part if each in kinds),
            *((name, mark) for name, mark in events.items() if name in shown),
            ("Today", now),
        ]

    def _marks_of_parts(self) -> dict[Part, Mark]:
        watched, colours = Mark.of(Role.WATCHED, self.theme), self.theme
        return {
            Part.COHORT: watched,
            Part.SINGLE: replace(watched, fill=colours.surface),
            Part.SENTINEL: replace(watched, symbol="t2", colour=colours.text),
            Part.BACKFILL: replace(watched, symbol="t", colour=colours.caution),
            Part.SECOND_STAGE: replace(watched, symbol="d", colour=colours.designs[2]),
        }
