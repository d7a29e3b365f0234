"""Runs a study's tasks, here or on worker processes, and merges what comes back."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import chain

from engine.common.cancelling import Cancelled, CancelledError, never
from engine.simulation.cluster import ClusterPool
from engine.simulation.pool import WorkerPool
from engine.simulation.snapshot import Snapshot
from engine.simulation.tally import Tally
from engine.simulation.tasks import Task, Workbench
from engine.study.model import Study

Pool = WorkerPool | ClusterPool

_SECONDS_BETWEEN_SNAPSHOTS = 0.1
_SECONDS_TO_JUDGE_PACE = 0.15
_SECONDS_TO_START_WORKERS = 1.5
"""A run with less than this left is over sooner without them."""


def timed_run(study: Study, jobs: int, scheduler: str | None = None) -> tuple[Snapshot, float]:
    started = time.perf_counter()
    with WorkerPool(jobs) if scheduler is None else ClusterPool(scheduler) as pool:
        snapshot = Run(study, pool if pool.size > 1 else None).finish()
        return snapshot, time.perf_counter() - started


class Run:
    """One simulation. The calling thread does the tasks itself until the pool is ready."""

    def __init__(
        self,
        study: Study,
        pool: Pool | None = None,
        cancelled: Cancelled = never,
        publish: Callable[[Snapshot], None] | None = None,
        shown_scenario: int | None = None,
    ) -> None:
        self._workbench = Workbench(study)
        self._pool, self._cancelled, self._publish = pool, cancelled, publish
        self._waiting = self._workbench.tasks(shown_scenario)
        self._running: dict[Future[Tally], Task] = {}
        self._tallies: dict[tuple[int, int], Tally] = {}
        self._started = self._published = time.perf_counter()
        self._shown, self._has_shown = shown_scenario or 0, False
        self._last: Snapshot | None = None

    def finish(self) -> Snapshot:
        """Run to the end, or raise `CancelledError`."""
        if self._pool is not None:
            self._pool.begin_run(self._workbench.study)
            if self._workbench.is_long:
                self._pool.start()
        try:
            while self._advance():
                if self._cancelled():
                    raise CancelledError
                self._publish_if_due()
        finally:
            if self._pool is not None:
                self._pool.end_run()
        return self._snapshot().worked_out(self._last)

    def _advance(self) -> bool:
        """Do some of the work, and say whether there was any."""
        pool = self._pool
        if pool is not None and not pool.is_ready and self._is_worth_workers():
            pool.start()
        if pool is not None and pool.is_ready:
            return self._advance_on(pool)
        if task := next(self._waiting, None):
            self._add(task, self._workbench.run(task, self._cancelled))
        return task is not None

    def _is_worth_workers(self) -> bool:
        elapsed, progress = time.perf_counter() - self._started, self._snapshot().progress
        if elapsed < _SECONDS_TO_JUDGE_PACE or not progress:
            return False
        return elapsed * (1 / progress - 1) > _SECONDS_TO_START_WORKERS

    def _advance_on(self, pool: Pool) -> bool:
        unsent: list[Task] = []
        try:
            while len(self._running) < 2 * pool.size and (task := next(self._waiting, None)):
                unsent = [task]
                self._running[pool.submit(task)] = task
                unsent = []
            if not self._running:
                return False
            for future in wait(self._running, 0.02, FIRST_COMPLETED).done:
                self._add(self._running[future], future.result())
                del self._running[future]
        except BrokenExecutor:
            # A worker died, so its tasks are done here. They give the same numbers.
            pool.give_up()
            self._waiting = chain(unsent, list(self._running.values()), self._waiting)
            self._running.clear()
        return True

    def _add(self, task: Task, tally: Tally) -> None:
        key = task.design, task.scenario
        self._tallies[key] = self._tallies[key] + tally if key in self._tallies else tally

    def _publish_if_due(self) -> None:
        now = time.perf_counter()
        # The first goes out as soon as every design has a tally in the scenario that is shown.
        designs = range(len(self._workbench.designs))
        is_first = not self._has_shown and all(
            (each, self._shown) in self._tallies for each in designs
        )
        self._has_shown |= is_first
        is_due = is_first or now - self._published > _SECONDS_BETWEEN_SNAPSHOTS
        if self._publish is not None and self._tallies and is_due:
            self._last = self._snapshot().worked_out(self._last)
            self._publish(self._last)
            self._published = time.perf_counter()

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._workbench, dict(self._tallies))
