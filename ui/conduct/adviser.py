"""Today's advice, worked out once for the page, its pathways, its summary and the projector."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QObject, Signal

from engine.common.problems import InputError
from engine.conduct.advice import Consultation, consult
from engine.conduct.table import recorded_patients
from engine.study.doses import DoseGrid
from engine.study.model import Study
from ui.conduct.state import Answerer, design_in_use, question_about
from ui.state.document import Document

OUTDATED = "This study's file has changed since it was opened here. Open the newer version first."


class Adviser(QObject):
    changed = Signal()

    def __init__(self, parent: QObject, document: Document) -> None:
        super().__init__(parent)
        self._document, self._answerer = document, Answerer(self)
        self.next_patient: dict[str, str] = {}
        self._answerer.answered.connect(self.changed)
        document.outdated.connect(self.changed)

    def ask(self) -> Consultation | None:
        """`None` until it is ready, and whenever the file on disk is newer than this window."""
        if (study := self._document.study) is None or self._document.check_file():
            return None
        traits, name = dict(self.next_patient), design_in_use(study)
        self._answerer.ask(
            question_about(study, traits),
            lambda _: consult(study, replace(recorded_patients(study), as_of=None), name, traits),
        )
        return self._answerer.answer

    @property
    def refusal(self) -> InputError | None:
        return self._answerer.refusal

    def why_none(self) -> tuple[str, str]:
        """A headline and a remedy."""
        if self._document.is_outdated:
            return "No advice.", OUTDATED
        if self._document.study is None:
            return "No advice yet.", "Mend the study's mistakes first."
        return (
            ("No advice yet.", "Mend the patient list first.")
            if self.refusal
            else ("Working it out…", "")
        )

    def usual_dose(self, study: Study) -> dict[str, Any]:
        """For a new row: what is advised, or else the last patient's.

        Rows may be added faster than advice comes, so this waits for it.
        """
        grid = DoseGrid(study.agents)
        consulted = self.ask()
        if consulted is None and not self._document.is_outdated:
            with suppress(InputError):
                patients = recorded_patients(study)
                consulted = consult(study, patients, design_in_use(study), self.next_patient)
        if consulted and consulted.step.dose >= 0:
            return grid.as_recorded(consulted.step.dose)
        if leading := [each for each in study.trial.patients if not each.backfill]:
            return leading[-1].model_dump(
                mode="json", include={"dose", "regimen"}, exclude_unset=True
            )
        return grid.as_recorded(grid.index(study.start) if study.start else 0)
