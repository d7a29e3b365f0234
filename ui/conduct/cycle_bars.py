"""A patient's bar: the days watched in each cycle, with its level and any DLT."""

import math
from dataclasses import dataclass

from PySide6.QtCore import QLineF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen
from PySide6.QtWidgets import QStyledItemDelegate, QStyleOptionViewItem

from engine.patients.course import PatientCycles, day_of_full_dose
from engine.patients.real import Patient
from engine.study.model import Study
from ui.state.overrides import may_fail
from ui.widgets import theme
from ui.widgets.entry_table import Index

BAR = Qt.ItemDataRole.UserRole
_GAP = 3


@dataclass(frozen=True)
class Bar:
    watched: float
    """In cycles."""
    kind: str
    levels: tuple[str, ...] = ("",)
    """For each cycle, its level, if it has begun and the study has several."""
    full_dose: float = 0
    """When the first full dose comes, as a share of the first cycle, if there are step-up doses."""

    @classmethod
    def of(cls, patient: Patient, study: Study) -> "Bar":
        timing, cycles = study.timing, PatientCycles(patient, study.timing)
        is_out = patient.left or patient.left_later or not patient.evaluable
        is_dated = patient.evaluable or patient.left or patient.step_up_dlt
        watched = cycles.days / timing.dlt_window * is_dated
        kind = "dlt" if patient.had_any_dlt else "out" if is_out else "watched"
        full_dose = max(day_of_full_dose(study, patient) - 1, 0) / timing.dlt_window
        if timing.cycles == 1:
            return cls(watched, kind, full_dose=full_dose)
        begun = cycles.dlt_cycle or max(math.ceil(watched), len(cycles.levels))
        label = study.agents[0].ladder.label
        levels = (label(cycles.level_in(at + 1) - 1) * (at < begun) for at in range(timing.cycles))
        return cls(watched, kind, tuple(levels), full_dose)


class Bars(QStyledItemDelegate):
    @may_fail
    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        super().paint(painter, option, index)
        if not isinstance(bar := index.data(BAR), Bar):
            return
        colours, middle, count = theme.current(), option.rect.center().y() + 1, len(bar.levels)
        ink = QColor({"dlt": colours.error, "out": colours.outline}.get(bar.kind, colours.accent))
        left, pitch = option.rect.left() + 4, (option.rect.width() - 18 + _GAP) / count
        height = 8 if count == 1 else theme.scaled(14)
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setFont(theme.font(theme.scaled(10), is_bold=True))
        for cycle, level in enumerate(bar.levels):
            whole = QRectF(left + cycle * pitch, middle - height / 2, pitch - _GAP, height)
            share = min(max(bar.watched - cycle, 0), 1)
            is_clear = bar.kind == "dlt" and bar.watched > cycle + 1
            _draw_cycle(painter, whole, share, level, QColor(colours.accent) if is_clear else ink)
        if bar.full_dose:
            painter.setPen(QPen(QColor(colours.text), 1))
            x = left + (pitch - _GAP) * bar.full_dose
            painter.drawLine(QLineF(x, middle - height / 2 - 3, x, middle + height / 2 + 3))
        if bar.kind == "dlt":
            painter.setPen(QPen(ink, 2.5))
            cycle = max(math.ceil(bar.watched) - 1, 0)
            x = left + cycle * pitch + (pitch - _GAP) * (bar.watched - cycle) + 3
            for rise in (-6, 6):
                painter.drawLine(QLineF(x - 6, middle - rise, x + 6, middle + rise))
        painter.restore()


def _draw_cycle(painter: QPainter, whole: QRectF, share: float, level: str, ink: QColor) -> None:
    """The level is written twice, so that it shows on the watched part and on the rest."""
    colours, watched = theme.current(), QRectF(whole)
    watched.setWidth(whole.width() * share)
    for box, fill, pen in (
        (whole, QColor(colours.border), colours.text),
        (watched, ink, colours.on_accent),
    ):
        painter.setClipRect(box)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(fill)
        painter.drawRoundedRect(box, 3, 3)
        painter.setPen(QColor(pen))
        painter.drawText(whole.adjusted(3, 0, 0, 0), Qt.AlignmentFlag.AlignVCenter, level)
    painter.setClipping(False)
