"""Keeps a simulation running for the open study, and holds its latest results."""

import time
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import Any

from PySide6.QtCore import QObject, Signal

from engine.common.cancelling import Cancelled
from engine.common.cores import available_cores
from engine.results.equal_size import needs_equal_sizes, with_equal_sizes
from engine.results.robustness import needs_random_curves, with_random_curves
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.pool import WorkerPool
from engine.simulation.runner import ArmsRun, Run
from engine.simulation.snapshot import Snapshot
from engine.study.draft import Draft
from engine.study.model import Study
from ui.editing.scenarios import telling_scenario
from ui.state.document import Document
from ui.state.worker import Worker

_SETTLED_SECONDS = 20


class State(Enum):
    RUNNING = auto()
    COMPLETE = auto()
    STOPPED = auto()
    BLOCKED = auto()
    """The study has problems."""


def _is_wanting(snapshot: Snapshot) -> bool:
    return snapshot.lacks_measures or needs_equal_sizes(snapshot) or needs_random_curves(snapshot)


class LiveResults(QObject):
    updated = Signal()
    """There are other numbers to draw, or another scenario to show."""
    state_changed = Signal()

    def __init__(self, document: Document, parent: QObject) -> None:
        super().__init__(parent)
        self._document = document
        self.snapshot: Snapshot | None = None
        self.whole: ArmsSnapshot | None = None
        """The results of a study with arms. `snapshot` is then that of the arm that is shown."""
        self.state = State.BLOCKED
        self._chosen_scenario: int | None = None
        self._telling: tuple[Draft | None, int] = None, 0
        self._wanted: dict[str, Any] | None = None
        self._drawn: dict[str, Any] | None = None
        self._started = 0.0
        self._awaits_prior = self._is_checking = False
        self.pool = WorkerPool(available_cores())
        self._worker = Worker(self)
        self._worker.progressed.connect(self._receive)
        self._worker.succeeded.connect(self._receive)
        self._worker.failed.connect(self.stop)
        document.opened.connect(self._forget)
        document.changed.connect(self._follow_study)
        document.arm_shown.connect(self._show_arm)

    @property
    def is_stale(self) -> bool:
        """Whether the snapshot is of a study other than the one on the screen."""
        return self.snapshot is not None and self._drawn != self._wanted

    @property
    def is_final(self) -> bool:
        """Whether the results are complete, and each lead in them has been checked."""
        return self.state is State.COMPLETE and not self._is_checking

    @property
    def caveat(self) -> str:
        """What must stand beside the numbers, unless they are current and complete."""
        if self.is_stale:
            return "Out of date"
        if self.snapshot is None or self.snapshot.is_complete:
            return ""
        return f"Partial: {int(100 * self.snapshot.progress)}%"

    @property
    def seconds_left(self) -> float | None:
        """The time left, once there is enough of a run to judge by."""
        elapsed = time.monotonic() - self._started
        if self.state is not State.RUNNING or self.snapshot is None or self.is_stale:
            return None
        # A run's first seconds go on tables, and would make half a minute look like half an hour.
        if elapsed < (2 if self.snapshot.progress >= 0.1 else _SETTLED_SECONDS):
            return None
        return elapsed * (1 / self.snapshot.progress - 1)

    def scenario_among(self, count: int) -> int:
        """The scenario that is shown. Of generated ones, a telling one is shown first."""
        draft, chosen = self._document.draft, self._chosen_scenario
        if chosen is None and self._telling[0] is not draft:
            self._telling = draft, telling_scenario(draft)
        return max(min(self._telling[1] if chosen is None else chosen, count - 1), 0)

    @property
    def scenario(self) -> int:
        return self.scenario_among(len(self.snapshot.scenarios)) if self.snapshot else 0

    def show_scenario(self, scenario: int) -> None:
        if scenario >= 0 and scenario != self._chosen_scenario:
            self._chosen_scenario = scenario
            self.updated.emit()

    def start(self) -> None:
        study, shown = self._document.whole_study, self.scenario
        is_unlike = self.whole or self.snapshot is self._document.superseded
        earlier = None if is_unlike else self.snapshot
        if study is None:
            return

        def job(cancelled: Cancelled, publish: Callable[[Any], None]) -> Snapshot | ArmsSnapshot:
            if study.arms:
                return ArmsRun(study, self.pool, cancelled, publish, shown).finish()
            finished = Run(study, self.pool, cancelled, publish, shown, earlier).finish()
            if earlier and earlier.has_designs_of(finished):
                return replace(finished, random_curves=earlier.random_curves)
            return finished

        self._awaits_prior = self._document.is_preparing
        self._worker.submit(None if self._awaits_prior else job)
        self._started = time.monotonic()
        self._enter(State.RUNNING)

    def _round_off(self) -> None:
        """Adds what the verdict needs. The results stand meanwhile."""
        snapshot = self.snapshot
        self._is_checking = snapshot is not None and not self.whole and _is_wanting(snapshot)
        if snapshot is None or not self._is_checking:
            return

        def job(cancelled: Cancelled, _: Callable[[Snapshot], None]) -> Snapshot:
            def simulate(study: Study) -> Snapshot:
                return Run(study, self.pool, cancelled).finish()

            if snapshot.lacks_measures:
                return simulate(snapshot.study)
            # This is the quicker check, and the next round does the other.
            if needs_equal_sizes(snapshot):
                return with_equal_sizes(snapshot, simulate)
            return with_random_curves(snapshot, simulate)

        self._worker.submit(job)

    def stop(self) -> None:
        if self.state is State.RUNNING:
            self._worker.cancel()
            self._awaits_prior = False
            self._enter(State.STOPPED)

    def close(self) -> None:
        self._worker.close()
        self.pool.close()

    def _forget(self) -> None:
        self.snapshot = self.whole = self._chosen_scenario = self._wanted = self._drawn = None
        if saved := self._document.opened_with:
            self.snapshot = saved
            self._drawn = {} if saved is self._document.superseded else saved.study.essence()
        self.updated.emit()

    def _follow_study(self) -> None:
        study = self._document.whole_study
        wanted = None if study is None else study.essence()
        if wanted is not None and wanted == self._wanted and not self._awaits_prior:
            return
        self._wanted, self._awaits_prior = wanted, False
        if wanted is None:
            self._worker.cancel()
            self._enter(State.BLOCKED)
        elif self.snapshot is not None and self.snapshot.is_complete and not self.is_stale:
            self._worker.cancel()
            self._round_off()
            self._enter(State.COMPLETE)
        else:
            self.start()

    def _arm_in(self, whole: ArmsSnapshot) -> Snapshot | None:
        """An arm that has just been added has no results yet."""
        return next(iter(whole.arms[self._document.arm :]), None)

    def _show_arm(self) -> None:
        if self.whole:
            self.snapshot = self._arm_in(self.whole)
            self.updated.emit()

    def _receive(self, snapshot: Snapshot | ArmsSnapshot) -> None:
        self._drawn, self._is_checking = self._wanted, False
        if isinstance(snapshot, ArmsSnapshot):
            self.whole, self.snapshot = snapshot, self._arm_in(snapshot)
        else:
            self.whole, self.snapshot = None, snapshot
        if isinstance(snapshot, Snapshot) and snapshot.is_complete:
            self._document.finished = snapshot
            self._round_off()
        self.updated.emit()
        self._enter(State.COMPLETE if snapshot.is_complete else State.RUNNING)

    def _enter(self, state: State) -> None:
        self.state = state
        self.state_changed.emit()
