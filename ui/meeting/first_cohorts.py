"""The meeting's question on the first cohorts: click a patient to give them a DLT."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLabel, QPushButton

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError
from engine.common.wording import counted, listed, uncapitalised
from engine.conduct.alerts import ALERT_NAMES
from engine.conduct.first_cohorts import Opening, opening_of
from engine.designs.catalogue.building import build_designs
from engine.designs.design import Design
from engine.report.advice_words import headline, is_to_be_drawn
from engine.study.doses import DoseGrid
from engine.study.model import Study
from ui.meeting.question import NEEDS_FIXING, Question
from ui.plots.marks import design_icon
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets import theme
from ui.widgets.basic import (
    STRETCH,
    a_drug_a_line,
    button,
    column,
    empty_out,
    holder,
    label,
    row,
    tooltip,
)
from ui.widgets.theme import GAP, WIDE

_FEWEST, _MOST = 4, 12
_LETTERS_A_PATIENT = 10
_NEEDS_AUC = "It depends on the AUCs."
Answer = Opening | str
"""Or else why a design has none."""


def _step(grid: DoseGrid, answer: Answer) -> str:
    if isinstance(answer, str):
        return answer
    advice = answer.advice
    if advice.stop and "go" in advice.whole_trial:
        # The second stage may be unable to open, or be filled already by escalation's patients.
        return headline(grid, advice) if advice.whole_trial["go"] else "Stop, with no go."
    if advice.stop:
        selected = advice.estimates.get("selected_doses") or [advice.selected_dose]
        labels = [grid.label(grid.index(each)) for each in selected if each]
        return f"Stop, and select {', and '.join(labels) or 'no dose'}."
    level: Any = advice.next_dose
    if (
        not (level and answer.doses)
        or is_to_be_drawn(advice)
        or "second_stage" in advice.whole_trial
    ):
        return headline(grid, advice)
    last, dose, lattice = answer.doses[-1], grid.index(level), grid.lattice
    moves = {
        "Stay at": dose == last,
        "Go up to": lattice.above[last, dose],
        "Go down to": lattice.below[last, dose],
    }
    by_lot = ", drawn by lot" if len(advice.candidates) > 1 else ""
    return f"{next(filter(moves.get, moves), 'Move to')} {grid.label(dose)}{by_lot}."


def _answer(study: Study, design: Design, dlts: Sequence[bool], cancelled: Cancelled) -> Answer:
    try:
        opening = opening_of(study, design, dlts, cancelled)
    except InputError as error:
        return _NEEDS_AUC if design.needs.exposure else str(error)
    return _NEEDS_AUC if design.needs.exposure and opening.advice.wait else opening


def _assumptions(designs: list[Design]) -> str:
    assumed = {
        "nobody has responded": any(each.needs.response for each in designs),
        "a DLT is of grade 3 and there are no lesser events": any(
            each.needs.grades for each in designs
        ),
        "no AUC has come in": any(each.needs.exposure for each in designs),
        "each patient has every characteristic's first level": any(
            each.needs.covariates for each in designs
        ),
    }
    return f"Here {listed(['every outcome is known', *filter(assumed.get, assumed)])}."


class FirstCohorts(Question):
    title = "The first cohorts"

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.answers: dict[int, Answer] = {}
        self._count = 0
        self._asked: tuple[bool, ...] = ()
        self._designs: list[Design] = []
        self.patients: list[QPushButton] = []
        self._table = QGridLayout()
        for _ in range(_MOST):
            self.patients.append(patient := button("", self.refresh, "patient"))
            patient.setCheckable(True)
        self.more, self.fewer = (
            button("Add a cohort", lambda: self._resize(1), "link"),
            button("Remove a cohort", lambda: self._resize(-1), "link"),
        )
        self._hint = label(role="muted")
        self._table.setSpacing(GAP)
        control = row(self._hint, self.fewer, self.more)
        control.setStretch(0, 1)
        self._card = holder(column(self._table, margin=WIDE), "card")
        for patient in self.patients:
            patient.setParent(self._card)
        self.lay_out(control, self._card)
        for signal in (self.worker.progressed, self.worker.succeeded):
            signal.connect(self._receive)
        self.setFocusProxy(self.patients[0])

    def reset(self) -> None:
        super().reset()
        self.answers, self._count, self._asked, self._designs = {}, 0, (), []
        for each in self.patients:
            each.setChecked(False)

    def _resize(self, cohorts: int) -> None:
        if study := self.document.study:
            self._count = max(self._count + cohorts * study.cohort_size, 1)
            self.refresh()

    def refresh(self) -> None:
        study = self.document.study
        self._card.setEnabled(study is not None)
        if study is None:
            self.sentence.setText(NEEDS_FIXING)
            return
        designs = self._designs = self._designs or build_designs(study)
        most = min(_MOST, study.max_patients)
        self._count = min(self._count or max(2 * study.cohort_size, _FEWEST), most)
        self.more.setEnabled(self._count < most)
        self.fewer.setEnabled(self._count > study.cohort_size)
        self._hint.setText(f"Click a patient to give them a DLT. {_assumptions(designs)}")
        dlts = tuple(each.isChecked() for each in self.patients[: self._count])
        if dlts != self._asked:
            self._asked, self.answers = dlts, {}
            order = sorted(range(len(designs)), key=lambda each: each != self.design)

            def job(cancelled: Cancelled, publish: Callable[[Any], None]) -> dict[int, Answer]:
                found: dict[int, Answer] = {}
                for design in order:
                    found[design] = _answer(study, designs[design], dlts, cancelled)
                    publish(dict(found))
                return found

            self.worker.submit(job)
        self._draw(DoseGrid.of(study))

    def _receive(self, answers: dict[int, Answer]) -> None:
        self.answers = answers
        self.refresh_if_visible()

    def _say(self, grid: DoseGrid) -> str:
        own = self.answers.get(self.design)
        # A design that stops early never sees the later patients.
        seen = self._asked[: len(own.doses) or None] if isinstance(own, Opening) else self._asked
        dlts = counted(sum(seen), "DLT") if any(seen) else "no DLT"
        who = "the first patient" if len(seen) == 1 else f"the first {len(seen)} patients"
        opening = f"With {dlts} in {who}"
        if self.design not in self.answers:
            return f"{opening}…"
        names, steps = (
            [each.name for each in self._designs],
            {at: _step(grid, each) for at, each in self.answers.items()},
        )
        said = f"{opening}, {names[self.design]} says: {uncapitalised(steps[self.design])}"
        if len(steps) < len(names) or len(names) == 1:
            return said
        others = [names[at] for at in sorted(steps) if steps[at] != steps[self.design]]
        verb = "differs" if len(others) == 1 else "differ"
        return f"{said} {listed(others)} {verb}." if others else f"{said} The designs agree."

    def _draw(self, grid: DoseGrid) -> None:
        self.sentence.setText(self._say(grid))
        table, last = self._table, self._count + 1
        for patient in self.patients:
            table.removeWidget(patient)
        empty_out(table)
        for at, patient in enumerate(self.patients):
            patient.setText(f"{at + 1}\n{'DLT' if patient.isChecked() else 'No DLT'}")
            patient.setAccessibleName(f"Patient {at + 1} has a DLT")
            patient.setVisible(at < self._count)
            if at < self._count:
                table.addWidget(patient, 0, at + 1)
        for place in range(_MOST + 2):
            table.setColumnStretch(place, 0 if not 0 < place <= last else 4 if place == last else 1)
        for place in range(1, max(table.rowCount(), len(self._designs) + 2)):
            # A few designs share the height as if there were four.
            spare = max(4 - len(self._designs), 0) * (place == len(self._designs) + 1)
            table.setRowStretch(place, 1 if place <= len(self._designs) else spare)
            table.setRowMinimumHeight(place, theme.scaled(52) * (place <= len(self._designs)))
        table.addWidget(label("Patient", "muted", wraps=False), 0, 0)
        heading = label("Next step", "muted", wraps=False)
        table.addWidget(holder(row(heading, margin=GAP)), 0, last)
        for position, design in enumerate(self._designs):
            self._add_row(grid, position, design.name, self.answers.get(position))

    def _add_row(self, grid: DoseGrid, design: int, name: str, answer: Answer | None) -> None:
        table, icon = self._table, QLabel()
        icon.setPixmap(design_icon(design, theme.current()).pixmap(theme.scaled(20)))
        short = label(name if len(name) <= 20 else f"{name[:19]}…", "strong", wraps=False)
        table.addWidget(holder(row(icon, short, STRETCH)), design + 1, 0)
        first, opening = 1, answer if isinstance(answer, Opening) else None
        for dose, run in groupby(opening.doses if opening else ()):
            count = len(list(run))
            text = a_drug_a_line(grid.short_label(dose), count * _LETTERS_A_PATIENT)
            given = label(text, "note")
            given.setToolTip(tooltip(grid.label(dose)))
            given.setAlignment(Qt.AlignmentFlag.AlignCenter)
            table.addWidget(given, design + 1, first, 1, count)
            first += count
        step = label(_step(grid, answer) if answer else "…", "lead")
        alerts = opening.advice.alerts if opening else []
        parts = [step]
        if alerts:
            names = listed(dict.fromkeys(ALERT_NAMES[each.code] for each in alerts))
            parts.append(label(f"⚠ Alert: {names}", "warning"))
        if opening:
            step.setToolTip(
                tooltip("\n".join([*(each.text for each in alerts), opening.advice.reason]))
            )
        words = column(STRETCH, *parts, STRETCH, spacing=0, margin=GAP)
        table.addWidget(holder(words), design + 1, self._count + 1)
