"""Where the team records what it chose, and takes away the meeting's summary."""

from functools import partial
from pathlib import Path

from PySide6.QtGui import QImage
from PySide6.QtWidgets import QCheckBox, QFrame, QLineEdit

from engine.common.wording import counted, listed
from engine.conduct.advice import Consultation
from engine.conduct.alerts import ALERT_NAMES
from engine.conduct.forecast import Forecasting, affordable_trials, obstacle_to_forecast
from engine.conduct.table import as_of_day, recorded_patients
from engine.conduct.what_if import WhatIf
from engine.designs.catalogue.scenarios import scenarios_of
from engine.files.disk import NOT_PUBLIC, write_atomically
from engine.report.blocks import Figure, Report
from engine.report.dose_meeting import annex_of, arms_meeting, dose_meeting
from ui.conduct.adviser import Adviser
from ui.conduct.ending import write_final_report
from ui.editing.decisions import (
    Choice,
    choices_in,
    objections,
    overrules,
    usual_size,
    with_decision,
)
from ui.protocol.files import document_file, trial_pictures
from ui.protocol.printing import print_report
from ui.state.document import Document
from ui.widgets import dialogs
from ui.widgets.basic import STRETCH, Picker, button, column, label, row
from ui.widgets.messages import Messages
from ui.widgets.theme import GAP, SMALL
from ui.widgets.waiting import waiting_for

_MOST_PATIENTS = 12
_FITS_THE_LIST = 29
_SAVE_FIRST = "Save the study first. Each allocation is written to its file as it is drawn."
_ENDED = "The {} has ended. To start it again, choose that in the list and give the reason."
_ANNEX_WORK = 10_000_000
_ENTER_FIRST = "Add the patient who has been allocated, before the next arm is drawn."


