"""Runs a study's tasks, here or on worker processes, and merges what comes back."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Generic, TypeVar

from engine.common.cancelling import Cancelled, CancelledError, cancelled_by_ctrl_c, never
from engine.common.cores import at_most
from engine.simulation.arms import ArmsSimulator, ArmsSnapshot
from engine.simulation.cluster import ClusterPool
from engine.simulation.exact_tallies import exact_tallies
from engine.simulation.pool import WorkerPool
from engine.simulation.snapshot import Snapshot
from engine.simulation.tally import Tally
from engine.simulation.tasks import Simulator
from engine.simulation.workload import Task, Workload
from engine.study.model import Study

Pool = WorkerPool | ClusterPool

_SECONDS_BETWEEN_SNAPSHOTS = 0.1
_PAIRS_A_SECOND = 10_000
"""A snapshot of many designs and scenarios takes long to read, so such come less often."""
_TASKS_IN_VIEW = 64
_WORK_FOR_WORKERS = 8_000_000
_SECONDS_TO_JUDGE_PACE = 0.15
_SECONDS_TO_START_WORKERS = 1.0
"""A run with less than this left is over sooner without them."""


SnapshotT = TypeVar("SnapshotT", Snapshot, ArmsSnapshot)
Exact = Iterator[tuple[tuple[int, int], Tally]]


def _timed(
    kind: Callable[[Study, Pool | None, Cancelled], "_Run[SnapshotT]"],
    study: Study,
    jobs: int,
    scheduler: str | None = None,
) -> tuple[SnapshotT, float]:
    started = time.perf_counter()
    pool = WorkerPool.beside_caller(jobs) if scheduler is None else ClusterPool(scheduler)
    with pool, at_most(jobs), cancelled_by_ctrl_c() as cancelled:
        snapshot = kind(study, pool if pool.size else None, cancelled).finish()
        return snapshot, time.perf_counter() - started


def timed_run(study: Study, jobs: int, scheduler: str | None = None) -> tuple[Snapshot, float]:
    return _timed(Run, study, jobs, scheduler)


def timed_arms_run(
    study: Study, jobs: int, scheduler: str | None = None
) -> tuple[ArmsSnapshot, float]:
    return _timed(ArmsRun, study, jobs, scheduler)


class _Run(ABC, Generic[SnapshotT]):
    """One simulation. The calling thread does the tasks itself until the pool is ready."""

    def __init__(
        self,
        simulator: Workload,
        pool: Pool | None,
        cancelled: Cancelled,
        publish: Callable[[SnapshotT], None] | None,
        shown_scenario: int | None,
        finished: dict[tuple[int, int], Tally],
        exact: Exact | None = None,
    ) -> None:
        self._simulator, self._pool, self._cancelled = simulator, pool, cancelled
        self._publish: Callable[[SnapshotT], None] | None = publish
        self._tallies, self._carried = finished, set(finished)
        self._last: SnapshotT | None = None
        self._exact, self._is_enumerating = exact or iter(()), exact is not None
        self._work, self._done = self._simulator.work_besides(self._carried), 0.0
        self._waiting = (
            task for task in self._simulator.tasks(shown_scenario) if task.pair not in self._carried
        )
        self._next: list[Task] = []
        self._running: dict[Future[Tally], Task] = {}
        self._started = self._published = time.perf_counter()
        self._interval = _SECONDS_BETWEEN_SNAPSHOTS
        self._shown, self._has_shown = shown_scenario or 0, False

    def finish(self) -> SnapshotT:
        """Run to the end, or raise `CancelledError`."""
        if self._pool is not None:
            self._pool.begin_run(self._simulator.study)
            is_exact = self._is_enumerating and self._simulator.study.simulation.exact is True
            if self._work > _WORK_FOR_WORKERS and not is_exact:
                self._pool.start()
        try:
            while self._advance():
                if self._cancelled():
                    raise CancelledError
                self._publish_if_due()
        finally:
            if self._pool is not None:
                self._pool.end_run()
        return self._snapshot()

    def _advance(self) -> bool:
        """Do some of the work, and say whether there was any."""
        pool = self._pool
        # Someone who is watching gets simulated numbers first, since those come sooner.
        is_unwatched = self._publish is None or self._has_shown
        if self._is_enumerating and (is_unwatched or not self._has_waiting(1)):
            self._add_next_exact()
            return True
        self._tend_pool()
        works_here = pool is None or pool.shares_work or not pool.is_ready
        if works_here and self._has_waiting(1):
            task = self._take(is_for_here=True)
            self._add(task, self._run_here(task))
            return True
        wait(self._running, 0.02, FIRST_COMPLETED)
        return bool(self._running) or self._has_waiting(1) or self._is_enumerating

    def _add_next_exact(self) -> None:
        """Add an exact result, in place of whatever was simulated of its design and scenario."""
        if (found := next(self._exact, None)) is None:
            self._is_enumerating = False
            return
        pair, tally = found
        replaced = self._tallies[pair].trials if pair in self._tallies else 0
        self._done += self._simulator.cost(pair[0]) * (tally.trials - replaced)
        self._tallies[pair] = tally
        self._carried.add(pair)
        self._next = [task for task in self._next if task.pair != pair]

    @property
    def _is_beside_workers(self) -> bool:
        return self._pool is not None and self._pool.shares_work and self._pool.is_started

    def _run_here(self, task: Task) -> Tally:
        if not self._is_beside_workers:
            return self._simulator.run(task, self._between_cohorts)
        # One cohort can take a second, in which the workers would run out of tasks.
        abandoned = threading.Event()
        with ThreadPoolExecutor(1) as beside:
            try:
                own = beside.submit(self._simulator.run, task, abandoned.is_set)
                while own not in wait([own, *self._running], 0.02, FIRST_COMPLETED).done:
                    if self._between_cohorts():
                        raise CancelledError
                return own.result()
            finally:
                abandoned.set()

    def _has_waiting(self, count: int) -> bool:
        self._next.extend(islice(self._waiting, max(count - len(self._next), 0)))
        return len(self._next) >= count

    def _take(self, *, is_for_here: bool) -> Task:
        """Sharing from opposite ends keeps a design, and all it remembers, in one process."""
        if not self._is_beside_workers:
            return self._next.pop(0)
        self._has_waiting(_TASKS_IN_VIEW)
        self._next.sort(key=lambda task: (self._simulator.cost(task.design), task.design))
        return self._next.pop(-is_for_here)

    def _between_cohorts(self) -> bool:
        self._tend_pool()
        return self._cancelled()

    def _tend_pool(self) -> None:
        """Take in what the workers have done, and give them more."""
        if (pool := self._pool) is None:
            return
        if not pool.is_ready and not self._running:
            if self._is_worth_workers():
                pool.start()
            return
        unsent: list[Task] = []
        try:
            pool.check_workers()
            for future in [each for each in self._running if each.done()]:
                self._add(self._running[future], future.result())
                del self._running[future]
            # A worker holds a spare task, except near the end, when another might be idle.
            while self._has_waiting(1) and len(self._running) < pool.size * (
                1 + self._has_waiting(2 * pool.size + 2)
            ):
                unsent = [self._take(is_for_here=False)]
                self._running[pool.submit(unsent[0])] = unsent[0]
                unsent = []
        except BrokenExecutor:
            # A worker died, so its tasks are done here. They give the same numbers.
            pool.give_up()
            self._next[:0] = [*unsent, *self._running.values()]
            self._running.clear()

    def _is_worth_workers(self) -> bool:
        elapsed = time.perf_counter() - self._started
        if elapsed < _SECONDS_TO_JUDGE_PACE or not self._done:
            return False
        return elapsed * (self._work / self._done - 1) > _SECONDS_TO_START_WORKERS

    def _add(self, task: Task, tally: Tally) -> None:
        if (key := task.pair) in self._carried:
            return
        self._tallies[key] = self._tallies[key] + tally if key in self._tallies else tally
        self._done += self._simulator.cost(task.design) * tally.trials

    def _publish_if_due(self) -> None:
        if self._publish is None or not self._done:
            return
        now = time.perf_counter()
        # The first goes out as soon as every design has a tally in the scenario that is shown.
        designs = range(len(self._simulator.study.designs))
        is_first = not self._has_shown and all(
            (each, self._shown) in self._tallies for each in designs
        )
        self._has_shown |= is_first
        if is_first or now - self._published > self._interval:
            self._last = self._snapshot()
            self._publish(self._last)
            self._published = time.perf_counter()
            self._interval = max(_SECONDS_BETWEEN_SNAPSHOTS, len(self._tallies) / _PAIRS_A_SECOND)

    @property
    def _progress(self) -> float:
        return self._done / max(self._work, 1)

    @abstractmethod
    def _snapshot(self) -> SnapshotT: ...


class Run(_Run[Snapshot]):
    def __init__(
        self,
        study: Study,
        pool: Pool | None = None,
        cancelled: Cancelled = never,
        publish: Callable[[Snapshot], None] | None = None,
        shown_scenario: int | None = None,
        earlier: Snapshot | None = None,
    ) -> None:
        """What `earlier` has finished is kept, for each design and scenario that is unchanged."""
        own = self._own = Simulator(study, cancelled=cancelled)
        finished = earlier.tallies_for(own) if earlier else {}
        exact = exact_tallies(own, dict(finished), cancelled) if study.simulation.exact else None
        super().__init__(own, pool, cancelled, publish, shown_scenario, finished, exact)

    def _snapshot(self) -> Snapshot:
        tallies = dict(self._tallies)
        return Snapshot.of(self._own, tallies, self._progress, self._last, self._is_enumerating)


class ArmsRun(_Run[ArmsSnapshot]):
    def __init__(
        self,
        study: Study,
        pool: Pool | None = None,
        cancelled: Cancelled = never,
        publish: Callable[[ArmsSnapshot], None] | None = None,
        shown_scenario: int | None = None,
    ) -> None:
        self._own = ArmsSimulator(study, cancelled)
        super().__init__(self._own, pool, cancelled, publish, shown_scenario, {})

    def _snapshot(self) -> ArmsSnapshot:
        return ArmsSnapshot.of(self._own, dict(self._tallies), self._progress, self._last)
