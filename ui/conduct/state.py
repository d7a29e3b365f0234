"""What the parts of the Run the trial page share: the design in use, and today's patients."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QObject, Signal

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError
from engine.conduct.table import as_of_day
from engine.designs.catalogue.building import build_designs
from engine.report.protocol import protocol_design
from engine.study.model import Study
from ui.state.worker import Worker


def design_in_use(study: Study) -> str:
    designs = build_designs(study)
    if study.trial.design or study.trial.patients:
        return study.trial.design or designs[0].name
    return designs[protocol_design(study, designs)].name


def question_about(study: Study, *more: object) -> tuple[object, ...]:
    """Equal for two studies that would get the same advice."""
    return study.essence(), study.trial, design_in_use(study), as_of_day(study), *more


class Answerer(QObject):
    """Works out the answer to the latest question, off the window's thread."""

    answered = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.answer: Any = None
        """`None` while it is being worked out, so that an old one never passes for new."""
        self.refusal: InputError | None = None
        self._question: object = None
        self._worker = Worker(self)
        self._worker.succeeded.connect(self._receive)

    def ask(self, question: object, work: Callable[[Cancelled], Any]) -> None:
        if question == self._question:
            return
        self._question, self.answer, self.refusal = question, None, None

        def job(cancelled: Cancelled, _: object) -> Any:
            try:
                return work(cancelled)
            except InputError as error:
                return error

        self._worker.submit(job)

    def _receive(self, answer: Any) -> None:
        self.answer, self.refusal = (
            (None, answer) if isinstance(answer, InputError) else (answer, None)
        )
        self.answered.emit()
