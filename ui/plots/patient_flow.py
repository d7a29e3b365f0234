"""The diagram of a real trial's patients: enrolled, treated and evaluable, by dose."""

from dataclasses import dataclass

from PySide6.QtCore import QRectF

from engine.report.patient_flow import Group, PatientFlow
from ui.plots.flow import Diagram, height_of
from ui.plots.marks import Mark
from ui.plots.plot import Legend

_GAP, _IN_A_ROW = 24, 6


def _of_dose(group: Group) -> str:
    lines = [group.label, f"Treated: {group.treated}", f"Evaluable: {group.evaluable}"]
    return "\n".join([*lines, f"With a DLT: {group.dlts}"])


@dataclass(frozen=True)
class _Places:
    steps: list[tuple[QRectF, str]]
    asides: list[tuple[QRectF, str]]
    doses: list[tuple[QRectF, str]]

    @classmethod
    def of(cls, flow: PatientFlow, width: float) -> "_Places":
        everyone, wide = flow.everyone, 0.4 * width
        lost = [f"Not evaluable: {everyone.left_out}"] * bool(everyone.left_out)
        lost += [f"{why[:120]} ({count})" for why, count in everyone.not_evaluable[:8]]
        lost += [f"Still pending: {everyone.pending}"] * bool(everyone.pending)
        texts = (
            (
                f"Enrolled: {flow.enrolled}",
                f"Given no drug: {flow.untreated}" * bool(flow.untreated),
            ),
            (f"Treated: {everyone.treated}", "\n".join(lost)),
            (f"Evaluable for a DLT: {everyone.evaluable}", ""),
        )
        steps, asides, top = [], [], 4.0
        for text, aside in texts:
            steps.append((QRectF(0.14 * width, top, wide, height_of(text, wide)), text))
            top = steps[-1][0].bottom() + _GAP
            if aside:
                box = QRectF(0.58 * width, top - _GAP / 2, wide, height_of(aside, wide))
                asides.append((box, aside))
                top = box.bottom() + _GAP / 2
        doses, rows = [], -(-len(flow.doses) // _IN_A_ROW)
        in_a_row = -(-len(flow.doses) // max(rows, 1))
        for first in range(0, len(flow.doses), in_a_row or 1):
            labels, room = (
                list(map(_of_dose, flow.doses[first : first + in_a_row])),
                (width - 12) / max(in_a_row, 2),
            )
            height = max(height_of(each, room - 8) for each in labels)
            doses += [
                (QRectF(16 + at * room, top + 12, room - 8, height), each)
                for at, each in enumerate(labels)
            ]
            top += height + _GAP + 6
        return cls(steps, asides, doses)


class PatientFlowPlot(Diagram[PatientFlow]):
    def height_for(self, content: PatientFlow, width: float) -> int:
        places = _Places.of(content, width - 22)
        return round((places.doses or places.steps)[-1][0].bottom()) + 56

    def compose(self, content: PatientFlow) -> tuple[str, Legend]:
        places = _Places.of(content, self.lay_out_in_pixels())
        middle, pen = places.steps[0][0].center().x(), Mark(self.theme.muted, None, 1.3).pen
        for at, (box, text) in enumerate(places.steps):
            self.box(box, text, self.theme.tint)
            if at:
                self.arrow((middle, places.steps[at - 1][0].bottom()), (middle, box.top()))
        for box, text in places.asides:
            self.box(box, text, self.theme.grid)
            self.arrow((middle, box.center().y()), (box.left(), box.center().y()))
        above = places.steps[-1][0].bottom()
        for box, text in places.doses:
            fork, x, first = box.top() - 16, box.center().x(), places.doses[0][0].top() - 16
            self.box(box, text, self.theme.tint)
            trunk = [(middle, above), (middle, first)] + [(4, first), (4, fork)] * (fork > first)
            self.canvas.line([*trunk, (x, fork)], pen)
            self.arrow((x, fork), (x, box.top()))
        return "The flow of patients", []