class DecisionCard(QFrame):
    def __init__(self, document: Document, adviser: Adviser) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self._document, self._adviser = document, adviser
        self._offered_for: Consultation | None = None
        self._choices: list[Choice] = []
        self.choice, self.patients = (
            Picker("What the team chose", 4),
            Picker("How many patients", 4),
        )
        self.choice.activated.connect(self._offer_sizes)
        self.note = QLineEdit(maxLength=1000)
        self.note.setAccessibleName("Reason for the decision")
        self.note.setPlaceholderText("Reason, needed against the advice or an alert")
        self.record = button("Record", self._record, "primary")
        self.summary, self.printout = (
            button("Save the pack…", self._save_summary, "link"),
            button("Print it…", self._print_summary, "link"),
        )
        self.summary.setToolTip("What a safety committee needs for its decision, as PDF or Word")
        self.annex = QCheckBox("Add what-ifs to it")
        self.annex.setToolTip(
            "Adds an annex with other outcomes, priors and designs, and the forecast"
        )
        self.interim = button("Interim report…", self._write_interim, "link")
        self.messages, self.in_full = Messages(), label(role="strong")
        self.setLayout(
            column(
                # Above the buttons, so that they stay put when it appears.
                self.messages,
                row(
                    label("The team chose", "strong", wraps=False),
                    self.choice,
                    self.patients,
                    STRETCH,
                ),
                self.in_full,
                row(self.note, self.record),
                row(self.summary, self.printout, STRETCH, spacing=0),
                row(self.annex, STRETCH, self.interim, spacing=0),
                spacing=SMALL + 2,
                margin=GAP + 2,
            )
        )

    def offer(self, consulted: Consultation | None) -> None:
        self.setEnabled(consulted is not None)
        if consulted is self._offered_for:
            return
        self._offered_for = consulted
        self.messages.say()
        if consulted is None:
            return
        self._choices, advised = choices_in(consulted), Choice.of(consulted, consulted.step)
        if consulted.step.is_team_stop:
            # To start a trial again must take more than one click.
            advised = Choice("stop")
        elif consulted.step.decided and consulted.step.is_after_escalation:
            advised = Choice("allocate")
        kinds, wanted = (
            [(each.action, each.dose) for each in self._choices],
            (advised.action, advised.dose),
        )
        self.choice.offer(
            [each.in_words(consulted) for each in self._choices],
            kinds.index(wanted) if wanted in kinds else -1,
        )
        self.interim.setVisible(bool(consulted.patients) and not consulted.advice.stop)
        self.annex.setVisible(not self._document.has_arms)
        self._offer_sizes()

    def _offer_sizes(self) -> None:
        at, consulted = self.choice.currentIndex(), self._offered_for
        is_dose = at >= 0 and self._choices[at].action == "treat"
        self.patients.setVisible(is_dose)
        self.record.setText(
            "Draw" if at >= 0 and self._choices[at].action == "allocate" else "Record"
        )
        self.in_full.setText(self.choice.currentText())
        self.in_full.setVisible(len(self.in_full.text()) > _FITS_THE_LIST)
        if is_dose and consulted:
            usual = usual_size(consulted, self._choices[at].dose)
            sizes = range(1, max(usual, _MOST_PATIENTS) + 1)
            self.patients.offer([counted(each, "patient") for each in sizes], usual - 1)

    def _current(self) -> Consultation | None:
        """The advice on the screen, unless the file or the day has changed under it."""
        self._document.about_to_save.emit()
        shown = self._offered_for
        return shown if self._adviser.ask() is shown else None

    def _record(self) -> None:
        if (consulted := self._current()) is None:
            return
        if (at := self.choice.currentIndex()) < 0:
            is_allocated = consulted.step.is_after_escalation
            ended = _ENDED.format(consulted.data.study.noun)
            said = _ENTER_FIRST if is_allocated else "Choose a dose."
            self.messages.say([ended if consulted.step.is_team_stop else said])
            return
        choice, note = self._choices[at], self.note.text().strip()
        if choice.action == "treat":
            choice = Choice("treat", choice.dose, self.patients.currentIndex() + 1)
        if not note and (need := _need_of_a_note(consulted, choice)):
            self.messages.say([f"{need} Give the reason."])
            self.note.setFocus()
        elif choice.action == "allocate" and self._document.path is None:
            self.messages.say([_SAVE_FIRST])
        elif self._is_confirmed(consulted, choice) and self._current():
            draft, traits = self._document.draft, self._adviser.next_patient
            self._document.record(with_decision(draft, consulted, choice, note, traits))
            self.note.clear()
            if choice.action == "allocate":
                # Or else closing without a save would allow a second draw.
                self._document.save_wanted.emit()

    def _is_confirmed(self, consulted: Consultation, choice: Choice) -> bool:
        if choice.action != "treat" or not overrules(consulted, choice):
            return True
        against = [each.text for each in objections(consulted, choice)]
        is_closed, answers = consulted.belief.closed[choice.dose], ("Record it anyway", "Cancel")
        if not (against or is_closed):
            return True
        name = consulted.data.design.label(choice.dose)
        return answers[0] == dialogs.ask(
            self,
            f"The design has closed {name}." if is_closed else f"An alert speaks against {name}.",
            "\n\n".join(against) or "A rule of the design forbids this dose.",
            answers,
            safest=1,
        )

    def _pack(self, consulted: Consultation) -> tuple[Report, dict[Figure, QImage]]:
        study, traits, has_annex = (
            self._document.study,
            self._adviser.next_patient,
            self.annex.isChecked(),
        )
        assert study is not None
        day = as_of_day(study)
        if arms := self._adviser.of_all_arms():
            pack = waiting_for(self, "Writing the pack…", partial(arms_meeting, arms, day))
            return pack, trial_pictures(pack, arms, day)

        def written() -> Report:
            annex = []
            if has_annex:
                trials = affordable_trials(consulted, len(scenarios_of(study)) + 1, _ANNEX_WORK)
                what_if = WhatIf(study, recorded_patients(study), consulted, traits)
                has_none = obstacle_to_forecast(consulted.data.design)
                ahead = None if has_none else Forecasting.of(consulted, trials).run()
                annex = annex_of(what_if, {}, ahead)
            return dose_meeting(consulted, day, traits, annex)

        pack = waiting_for(self, "Writing the pack…", written)
        return pack, trial_pictures(pack, consulted, day)

    def _save_summary(self) -> None:
        if (consulted := self._current()) is None:
            return

        def write(path: Path) -> None:
            content = document_file(*self._pack(consulted), path.suffix.lower())
            write_atomically(path, content, mode=NOT_PUBLIC)
            self.messages.say(note=f"Saved as {path}")

        name, kinds = (
            f"Dose meeting {as_of_day(consulted.data.study)}",
            {".pdf": "PDF", ".docx": "Word"},
        )
        choose = partial(dialogs.file_to_write, self, "Save the pack", name, kinds)
        dialogs.write_somewhere(self, write, choose)

    def _print_summary(self) -> None:
        if (consulted := self._current()) is not None:
            print_report(self, *self._pack(consulted))

    def _write_interim(self) -> None:
        study = self._document.whole_study
        if (
            self._current()
            and study
            and (path := write_final_report(self, study, "Interim report"))
        ):
            self.messages.say(note=f"Saved as {path}")


def _need_of_a_note(consulted: Consultation, choice: Choice) -> str:
    if choice.action == "resume":
        return f"This would start the {consulted.data.study.noun} again."
    if alerts := objections(consulted, choice):
        return f"An alert speaks against that: {listed(ALERT_NAMES[each.code] for each in alerts)}."
    return "That differs from the design's advice." if overrules(consulted, choice) else ""
