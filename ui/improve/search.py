"""What the tabs of the Improve page share: a search that runs on request, in the background."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from PySide6.QtWidgets import QLabel, QLineEdit, QProgressBar, QWidget

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError
from engine.results.comparison import Comparison
from engine.results.figures import BY_KEY
from engine.simulation.pool import WorkerPool
from engine.simulation.runner import Run
from engine.simulation.snapshot import Simulate
from engine.study.draft import is_number
from engine.study.model import Study
from ui.editing.typed import read_percent
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.state.worker import Worker
from ui.widgets.basic import (
    STRETCH,
    Part,
    button,
    card,
    column,
    holder,
    label,
    row,
    scrolling,
    set_width,
)
from ui.widgets.messages import Messages
from ui.widgets.page import View

AnswerT = TypeVar("AnswerT")
Search = Callable[[Simulate, Cancelled], Any]
_STANDING = [BY_KEY[key] for key in ("correct_selection", "patients_above_mtd", "total_patients")]


class PercentBox(QLineEdit):
    """A goal or a cap for one search. It is no part of the study."""

    def __init__(self, name: str, text: str) -> None:
        super().__init__(text)
        self.setAccessibleName(name)
        set_width(self, 56)

    @property
    def share(self) -> float | None:
        value = read_percent(self.text())
        return value if is_number(value) and 0 < value <= 1 else None

    def between(self, before: str, after: str) -> tuple[QLabel, QWidget, QLabel]:
        return label(before, wraps=False), self, label(after, wraps=False)


class Searcher:
    """One thread and one pool serve every tab, so a new search ends the last."""

    def __init__(self, worker: Worker, pool: WorkerPool) -> None:
        self.worker, self._pool = worker, pool
        self.owner: SearchView[Any] | None = None

    def start(self, owner: "SearchView[Any]", search: Search) -> None:
        self.stop()
        self.owner, pool = owner, self._pool

        def job(cancelled: Cancelled, publish: Callable[[Any], None]) -> Any:
            def simulate(study: Study) -> Any:
                return Run(
                    study, pool, cancelled, lambda snapshot: publish(snapshot.progress)
                ).finish()

            try:
                return search(simulate, cancelled)
            except InputError as refusal:
                return refusal

        self.worker.submit(job)

    def stop(self) -> None:
        self.worker.cancel()
        owner, self.owner = self.owner, None
        if owner is not None:
            owner.refresh()

    def close(self) -> None:
        self.worker.close()
        self._pool.close()


class SearchView(View, Generic[AnswerT]):
    verb = "Run"
    promise = ""
    """What the search will show, for a tab that has no answer yet."""

    def __init__(self, document: Document, live: LiveResults, searcher: Searcher) -> None:
        super().__init__(document, live)
        self._searcher = searcher
        self.answer: AnswerT | None = None
        self._asked_of: object = None
        self.run = button(self.verb, self._run_or_stop, "primary")
        self.bar = QProgressBar(textVisible=False)
        self.bar.setAccessibleName("Progress of the search")
        self.messages = Messages()
        self.findings = holder(column())
        self.standing = ResultTable("The study as it stands")
        self._promise = label()
        self._waiting = holder(column(card(self._promise), self.standing, STRETCH))
        live.state_changed.connect(self._show_standing)
        searcher.worker.progressed.connect(self._progress)
        searcher.worker.succeeded.connect(self._receive)
        document.changed.connect(self._forget_if_changed)

    def lay_out(self, explanation: str, controls: list[Part], *findings: Part) -> None:
        self.findings = holder(column(*findings))
        top = (
            label(explanation, "muted"),
            row(*controls, self.run, STRETCH),
            self.bar,
            self.messages,
        )
        self.setLayout(column(*top, scrolling(column(self.findings, self._waiting))))

    def search(self, study: Study) -> Search:
        """The work to do in the background. It may raise `InputError`."""
        raise NotImplementedError

    def show_answer(self, answer: AnswerT) -> None:
        raise NotImplementedError

    @property
    def is_running(self) -> bool:
        return self._searcher.owner is self

    def refresh(self) -> None:
        self.run.setText("Stop" if self.is_running else self.verb)
        self.run.setEnabled(self.document.study is not None)
        self.bar.setVisible(self.is_running)
        self.findings.setVisible(self.answer is not None)
        if self.answer is not None:
            self.show_answer(self.answer)
        opening = "Working it out…" if self.is_running else f"Press “{self.verb}”."
        self._promise.setText(f"{opening} {self.promise}")
        self._waiting.setVisible(self.answer is None)
        self._show_standing()

    def _show_standing(self) -> None:
        snapshot = self.live.snapshot if self.live.state is State.COMPLETE else None
        self.standing.setVisible(snapshot is not None)
        if snapshot is not None and self._waiting.isVisibleTo(self) and self.isVisible():
            comparison = Comparison(snapshot)
            caption = f"The study as it stands. {comparison.scope()}."
            self.standing.show_table(comparison.overview(_STANDING), caption)

    def _forget_if_changed(self) -> None:
        """An answer about another study must not stay on the screen."""
        study = self.document.study
        if self._asked_of is not None and self._asked_of != (study and study.essence()):
            self.answer = self._asked_of = None
            self.messages.say()
            if self.is_running:
                self._searcher.stop()
        self.refresh_if_visible()

    def _run_or_stop(self) -> None:
        study = self.document.study
        if self.is_running or study is None:
            self._searcher.stop()
            return
        try:
            search = self.search(study)
        except InputError as error:
            self.messages.say([str(error)])
            return
        self.answer, self._asked_of = None, study.essence()
        self.messages.say()
        self.bar.setRange(0, 0)
        self._searcher.start(self, search)
        self.refresh()

    def _progress(self, share: float) -> None:
        if self.is_running:
            self.bar.setRange(0, 1000)
            self.bar.setValue(int(1000 * share))

    def _receive(self, answer: Any) -> None:
        if self.is_running:
            if isinstance(answer, InputError):
                self.messages.say([str(answer)])
            else:
                self.answer = answer
            self._searcher.stop()
