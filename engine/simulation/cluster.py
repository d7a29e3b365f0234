"""A Dask cluster in the place of local workers. The same tasks give the same numbers."""

import pickle
import threading
import uuid
from concurrent.futures import Future
from typing import Any, Self

from engine.common.problems import refusal
from engine.common.wording import quoted
from engine.simulation.arms import workload_of
from engine.simulation.tally import Tally
from engine.simulation.workload import Task
from engine.study.model import Study
from resources import __version__

_PATIENCE_SECONDS = 20
_LEAST_IN_FLIGHT = 32
"""The tasks kept waiting, so that workers who join later find work."""


class ClusterPool:
    """Dask itself gives a lost worker's tasks to another."""

    is_started, is_ready, shares_work = True, True, False

    def __init__(self, address: str) -> None:
        if not address.strip():
            raise refusal("Give the scheduler's address, as tcp://HOST:PORT.", "--scheduler")
        try:
            import distributed
        except ImportError:
            raise refusal(
                "A cluster needs Dask, which the desktop build leaves out. From the source "
                'folder, run: pip install ".[cluster]"',
                "--scheduler",
            ) from None
        try:
            self._client: Any = distributed.Client(
                address, timeout=_PATIENCE_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError):
            raise refusal(
                f"No Dask scheduler answers at {quoted(address)}. Check that it runs, and write "
                "its address as tcp://HOST:PORT.",
                "--scheduler",
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            self._client.close()
            raise refusal(
                "The scheduler has no workers. Start some with `dask worker`, and try again.",
                "--scheduler",
            ) from None
        self.size = max(sum(self._client.nthreads().values()), _LEAST_IN_FLIGHT)
        self._run, self._study = "", b""

    def start(self) -> None:
        """Nothing is left to do, since the pool connected when it was made."""

    def begin_run(self, study: Study) -> None:
        self._run, self._study = uuid.uuid4().hex, pickle.dumps(study.without_records())

    def submit(self, task: Task) -> Future[Tally]:
        outcome: Future[Tally] = Future()

        def pass_on(remote: Any) -> None:
            try:
                outcome.set_result(remote.result())
            # Dask passes on whatever a worker raised, and has errors of its own.
            except BaseException as error:
                outcome.set_exception(_failure(error))

        try:
            self._client.submit(
                _work, __version__, self._run, self._study, task, pure=False
            ).add_done_callback(pass_on)
        except Exception as error:
            raise _failure(error) from None
        return outcome

    def check_workers(self) -> None:
        """The scheduler watches them."""

    def end_run(self) -> None:
        """Closing the client drops whatever is still queued."""

    def give_up(self) -> None:
        raise refusal("The cluster's workers have failed. Check their logs.", "--scheduler")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.close()


def _failure(error: BaseException) -> Exception:
    return refusal(
        f"The cluster could not finish the run ({type(error).__name__}: {str(error)[:200]}). "
        f"Check that it is up, and that every worker has Dosecraft {__version__}.",
        "--scheduler",
    )


_own = threading.local()


def _work(version: str, run: str, study: bytes, task: Task) -> Tally:
    if version != __version__:
        raise RuntimeError(f"a worker has Dosecraft {__version__}")
    if getattr(_own, "run", None) != run:
        _own.simulator, _own.run = workload_of(pickle.loads(study)), run
    return _own.simulator.run(task)
