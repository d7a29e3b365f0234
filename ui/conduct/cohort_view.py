"""The trial's patients by cohort, each with a bar for the days that they have been watched."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QHeaderView,
    QTreeWidget,
    QTreeWidgetItem,
)

from engine.common.wording import counted, day_in_words, number
from engine.conduct.advice import Consultation
from engine.patients.course import day_of_dlt
from engine.patients.real import Patient
from engine.report.advice_words import cycles_in_words, dose_of
from engine.report.trial_tables import why_not_evaluable
from ui.conduct.cycle_bars import BAR, Bar, Bars
from ui.widgets import theme
from ui.widgets.basic import set_column_width, tooltip

_ROW, _BAR = Qt.ItemDataRole.UserRole, 1


def outcome_in_words(patient: Patient, window: float) -> str:
    """
    >>> outcome_in_words(Patient(level=1, dlt=True, followup=9, grade=3, event="ALT"), 28)
    'DLT, day 9: grade 3 ALT'
    """
    day = "" if patient.followup is None else f"day {number(patient.followup)}"
    if patient.had_any_dlt:
        kind = "late DLT" if patient.late_dlt else "step-up DLT" if patient.step_up_dlt else "DLT"
        what = (
            f"{'' if patient.grade is None else f'grade {patient.grade}'} {patient.event}".strip()
        )
        return ": ".join(filter(None, (", ".join(filter(None, (kind, day))), what)))
    if patient.left or patient.left_later:
        return f"left on {day}{f': {patient.why}' * bool(patient.why)}" if day else "left early"
    if not patient.evaluable:
        return why_not_evaluable(patient)
    return "no DLT" if patient.days(False) >= window else f"{day} of {number(window)}"


def _regimens(consulted: Consultation, members: list[Patient], dose: int) -> str:
    """An amendment may have changed the step-up doses, even in the middle of a cohort."""
    if not any(each.former_steps for each in members):
        return consulted.data.design.label(dose)
    return ", then ".join(dict.fromkeys(dose_of(consulted, each) for each in members))


def _groups(consulted: Consultation) -> Iterator[tuple[str, list[Patient]]]:
    """Oldest first. Whoever is not evaluable stands with the cohort in which they were enrolled."""
    named, rows = consulted.roster.named, consulted.data.rows
    groups = [
        (
            f"Cohort {at} · {_regimens(consulted, [rows[r] for r in each.rows], each.dose)}",
            {rows[r].row for r in each.rows},
            each.dose,
        )
        for at, each in enumerate(consulted.past_cohorts, start=1)
    ]
    others: dict[str, list[Patient]] = {}
    for each in named:
        if any(each.row in own for _, own, _ in groups):
            continue
        dose, row = consulted.roster.group_of(each), each.row or 0
        alike = [
            own for _, own, at in groups if at == dose and not (each.backfill or each.second_stage)
        ]
        # One who was replaced stands beside the rest, perhaps behind others who were too.
        beside = [own for own in alike if any(abs((other or 0) - row) <= 2 for other in own)]
        if beside:
            beside[-1].add(each.row)
            continue
        kind = (
            "Second stage" if each.second_stage else "Backfill" if each.backfill else "In no cohort"
        )
        kind = "Kept apart" if each.step_up_dlt and not each.evaluable else kind
        others.setdefault(f"{each.expansion or kind} · {dose_of(consulted, each)}", []).append(each)
    found = [(name, [each for each in named if each.row in own]) for name, own, _ in groups]
    yield from sorted([*found, *others.items()], key=lambda group: group[1][0].row or 0)


class CohortView(QTreeWidget):
    chosen = Signal(int)
    """The row of a patient whose record is wanted."""

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Patients by cohort")
        self.setHeaderLabels(["Patient", "DLT window", "Outcome", "First dose"])
        self.setRootIsDecorated(False)
        self.setItemsExpandable(False)
        self.setIndentation(12)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setItemDelegateForColumn(_BAR, Bars(self))
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(2, QHeaderView.ResizeMode.Stretch)
        for place, width in ((0, 96), (_BAR, 114), (3, 148)):
            set_column_width(self.header(), place, width)
        self.itemActivated.connect(self._choose)
        self._shown: Consultation | None = None

    def _choose(self, item: QTreeWidgetItem) -> None:
        if (row := item.data(0, _ROW)) is not None:
            self.chosen.emit(row)

    def selected_rows(self) -> list[int]:
        return [row for each in self.selectedItems() if (row := each.data(0, _ROW)) is not None]

    def show_trial(self, consulted: Consultation) -> None:
        """Newest first, so that the cohort under way is in view."""
        if consulted is self._shown:
            return
        self._shown = consulted
        self.clear()
        cycles = consulted.data.study.timing.cycles
        self.headerItem().setText(_BAR, "Level in each cycle" if cycles > 1 else "DLT window")
        set_column_width(
            self.header(), _BAR, 114 if cycles == 1 else min(max(32 * cycles, 140), 230)
        )
        groups, cohort = list(_groups(consulted)), consulted.cohort
        for name, patients in reversed(groups):
            is_last = name.startswith(f"Cohort {len(consulted.past_cohorts)} ")
            is_open = is_last and consulted.step.fills and cohort.members
            seats = f" · {counted(cohort.seats, 'place')} left" if is_open and cohort.seats else ""
            self._add(name + seats, patients, consulted)
        self.expandAll()

    def show_rows(self, rows: Sequence[tuple[str, str]]) -> None:
        """Each patient's ID and what is recorded, while there is no advice to group them by."""
        self._shown = None
        self.clear()
        for row, (name, words) in reversed(list(enumerate(rows))):
            item = QTreeWidgetItem(self, [name, "", words])
            item.setData(0, _ROW, row)
            item.setToolTip(2, tooltip(words))

    def _add(self, name: str, patients: Sequence[Patient], consulted: Consultation) -> None:
        study, rising = consulted.data.study, {e.course.patient.row for e in consulted.later.rises}
        heading = QTreeWidgetItem(self, [name])
        heading.setFirstColumnSpanned(True)
        heading.setFont(0, theme.font(theme.scaled(13), is_bold=True))
        for each in patients:
            shown = replace(each, followup=day_of_dlt(study, each)) if each.had_any_dlt else each
            words = outcome_in_words(shown, study.timing.dlt_window)
            words = ("" if each.evaluable or each.step_up_dlt else "Not evaluable: ") + words
            words = words[0].upper() + words[1:] + ", responded" * bool(each.response)
            words += ", may go up" * (each.row in rising)
            day = day_in_words(each.first_dose) if each.first_dose else ""
            item = QTreeWidgetItem(heading, [each.name, "", words, day])
            item.setData(0, _ROW, (each.row or 1) - 1)
            item.setData(_BAR, BAR, Bar.of(each, study))
            if study.timing.cycles > 1:
                item.setToolTip(_BAR, tooltip(cycles_in_words(consulted, each)))
            item.setToolTip(2, tooltip(words))
