"""The trial's patients by cohort, each with a bar for the days that they have been watched."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from PySide6.QtCore import QLineF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QPen
from PySide6.QtWidgets import (
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTreeWidget,
    QTreeWidgetItem,
)

from engine.common.wording import counted, day_in_words, number
from engine.conduct.advice import Consultation
from engine.patients.real import Patient
from engine.report.advice_words import dose_of
from engine.report.trial_tables import why_not_evaluable
from ui.state.overrides import may_fail
from ui.widgets import theme
from ui.widgets.basic import set_column_width, tooltip
from ui.widgets.entry_table import Index

_ROW, _BAR = Qt.ItemDataRole.UserRole, 1


@dataclass(frozen=True)
class _Bar:
    share: float
    """The share of the DLT window that has been watched."""
    kind: str


def outcome_in_words(patient: Patient, window: float) -> str:
    """
    >>> outcome_in_words(Patient(level=1, dlt=True, followup=9, grade=3, event="ALT"), 28)
    'DLT, day 9: grade 3 ALT'
    """
    day = "" if patient.followup is None else f"day {number(patient.followup)}"
    if patient.dlt:
        what = (
            f"{'' if patient.grade is None else f'grade {patient.grade}'} {patient.event}".strip()
        )
        return ": ".join(filter(None, (", ".join(filter(None, ("DLT", day))), what)))
    if patient.left:
        return f"left on {day}{f': {patient.why}' * bool(patient.why)}" if day else "left early"
    if not patient.evaluable:
        return why_not_evaluable(patient)
    return "no DLT" if patient.days(False) >= window else f"{day} of {number(window)}"


class _Bars(QStyledItemDelegate):
    @may_fail
    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        super().paint(painter, option, index)
        if not isinstance(bar := index.data(_ROW), _Bar):
            return
        colours, middle = theme.current(), option.rect.center().y() + 1
        whole = QRectF(option.rect.left() + 4, middle - 4, option.rect.width() - 18, 8)
        watched = QRectF(whole.topLeft(), whole.size())
        watched.setWidth(whole.width() * bar.share)
        ink = {"dlt": colours.error, "out": colours.outline}.get(bar.kind, colours.accent)
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        for box, colour in ((whole, colours.border), (watched, ink)):
            painter.setBrush(QColor(colour))
            painter.drawRoundedRect(box, 3, 3)
        if bar.kind == "dlt":
            painter.setPen(QPen(QColor(ink), 2.5))
            x = watched.right() + 3
            for rise in (-6, 6):
                painter.drawLine(QLineF(x - 6, middle - rise, x + 6, middle + rise))
        painter.restore()


def _groups(consulted: Consultation) -> Iterator[tuple[str, list[Patient]]]:
    """Oldest first. Whoever is not evaluable stands with the cohort in which they were enrolled."""
    named, rows = consulted.roster.named, consulted.data.rows
    groups = [
        (
            f"Cohort {at} · {consulted.data.design.label(each.dose)}",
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
        self.setItemDelegateForColumn(_BAR, _Bars(self))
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
        groups, cohort = list(_groups(consulted)), consulted.cohort
        for name, patients in reversed(groups):
            is_last = name.startswith(f"Cohort {len(consulted.past_cohorts)} ")
            is_open = is_last and consulted.step.fills and cohort.members
            seats = f" · {counted(cohort.seats, 'place')} left" if is_open and cohort.seats else ""
            self._add(name + seats, patients, consulted.data.study.timing.dlt_window)
        self.expandAll()

    def show_rows(self, rows: Sequence[tuple[str, str]]) -> None:
        """Each patient's ID and what is recorded, while there is no advice to group them by."""
        self._shown = None
        self.clear()
        for row, (name, words) in reversed(list(enumerate(rows))):
            item = QTreeWidgetItem(self, [name, "", words])
            item.setData(0, _ROW, row)
            item.setToolTip(2, tooltip(words))

    def _add(self, name: str, patients: Sequence[Patient], window: float) -> None:
        heading = QTreeWidgetItem(self, [name])
        heading.setFirstColumnSpanned(True)
        heading.setFont(0, theme.font(theme.scaled(13), is_bold=True))
        for each in patients:
            words = ("" if each.evaluable else "Not evaluable: ") + outcome_in_words(each, window)
            words = words[0].upper() + words[1:] + ", responded" * bool(each.response)
            day = day_in_words(each.first_dose) if each.first_dose else ""
            item = QTreeWidgetItem(heading, [each.name, "", words, day])
            is_out = each.left or not each.evaluable
            days = each.days(False) if each.left or not is_out else 0
            kind = "dlt" if each.dlt else "out" if is_out else "watched"
            item.setData(0, _ROW, (each.row or 1) - 1)
            item.setData(_BAR, _ROW, _Bar(min(days / window, 1), kind))
            item.setToolTip(2, tooltip(words))
