"""The end of a trial: closing it with a declared dose, and writing its final report."""

from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QDialog, QFormLayout, QLineEdit, QWidget

from engine.common.arrays import NO_DOSE
from engine.common.wording import capitalised, counted
from engine.conduct.advice import Consultation
from engine.conduct.table import as_of_day, recorded_patients
from engine.files.disk import NOT_PUBLIC, write_atomically
from engine.report.blocks import Report
from engine.report.final_arms import ArmsFinalReport, final_report_of
from engine.report.final_report import FinalReport
from engine.report.standing import Closure, seen_at, sought
from engine.report.trial_tables import selection_in_words
from engine.study.model import Study
from ui.conduct.adviser import Adviser
from ui.conduct.state import design_in_use, each_arm
from ui.editing.decisions import with_trial_closed
from ui.protocol.files import FINAL_KINDS, final_report_file
from ui.state.document import Document
from ui.widgets import dialogs
from ui.widgets.basic import STRETCH, Picker, button, column, label, row, set_role
from ui.widgets.messages import Messages
from ui.widgets.theme import GAP, WIDE
from ui.widgets.waiting import waiting_for


class ClosingForm(QDialog):
    def __init__(self, parent: QWidget, consulted: Consultation) -> None:
        super().__init__(parent)
        noun = consulted.data.study.noun
        self.setWindowTitle(f"Close the {noun}")
        self._consulted, design, looks = consulted, consulted.data.design, consulted.status.looks
        self._doses = [NO_DOSE, *np.flatnonzero(design.usable).tolist()]
        name, labels = sought(design), list(map(design.label, self._doses[1:]))
        self.mtd, self.phase_two = Picker(f"The {name}"), Picker("The recommended phase II dose")
        selected = int(consulted.status.conclusion.selected[0]) if consulted.data.rows else NO_DOSE
        final = looks.final_dose if looks and looks.final_dose != selected else NO_DOSE
        self.mtd.offer(["None", *labels], self._doses.index(max(selected, NO_DOSE)))
        self.phase_two.offer([f"The same as the {name}", *labels], self._doses.index(final))
        self.reason = QLineEdit(
            maxLength=1000, placeholderText="It goes in the log and the final report"
        )
        self.reason.setAccessibleName("Why the trial ends with these doses")
        self.seen, self.messages = label(role="muted"), Messages(9)
        self.close_trial = button(f"Close the {noun}", self.accept, "primary")
        self.close_trial.setDefault(True)
        form = QFormLayout(horizontalSpacing=WIDE, verticalSpacing=GAP)
        rows = {
            capitalised(name): self.mtd,
            "": self.seen,
            "Phase II dose": self.phase_two,
            "Why": self.reason,
        }
        for words, editor in rows.items():
            form.addRow(label(words, "strong", wraps=False), editor)
        own = selection_in_words(consulted, "no dose")
        self.setLayout(
            column(
                label(f"What has the {noun} found?", "lead"),
                label(f"On these data {design.name} selects {own}."),
                form,
                self.messages,
                STRETCH,
                row(STRETCH, button("Cancel", self.reject), self.close_trial),
                margin=WIDE,
                spacing=GAP + 4,
            )
        )
        self.setMinimumSize(620, 340)
        for signal in (self.mtd.activated, self.phase_two.activated, self.reason.textChanged):
            signal.connect(self._refresh)
        self._refresh()

    @property
    def doses(self) -> tuple[int, int]:
        return self._doses[self.mtd.currentIndex()], self._doses[self.phase_two.currentIndex()]

    def _refresh(self) -> None:
        consulted, (mtd, _) = self._consulted, self.doses
        chosen = np.isin(np.arange(consulted.data.design.doses), self.doses)
        alerts = consulted.opinion.on(
            chosen & False, chosen, has_ended=True, lead="You would declare"
        )
        awaited = len(consulted.advice.awaiting)
        pending = [f"An outcome is still awaited for {counted(awaited, 'patient')}."] * bool(
            awaited
        )
        self.seen.setText("" if mtd == NO_DOSE else f"{capitalised(seen_at(consulted, mtd))}.")
        self.messages.say([each.text for each in alerts], pending)
        self.close_trial.setEnabled(bool(self.reason.text().strip()))


def write_final_report(parent: QWidget, study: Study, name: str) -> Path | None:
    """Asks where, and gives the file if it was written."""
    written: list[Path] = []

    def prepared() -> tuple[FinalReport | ArmsFinalReport, Report]:
        final = final_report_of(
            study, recorded_patients(study), design_in_use(study), as_of_day(study)
        )
        return final, final.report()

    def write(path: Path) -> None:
        final, report = waiting_for(parent, "Writing the report…", prepared)
        write_atomically(
            path, final_report_file(final, report, path.suffix.lower()), mode=NOT_PUBLIC
        )
        written.append(path)

    dialogs.write_somewhere(
        parent, write, partial(dialogs.file_to_write, parent, "Save the report", name, FINAL_KINDS)
    )
    return written[0] if written else None


class Ending(QWidget):
    """Stands under the advice once the trial has stopped."""

    def __init__(self, document: Document, adviser: Adviser) -> None:
        super().__init__()
        self._document, self._adviser = document, adviser
        self.form: ClosingForm | None = None
        self.close_trial = button("Close the trial…", self._open_form, "primary")
        self.report, self.messages = button("Write the final report", self._write), Messages()
        self.setLayout(column(row(self.close_trial, self.report, STRETCH), self.messages))
        self.hide()

    def offer(self, consulted: Consultation | None) -> None:
        self.setVisible(consulted is not None and consulted.advice.stop)
        if consulted is None:
            self.messages.say()
            return
        is_closed = Closure.of(consulted) is not None
        self.close_trial.setVisible(not is_closed)
        self.close_trial.setText(f"Close the {consulted.data.study.noun}…")
        set_role(self.report, "primary" * is_closed)

    def _open_form(self) -> None:
        if (consulted := self._adviser.ask()) is None:
            return
        if self.form is not None:
            self.form.deleteLater()
        form = self.form = ClosingForm(self, consulted)

        def close() -> None:
            if self._adviser.ask() is consulted:
                draft, reason = self._document.draft, form.reason.text().strip()
                self._document.record(with_trial_closed(draft, consulted, *form.doses, reason))

        form.accepted.connect(close)
        form.open()

    def _write(self) -> None:
        study, consulted = self._document.whole_study, self._adviser.of_the_whole()
        if study and consulted and (path := write_final_report(self, study, "Final report")):
            arms = [each for each in each_arm(consulted) if each.patients or not each.advice.stop]
            what = "every arm" if study.arms else "the trial"
            marked = f" It is marked as interim until you close {what}."
            marked *= not all(map(Closure.of, arms))
            self.messages.say(note=f"Saved as {path}.{marked}")
