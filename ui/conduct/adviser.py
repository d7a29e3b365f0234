"""Today's advice, worked out once for the page, its pathways, its summary and the projector."""

from contextlib import suppress

from PySide6.QtCore import QObject, Signal

from engine.common.problems import InputError
from engine.conduct.advice import Consultation
from engine.conduct.arms import ArmsConsultation
from engine.conduct.table import recorded_patients
from engine.patients.real import PatientList
from engine.study.model import Study
from ui.conduct.state import consulted_on, design_in_use, each_arm, question_about
from ui.state.document import Document
from ui.state.worker import Answerer

_OUTDATED = "This study's file has changed since it was opened here. Open the newer version first."
_MISSING = "This study's file is no longer where it was. Find it, or save this copy, first."


def why_outdated(document: Document) -> str:
    return _MISSING if document.is_missing else _OUTDATED


def _consulted(
    study: Study, design: str, traits: dict[str, str]
) -> Consultation | ArmsConsultation:
    consulted = consulted_on(study, design, traits)
    for each in each_arm(consulted):
        # Walked now, off the window's thread.
        assert each.past_cohorts is not None
    return consulted


class Adviser(QObject):
    changed = Signal()

    def __init__(self, parent: QObject, document: Document) -> None:
        super().__init__(parent)
        self._document, self._answerer = document, Answerer(self)
        self.next_patient: dict[str, str] = {}
        self._answerer.answered.connect(self.changed)
        document.outdated.connect(self.changed)

    def ask(self) -> Consultation | None:
        """`None` until it is ready, and whenever the file on disk is newer than this window.

        In a study with arms, it is that of the arm that is shown.
        """
        consulted = self.of_the_whole()
        return each_arm(consulted)[self._document.arm] if consulted else None

    def of_all_arms(self) -> ArmsConsultation | None:
        consulted = self.of_the_whole()
        return consulted if isinstance(consulted, ArmsConsultation) else None

    def trial(self) -> tuple[Study, PatientList] | None:
        """The study and the patients that the advice is on. An arm's study knows of the others."""
        if consulted := self.of_all_arms():
            return consulted.trials[self._document.arm]
        study = self._document.study
        return (study, recorded_patients(study)) if study and self.ask() else None

    def of_the_whole(self) -> Consultation | ArmsConsultation | None:
        if (study := self._document.whole_study) is None or self._document.check_file():
            return None
        traits, name = dict(self.next_patient), design_in_use(study)
        self._answerer.ask(
            question_about(study, traits),
            lambda _: _consulted(study, name, traits),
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

    def at_once(self) -> Consultation | None:
        """Patients may be added faster than the advice comes, so this waits for it."""
        study, consulted = self._document.whole_study, self.ask()
        if consulted is None and study is not None and not self.refusal:
            with suppress(InputError):
                found = _consulted(study, design_in_use(study), self.next_patient)
                return each_arm(found)[self._document.arm]
        return consulted
