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
from ui.conduct.state import design_in_use, question_about
from ui.state.document import Document
from ui.state.worker import Answerer

_OUTDATED = "This study's file has changed since it was opened here. Open the newer version first."
_MISSING = "This study's file is no longer where it was. Find it, or save this copy, first."
_NO_ADVICE = "There is no advice, so the new row has the last patient's dose. Check it."
_NOT_DRAWN = (
    "No arm was drawn for this patient, so the row has the lowest. Set it to the arm that your "
    "randomisation service gave. To have one drawn here, remove the row and choose Draw."
)


def why_outdated(document: Document) -> str:
    return _MISSING if document.is_missing else _OUTDATED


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
            return "No advice.", why_outdated(self._document)
        if self._document.study is None:
            return "No advice yet.", "Fix the study's mistakes first."
        return (
            ("No advice yet.", "Fix the patient list first.")
            if self.refusal
            else ("Working it out…", "")
        )

    def new_row(self, study: Study) -> tuple[dict[str, Any], str]:
        """A new patient's dose and standing, as advised or else the last one's, and any caution.

        Rows may be added faster than advice comes, so this waits for it.
        """
        grid = DoseGrid.of(study)
        consulted = self.ask()
        if consulted is None:
            with suppress(InputError):
                patients = recorded_patients(study)
                consulted = consult(study, patients, design_in_use(study), self.next_patient)
        if consulted is None:
            return self._as_the_last(study), _NO_ADVICE
        step, looks, backfill = (
            consulted.step,
            consulted.status.looks,
            consulted.status.backfill,
        )
        if looks:
            is_given = step.dose >= 0 and not step.is_drawn
            dose = grid.as_recorded(step.dose if is_given else looks.doses[0])
            return dose | {"second_stage": True}, _NOT_DRAWN if step.is_drawn else ""
        if backfill.dose >= 0 and not step.may_join:
            return grid.as_recorded(backfill.dose) | {"backfill": True}, ""
        return grid.as_recorded(step.dose) if step.dose >= 0 else self._as_the_last(study), ""

    def _as_the_last(self, study: Study) -> dict[str, Any]:
        grid = DoseGrid.of(study)
        if leading := [each for each in study.trial.patients if not each.backfill]:
            return leading[-1].model_dump(
                mode="json", include={"dose", "regimen", "second_stage"}, exclude_unset=True
            )
        return grid.as_recorded(grid.index(study.start) if study.start else 0)
