"""How a patient list was read, in sentences, above its counts by dose."""

from PySide6.QtWidgets import QWidget

from engine.common.wording import counted
from engine.conduct.roster import Roster
from engine.patients.real import PatientList
from engine.study.doses import DoseGrid
from engine.study.model import Study
from ui.widgets.basic import column, holder, label
from ui.widgets.theme import GAP, SMALL

_MOST_DOSES = 12


def _counts_by_dose(roster: Roster) -> str:
    grid, parts = DoseGrid.of(roster.study), []
    groups = [roster.group_of(each) for each in roster.named if each.evaluable]
    known, dlts = (each[0] for each in roster.counts_of([*roster.rows, *roster.on_one_drug]))
    for group in sorted(set(groups)):
        figures = [f"{counted(dlts[group], 'DLT')} in {known[group]}"] if known[group] else []
        if pending := groups.count(group) - known[group]:
            figures.append(f"{pending} pending")
        parts.append(f"{grid.group_in_a_sentence(group)}: {', '.join(figures)}.")
    if len(parts) > _MOST_DOSES + 1:
        parts[_MOST_DOSES:] = [f"And {counted(len(parts) - _MOST_DOSES, 'more dose')}."]
    if left_out := len(roster.named) - len(groups):
        parts.append(f"Not evaluable: {left_out}.")
    # A dose must stay on the same line as its figures.
    return "     ".join(each.replace(" ", "\N{NO-BREAK SPACE}") for each in parts)


class ReadingSummary(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.outcome, self.columns, self.counts = (
            label(role="strong"),
            label(),
            label(role="strong"),
        )
        parts = column(self.outcome, self.columns, self.counts, spacing=SMALL, margin=GAP + SMALL)
        self.setLayout(column(holder(parts, "card")))

    def show_reading(self, study: Study, listed: PatientList | None) -> None:
        self.setVisible(bool(listed and listed.reading))
        if listed and listed.reading:
            outcome, *others = listed.reading.sentences()
            self.outcome.setText(outcome)
            self.columns.setText(" ".join(others))
            self.counts.setText(_counts_by_dose(Roster(study, listed)))
