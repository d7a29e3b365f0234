"""Each patient's dose and outcome in one trial, in order of enrolment."""

from dataclasses import dataclass

from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot


@dataclass(frozen=True)
class DoseSequence:
    title: str
    labels: tuple[str, ...]
    size: int
    doses: tuple[int, ...]
    dlts: tuple[bool, ...]
    closed: tuple[int, ...]
    responses: tuple[bool, ...] = ()


class DoseSequencePlot(Plot[DoseSequence]):
    def compose(self, content: DoseSequence) -> tuple[str, Legend]:
        self.set_categories([str(patient + 1) for patient in range(content.size)], "Patient")
        self.set_dose_rows(content.labels)
        patients = list(enumerate(content.doses))
        self.canvas.line(patients, Mark.of(Role.BACKGROUND, self.theme).pen)
        size = min(max((self.span.width() - 90) / content.size - 3, 4), 12)
        legend = []
        for name, role in (("No DLT", Role.NO_DLT), ("DLT", Role.DLT)):
            legend.append((name, mark := Mark.of(role, self.theme)))
            chosen = [each for each in patients if content.dlts[each[0]] == (role is Role.DLT)]
            self.canvas.symbols(chosen, mark, size)
        if content.responses:
            legend.append(("Response", mark := Mark.of(Role.RESPONDED, self.theme)))
            above = [(at, dose + 0.3) for at, dose in patients if content.responses[at]]
            self.canvas.symbols(above, mark, size)
        if content.closed:
            legend.append(("Closed now", mark := Mark.of(Role.CLOSED, self.theme)))
            to_come = min(len(patients), content.size - 1) - 0.5, content.size - 0.5
            for dose in content.closed:
                self.canvas.box(to_come, (dose - 0.5, dose + 0.5), mark.colour, -20)
        return content.title, legend
