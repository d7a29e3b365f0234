"""Worker processes. Threads would share one interpreter lock with each other and the window."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from typing import Any, Self

from engine.common.cores import at_most
from engine.designs.catalogue import registry
from engine.simulation.arms import workload_of
from engine.simulation.tally import Tally
from engine.simulation.workload import Task, Workload
from engine.study.model import Study

_MOST_ON_WINDOWS = 61
_SECONDS_TO_EXIT = 2


class WorkerPool:
    """Serves one run at a time. Its processes start when first asked for, and are then kept."""

    def __init__(self, size: int, *, shares_work: bool = False) -> None:
        """A caller that `shares_work` goes on doing tasks too. A window's thread must not."""
        self.size, self.shares_work = min(size, _MOST_ON_WINDOWS), shares_work
        self._executor: ProcessPoolExecutor | None = None
        self._greetings: list[Future[None]] = []
        self._has_failed = False
        self._run: Any = None
        self._study = b""

    @classmethod
    def beside_caller(cls, jobs: int) -> Self:
        return cls(max(jobs - 1, 0), shares_work=True)

    def start(self) -> None:
        if self._executor is not None or self._has_failed:
            return
        try:
            # Forking a process that has threads, or Qt, is unsafe.
            context = multiprocessing.get_context("spawn")
            self._run = context.RawValue("q", 0)
            self._executor = ProcessPoolExecutor(self.size, context, _enlist, (self._run,))
            with _interrupts_held():
                self._greetings = [
                    self._executor.submit(_prepare, self._study) for _ in range(self.size)
                ]
        except (OSError, NotImplementedError):
            # A locked-down machine may forbid new processes. The caller then works alone.
            self.give_up()

    @property
    def is_started(self) -> bool:
        return self._executor is not None

    @property
    def is_ready(self) -> bool:
        return any(each.done() and not each.exception() for each in self._greetings)

    def begin_run(self, study: Study) -> None:
        self._study = pickle.dumps(study.without_records())

    def submit(self, task: Task) -> Future[Tally]:
        assert self._executor is not None
        return self._executor.submit(_work, self._run.value, self._study, task)

    def check_workers(self) -> None:
        """Raise `BrokenExecutor` if a worker has died, which the executor may fail to notice."""
        workers = _workers_of(self._executor) if self._executor else []
        if workers and connection.wait([each.sentinel for each in workers], 0):
            raise BrokenExecutor

    def end_run(self) -> None:
        """Tasks still under way stop at their next cohort."""
        if self._run is not None:
            self._run.value += 1

    def give_up(self) -> None:
        self._has_failed = True
        self.close()

    def close(self) -> None:
        self.end_run()
        executor, self._executor, self._greetings = self._executor, None, []
        if executor is not None:
            _shut_down(executor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _workers_of(executor: ProcessPoolExecutor) -> list[BaseProcess]:
    return list(executor._processes.values())


def _shut_down(executor: ProcessPoolExecutor) -> None:
    """End the workers, by force if they do not exit in time.

    One that was killed may have left a queue locked, or half a result in the pipe. The executor
    then waits until the others are dead and every writing end of the pipe is closed.
    """
    workers = _workers_of(executor)

    def kill() -> None:
        for each in workers:
            each.kill()

    executor._result_queue._writer.close()  # type: ignore[attr-defined]
    (deadline := threading.Timer(_SECONDS_TO_EXIT, kill)).start()
    executor.shutdown(cancel_futures=True)
    deadline.cancel()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A new process inherits this, so Ctrl+C cannot break into its imports with a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_current_run: Any = None
_last_simulator: tuple[bytes, Workload] | None = None


def _enlist(run: Any) -> None:
    global _current_run
    _current_run = run
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _give_way()
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _give_way() -> None:
    """Lower this process's priority, so that the window and other programs stay quick."""
    if sys.platform == "win32":
        import ctypes

        this_process, below_normal = ctypes.c_void_p(-1), 0x4000
        ctypes.windll.kernel32.SetPriorityClass(this_process, below_normal)
    else:
        os.nice(5)


def _exit_with_parent() -> None:
    """A killed program must not leave its workers behind."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare(study: bytes) -> None:
    """A pool that is started before any study gets ready for every method."""
    if study:
        with at_most(1):
            _simulator(study)
    else:
        registry.all_methods()


def _simulator(study: bytes) -> Workload:
    """Designs that an edit has left alone keep their tables."""
    global _last_simulator
    if _last_simulator is None or _last_simulator[0] != study:
        _last_simulator = (
            study,
            workload_of(pickle.loads(study), _last_simulator and _last_simulator[1]),
        )
    return _last_simulator[1]


def _work(run: int, study: bytes, task: Task) -> Tally:
    with at_most(1):
        return _simulator(study).run(task, lambda: _current_run.value != run)
